"""Complete linkage inside groups of linked spectra."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from spectrafuse_assets.clustering.high_res import (
    NO_RESCORING,
    Rescoring,
    load_peaks,
    rescore,
    unload_peaks,
)
from spectrafuse_assets.clustering.null_model import Models
from spectrafuse_assets.clustering.pairs import LANES, Table, load, new_tile, score, unload
from spectrafuse_assets.jit import kernel

# Groups up to this size are linked exactly, in a matrix of 64 MB at most.
MAX_EXACT_GROUP = 4096


def link_groups(
    models: Models,
    keys: NDArray[np.uint64],
    groups: NDArray[np.int64],
    reach: float,
    least: int,
    max_exact: int = MAX_EXACT_GROUP,
    *,
    rescoring: Rescoring = NO_RESCORING,
    merges: NDArray[np.int64] | None = None,
) -> NDArray[np.int64]:
    """For each spectrum the row of one member of its cluster. Group -1 is left alone.

    For the spectra of groups up to `max_exact`, the two columns of `merges` take the row that
    each one joined, or its own, and the strength of that merge.
    """
    labels = np.arange(len(models))
    if merges is None:
        merges = np.empty((0, 2), np.int64)
    sizes = np.bincount(groups + 1, minlength=1)
    sizes[0] = 0
    size = sizes[groups + 1]
    tile = new_tile(models)

    def link_exactly(rows: NDArray[np.int64], group: NDArray[np.int64]) -> None:
        # Of equal merges the one that is first in this order is made.
        by_key = np.argsort(keys[rows])
        rank = 2 * group[by_key] + ~models["is_representative"][rows[by_key]]
        order = by_key[np.sort(rank << 32 | np.arange(len(rows))) & 0xFFFFFFFF]
        bounds = np.flatnonzero(np.diff(group[order], prepend=-1, append=-1))
        widest = int(np.diff(bounds).max(initial=0))
        matrix = np.empty(widest * (widest + 2 * LANES), np.int32)
        _link(models, rows[order], bounds, reach, least, rescoring, *tile, matrix, labels, merges)

    small = np.flatnonzero((size > 1) & (size <= max_exact))
    link_exactly(small, groups[small])

    for group in np.flatnonzero(sizes > max_exact) - 1:
        rest = np.flatnonzero(groups == group)
        rest = rest[np.lexsort((keys[rest], models["precursor_mz"][rest]))]
        while len(rest):
            batch, rest = rest[:max_exact], rest[max_exact:]
            link_exactly(batch, np.zeros_like(batch))
            founders, clusters = np.unique(labels[batch], return_inverse=True)
            # Equal offers go to the cluster whose founder has the lowest key.
            by_key = np.argsort(keys[founders])
            rows = np.concatenate([batch, rest])
            cluster = np.concatenate([np.argsort(by_key)[clusters], np.full(len(rest), -1)])
            _extend(models, rows, cluster, len(batch), reach, least, rescoring, *tile)
            placed = cluster >= 0
            labels[rows[placed]] = founders[by_key][cluster[placed]]
            rest = rows[~placed]
    return labels


@kernel()
def _link(
    models: Models,
    rows: NDArray[np.int64],
    bounds: NDArray[np.int64],
    reach: float,
    least: int,
    rescoring: Rescoring,
    table: Table,
    tiles: NDArray[Any],
    memory: NDArray[np.int32],
    labels: NDArray[np.int64],
    merges: NDArray[np.int64],
) -> None:
    """Link each `rows[bounds[i]:bounds[i + 1]]`, in which representatives come first.

    `merges` is filled unless it is empty.
    """
    tile, is_high_res = tiles[0], len(rescoring.spectra) > 0
    work = np.empty((4, len(rows)), np.int32)
    for group in range(len(bounds) - 1):
        first, size = bounds[group], bounds[group + 1] - bounds[group]
        # Rows that are a power of two apart would evict each other from the cache.
        stride = np.uint64(size if size < LANES else (size + 15) // 16 * 16 | 16)
        known = 0
        while known < size and models[rows[first + known]].is_representative:
            known += 1
        for i in range(known):
            for j in range(known):
                memory[np.uint64(i) * stride + np.uint64(j)] = 0

        for start in range(known, size, LANES):
            lanes = min(LANES, size - start)
            for lane in range(lanes):
                load(table, tile, lane, models[rows[first + start + lane]])
                if is_high_res:
                    load_peaks(rescoring, lane, rows[first + start + lane])
            for i in range(start + lanes):
                score(table, tile, models[rows[first + i]], reach, least)
                if is_high_res:
                    rescore(rescoring, tile, rows[first + i], models[rows[first + i]].precursor_mz)
                across = np.uint64(i) * stride + np.uint64(start)
                for lane in range(lanes):
                    memory[across + np.uint64(lane)] = tile.strength[lane]
                if i < start:
                    down = np.uint64(start) * stride + np.uint64(i)
                    for lane in range(lanes):
                        memory[down + np.uint64(lane) * stride] = tile.strength[lane]
            for lane in range(lanes):
                unload(table, lane, models[rows[first + start + lane]])
                if is_high_res:
                    unload_peaks(rescoring, lane, rows[first + start + lane])

        _merge(memory, size, stride, work)
        for i in range(size):
            labels[rows[first + i]] = labels[rows[first + work[0, i]]]
            if len(merges):
                merges[rows[first + i], 0] = rows[first + work[0, i]]
                merges[rows[first + i], 1] = work[3, i]


@kernel()
def _merge(matrix: NDArray[np.int32], size: int, stride: Any, work: NDArray[np.int32]) -> None:
    """Follow chains of nearest neighbours. `work[0, i]` becomes the earlier row that `i` joined,
    and `work[3, i]` the strength at which it did.

    A cluster lives in the row of its first member, and of equal neighbours the first is taken.
    That orders all merges strictly, so the chains give what merging the best pair first gives.
    """
    joined, alive, chain, strength = work[0], work[1], work[2], work[3]
    for i in range(size):
        joined[i], strength[i] = i, 0
        alive[i] = -1
        matrix[np.uint64(i) * stride + np.uint64(i)] = 0
    for seed in range(size):
        depth = 0
        while depth or alive[seed]:
            if depth == 0:
                chain[0] = seed
                depth = 1
            tip = chain[depth - 1]
            at = np.uint64(tip) * stride
            best = 0
            for j in range(seed, size):
                column = np.uint64(j)
                best = max(best, (matrix[at + column] & alive[column]) << 32 | (size - j))
            nearest = size - (best & 0xFFFFFFFF)
            if best >> 32 == 0:
                alive[tip] = 0
                depth -= 1
            elif depth == 1 or nearest != chain[depth - 2]:
                chain[depth] = nearest
                depth += 1
            else:
                depth -= 2
                kept, gone = min(tip, nearest), max(tip, nearest)
                joined[gone], strength[gone] = kept, best >> 32
                alive[gone] = 0
                into, away = np.uint64(kept) * stride, np.uint64(gone) * stride
                for j in range(seed, size):
                    column = np.uint64(j)
                    matrix[into + column] = min(matrix[into + column], matrix[away + column])
                for j in range(seed, size):
                    column = np.uint64(j)
                    if alive[column]:
                        matrix[column * stride + np.uint64(kept)] = matrix[into + column]


@kernel()
def _extend(
    models: Models,
    rows: NDArray[np.int64],
    cluster: NDArray[np.int64],
    placed: int,
    reach: float,
    least: int,
    rescoring: Rescoring,
    table: Table,
    tiles: NDArray[Any],
) -> None:
    """Put each of `rows[placed:]` in turn into the cluster where its weakest link is strongest.

    Rows are sorted by precursor. One that is linked to all members of no cluster stays at -1.
    """
    tile, is_high_res = tiles[0], len(rescoring.spectra) > 0
    count = 0
    for i in range(placed):
        count = max(count, cluster[i] + 1)
    weakest = np.empty((count, LANES), np.int32)
    is_open = np.empty(count, np.bool_)
    for start in range(placed, len(rows), LANES):
        if models[rows[start]].precursor_mz >= models[rows[placed - 1]].precursor_mz * reach:
            break
        lanes = min(LANES, len(rows) - start)
        for lane in range(lanes):
            load(table, tile, lane, models[rows[start + lane]])
            if is_high_res:
                load_peaks(rescoring, lane, rows[start + lane])
        for c in range(count):
            is_open[c] = True
            for lane in range(LANES):
                weakest[c, lane] = 2**31 - 1
        for i in range(start + lanes):
            if i >= start:
                best = 0
                for c in range(count):
                    if weakest[c, i - start] > best:
                        best, cluster[i] = weakest[c, i - start], c
            c = cluster[i]
            if c >= 0 and is_open[c]:
                score(table, tile, models[rows[i]], reach, least)
                if is_high_res:
                    rescore(rescoring, tile, rows[i], models[rows[i]].precursor_mz)
                any_link = 0
                for lane in range(LANES):
                    weakest[c, lane] = min(weakest[c, lane], tile.strength[lane])
                    any_link |= weakest[c, lane]
                is_open[c] = any_link != 0
        for lane in range(lanes):
            unload(table, lane, models[rows[start + lane]])
            if is_high_res:
                unload_peaks(rescoring, lane, rows[start + lane])
