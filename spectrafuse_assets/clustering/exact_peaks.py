"""Reduces a spectrum to what the high-res score compares: 96 peaks with their exact m/z."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spectrafuse_assets.clustering.binning import BIN_OFFSET, BIN_WIDTH, fragment_limit
from spectrafuse_assets.formats.peaks import Peaks
from spectrafuse_assets.jit import kernel

PEAK_COUNT = 96
STEPS_PER_BIN = 256
# What is left of the precursor and its isotopes is the same in every candidate.
_BELOW_PRECURSOR, _ABOVE_PRECURSOR = 1.0, 2.0

EXACT_PEAKS = np.dtype(
    [
        ("count", np.int32),
        ("inverse_norm", np.float32),
        # A peak's m/z is its bin and its step within the bin. A bin holds one peak at most.
        ("bins", np.uint16, (PEAK_COUNT,)),
        ("steps", np.uint8, (PEAK_COUNT,)),
        # Rank times m/z, since light fragments are common to many peptides. From 1 to 255.
        ("weights", np.uint8, (PEAK_COUNT,)),
    ],
    align=True,
)

ExactPeaks = NDArray[Any]


def exact_peaks(peaks: Peaks, precursor_mz: NDArray[np.float32], charge: int) -> ExactPeaks:
    """Of equally intense peaks the lower m/z ranks higher."""
    if len(precursor_mz) != len(peaks.offsets) - 1:
        raise ValueError("every spectrum needs one precursor m/z")
    spectra = np.zeros(len(precursor_mz), EXACT_PEAKS)
    limit = fragment_limit(precursor_mz, np.full(len(spectra), charge, np.int16))
    work = np.empty((3, int(peaks.lengths.max(initial=0))), np.int32)
    # Positive floats order as their bits do.
    heights = peaks.intensity.view(np.int32)
    _select(peaks.offsets, peaks.mz, heights, precursor_mz.astype(np.float64), limit, work, spectra)
    return spectra


@kernel()
def _select(
    offsets: NDArray[np.int64],
    mz: NDArray[np.float32],
    intensity: NDArray[np.int32],
    precursor_mz: NDArray[np.float64],
    limit: NDArray[np.float64],
    work: NDArray[np.int32],
    spectra: ExactPeaks,
) -> None:
    place, height, weight = work[0], work[1], work[2]
    for row in range(len(spectra)):
        found = 0
        for i in range(offsets[row], offsets[row + 1]):
            is_precursor = -_BELOW_PRECURSOR < mz[i] - precursor_mz[row] < _ABOVE_PRECURSOR
            if is_precursor or not 1 <= mz[i] < limit[row]:
                continue
            here = int((mz[i] / BIN_WIDTH + BIN_OFFSET) * STEPS_PER_BIN)
            if found == 0 or here // STEPS_PER_BIN != place[found - 1] // STEPS_PER_BIN:
                found += 1
            elif intensity[i] <= height[found - 1]:
                continue
            place[found - 1], height[found - 1] = here, intensity[i]

        count, kept, heaviest = min(found, PEAK_COUNT), 0, 1
        for i in range(found):
            # Counting vectorises, where sorting would branch.
            rank, own = np.int32(0), height[i]
            for j in range(found):
                rank = np.int32(rank + (height[j] > np.int32(own - (np.int32(j) < np.int32(i)))))
            if rank < count:
                place[kept] = place[i]
                weight[kept] = (count - rank) * (place[i] // STEPS_PER_BIN)
                heaviest = max(heaviest, weight[kept])
                kept += 1

        spectrum, squares = spectra[row], 0
        for k in range(count):
            scaled = max(1, int(weight[k] * 255 / heaviest + 0.5))
            spectrum.bins[k] = place[k] // STEPS_PER_BIN
            spectrum.steps[k] = place[k] % STEPS_PER_BIN
            spectrum.weights[k] = scaled
            squares += scaled * scaled
        spectrum["count"] = count
        spectrum.inverse_norm = 1 / math.sqrt(max(squares, 1))
