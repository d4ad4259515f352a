"""Joining a PSM table to its peaks in `.mz.parquet` or in peak files, a few runs at a time.

The PSMs of those runs are held without peaks, and the peaks stream past them. Neither file has
to be sorted, and row groups of other runs are not read.
"""

from collections import Counter
from collections.abc import Generator, Iterator
from functools import lru_cache
from pathlib import Path
from string import ascii_letters

import numpy as np
import polars as pl
import pyarrow as pa

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.peaks import flat_values, list_lengths
from spectrafuse_assets.formats.schemas import PEAK_LIST
from spectrafuse_assets.readers.join import Join, Spectra
from spectrafuse_assets.readers.notes import Notes
from spectrafuse_assets.readers.qpx.columns import (
    PsmColumns,
    hive_values,
    spectra_batch,
    to_frame,
)
from spectrafuse_assets.readers.qpx.files import prefix_of
from spectrafuse_assets.readers.qpx.parquet import (
    KEY_BATCH_ROWS,
    naming_wrong_types,
    open_parquet,
    read_batches,
    read_schema,
)
from spectrafuse_assets.readers.qpx.values import check_peak_columns, scan_ids_of
from spectrafuse_assets.readers.scan_join import join_table
from spectrafuse_assets.readers.scans.centroid import centroid
from spectrafuse_assets.readers.scans.files import list_column
from spectrafuse_assets.readers.sdrf import run_stem
from spectrafuse_assets.readers.source import SourceFile

# About 250 MB of PSMs. A run is never split, but real runs have well under a million.
PSMS_PER_PASS = 1_000_000

_PEAKS = ("mz", "intensity")
_SCAN_COLUMNS = ("scan", "ms_level", "scan_start_time", "centroid")
# `centroid` is also false where the mzML did not say. Only a profile's points lie this close.
_PROFILE_STEP_MZ = 0.02

# For each row group, how many rows each run has in it.
RunCounts = list[Counter[str]]


class MzColumns:
    """Where one `.mz.parquet` keeps the run and the scan of each spectrum."""

    def __init__(self, path: Path) -> None:
        self.path = path
        schema = read_schema(path)
        for name in (_PEAKS[0], "scan" if "scan" in schema.names else "id"):
            if name not in schema.names:
                raise InputError(f"{path} has no column {name}")
        check_peak_columns(path, schema, _PEAKS)
        self._run = hive_values(path, schema).get("run_file_name")
        self.run_columns = [name for name in ("run_file_name", "id") if name in schema.names]
        others = [name for name in _SCAN_COLUMNS if name in schema.names]
        self.key_columns = self.run_columns + others
        self.run_columns = self.run_columns or ["scan"]

    def runs(self, batch: pa.RecordBatch) -> pl.Series:
        """Older files have only `id`, `<run>:<native id>`. A file of one run may be named by it."""
        frame = _with_blanks(to_frame(batch.select(self.run_columns)), "run_file_name", "id")
        run = pl.col("run_file_name").cast(pl.String).fill_null(pl.lit(self._run, pl.String))
        runs = frame.select(run).to_series()
        if runs.has_nulls():
            runs = runs.fill_null(frame["id"].cast(pl.String).str.extract(r"(?s)^(.*):[^:]*$"))
        return runs.fill_null(prefix_of(self.path))

    def spectra(self, batch: pa.RecordBatch) -> Spectra:
        frame = to_frame(batch.select(self.key_columns))
        frame = _with_blanks(frame, "id", *_SCAN_COLUMNS)
        scan_ids = scan_ids_of(frame["scan"])
        if scan_ids.has_nulls():
            native_ids = frame["id"].cast(pl.String).str.extract(r"([^:]*)$")
            scan_ids = scan_ids.fill_null(scan_ids_of(native_ids))
        keys = frame.select(
            *_key(self.runs(batch), scan_ids), spectrum=pl.int_range(pl.len()), is_name=True
        )
        minutes = pl.col("scan_start_time").cast(pl.Float64, strict=False).fill_nan(None)
        maybe_profile = frame["centroid"].cast(pl.String).eq_missing("false").to_numpy()

        def peaks(rows: np.ndarray) -> list[pa.Array]:
            mz, intensity = (batch[name].take(rows).cast(PEAK_LIST, safe=False) for name in _PEAKS)
            return _centroided(mz, intensity, maybe_profile[rows])

        return Spectra(
            keys.filter(frame["ms_level"].cast(pl.Int64, strict=False).ne_missing(1)),
            frame.select(retention_time=minutes * 60),
            peaks,
        )


def files_for(columns: PsmColumns, peak_files: list[Path]) -> list[Path]:
    """Those of `peak_files` that hold spectra of the PSM file's runs."""
    stems = set().union(*_run_counts(columns)) if peak_files else set()
    return [path for path in peak_files if _row_groups(_peak_run_counts(path), stems)]


def runs_in(peak_files: list[Path]) -> set[str]:
    """By their stems."""
    return {stem for path in peak_files for count in _peak_run_counts(path) for stem in count}


def read_joined(source: SourceFile, notes: Notes) -> Iterator[pa.RecordBatch]:
    """Every PSM once: with its own peaks, else with those found for it, else with none."""
    columns = PsmColumns(source.path)
    counts = _run_counts(columns)
    replaced = runs_in(source.peak_files) | set(map(run_stem, source.scan_files))
    replaced = replaced if source.has_matched_peaks_only else set()
    for stems in _passes(sum(counts, Counter())):
        waiting = []
        groups = _row_groups(counts, stems)
        for batch in read_batches(source.path, columns.scalar_columns, groups, columns.peaks):
            batch = batch.filter(_stems(columns.runs(batch)).is_in(list(stems)).to_arrow())
            if not len(batch):
                continue
            scalars = columns.scalars(batch)
            spectra = spectra_batch(scalars, *(batch[name] for name in columns.peaks))
            own = list_lengths(spectra["mz_array"]) > 0
            if replaced:
                own &= ~_stems(scalars["run"]).is_in(list(replaced)).to_numpy()
            if own.any():
                yield spectra.filter(own)
            waiting.append(scalars.filter(~own))
        psms = pl.concat(waiting, rechunk=True)
        waiting.clear()
        yield from join_psms(source, psms, notes)


def join_psms(
    source: SourceFile, psms: pl.DataFrame, notes: Notes
) -> Generator[pa.RecordBatch, None, None]:
    for path in sorted(set(source.scan_files.values())):
        of_file = psms["run"].is_in([run for run, to in source.scan_files.items() if to == path])
        if of_file.any():
            yield from join_table(source.path, psms.filter(of_file), path, notes)
            psms = psms.filter(~of_file)
    if len(psms):
        yield from _join(psms.with_columns(_key(psms["run"], psms["scan_id"])), source.peak_files)


def _join(psms: pl.DataFrame, peak_files: list[Path]) -> Iterator[pa.RecordBatch]:
    join, stems = Join(psms, [pl.col("key")]), set(psms["stem"].unique())
    for path in peak_files:
        columns = MzColumns(path)
        groups = _row_groups(_peak_run_counts(path), stems)
        for batch in read_batches(path, columns.key_columns, groups, _PEAKS):
            with naming_wrong_types(path):
                join.offer(columns.spectra(batch))
            # A key names one spectrum here, so nothing has to wait for the end of the file.
            joined = join.settle()
            if join.is_ambiguous.any():
                run, scan_id = psms.select("run", "scan_id").row(int(join.is_ambiguous.argmax()))
                raise InputError(
                    f"{path}: different spectra share run {run!r} and {scan_id}, so a PSM's "
                    "peaks cannot be told. A scan of several parts needs all of them."
                )
            yield from joined
    yield from join.rest()


def _centroided(mz: pa.Array, intensity: pa.Array, suspects: np.ndarray) -> list[pa.Array]:
    if suspects.any():
        steps = pl.Series(mz).list.diff().list.median().fill_null(np.inf).to_numpy()
        aligned = list_lengths(mz) == list_lengths(intensity)
        suspects = suspects & aligned & (np.abs(steps) < _PROFILE_STEP_MZ)
    if not suspects.any():
        return [mz, intensity]
    ends = np.cumsum(list_lengths(mz))[:-1], np.cumsum(list_lengths(intensity))[:-1]
    spectra = zip(*map(np.split, map(flat_values, (mz, intensity)), ends), suspects, strict=True)
    peaks = [centroid(x, y) if is_profile else (x, y) for x, y, is_profile in spectra]
    return [list_column(list(arrays), np.float32) for arrays in zip(*peaks, strict=True)]


def _key(runs: pl.Series, scan_ids: pl.Series) -> list[pl.Series]:
    """QPX's `scan` does not say whether it is a number or an index, so that is left out."""
    return [
        _stems(runs).alias("stem"),
        scan_ids.str.strip_chars_start(f"{ascii_letters}:").alias("key"),
    ]


def _stems(runs: pl.Series) -> pl.Series:
    names = runs.unique()
    return runs.replace_strict(names, list(map(run_stem, names)), return_dtype=pl.String)


def _with_blanks(frame: pl.DataFrame, *names: str) -> pl.DataFrame:
    return frame.with_columns(
        pl.lit(None, pl.String).alias(name) for name in names if name not in frame.columns
    )


def _run_counts(columns: PsmColumns | MzColumns) -> RunCounts:
    with open_parquet(columns.path) as file, naming_wrong_types(columns.path):
        counts: RunCounts = [Counter() for _ in range(file.num_row_groups)]
        for group, count in enumerate(counts):
            for batch in file.iter_batches(KEY_BATCH_ROWS, [group], columns.run_columns):
                batch.validate(full=True)
                count.update(dict(_stems(columns.runs(batch)).value_counts(name="n").iter_rows()))
    return counts


def _peak_run_counts(path: Path) -> RunCounts:
    """Remembered, because every PSM shard of a project asks about the same files."""
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    status = path.stat()
    return _remembered_run_counts(path, (status.st_ino, status.st_size, status.st_ctime_ns))


@lru_cache(maxsize=16_384)
def _remembered_run_counts(path: Path, version: tuple[int, ...]) -> RunCounts:
    return _run_counts(MzColumns(path))


def _row_groups(counts: RunCounts, stems: set[str]) -> list[int]:
    return [group for group, count in enumerate(counts) if not stems.isdisjoint(count)]


def _passes(rows_by_run: Counter[str]) -> Iterator[set[str]]:
    """In the file's order of runs, so that each pass reads few row groups."""
    stems: set[str] = set()
    rows = 0
    for stem, count in rows_by_run.items():
        if stems and rows + count > PSMS_PER_PASS:
            yield stems
            stems, rows = set(), 0
        stems.add(stem)
        rows += count
    if stems:
        yield stems
