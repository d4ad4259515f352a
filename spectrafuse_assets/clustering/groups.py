"""Finds the groups of linked spectra. No cluster reaches beyond its group."""

from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from spectrafuse_assets.clustering.null_model import (
    Models,
    fit,
    least_shared_weight,
    new_workspace,
    strength_of,
)
from spectrafuse_assets.clustering.pairs import LANES, Table, load, new_tile, share, unload
from spectrafuse_assets.jit import kernel


def find_groups(models: Models, reach: float, least: int) -> NDArray[np.int64]:
    """For spectra sorted by precursor, the first row of each one's group.

    Fits the spectra that have a promising partner. No link is kept, so memory is linear.
    """
    parent = np.arange(len(models))
    _find_groups(
        models,
        np.flatnonzero(~models["is_representative"] & (models["total_weight"] > 0)),
        least_shared_weight(models, least),
        reach,
        least,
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
def _find_groups(
    models: Models,
    new_rows: NDArray[np.int64],
    least_weight: NDArray[np.int16],
    reach: float,
    least: int,
    table: Table,
    tiles: NDArray[Any],
    workspace: NDArray[np.float32],
    parent: NDArray[np.int64],
) -> None:
    """Only new spectra go into tiles, so the work follows their number."""
    tile = tiles[0]
    first_probe = 0
    for start in range(0, len(new_rows), LANES):
        lanes = min(LANES, len(new_rows) - start)
        for lane in range(lanes):
            load(table, tile, lane, models[new_rows[start + lane]])
            tile.least_weight[lane] = least_weight[new_rows[start + lane]]
        last_row = new_rows[start + lanes - 1]
        while models[first_probe].precursor_mz * reach <= tile.precursor_mz[0]:
            first_probe += 1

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
            root = _root(parent, row)
            while promising:
                lane = trailing_zeros(promising)
                promising &= promising - 1
                if lane >= lanes:
                    break
                other_row = new_rows[start + lane]
                other, other_root = models[other_row], _root(parent, other_row)
                if (
                    other_root == root
                    or probe.precursor_mz >= other.precursor_mz * reach
                    or other.precursor_mz >= probe.precursor_mz * reach
                ):
                    continue
                if not probe.is_fitted:
                    fit(probe, workspace)
                if strength_of(probe, float(tile.probe_weight[lane])) < least:
                    continue
                if not other.is_fitted:
                    fit(other, workspace)
                if strength_of(other, float(tile.lane_weight[lane])) >= least:
                    parent[max(root, other_root)] = min(root, other_root)
                    root = min(root, other_root)

        for lane in range(lanes):
            unload(table, lane, models[new_rows[start + lane]])
    for row in range(len(parent)):
        parent[row] = parent[parent[row]]
