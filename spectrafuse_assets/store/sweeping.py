"""Deleting files that no kept round needs, once open readers have had time to finish."""

import json
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from pydantic import RootModel

from spectrafuse_assets.errors import StoreError
from spectrafuse_assets.formats.files import remove, size_of
from spectrafuse_assets.store import manifests
from spectrafuse_assets.store.documents import load, save
from spectrafuse_assets.store.home import Home

GRACE_SECONDS = 3600

# When each file was first found unneeded, by its path from the output folder.
_Unneeded = RootModel[dict[str, float]]


class Swept(NamedTuple):
    freed_bytes: int = 0
    waiting_bytes: int = 0  # unneeded, but kept for readers that may be open


def is_due(home: Home) -> bool:
    return min(_unneeded(home).values(), default=time.time()) + GRACE_SECONDS < time.time()


def sweep(home: Home, *, at_once: bool = False, never_committed: int | None = None) -> Swept:
    """The caller holds the store's lock. No reader has seen a round that was never committed."""
    try:
        needed = _needed(home)
    except (StoreError, ValueError, KeyError):
        return Swept()  # a damaged round cannot say which files it needs, so all stay
    format1 = [*home.rounds.glob("[0-9]*/"), *home.store.glob("libraries")]
    found = [*home.segments.glob("*"), *home.spectra.glob("*/*"), *format1]
    known, now = _unneeded(home), time.time()
    waiting, freed = {}, 0
    for path in found:
        if (name := path.relative_to(home.root).as_posix()) in needed:
            continue
        is_unseen = (
            never_committed is not None
            and name not in known
            and (path.name.startswith(f"{never_committed:06d}-") or home.spectra in path.parents)
        )
        if at_once or is_unseen or known.get(name, now) + GRACE_SECONDS < now:
            freed += size_of(path)
            remove(path)
        else:
            waiting[name] = known.get(name, now)
    for folder in home.spectra.glob("*"):
        with suppress(OSError):
            folder.rmdir()
    if waiting != known:
        save(_list_path(home), _Unneeded(waiting))
    return Swept(freed, sum(size_of(home.root / name) for name in waiting))


def _needed(home: Home) -> set[str]:
    kept = manifests.kept_rounds(home)
    if manifests.head_number(home) not in [0, *kept]:
        raise StoreError("the current round is missing")
    needed: set[str] = set()
    for number in kept:
        # As plain JSON, since every round of a long history is read.
        for record in json.loads(home.manifest(number).read_bytes())["partitions"]:
            needed.add(record["overlap"]["path"])
            for segment in record["segments"]:
                needed.update(file["path"] for file in segment["clusters"] + segment["members"])
        entry = manifests.ledger_entry(home, number)
        spectra = entry.spectra
        if entry.record.parent not in kept:
            spectra = manifests.load_manifest(home, number).stored_spectra
        folder = home.spectra.relative_to(home.root).as_posix()
        needed.update(f"{folder}/{segment.name}" for segment in spectra)
    return needed


def _unneeded(home: Home) -> dict[str, float]:
    try:
        found = load(_list_path(home), _Unneeded)
    except StoreError:
        return {}  # the files only wait a little longer
    return found.root if found else {}


def _list_path(home: Home) -> Path:
    return home.store / "unneeded.json"
