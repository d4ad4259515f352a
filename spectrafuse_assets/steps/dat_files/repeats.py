"""Scans that stand twice in a dataset, with different spectra.

Hashes find the candidates, so that no step holds every USI. An error is only raised after the
texts themselves were compared.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import polars as pl

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.tables import read_column, take_rows
from spectrafuse_assets.formats.usi import parse_usi
from spectrafuse_assets.readers.dataset import SourceFile
from spectrafuse_assets.store.integrity import repeated_keys

# Search engines round differently, but no two of them put one scan this far apart.
_SAME_SCAN_WITHIN_S = 10
_SUSPECTS_EXAMINED = 100

Table = tuple[Path, SourceFile]  # a staged table, and where its spectra come from


def refuse_shared_scans(tables: Sequence[Table]) -> None:
    """Several PSMs may share a scan, but only if they are of one spectrum."""
    rows = _rows_with(tables, "scan_key", ["fingerprint", "retention_time"])
    # Peaks that are joined by run and scan are the same for all such rows; their times are not.
    joined = [i for i, (_, source) in enumerate(tables) if source.peak_files]
    time = pl.col("retention_time").filter(pl.col("table").is_in(joined))
    differ = (pl.col("fingerprint").n_unique() > 1) | (
        time.max() - time.min() > _SAME_SCAN_WITHIN_S
    )
    clashing = rows.group_by("scan_key").agg(differ=differ).filter("differ")["scan_key"].sort()
    for key in clashing.head(_SUSPECTS_EXAMINED):
        suspects = rows.filter(scan_key=key)
        scans = {parse_usi(usi)[1:3] for usi in _usis(tables, suspects)}
        if len(scans) == 1:
            run, scan_id = scans.pop()
            raise InputError(
                f"{_files(tables, suspects)}: different spectra share a run and scan "
                f"({len(clashing):,} scans, such as {scan_id} of run {run!r}). This happens when "
                "all rows carry one run name, as quantms 1.8.0 could write them, or when two "
                "files have one name. Put the run names right and run again."
            )


def _rows_with(tables: Sequence[Table], key: str, columns: list[str]) -> pl.DataFrame:
    """The rows whose `key` stands twice."""
    keys = [read_column(path, key) for path, _ in tables]
    all_keys = np.concatenate(keys)
    wanted = pl.Series(repeated_keys(all_keys))
    everything = pl.Series(all_keys).is_in(wanted.implode()).to_numpy()
    masks = np.split(everything, np.cumsum([len(each) for each in keys])[:-1])
    return pl.concat(
        take_rows(path, np.flatnonzero(mask), [key, *columns]).with_columns(
            table=pl.lit(position, pl.Int32), row=pl.Series(np.flatnonzero(mask))
        )
        for position, ((path, _), mask) in enumerate(zip(tables, masks, strict=True))
    )


def _usis(tables: Sequence[Table], rows: pl.DataFrame) -> list[str]:
    return [
        usi
        for (position,), part in rows.partition_by("table", as_dict=True).items()
        for usi in take_rows(tables[position][0], part["row"].sort().to_numpy(), ["usi"])["usi"]
    ]


def _files(tables: Sequence[Table], rows: pl.DataFrame) -> str:
    return " and ".join(sorted({str(tables[position][1].path) for position in rows["table"]}))
