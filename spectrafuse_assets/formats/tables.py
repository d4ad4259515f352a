"""Writing and reading our Parquet tables in bounded memory."""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from spectrafuse_assets.formats.files import atomic_path
from spectrafuse_assets.formats.peaks import offsets_of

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


def write_frame(path: Path, rows: pl.DataFrame, rows_per_group: int | None = None) -> Path:
    """A table for a task. Written by Python, so that a full disk is an ordinary OSError."""
    buffer = io.BytesIO()
    rows.write_parquet(buffer, compression_level=1, row_group_size=rows_per_group)
    path.write_bytes(buffer.getbuffer())
    return path


def save_array(path: Path, array: NDArray) -> None:
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        np.save(file, array)


def conform(rows: pl.DataFrame | pa.Table, schema: pa.Schema) -> pa.Table:
    """Exactly the schema's columns and types."""
    table = rows.select(schema.names)
    return (table.to_arrow() if isinstance(table, pl.DataFrame) else table).cast(schema)


def with_nulls(rows: pl.LazyFrame, schema: pl.Schema) -> pl.LazyFrame:
    """Exactly the schema's columns and types, with null in those that `rows` lack."""
    present = rows.collect_schema()
    return rows.select(
        (pl.col(name) if name in present else pl.lit(None).alias(name)).cast(kind)
        for name, kind in schema.items()
    )


def among(column: str, values: NDArray[np.integer] | pl.Series, kind: pl.DataType) -> pl.Expr:
    """With the bounds spelled out, by which a scan skips row groups."""
    wanted = pl.Series(values).cast(kind)
    if wanted.is_empty():
        return pl.lit(False)
    if len(wanted) == 1:
        return pl.col(column) == pl.lit(wanted[0], kind)
    low, high = (pl.lit(bound, kind) for bound in (wanted.min(), wanted.max()))
    return pl.col(column).is_between(low, high) & pl.col(column).is_in(wanted.implode())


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
