"""The peaks that rows point at."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import polars as pl

from spectrafuse_assets.errors import StoreError
from spectrafuse_assets.formats.peaks import Peaks
from spectrafuse_assets.store.damage import advice
from spectrafuse_assets.store.home import Home


@dataclass(frozen=True)
class StoredPeaks:
    root: Path
    names: tuple[str, ...]  # of `Manifest.segments`

    @cached_property
    def folders(self) -> list[Path]:
        spectra = Home(self.root).spectra
        return [spectra / name for name in self.names]

    def __call__(self, rows: pl.DataFrame) -> Peaks:
        try:
            return member_peaks(self.folders, rows)
        except StoreError as error:
            named = [f for folder in self.folders for f in folder.glob("*") if str(f) in str(error)]
            raise StoreError(f"{error}. {advice(Home(self.root), named)}") from error


def member_peaks(segment_folders: list[Path], members: pl.DataFrame) -> Peaks:
    # Importing Numba would double the time of a look-up that needs no peaks.
    from spectrafuse_assets.store.spectra import read_peaks

    places = members.select(pl.col("segment", "peak_start", "peak_count").fill_null(0))
    return read_peaks(segment_folders, *(column.to_numpy() for column in places))
