"""One spectrum and one precursor m/z for each cluster, by `best`, `most`, `bin` or `average`."""

import numpy as np
from numpy.typing import NDArray

from spectrafuse_assets.consensus.merging import average_members, bin_members
from spectrafuse_assets.consensus.similarity import all_pairs, bin_similarity, peak_similarity
from spectrafuse_assets.formats.masses import PROTON
from spectrafuse_assets.formats.peaks import Peaks, offsets_of
from spectrafuse_assets.settings import ConsensusSettings

MAX_MEMBERS = 10

# Sums of equal similarities can differ in their last bits, and such a tie must go by rank.
_TIE = 1e-9


def build_consensus(
    peaks: Peaks,
    groups: NDArray[np.int64],
    precursor_mz: NDArray[np.float64],
    charge: int,
    settings: ConsensusSettings,
    bins: NDArray[np.int16] | None,
) -> tuple[Peaks, NDArray[np.float64]]:
    """Cluster `j` has the spectra `groups[j]:groups[j + 1]`: one to ten, in order of rank.

    `bins` is given for spectra without identifications, which `most` compares by their bins.
    Members without peaks, as an adopted DB has them, take no part.
    """
    groups = np.require(groups, np.int64, ["C", "W"])
    sizes = np.diff(groups)
    if groups[0] or groups[-1] != len(peaks.lengths) or np.any((sizes < 1) | (sizes > MAX_MEMBERS)):
        raise ValueError(f"the spectra must be split into clusters of 1 to {MAX_MEMBERS}")
    if not peaks.lengths.all():
        rows, groups = _members_with_peaks(peaks, groups)
        peaks, precursor_mz = peaks.take(rows), precursor_mz[rows]
        bins = None if bins is None else bins[rows]
        sizes = np.diff(groups)

    if settings.strategytype == "best" or np.all(sizes == 1):
        return peaks.take(groups[:-1]), precursor_mz[groups[:-1]]
    if settings.strategytype == "most":
        chosen = _most_similar(peaks, groups[:-1], sizes, settings, bins)
        return peaks.take(chosen), precursor_mz[chosen]

    if settings.strategytype == "bin":
        merged = bin_members(peaks, groups, settings)
        precursors = _mean(precursor_mz, groups)
    else:
        merged = average_members(peaks, groups, settings)
        precursors = _average_precursor(precursor_mz, groups, charge, settings)
    empty = merged.lengths == 0
    chosen = _most_similar(peaks, groups[:-1][empty], sizes[empty], settings, bins)
    precursors[empty] = precursor_mz[chosen]
    return merged.filled(empty, peaks.take(chosen)), precursors


def _members_with_peaks(
    peaks: Peaks, groups: NDArray[np.int64]
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Their rows and new groups. A cluster with no such member keeps its first."""
    kept = peaks.lengths > 0
    kept[groups[:-1]] |= np.diff(peaks.offsets[groups]) == 0
    return np.flatnonzero(kept), offsets_of(kept.astype(np.int64))[groups]


def _most_similar(
    peaks: Peaks,
    starts: NDArray[np.int64],
    sizes: NDArray[np.int64],
    settings: ConsensusSettings,
    bins: NDArray[np.int16] | None,
) -> NDArray[np.int64]:
    chosen = starts.copy()
    # Two members always tie.
    for size in np.unique(sizes[sizes > 2]).tolist():
        clusters, pairs = np.flatnonzero(sizes == size), all_pairs(size)
        if bins is None:
            scores = peak_similarity(peaks, starts[clusters], pairs, settings.fragment_mz_tolerance)
        else:
            scores = bin_similarity(bins, starts[clusters], pairs)
        matrix = np.zeros((len(clusters), size, size))
        matrix[:, pairs[0], pairs[1]] = matrix[:, pairs[1], pairs[0]] = scores
        sums = matrix.sum(axis=2)
        chosen[clusters] += np.argmax(sums >= sums.max(axis=1, keepdims=True) - _TIE, axis=1)
    return chosen


def _mean(values: NDArray[np.float64], groups: NDArray[np.int64]) -> NDArray[np.float64]:
    return np.add.reduceat(values, groups[:-1]) / np.diff(groups)


def _average_precursor(
    mz: NDArray[np.float64], groups: NDArray[np.int64], charge: int, settings: ConsensusSettings
) -> NDArray[np.float64]:
    if settings.pepmass == "naive_average":
        return _mean(mz, groups)
    if settings.pepmass == "neutral_average":
        return _mean((mz - PROTON) * charge, groups) / charge + PROTON
    sizes = np.diff(groups)
    order = np.lexsort((mz, np.repeat(np.arange(len(sizes)), sizes)))
    return mz[order[groups[:-1] + (sizes - 1) // 2]]
