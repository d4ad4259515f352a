"""The precursor ranges that are clustered, and a partition's spectra in them."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
import polars as pl
from numpy.typing import NDArray

from spectrafuse_assets.clustering.background import BACKGROUND_REACH
from spectrafuse_assets.clustering.binning import bin_peaks
from spectrafuse_assets.clustering.links import PEAK_BATCH
from spectrafuse_assets.clustering.windows import SPECTRUM, Spectra, Window
from spectrafuse_assets.formats.identifiers import text_keys
from spectrafuse_assets.formats.peaks import Peaks
from spectrafuse_assets.store.snapshot import Snapshot
from spectrafuse_assets.store.view import PartitionView

# Each range also reads its surroundings for the background, so more of them cost more.
_SAMPLED_RANGES = 20
_SPECTRA_PER_RANGE = 1 << 15
# Beyond the background, room for groups that reach out of a range.
_MARGIN = BACKGROUND_REACH + 2
_MZ = pl.col("corrected_mz").cast(pl.Float32).cast(pl.Float64)


def own_members(view: PartitionView) -> pl.LazyFrame:
    """Adopted members have no spectra."""
    return view.members().drop_nulls("fingerprint")


def precursors(views: Sequence[PartitionView]) -> NDArray[np.float64]:
    """Of all members that have spectra, sorted."""
    columns = [own_members(view).select(_MZ).collect().to_series().to_numpy() for view in views]
    return np.sort(np.concatenate([np.empty(0), *columns]))


def choose_ranges(mz: NDArray[np.float64], most: int) -> list[Window]:
    """All of these sorted precursors, or evenly spread ranges that hold about `most`.

    A range keeps all its spectra, since thinning them would take away an ion's other copies.
    """
    if len(mz) <= most:
        edges = np.unique(mz[::_SPECTRA_PER_RANGE]).tolist()
        return [Window(low, high, 0) for low, high in pairwise([*edges, _after(mz[-1])])]
    count = min(most, max(_SAMPLED_RANGES, most // _SPECTRA_PER_RANGE))
    firsts = ((2 * np.arange(count) + 1) * len(mz) - most) // (2 * count)
    ranges, covered = [], 0.0
    for low, last in zip(mz[firsts], mz[firsts + most // count - 1], strict=True):
        if last >= covered:
            ranges.append(Window(max(float(low), covered), _after(last), 0))
            covered = _after(last)
    return ranges


def _after(mz: float) -> float:
    return float(np.nextafter(mz, np.inf))


class Sample:
    """A partition's members in and around some ranges. A member's `scannr` is its row here."""

    def __init__(self, snapshot: Snapshot, view: PartitionView, ranges: Sequence[Window]) -> None:
        self.partition = view.partition
        self._snapshot = snapshot
        is_near = [_MZ.is_between(each.low - _MARGIN, each.high + _MARGIN) for each in ranges]
        key = pl.col("usi").map_batches(
            lambda usi: pl.Series(text_keys(usi)), pl.UInt64, is_elementwise=True
        )
        ion = pl.col("peptidoform").str.replace_all("I", "L", literal=True).hash()
        self._members = (
            own_members(view)
            .filter(pl.any_horizontal(is_near))
            .select("segment", "peak_start", "peak_count", mz=_MZ, key=key, ion=ion)
            .collect(engine="streaming")
            .sort("mz")
        )
        self._mz = self._members["mz"].to_numpy()
        self.ions = self._members["ion"].to_numpy()

    def count(self, window: Window) -> int:
        start, stop = np.searchsorted(self._mz, [window.low, window.high])
        return int(stop - start)

    def between(self, low: float, high: float) -> Iterator[Spectra]:
        first, stop = np.searchsorted(self._mz, [low, high])
        for start in range(first, stop, PEAK_BATCH):
            rows = np.arange(start, min(stop, start + PEAK_BATCH))
            spectra = np.empty(len(rows), SPECTRUM)
            spectra["scannr"], spectra["precursor_mz"] = rows, self._mz[rows]
            spectra["key"] = self._members["key"][rows].to_numpy()
            charge = np.full(len(rows), self.partition.charge, np.int16)
            spectra["bins"] = bin_peaks(self.peaks(rows), spectra["precursor_mz"], charge)
            yield spectra

    def peaks(self, rows: NDArray[np.int64]) -> Peaks:
        return self._snapshot.peaks(self._members[rows])
