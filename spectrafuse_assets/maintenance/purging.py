"""Deleting withdrawn datasets' spectra from the disk, with the rounds that cannot do without."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from spectrafuse_assets.formats.files import remove, remove_leftovers, size_of
from spectrafuse_assets.intake.paths import forget_download
from spectrafuse_assets.parallel import Runner
from spectrafuse_assets.steps.batch import Batch, dataset_folder
from spectrafuse_assets.store import manifests
from spectrafuse_assets.store.claims import every_claim, forget_claims, live_claims
from spectrafuse_assets.store.compaction import Merge, merge
from spectrafuse_assets.store.home import Home
from spectrafuse_assets.store.ledger import DatasetRecord
from spectrafuse_assets.store.segments import round_of
from spectrafuse_assets.store.shadow import remove_old_shadows
from spectrafuse_assets.store.snapshot import Snapshot, kept_rounds
from spectrafuse_assets.store.sweeping import sweep


class Plan(NamedTuple):
    sources: frozenset[str]  # by SHA-384: the datasets' files that no other dataset brought too
    rounds: tuple[int, ...]  # those that hold any of their spectra


def every_dataset(head: Snapshot) -> list[DatasetRecord]:
    """Of any round that there ever was, and those that made none."""
    home = head.home
    if head.format1:
        histories = (Snapshot.of_round(home, n).manifest.history for n in kept_rounds(home))
        records = [record for history in histories for record in history]
    else:
        records = [manifests.ledger_entry(home, n).record for n in manifests.recorded_rounds(home)]
    return [d for record in records for d in record.datasets] + [
        c.dataset for c in every_claim(home)
    ]


def plan(head: Snapshot, names: Sequence[str]) -> Plan:
    home = head.home
    staying = [*head.manifest.datasets, *(c.dataset for c in live_claims(home, head.manifest))]
    held = {s.sha384 for each in staying if each.name not in names for s in each.sources}
    sources = {s.sha384 for each in every_dataset(head) if each.name in names for s in each.sources}
    sources -= held
    broken = []
    for number in kept_rounds(home):
        manifest = Snapshot.of_round(home, number).manifest
        is_member = any(each.name in names for each in manifest.datasets)
        if is_member or any(each.source in sources for each in manifest.stored_spectra):
            broken.append(number)
    return Plan(frozenset(sources), tuple(broken))


def erase(home: Home, names: Sequence[str], rounds: Sequence[int], runner: Runner) -> int:
    """Returns the bytes freed. The caller holds the store's lock. It can be run again."""
    for number in rounds:
        remove(home.manifest(number))
    _drop_unseen_rows(home, runner)
    freed = 0
    # Every round's windows list the representatives that it met.
    paths = [*_finished_rounds(home), *(dataset_folder(home, name) for name in names)]
    paths += [Batch(home, [name]).folder for name in names]
    for path in [*paths, *map(home.rejects, names)]:
        freed += size_of(path) if path.exists() else 0
        remove(path)
    # What a killed purge or dry run left may hold the spectra too.
    remove_leftovers(home.work / "datasets")
    remove_old_shadows(home, at_once=True)
    for name in names:
        freed += forget_download(home, name)
        forget_claims(home, name)
    return freed + sweep(home, at_once=True).freed_bytes


def _finished_rounds(home: Home) -> list[Path]:
    return [marker.parent for marker in home.work.glob("rounds/*/finished.json")]


def _drop_unseen_rows(home: Home, runner: Runner) -> None:
    """Rewrites each segment that holds rows of a round that is gone."""
    kept = manifests.kept_rounds(home)
    merges = {
        segment.name: Merge(record.partition, [segment])
        for number in kept
        for record in manifests.stored_round(home, number).partitions
        for segment in record.segments
        if any(round_of(edit) not in kept for edit in segment.holds)
    }
    merge(home, list(merges.values()), runner)
