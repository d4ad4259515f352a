"""A partition of format 1: the spec's two tables, and an index beside each, row for row."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

from spectrafuse_assets.formats.peaks import Peaks
from spectrafuse_assets.formats.tables import RowReader, scan, with_nulls
from spectrafuse_assets.store.partition import METADATA_FILE, Partition
from spectrafuse_assets.store.view import (
    CONSENSUS_ARRAYS,
    OVERLAP,
    PartitionView,
    Rows,
    as_rows,
    cluster_schema,
    member_schema,
)


@dataclass(frozen=True)
class Format1View(PartitionView):
    round_folder: Path
    partition: Partition
    shared: tuple[tuple[str, str, int], ...] = field(default=(), compare=False)

    @property
    def metadata(self) -> Path:
        return self._in(self.round_folder) / METADATA_FILE

    @property
    def membership(self) -> Path:
        return self._in(self.round_folder) / self.partition.kind.membership_file

    @property
    def cluster_index(self) -> Path:
        return self._in(self.round_folder / "index") / "clusters.parquet"

    @property
    def member_index(self) -> Path:
        return self._in(self.round_folder / "index") / "members.parquet"

    def clusters(self) -> pl.LazyFrame:
        tables = [scan(self.metadata).with_row_index("cluster_row"), scan(self.cluster_index)]
        return _as(pl.concat(tables, how="horizontal"), cluster_schema(self.partition.kind))

    def members(self) -> pl.LazyFrame:
        tables = [scan(self.membership).with_row_index("member_row"), scan(self.member_index)]
        return _as(pl.concat(tables, how="horizontal"), member_schema(self.partition.kind))

    def cluster_rows(self) -> NDArray[np.int32]:
        return np.arange(self._metadata.rows, dtype=np.int32)

    def take_clusters(self, rows: Rows) -> pl.DataFrame:
        distinct, places = np.unique(as_rows(rows), return_inverse=True)
        schema = cluster_schema(self.partition.kind)
        ours = ["representative_usi", "round_created", "round_changed"]
        theirs = [name for name in schema.names if name not in {*ours, "cluster_row"}]
        table = self._metadata.take(distinct, theirs).hstack(
            RowReader(self.cluster_index).take(distinct, ours)
        )
        return _as(table.with_columns(cluster_row=distinct).lazy(), schema).collect()[places]

    def consensus(self, rows: Rows) -> Peaks:
        distinct, places = np.unique(as_rows(rows), return_inverse=True)
        table = self._metadata.take(distinct, CONSENSUS_ARRAYS).to_arrow()
        return Peaks.from_arrow(*(table[name] for name in CONSENSUS_ARRAYS)).take(places)

    def members_of(self, cluster_rows: Rows) -> pl.DataFrame:
        wanted = pl.Series(as_rows(cluster_rows), dtype=pl.Int32).implode()
        index = scan(self.member_index).with_row_index("member_row")
        found = index.filter(pl.col("cluster_row").is_in(wanted)).collect()
        table = RowReader(self.membership).take(found["member_row"].to_numpy()).hstack(found)
        return _as(table.lazy(), member_schema(self.partition.kind)).collect()

    def representatives(self) -> pl.DataFrame:
        precursors = scan(self.metadata).select("precursor_mz").with_row_index("cluster_row")
        tables = [precursors, scan(self.cluster_index).select("bins")]
        return pl.concat(tables, how="horizontal").cast({"cluster_row": pl.Int32}).collect()

    def published_clusters(self) -> pl.LazyFrame:
        return scan(self.metadata)

    def overlap(self) -> pl.DataFrame:
        return pl.DataFrame(list(self.shared), OVERLAP, orient="row")

    @cached_property
    def _metadata(self) -> RowReader:
        return RowReader(self.metadata, groups_kept=2)

    def _in(self, root: Path) -> Path:
        return root / self.partition.kind.db_folder / self.partition.folder


def _as(rows: pl.LazyFrame, schema: pa.Schema) -> pl.LazyFrame:
    """With null in the columns that came with format 2."""
    return with_nulls(rows, pl.Schema(schema))
