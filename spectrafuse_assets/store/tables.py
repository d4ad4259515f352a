"""The four files of a partition: the spec's two tables, and our index beside each."""

from dataclasses import dataclass
from pathlib import Path

import polars as pl
import pyarrow as pa

from spectrafuse_assets.formats.tables import scan
from spectrafuse_assets.store.partition import METADATA_FILE, Partition

BINS = pa.list_(pa.int16(), 40)
MEMBERS_PER_GROUP = 32_768

# Row for row beside the metadata. Clusters are only appended, so a cluster keeps its row.
CLUSTER_INDEX = pa.schema(
    [
        ("representative_usi", pa.string()),  # the first member by rank
        ("bins", BINS),  # of the consensus, which stands for the cluster in later rounds
        ("round_created", pa.int32()),
        ("round_changed", pa.int32()),
    ]
)

# Row for row beside the membership.
MEMBER_INDEX = pa.schema(
    [
        ("cluster_row", pa.int32()),
        ("round", pa.int32()),
        ("dataset", pa.string()),  # null for a member of an adopted DB
        ("corrected_mz", pa.float64()),  # the precursor after isotope correction
        ("retention_time", pa.float64()),  # seconds
        ("proteins", pa.string()),
        # Where the peaks are: `segment` is a position in `Manifest.segments`. An adopted DB has
        # no member spectra, so there the cluster's consensus stands in for its first member,
        # and the other members have no peaks.
        ("segment", pa.int32()),
        ("peak_start", pa.int64()),
        ("peak_count", pa.int32()),
        ("fingerprint", pa.uint64()),  # a hash of the peaks; null for a member of an adopted DB
    ]
)


@dataclass(frozen=True)
class PartitionFiles:
    round_folder: Path
    partition: Partition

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

    @property
    def grown(self) -> Path:
        """An optional copy of the few clusters that the round grew, which speeds up its MSP."""
        return self._in(self.round_folder / "index") / "grown.parquet"

    @property
    def schemas(self) -> dict[Path, pa.Schema]:
        return {
            self.metadata: self.partition.kind.metadata_schema,
            self.membership: self.partition.kind.membership_schema,
            self.cluster_index: CLUSTER_INDEX,
            self.member_index: MEMBER_INDEX,
        }

    def clusters(self) -> pl.LazyFrame:
        """Metadata and index side by side, with each cluster's `cluster_row`."""
        tables = [scan(self.metadata).with_row_index("cluster_row"), scan(self.cluster_index)]
        return pl.concat(tables, how="horizontal").cast({"cluster_row": pl.Int32})

    def members(self) -> pl.LazyFrame:
        """Membership and index side by side."""
        return pl.concat([scan(self.membership), scan(self.member_index)], how="horizontal")

    def _in(self, root: Path) -> Path:
        return root / self.partition.kind.db_folder / self.partition.folder
