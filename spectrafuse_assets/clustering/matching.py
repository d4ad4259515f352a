"""Finds the library spectrum that fits a query best, by the score that clustering uses."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from spectrafuse_assets.clustering.background import BACKGROUND_REACH, Background
from spectrafuse_assets.clustering.null_model import STRENGTH_UNIT, Models, fit, new_workspace
from spectrafuse_assets.clustering.pairs import (
    LANES,
    Table,
    load,
    new_tile,
    reach_factor,
    score,
    unload,
)
from spectrafuse_assets.jit import kernel
from spectrafuse_assets.parallel import thread_map

# A block of queries is bounded in both, and with it the memory of a thread.
_BLOCK_QUERIES = 16384
_BLOCK_MZ = 100


def best_matches(
    query_mz: NDArray[np.float32],
    query_bins: NDArray[np.int16],
    library_mz: NDArray[np.float32],
    library_bins: NDArray[np.int16],
    charge: int,
    tolerance_ppm: float,
    threads: int,
    only: NDArray[np.int64] | None = None,
) -> tuple[NDArray[np.int64], NDArray[np.float32]]:
    """For each query its best library row and their log10 p, or -1 and 0 if nothing scores.

    The background comes from the library alone, so a result does not depend on the other queries.
    Of equal matches the first library row is taken. `only` names the one row to try for each query.
    """
    wanted = np.full(len(query_mz), -1, np.int64) if only is None else only
    reach = reach_factor(tolerance_ppm)
    queries, library = _by_precursor(query_mz), _by_precursor(library_mz)
    sorted_mz = library_mz[library].astype(np.float64)
    matches = np.full(len(query_mz), -1, np.int64)
    log10_p = np.zeros(len(query_mz), np.float32)

    def match_block(block: NDArray[np.int64]) -> None:
        mz = query_mz[block].astype(np.float64)
        ends = [mz[0] / reach - BACKGROUND_REACH, mz[-1] * reach + BACKGROUND_REACH]
        start, stop = np.searchsorted(sorted_mz, ends)
        nearby, nearby_mz = library[start:stop], sorted_mz[start:stop]
        is_candidate = np.searchsorted(mz, nearby_mz * reach) > np.searchsorted(
            mz * reach, nearby_mz, "right"
        )
        if only is not None:
            is_candidate &= np.isin(nearby, only[block])
        candidates = nearby[is_candidate]
        if len(candidates) == 0:
            return
        background = Background(np.concatenate([query_mz[block], library_mz[candidates]]), charge)
        background.add(library_mz[nearby], library_bins[nearby])
        asked = background.weigh(query_mz[block], query_bins[block])
        offered = background.weigh(library_mz[candidates], library_bins[candidates])
        best = np.zeros(len(block), np.int64)
        tile = new_tile(asked, offered)
        _match(asked, offered, candidates, wanted[block], reach, 1, *tile, new_workspace(), best)
        found = best >> 32 > 0
        matches[block[found]] = ~best[found] & 0xFFFFFFFF
        log10_p[block[found]] = (best[found] >> 32) / -STRENGTH_UNIT

    is_first = np.diff(query_mz[queries] // _BLOCK_MZ, prepend=-1) > 0
    is_first[::_BLOCK_QUERIES] = True
    list(thread_map(match_block, np.split(queries, np.flatnonzero(is_first))[1:], threads))
    return matches, log10_p


def _by_precursor(mz: NDArray[np.float32]) -> NDArray[np.int64]:
    rows = np.flatnonzero((mz > 0) & (mz < np.inf))
    return rows[np.argsort(mz[rows])]


@kernel()
def _match(
    queries: Models,
    library: Models,
    library_rows: NDArray[np.int64],
    wanted: NDArray[np.int64],
    reach: float,
    least: int,
    table: Table,
    tiles: NDArray[Any],
    workspace: NDArray[np.float32],
    best: NDArray[np.int64],
) -> None:
    """`best` takes the strength in its high half and the inverted library row in its low one."""
    tile = tiles[0]
    first = 0
    for start in range(0, len(queries), LANES):
        lanes = min(LANES, len(queries) - start)
        for lane in range(lanes):
            if queries[start + lane].total_weight:
                fit(queries[start + lane], workspace)
            load(table, tile, lane, queries[start + lane])
        while first < len(library) and library[first].precursor_mz * reach <= tile.precursor_mz[0]:
            first += 1
        for i in range(first, len(library)):
            probe = library[i]
            if probe.precursor_mz >= tile.precursor_mz[lanes - 1] * reach:
                break
            if not probe.total_weight:
                continue
            if not probe.is_fitted:
                # The queries' side alone is an upper bound, which spares most fits.
                probe.polynomial[0] = 2**31 - 1
                score(table, tile, probe, reach, least)
                could_win = False
                for lane in range(lanes):
                    could_win |= tile.strength[lane] >= max(least, best[start + lane] >> 32)
                if not could_win:
                    continue
                fit(probe, workspace)
            score(table, tile, probe, reach, least)
            for lane in range(lanes):
                offer = tile.strength[lane] << 32 | ~library_rows[i] & 0xFFFFFFFF
                if wanted[start + lane] < 0 or wanted[start + lane] == library_rows[i]:
                    best[start + lane] = max(best[start + lane], offer)
        for lane in range(lanes):
            unload(table, lane, queries[start + lane])
