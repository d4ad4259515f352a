"""Intermediates stay for the last three rounds, so that they can be looked at."""

from collections.abc import Collection
from contextlib import ExitStack, suppress
from pathlib import Path

from filelock import Timeout

from spectrafuse_assets.formats.files import remove, remove_leftovers
from spectrafuse_assets.settings import Frozen
from spectrafuse_assets.steps.batch import Batch, dataset_lock
from spectrafuse_assets.steps.dat_files.dataset import staged_folder
from spectrafuse_assets.store.documents import load, save
from spectrafuse_assets.store.snapshot import Snapshot, kept_rounds

_ROUNDS_KEPT = 3
_FINISHED_FILE = "finished.json"


class _Finished(Frozen):
    round: int
    datasets: list[str]


def mark_unfinished(batch: Batch) -> None:
    for folder in _folders(batch):
        remove(folder / _FINISHED_FILE)


def mark_finished(batch: Batch, round_number: int) -> None:
    for folder in _folders(batch):
        if folder.is_dir():
            save(folder / _FINISHED_FILE, _Finished(round=round_number, datasets=batch.names))


def remove_old_intermediates(head: Snapshot, locked: Collection[str] = ()) -> None:
    """Those of a run that has not finished stay, and so do those that another run is using."""
    home = head.home
    recent = head.manifest.lineage[-_ROUNDS_KEPT:]
    kept = [number for number in kept_rounds(home) if number in recent or number > head.number]
    markers = [
        *home.work.glob(f"datasets/*/*/{_FINISHED_FILE}"),
        *home.work.glob(f"rounds/*/{_FINISHED_FILE}"),
    ]
    for marker in markers:
        finished = load(marker, _Finished)
        if finished is None or finished.round in kept:
            continue
        with suppress(Timeout), ExitStack() as stack:
            for name in set(finished.datasets) - set(locked):
                stack.enter_context(dataset_lock(home, name).acquire(blocking=False))
            if load(marker, _Finished) == finished:
                remove(marker.parent)
    # Only this function, under the store's lock, leaves any here.
    remove_leftovers(home.work / "rounds")


def _folders(batch: Batch) -> list[Path]:
    return [batch.folder, *(staged_folder(batch, name) for name in batch.names)]
