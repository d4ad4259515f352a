"""Finds the groups of linked spectra. No cluster reaches beyond its group."""

from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from spectrafuse_assets.clustering.high_res import (
    NO_RESCORING,
    Rescoring,
    load_peaks,
    rescore,
    unload_peaks,
)
from spectrafuse_assets.clustering.null_model import (
    Models,
    fit,
    least_shared_weight,
    new_workspace,
    strength_of,
)
from spectrafuse_assets.clustering.pairs import LANES, Table, load, new_tile, score, share, unload
from spectrafuse_assets.jit import kernel

# A third of the heaviest bin: the polynomial does not rise and fall again within it.
_STRIDE = 32


def find_groups(
    models: Models, reach: float, least: int, rescoring: Rescoring = NO_RESCORING
) -> NDArray[np.int64]:
    """For spectra sorted by precursor, the first row of each one's group.

    Fits the spectra that have a promising partner. No link is kept, so memory is linear. With
    `rescoring`, those that have a partner at `least` must be fitted already.
    """
    parent = np.arange(len(models))
    _find_groups(
        models,
        np.flatnonzero(~models["is_representative"] & (models["total_weight"] > 0)),
        least_shared_weight(models, least),
        reach,
        least,
        rescoring,
        *new_tile(models),
        new_workspace(),
        parent,
    )
    return parent


@kernel(inline="always")
def _root(parent: NDArray[np.int64], row: int) -> int:
    while parent[row] != row:
        parent[row] = parent[parent[row]]
        row = parent[row]
    return row


@kernel()
def _fit(model: Any, workspace: NDArray[np.float32], least_weight: int, least: int) -> int:
    """Fit, and return a closer bound on the weight that the spectrum must share."""
    fit(model, workspace)
    weight = np.int64(least_weight)
    while weight < model.total_weight and strength_of(model, float(weight + _STRIDE)) < least:
        weight += _STRIDE
    return int(weight)


@kernel()
def _find_groups(
    models: Models,
    new_rows: NDArray[np.int64],
    least_weight: NDArray[np.int16],
    reach: float,
    least: int,
    rescoring: Rescoring,
    table: Table,
    tiles: NDArray[Any],
    workspace: NDArray[np.float32],
    parent: NDArray[np.int64],
) -> None:
    """Only new spectra go into tiles, so the work follows their number."""
    tile, is_high_res = tiles[0], len(rescoring.spectra) > 0
    first_probe = 0
    for start in range(0, len(new_rows), LANES):
        lanes = min(LANES, len(new_rows) - start)
        for lane in range(lanes):
            load(table, tile, lane, models[new_rows[start + lane]])
            tile.least_weight[lane] = least_weight[new_rows[start + lane]]
            if is_high_res:
                load_peaks(rescoring, lane, new_rows[start + lane])
        last_row = new_rows[start + lanes - 1]
        while models[first_probe].precursor_mz * reach <= tile.precursor_mz[0]:
            first_probe += 1

        # The lanes known to be in the last probe's group, which makes dense groups cheap.
        known_root, known_lanes = -1, 0
        for row in range(first_probe, len(models)):
            probe = models[row]
            if probe.precursor_mz >= tile.precursor_mz[lanes - 1] * reach:
                break
            # Two new spectra meet in the tile of the later one.
            if row >= last_row and not probe.is_representative:
                continue
            share(table, tile, probe)
            probe_least = least_weight[row]
            promising = 0
            for lane in range(LANES):
                promising |= (
                    (tile.lane_weight[lane] >= tile.least_weight[lane])
                    & (tile.probe_weight[lane] >= probe_least)
                ) << lane
            if promising == 0:
                continue
            root = _root(parent, row)
            if root != known_root:
                known_lanes = 0
            promising &= ~known_lanes
            # Only lanes that could still change the groups are judged again.
            if is_high_res and promising:
                score(table, tile, probe, reach, least)
                for lane in range(LANES):
                    if lane >= lanes or not promising >> lane & 1:
                        tile.strength[lane] = 0
                rescore(rescoring, tile, row, probe.precursor_mz)
                promising = 0
                for lane in range(LANES):
                    promising |= (tile.strength[lane] > 0) << lane
            while promising:
                lane = trailing_zeros(promising)  # type: ignore[call-arg]
                promising &= promising - 1
                if lane >= lanes:
                    break
                other_row = new_rows[start + lane]
                other, other_root = models[other_row], _root(parent, other_row)
                if other_root != root:
                    low = min(probe.precursor_mz, other.precursor_mz)
                    if max(probe.precursor_mz, other.precursor_mz) >= low * reach:
                        continue
                    # The new spectrum first: most representatives then need no fit.
                    if not other.is_fitted:
                        least_weight[other_row] = _fit(
                            other, workspace, least_weight[other_row], least
                        )
                        tile.least_weight[lane] = least_weight[other_row]
                    if strength_of(other, float(tile.lane_weight[lane])) < least:
                        continue
                    if not probe.is_fitted:
                        least_weight[row] = _fit(probe, workspace, least_weight[row], least)
                    if strength_of(probe, float(tile.probe_weight[lane])) < least:
                        continue
                    parent[max(root, other_root)] = min(root, other_root)
                    root = min(root, other_root)
                known_lanes |= 1 << lane
            known_root = root

        for lane in range(lanes):
            unload(table, lane, models[new_rows[start + lane]])
            if is_high_res:
                unload_peaks(rescoring, lane, new_rows[start + lane])
    for row in range(len(parent)):
        parent[row] = parent[parent[row]]
