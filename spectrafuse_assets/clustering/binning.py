"""Reduces a spectrum to the m/z bins of its 40 most intense peaks."""

import numpy as np
from numpy.typing import NDArray

from spectrafuse_assets.formats.dat import BIN_COUNT as BIN_COUNT
from spectrafuse_assets.formats.masses import PROTON
from spectrafuse_assets.formats.peaks import Peaks
from spectrafuse_assets.jit import kernel

MIN_BINS = 15
BIN_WIDTH = 1.000508
BIN_OFFSET = 0.32
# The largest bin that a `.dat` record can hold.
MAX_BIN = 32767

_END_OF_LAST_BIN = (MAX_BIN + 1 - BIN_OFFSET) * BIN_WIDTH


def bin_peaks(
    peaks: Peaks, precursor_mz: NDArray[np.float32], charge: NDArray[np.int16]
) -> NDArray[np.int16]:
    """One row a spectrum: its bins in ascending order, padded with 0.

    Peaks at or above the singly charged precursor are left out. Of equally intense bins the
    lower one is kept.
    """
    if not len(precursor_mz) == len(charge) == len(peaks.offsets) - 1:
        raise ValueError("every spectrum needs one precursor m/z and one charge")
    mz_limit = fragment_limit(precursor_mz, charge)
    bins = np.zeros((len(charge), BIN_COUNT), np.int16)
    longest = int(peaks.lengths.max(initial=0))
    # Positive floats order as their bits do.
    _bin_peaks(peaks.offsets, peaks.mz, peaks.intensity.view(np.int32), mz_limit, longest, bins)
    return bins


def fragment_limit(
    precursor_mz: NDArray[np.float32], charge: NDArray[np.int16]
) -> NDArray[np.float64]:
    """The singly charged precursor, or the end of the last bin."""
    z = charge.astype(np.float64)
    return np.minimum(precursor_mz.astype(np.float32) * z - PROTON * (z - 1), _END_OF_LAST_BIN)


@kernel()
def _bin_peaks(
    offsets: NDArray[np.int64],
    mz: NDArray[np.float32],
    intensity: NDArray[np.int32],
    mz_limit: NDArray[np.float64],
    longest: int,
    bins: NDArray[np.int16],
) -> None:
    found = np.empty(longest + 1, np.int32)
    height = np.empty(longest + 1, np.int32)
    for row in range(len(bins)):
        start, stop = offsets[row], offsets[row + 1]
        while stop > start and not mz[stop - 1] < mz_limit[row]:
            stop -= 1
        while start < stop and mz[start] / BIN_WIDTH + BIN_OFFSET < 1:
            start += 1
        row_mz, row_intensity = mz[start:stop], intensity[start:stop]
        for i in range(len(row_mz)):
            found[i] = np.int32(row_mz[i] / BIN_WIDTH + BIN_OFFSET)

        count, previous, highest = 0, 0, 0
        for i in range(len(row_mz)):
            is_new = int(found[i] != previous)
            previous = found[i]
            count += is_new
            highest = max(highest & (is_new - 1), row_intensity[i])
            found[count - 1] = previous
            height[count - 1] = highest

        # Bisect for the 40th height: counting vectorises, where sorting would branch.
        least, most = np.int32(2**31 - 1), np.int32(0)
        for i in range(count):
            least, most = min(least, height[i]), max(most, height[i])
        low, high, above_high = int(least) - 1, int(most), 0
        while count > BIN_COUNT and high - low > 1 and above_high < BIN_COUNT:
            middle = np.int32((low + high) >> 1)
            above = np.int32(0)
            for i in range(count):
                above = np.int32(above + (height[i] > middle))
            if above > BIN_COUNT:
                low = int(middle)
            else:
                high, above_high = int(middle), int(above)
        if count <= BIN_COUNT:
            high = -1

        kept, ties = 0, BIN_COUNT - above_high
        for i in range(count):
            found[kept] = found[i]
            kept += height[i] > high
            if height[i] == high and ties > 0:
                kept += 1
                ties -= 1
        for i in range(kept):
            bins[row, i] = found[i]
