"""The asset `cluster_metadata`: merge a batch into the DB, and commit it as one round."""

import numpy as np
import polars as pl

from spectrafuse_assets.library.publishing import publish_tables, writing
from spectrafuse_assets.settings import Frozen
from spectrafuse_assets.steps.batch import Batch
from spectrafuse_assets.steps.maracluster_tsv.listing import listed_clusters
from spectrafuse_assets.steps.maracluster_tsv.partitions import (
    OUTCOME_FILE,
    Clustered,
    ClusteredPartition,
    Inputs,
    claimed_keys,
    clustered_against,
    last_clustered,
)
from spectrafuse_assets.steps.merged_windows import cluster_rows, labels_path
from spectrafuse_assets.steps.prior_cluster_db import prior
from spectrafuse_assets.steps.psm_membership import accounts
from spectrafuse_assets.steps.stale import Stale
from spectrafuse_assets.store.claims import file_claim
from spectrafuse_assets.store.commit import Draft
from spectrafuse_assets.store.documents import load, save
from spectrafuse_assets.store.growth import Arrivals, Growth, grow
from spectrafuse_assets.store.ledger import DatasetRecord
from spectrafuse_assets.store.removal import Removal, remove_datasets
from spectrafuse_assets.store.retired import save_retired, with_successors
from spectrafuse_assets.store.snapshot import Snapshot


class Outcome(Frozen):
    round: int  # the one that holds the batch's spectra
    committed: bool  # false where all were members already, so that no round was made
    version: str
    datasets: list[DatasetRecord]


def commit(batch: Batch) -> tuple[Outcome, Snapshot]:
    last_clustered(batch)
    prior(batch)
    with writing(batch.home):
        outcome, head = _commit(batch), Snapshot.head(batch.home)
        if batch.run_settings().publish:
            publish_tables(head, batch.runner())
        return outcome, head


def last_outcome(batch: Batch) -> Outcome | None:
    return load(batch.folder / OUTCOME_FILE, Outcome)


def _commit(batch: Batch) -> Outcome:
    head = Snapshot.head(batch.home)
    inputs = Inputs(batch, head)
    # The two DB assets share this step, and may be materialized one after the other.
    done = last_outcome(batch)
    if done and done.version == inputs.version and _still_holds(done, head):
        return done

    clustered = clustered_against(inputs)
    if not all(labels_path(each.stem(batch)).exists() for each in clustered.partitions):
        raise Stale("merged_windows", batch.names)
    datasets = accounts(inputs.staged, clustered, head)
    committed = bool(clustered.partitions or clustered.replaced)
    if committed:
        head = _commit_round(inputs, clustered, datasets)
    else:
        _file_claims(batch, head.number, datasets)
    outcome = Outcome(
        round=head.number, committed=committed, version=inputs.version, datasets=datasets
    )
    save(batch.folder / OUTCOME_FILE, outcome)
    return outcome


def _still_holds(done: Outcome, head: Snapshot) -> bool:
    names = {each.name for each in done.datasets}
    later = (record for record in head.manifest.history if record.number > done.round)
    is_withdrawn = any(names & set(record.withdrawn) for record in later)
    return done.round in head.manifest.lineage and not is_withdrawn


def _commit_round(inputs: Inputs, clustered: Clustered, datasets: list[DatasetRecord]) -> Snapshot:
    batch, runner = inputs.batch, inputs.batch.runner()
    with Draft(inputs.head) as draft:
        removal = Removal()
        if clustered.replaced:
            removal = remove_datasets(draft, clustered.replaced, runner)
        used = sorted(position for each in clustered.partitions for position in each.parts)
        parts = {position: inputs.parts[position] for position in used}
        segments = {at: draft.add_segment(p.segment, p.table.parent) for at, p in parts.items()}
        growths = [_growth(inputs, each, draft, segments) for each in clustered.partitions]
        grown = grow(draft, growths, runner)
        counts = _after_replacing(draft, removal, grown) if clustered.replaced else {}
        record = draft.record(
            "replace" if clustered.replaced else "add",
            next(iter(inputs.settings.values())),
            datasets=[*removal.heirs, *datasets],
            withdrawn=clustered.replaced,
            clusters_grown=grown,
            **counts,
        )
        _file_claims(batch, draft.number, datasets)
        return draft.commit(record, inputs.settings)


def _growth(
    inputs: Inputs, clustered: ClusteredPartition, draft: Draft, segments: dict[int, int]
) -> Growth:
    partition, parts = clustered.partition, [inputs.parts[at] for at in clustered.parts]
    slots = draft.partitions[partition].cluster_slots if partition in draft.partitions else 0
    ends = np.cumsum([part.rows for part in parts])
    rows_of_parts = np.split(cluster_rows(clustered.stem(inputs.batch), slots), ends[:-1])
    arrivals = [
        Arrivals(
            part.table,
            rows,
            {
                "round": draft.number,
                "dataset": part.dataset,
                "project_accession": part.reading.project_accession,
                "segment": segments[position],
            },
        )
        for position, part, rows in zip(clustered.parts, parts, rows_of_parts, strict=True)
    ]
    accession = parts[-1].reading.project_accession
    listed = listed_clusters(clustered.stem(inputs.batch))
    return Growth(partition, inputs.settings[partition.kind], arrivals, accession, listed)


def _after_replacing(draft: Draft, removal: Removal, grown: int) -> dict[str, int]:
    state, number = draft.state, draft.number
    written = [state.view(r.partition) for r in state.partitions() if r.round == number]
    is_old = (pl.col("round_changed") == number) & (pl.col("round_created") < number)
    touched = sum(
        view.clusters().filter(is_old).select(pl.len()).collect().item() for view in written
    )
    save_retired(
        draft.home, number, with_successors(removal.retired, draft.parent, written, number)
    )
    return {
        "clusters_changed": touched - grown,
        "clusters_retired": removal.clusters_retired,
        "members_removed": removal.members,
    }


def _file_claims(batch: Batch, number: int, datasets: list[DatasetRecord]) -> None:
    for dataset in datasets:
        if (keys := claimed_keys(batch, dataset.name)) is not None:
            file_claim(batch.home, number, dataset, keys)
