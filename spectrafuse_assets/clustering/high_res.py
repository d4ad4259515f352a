"""The high-res score: a logistic model that judges again the pairs that pass a loose p-value.

It works on the tiles of `pairs.py`, with a table of its own.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spectrafuse_assets.clustering.exact_peaks import EXACT_PEAKS, STEPS_PER_BIN, ExactPeaks
from spectrafuse_assets.clustering.null_model import (
    STRENGTH_UNIT,
    Models,
    aligned_zeros,
    fast_log,
    least_strength,
)
from spectrafuse_assets.clustering.pairs import LANES, Table, load, new_tile, score, unload
from spectrafuse_assets.clustering.scoring import WEIGHTS
from spectrafuse_assets.jit import kernel

TERM_NAMES = ("cosine", "heavy matches", "precursor distance")
# The score is this plus 10 log10 of the odds, so the default cut of 30 asks for ten to one.
EVEN_ODDS = 20
# Only pairs with at least this p-value are judged.
GATE = least_strength(-4)

_TERMS = len(TERM_NAMES)
_TOLERANCE_STEPS_PER_BIN = 25e-6 * STEPS_PER_BIN
_LEAST_TOLERANCE_STEPS = 3
_HEAVY_BIN = 400
# More would favour long isomers, which only the cosine tells apart.
_ENOUGH_MATCHES = 8
_PRECURSOR_SCATTER = 3e-6

_TILE = np.dtype(
    [
        ("weights", np.float64, (1 + _TERMS,)),
        ("least", np.int64),
        ("least_fallback", np.int64),
        ("inverse_norm", np.float32, (LANES,)),
        # Of the latest probe.
        ("terms", np.float32, (_TERMS, LANES)),
        ("dot", np.int32, (LANES,)),
        ("shared_bins", np.uint8, (LANES,)),
        ("matches", np.uint8, (LANES,)),
        ("heavy_matches", np.uint8, (LANES,)),
        ("matched_weight", np.uint8, (LANES,)),
        ("falls_back", np.uint8, (LANES,)),
    ],
    align=True,
)


class Rescoring(NamedTuple):
    """For one thread. Without spectra, kernels leave the p-value as the score."""

    spectra: ExactPeaks  # in the order of the models
    table: NDArray[np.uint8]  # for each bin, the lanes' steps and then their weights
    tiles: NDArray[Any]


def new_rescoring(
    spectra: ExactPeaks, cut: float, log10_p_cut: float, weights: tuple[float, ...]
) -> Rescoring:
    """`log10_p_cut` is for the pairs that fall back on the p-value."""
    tiles = np.zeros(1, _TILE)
    tiles["weights"] = np.array(weights) * (10 / math.log(10) * STRENGTH_UNIT)
    tiles["weights"][0, 0] += EVEN_ODDS * STRENGTH_UNIT
    tiles["least"], tiles["least_fallback"] = least_strength(-cut), least_strength(log10_p_cut)
    rows = 1 + int(spectra["bins"].max(initial=0))
    return Rescoring(spectra, aligned_zeros(rows, 2 * LANES), tiles)


NO_RESCORING = new_rescoring(np.zeros(0, EXACT_PEAKS), 0, 0, WEIGHTS)


@kernel()
def load_peaks(rescoring: Rescoring, lane: int, row: int) -> None:
    spectrum = rescoring.spectra[row]
    for k in range(spectrum["count"]):
        rescoring.table[spectrum.bins[k], lane] = spectrum.steps[k]
        rescoring.table[spectrum.bins[k], LANES + lane] = spectrum.weights[k]
    rescoring.tiles[0].inverse_norm[lane] = spectrum.inverse_norm


@kernel()
def unload_peaks(rescoring: Rescoring, lane: int, row: int) -> None:
    spectrum = rescoring.spectra[row]
    for k in range(spectrum["count"]):
        rescoring.table[spectrum.bins[k], LANES + lane] = 0


@kernel()
def rescore(rescoring: Rescoring, tile: Any, row: int, precursor_mz: float) -> None:
    """Replace the strengths that `score` has just set for this probe."""
    passed = 0
    for lane in range(LANES):
        passed |= tile.strength[lane]
    if passed == 0:
        return
    probe, own = rescoring.spectra[row], rescoring.tiles[0]
    _match(rescoring.table, own, probe)
    one = np.float32(1)
    for lane in range(LANES):
        other_mz = tile.precursor_mz[lane]
        distance = np.float32(
            (precursor_mz - other_mz) / (precursor_mz + other_mz) * (2 / _PRECURSOR_SCATTER)
        )
        norms = own.inverse_norm[lane] * probe.inverse_norm
        own.terms[0, lane] = np.float32(own.dot[lane]) * norms
        own.terms[1, lane] = fast_log(
            one + np.float32(min(own.heavy_matches[lane], _ENOUGH_MATCHES))
        )
        own.terms[2, lane] = fast_log(one + distance * distance)
    for lane in range(LANES):
        strength = own.weights[0]
        for term in range(_TERMS):
            strength += own.weights[1 + term] * own.terms[term, lane]
        p_strength = tile.strength[lane]
        # Of the bins that they share, spectra of one ion match in over 80% from an Orbitrap, and
        # in under 30% from an ion trap.
        falls_back = 2 * own.matches[lane] < own.shared_bins[lane]
        own.falls_back[lane] = falls_back
        if falls_back:
            tile.strength[lane] = p_strength if p_strength >= own.least_fallback else 0
        else:
            tile.strength[lane] = int(strength) if p_strength and strength >= own.least else 0


@kernel()
def _match(table: NDArray[np.uint8], own: Any, probe: Any) -> None:
    for lane in range(LANES):
        own.dot[lane] = own.shared_bins[lane] = own.matches[lane] = own.heavy_matches[lane] = 0
    for k in range(probe["count"]):
        at, step, weight = probe.bins[k], probe.steps[k], probe.weights[k]
        tolerance = np.uint8(max(_LEAST_TOLERANCE_STEPS, int(at * _TOLERANCE_STEPS_PER_BIN + 0.5)))
        is_heavy = at > _HEAVY_BIN
        for lane in range(LANES):
            other_step, other_weight = table[at, lane], table[at, LANES + lane]
            apart = np.uint8(max(step, other_step) - min(step, other_step))
            is_match = (other_weight != 0) & (apart <= tolerance)
            own.shared_bins[lane] += other_weight != 0
            own.matches[lane] += is_match
            own.heavy_matches[lane] += is_match & is_heavy
            own.matched_weight[lane] = other_weight if is_match else np.uint8(0)
        # Apart, so that the loop above works on whole vectors of bytes.
        for lane in range(LANES):
            own.dot[lane] += np.uint16(weight * own.matched_weight[lane])


class PairTerms(NamedTuple):
    """`terms` and `falls_back` are set where `is_judged`."""

    is_judged: NDArray[np.bool_]
    falls_back: NDArray[np.bool_]
    terms: NDArray[np.float32]


def pair_terms(
    models: Models,
    rescoring: Rescoring,
    first: NDArray[np.int64],
    second: NDArray[np.int64],
    reach: float,
) -> PairTerms:
    """What the score of each given pair of fitted spectra is made of."""
    flags = np.zeros((2, len(first)), np.bool_)
    result = PairTerms(flags[0], flags[1], np.zeros((len(first), _TERMS), np.float32))
    table, tiles = new_tile(models)
    _pair_terms(models, rescoring, first, second, reach, GATE, table, tiles, *result)
    return result


@kernel()
def _pair_terms(
    models: Models,
    rescoring: Rescoring,
    first: NDArray[np.int64],
    second: NDArray[np.int64],
    reach: float,
    least: int,
    table: Table,
    tiles: NDArray[Any],
    is_judged: NDArray[np.bool_],
    falls_back: NDArray[np.bool_],
    terms: NDArray[np.float32],
) -> None:
    tile, own = tiles[0], rescoring.tiles[0]
    # Numba would compile the kernels anew for a literal 0.
    lane: Any = np.int64(0)
    for i in range(len(first)):
        load(table, tile, lane, models[first[i]])
        load_peaks(rescoring, lane, first[i])
        score(table, tile, models[second[i]], reach, least)
        if tile.strength[lane]:
            rescore(rescoring, tile, second[i], models[second[i]].precursor_mz)
            is_judged[i], falls_back[i] = True, own.falls_back[lane]
            for term in range(_TERMS):
                terms[i, term] = own.terms[term, lane]
        unload_peaks(rescoring, lane, first[i])
        unload(table, lane, models[first[i]])
