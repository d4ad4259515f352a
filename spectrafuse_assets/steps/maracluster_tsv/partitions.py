"""The third and fourth steps: cluster a batch's new spectra with the DB's representatives."""

from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
import polars as pl
import xxhash
from numpy.typing import NDArray

from spectrafuse_assets.formats.dat import (
    DatWriter,
    beside,
    dat_path,
    read_dat,
)
from spectrafuse_assets.formats.files import atomic_path, remove
from spectrafuse_assets.formats.identifiers import text_keys
from spectrafuse_assets.formats.tables import batches, read_column
from spectrafuse_assets.settings import DatabaseSettings, Frozen, Settings
from spectrafuse_assets.steps.batch import Batch
from spectrafuse_assets.steps.cleanup import mark_unfinished
from spectrafuse_assets.steps.dat_files.dataset import Staged, staged_as_planned, staged_folder
from spectrafuse_assets.steps.dat_files.parts import Part
from spectrafuse_assets.steps.dat_files.plan import plan_batch
from spectrafuse_assets.steps.dat_files.repeats import new_rows
from spectrafuse_assets.steps.maracluster_tsv.windows import cluster_in_windows
from spectrafuse_assets.steps.prior_cluster_db import prior as prior_db
from spectrafuse_assets.steps.stale import Stale, missing_input
from spectrafuse_assets.store.documents import load, save
from spectrafuse_assets.store.partition import Kind, Partition
from spectrafuse_assets.store.snapshot import Snapshot
from spectrafuse_assets.store.tables import PartitionFiles

OUTCOME_FILE = "outcome.json"  # of the commit, which a new clustering outdates
_CLUSTERED_FILE = "clustered.json"
_ROWS_PER_BATCH = 65_536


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
        shaping = {*DatabaseSettings.model_fields, "engine"}
        texts = [each.model_dump_json(include=shaping) for each in self.settings.values()]
        texts += [text for each in self.staged for text in each.content]
        return xxhash.xxh3_128_hexdigest("\n".join(texts).encode())


class ClusteredPartition(Frozen):
    partition: Partition  # as the DB spells it
    parts: list[int]  # positions in `Inputs.parts`
    representatives: int
    spectra: int
    windows: int

    def stem(self, batch: Batch) -> Path:
        partition = self.partition
        folder = batch.folder / "windows" / partition.kind.db_folder / partition.folder
        return folder / f"spectra_charge{partition.charge}"


class Clustered(Frozen):
    head: int
    version: str
    partitions: list[ClusteredPartition]  # those that get new members
    added: dict[str, int]  # by dataset


def cluster(batch: Batch) -> Clustered:
    head = prior_db(batch)
    inputs = Inputs(batch, head)
    mark_unfinished(batch)
    remove(batch.folder / OUTCOME_FILE)
    remove(batch.folder / _CLUSTERED_FILE)
    remove(batch.folder / "windows")
    is_new = _new_spectra(inputs)
    added = Counter(dict.fromkeys(batch.names, 0))
    by_key = defaultdict(list)
    for position, part in enumerate(inputs.parts):
        if is_new[position].any():
            added[part.dataset] += int(is_new[position].sum())
            by_key[part.partition.key].append(position)

    partitions = []
    for _, positions in sorted(by_key.items()):
        parts = [inputs.parts[position] for position in positions]
        prior = head.find(parts[0].partition)
        masks = [is_new[position] for position in positions]
        result = ClusteredPartition(
            partition=prior.partition if prior else _spelling(parts[0].partition, inputs),
            parts=positions,
            representatives=prior.figures.clusters if prior else 0,
            spectra=sum(int(mask.sum()) for mask in masks),
            windows=0,
        )
        stem = result.stem(batch)
        keys = _write_spectra(stem, head.files(prior.partition) if prior else None, parts, masks)
        save_array(beside(stem, ".keys.npy"), keys)
        save_array(beside(stem, ".new.npy"), np.concatenate(masks))
        settings = inputs.settings[result.partition.kind]
        windows = cluster_in_windows(stem, keys, result.representatives, settings, batch.runner())
        partitions.append(result.model_copy(update={"windows": len(windows)}))
    clustered = Clustered(
        head=head.number, version=inputs.version, partitions=partitions, added=dict(added)
    )
    save(batch.folder / _CLUSTERED_FILE, clustered)
    return clustered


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


def _new_spectra(inputs: Inputs) -> dict[int, NDArray[np.bool_]]:
    """A USI holds the charge but not the species, so one charge's partitions go together."""
    groups = defaultdict(list)
    for position, part in enumerate(inputs.parts):
        groups[part.partition.kind, part.partition.charge].append(position)
    is_new: dict[int, NDArray[np.bool_]] = {}
    for (kind, charge), positions in groups.items():
        parts = [inputs.parts[position] for position in positions]
        projects = {part.reading.project_accession for part in parts}
        stored = [
            inputs.head.files(record.partition)
            for record in inputs.head.partitions(kind)
            if record.partition.charge == charge and projects & set(record.figures.projects)
        ]
        masks = new_rows([(part.table, part.reading.source) for part in parts], stored, projects)
        is_new.update(zip(positions, masks, strict=True))
    return is_new


def _spelling(partition: Partition, inputs: Inputs) -> Partition:
    """A new partition takes the names that the DB already uses, else those that sort first."""
    candidates = [record.partition for record in inputs.head.partitions(partition.kind)]
    candidates += sorted({part.partition for part in inputs.parts}, key=lambda p: p.folder)
    return partition.spelled_like(candidates)


def _write_spectra(
    stem: Path, prior: PartitionFiles | None, parts: list[Part], masks: list[NDArray[np.bool_]]
) -> NDArray[np.uint64]:
    """The representatives, then the new spectra. Returns each one's key for breaking ties."""
    charge = parts[0].partition.charge
    keys = []
    with DatWriter(stem) as dat:
        if prior:
            for metadata, index in zip(
                batches(prior.metadata, _ROWS_PER_BATCH, ["cluster_id", "precursor_mz"]),
                batches(prior.cluster_index, _ROWS_PER_BATCH, ["bins"]),
                strict=True,
            ):
                titles = "rep:" + pl.Series(metadata["cluster_id"])
                precursor_mz = metadata["precursor_mz"].to_numpy().astype(np.float32)
                dat.append(charge, precursor_mz, pl.Series(index["bins"]).to_numpy(), titles)
                keys.append(text_keys(titles))
        for part, mask in zip(parts, masks, strict=True):
            keys.append(read_column(part.table, "key")[mask])
            for number, table in enumerate(batches(part.table, _ROWS_PER_BATCH, ["title"])):
                start = number * _ROWS_PER_BATCH
                chosen = mask[start : start + len(table)]
                start += part.first_scannr
                records = read_dat(dat_path(part.stem), start, start + len(table))[chosen]
                titles = pl.Series(table["title"]).filter(chosen)
                dat.append(charge, records["precursor_mz"], records["bins"], titles)
    return np.concatenate(keys)


def save_array(path: Path, array: NDArray) -> None:
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        np.save(file, array)
