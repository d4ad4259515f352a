"""Writing and reading our Parquet tables in bounded memory."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from spectrafuse_assets.formats.files import atomic_path
from spectrafuse_assets.formats.peaks import offsets_of
from spectrafuse_assets.formats.schemas import PEAK_LIST

# A dictionary only pays for these; trying one on peaks costs more than writing them.
_REPETITIVE = [
    "species",
    "instrument",
    "consensus_method",
    "project_accession",
    "reference_file_name",
    "dataset",
    "run",
    "reason",
    "source_datasets.list.element",
]


@contextmanager
def table_writer(path: Path, schema: pa.Schema) -> Iterator[pq.ParquetWriter]:
    """A zstd table that appears at `path` only once it is whole."""
    numeric = [field.name for field in schema if pa.types.is_primitive(field.type)]
    with (
        atomic_path(path) as temporary,
        pq.ParquetWriter(
            temporary,
            schema,
            compression="zstd",
            compression_level=1,
            use_dictionary=_REPETITIVE,
            write_statistics=numeric,
            write_batch_size=1 << 16,
        ) as writer,
    ):
        yield writer


def conform(rows: pl.DataFrame | pa.Table, schema: pa.Schema) -> pa.Table:
    """Exactly the schema's columns and types."""
    table = rows.select(schema.names)
    return (table.to_arrow() if isinstance(table, pl.DataFrame) else table).cast(schema)


def replace_rows(table: pa.Table, rows: NDArray[np.integer], others: pa.Table) -> pa.Table:
    order = np.arange(len(table))
    order[rows] = len(table) + np.arange(len(rows))
    runs = [0, *(np.flatnonzero(np.diff(order) != 1) + 1).tolist(), len(order)]

    def patched(column: pa.ChunkedArray) -> pa.Array:
        if column.type != PEAK_LIST:
            return column.take(order)
        # `take` copies lists value by value, and slices are copied whole.
        slices = (column.slice(order[a], b - a) for a, b in pairwise(runs))
        return pa.concat_arrays([chunk for each in slices for chunk in each.chunks])

    both = pa.concat_tables([table, others])
    return pa.table([patched(column) for column in both.columns], schema=table.schema)


def batches(path: Path, size: int, columns: list[str] | None = None) -> Iterator[pa.Table]:
    """Tables of exactly `size` rows, but for the last, whatever the file's row groups are."""
    pending = None
    for table in _pieces(path, size, columns):
        pending = pa.concat_tables([pending, table]) if pending else table
        while len(pending) >= size:
            yield pending[:size]
            pending = pending[size:]
    if pending:
        yield pending


def _pieces(path: Path, size: int, columns: list[str] | None) -> Iterator[pa.Table]:
    with pq.ParquetFile(path) as file:
        groups = range(file.num_row_groups)
        if all(file.metadata.row_group(group).num_rows <= 2 * size for group in groups):
            # Faster than streaming, which only another program's large row groups need.
            yield from (file.read_row_group(group, columns, use_threads=False) for group in groups)
            return
    with pq.ParquetFile(path, pre_buffer=False, buffer_size=1 << 20) as file:
        yield from map(pa.table, file.iter_batches(size, columns=columns, use_threads=False))


def read_column(path: Path, name: str) -> NDArray:
    with pq.ParquetFile(path) as file:
        return file.read([name], use_threads=False)[name].to_numpy()


def take_rows(path: Path, rows: NDArray[np.integer], columns: list[str]) -> pl.DataFrame:
    """The given rows, which ascend. Only row groups that hold one of them are read."""
    with pq.ParquetFile(path) as file:
        sizes = [file.metadata.row_group(i).num_rows for i in range(file.num_row_groups)]
        starts = offsets_of(np.array(sizes, np.int64))
        bounds = np.searchsorted(rows, starts)
        parts = [
            file.read_row_group(group, columns, use_threads=False).take(
                rows[bounds[group] : bounds[group + 1]] - starts[group]
            )
            for group in np.flatnonzero(np.diff(bounds)).tolist()
        ]
        return pl.DataFrame(
            pa.concat_tables(parts) if parts else file.schema_arrow.empty_table().select(columns)
        )
