"""Reading one round. Its files never change, so a reader needs no lock."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import polars as pl

from spectrafuse_assets.errors import StoreError
from spectrafuse_assets.formats.peaks import Peaks
from spectrafuse_assets.store.documents import load
from spectrafuse_assets.store.format1.view import Format1View
from spectrafuse_assets.store.home import Home
from spectrafuse_assets.store.ledger import Manifest, PartitionRecord
from spectrafuse_assets.store.partition import Kind, Partition
from spectrafuse_assets.store.tables import PartitionFiles
from spectrafuse_assets.store.view import PartitionView

MANIFEST_FILE = "round.json"


@dataclass(frozen=True)
class Snapshot:
    home: Home
    manifest: Manifest

    @classmethod
    def head(cls, home: Home) -> "Snapshot":
        """The current round, or an empty snapshot numbered 0 before the first."""
        # A library is made after a commit, so one that is seen first proves that there was one.
        committed_before = any(home.libraries.glob("[0-9]*"))
        if home.current.is_symlink():
            return cls.of_round(home, int(home.current.readlink().name))
        if committed_before or home.current.exists():
            raise StoreError(
                f"{home.current} should be a link to the current round. Copy an output folder "
                "with `cp -a`, which keeps links; `spectrafuse rollback ROUND` makes them again."
            )
        return cls(home, Manifest())

    @classmethod
    def of_round(cls, home: Home, number: int) -> "Snapshot":
        path = home.round_folder(number) / MANIFEST_FILE
        manifest = load(path, Manifest)
        if manifest is None:
            raise StoreError(f"{path} is missing")
        return cls(home, manifest)

    @classmethod
    def open(cls, root: Path, number: int | None = None) -> "Snapshot":
        """The given round of an output folder, or else its current one."""
        home = Home.open(root)
        return cls.head(home) if number is None else cls.of_round(home, number)

    @property
    def number(self) -> int:
        return self.manifest.number

    @property
    def folder(self) -> Path:
        return self.home.round_folder(self.number)

    @cached_property
    def segment_folders(self) -> list[Path]:
        return [self.home.spectra / segment.name for segment in self.manifest.segments]

    def partitions(self, kind: Kind | None = None) -> list[PartitionRecord]:
        return [each for each in self.manifest.partitions if kind in (None, each.partition.kind)]

    def find(self, partition: Partition) -> PartitionRecord | None:
        """The stored partition that this is a spelling of."""
        return self._by_key.get(partition.key)

    def files(self, partition: Partition) -> PartitionFiles:
        return PartitionFiles(self.folder, partition)

    def view(self, partition: Partition) -> PartitionView:
        return Format1View(self.folder, partition)

    def views(self, kind: Kind | None = None) -> list[PartitionView]:
        return [self.view(record.partition) for record in self.partitions(kind)]

    def overlap(self, kind: Kind) -> dict[tuple[str, str], int]:
        """Clusters that two projects share. A project paired with itself has all its clusters."""
        shared: Counter[tuple[str, str]] = Counter()
        for record in self.partitions(kind):
            for first, second, count in record.figures.overlap:
                shared[first, second] += count
        return dict(shared)

    def peaks(self, members: pl.DataFrame) -> Peaks:
        """The stored peaks of rows of a member index."""
        return member_peaks(self.segment_folders, members)

    @cached_property
    def _by_key(self) -> dict[str, PartitionRecord]:
        return {each.partition.key: each for each in reversed(self.manifest.partitions)}


def member_peaks(segment_folders: list[Path], members: pl.DataFrame) -> Peaks:
    # Importing Numba would double the time of a look-up that needs no peaks.
    from spectrafuse_assets.store.spectra import read_peaks

    columns = (members[name].to_numpy() for name in ("segment", "peak_start", "peak_count"))
    return read_peaks(segment_folders, *columns)
