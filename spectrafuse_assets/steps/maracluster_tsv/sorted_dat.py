"""A `.dat` file sorted in chunks, from which any precursor range is read with little memory."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from spectrafuse_assets.clustering.windows import (
    SPECTRUM,
    Spectra,
    first_of_each_window,
    precursor_order,
)
from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.dat import read_dat
from spectrafuse_assets.parallel import thread_map

# The index holds the precursor of the first of every so many sorted spectra.
INDEX_STEP = 64
CHUNK_SPECTRA = 2048 * INDEX_STEP


@dataclass(frozen=True)
class SortedDat:
    folder: Path

    @property
    def _spectra_path(self) -> Path:
        return self.folder / "spectra.bin"

    @property
    def _index_path(self) -> Path:
        return self.folder / "index.npy"

    def write(
        self,
        dat: Path,
        keys: NDArray[np.uint64],
        charge: int,
        window_size: float,
        threads: int,
        first_scannr: int = 0,
    ) -> NDArray[np.float64]:
        """Returns the lowest precursor of each window that has spectra."""

        def sort_chunk(start: int) -> Spectra:
            records = read_dat(dat, start, start + CHUNK_SPECTRA)
            if np.any(records["scannr"] != np.arange(start, start + len(records))):
                raise InputError(f"{dat} is damaged: its scan numbers do not count up from 0")
            if np.any(records["charge"] != charge):
                raise InputError(f"{dat} is damaged: it holds more than one charge")
            records = records.take(precursor_order(records["precursor_mz"]))
            spectra = np.empty(len(records), SPECTRUM)
            spectra["key"] = keys[records["scannr"]]
            for name in ("scannr", "precursor_mz", "bins"):
                spectra[name] = records[name]
            spectra["scannr"] += first_scannr
            return spectra

        starts = range(0, len(keys), CHUNK_SPECTRA)
        index = np.full((len(starts), CHUNK_SPECTRA // INDEX_STEP), np.inf, np.float32)
        firsts = []
        with self._spectra_path.open("wb") as file:
            for row, spectra in zip(index, thread_map(sort_chunk, starts, threads), strict=True):
                file.write(spectra.data)
                sample = spectra["precursor_mz"][::INDEX_STEP]
                row[: len(sample)] = sample
                firsts.append(first_of_each_window(spectra["precursor_mz"], window_size))
        np.save(self._index_path, index)
        return first_of_each_window(np.sort(np.concatenate(firsts)), window_size)

    def sample(self) -> NDArray[np.float64]:
        """The precursors of one spectrum in `INDEX_STEP`, sorted."""
        index = np.load(self._index_path)
        return np.sort(index[index < np.inf]).astype(np.float64)

    def between(self, low: float, high: float) -> Iterator[Spectra]:
        """The spectra with `low <= precursor_mz < high`, a piece from each chunk."""
        index = np.load(self._index_path)
        bounds = np.array([low, high], np.float64)
        starts = np.maximum(np.count_nonzero(index < bounds[:1], axis=1) - 1, 0)
        stops = np.count_nonzero(index < bounds[1:], axis=1)
        with self._spectra_path.open("rb") as file:
            for chunk in np.flatnonzero(stops > starts):
                file.seek((chunk * CHUNK_SPECTRA + starts[chunk] * INDEX_STEP) * SPECTRUM.itemsize)
                spectra = np.fromfile(file, SPECTRUM, (stops[chunk] - starts[chunk]) * INDEX_STEP)
                yield spectra[slice(*np.searchsorted(spectra["precursor_mz"], bounds))]
