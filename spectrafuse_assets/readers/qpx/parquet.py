"""Reading users' Parquet files in bounded memory, with errors that name the file."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.peaks import MAX_PEAKS_PER_SPECTRUM

BATCH_ROWS = 16_384
BATCH_PEAKS = 3_000_000
# For the few narrow columns that say which run or scan a row is of.
KEY_BATCH_ROWS = 262_144

# With a buffer, pages are read as they are needed instead of a whole row group at once.
_BUFFER_BYTES = 1 << 20


@contextmanager
def open_parquet(path: Path) -> Iterator[pq.ParquetFile]:
    """Faults that show only while reading, inside the block, are named as well."""
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    try:
        with pa.OSFile(str(path)) as source:
            file = pq.ParquetFile(
                source, buffer_size=_BUFFER_BYTES, pre_buffer=False, page_checksum_verification=True
            )
            for column in file.schema:
                str(column.path)  # fails here on a name that is not UTF-8, which would crash Polars
            yield file
    except PermissionError as error:
        raise InputError(f"{path}: no permission to read it") from error
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        cause = " ".join(str(error).split())
        raise InputError(f"{path} is truncated, damaged or not a Parquet file ({cause})") from error


@contextmanager
def naming_wrong_types(path: Path) -> Iterator[None]:
    """Around conversions of the file's columns, which may be of any type."""
    try:
        yield
    except pl.exceptions.PolarsError as error:
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"{path} has a column of a type that cannot be used ({cause})") from error


def read_schema(path: Path) -> pa.Schema:
    with open_parquet(path) as file:
        return file.schema_arrow


def read_batches(
    path: Path,
    columns: Sequence[str],
    row_groups: Sequence[int] | None = None,
    peak_columns: Sequence[str] = (),
    rows: int = BATCH_ROWS,
) -> Iterator[pa.RecordBatch]:
    """`columns` and `peak_columns`, in batches that are shorter where spectra are larger."""
    with open_parquet(path) as file:
        groups = range(file.num_row_groups) if row_groups is None else row_groups
        groups = [group for group in groups if file.metadata.row_group(group).num_rows]
        if not groups:
            return
        width = max(_mean_length(file, group, peak_columns) for group in groups)
        if width > MAX_PEAKS_PER_SPECTRUM:
            raise InputError(
                f"{path} has a spectrum of more than {MAX_PEAKS_PER_SPECTRUM:,} peaks, the limit"
            )
        size = max(1, min(rows, int(BATCH_PEAKS / max(width, 1))))
        for batch in file.iter_batches(
            size, groups, list(dict.fromkeys([*columns, *peak_columns]))
        ):
            batch.validate(full=True)  # Polars trusts that text is UTF-8
            yield batch


def has_empty_lists(path: Path, column: str) -> bool:
    """False only where the file's statistics rule out a null or empty list in `column`."""
    with open_parquet(path) as file:
        return any(
            not chunk.is_stats_set or chunk.statistics.null_count != 0
            for group in range(file.num_row_groups)
            for chunk in _chunks(file, group, [column])
        )


def _mean_length(file: pq.ParquetFile, group: int, columns: Sequence[str]) -> float:
    values = max((chunk.num_values for chunk in _chunks(file, group, columns)), default=0)
    return float(values / file.metadata.row_group(group).num_rows)


def _chunks(
    file: pq.ParquetFile, group: int, columns: Sequence[str]
) -> list[pq.ColumnChunkMetaData]:
    metadata = file.metadata.row_group(group)
    chunks = map(metadata.column, range(metadata.num_columns))
    return [chunk for chunk in chunks if chunk.path_in_schema.partition(".")[0] in columns]
