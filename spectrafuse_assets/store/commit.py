"""Making a round the current one, all or nothing. The caller holds `Home.writing`.

Segments are written first, then the ledger entry and the manifest, and `HEAD` last. Whatever a
killed writer leaves is pointed to by nothing, and the next writer removes it.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import xxhash

from spectrafuse_assets.errors import StoreError
from spectrafuse_assets.formats.files import (
    atomic_path,
    checksum,
    link_or_copy,
    remove,
    remove_leftovers,
    sync,
    write_text,
)
from spectrafuse_assets.settings import DatabaseSettings, Settings
from spectrafuse_assets.store import manifests
from spectrafuse_assets.store.damage import restore_times
from spectrafuse_assets.store.documents import save
from spectrafuse_assets.store.figures import Tally, largest_of
from spectrafuse_assets.store.home import Home
from spectrafuse_assets.store.ledger import (
    Action,
    Manifest,
    PartitionRecord,
    RoundRecord,
    Segment,
    SegmentFile,
)
from spectrafuse_assets.store.log import Log
from spectrafuse_assets.store.manifests import LedgerEntry, StoredRound
from spectrafuse_assets.store.partition import Kind, Partition
from spectrafuse_assets.store.segments import SegmentWriter, table_segment
from spectrafuse_assets.store.snapshot import Snapshot
from spectrafuse_assets.store.stored_peaks import StoredPeaks
from spectrafuse_assets.store.sweeping import sweep
from spectrafuse_assets.version import __version__

# Holds the number of a round from its first file until `HEAD` names it.
_UNFINISHED_FILE = "unfinished"


class Slab(NamedTuple):
    """What one task wrote to a partition."""

    clusters: list[SegmentFile]
    members: list[SegmentFile]
    tally: Tally  # the clusters as they are now, less what they were


class Draft:
    """The next round, while it is being built. Use it in a `with` block.

    With `scratch`, its files go there, and it only shows what the DB would be.
    """

    def __init__(self, parent: Snapshot, scratch: Path | None = None) -> None:
        self.parent = parent
        self.home = home = parent.home
        self._is_trial = scratch is not None
        if not self._is_trial:
            recover(home)
        # Above rolled-back rounds too, so that a number never means two things.
        self.number = max([parent.number, *manifests.recorded_rounds(home)]) + 1
        self.writer = SegmentWriter(home.root, scratch or home.segments, self.number)
        self.scratch = (scratch or home.store) / ".tmp-draft"  # for what tasks are handed
        self.segments = list(parent.manifest.segments)
        self.released = set(parent.manifest.released)
        # A partition keeps its place, since the first of two adopted spellings gets the new data.
        self.partitions = {record.partition: record for record in parent.partitions()}

    def __enter__(self) -> "Draft":
        if not self._is_trial:
            if not self.parent.number:
                manifests.set_head(self.home, 0)
            write_text(self.home.store / _UNFINISHED_FILE, f"{self.number}\n")
            files = (file for record in self.partitions.values() for file in record.files)
            restore_times(self.home.root, files)
        self.writer.folder.mkdir(parents=True, exist_ok=True)
        self.scratch.mkdir(exist_ok=True)
        return self

    def __exit__(self, kind: type[BaseException] | None, *error: object) -> None:
        # On a full disk this can fail too, and must not hide the cause.
        with suppress(*([OSError] if kind else [])):
            remove(self.scratch)
            if not self._is_trial:
                recover(self.home)

    @property
    def state(self) -> Snapshot:
        """The DB with what has been written so far, under the parent's number."""
        return Snapshot(self.home, self._manifest(self.parent.manifest.history))

    @property
    def peaks(self) -> StoredPeaks:
        return StoredPeaks(self.home.root, tuple(segment.name for segment in self.segments))

    def add_segment(self, segment: Segment, folder: Path) -> int:
        """Take the stored spectra in `folder` into the store, and return their position."""
        for position, stored in enumerate(self.segments):
            if stored.name == segment.name and position not in self.released:
                return position
        target = self.home.spectra / segment.name
        # File by file, since an earlier round may be reading the same ones.
        for name in segment.checksums:
            with atomic_path(target / name, durable=True) as temporary:
                link_or_copy(folder / name, temporary)
        sync(target.parent)
        sync(self.home.spectra)
        self.segments.append(segment)
        return len(self.segments) - 1

    def add_peaks(self, label: str, folder: Path) -> int:
        """As `add_segment`, for a file of peaks that are of no source file."""
        checksums = {path.name: checksum(path) for path in folder.iterdir()}
        name = f"{label}/{xxhash.xxh64_hexdigest(''.join(checksums.values()).encode())}"
        return self.add_segment(Segment(name=name, checksums=checksums), folder)

    def extend(
        self,
        partition: Partition,
        slabs: Sequence[Slab],
        edit: int,
        *,
        project_accession: str | None = None,
        new_clusters: int = 0,
        new_members: int = 0,
        shrinks: bool = False,
    ) -> None:
        """Append a segment to a partition, which goes when its last cluster does."""
        prior = self.partitions.get(partition)
        before = []
        if prior:
            before = [Tally.recorded(prior.figures, self.state.view(partition).overlap())]
        tally = Tally.sum([*before, *(slab.tally for slab in slabs)])
        if not +tally.sizes:
            del self.partitions[partition]
            return
        clusters = [file for slab in slabs for file in slab.clusters]
        members = [file for slab in slabs for file in slab.members]
        segments = [*(prior.segments if prior else []), table_segment(clusters, members, [edit])]
        if shrinks:
            log = Log.of(self.home.root, partition.kind, "clusters", segments)
            tally.largest = largest_of(log.rows())
        self.partitions[partition] = PartitionRecord(
            partition=partition,
            round=self.number,
            project_accession=project_accession or _still_there(prior, tally),
            figures=tally.figures(),
            cluster_slots=(prior.cluster_slots if prior else 0) + new_clusters,
            member_slots=(prior.member_slots if prior else 0) + new_members,
            segments=segments,
            overlap=self.writer.write_table("overlap", tally.overlap),
        )

    def record(self, action: Action, settings: Settings, **fields: Any) -> RoundRecord:
        """`fields` are the record's own; the counts that they leave out are worked out."""
        before, after = _clusters(self.parent.partitions()), _clusters(self.partitions.values())
        grown, changed, retired = (
            fields.get(f"clusters_{what}", 0) for what in ("grown", "changed", "retired")
        )
        fields = {"datasets": [], "clusters_grown": 0, **fields}
        return RoundRecord(
            **fields,
            number=self.number,
            parent=self.parent.number or None,
            committed_at=datetime.now(UTC),
            version=__version__,
            action=action,
            settings=settings.model_dump(),
            clusters_kept=before - grown - changed - retired,
            clusters_new=after - before + retired,
            members=sum(each.figures.members for each in self.partitions.values()),
        )

    def commit(self, record: RoundRecord, settings: dict[Kind, Settings]) -> Snapshot:
        assert not self._is_trial
        home, parent = self.home, self.parent.manifest
        shaping = set(DatabaseSettings.model_fields)
        chosen = parent.settings | {
            kind: DatabaseSettings(**each.model_dump(include=shaping))
            for kind, each in settings.items()
        }
        kinds = {partition.kind for partition in self.partitions}
        manifest = self._manifest([*parent.history, record]).model_copy(
            update={"settings": {kind: each for kind, each in chosen.items() if kind in kinds}}
        )
        entry = LedgerEntry(
            record=record,
            spectra=self.segments[len(parent.segments) :],
            released=sorted(self.released - parent.released),
        )
        sync(home.segments)
        save(home.ledger_entry(self.number), entry)
        stored = StoredRound(
            lineage=manifest.lineage, settings=manifest.settings, partitions=manifest.partitions
        )
        manifests.save_round(home, stored)
        sync(home.store)
        manifests.set_head(home, self.number)
        return Snapshot(home, manifest)

    def _manifest(self, history: list[RoundRecord]) -> Manifest:
        return Manifest(
            history=history,
            settings=self.parent.manifest.settings,
            partitions=list(self.partitions.values()),
            segments=self.segments,
            released=frozenset(self.released),
        )


def recover(home: Home) -> None:
    """Remove what a writer that did not finish has left."""
    for folder in (home.store, home.rounds, home.ledger):
        remove_leftovers(folder)
    marker = home.store / _UNFINISHED_FILE
    if not marker.exists():
        return
    number = int(marker.read_bytes())
    # Without `HEAD` there is no telling whether the round was finished, so it stays.
    with suppress(StoreError):
        if manifests.head_number(home) != number:
            for path in (home.manifest(number), home.ledger_entry(number), home.retired(number)):
                remove(path)
            remove(home.claims / f"{number:06d}")
            sweep(home, never_committed=number)
    marker.unlink()


def _clusters(records: Iterable[PartitionRecord]) -> int:
    return sum(record.figures.clusters for record in records)


def _still_there(prior: PartitionRecord | None, tally: Tally) -> str:
    """The MSP file must not be named after a project that has left."""
    projects = tally.figures().projects
    if prior and (prior.project_accession in projects or not projects):
        return prior.project_accession
    return max(projects, default="adopted")
