"""One round's tables, or its library, as a folder under `published/` that links point into.

A publication can always be made again from the store, so nothing that happens to it loses data.
Whoever makes one holds the store's lock.
"""

import logging
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Literal

from spectrafuse_assets.errors import StoreError
from spectrafuse_assets.formats.files import (
    atomic_path,
    checksum,
    link_or_copy,
    remove,
    remove_leftovers,
    symlink,
)
from spectrafuse_assets.settings import Frozen
from spectrafuse_assets.store.documents import load, save
from spectrafuse_assets.store.format1 import rounds as format1
from spectrafuse_assets.store.home import Home
from spectrafuse_assets.store.partition import Kind, Partition
from spectrafuse_assets.store.snapshot import Snapshot

Product = Literal["tables", "library"]

FOLDERS: dict[Product, list[str]] = {
    "tables": [kind.db_folder for kind in Kind],
    "library": [kind.msp_folder for kind in Kind],
}
RECORD_FILE = "publication.json"

_log = logging.getLogger(__name__)


class Published(Frozen):
    """The files of one partition."""

    partition: Partition
    round: int  # the one that last changed the partition
    checksums: dict[str, str]  # by path inside the publication
    entries: int
    # Of the library alone.
    min_quality_ratio: float | None = None
    msp: str = ""
    index: str = ""

    def is_there(self, folder: Path) -> bool:
        return all((folder / name).is_file() for name in self.checksums)

    def is_intact(self, folder: Path) -> bool:
        files = self.checksums.items()
        return self.is_there(folder) and all(checksum(folder / n) == value for n, value in files)


class Publication(Frozen):
    name: str  # its folder, from the output folder
    round: int
    min_quality_ratio: float | None = None
    files: list[Published]

    def folder(self, home: Home) -> Path:
        return home.root / self.name

    def tops(self) -> set[str]:
        """Those of the output folder's links that lead into it."""
        known = {top for folders in FOLDERS.values() for top in folders}
        return known & {name.partition("/")[0] for each in self.files for name in each.checksums}

    def is_linked(self, home: Home) -> bool:
        folder = self.folder(home)
        return all((home.root / top).resolve() == (folder / top).resolve() for top in self.tops())


Library = Publication


def published_tables(home: Home) -> Publication | None:
    return latest(home, "tables")


def published_library(home: Home) -> Publication | None:
    return latest(home, "library")


def rounds_behind(head: Snapshot) -> list[str]:
    """A sentence for the tables, and one for the library, unless they are those of the head."""
    notes = []
    subjects: dict[Product, str] = {"tables": "The tables are", "library": "The library is"}
    for product, subject in subjects.items():
        found = latest(head.home, product)
        if found is None:
            state = "not published yet"
        elif found.round != head.number:
            state = f"of round {found.round}"
        elif not found.is_linked(head.home):
            state = "no longer linked to the store, as after a copy"
        else:
            continue
        notes.append(f"{subject} {state}: `spectrafuse publish` writes round {head.number}.")
    return notes if head.number else []


def latest(home: Home, product: Product) -> Publication | None:
    """The one that the links lead into. Where a copy has lost them, the last one made."""
    if home.format_version() == 1:
        return _of_format1(home, product)
    found = _all(home, product)
    linked = (each for each in found if each.tops() and each.is_linked(home))
    return next(linked, found[0] if found else None)


def publish(
    home: Home,
    product: Product,
    number: int,
    write: Callable[[Path], list[Published]],
    min_quality_ratio: float | None = None,
    previous: Publication | None = None,
) -> Publication:
    """`write` fills the folder. The links are switched once it is whole, and the old one goes."""
    remove_leftovers(home.published)
    ours = {top for each in (previous, *_all(home, product)) if each for top in each.tops()}
    others = sorted(home.published.glob(f"{product}-*"))
    sequence = int(others[-1].name.split("-")[1]) + 1 if others else 1
    # The tag keeps the names in two copies of a folder apart.
    target = home.published / f"{product}-{sequence:06d}-{uuid.uuid4().hex[:8]}"
    with atomic_path(target, durable=True) as folder:
        folder.mkdir()
        publication = Publication(
            name=target.relative_to(home.root).as_posix(),
            round=number,
            min_quality_ratio=min_quality_ratio,
            files=write(folder),
        )
        save(folder / RECORD_FILE, publication)
    for top in FOLDERS[product]:
        path, is_wanted = home.root / top, top in publication.tops()
        # A plain folder that no publication accounts for may be somebody's own.
        if path.exists() and not path.is_symlink() and top not in ours:
            if not is_wanted:
                continue
            aside = path.rename(f"{path}.before-{target.name}")
            _log.warning("%s was not published from this store, and is now %s", path, aside)
        if is_wanted:
            symlink(path, target / top)
        else:
            remove(path)
    for other in others:
        remove(other)

    return publication


def carried_over(previous: Published, source: Path, target: Path, *, repair: bool) -> bool:
    """Hashed only where the same round is asked for again, or each round would read all files."""
    if not (previous.is_intact(source) if repair else previous.is_there(source)):
        return False
    for name in previous.checksums:
        remove(target / name)  # of a worker that died on the same task
        link_or_copy(source / name, target / name)
    return True


def _all(home: Home, product: Product) -> list[Publication]:
    """Newest first."""
    found: list[Publication] = []
    for path in sorted(home.published.glob(f"{product}-*/{RECORD_FILE}"), reverse=True):
        with suppress(StoreError):
            found += filter(None, [load(path, Publication)])
    return found


def _of_format1(home: Home, product: Product) -> Publication | None:
    if product == "library":
        pointer = home.store / "library"
        name = format1.link_target(pointer)
        # A copy of the folder that the link led to names that folder too.
        path = home.store / "libraries" / name if name else pointer
        if not path.is_dir():
            own = home.store.glob(f"libraries/{format1.head_number(home):06d}-*")
            path = max(own, key=lambda each: each.stat().st_mtime, default=path)
        library = load(path / "library.json", Publication)
        return library and library.model_copy(update={"name": f"store/libraries/{library.name}"})
    if not (head := Snapshot.head(home)).format1:
        return None
    files = [
        Published(
            partition=each.partition,
            round=each.round,
            checksums={n: v for n, v in each.checksums.items() if not n.startswith("index/")},
            entries=each.figures["clusters"],
        )
        for each in head.format1.partitions.values()
    ]
    name = head.format1.folder.relative_to(home.root).as_posix()
    return Publication(name=name, round=head.number, files=files)
