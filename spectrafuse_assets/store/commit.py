"""Making a round the current one, all or nothing. The caller holds `Home.writing`.

A round is built in a hidden folder beside the others, synced, renamed, and only then pointed to.
Whatever a killed writer leaves behind is unreferenced, and goes in the next clean-up.
"""

from collections.abc import Iterable
from datetime import UTC, datetime
from os.path import relpath
from pathlib import Path

from spectrafuse_assets.errors import StoreError
from spectrafuse_assets.formats.files import (
    atomic_path,
    link_or_copy,
    remove,
    remove_leftovers,
    sync,
    temporary_beside,
)
from spectrafuse_assets.settings import DatabaseSettings, Settings
from spectrafuse_assets.store.documents import save
from spectrafuse_assets.store.home import Home
from spectrafuse_assets.store.ledger import (
    DatasetRecord,
    Manifest,
    PartitionRecord,
    RoundRecord,
    Segment,
)
from spectrafuse_assets.store.partition import Kind
from spectrafuse_assets.store.snapshot import MANIFEST_FILE, Snapshot
from spectrafuse_assets.version import __version__


class Draft:
    """The next round, while it is being built. Use it in a `with` block."""

    def __init__(self, parent: Snapshot) -> None:
        self.parent = parent
        self.home = parent.home
        # Above rolled-back rounds too, so that a number never means two things.
        self.number = max([parent.number, *rounds_on_disk(self.home)]) + 1
        self.folder = temporary_beside(self.home.round_folder(self.number))
        self.segments = list(parent.manifest.segments)

    def __enter__(self) -> "Draft":
        _remove_unreferenced(self.home)
        self.folder.mkdir(parents=True)
        return self

    def __exit__(self, *error: object) -> None:
        _remove_unreferenced(self.home)

    @property
    def segment_folders(self) -> list[Path]:
        return [self.home.spectra / segment.name for segment in self.segments]

    def add_segment(self, segment: Segment, folder: Path) -> int:
        """Take the files in `folder` into the store, and return the segment's position."""
        if segment not in self.segments:
            with atomic_path(self.home.spectra / segment.name, durable=True) as temporary:
                for name in segment.checksums:
                    link_or_copy(folder / name, temporary / name)
            sync(self.home.spectra)
            self.segments.append(segment)
        return self.segments.index(segment)

    def commit(
        self,
        written: list[PartitionRecord],
        settings: dict[Kind, Settings],
        *,
        datasets: Iterable[DatasetRecord] = (),
        grown: int = 0,
        adopted_from: str | None = None,
    ) -> Snapshot:
        parent = self.parent.manifest
        replaced = {record.partition for record in written}
        unchanged = [record for record in parent.partitions if record.partition not in replaced]
        for record in unchanged:
            for name in record.checksums:
                link_or_copy(self.parent.folder / name, self.folder / name)
        # A partition keeps its place, since the first of two adopted spellings gets the new data.
        latest = {record.partition: record for record in [*parent.partitions, *written]}
        partitions = list(latest.values())
        before = sum(record.figures.clusters for record in parent.partitions)
        entry = RoundRecord(
            number=self.number,
            parent=parent.number or None,
            committed_at=datetime.now(UTC),
            version=__version__,
            datasets=list(datasets),
            adopted_from=adopted_from,
            settings=next(iter(settings.values())).model_dump(),
            clusters_kept=before - grown,
            clusters_grown=grown,
            clusters_new=sum(each.figures.clusters for each in partitions) - before,
            members=sum(each.figures.members for each in partitions),
        )
        shaping = set(DatabaseSettings.model_fields)
        manifest = Manifest(
            history=[*parent.history, entry],
            settings=parent.settings
            | {
                kind: DatabaseSettings(**each.model_dump(include=shaping))
                for kind, each in settings.items()
            },
            partitions=partitions,
            segments=self.segments,
        )
        with atomic_path(self.home.round_folder(self.number), durable=True) as whole:
            save(self.folder / MANIFEST_FILE, manifest)
            self.folder.rename(whole)
        snapshot = Snapshot(self.home, manifest)
        make_current(snapshot)
        return snapshot


def make_current(snapshot: Snapshot) -> None:
    publish(snapshot.home, snapshot.home.current, snapshot.folder, [k.db_folder for k in Kind])


def publish(home: Home, pointer: Path, folder: Path, names: list[str]) -> None:
    """Switch `pointer` to `folder`. The output folder's links to `names` go through it."""
    present = [name for name in names if (folder / name).is_dir()]
    for name in present:
        _link(home.root / name, pointer / name)
    _link(pointer, folder)
    for name in set(names) - set(present):
        (home.root / name).unlink(missing_ok=True)


def rounds_on_disk(home: Home) -> list[int]:
    return sorted(int(path.name) for path in home.rounds.glob("[0-9]*") if path.name.isdigit())


def kept_round(home: Home, number: int) -> Snapshot:
    if number not in (kept := rounds_on_disk(home)):
        raise StoreError(
            f"round {number} is not kept in {home.root}; "
            f"kept rounds: {', '.join(map(str, kept)) or 'none'}"
        )
    return Snapshot.of_round(home, number)


def remove_old_rounds(head: Snapshot, keep: int) -> None:
    """Keeps the head's last `keep` rounds, and rolled-back ones until a new round replaces them."""
    wanted = {record.number for record in head.manifest.history[-keep:]}
    for number in rounds_on_disk(head.home):
        if number < head.number and number not in wanted:
            remove(head.home.round_folder(number))
    _remove_unreferenced(head.home)


def _remove_unreferenced(home: Home) -> None:
    for folder in (home.store, home.rounds, home.libraries):
        remove_leftovers(folder)
    try:
        kept = [Snapshot.of_round(home, number) for number in rounds_on_disk(home)]
    except StoreError:
        return  # a damaged round cannot say which spectra it needs, so all stay
    wanted = {folder for snapshot in kept for folder in snapshot.segment_folders}
    for folder in set(home.spectra.glob("*/*")) - wanted:
        remove(folder)
    for folder in set(home.spectra.glob("*")) - {each.parent for each in wanted}:
        remove(folder)


def _link(path: Path, target: Path) -> None:
    # Relative, so that the output folder can be moved.
    text = relpath(target, path.parent)
    if not (path.is_symlink() and str(path.readlink()) == text):
        with atomic_path(path, durable=True) as temporary:
            temporary.symlink_to(text)
