"""One partition as one round saw it, whichever format holds it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

from spectrafuse_assets.formats.peaks import Peaks
from spectrafuse_assets.formats.tables import conform
from spectrafuse_assets.store.partition import Kind, Partition

CONSENSUS_ARRAYS = ["consensus_mz_array", "consensus_intensity_array"]
CLUSTERS_PER_BATCH = 4096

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

    def cluster_batches(
        self, rows: Rows | None = None, size: int = CLUSTERS_PER_BATCH
    ) -> Iterator[pa.Table]:
        """The clusters of these ascending rows, or all, with their consensus arrays."""
        wanted = as_rows(self.cluster_rows() if rows is None else rows)
        schema = cluster_schema(self.partition.kind)
        for start in range(0, len(wanted), size):
            some = wanted[start : start + size]
            yield with_consensus(conform(self.take_clusters(some), schema), self.consensus(some))


def with_consensus(clusters: pa.Table, peaks: Peaks) -> pa.Table:
    for name, array in zip(CONSENSUS_ARRAYS, peaks.to_arrow(), strict=True):
        clusters = clusters.append_column(name, array)
    return clusters
