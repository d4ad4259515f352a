"""One partition as one round saw it, whichever format holds it."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from uuid import NAMESPACE_URL, UUID

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

from spectrafuse_assets.formats.identifiers import uuid5
from spectrafuse_assets.formats.peaks import Peaks
from spectrafuse_assets.formats.tables import among, conform
from spectrafuse_assets.store.partition import Kind, Partition

CONSENSUS_ARRAYS = ["consensus_mz_array", "consensus_intensity_array"]
CLUSTERS_PER_BATCH = 4096
OVERLAP = pl.Schema({"first": pl.String(), "second": pl.String(), "clusters": pl.Int64()})
_SIEVED_RESIDUES = 10

Rows = Sequence[int] | NDArray[np.integer] | pl.Series

_CLUSTER_EXTRAS = [
    pa.field("cluster_row", pa.int32()),  # its place in the partition, for as long as it lives
    pa.field("representative_usi", pa.string()),  # the first member by rank
    pa.field("round_created", pa.int32()),
    pa.field("round_changed", pa.int32()),
]
_MEMBER_EXTRAS = [
    pa.field("member_row", pa.int64()),
    pa.field("cluster_row", pa.int32()),
    pa.field("round", pa.int32()),  # the one that brought it
    pa.field("dataset", pa.string()),  # null for a member of an adopted DB
    pa.field("corrected_mz", pa.float64()),  # the precursor after isotope correction
    pa.field("retention_time", pa.float64()),  # seconds
    pa.field("proteins", pa.string()),
    # Where the peaks are. An adopted DB has no member spectra, so there the cluster's consensus
    # stands in for its first member, and the other members have no peaks.
    pa.field("segment", pa.int32()),
    pa.field("peak_start", pa.int64()),
    pa.field("peak_count", pa.int32()),
    pa.field("fingerprint", pa.uint64()),  # a hash of the peaks; null for an adopted member
    # Null for members that format 1 took in, or that were adopted.
    pa.field("calculated_mz", pa.float64()),
    pa.field("run_instrument", pa.string()),  # also under `skip_instrument`
    pa.field("misfit", pa.bool_()),  # the precursor is not that of the peptide
]


def cluster_schema(kind: Kind) -> pa.Schema:
    """The spec's columns without the peaks, and ours."""
    fields = [field for field in kind.metadata_schema if field.name not in CONSENSUS_ARRAYS]
    return pa.schema([*fields, *_CLUSTER_EXTRAS])


def member_schema(kind: Kind) -> pa.Schema:
    return pa.schema([*kind.membership_schema, *_MEMBER_EXTRAS])


def as_rows(rows: Rows) -> NDArray[np.int64]:
    return np.asarray(rows.to_numpy() if isinstance(rows, pl.Series) else rows, np.int64)


class PartitionView(ABC):
    """Rows come in any order unless a method says otherwise, and row numbers can have gaps."""

    partition: Partition

    @abstractmethod
    def clusters(self) -> pl.LazyFrame:
        """Of `cluster_schema`."""

    @abstractmethod
    def members(self) -> pl.LazyFrame:
        """Of `member_schema`. `Snapshot.peaks` reads the spectra of such rows."""

    @abstractmethod
    def cluster_rows(self) -> NDArray[np.int32]:
        """Ascending, which is the order of the published table."""

    @abstractmethod
    def take_clusters(self, rows: Rows) -> pl.DataFrame:
        """Of `cluster_schema`, one for each of `rows` and in their order."""

    @abstractmethod
    def consensus(self, rows: Rows) -> Peaks:
        """One spectrum for each of `rows`, in their order."""

    @abstractmethod
    def members_of(self, cluster_rows: Rows) -> pl.DataFrame:
        """Of `member_schema`, in the order of the published table."""

    @abstractmethod
    def representatives(self) -> pl.DataFrame:
        """Each cluster's `cluster_row`, `precursor_mz` and `bins`, by ascending row."""

    @abstractmethod
    def overlap(self) -> pl.DataFrame:
        """The `clusters` that a `first` and a `second` project share, or that one project has."""

    @abstractmethod
    def published_clusters(self) -> pl.LazyFrame:
        """The rows of the spec's table, in its order. Peaks are read only where they are used."""

    def cluster_batches(
        self, rows: Rows | None = None, size: int = CLUSTERS_PER_BATCH
    ) -> Iterator[pa.Table]:
        """The clusters of these ascending rows, or all, with their consensus arrays."""
        wanted = as_rows(self.cluster_rows() if rows is None else rows)
        return self.cluster_groups(wanted[at : at + size] for at in range(0, len(wanted), size))

    def cluster_groups(self, groups: Iterable[NDArray[np.int64]]) -> Iterator[pa.Table]:
        """As `cluster_batches`, with one table for each group of rows."""
        schema = cluster_schema(self.partition.kind)
        for rows in groups:
            yield with_consensus(conform(self.take_clusters(rows), schema), self.consensus(rows))

    # Look-ups that a format can answer from hashes.

    def clusters_named(self, cluster_ids: list[str]) -> pl.Series:
        """The rows of the clusters that have one of these IDs."""
        return rows_of(self.clusters().filter(pl.col("cluster_id").is_in(cluster_ids)))

    def cluster_of_msp_id(self, msp_id: UUID) -> pl.Series:
        """An earlier MSP may name a cluster after a member that has since been outranked."""
        for table, column in ((self.clusters(), "representative_usi"), (self.members(), "usi")):
            for batch in table.select("cluster_row", column).collect().iter_slices(1 << 16):
                if len(found := batch.filter(uuid5(NAMESPACE_URL, batch[column]) == str(msp_id))):
                    return found["cluster_row"].head(1)
        return pl.Series("cluster_row", dtype=pl.Int32)

    def members_near(self, sequence: str) -> pl.LazyFrame:
        """Every member with these residues, in any spelling, and perhaps others."""
        pattern = r"(?:[^A-Z].*)?".join(sequence[:_SIEVED_RESIDUES])
        return self.members().filter(pl.col("peptidoform").str.contains(pattern))

    def members_at(self, member_rows: Rows) -> pl.DataFrame:
        wanted = among("member_row", as_rows(member_rows), pl.Int64())
        return self.members().filter(wanted).sort("member_row").collect()


def rows_of(table: pl.LazyFrame) -> pl.Series:
    return table.select("cluster_row").collect().to_series()


def with_consensus(clusters: pa.Table, peaks: Peaks) -> pa.Table:
    for name, array in zip(CONSENSUS_ARRAYS, peaks.to_arrow(), strict=True):
        clusters = clusters.append_column(name, array)
    return clusters
