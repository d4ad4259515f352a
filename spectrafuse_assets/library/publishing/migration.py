"""The writer's lock, with a folder of format 1 migrated under it.

The logs are written beside the old rounds, and the marker is replaced: that is the one moment at
which the folder changes format. What follows only tidies up, and is done again if it is cut short.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from spectrafuse_assets.errors import StoreError
from spectrafuse_assets.formats.files import remove, write_text
from spectrafuse_assets.library.publishing.library import quality_filter, set_quality_filter
from spectrafuse_assets.library.publishing.publication import (
    FOLDERS,
    Product,
    Publication,
    Published,
    carried_over,
    latest,
    publish,
)
from spectrafuse_assets.settings import Frozen
from spectrafuse_assets.store.commit import recover
from spectrafuse_assets.store.documents import load
from spectrafuse_assets.store.format1 import rounds as format1
from spectrafuse_assets.store.format1.migration import write_logs
from spectrafuse_assets.store.home import Home
from spectrafuse_assets.store.sweeping import sweep


class _Handover(Frozen):
    """The publications of format 1, until they have been linked into `published/`."""

    publications: dict[Product, Publication]


@contextmanager
def writing(home: Home, *, head: int | None = None) -> Iterator[None]:
    """Held by whoever changes the store. `head` is the round to migrate as the current one."""
    with home.writing():
        if home.format_version() == 1:
            _migrate(home, format1.head_number(home) if head is None else head)
        if handover := load(_handover_path(home), _Handover):
            _tidy_up(home, handover)
        recover(home)
        yield


def upgrade(home: Home) -> None:
    """Takes the lock only where there is something to do."""
    if home.format_version() == 1 or _handover_path(home).exists():
        with writing(home):
            pass


def _migrate(home: Home, head: int) -> None:
    write_logs(home, head)
    publications = {}
    for product in FOLDERS:
        try:
            if found := latest(home, product):
                publications[product] = found
        except StoreError:
            continue  # it can be made again from the store
    if "library" in publications and (ratio := quality_filter(home)) is not None:
        set_quality_filter(home, ratio)
    write_text(_handover_path(home), _Handover(publications=publications).model_dump_json())
    home.write_marker()


def _tidy_up(home: Home, handover: _Handover) -> None:
    for product, folders in FOLDERS.items():
        if old := handover.publications.get(product):
            link = partial(_linked, old, old.folder(home))
            publish(home, product, old.round, link, old.min_quality_ratio, old)
        else:
            for top in folders:
                if (home.root / top).is_symlink():
                    remove(home.root / top)
    for name in ("current", "library"):
        remove(home.store / name)
    remove(home.work)  # its records are of the old steps
    sweep(home)  # the old rounds go once their readers have had time to finish
    _handover_path(home).unlink()


def _linked(old: Publication, source: Path, folder: Path) -> list[Published]:
    return [each for each in old.files if carried_over(each, source, folder, repair=False)]


def _handover_path(home: Home) -> Path:
    return home.store / "migrating.json"
