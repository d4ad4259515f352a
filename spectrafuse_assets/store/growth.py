"""Writing a partition's next version: its prior rows, with new members and clusters merged in.

Only clusters that gain a member are computed again. They are taken a slab of members at a time,
and their peaks a row group at a time, so that memory does not follow the size of the DB.
"""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from spectrafuse_assets.formats.files import syncing_behind
from spectrafuse_assets.formats.peaks import offsets_of, spans
from spectrafuse_assets.formats.tables import (
    batches,
    conform,
    read_column,
    replace_rows,
    table_writer,
    take_rows,
)
from spectrafuse_assets.parallel import prefetch
from spectrafuse_assets.progress import track
from spectrafuse_assets.store import statistics
from spectrafuse_assets.store.clusters import (
    CLUSTERS_PER_GROUP,
    ClusterMaker,
    new_cluster_ids,
    partition_columns,
    row_schema,
)
from spectrafuse_assets.store.tables import MEMBER_INDEX, MEMBERS_PER_GROUP, PartitionFiles

_MEMBERS_PER_SLAB = 200_000
# Up to this share, a second copy of the grown clusters costs less than finding them again.
_FEW_GROWN = 0.2
_STORED_AT = ["corrected_mz", "segment", "peak_start", "peak_count", "fingerprint"]

# What is known of a spectrum before it has a cluster.
ARRIVAL = pa.schema(
    [
        ("usi", pa.string()),
        ("reference_file_name", pa.string()),
        ("scan", pa.int32()),
        ("peptidoform", pa.string()),
        ("precursor_mz", pa.float64()),
        (statistics.PEP, pa.float64()),
        (statistics.QVALUE, pa.float64()),
        *(MEMBER_INDEX.field(name) for name in ("corrected_mz", "retention_time", "proteins")),
        *(MEMBER_INDEX.field(name) for name in ("peak_start", "peak_count", "fingerprint")),
    ]
)


@dataclass(frozen=True)
class Arrivals:
    """Spectra of one source file, and the cluster that each goes to."""

    table: Path  # has the columns of ARRIVAL
    cluster_rows: NDArray[np.int32]  # -1 for one that is a member already
    dataset: str
    project_accession: str
    segment: int


@dataclass(frozen=True)
class Growth:
    prior: PartitionFiles | None
    target: PartitionFiles
    arrivals: list[Arrivals]
    maker: ClusterMaker
    round: int

    def write(self) -> int:
        """Returns the number of prior clusters that grew."""
        assigned = np.concatenate([each.cluster_rows for each in self.arrivals])
        gains = np.bincount(assigned[assigned >= 0], minlength=self._prior_count)
        changed = np.flatnonzero(gains)
        grown, new = np.split(changed, [np.searchsorted(changed, self._prior_count)])
        sizes = gains + np.bincount(self._prior_cluster_rows, minlength=len(gains))

        target = self.target
        with syncing_behind(target.metadata.parent), ExitStack() as stack:
            writers = {
                path: stack.enter_context(table_writer(path, schema))
                for path, schema in target.schemas.items()
            }
            member_writers = [writers[target.membership], writers[target.member_index]]
            cluster_writers = [writers[target.metadata], writers[target.cluster_index]]
            self._copy_prior_members(member_writers)
            remade = self._remade(grown, sizes, member_writers)
            if 0 < len(grown) < _FEW_GROWN * self._prior_count:
                schema = row_schema(target.partition.kind)
                remade = _copied(remade, stack.enter_context(table_writer(target.grown, schema)))
            groups = chain(self._patched(remade), self._remade(new, sizes, member_writers))
            advance = stack.enter_context(track(f"Merging {target.partition.folder}", len(gains)))
            for group in prefetch(groups):
                for writer in cluster_writers:
                    writer.write_table(conform(group, writer.schema))
                advance(len(group))
        return len(grown)

    @cached_property
    def _prior_count(self) -> int:
        return pq.read_metadata(self.prior.metadata).num_rows if self.prior else 0

    @cached_property
    def _prior_cluster_rows(self) -> NDArray[np.int32]:
        if self.prior is None:
            return np.empty(0, np.int32)
        return read_column(self.prior.member_index, "cluster_row")

    def _copy_prior_members(self, writers: list[pq.ParquetWriter]) -> None:
        if self.prior is None:
            return
        paths = [self.prior.membership, self.prior.member_index]
        for path, writer in zip(paths, writers, strict=True):
            for batch in batches(path, MEMBERS_PER_GROUP):
                writer.write_table(conform(batch, writer.schema))

    def _remade(
        self, rows: NDArray[np.int64], sizes: NDArray[np.int64], writers: list[pq.ParquetWriter]
    ) -> Iterator[pa.Table]:
        """The given clusters, all prior or all new. Their new members are written on the way."""
        kind = self.target.partition.kind
        for first, last in spans(sizes[rows], _MEMBERS_PER_SLAB):
            slab = rows[first:last]
            members = self._new_members(slab)
            if slab[0] < self._prior_count:
                members = pl.concat([members, self._prior_members(slab)], how="diagonal")
            ranked = statistics.rank(members, kind)
            clusters = self._with_identity(statistics.summarise(ranked, kind), slab)

            ids = clusters["cluster_id"].gather(np.repeat(np.arange(len(slab)), sizes[slab]))
            added = ranked.with_columns(ids, **partition_columns(self.target.partition))
            added = added.filter(pl.col("round") == self.round)
            for writer in writers:
                writer.write_table(conform(added, writer.schema), MEMBERS_PER_GROUP)

            starts = offsets_of(sizes[slab]).tolist()
            for a in range(0, len(slab), CLUSTERS_PER_GROUP):
                b = min(a + CLUSTERS_PER_GROUP, len(slab))
                yield self.maker.rows(clusters[a:b], ranked[starts[a] : starts[b]])

    def _new_members(self, slab: NDArray[np.int64]) -> pl.DataFrame:
        parts = []
        for each in self.arrivals:
            rows = np.flatnonzero((each.cluster_rows >= slab[0]) & (each.cluster_rows <= slab[-1]))
            if len(rows):
                parts.append(
                    take_rows(each.table, rows, ARRIVAL.names).with_columns(
                        cluster_row=pl.Series(each.cluster_rows[rows]),
                        round=pl.lit(self.round, pl.Int32),
                        dataset=pl.lit(each.dataset),
                        project_accession=pl.lit(each.project_accession),
                        segment=pl.lit(each.segment, pl.Int32),
                    )
                )
        return pl.concat(parts)

    def _prior_members(self, slab: NDArray[np.int64]) -> pl.DataFrame:
        assert self.prior
        rows = np.flatnonzero(np.isin(self._prior_cluster_rows, slab, kind="table"))
        columns = statistics.membership_columns(self.target.partition.kind)
        members = take_rows(self.prior.membership, rows, columns).hstack(
            take_rows(self.prior.member_index, rows, ["cluster_row", *_STORED_AT])
        )
        return statistics.in_normal_form(members)

    def _with_identity(self, clusters: pl.DataFrame, slab: NDArray[np.int64]) -> pl.DataFrame:
        this_round = pl.lit(self.round, pl.Int32)
        clusters = clusters.with_columns(round_changed=this_round)
        if self.prior and slab[0] < self._prior_count:
            return clusters.with_columns(
                *take_rows(self.prior.metadata, slab, ["cluster_id"]),
                *take_rows(self.prior.cluster_index, slab, ["round_created"]),
                is_reused_cluster=True,
            )
        return clusters.with_columns(
            cluster_id=new_cluster_ids(self.target.partition, clusters["representative_usi"]),
            round_created=this_round,
            is_reused_cluster=False,
        )

    def _patched(self, grown: Iterator[pa.Table]) -> Iterator[pa.Table]:
        """The prior clusters in order, with the grown ones in their places."""
        pending = row_schema(self.target.partition.kind).empty_table()
        for group in self._prior_groups():
            first = group["cluster_row"][0].as_py()
            end = first + len(group)
            while not len(pending) or pending["cluster_row"][-1].as_py() < end:
                if (more := next(grown, None)) is None:
                    break
                pending = pa.concat_tables([pending, more])
            rows = pending["cluster_row"].to_numpy()
            if count := int(np.searchsorted(rows, end)):
                group = replace_rows(group, rows[:count] - first, pending[:count])
                pending = pending[count:]
            yield group

    def _prior_groups(self) -> Iterator[pa.Table]:
        if self.prior is None:
            return
        start = 0
        # Regrouped, or every small round would leave a small row group behind for good.
        for pair in zip(
            batches(self.prior.metadata, CLUSTERS_PER_GROUP),
            batches(self.prior.cluster_index, CLUSTERS_PER_GROUP),
            strict=True,
        ):
            end = start + len(pair[0])
            columns = {name: table[name] for table in pair for name in table.column_names}
            columns["is_reused_cluster"] = np.ones(end - start, bool)
            columns["cluster_row"] = np.arange(start, end, dtype=np.int32)
            yield conform(pa.table(columns), row_schema(self.target.partition.kind))
            start = end


def _copied(tables: Iterator[pa.Table], writer: pq.ParquetWriter) -> Iterator[pa.Table]:
    for table in tables:
        writer.write_table(table)
        yield table
