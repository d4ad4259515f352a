"""The asset `qpx_metadata`: find a dataset's files, check and hash them, and list their runs."""

from pathlib import Path

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.files import sha384
from spectrafuse_assets.intake.paths import local_path
from spectrafuse_assets.parallel import thread_map
from spectrafuse_assets.progress import track
from spectrafuse_assets.readers.dataset import Dataset, open_dataset
from spectrafuse_assets.readers.runs import Run, describe_runs
from spectrafuse_assets.settings import Frozen, Options, Settings
from spectrafuse_assets.steps.batch import Batch
from spectrafuse_assets.steps.stale import Stale, missing_input
from spectrafuse_assets.store.documents import load, save
from spectrafuse_assets.store.partition import Kind
from spectrafuse_assets.store.snapshot import Snapshot


class FileState(Frozen):
    sha384: str
    size: int
    modified_ns: int

    @classmethod
    def of(cls, path: Path) -> "FileState":
        status = path.stat()
        return cls(sha384=sha384(path), size=status.st_size, modified_ns=status.st_mtime_ns)

    def require_unchanged(self, path: Path) -> None:
        status = path.stat()
        if (status.st_size, status.st_mtime_ns) != (self.size, self.modified_ns):
            raise InputError(f"{path} changed after it was hashed: run the dataset again")


class Inspection(Frozen):
    dataset: Dataset
    states: list[FileState]  # of each source
    runs: list[Run]
    warnings: list[str]
    described_with: Options

    @property
    def kind(self) -> Kind:
        return _kind(self.dataset)


def inspect(batch: Batch, name: str, head: Snapshot) -> Inspection:
    dataset = open_dataset(name, local_path(batch.home, name))
    settings = batch.settings(_kind(dataset), head, name)
    runs, warnings = describe_runs(dataset, settings)
    paths = [source.path for source in dataset.sources]
    states = []
    with track(f"Hashing {name}", len(paths)) as advance:
        for state in thread_map(FileState.of, paths, settings.thread_count):
            states.append(state)
            advance(1)
    inspection = Inspection(
        dataset=dataset,
        states=states,
        runs=runs,
        warnings=warnings,
        described_with=_describing(settings),
    )
    save(_path(batch, name), inspection)
    return inspection


def inspected(batch: Batch, name: str, head: Snapshot) -> Inspection:
    """This step's result, which is stale if the settings behind it have changed since."""
    inspection = load(_path(batch, name), Inspection)
    if inspection is None:
        raise missing_input("qpx_metadata", [name])
    if inspection.described_with != _describing(batch.settings(inspection.kind, head, name)):
        raise Stale("qpx_metadata", [name])
    return inspection


def _describing(settings: Settings) -> Options:
    return settings.model_dump(include={"default_species", "default_instrument", "sdrf"})


def _kind(dataset: Dataset) -> Kind:
    return Kind.IDENTIFIED if dataset.identified else Kind.NOID


def _path(batch: Batch, name: str) -> Path:
    return batch.dataset_folder(name) / "inputs.json"
