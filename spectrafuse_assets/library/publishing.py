"""The MSP files of a round, published together through one pointer.

The library follows the DB's commit as a step of its own. Until then the previous library stays
published, whole. The caller holds the store's lock.
"""

import uuid
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from spectrafuse_assets.errors import StoreError
from spectrafuse_assets.formats.files import (
    atomic_path,
    checksum,
    finished_checksums,
    link_or_copy,
    remove,
    remove_leftovers,
    safe_name,
    syncing_behind,
)
from spectrafuse_assets.library.msp import PreviousMsp, write_msp
from spectrafuse_assets.parallel import Runner
from spectrafuse_assets.settings import Frozen
from spectrafuse_assets.store.commit import publish, rounds_on_disk
from spectrafuse_assets.store.documents import load, save
from spectrafuse_assets.store.home import Home
from spectrafuse_assets.store.ledger import PartitionRecord
from spectrafuse_assets.store.partition import Kind, Partition
from spectrafuse_assets.store.snapshot import Snapshot
from spectrafuse_assets.store.tables import PartitionFiles

_MANIFEST_FILE = "library.json"


class MspRecord(Frozen):
    partition: Partition
    round: int  # the one that last changed the partition
    min_quality_ratio: float | None
    msp: str
    index: str
    checksums: dict[str, str]  # of those two
    entries: int

    def is_intact(self, folder: Path) -> bool:
        return all(
            (folder / name).is_file() and checksum(folder / name) == expected
            for name, expected in self.checksums.items()
        )


class Library(Frozen):
    name: str  # of its folder
    round: int
    min_quality_ratio: float | None
    files: list[MspRecord]

    def folder(self, home: Home) -> Path:
        return home.libraries / self.name


class _Task(NamedTuple):
    record: PartitionRecord
    files: PartitionFiles
    min_quality_ratio: float | None
    folder: Path
    previous: MspRecord | None
    previous_folder: Path
    repair: bool
    threads: int


def published_library(home: Home) -> Library | None:
    if not home.library.is_symlink():
        return None
    path = home.libraries / home.library.readlink().name / _MANIFEST_FILE
    library = load(path, Library)
    if library is None:
        raise StoreError(f"{path} is missing")
    return library


def publish_library(head: Snapshot, min_quality_ratio: float | None, runner: Runner) -> Library:
    """Writes what has changed since the nearest earlier library, or has been damaged since."""
    home = head.home
    remove_leftovers(home.libraries)
    previous = _nearest_library(head)
    if previous and min_quality_ratio is None:
        min_quality_ratio = previous.min_quality_ratio
    earlier = {each.partition: each for each in previous.files} if previous else {}
    name = f"{head.number:06d}-{uuid.uuid4().hex[:8]}"
    with atomic_path(home.libraries / name, durable=True) as folder:
        tasks = [
            _Task(
                record,
                head.files(record.partition),
                min_quality_ratio if record.partition.kind is Kind.NOID else None,
                folder,
                earlier.get(record.partition),
                previous.folder(home) if previous else folder,
                repair=previous is not None and previous.round == head.number,
                threads=runner.threads,
            )
            for record in head.partitions()
        ]
        # One at a time on this machine, since each uses all threads.
        files = list(Runner(1, runner.scheduler).map(_provide, tasks))
        library = Library(
            name=name, round=head.number, min_quality_ratio=min_quality_ratio, files=files
        )
        save(folder / _MANIFEST_FILE, library)
    publish(home, home.library, library.folder(home), [kind.msp_folder for kind in Kind])
    return library


def _provide(task: _Task) -> MspRecord:
    previous, folder = task.previous, task.previous_folder
    if previous is None or previous.min_quality_ratio != task.min_quality_ratio:
        return _write(task, None)
    if previous.round == task.record.round:
        # Hashed only when asked for again, or every round would read the whole library.
        is_there = all((folder / name).exists() for name in previous.checksums)
        if not is_there or (task.repair and not previous.is_intact(folder)):
            return _write(task, None)
        for name in previous.checksums:
            link_or_copy(folder / name, task.folder / name)
        return previous
    # Damage to the previous file must not be copied on. Hashing it meanwhile reads it only once.
    start = PreviousMsp(
        path=folder / previous.msp, index=folder / previous.index, round=previous.round
    )
    with ThreadPoolExecutor(1) as pool:
        is_intact = pool.submit(previous.is_intact, folder)
        written = _write(task, start)
    return written if is_intact.result() else _write(task, None)


def _write(task: _Task, previous: PreviousMsp | None) -> MspRecord:
    record, partition = task.record, task.record.partition
    place = Path(partition.kind.msp_folder, partition.folder)
    label = uuid.uuid5(uuid.NAMESPACE_URL, partition.key)
    msp = (place / f"{safe_name(record.project_accession)}_{label}.msp.gz").as_posix()
    index = ("index" / place / "entries.parquet").as_posix()
    with syncing_behind(task.folder / place):
        entries = write_msp(
            task.files,
            task.folder / msp,
            task.folder / index,
            previous=previous,
            min_quality_ratio=task.min_quality_ratio,
            threads=task.threads,
            grown=task.files.grown if task.files.grown.exists() else None,
        )
    return MspRecord(
        partition=partition,
        round=record.round,
        min_quality_ratio=task.min_quality_ratio,
        msp=msp,
        index=index,
        checksums=finished_checksums(task.folder, [msp, index]),
        entries=entries,
    )


def _nearest_library(head: Snapshot) -> Library | None:
    """Of the head or its latest ancestor; of two for one round, the published one."""
    home = head.home
    lineage = {record.number for record in head.manifest.history}
    found = []
    for path in home.libraries.glob(f"[0-9]*/{_MANIFEST_FILE}"):
        try:
            library = load(path, Library)
        except StoreError:
            continue  # a library can always be made again from the DB
        if library and library.round in lineage:
            found.append(library)
    published = home.library.resolve().name
    return max(found, key=lambda each: (each.round, each.name == published), default=None)


def remove_other_libraries(home: Home, published: Library) -> None:
    """Each kept round keeps its library, so that a rollback need not write it again."""
    others = {f"{number:06d}" for number in rounds_on_disk(home) if number != published.round}
    for folder in home.libraries.glob("[0-9]*"):
        if folder.name != published.name and folder.name.partition("-")[0] not in others:
            remove(folder)
