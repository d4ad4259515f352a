"""Cuts a partition into precursor windows, and clusters one so that its edges do not show."""

from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spectrafuse_assets.clustering.background import BACKGROUND_REACH, Background
from spectrafuse_assets.clustering.high_res import pair_terms
from spectrafuse_assets.clustering.links import Links, links_of
from spectrafuse_assets.clustering.pairs import reach_factor
from spectrafuse_assets.clustering.scoring import PeaksOf
from spectrafuse_assets.clustering.scoring import Scoring as Scoring
from spectrafuse_assets.formats.dat import BIN_COUNT

SPECTRUM = np.dtype(
    [
        ("key", "<u8"),
        ("scannr", "<u4"),
        ("precursor_mz", "<f4"),
        ("bins", "<i2", (BIN_COUNT,)),
    ]
)

Spectra = NDArray[Any]
# The spectra with `low <= precursor_mz < high`, in pieces and in any order.
Source = Callable[[float, float], Iterable[Spectra]]

# Few groups are wider than this many tolerances, so a window seldom has to grow.
_OVERLAP_TOLERANCES = 8


class Window(NamedTuple):
    """Answers for the groups that start in `low <= m/z < high`."""

    low: float
    high: float
    overlap: float


class WindowClusters(NamedTuple):
    scannr: NDArray[np.uint32]
    labels: NDArray[np.int64]
    # New spectra that the high-res scorer left to the p-value. No other window counts them.
    fallbacks: int


def first_of_each_window(mz: NDArray[np.floating], size: float) -> NDArray[np.float64]:
    """The lowest of these sorted precursors in each window of `size` that has one."""
    values = mz.astype(np.float64)
    return values[np.diff(np.floor(values / size), prepend=-1) > 0]


def plan_windows(
    firsts: NDArray[np.float64],
    sample: NDArray[np.float64],
    most: int,
    size: float,
    overlap: float,
    tolerance_ppm: float,
) -> list[Window]:
    """A window at each of `firsts`, split evenly if it holds over `most` of the sorted `sample`."""
    windows = []
    for first, following in pairwise([*firsts.tolist(), np.inf]):
        edge = max((first // size + 1) * size, np.nextafter(first, np.inf))
        inside = sample[slice(*np.searchsorted(sample, [first, following]))]
        pieces = -(-len(inside) // most)
        cuts = [first]
        for cut in inside[np.arange(1, pieces) * len(inside) // pieces].tolist():
            # A piece narrower than its overlap would mostly repeat its neighbour's work.
            if cut > cuts[-1] * reach_factor(tolerance_ppm * _OVERLAP_TOLERANCES):
                cuts.append(cut)
        windows += [Window(low, high, 0.0) for low, high in pairwise(cuts)]
        # Nothing lies between the edge and what follows, and the latter is free of rounding.
        shared = max(0.0, edge + overlap - following)
        windows.append(Window(cuts[-1], following, float(shared)))
    return windows


def gather(pieces: Iterable[Spectra]) -> Spectra:
    """One array, sorted by precursor."""
    # As opaque bytes, NumPy copies whole records and not field by field.
    opaque = np.dtype((np.void, SPECTRUM.itemsize))
    spectra = np.concatenate([np.empty(0, opaque), *(piece.view(opaque) for piece in pieces)])
    return spectra.take(precursor_order(spectra.view(SPECTRUM)["precursor_mz"])).view(SPECTRUM)


def precursor_order(mz: NDArray[np.float32]) -> NDArray[np.int64]:
    """As `argsort`, but faster: positive floats order as their bits do."""
    return np.sort(mz.view(np.int32).astype(np.int64) << 32 | np.arange(len(mz))) & 0xFFFFFFFF


def cluster_window(
    source: Source, window: Window, scoring: Scoring, peaks_of: PeaksOf | None = None
) -> WindowClusters:
    """The `scannr` and a label for the spectra of every group that lies whole in the window."""
    spectra, links, groups = group_window(source, window, scoring, peaks_of)
    labels = links.clusters(spectra["key"], groups)
    fallbacks = count_fallbacks(links, groups, labels, window, scoring)
    is_whole = groups >= 0
    return WindowClusters(spectra["scannr"][is_whole], labels[is_whole], fallbacks)


def group_window(
    source: Source, window: Window, scoring: Scoring, peaks_of: PeaksOf | None
) -> tuple[Spectra, Links, NDArray[np.int64]]:
    """Spectra by precursor, and the first row of each one's group, or -1 if that is not whole.

    The window grows upward until it holds all groups that start in it.
    """
    reach = reach_factor(scoring.tolerance_ppm)
    # What lies just below shows which groups start in an earlier window.
    low = window.low / reach**2
    overlap = max(window.overlap, window.high * (reach - 1) * _OVERLAP_TOLERANCES)
    while True:
        high = window.high + overlap
        spectra = gather(source(low, high))
        mz, bins = spectra["precursor_mz"].copy(), spectra["bins"].copy()
        background = Background(mz, scoring.charge)
        background.add(mz, bins)
        for margin in ((low - BACKGROUND_REACH, low), (high, high + BACKGROUND_REACH)):
            for piece in source(*margin):
                background.add(piece["precursor_mz"], piece["bins"])
        models = background.weigh(mz, bins)
        models["is_representative"] = spectra["scannr"] < scoring.representatives
        links = links_of(models, spectra["scannr"], scoring, peaks_of)
        groups = links.groups()

        starts_at = models["precursor_mz"][groups]
        may_go_on = np.zeros(len(groups), bool)
        may_go_on[groups[models["precursor_mz"] * reach > high]] = True
        is_cut = may_go_on[groups]
        is_whole = (starts_at >= window.low) & ~is_cut
        if np.all(is_whole | (starts_at < window.low) | (starts_at >= window.high)):
            return spectra, links, np.where(is_whole, groups, -1)
        overlap *= 4


def count_fallbacks(
    links: Links,
    groups: NDArray[np.int64],
    labels: NDArray[np.int64],
    window: Window,
    scoring: Scoring,
) -> int:
    """New spectra of an ion trap, or else those that the p-value links to their cluster's first."""
    if scoring.high_res_cut is None:
        return 0
    models = links.models
    starts_here = (groups >= 0) & (models["precursor_mz"][groups] < window.high)
    falls_back = np.full(len(models), scoring.is_ion_trap)
    if not scoring.is_ion_trap:
        rows = np.flatnonzero(starts_here & (labels != np.arange(len(labels))))
        pairs = pair_terms(models, links.rescoring, labels[rows], rows, links.reach)
        rows = rows[pairs.falls_back]
        falls_back[rows] = falls_back[labels[rows]] = True
    return int(np.count_nonzero(falls_back & starts_here & ~models["is_representative"]))
