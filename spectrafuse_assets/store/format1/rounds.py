"""The rounds of format 1: a folder each, with its whole history in `round.json`."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

from spectrafuse_assets.errors import StoreError
from spectrafuse_assets.formats.names import SIMULATED_SPECIES
from spectrafuse_assets.settings import DatabaseSettings, Frozen
from spectrafuse_assets.store.documents import load
from spectrafuse_assets.store.format1.view import Format1View
from spectrafuse_assets.store.home import Home
from spectrafuse_assets.store.ledger import Figures, Manifest, PartitionRecord, RoundRecord, Segment
from spectrafuse_assets.store.partition import Kind, Partition

_MANIFEST_FILE = "round.json"


class Format1Partition(Frozen):
    partition: Partition
    round: int
    project_accession: str
    checksums: dict[str, str]  # by path inside the round's folder
    figures: dict[str, Any]

    def record(self) -> PartitionRecord:
        projects = [first for first, second, _ in self.figures["overlap"] if first == second]
        same = {name: value for name, value in self.figures.items() if name != "overlap"}
        figures = Figures(**same, projects=projects)
        return PartitionRecord(
            partition=self.partition,
            round=self.round,
            project_accession=self.project_accession,
            figures=figures,
            cluster_slots=figures.clusters,
            member_slots=figures.members,
        )


class _RoundFile(Frozen):
    history: list[RoundRecord]
    settings: dict[Kind, DatabaseSettings]
    partitions: list[Format1Partition]
    segments: list[Segment]


@dataclass(frozen=True)
class Format1Round:
    folder: Path
    manifest: Manifest
    partitions: dict[Partition, Format1Partition]

    @classmethod
    def load(cls, home: Home, number: int) -> "Format1Round":
        folder = round_folder(home, number)
        stored = load(folder / _MANIFEST_FILE, _RoundFile)
        if stored is None:
            raise StoreError(f"{folder / _MANIFEST_FILE} is missing")
        records = [each.record() for each in stored.partitions]
        simulated = {
            project
            for record in records
            if record.partition.species == SIMULATED_SPECIES
            for project in record.figures.projects
        }
        manifest = Manifest(
            history=[_completed(record, simulated) for record in stored.history],
            settings=stored.settings,
            partitions=records,
            segments=stored.segments,
        )
        return cls(folder, manifest, {each.partition: each for each in stored.partitions})

    def view(self, partition: Partition) -> Format1View:
        shared = self.partitions[partition].figures["overlap"]
        return Format1View(self.folder, partition, tuple(map(tuple, shared)))


def round_folder(home: Home, number: int) -> Path:
    return home.rounds / f"{number:06d}"


def kept_rounds(home: Home) -> list[int]:
    return sorted(int(path.name) for path in home.rounds.glob("[0-9]*") if path.name.isdigit())


def head_number(home: Home) -> int:
    # A library is made after a commit, so one that is seen first proves that there was one.
    libraries = Counter(int(path.name[:6]) for path in (home.store / "libraries").glob("[0-9]*"))
    current = home.store / "current"
    if target := link_target(current):
        return int(target)
    if copied := load(current / _MANIFEST_FILE, _RoundFile):
        return copied.history[-1].number
    if not libraries:
        return 0
    # A copy has dropped the link. Until the next round, a rollback leaves a second library.
    again = [number for number, count in libraries.items() if count > 1]
    if len(again) > 1 or not (kept := kept_rounds(home)):
        raise StoreError(
            f"{current} should be a link to the current round. "
            "`spectrafuse rollback ROUND` says which that is."
        )
    return again[0] if again else kept[-1]


def link_target(path: Path) -> str | None:
    """The last name in a link. Some archivers unpack a link as a file that holds its target."""
    if path.is_symlink():
        return path.readlink().name
    return PurePosixPath(path.read_text()).name if path.is_file() else None


def _completed(record: RoundRecord, simulated: set[str]) -> RoundRecord:
    datasets = [
        each.model_copy(update={"simulated": each.project_accession in simulated})
        for each in record.datasets
    ]
    action = "adopt" if record.adopted_from else "add"
    return record.model_copy(update={"datasets": datasets, "action": action})
