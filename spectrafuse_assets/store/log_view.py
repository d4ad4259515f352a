"""A partition of format 2, read from its logs."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from uuid import NAMESPACE_URL, UUID

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

from spectrafuse_assets.errors import StoreError
from spectrafuse_assets.formats.dat import unpack_bins
from spectrafuse_assets.formats.identifiers import text_keys, uuid5
from spectrafuse_assets.formats.peaks import Peaks
from spectrafuse_assets.formats.tables import among, conform, scan
from spectrafuse_assets.store.damage import require_sound
from spectrafuse_assets.store.ledger import PartitionRecord
from spectrafuse_assets.store.log import Log, MzRange
from spectrafuse_assets.store.partition import Partition
from spectrafuse_assets.store.segments import STORED_AT, cluster_keys
from spectrafuse_assets.store.stored_peaks import StoredPeaks
from spectrafuse_assets.store.view import (
    CONSENSUS_ARRAYS,
    PartitionView,
    Rows,
    as_rows,
    cluster_schema,
    member_schema,
    rows_of,
    with_consensus,
)

_CONSENSUS = [*STORED_AT, *CONSENSUS_ARRAYS]
# Rows that follow each other in the published order lie all over the segments, so many are
# fetched at once.
_CLUSTERS_PER_READ = 1 << 17
_FEW_CLUSTERS = 100


@dataclass(frozen=True, eq=False)
class LogView(PartitionView):
    root: Path
    record: PartitionRecord
    peaks: StoredPeaks

    @property
    def partition(self) -> Partition:  # type: ignore[override]
        return self.record.partition

    @cached_property
    def cluster_log(self) -> Log:
        return Log.of(self.root, self.partition.kind, "clusters", self.record.segments)

    @cached_property
    def member_log(self) -> Log:
        return Log.of(self.root, self.partition.kind, "members", self.record.segments)

    def clusters(self) -> pl.LazyFrame:
        return self.cluster_log.rows().select(self._cluster_columns)

    def members(self) -> pl.LazyFrame:
        return self.member_log.rows().select(self._member_columns)

    def cluster_rows(self) -> NDArray[np.int32]:
        if self.record.cluster_slots == self.record.figures.clusters:
            return np.arange(self.record.cluster_slots, dtype=np.int32)
        return np.sort(rows_of(self.cluster_log.rows()).to_numpy())

    def take_clusters(self, rows: Rows) -> pl.DataFrame:
        return self.take(rows, self._cluster_columns)

    def consensus(self, rows: Rows, within: MzRange | None = None) -> Peaks:
        return self._consensus(self.take(rows, _CONSENSUS, within))

    def members_of(self, cluster_rows: Rows) -> pl.DataFrame:
        rows = as_rows(cluster_rows)
        ranges = self._found(rows, ["low_mz", "high_mz"], None)
        members = self.member_log.having("cluster_row", rows, members_range(ranges))
        if 1 < len(ranges) <= _FEW_CLUSTERS:
            members = members.filter(
                pl.any_horizontal(pl.col("mz").is_between(*each) for each in ranges.rows())
            )
        return members.select(self._member_columns).sort("member_row").collect()

    def representatives(self) -> pl.DataFrame:
        rows = self.cluster_log.rows().select("cluster_row", "precursor_mz", "bins").collect()
        rows = rows.sort("cluster_row")
        return rows.with_columns(bins=pl.Series(unpack_bins(rows["bins"])))

    def overlap(self) -> pl.DataFrame:
        assert self.record.overlap
        require_sound(self.root, [self.record.overlap])
        return scan(self.root / self.record.overlap.path).collect()

    def published_clusters(self) -> pl.LazyFrame:
        def arrays(places: pl.Series) -> pl.Series:
            mz, intensity = self._consensus(places.struct.unnest()).to_arrow()
            return pl.DataFrame(pa.table([mz, intensity], CONSENSUS_ARRAYS)).to_struct()

        kind = pl.Struct(dict.fromkeys(CONSENSUS_ARRAYS, pl.List(pl.Float32)))
        peaks = pl.struct(_CONSENSUS).map_batches(arrays, kind, is_elementwise=True)
        rows = self.cluster_log.rows().select(*self._cluster_columns, *_CONSENSUS)
        return (
            rows.sort("cluster_row")
            .with_columns(peaks=peaks)
            .with_columns(pl.col("peaks").struct.field(name) for name in CONSENSUS_ARRAYS)
            .select(self.partition.kind.metadata_schema.names)
        )

    def cluster_groups(self, groups: Iterable[NDArray[np.int64]]) -> Iterator[pa.Table]:
        schema = cluster_schema(self.partition.kind)
        for block in _blocks(groups):
            clusters = self.take(np.concatenate(block), [*self._cluster_columns, *_CONSENSUS])
            for rows in block:
                some, clusters = clusters[: len(rows)], clusters[len(rows) :]
                yield with_consensus(conform(some, schema), self._consensus(some))

    def clusters_named(self, cluster_ids: list[str]) -> pl.Series:
        keys = among("key", cluster_keys(pl.Series(cluster_ids)).unique(), pl.UInt64())
        found = self.cluster_log.few(keys, ["cluster_id"])
        return found.filter(pl.col("cluster_id").is_in(cluster_ids))["cluster_row"]

    def cluster_of_msp_id(self, msp_id: UUID) -> pl.Series:
        found = self.member_log.few(pl.col("msp_key") == msp_id.time_low, ["cluster_row", "usi"])
        return found.filter(uuid5(NAMESPACE_URL, found["usi"]) == str(msp_id))["cluster_row"]

    def members_near(self, sequence: str) -> pl.LazyFrame:
        key = pl.lit(int(text_keys(pl.Series([sequence]))[0]), pl.UInt64)
        return self._members(pl.col("sequence_key") == key).lazy()

    def members_at(self, member_rows: Rows) -> pl.DataFrame:
        return self._members(among("member_row", as_rows(member_rows), pl.Int64())).sort(
            "member_row"
        )

    def take(
        self, rows: Rows, columns: Sequence[str | pl.Expr], within: MzRange | None = None
    ) -> pl.DataFrame:
        """Any columns of the cluster log, for each of `rows`."""
        wanted = as_rows(rows)
        table = self._found(wanted, [*columns, pl.col("cluster_row").alias("_row")], within)
        found = table["_row"].to_numpy()
        order = np.argsort(found)
        places = np.searchsorted(found[order], wanted).clip(max=len(found) - 1)
        if len(wanted) and not (len(found) and np.array_equal(found[order[places]], wanted)):
            raise StoreError(
                f"the segments of {self.partition.folder} in {self.root} lack a cluster that "
                "they should hold: run `spectrafuse verify`"
            )
        return table.drop("_row")[order[places]]

    def _found(
        self, rows: NDArray[np.int64], columns: Sequence[str | pl.Expr], within: MzRange | None
    ) -> pl.DataFrame:
        if within is None and len(rows) <= _FEW_CLUSTERS:
            self.cluster_log.files_within(None)  # damage is told of even where the rows are known
            return _few_clusters(self.cluster_log, tuple(np.unique(rows).tolist())).select(columns)
        return self.cluster_log.having("cluster_row", rows, within).select(columns).collect()

    def _members(self, condition: pl.Expr) -> pl.DataFrame:
        return self.member_log.few(condition, self._member_columns).select(self._member_columns)

    @property
    def _cluster_columns(self) -> list[str | pl.Expr]:
        # The stored value is true only where an adopted DB said so.
        reused = pl.col("is_reused_cluster") | (pl.col("round_created") < self.record.round)
        names = cluster_schema(self.partition.kind).names
        return [reused if name == "is_reused_cluster" else name for name in names]

    @property
    def _member_columns(self) -> list[str]:
        return member_schema(self.partition.kind).names

    def _consensus(self, clusters: pl.DataFrame) -> Peaks:
        is_carried = clusters["segment"].is_null().to_numpy()
        if not is_carried.any():
            return self.peaks(clusters)
        arrays = clusters.select(CONSENSUS_ARRAYS).filter(is_carried).to_arrow()
        carried = Peaks.from_arrow(*arrays.columns)
        return carried if is_carried.all() else self.peaks(clusters).filled(is_carried, carried)


@lru_cache(maxsize=32)
def _few_clusters(log: Log, rows: tuple[int, ...]) -> pl.DataFrame:
    """A page asks for the same clusters' fields, peaks and members in turn."""
    return log.few(among("cluster_row", np.array(rows, np.int64), pl.Int32()))


def members_range(clusters: pl.DataFrame) -> MzRange | None:
    low, high = clusters.select(pl.col("low_mz").min(), pl.col("high_mz").max()).row(0)
    return None if low is None else (low, high)


def _blocks(groups: Iterable[NDArray[np.int64]]) -> Iterator[list[NDArray[np.int64]]]:
    block, count = [], 0
    for rows in groups:
        block.append(rows)
        if (count := count + len(rows)) >= _CLUSTERS_PER_READ:
            yield block
            block, count = [], 0
    if block:
        yield block
