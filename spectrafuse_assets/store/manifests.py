"""The store's JSON files: `HEAD`, a manifest for each kept round, and the ledger of all rounds."""

from functools import lru_cache
from pathlib import Path

from pydantic import Field

from spectrafuse_assets.errors import StoreError
from spectrafuse_assets.formats.files import write_text
from spectrafuse_assets.settings import DatabaseSettings, Frozen
from spectrafuse_assets.store.documents import load
from spectrafuse_assets.store.home import Home
from spectrafuse_assets.store.ledger import Manifest, PartitionRecord, RoundRecord, Segment
from spectrafuse_assets.store.partition import Kind


class StoredRound(Frozen):
    """What a round holds. A merge of segments writes it anew, and it goes with its round."""

    lineage: list[int]  # oldest first, and itself last
    settings: dict[Kind, DatabaseSettings]
    partitions: list[PartitionRecord]

    @property
    def number(self) -> int:
        return self.lineage[-1]


class LedgerEntry(Frozen):
    """What a round did. It never changes, and stays when its round goes."""

    record: RoundRecord
    spectra: list[Segment] = Field(default_factory=list)  # appended to `Manifest.segments`
    released: list[int] = Field(default_factory=list)


def head_number(home: Home) -> int:
    # Listed first: `HEAD` is written before any round, so one that is seen proves it.
    has_rounds = any(home.rounds.glob("[0-9]*.json"))
    try:
        return int(home.head.read_bytes())
    except FileNotFoundError:
        if not has_rounds:
            return 0
        fault = "is missing"
    except ValueError:
        fault = "is damaged"
    raise StoreError(
        f"{home.head} {fault}, so the current round is not known. `spectrafuse rollback ROUND` "
        f"names it; the latest is {max(kept_rounds(home), default=0)}."
    )


def set_head(home: Home, number: int) -> None:
    write_text(home.head, f"{number}\n")


def kept_rounds(home: Home) -> list[int]:
    return _numbers(home.rounds)


def recorded_rounds(home: Home) -> list[int]:
    return _numbers(home.ledger)


def stored_round(home: Home, number: int) -> StoredRound:
    stored = load(home.manifest(number), StoredRound)
    if stored is None:
        raise StoreError(f"{home.manifest(number)} is missing")
    return stored


def save_round(home: Home, stored: StoredRound) -> None:
    write_text(home.manifest(stored.number), stored.model_dump_json() + "\n")


def ledger_entry(home: Home, number: int) -> LedgerEntry:
    path = home.ledger_entry(number)
    try:
        status = path.stat()
    except FileNotFoundError:
        raise StoreError(f"{path} is missing") from None
    return _entry(path, status.st_ino, status.st_size, status.st_mtime_ns)


def load_manifest(home: Home, number: int) -> Manifest:
    stored = stored_round(home, number)
    entries = [ledger_entry(home, each) for each in stored.lineage]
    return Manifest(
        history=[entry.record for entry in entries],
        settings=stored.settings,
        partitions=stored.partitions,
        segments=[segment for entry in entries for segment in entry.spectra],
        released=frozenset(place for entry in entries for place in entry.released),
    )


@lru_cache(maxsize=1 << 15)
def _entry(path: Path, *version: int) -> LedgerEntry:
    entry = load(path, LedgerEntry)
    if entry is None:
        raise StoreError(f"{path} is missing")
    return entry


def _numbers(folder: Path) -> list[int]:
    return sorted(int(path.stem) for path in folder.glob("[0-9]*.json") if path.stem.isdigit())
