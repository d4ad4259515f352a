"""The steps in their order, and the one loop that makes stale ones again.

Every step can run alone, in any process, once its inputs exist. None calls an earlier one.
"""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Any, TypeVar

from spectrafuse_assets.errors import StoreError
from spectrafuse_assets.library.publishing import Library
from spectrafuse_assets.memory import release_memory
from spectrafuse_assets.steps import cluster_metadata, merged_windows, msp_library
from spectrafuse_assets.steps.batch import Batch
from spectrafuse_assets.steps.cluster_metadata import Outcome
from spectrafuse_assets.steps.dat_files.dataset import Staged, stage
from spectrafuse_assets.steps.dat_files.plan import plan_batch
from spectrafuse_assets.steps.maracluster_tsv import partitions
from spectrafuse_assets.steps.maracluster_tsv.partitions import Clustered
from spectrafuse_assets.steps.qpx_metadata import Inspection, inspect
from spectrafuse_assets.steps.stale import Stale
from spectrafuse_assets.store.snapshot import Snapshot

R = TypeVar("R")
Step = Callable[[Batch, Sequence[str]], R]

# A writer that others have overtaken this often keeps them out until it is through.
_TURNS_WITHOUT_LOCK = 2
_MOST_REDONE = 50


def describe_inputs(batch: Batch) -> list[Inspection]:
    return _materialize(batch, _inspect, first=True)


def write_dat_files(batch: Batch) -> list[Staged]:
    return _materialize(batch, _stage)


def cluster_windows(batch: Batch) -> Clustered:
    return _materialize(batch, _cluster)


def merge_windows(batch: Batch) -> tuple[Clustered, int]:
    """Also returns the number of clusters, those of representatives included."""
    return _materialize(batch, _merge)


def commit_round(batch: Batch) -> tuple[Outcome, Snapshot]:
    """Also returns the DB as this step left it."""
    return _materialize(batch, lambda batch, _: cluster_metadata.commit(batch))


def write_library(batch: Batch) -> tuple[Library | None, Snapshot]:
    """The library is that of the head, which other runs may have moved on since the commit.

    With publishing off it is the one that was published last, if any.
    """
    return _materialize(batch, lambda batch, _: msp_library.finish(batch))


def run_round(batch: Batch) -> Outcome:
    """All steps in turn, without Dagster."""
    for step in (describe_inputs, write_dat_files, cluster_windows, merge_windows):
        step(batch)
    outcome, _ = commit_round(batch)
    write_library(batch)
    return outcome


def _materialize(batch: Batch, step: Step[R], *, first: bool = False) -> R:
    """Runs `step`, after whichever earlier ones it finds stale."""
    with batch.step(first=first), ExitStack() as lock:
        waiting: list[tuple[Step[Any], Sequence[str]]] = [(step, batch.names)]
        overtaken = 0
        for _ in range(_MOST_REDONE + 4 * len(batch.names)):
            current, names = waiting[-1]
            try:
                result = current(batch, names)
            except Stale as stale:
                waiting.append((_STEPS[stale.asset], stale.names))
                overtaken += stale.asset == "maracluster_tsv"
                if overtaken > _TURNS_WITHOUT_LOCK:
                    lock.enter_context(batch.home.writing())
            else:
                release_memory()
                waiting.pop()
                if not waiting:
                    return result
        raise StoreError(f"the inputs of {', '.join(batch.names)} keep changing: run it again")


def _inspect(batch: Batch, names: Sequence[str]) -> list[Inspection]:
    head = Snapshot.head(batch.home)
    return [inspect(batch, name, head) for name in names]


def _stage(batch: Batch, names: Sequence[str]) -> list[Staged]:
    plans = plan_batch(batch, Snapshot.head(batch.home))
    return [stage(batch, plans[name]) for name in names]


def _cluster(batch: Batch, names: Sequence[str]) -> Clustered:
    return partitions.cluster(batch)


def _merge(batch: Batch, names: Sequence[str]) -> tuple[Clustered, int]:
    return merged_windows.merge_all(batch)


_STEPS: dict[str, Step[Any]] = {
    "qpx_metadata": _inspect,
    "dat_files": _stage,
    "maracluster_tsv": _cluster,
    "merged_windows": _merge,
}
