"""How alike the members of a cluster are, by their peaks or by their `.dat` bins.

Both functions score the same pairs of places in many clusters of one size: `result[c, p]` compares
spectra `starts[c] + first[p]` and `starts[c] + second[p]`.
"""

import numpy as np
from numpy.typing import NDArray

from spectrafuse_assets.formats.dat import BIN_COUNT
from spectrafuse_assets.formats.peaks import Peaks
from spectrafuse_assets.jit import kernel

Pairs = tuple[NDArray[np.int64], NDArray[np.int64]]


def all_pairs(size: int) -> Pairs:
    first, second = np.triu_indices(size, 1)
    return first.astype(np.int64), second.astype(np.int64)


def peak_similarity(
    peaks: Peaks, starts: NDArray[np.int64], pairs: Pairs, tolerance: float, ppm: float = 0
) -> NDArray[np.float64]:
    """The dot product of unit-length intensities. A peak matches once, in order of m/z.

    Peaks match within `tolerance` plus `ppm` of their m/z.
    """
    a, b = (np.add.outer(starts, places) for places in pairs)
    scores = np.empty(a.shape)
    _dot_products(*peaks, a.ravel(), b.ravel(), float(tolerance), ppm / 1e6, scores.ravel())
    return scores


def bin_similarity(
    bins: NDArray[np.int16], starts: NDArray[np.int64], pairs: Pairs
) -> NDArray[np.float64]:
    """The no-ID similarity: shared bins over the geometric mean of the two counts."""
    a, b = (np.add.outer(starts, places) for places in pairs)
    scores = np.empty(a.shape)
    _bin_cosines(np.require(bins, np.int16, ["C", "W"]), a.ravel(), b.ravel(), scores.ravel())
    return scores


@kernel()
def _dot_products(
    offsets: NDArray[np.int64],
    mz: NDArray[np.float32],
    intensity: NDArray[np.float32],
    a: NDArray[np.int64],
    b: NDArray[np.int64],
    absolute: float,
    relative: float,
    scores: NDArray[np.float64],
) -> None:
    for pair in range(len(scores)):
        i, i_end = offsets[a[pair]], offsets[a[pair] + 1]
        j, j_end = offsets[b[pair]], offsets[b[pair] + 1]
        a_squares = b_squares = product = 0.0
        for peak in range(i, i_end):
            a_squares += np.float64(intensity[peak]) ** 2
        for peak in range(j, j_end):
            b_squares += np.float64(intensity[peak]) ** 2
        while i < i_end and j < j_end:
            # No branches: which side moves on is as good as random.
            gap = np.float64(mz[i]) - np.float64(mz[j])
            tolerance = absolute + relative * mz[i]
            product += (abs(gap) <= tolerance) * (np.float64(intensity[i]) * intensity[j])
            i += not gap > tolerance
            j += not gap < -tolerance
        scores[pair] = product / np.sqrt(a_squares * b_squares) if product else 0.0


@kernel()
def _bin_cosines(
    bins: NDArray[np.int16], a: NDArray[np.int64], b: NDArray[np.int64], scores: NDArray[np.float64]
) -> None:
    # Holds, for each bin, the latest pair whose first spectrum had it.
    seen = np.empty(1 << 16, np.int32)
    for i in range(len(seen)):
        seen[i] = -1
    for pair in range(len(scores)):
        a_count = b_count = shared = 0
        for i in range(BIN_COUNT):
            seen[np.uint16(bins[a[pair], i])] = pair
            a_count += bins[a[pair], i] != 0
        seen[0] = -1
        for i in range(BIN_COUNT):
            shared += seen[np.uint16(bins[b[pair], i])] == pair
            b_count += bins[b[pair], i] != 0
        scores[pair] = shared / np.sqrt(a_count * b_count) if shared else 0.0
