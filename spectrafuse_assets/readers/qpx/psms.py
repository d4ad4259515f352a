"""Streaming the PSMs of a QPX, quantms.io or MSNet file, with their own peaks."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import pyarrow as pa

from spectrafuse_assets.formats.peaks import list_lengths
from spectrafuse_assets.readers.qpx.columns import PsmColumns, spectra_batch, to_frame
from spectrafuse_assets.readers.qpx.parquet import KEY_BATCH_ROWS, read_batches
from spectrafuse_assets.readers.qpx.scores import name_letters, named_values

_INSTRUMENT_NAMES = ("instrument", "instrumentmodel")
_PROBE_ROWS = 1024


def read_psms(path: Path, row_groups: Sequence[int] | None = None) -> Iterator[pa.RecordBatch]:
    columns = PsmColumns(path)
    for batch in read_batches(path, columns.scalar_columns, row_groups, columns.peaks):
        yield spectra_batch(columns.scalars(batch), *(batch[name] for name in columns.peaks))


def has_peaks(columns: PsmColumns) -> bool:
    """Whether any row has a peak. Reading stops at the first that does."""
    if len(columns.peaks) < 2:
        return False
    batches = read_batches(columns.path, [], peak_columns=columns.peaks[:1], rows=_PROBE_ROWS)
    return any(list_lengths(batch[0].cast(pa.large_list(pa.float64()))).any() for batch in batches)


def run_names(columns: PsmColumns) -> list[str]:
    names: set[str] = set()
    for batch in read_batches(columns.path, columns.run_columns, rows=KEY_BATCH_ROWS):
        names.update(columns.runs(batch).unique())
    return sorted(names)


def run_instruments(columns: PsmColumns) -> dict[str, list[str]]:
    """The instruments that `cv_params` names for each run."""
    if "cv_params" not in columns.schema.names:
        return {}
    kind, wanted = columns.schema.field("cv_params").type, ["cv_params"]
    if pa.types.is_struct(kind):
        wanted = [f"cv_params.{f.name}" for f in kind if name_letters(f.name) in _INSTRUMENT_NAMES]
    found: dict[str, set[str]] = {}
    if wanted:
        for batch in read_batches(columns.path, columns.run_columns + wanted, rows=KEY_BATCH_ROWS):
            parameters = to_frame(batch.select(["cv_params"])).to_series()
            instruments = named_values(parameters, _INSTRUMENT_NAMES).alias("instrument")
            pairs = columns.runs(batch).to_frame().with_columns(instruments).drop_nulls().unique()
            for run, instrument in pairs.iter_rows():
                found.setdefault(run, set()).add(str(instrument))
    return {run: sorted(names) for run, names in found.items()}
