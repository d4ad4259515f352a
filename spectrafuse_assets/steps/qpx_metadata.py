"""The asset `qpx_metadata`: find a dataset's files, check and hash them, and list their runs."""

import hashlib
from pathlib import Path

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.files import sha384
from spectrafuse_assets.intake.paths import local_path
from spectrafuse_assets.parallel import thread_map
from spectrafuse_assets.progress import track
from spectrafuse_assets.readers.dataset import Dataset, SourceFile, open_dataset
from spectrafuse_assets.readers.peak_files import peak_stem
from spectrafuse_assets.readers.runs import Run, describe_runs
from spectrafuse_assets.settings import Frozen, Options, Settings, parse
from spectrafuse_assets.steps.batch import Batch
from spectrafuse_assets.steps.stale import Stale, missing_input
from spectrafuse_assets.store.documents import load, save
from spectrafuse_assets.store.partition import Kind
from spectrafuse_assets.store.snapshot import Snapshot


class FileState(Frozen):
    """Of a source together with its peak files and the other files that decide its rows."""

    sha384: str
    stamps: dict[Path, tuple[int, int]]  # size and time of change

    @classmethod
    def of(cls, source: SourceFile) -> "FileState":
        # A peak file's name counts too, since it is in the USIs.
        others = sorted({*source.scan_files.values(), *source.settings_files}, key=_name)
        stamps = {path: _stamp(path) for path in (source.path, *others)}
        digest = sha384(source.path)
        if others:
            lines = [digest, *(f"{sha384(path)} {_name(path)}" for path in others)]
            digest = hashlib.sha384("\n".join(lines).encode(errors="replace")).hexdigest()
        return cls(sha384=digest, stamps=stamps)

    @property
    def size(self) -> int:
        return sum(size for size, _ in self.stamps.values())

    def require_unchanged(self, source: Path) -> None:
        for path in dict.fromkeys([source, *self.stamps]):
            if _stamp(path) != self.stamps[path]:
                raise InputError(f"{path} changed after it was hashed: run the dataset again")


def _name(path: Path) -> str:
    return peak_stem(path.name)


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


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
    options = parse(Settings, batch.options(name))
    held = [record.kind for record in head.manifest.datasets if record.name == name]
    was_identified = held[-1] is Kind.IDENTIFIED if held and not options.replace else None
    wanted = was_identified if options.identified is None else options.identified
    dataset = open_dataset(
        name,
        local_path(batch.home, name, wanted),
        identified=options.identified,
        held_as_identified=was_identified,
        decoy_prefix=options.decoy_prefix,
    )
    settings = batch.settings(_kind(dataset), head, name)
    runs, warnings = describe_runs(dataset, settings)
    states = []
    with track(f"Hashing {name}", len(dataset.sources)) as advance:
        for state in thread_map(FileState.of, dataset.sources, settings.thread_count):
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
    names = {f"{how}_{what}" for how in ("default", "force") for what in ("species", "instrument")}
    return settings.model_dump(include={*names, "sdrf", "identified", "decoy_prefix"})


def _kind(dataset: Dataset) -> Kind:
    return Kind.IDENTIFIED if dataset.identified else Kind.NOID


def _path(batch: Batch, name: str) -> Path:
    return batch.dataset_folder(name) / "inputs.json"
