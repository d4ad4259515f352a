"""A project's PSM tables as sources, each with the files that hold its peaks and metadata."""

from contextlib import closing
from pathlib import Path

import polars as pl

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.peaks import list_lengths
from spectrafuse_assets.readers.notes import Notes
from spectrafuse_assets.readers.peak_files import locate_peak_files, peak_format
from spectrafuse_assets.readers.qpx.columns import PEAK_COLUMNS, PsmColumns, to_frame
from spectrafuse_assets.readers.qpx.files import (
    companions,
    shards,
    tree_root,
    view_entries,
    view_of,
)
from spectrafuse_assets.readers.qpx.parquet import has_empty_lists, read_batches
from spectrafuse_assets.readers.qpx.peaks import files_for, join_psms, runs_in
from spectrafuse_assets.readers.qpx.psms import has_peaks, run_names
from spectrafuse_assets.readers.sdrf import run_stem
from spectrafuse_assets.readers.source import SourceFile

_PROBE_ROWS = 256
# A whole spectrum that was only filtered for noise keeps more of its peaks than this.
_MATCHED_SHARE = 0.5
_MOST_MATCHED_PEAKS = 150

# Whether tables hold matched peaks only, by their columns. It can take a whole peak file to tell,
# so one shard answers for the others.
_Verdicts = dict[tuple[str, ...], bool]


def table_sources(entries: list[Path], folder: Path, scan_files: list[Path]) -> list[SourceFile]:
    views = {view: view_entries(folder, view) for view in ("psm", "mz", "run", "sample")}
    sources = []
    verdicts: _Verdicts = {}
    for entry in entries:
        if view_of(entry) not in (None, "psm"):
            raise InputError(
                f"{entry} is QPX's {view_of(entry)} view, not its PSMs. "
                "Give the PSM file or the project's folder."
            )
        beside = {
            view: [
                shard
                for path in companions(tree_root(entry), found, views["psm"])
                for shard in shards(path)
            ]
            for view, found in views.items()
            if view != "psm"
        }
        for path in shards(entry):
            alone = SourceFile(
                path=path, format="psm", run_files=beside["run"], sample_files=beside["sample"]
            )
            sources.append(_with_peak_files(alone, beside["mz"], scan_files, verdicts))
    return sources


def runs_without_peaks(source: SourceFile) -> list[str]:
    """Those of a table without peaks that no file beside it has either."""
    columns = PsmColumns(source.path)
    if has_peaks(columns):
        return []
    stems = runs_in(source.peak_files)
    runs = run_names(columns)
    return [run for run in runs if run_stem(run) not in stems and run not in source.scan_files]


def require_peaks(sources: list[SourceFile], folder: Path) -> None:
    if any(s.peak_files or s.scan_files or has_peaks(PsmColumns(s.path)) for s in sources):
        return
    path, peak_files = sources[0].path, view_entries(folder, "mz")
    runs = run_names(PsmColumns(path))
    if not runs:
        raise InputError(f"{path}: the PSM file has no rows")
    if peak_files:
        raise InputError(
            f"{path}: the PSM file has no peaks, and {peak_files[0].name} has no spectra of its "
            f"runs, such as {runs[0]!r}"
        )
    raise InputError(
        f"{path}: the PSM file has no peaks (mz_array, intensity_array), and there is no "
        f".mz.parquet beside it to take them from, nor a peak file of its runs, such as {runs[0]!r}"
    )


def _with_peak_files(
    alone: SourceFile, mz_files: list[Path], scan_files: list[Path], verdicts: _Verdicts
) -> SourceFile:
    columns = PsmColumns(alone.path)
    if not mz_files and not scan_files:
        return alone
    has_own = has_peaks(columns)
    if has_own:
        scan_files = [path for path in scan_files if peak_format(path.name) != "raw"]
    is_complete = has_own and not has_empty_lists(alone.path, PEAK_COLUMNS[0])
    try:
        peak_files = files_for(columns, mz_files)
        stems = runs_in(peak_files)
        runs = [run for run in run_names(columns) if run_stem(run) not in stems]
        found = {"peak_files": peak_files, "scan_files": locate_peak_files(runs, scan_files)}
        joined = alone.model_copy(update=found)
        if has_own and any(found.values()):
            layout = tuple(columns.schema.names)
            if layout not in verdicts:
                verdicts[layout] = _has_matched_peaks_only(columns, joined)
            if verdicts[layout]:
                return joined.model_copy(update={"has_matched_peaks_only": True})
    except InputError:
        # A table that has all its peaks does not depend on what lies beside it.
        if not is_complete:
            raise
    return alone if is_complete else joined


def _has_matched_peaks_only(columns: PsmColumns, source: SourceFile) -> bool:
    """Judged by the first PSMs of one run whose spectra are at hand."""
    stems = runs_in(source.peak_files) | set(map(run_stem, source.scan_files))
    sample = pl.DataFrame()
    for batch in read_batches(source.path, columns.scalar_columns, None, columns.peaks[:1]):
        rows = columns.scalars(batch).with_columns(own=list_lengths(batch[PEAK_COLUMNS[0]]))
        runs = [run for run in rows["run"].unique() if run_stem(run) in stems]
        sample = rows.filter(pl.col("own") > 0, pl.col("run").is_in(runs))
        if len(sample):
            break
    if sample.is_empty() or (sample["own"] > _MOST_MATCHED_PEAKS).sum() > len(sample) / 2:
        return False
    sample = sample.filter(run=sample["run"][0]).head(_PROBE_ROWS)
    # The count travels through the join in a column that it leaves alone.
    sample = sample.with_columns(possible_charges="own")
    with closing(join_psms(source, sample, Notes())) as joined:
        batch = next(joined)
    own = to_frame(batch.select(["possible_charges"])).to_series().to_numpy()
    return bool((own <= _MATCHED_SHARE * list_lengths(batch["mz_array"])).mean() > 0.5)
