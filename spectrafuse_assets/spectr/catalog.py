"""From a key to the scans that it stands for."""

import re
from functools import lru_cache
from pathlib import Path

import polars as pl

from spectrafuse_assets.spectr.protocol import bad_request
from spectrafuse_assets.spectr.scan_tables import KeptScans, ScanTable, UploadedScans
from spectrafuse_assets.store.home import Home
from spectrafuse_assets.store.snapshot import Snapshot, head_number
from spectrafuse_assets.store.spectra import SPECTRA_FILE

_SHA384 = re.compile(r"[0-9a-f]{96}")
_OPEN_FILES = 32
_RUNS_NAMED = 20


def find_scans(home: Home, key: str, round_number: int | None = None) -> ScanTable | None:
    """`key` is a SHA-384, or `<SHA-384>:<run>` for one run of a PSM file."""
    digest, _, run = key.partition(":")
    digest = digest.lower()
    if not _SHA384.fullmatch(digest):
        return None
    if not run and (home.scans / digest).is_dir():
        return _uploaded(home.scans / digest)
    folder = _segments(home.root, round_number, head_number(home)).get(digest)
    return _kept(folder, run) if folder else None


@lru_cache(maxsize=1)
def _segments(root: Path, round_number: int | None, head: int) -> dict[str, Path]:
    """The latest segment of each source file. A new `head` ends the life of what is cached."""
    snapshot = Snapshot.open(root, round_number)
    stored = snapshot.manifest.stored_spectra
    return {each.source: snapshot.home.spectra / each.name for each in stored}


# What is in these folders never changes.
@lru_cache(maxsize=_OPEN_FILES)
def _uploaded(folder: Path) -> ScanTable:
    return UploadedScans(folder)


@lru_cache(maxsize=_OPEN_FILES)
def _kept(folder: Path, run: str) -> ScanTable | None:
    spectra = pl.scan_parquet(folder / SPECTRA_FILE, glob=False)
    if run:
        spectra = spectra.filter(pl.col("run") == run)
    runs = spectra.select(pl.col("run").unique().sort()).collect().to_series().to_list()
    if len(runs) > 1 and _runs_share_a_number(spectra):
        raise bad_request(
            f"this file holds {len(runs):,} runs that use the same scan numbers. Add a colon and "
            f"a run to the key: {', '.join(runs[:_RUNS_NAMED])}"
            + (", ..." if len(runs) > _RUNS_NAMED else "")
        )
    return KeptScans(folder, spectra.collect()) if runs else None


def _runs_share_a_number(spectra: pl.LazyFrame) -> bool:
    ends = spectra.group_by("scan").agg(first=pl.col("run").min(), last=pl.col("run").max())
    return ends.select((pl.col("first") != pl.col("last")).any()).collect(engine="streaming").item()
