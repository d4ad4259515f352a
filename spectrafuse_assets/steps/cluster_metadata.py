"""The fifth step: merge a batch into the DB, and commit it as one round."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from spectrafuse_assets.formats.tables import read_column
from spectrafuse_assets.settings import Frozen
from spectrafuse_assets.steps.batch import Batch
from spectrafuse_assets.steps.dat_files.dataset import Staged
from spectrafuse_assets.steps.dat_files.parts import Part
from spectrafuse_assets.steps.maracluster_tsv.partitions import (
    OUTCOME_FILE,
    Clustered,
    Inputs,
    clustered_against,
    last_clustered,
)
from spectrafuse_assets.steps.merged_windows import cluster_rows, labels_path
from spectrafuse_assets.steps.prior_cluster_db import prior
from spectrafuse_assets.steps.stale import Stale
from spectrafuse_assets.store.clusters import ClusterMaker
from spectrafuse_assets.store.commit import Draft
from spectrafuse_assets.store.documents import load, save
from spectrafuse_assets.store.figures import seal
from spectrafuse_assets.store.growth import Arrivals, Growth
from spectrafuse_assets.store.ledger import DatasetRecord, PartitionRecord
from spectrafuse_assets.store.snapshot import Snapshot
from spectrafuse_assets.store.tables import PartitionFiles


class Outcome(Frozen):
    round: int  # the one that holds the batch's spectra
    committed: bool  # false where all were members already, so that no round was made
    version: str
    datasets: list[DatasetRecord]


class _Task(NamedTuple):
    stem: Path
    prior: PartitionFiles | None
    target: PartitionFiles
    parts: list[tuple[Part, int]]  # each with its segment's position
    maker: ClusterMaker
    round: int


def commit(batch: Batch) -> tuple[Outcome, Snapshot]:
    last_clustered(batch)
    prior(batch)
    with batch.home.writing():
        return _commit(batch), Snapshot.head(batch.home)


def _commit(batch: Batch) -> Outcome:
    """The caller holds the store's lock, so the head stays as it is found here."""
    head = Snapshot.head(batch.home)
    inputs = Inputs(batch, head)
    # The two DB assets share this step, and may be materialized one after the other.
    done = last_outcome(batch)
    lineage = [record.number for record in head.manifest.history]
    if done and done.version == inputs.version and done.round in lineage:
        return done

    clustered = clustered_against(inputs)
    if not all(labels_path(each.stem(batch)).exists() for each in clustered.partitions):
        raise Stale("merged_windows", batch.names)
    datasets = [_account(staged, clustered, head) for staged in inputs.staged]
    if clustered.partitions:
        head = _commit_round(inputs, clustered, datasets)
    outcome = Outcome(
        round=head.number,
        committed=bool(clustered.partitions),
        version=inputs.version,
        datasets=datasets,
    )
    save(batch.folder / OUTCOME_FILE, outcome)
    return outcome


def last_outcome(batch: Batch) -> Outcome | None:
    return load(batch.folder / OUTCOME_FILE, Outcome)


def _commit_round(inputs: Inputs, clustered: Clustered, datasets: list[DatasetRecord]) -> Snapshot:
    head = inputs.head
    with Draft(head) as draft:
        used = sorted(position for each in clustered.partitions for position in each.parts)
        segment_of = {}
        for position in used:
            part = inputs.parts[position]
            segment_of[position] = draft.add_segment(part.segment, part.table.parent)
        # The largest first, so that it does not end up running alone.
        largest_first = sorted(clustered.partitions, key=lambda p: -p.representatives - p.spectra)
        tasks = [
            _Task(
                each.stem(inputs.batch),
                head.files(each.partition) if head.find(each.partition) else None,
                PartitionFiles(draft.folder, each.partition),
                [(inputs.parts[position], segment_of[position]) for position in each.parts],
                ClusterMaker(
                    each.partition, inputs.settings[each.partition.kind], draft.segment_folders
                ),
                draft.number,
            )
            for each in largest_first
        ]
        results = list(inputs.batch.runner().map(_grow, tasks))
        return draft.commit(
            sorted((record for record, _ in results), key=lambda record: record.partition.key),
            inputs.settings,
            datasets=datasets,
            grown=sum(grown for _, grown in results),
        )


def _grow(task: _Task) -> tuple[PartitionRecord, int]:
    sizes = read_column(task.prior.metadata, "member_count") if task.prior else np.empty(0, int)
    ends = np.cumsum([part.rows for part, _ in task.parts])
    rows_of_parts = np.split(cluster_rows(task.stem, sizes), ends[:-1])
    arrivals = [
        Arrivals(part.table, rows, part.dataset, part.reading.project_accession, segment)
        for (part, segment), rows in zip(task.parts, rows_of_parts, strict=True)
    ]
    grown = Growth(task.prior, task.target, arrivals, task.maker, task.round).write()
    return seal(task.target, task.round, arrivals[-1].project_accession), grown


def _account(staged: Staged, clustered: Clustered, head: Snapshot) -> DatasetRecord:
    inspection = staged.plan.inspection
    written = {each.partition.key for each in clustered.partitions}
    named = {table.partition for source in staged.sources for table in source.tables}
    warnings = staged.warnings
    if any(each.key not in written and not head.find(each) for each in named):
        warnings.append(
            f"{staged.name}: spectra that are members already stay under their first species and "
            "instrument. To move them, roll back to before their round, or use a new --outdir."
        )
    return DatasetRecord(
        name=staged.name,
        project_accession=inspection.dataset.project_accession,
        kind=inspection.kind,
        sources=staged.plan.sources,
        read=staged.read,
        added=clustered.added[staged.name],
        already_present=staged.kept - clustered.added[staged.name],
        rejected=staged.rejected,
        warnings=warnings,
        **staged.counts,
    )
