"""Where the peaks of a `.dat` file's spectra are stored, for a scorer that needs them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from spectrafuse_assets.formats.dat import beside
from spectrafuse_assets.formats.peaks import Peaks
from spectrafuse_assets.formats.tables import save_array
from spectrafuse_assets.store.segments import STORED_AT
from spectrafuse_assets.store.spectra import read_peaks


@dataclass(frozen=True)
class Places:
    path: Path
    folders: list[Path]

    @classmethod
    def write(cls, stem: Path, rows: pl.DataFrame, folders: list[Path]) -> "Places":
        """`rows` have a `segment`, which is a position in `folders`, and the peaks' place in it."""
        path = beside(stem.absolute(), ".places.npy")
        save_array(path, rows.select(pl.col(STORED_AT).cast(pl.Int64)).to_numpy(order="c"))
        return cls(path, folders)

    def peaks(self, records: NDArray[np.int64]) -> Peaks:
        return read_peaks(self.folders, *np.load(self.path, mmap_mode="r")[records].T.copy())
