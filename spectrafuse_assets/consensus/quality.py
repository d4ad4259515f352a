"""The quality of clusters without identifications, from the similarity of their members."""

import numpy as np
from numpy.typing import NDArray

from spectrafuse_assets.consensus.similarity import Pairs, all_pairs, bin_similarity

MAX_PAIRS = 10_000
PASSING_SIMILARITY = 0.7

_PAIRS_AT_ONCE = 1 << 20


def cluster_quality(
    bins: NDArray[np.int16], groups: NDArray[np.int64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Each cluster's share of pairs that pass, and their mean similarity; 1 for a singleton.

    Cluster `j` is `bins[groups[j]:groups[j + 1]]`: all its members, in an order that depends on
    the members only, because large clusters are sampled by place.
    """
    sizes = np.diff(groups)
    ratio, mean = np.ones(len(sizes)), np.ones(len(sizes))
    for size in np.unique(sizes[sizes > 1]).tolist():
        pairs = _pairs(size)
        clusters, step = np.flatnonzero(sizes == size), _PAIRS_AT_ONCE // len(pairs[0])
        for start in range(0, len(clusters), step):
            some = clusters[start : start + step]
            scores = bin_similarity(bins, groups[some], pairs)
            ratio[some] = (scores >= PASSING_SIMILARITY).mean(axis=1)
            mean[some] = scores.mean(axis=1)
    return ratio, mean


def _pairs(size: int) -> Pairs:
    if size * (size - 1) // 2 <= MAX_PAIRS:
        return all_pairs(size)
    # The one generator whose stream NumPy promises never to change.
    random = np.random.RandomState(size)
    first = random.randint(0, size, MAX_PAIRS, np.int64)
    return first, (first + random.randint(1, size, MAX_PAIRS, np.int64)) % size
