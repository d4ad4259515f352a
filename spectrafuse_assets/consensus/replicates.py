"""One spectrum from replicates that were never compared: the members of an ion's clusters."""

import numpy as np
from numpy.typing import NDArray

from spectrafuse_assets.consensus.merging import average_in_ppm
from spectrafuse_assets.consensus.similarity import all_pairs, peak_similarity
from spectrafuse_assets.formats.peaks import Peaks, offsets_of

# An outlier's similarity to the central member is under this share of the median one,
_OUTLIER_SHARE = 0.5
# or under this, which also serves where there are only two.
_LEAST_SIMILARITY = 0.05
_PEAK_QUORUM = 0.5
_TIE_DECIMALS = 9


def merge_replicates(
    peaks: Peaks, groups: NDArray[np.int64], tolerance_ppm: float
) -> tuple[Peaks, NDArray[np.bool_]]:
    """A spectrum for each group, and which replicates it is made from.

    Group `j` has the spectra `groups[j]:groups[j + 1]`: one to ten, with peaks, in order of rank.
    """
    used, central = _inliers(peaks, groups, tolerance_ppm)
    kept = offsets_of(used.astype(np.int64))[groups]
    levelled = _levelled(peaks.take(np.flatnonzero(used)), kept)
    merged = average_in_ppm(levelled, kept, tolerance_ppm, _PEAK_QUORUM)
    alone = merged.lengths == 0
    return merged.filled(alone, peaks.take(central[alone])), used


def _levelled(peaks: Peaks, groups: NDArray[np.int64]) -> Peaks:
    """Each at its group's mean total intensity, since runs and instruments differ in scale."""
    totals = np.add.reduceat(peaks.intensity, peaks.offsets[:-1], dtype=np.float64)
    sizes = np.diff(groups)
    factors = np.repeat(np.add.reduceat(totals, groups[:-1]) / sizes, sizes) / totals
    scaled = peaks.intensity * np.repeat(factors, peaks.lengths)
    return peaks._replace(intensity=scaled.astype(np.float32))


def _inliers(
    peaks: Peaks, groups: NDArray[np.int64], tolerance_ppm: float
) -> tuple[NDArray[np.bool_], NDArray[np.int64]]:
    """Also each group's central member: the one most like the others, or else the better one."""
    # Square roots, so that one large peak does not decide.
    damped = peaks._replace(intensity=np.sqrt(peaks.intensity))
    sizes, central = np.diff(groups), groups[:-1].copy()
    used = np.ones(groups[-1], bool)
    for size in np.unique(sizes[sizes > 1]).tolist():
        chosen, pairs = np.flatnonzero(sizes == size), all_pairs(size)
        starts, matrix = groups[chosen], np.zeros((len(chosen), size, size))
        scores = peak_similarity(damped, starts, pairs, 0, tolerance_ppm)
        matrix[:, pairs[0], pairs[1]] = matrix[:, pairs[1], pairs[0]] = scores
        centre = matrix.sum(axis=2).round(_TIE_DECIMALS).argmax(axis=1)
        similarity = matrix[np.arange(len(chosen)), centre]
        # The first of a sorted row is the centre's own 0.
        usual = np.median(np.sort(similarity)[:, 1:], axis=1, keepdims=True)
        least = np.maximum(_OUTLIER_SHARE * usual, _LEAST_SIMILARITY)
        used[starts[:, None] + np.arange(size)] = similarity >= least
        central[chosen] += centre
    used[central] = True
    return used, central
