"""Fits the weights of the high-res score, and measures it on spectra that it was not fitted on.

`python -m benchmarks.fit_scorer` reproduces `WEIGHTS` of `clustering/scoring.py`. Their data is one
Q Exactive HF-X run of *Clostridium bolteae* from PRIDE PXD014877 (Müller et al. 2020), as
identified by the π-MSNet project, from the source package of msnetloader 0.0.0 (Apache-2.0).
"""

import json
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np
from numpy.typing import NDArray

from spectrafuse_assets.clustering.high_res import TERM_NAMES, pair_terms
from spectrafuse_assets.clustering.scoring import scoring_for
from spectrafuse_assets.clustering.windows import Window, group_window
from spectrafuse_assets.intake.paths import locate_datasets
from spectrafuse_assets.maintenance.tuning.curve import Point, loosest_within, measure
from spectrafuse_assets.maintenance.tuning.sampling import Sample, precursors
from spectrafuse_assets.maintenance.tuning.tune import throwaway_database
from spectrafuse_assets.settings import Settings
from spectrafuse_assets.store.snapshot import Snapshot

MSNET = Path(__file__).resolve().parents[2] / "shared" / "data" / "msnet"
EVERYTHING = Window(0, np.inf, 0)
HIGH_RES = Settings(scorer="high-res")
ERRORS = (0.005, 0.0075, 0.01, 0.015, 0.02, 0.03)
# The two halves take turns in ranges of this many m/z, so no ion is in both.
_HALF_RANGE = 25
_NEWTON_STEPS = 15


class Pairs(NamedTuple):
    terms: NDArray[np.float64]
    is_one_ion: NDArray[np.bool_]
    # An ion measured n times has about n² pairs, but the figures count its n spectra.
    share: NDArray[np.float64]
    precursor_mz: NDArray[np.float64]

    def take(self, rows: NDArray[np.bool_]) -> "Pairs":
        return Pairs(*(column[rows] for column in self))


def labelled_pairs(snapshot: Snapshot) -> Pairs:
    """All pairs that the model would judge."""
    parts = []
    for view in snapshot.views():
        sample = Sample(snapshot, view, [EVERYTHING])
        scoring = scoring_for(HIGH_RES, view.partition.charge, "", 0)
        spectra, links, _ = group_window(sample.between, EVERYTHING, scoring, sample.peaks)
        _, ion, copies = np.unique(
            sample.ions[spectra["scannr"]], return_inverse=True, return_counts=True
        )
        rows = np.flatnonzero(links.models["total_weight"] > 0)
        mz = links.models["precursor_mz"][rows]
        later = np.searchsorted(mz, mz * links.reach) - np.arange(len(rows)) - 1
        first = np.repeat(np.arange(len(rows)), later)
        second = first + 1 + np.arange(len(first)) - np.repeat(later.cumsum() - later, later)
        found = pair_terms(links.models, links.rescoring, rows[first], rows[second], links.reach)
        a, b = ion[rows[first]], ion[rows[second]]
        pairs = Pairs(found.terms.astype(float), a == b, (copies[a] * copies[b]) ** -0.5, mz[first])
        parts.append(pairs.take(found.is_judged & ~found.falls_back))
    return Pairs(*map(np.concatenate, zip(*parts, strict=True)))


def fit(pairs: Pairs) -> tuple[float, ...]:
    """Logistic regression, to two decimals."""
    x = np.column_stack([np.ones(len(pairs.terms)), pairs.terms])
    weights = np.zeros(x.shape[1])
    for _ in range(_NEWTON_STEPS):
        p = 1 / (1 + np.exp(-x @ weights))
        curvature = (x.T * (pairs.share * p * (1 - p))) @ x
        weights += np.linalg.solve(curvature, x.T @ (pairs.share * (pairs.is_one_ion - p)))
    return tuple(weights.round(2).tolist())


def held_out(snapshot: Snapshot, pairs: Pairs) -> list[Point]:
    """Each half of the precursor ranges, clustered with weights fitted on the other."""
    numbers = np.unique(precursors(snapshot.views()) // _HALF_RANGE)
    tallies = []
    for half in (0, 1):
        weights = fit(pairs.take(pairs.precursor_mz // _HALF_RANGE % 2 != half))
        own = numbers[numbers % 2 == half].tolist()
        ranges = [Window(n * _HALF_RANGE, (n + 1) * _HALF_RANGE, 0) for n in own]
        tallies.append(measure(snapshot, HIGH_RES, ranges, weights))
    return (tallies[0] + tallies[1]).points()


def clustered_at_errors(points: list[Point]) -> dict[str, float | None]:
    picks = {f"{error:.2%}": loosest_within(points, error) for error in ERRORS}
    return {error: point.clustered if point else None for error, point in picks.items()}


@click.command()
@click.argument("paths", nargs=-1)
def main(paths: tuple[str, ...]) -> None:
    """Fit on these identified datasets, or else on ../shared/data/msnet."""
    with throwaway_database(locate_datasets(paths or [str(MSNET)], None), {}) as (snapshot, _):
        pairs = labelled_pairs(snapshot)
        figures = {
            "pairs": len(pairs.terms),
            "pairs_of_one_ion": int(pairs.is_one_ion.sum()),
            "weights": dict(zip(("constant", *TERM_NAMES), fit(pairs), strict=True)),
            "held_out_clustered_at": clustered_at_errors(held_out(snapshot, pairs)),
        }
    print(json.dumps(figures, indent=1))


if __name__ == "__main__":
    main()
