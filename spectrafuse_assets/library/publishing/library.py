"""The MSP file of each partition."""

import uuid
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from spectrafuse_assets.formats.files import finished_checksums, safe_name, syncing_behind
from spectrafuse_assets.library.msp import PreviousMsp, write_msp
from spectrafuse_assets.library.publishing.publication import (
    Publication,
    Published,
    carried_over,
    publish,
    published_library,
)
from spectrafuse_assets.parallel import Runner
from spectrafuse_assets.settings import Frozen
from spectrafuse_assets.store.documents import load, save
from spectrafuse_assets.store.home import Home
from spectrafuse_assets.store.ledger import PartitionRecord
from spectrafuse_assets.store.partition import Kind
from spectrafuse_assets.store.snapshot import Snapshot
from spectrafuse_assets.store.view import PartitionView


class _Filter(Frozen):
    min_quality_ratio: float


class _Task(NamedTuple):
    record: PartitionRecord
    view: PartitionView
    min_quality_ratio: float | None
    folder: Path
    previous: Published | None  # of the same version of the partition, or of an ancestor
    previous_folder: Path
    repair: bool
    threads: int


def quality_filter(home: Home, given: float | None = None) -> float | None:
    """The ratio holds from when it is given, also through rounds that are not published."""
    if home.format_version() == 1:
        library = published_library(home)
        return library.min_quality_ratio if library else None
    if given is not None:
        set_quality_filter(home, given)
    stored = load(home.store / "library.json", _Filter)
    return stored.min_quality_ratio if stored else None


def set_quality_filter(home: Home, ratio: float) -> None:
    save(home.store / "library.json", _Filter(min_quality_ratio=ratio))


def publish_library(head: Snapshot, runner: Runner) -> Publication:
    """Writes what has changed since the last library, or has been damaged since."""
    ratio, previous = quality_filter(head.home), published_library(head.home)

    def write(folder: Path) -> list[Published]:
        return write_library(head, ratio, folder, runner, previous)

    return publish(head.home, "library", head.number, write, ratio)


def write_library(
    snapshot: Snapshot,
    min_quality_ratio: float | None,
    folder: Path,
    runner: Runner,
    previous: Publication | None = None,
) -> list[Published]:
    lineage = set(snapshot.manifest.lineage)
    usable = [each for each in (previous.files if previous else []) if each.round in lineage]
    earlier = {each.partition: each for each in usable}
    tasks = [
        _Task(
            record,
            snapshot.view(record.partition),
            min_quality_ratio if record.partition.kind is Kind.NOID else None,
            folder,
            earlier.get(record.partition),
            previous.folder(snapshot.home) if previous else folder,
            repair=previous is not None and previous.round == snapshot.number,
            threads=runner.threads,
        )
        for record in snapshot.partitions()
    ]
    # One at a time on this machine, since each uses all threads.
    return list(Runner(1, runner.scheduler).map(_provide, tasks))


def _provide(task: _Task) -> Published:
    previous, folder = task.previous, task.previous_folder
    if previous is None or previous.min_quality_ratio != task.min_quality_ratio:
        return _write(task, None)
    if previous.round == task.record.round:
        is_done = carried_over(previous, folder, task.folder, repair=task.repair)
        return previous if is_done else _write(task, None)
    # Damage to the previous file must not be copied on. Hashing it meanwhile reads it only once.
    start = PreviousMsp(
        path=folder / previous.msp, index=folder / previous.index, round=previous.round
    )
    with ThreadPoolExecutor(1) as pool:
        is_intact = pool.submit(previous.is_intact, folder)
        written = _write(task, start)
    return written if is_intact.result() else _write(task, None)


def _write(task: _Task, previous: PreviousMsp | None) -> Published:
    record, partition = task.record, task.record.partition
    place = Path(partition.kind.msp_folder, partition.folder)
    label = uuid.uuid5(uuid.NAMESPACE_URL, partition.key)
    msp = (place / f"{safe_name(record.project_accession)}_{label}.msp.gz").as_posix()
    index = ("index" / place / "entries.parquet").as_posix()
    with syncing_behind(task.folder / place):
        entries = write_msp(
            task.view,
            task.folder / msp,
            task.folder / index,
            previous=previous,
            min_quality_ratio=task.min_quality_ratio,
            threads=task.threads,
        )
    return Published(
        partition=partition,
        round=record.round,
        min_quality_ratio=task.min_quality_ratio,
        msp=msp,
        index=index,
        checksums=finished_checksums(task.folder, [msp, index]),
        entries=entries,
    )
