"""What the store records of its rounds."""

from collections.abc import Collection
from datetime import datetime
from typing import Literal, NamedTuple

from pydantic import Field

from spectrafuse_assets.settings import DatabaseSettings, Frozen, Options
from spectrafuse_assets.store.partition import Kind, Partition

Action = Literal["add", "adopt", "withdraw", "replace", "recluster"]
Table = Literal["clusters", "members"]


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
    # Each of the parent's clusters is kept as it was, grown, otherwise changed, or retired.
    clusters_kept: int
    clusters_grown: int
    clusters_new: int
    members: int  # of both DBs after this round
    action: Action = "add"
    withdrawn: list[str] = Field(default_factory=list)
    clusters_changed: int = 0
    clusters_retired: int = 0
    members_removed: int = 0

    @property
    def clusters(self) -> int:
        return self.clusters_kept + self.clusters_grown + self.clusters_changed + self.clusters_new

    @property
    def summary(self) -> str:
        names = ", ".join(each.name for each in self.datasets)
        others = ", ".join(d.name for d in self.datasets if d.name not in self.withdrawn)
        return {
            "add": names,
            "adopt": f"adopted {self.adopted_from}",
            "withdraw": f"withdrew {', '.join(self.withdrawn)}",
            "replace": f"replaced {', '.join(self.withdrawn)}" + (others and f"; {others}"),
            "recluster": "reclustered",
        }[self.action]


class Figures(Frozen):
    """A partition in numbers, taken when it is written, so that reports need not read it."""

    clusters: int
    members: int
    sizes: dict[int, int]  # clusters by member count
    # Of clusters of two or more. For no-ID clusters, the quality ratio stands for purity.
    purity_tenths: list[int]  # clusters with a purity in [0, 0.1), ... [0.9, 1]
    pure_members: float  # the sum of purity times member count
    projects: list[str]
    largest_rows: list[int]  # rows of the largest clusters, largest first

    @property
    def clustered_members(self) -> int:
        return self.members - self.sizes.get(1, 0)


class SegmentFile(Frozen):
    """A Parquet file that never changes."""

    path: str  # from the output folder
    size: int
    checksum: str
    modified_ns: int  # while the file has this time, readers need not hash it
    rows: int
    changes: int = 0  # rows that replace or retire an earlier one
    low_mz: float = 0
    high_mz: float = 0


class TableSegment(Frozen):
    """What one or more rounds wrote to a partition's two tables."""

    name: str
    clusters: list[SegmentFile]
    members: list[SegmentFile]
    holds: list[int]  # the edits that its rows are of
    edits: list[int]  # those that count for this round: a merged segment serves several

    @property
    def files(self) -> list[SegmentFile]:
        return [*self.clusters, *self.members]


class PartitionRecord(Frozen):
    partition: Partition
    round: int  # the latest one that changed it
    project_accession: str  # of that round; the MSP file is named after it
    figures: Figures
    # Row numbers that have been given out, those of retired rows included.
    cluster_slots: int
    member_slots: int
    # Both are empty for a folder of format 1.
    segments: list[TableSegment] = Field(default_factory=list)
    overlap: SegmentFile | None = None

    @property
    def files(self) -> list[SegmentFile]:
        tables = [file for segment in self.segments for file in segment.files]
        return [*tables, self.overlap] if self.overlap else tables


class Segment(Frozen):
    """The stored spectra of one source file."""

    name: str  # `<SHA-384 of the file>/<checksum of what was kept>`
    checksums: dict[str, str]  # by file name

    @property
    def source(self) -> str:
        return self.name.partition("/")[0]


class Owner(NamedTuple):
    """The names under which a source file's spectra are members."""

    dataset: str
    project_accession: str
    file: str


class Manifest(Frozen):
    """The whole state after a round. The empty one stands before the first round."""

    history: list[RoundRecord] = Field(default_factory=list)  # oldest first
    settings: dict[Kind, DatabaseSettings] = Field(default_factory=dict)
    partitions: list[PartitionRecord] = Field(default_factory=list)
    segments: list[Segment] = Field(default_factory=list)  # only ever appended to
    released: frozenset[int] = frozenset()  # positions in `segments` that no row points to

    @property
    def number(self) -> int:
        return self.history[-1].number if self.history else 0

    @property
    def lineage(self) -> list[int]:
        return [record.number for record in self.history]

    @property
    def datasets(self) -> list[DatasetRecord]:
        """One for each round that added to a dataset that has not been withdrawn since."""
        live: list[DatasetRecord] = []
        for record in self.history:
            if record.withdrawn:
                live = [each for each in live if each.name not in record.withdrawn]
            live += record.datasets
        return live

    @property
    def withdrawn(self) -> set[str]:
        names = {name for record in self.history for name in record.withdrawn}
        return names and names - {each.name for each in self.datasets}

    @property
    def stored_spectra(self) -> list[Segment]:
        return [each for place, each in enumerate(self.segments) if place not in self.released]

    def owners(self, without: Collection[str] = ()) -> dict[str, Owner]:
        """By SHA-384. A file keeps its first names for as long as any dataset holds it."""
        owners: dict[str, Owner] = {}
        holders: dict[str, set[str]] = {}
        steps = [(record.withdrawn, record.datasets) for record in self.history]
        for withdrawn, datasets in [*steps, (list(without), [])]:
            sources = [(dataset, source) for dataset in datasets for source in dataset.sources]
            if withdrawn:
                copies = {source.sha384 for _, source in sources if source.duplicate_of}
                holders = {sha384: names - {*withdrawn} for sha384, names in holders.items()}
                owners = {key: owners[key] for key in owners if holders[key] or key in copies}
            for dataset, source in sources:
                owner = Owner(dataset.name, dataset.project_accession, source.name)
                owners.setdefault(source.sha384, owner)
                holders.setdefault(source.sha384, set()).add(dataset.name)
        return owners
