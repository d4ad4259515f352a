"""What a round records about itself and its ancestors: the content of `round.json`."""

from datetime import datetime

from pydantic import Field

from spectrafuse_assets.settings import DatabaseSettings, Frozen, Options
from spectrafuse_assets.store.partition import Kind, Partition


class SourceRecord(Frozen):
    """One input file."""

    name: str
    sha384: str
    duplicate_of: str | None = None  # the dataset that brought the same file before


class DatasetRecord(Frozen):
    """`read` = `added` + `already_present` + the sum of `rejected`."""

    name: str
    project_accession: str
    kind: Kind
    sources: list[SourceRecord]
    read: int
    added: int
    already_present: int
    rejected: dict[str, int]  # by reason
    warnings: list[str]
    completed: int = 0  # PSMs that were given the fixed modification that their precursor holds
    misfits: int = 0  # members whose precursor is not that of their peptide
    skipped_scans: int = 0  # MS3 and the like, which are not among the rows read
    simulated: bool = False


class RoundRecord(Frozen):
    number: int
    parent: int | None
    committed_at: datetime
    version: str
    datasets: list[DatasetRecord]
    adopted_from: str | None = None
    settings: Options
    # The parent's clusters are either kept as they were, or grown.
    clusters_kept: int
    clusters_grown: int
    clusters_new: int
    members: int  # of both DBs after this round

    @property
    def clusters(self) -> int:
        return self.clusters_kept + self.clusters_grown + self.clusters_new


class Figures(Frozen):
    """A partition in numbers, taken when it is written, so that reports need not read it."""

    clusters: int
    members: int
    sizes: dict[int, int]  # clusters by member count
    # Of clusters of two or more. For no-ID clusters, the quality ratio stands for purity.
    purity_tenths: list[int]  # clusters with a purity in [0, 0.1), ... [0.9, 1]
    pure_members: float  # the sum of purity times member count
    # Clusters that two projects share; a project paired with itself has all its clusters.
    overlap: list[tuple[str, str, int]]
    largest_rows: list[int]  # rows of the largest clusters, largest first

    @property
    def clustered_members(self) -> int:
        return self.members - self.sizes.get(1, 0)

    @property
    def projects(self) -> list[str]:
        return [first for first, second, _ in self.overlap if first == second]


class PartitionRecord(Frozen):
    partition: Partition
    round: int  # the latest one that changed it
    project_accession: str  # of that round; the MSP file is named after it
    checksums: dict[str, str]  # by path inside the round's folder
    figures: Figures


class Segment(Frozen):
    """The stored spectra of one source file."""

    name: str  # `<SHA-384 of the file>/<checksum of what was kept>`
    checksums: dict[str, str]  # by file name


class Manifest(Frozen):
    """The whole state after a round. The empty one stands before the first round."""

    history: list[RoundRecord] = Field(default_factory=list)  # oldest first
    settings: dict[Kind, DatabaseSettings] = Field(default_factory=dict)
    partitions: list[PartitionRecord] = Field(default_factory=list)
    segments: list[Segment] = Field(default_factory=list)  # only ever appended to

    @property
    def number(self) -> int:
        return self.history[-1].number if self.history else 0

    @property
    def datasets(self) -> list[DatasetRecord]:
        return [dataset for record in self.history for dataset in record.datasets]
