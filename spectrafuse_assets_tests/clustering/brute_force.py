"""The method written as it is stated, slowly, and sharing no code with the engine."""

import math
from itertools import combinations

import numpy as np


def bin_of(mz):
    return math.floor(float(mz) / 1.000508 + 0.32)


def bin_spectrum(mz, intensity, precursor_mz, charge):
    limit = float(precursor_mz) * charge - 1.00727646677 * (charge - 1)
    peaks = sorted(zip(mz, intensity, strict=True), key=lambda peak: -peak[1])
    bins = [bin_of(x) for x, _ in peaks if float(x) < limit and 0 < bin_of(x) < 2**15]
    best = sorted(list(dict.fromkeys(bins))[:40])
    return best + [0] * (40 - len(best))


def background(q, mz, bins, charge):
    limit = bin_of(math.ceil((q + 1.18) * 1.000508) * min(charge, 3)) + 1
    prior = 5 * limit // 40
    raw, spectra = np.full(limit, 40 * prior / limit), prior
    precursor_bins = np.array([bin_of(x) for x in mz])
    for r in range(q - 5, q + 6):
        rows = bins[precursor_bins == r]
        counts = np.bincount(rows.ravel(), minlength=limit)[:limit]
        if counts.sum():
            raw += counts * 40 * len(rows) / counts.sum()
        spectra += len(rows)
    return np.convolve(raw / spectra, np.ones(11) / 11, "same")


def null_polynomial(chances):
    """The weights, and log10 p as a function of the weight that is not matched."""
    odds = np.log((1 - chances) / chances)
    step = odds.max() / 100
    weights = np.round(odds / step).astype(int)
    total = weights.sum()
    subsets = np.zeros(total + 1)
    subsets[0] = 1
    for weight in weights:
        subsets[weight:] = subsets[weight:] + subsets[:-weight]
    scores = np.arange(total + 1)
    with np.errstate(divide="ignore"):
        log_p = np.log(chances).sum() + np.logaddexp.accumulate(np.log(subsets) + scores * step)
    terms = np.polyfit(scores / (total + 1), log_p / np.log(10), 5)
    return weights, lambda missed: np.polyval(terms, missed / total)


def null_models(mz, bins, charge, background_of=None):
    """Per spectrum its weight by bin and its polynomial, or None."""
    known = background_of or (mz, bins)
    backgrounds = {q: background(q, *known, charge) for q in set(map(bin_of, mz))}
    models = []
    for precursor, row in zip(mz, bins, strict=True):
        p = backgrounds[bin_of(precursor)]
        kept = [b for b in row.tolist() if 0 < b < len(p) and 1e-10 < p[b] < 0.4]
        if len(kept) < 15:
            models.append(None)
            continue
        weights, polynomial = null_polynomial(p[kept])
        models.append((dict(zip(kept, weights.tolist(), strict=True)), polynomial))
    return models


def log10_p(mz_a, a, mz_b, b, ppm=20):
    low, high = sorted([float(mz_a), float(mz_b)])
    if a is None or b is None or not high < low * (1 + ppm * 1e-6):
        return math.inf
    return max(
        min(0, polynomial(sum(w for k, w in weights.items() if k not in other[0])))
        for (weights, polynomial), other in ((a, b), (b, a))
    )


def pair_scores(mz, bins, charge, ppm=20, representatives=0):
    models = null_models(mz, bins, charge)
    scores = np.full((len(mz), len(mz)), math.inf)
    for i, j in combinations(range(len(mz)), 2):
        if j >= representatives:
            scores[i, j] = scores[j, i] = log10_p(mz[i], models[i], mz[j], models[j], ppm)
    return scores


def complete_linkage(scores, keys, cut, representatives=0):
    """Merge the best two clusters until none is left. Of equal ones, those with the first keys."""
    order = sorted(range(len(keys)), key=lambda row: (row >= representatives, keys[row]))
    scores = scores[np.ix_(order, order)].round(9)
    clusters = [[row] for row in order]
    while scores.size and scores.min() <= cut:
        i, j = np.unravel_index(scores.argmin(), scores.shape)
        scores[i] = scores[:, i] = np.maximum(scores[i], scores[j])
        scores = np.delete(np.delete(scores, j, 0), j, 1)
        clusters[i] += clusters.pop(j)
    return {frozenset(cluster) for cluster in clusters}
