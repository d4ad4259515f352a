"""Clusters a batch's new spectra with the DB's representatives."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import polars as pl
import xxhash
from numpy.typing import NDArray

from spectrafuse_assets.formats.files import remove, safe_name, temporary_beside
from spectrafuse_assets.formats.tables import save_array
from spectrafuse_assets.settings import DatabaseSettings, Frozen, Settings
from spectrafuse_assets.steps.batch import Batch
from spectrafuse_assets.steps.cleanup import mark_unfinished
from spectrafuse_assets.steps.dat_files.dataset import Staged, staged_as_planned, staged_folder
from spectrafuse_assets.steps.dat_files.parts import Part
from spectrafuse_assets.steps.dat_files.plan import plan_batch
from spectrafuse_assets.steps.maracluster_tsv.listing import Listing
from spectrafuse_assets.steps.maracluster_tsv.new_spectra import Novelty, find_new
from spectrafuse_assets.steps.maracluster_tsv.windows import Prior, cluster_in_windows
from spectrafuse_assets.steps.prior_cluster_db import prior as prior_db
from spectrafuse_assets.steps.stale import Stale, missing_input
from spectrafuse_assets.store.commit import Draft
from spectrafuse_assets.store.documents import load, save
from spectrafuse_assets.store.partition import Kind, Partition
from spectrafuse_assets.store.removal import dataset_names, remove_datasets
from spectrafuse_assets.store.representatives import Representatives
from spectrafuse_assets.store.snapshot import Snapshot

OUTCOME_FILE = "outcome.json"  # of the commit, which a new clustering outdates
_CLUSTERED_FILE = "clustered.json"


class Inputs:
    """What a batch is clustered from, against one round of the DB."""

    def __init__(self, batch: Batch, head: Snapshot) -> None:
        self.batch = batch
        self.head = head
        self.staged: list[Staged] = [
            staged_as_planned(batch, plan) for plan in plan_batch(batch, head).values()
        ]
        self.parts: list[Part] = [
            part for each in self.staged for part in each.parts(staged_folder(batch, each.name))
        ]
        self.settings: dict[Kind, Settings] = {
            each.plan.inspection.kind: batch.settings(each.plan.inspection.kind, head)
            for each in self.staged
        }

    @property
    def version(self) -> str:
        """Changes with the spectra and with the settings that shape the result."""
        shaping = {*DatabaseSettings.model_fields, "engine", "replace"}
        texts = [each.model_dump_json(include=shaping) for each in self.settings.values()]
        texts += [text for each in self.staged for text in each.content]
        return xxhash.xxh3_128_hexdigest("\n".join(texts).encode())


class ClusteredPartition(Frozen):
    partition: Partition  # as the DB spells it
    parts: list[int]  # positions in `Inputs.parts`
    representatives: int
    spectra: int
    windows: int
    fallbacks: int  # spectra that the high-res scorer left to the p-value

    def stem(self, batch: Batch) -> Path:
        partition = self.partition
        folder = batch.folder / "windows" / partition.kind.db_folder / partition.folder
        return folder / f"spectra_charge{partition.charge}"


class Clustered(Frozen):
    head: int
    version: str
    partitions: list[ClusteredPartition]  # those that get new members
    added: dict[str, int]  # by dataset, as are the last two
    replaced: list[str]  # datasets that the round withdraws first
    filed_elsewhere: dict[str, int]
    scans_again: dict[str, dict[str, int]]


def cluster(batch: Batch) -> Clustered:
    head = prior_db(batch)
    inputs = Inputs(batch, head)
    mark_unfinished(batch)
    for name in (OUTCOME_FILE, _CLUSTERED_FILE, "windows", "claims"):
        remove(batch.folder / name)
    replaced = (
        sorted(set(batch.replacing()) & set(dataset_names(head))) if batch.replacing() else []
    )
    with _without(replaced, head, batch) as prior:
        novelty = find_new(inputs.parts, prior)
        added = Counter(dict.fromkeys(batch.names, 0))
        by_identity = defaultdict(list)
        for position, part in enumerate(inputs.parts):
            if count := int(novelty.is_new[position].sum()):
                added[part.dataset] += count
                stored = prior.find(part.partition)
                by_identity[stored.partition.key if stored else part.partition.identity].append(
                    position
                )
        partitions = [
            _cluster_partition(inputs, prior, positions, novelty)
            for _, positions in sorted(by_identity.items())
        ]
    for name, keys in novelty.claims.items():
        save_array(_claims_path(batch, name), pl.concat(keys).unique().sort().to_numpy())
    clustered = Clustered(
        head=head.number,
        version=inputs.version,
        partitions=partitions,
        added=dict(added),
        replaced=replaced,
        filed_elsewhere=novelty.filed_elsewhere,
        scans_again=novelty.scans_again,  # type: ignore[arg-type]
    )
    save(batch.folder / _CLUSTERED_FILE, clustered)
    return clustered


def claimed_keys(batch: Batch, name: str) -> NDArray[np.uint64] | None:
    """Of the members that this dataset brings too, but that another one holds."""
    path = _claims_path(batch, name)
    return np.load(path) if path.exists() else None


def clustered_against(inputs: Inputs) -> Clustered:
    """This step's result, which is stale if the DB or the inputs have moved on since."""
    clustered = last_clustered(inputs.batch)
    if (clustered.head, clustered.version) != (inputs.head.number, inputs.version):
        raise Stale("maracluster_tsv", inputs.batch.names)
    return clustered


def last_clustered(batch: Batch) -> Clustered:
    clustered = load(batch.folder / _CLUSTERED_FILE, Clustered)
    if clustered is None:
        raise missing_input("maracluster_tsv", batch.names)
    return clustered


@contextmanager
def _without(names: list[str], head: Snapshot, batch: Batch) -> Iterator[Snapshot]:
    """The DB as the first half of a replacing round will leave it."""
    if not names:
        yield head
        return
    scratch = temporary_beside(batch.folder / "withdrawal")
    try:
        with Draft(head, scratch) as trial:
            remove_datasets(trial, names, batch.runner())
            yield trial.state
    finally:
        remove(scratch)


def _cluster_partition(
    inputs: Inputs, db: Snapshot, positions: list[int], novelty: Novelty
) -> ClusteredPartition:
    parts = [inputs.parts[position] for position in positions]
    masks = [novelty.is_new[position] for position in positions]
    record = db.find(parts[0].partition)
    result = ClusteredPartition(
        partition=record.partition if record else _spelling(parts[0].partition, inputs, db),
        parts=positions,
        representatives=record.figures.clusters if record else 0,
        spectra=sum(int(mask.sum()) for mask in masks),
        windows=0,
        fallbacks=0,
    )
    settings, view = (
        inputs.settings[result.partition.kind],
        db.log_view(record.partition) if record else None,
    )
    listing = Listing(result.stem(inputs.batch), view, parts, masks)
    listed, prior = np.empty(0, np.int32), None
    if view and settings.engine == "maracluster":
        listed = view.cluster_rows()
    elif view:
        prior = Prior(Representatives(view), listing.enlist)
    windows = cluster_in_windows(
        listing.stem,
        listing.write(listed),
        len(listed),
        settings,
        inputs.batch.runner(),
        instrument=result.partition.instrument,
        prior=prior,
        places=listing.places() if settings.scorer == "high-res" else None,
    )
    return result.model_copy(
        update={"windows": len(windows.tables), "fallbacks": windows.fallbacks}
    )


def _spelling(partition: Partition, inputs: Inputs, db: Snapshot) -> Partition:
    """A new partition takes the names that the DB already uses, else those that sort first."""
    candidates = [record.partition for record in db.partitions(partition.kind)]
    candidates += sorted({part.partition for part in inputs.parts}, key=lambda p: p.folder)
    return partition.spelled_like(candidates)


def _claims_path(batch: Batch, name: str) -> Path:
    return batch.folder / "claims" / f"{safe_name(name)}.npy"
