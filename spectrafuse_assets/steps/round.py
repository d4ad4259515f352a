"""What each asset does. Every step can run alone, in any process, once its inputs exist."""

from spectrafuse_assets.formats.files import remove
from spectrafuse_assets.library.publishing import Library, publish_library, remove_other_libraries
from spectrafuse_assets.steps import cluster_metadata as merging
from spectrafuse_assets.steps.batch import Batch, missing_input
from spectrafuse_assets.steps.cleanup import (
    mark_finished,
    mark_unfinished,
    remove_old_intermediates,
)
from spectrafuse_assets.steps.cluster_metadata import Outcome
from spectrafuse_assets.steps.dat_files.dataset import Staged, stage
from spectrafuse_assets.steps.dat_files.plan import plan_batch
from spectrafuse_assets.steps.maracluster_tsv import partitions as assignment
from spectrafuse_assets.steps.maracluster_tsv.partitions import Clustered, Inputs
from spectrafuse_assets.steps.qpx_metadata import Inspection, inspect, inspected
from spectrafuse_assets.store.adoption import adopt
from spectrafuse_assets.store.commit import remove_old_rounds
from spectrafuse_assets.store.existing import still_to_adopt
from spectrafuse_assets.store.snapshot import Snapshot
from spectrafuse_assets.web.report import write_report


def describe_inputs(batch: Batch) -> list[Inspection]:
    with batch.step(first=True):
        head = Snapshot.head(batch.home)
        return [inspect(batch, name, head) for name in batch.names]


def write_dat_files(batch: Batch) -> list[Staged]:
    with batch.step():
        plans = plan_batch(batch, Snapshot.head(batch.home))
        return [stage(batch, plan) for plan in plans.values()]


def cluster_windows(batch: Batch) -> Clustered:
    with batch.step():
        _adopt_existing(batch)
        mark_unfinished(batch)
        remove(batch.folder / merging.OUTCOME_FILE)
        return assignment.cluster(Inputs(batch, Snapshot.head(batch.home)))


def merge_windows(batch: Batch) -> tuple[Clustered, int]:
    """Also returns the number of clusters, those of representatives included."""
    with batch.step():
        clustered = assignment.last_clustered(batch)
        stems = [each.stem(batch) for each in clustered.partitions]
        return clustered, sum(batch.runner().map(assignment.merge, stems))


def commit_round(batch: Batch) -> tuple[Outcome, Snapshot]:
    """Also returns the DB as this step left it."""
    with batch.step():
        assignment.last_clustered(batch)
        _adopt_existing(batch)
        with batch.home.writing():
            return merging.commit(batch), Snapshot.head(batch.home)


def write_library(batch: Batch) -> tuple[Library, Snapshot]:
    """The library is that of the head, which other runs may have moved on since the commit."""
    with batch.step(), batch.home.writing():
        outcome = merging.last_outcome(batch)
        if outcome is None:
            raise missing_input("cluster_metadata", batch.names)
        settings, head = batch.run_settings(), Snapshot.head(batch.home)
        library = publish_library(head, settings.min_quality_ratio, batch.runner())
        remove_old_rounds(head, settings.keep_rounds or 3)
        remove_other_libraries(batch.home, library)
        write_report(head)
        mark_finished(batch, outcome.round)
        remove_old_intermediates(batch)
        return library, head


def run_round(batch: Batch) -> Outcome:
    """All steps in turn, without Dagster."""
    for step in (describe_inputs, write_dat_files, cluster_windows, merge_windows):
        step(batch)
    outcome, _ = commit_round(batch)
    write_library(batch)
    return outcome


def _adopt_existing(batch: Batch) -> None:
    """Comes after `dat_files`, so that a dataset that cannot be read commits nothing."""
    path = batch.run_settings().existing_cluster_db
    if not path:
        return
    with batch.home.writing():
        head = Snapshot.head(batch.home)
        kind = inspected(batch, batch.names[0], head).kind
        if existing := still_to_adopt(path, kind, head):
            adopt(existing, head, batch.settings(kind, head))
