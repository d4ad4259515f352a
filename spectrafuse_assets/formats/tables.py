"""Writing and reading our Parquet tables in bounded memory."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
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


def scan(path: Path | list[Path]) -> pl.LazyFrame:
    """Paths hold users' names, so `[`, `*` and `=` in them must mean nothing."""
    return pl.scan_parquet(path, glob=False, hive_partitioning=False)


class RowReader:
    """Chosen rows of a Parquet file, from any thread. Only their row groups are read."""

    def __init__(self, path: Path, groups_kept: int = 0) -> None:
        self.path = path
        self.footer = footer = pq.read_metadata(path)
        sizes = [footer.row_group(group).num_rows for group in range(footer.num_row_groups)]
        self.starts = offsets_of(np.array(sizes, np.int64))
        self.rows = int(self.starts[-1])

        # Not a method, whose cache would tie the decoded groups into a cycle with `self`.
        @lru_cache(groups_kept)
        def read(group: int, columns: tuple[str, ...] | None) -> pl.DataFrame:
            with pq.ParquetFile(path, metadata=footer, pre_buffer=False) as file:
                names = None if columns is None else list(columns)
                return pl.DataFrame(file.read_row_group(group, names, use_threads=False))

        self._read = read

    def group(self, number: int, columns: Sequence[str] | None = None) -> pl.DataFrame:
        return self._read(number, None if columns is None else tuple(columns))

    def take(self, rows: NDArray[np.integer], columns: Sequence[str] | None = None) -> pl.DataFrame:
        """`rows` ascend, and none stands twice."""
        bounds, parts = np.searchsorted(rows, self.starts), []
        for number in np.flatnonzero(np.diff(bounds)).tolist():
            group, wanted = self.group(number, columns), rows[bounds[number] : bounds[number + 1]]
            # Through Polars, since PyArrow's `take` imports pandas, at half a second.
            parts.append(
                group if len(wanted) == len(group) else group[wanted - self.starts[number]]
            )
        if not parts:
            nothing = pl.DataFrame(schema=pl.Schema(self.footer.schema.to_arrow_schema()))
            return nothing.select(columns or pl.all())
        return pl.concat(parts)


def take_rows(path: Path, rows: NDArray[np.integer], columns: Sequence[str]) -> pl.DataFrame:
    return RowReader(path).take(rows, columns)
