"""Counts how many spectra each cut clusters, and how many of them wrongly."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spectrafuse_assets.clustering.cuts import labels_at_cuts
from spectrafuse_assets.clustering.scoring import WEIGHTS, Scoring, scoring_for
from spectrafuse_assets.clustering.windows import Window, count_fallbacks, group_window
from spectrafuse_assets.maintenance.tuning.sampling import Sample
from spectrafuse_assets.parallel import thread_map
from spectrafuse_assets.progress import track
from spectrafuse_assets.settings import Settings
from spectrafuse_assets.store.partition import Kind
from spectrafuse_assets.store.snapshot import Snapshot

# Steps of a quarter are exact in binary and in print.
_CUTS = np.array([*np.arange(1, 50, 0.25), *range(50, 60), *range(60, 101, 5)], np.float64)
# Multiples of this are measured even where each cut takes a linkage of its own.
_COARSE_STEP = 2.5
# Below this the high-res score calls a pair ten times likelier wrong than right.
_LOOSEST_HIGH_RES_CUT = 10
# Spectra that fall back on the p-value are counted at this cut, since looser ones link by chance.
_WARNING_CUT = 15


class Point(NamedTuple):
    cluster_threshold: float
    clustered: float
    incorrect: float | None  # None if nothing is clustered
    clusters_per_ion: float
    clusters: int
    clustered_spectra: int
    incorrect_spectra: int


@dataclass(frozen=True)
class Tally:
    """Tallies of different spectra add up."""

    cuts: NDArray[np.float64]
    # For each cut the clusters, the clustered and the incorrect spectra; NaN if not measured.
    counts: NDArray[np.float64]
    spectra: int = 0
    ions: int = 0
    fallbacks: int = 0

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.cuts,
            self.counts + other.counts,
            self.spectra + other.spectra,
            self.ions + other.ions,
            self.fallbacks + other.fallbacks,
        )

    def points(self) -> list[Point]:
        """From the loosest cut to the strictest."""
        measured = ~np.isnan(self.counts[:, 0]) & (self.spectra > 0)
        counts = self.counts[measured].astype(np.int64).tolist()
        return [
            Point(
                int(cut) if cut.is_integer() else cut,
                clustered / self.spectra,
                wrong / clustered if clustered else None,
                clusters / self.ions,
                clusters,
                clustered,
                wrong,
            )
            for cut, (clusters, clustered, wrong) in zip(
                self.cuts[measured].tolist(), counts, strict=True
            )
        ]


def loosest_within(points: Sequence[Point], max_incorrect: float) -> Point | None:
    within = (p for p in points if p.incorrect is not None and p.incorrect <= max_incorrect)
    return next(within, None)


def measure(
    snapshot: Snapshot,
    settings: Settings,
    ranges: Sequence[Window],
    weights: tuple[float, ...] = WEIGHTS,
) -> Tally:
    """As one round would cluster the identified members in `ranges`."""
    cuts = _cuts(settings)
    at_cuts = [settings.model_copy(update={"cluster_threshold": cut}) for cut in cuts.tolist()]
    total = Tally(cuts, np.zeros((len(cuts), 3)))
    views = snapshot.views(Kind.IDENTIFIED)
    with track("Trying cuts", len(views) * len(ranges)) as advance:
        for view in views:
            sample, partition = Sample(snapshot, view, ranges), view.partition
            scorings = [
                scoring_for(each, partition.charge, partition.instrument, 0)._replace(
                    weights=weights
                )
                for each in at_cuts
            ]
            windows = [each for each in ranges if sample.count(each)]
            advance(len(ranges) - len(windows))
            work = partial(_measure_window, sample, cuts, scorings)
            ions = [np.empty(0, np.uint64)]
            for tally, seen in thread_map(work, windows, settings.thread_count):
                total += tally
                ions.append(seen)
                advance(1)
            # One ion can lie in two ranges.
            distinct = len(np.unique(np.concatenate(ions)))
            total += Tally(cuts, np.zeros_like(total.counts), ions=distinct)
    return total


def _cuts(settings: Settings) -> NDArray[np.float64]:
    """A p-value cut below `maracluster_pvalue_threshold` would change nothing."""
    is_high_res = settings.scorer == "high-res"
    loosest = _LOOSEST_HIGH_RES_CUT if is_high_res else -settings.maracluster_pvalue_threshold
    return _CUTS[min(np.searchsorted(_CUTS, loosest), len(_CUTS) - 1) :]


def _measure_window(
    sample: Sample, cuts: NDArray[np.float64], scorings: list[Scoring], window: Window
) -> tuple[Tally, NDArray[np.uint64]]:
    """Of the groups that start in the window, and their ions."""
    spectra, links, groups = group_window(sample.between, window, scorings[0], sample.peaks)
    is_own = (groups >= 0) & (links.models["precursor_mz"][groups] < window.high)
    groups = np.where(is_own, groups, -1)
    ions, ion = np.unique(sample.ions[spectra["scannr"][is_own]], return_inverse=True)
    is_required = (cuts % _COARSE_STEP == 0).tolist()
    counts, fallbacks = np.full((len(cuts), 3), np.nan), 0
    all_labels = labels_at_cuts(links, spectra["key"], groups, scorings, is_required)
    for position, labels in enumerate(all_labels):
        if labels is None:
            continue
        counts[position] = count_clusters(labels[is_own], ion)
        if cuts[position] == _WARNING_CUT:
            fallbacks = count_fallbacks(links, groups, labels, window, scorings[position])
    return Tally(cuts, counts, len(ion), fallbacks=fallbacks), ions


def count_clusters(labels: NDArray[np.int64], ion: NDArray[np.int64]) -> tuple[int, int, int]:
    """Clusters, spectra in those of two or more, and spectra that differ from their commonest."""
    if not len(labels):
        return 0, 0, 0
    pairs, votes = np.unique(labels << 32 | ion, return_counts=True)
    starts = np.flatnonzero(np.diff(pairs >> 32, prepend=-1))
    sizes, commonest = np.add.reduceat(votes, starts), np.maximum.reduceat(votes, starts)
    return len(sizes), int(sizes[sizes > 1].sum()), int((sizes - commonest).sum())
