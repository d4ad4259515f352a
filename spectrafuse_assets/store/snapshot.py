"""Reading one round. Its files never change, so a reader needs no lock."""

from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property
from pathlib import Path

import polars as pl

from spectrafuse_assets.errors import StoreError
from spectrafuse_assets.formats.peaks import Peaks
from spectrafuse_assets.store import manifests
from spectrafuse_assets.store.damage import advice
from spectrafuse_assets.store.format1 import rounds as format1
from spectrafuse_assets.store.format1.rounds import Format1Round
from spectrafuse_assets.store.home import Home
from spectrafuse_assets.store.ledger import Manifest, PartitionRecord
from spectrafuse_assets.store.log_view import LogView
from spectrafuse_assets.store.partition import Kind, Partition
from spectrafuse_assets.store.stored_peaks import StoredPeaks
from spectrafuse_assets.store.view import PartitionView

_ROUNDS_LISTED = 9


@dataclass(frozen=True)
class Snapshot:
    home: Home
    manifest: Manifest
    format1: Format1Round | None = None

    @classmethod
    def open(cls, root: Path, number: int | None = None) -> "Snapshot":
        """The given round of an output folder, or else its current one."""
        home = Home.open(root)
        return cls.head(home) if number is None else cls.of_round(home, number)

    @classmethod
    def head(cls, home: Home) -> "Snapshot":
        """The current round, or an empty snapshot numbered 0 before the first."""
        if home.format_version() == 1:
            number = format1.head_number(home)
            return cls._of_format1(home, number) if number else cls(home, Manifest())
        if not (number := manifests.head_number(home)):
            return cls(home, Manifest())
        try:
            return cls(home, manifests.load_manifest(home, number))
        except StoreError as error:
            raise StoreError(f"{error}. {advice(home, [])}") from error

    @classmethod
    def of_round(cls, home: Home, number: int) -> "Snapshot":
        if number not in (kept := kept_rounds(home)):
            near = sorted(sorted(kept, key=lambda each: abs(each - number))[:_ROUNDS_LISTED])
            which = "kept rounds" if near == kept else "the nearest kept rounds"
            raise StoreError(
                f"round {number} is not kept in {home.root}; "
                f"{which}: {', '.join(map(str, near)) or 'none'}"
            )
        if home.format_version() == 1:
            return cls._of_format1(home, number)
        return cls(home, manifests.load_manifest(home, number))

    @classmethod
    def _of_format1(cls, home: Home, number: int) -> "Snapshot":
        stored = Format1Round.load(home, number)
        return cls(home, stored.manifest, stored)

    @property
    def number(self) -> int:
        return self.manifest.number

    @cached_property
    def stored_peaks(self) -> StoredPeaks:
        return StoredPeaks(self.home.root, tuple(each.name for each in self.manifest.segments))

    def partitions(self, kind: Kind | None = None) -> list[PartitionRecord]:
        return [each for each in self.manifest.partitions if kind in (None, each.partition.kind)]

    def find(self, partition: Partition) -> PartitionRecord | None:
        """The stored partition that this is a spelling of, or else a synonym of."""
        return self._by_name.get(partition.key) or self._by_name.get("=" + partition.identity)

    def view(self, partition: Partition) -> PartitionView:
        return self.format1.view(partition) if self.format1 else self.log_view(partition)

    def log_view(self, partition: Partition) -> LogView:
        """For writers, which have migrated the folder."""
        assert not self.format1
        return self._log_views[partition]

    def views(self, kind: Kind | None = None) -> list[PartitionView]:
        return [self.view(record.partition) for record in self.partitions(kind)]

    def overlap(self, kind: Kind) -> dict[tuple[str, str], int]:
        """Clusters that two projects share. A project paired with itself has all its clusters."""
        if not (views := self.views(kind)):
            return {}
        pairs = pl.concat(view.overlap() for view in views).group_by("first", "second").sum()
        return {(a, b): count for a, b, count in pairs.sort("first", "second").iter_rows()}

    def peaks(self, members: pl.DataFrame) -> Peaks:
        """The stored peaks of rows of `PartitionView.members`."""
        return self.stored_peaks(members)

    @cached_property
    def _by_name(self) -> dict[str, PartitionRecord]:
        records = self.manifest.partitions[::-1]
        by_key = {each.partition.key: each for each in records}
        return by_key | {"=" + each.partition.identity: each for each in records}

    @cached_property
    def _log_views(self) -> dict[Partition, LogView]:
        return {
            each.partition: LogView(self.home.root, each, self.stored_peaks)
            for each in self.manifest.partitions
        }


def head_number(home: Home) -> int:
    return format1.head_number(home) if home.format_version() == 1 else manifests.head_number(home)


def kept_rounds(home: Home) -> list[int]:
    """Those that can be read, and rolled back to."""
    return format1.kept_rounds(home) if home.format_version() == 1 else manifests.kept_rounds(home)


def near_matches(name: str, known: list[str]) -> str:
    """For the end of a message about a name that is not known."""
    by_case = {each.casefold(): each for each in known}
    near = [each for key, each in by_case.items() if name.casefold() in key]
    near += [by_case[key] for key in get_close_matches(name.casefold(), by_case, 5, 0.5)]
    if near:
        return f"Near matches: {', '.join(list(dict.fromkeys(near))[:5])}."
    return f"It has {', '.join(known[:10]) or 'none'}{', ...' if len(known) > 10 else '.'}"
