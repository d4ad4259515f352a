"""Scores one spectrum against a tile of 64 others at once.

A tile is a table with a row for each fragment bin and a lane (column) for each of its spectra,
which holds that spectrum's weight in that bin. The weight that a probe shares with every lane is
then the sum of 40 rows.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from spectrafuse_assets.clustering.null_model import TERMS, Models, aligned_zeros, strength_of
from spectrafuse_assets.formats.dat import BIN_COUNT
from spectrafuse_assets.jit import kernel

LANES = 64

TILE = np.dtype(
    [
        ("precursor_mz", np.float64, (LANES,)),
        ("polynomial", np.float64, (TERMS, LANES)),
        ("is_representative", np.int32, (LANES,)),
        ("least_weight", np.int16, (LANES,)),
        # Of the latest probe: the shared weight as each side counts it, and the strength.
        ("lane_weight", np.int16, (LANES,)),
        ("probe_weight", np.int16, (LANES,)),
        ("strength", np.int32, (LANES,)),
    ],
    align=True,
)

Table = NDArray[np.uint8]


def new_tile(*probes: Models) -> tuple[Table, NDArray[Any]]:
    """An empty table for the bins of these spectra, and an array of one `TILE`."""
    rows = 1 + max(int(models["bins"].max(initial=0)) for models in probes)
    return aligned_zeros(rows, LANES), np.zeros(1, TILE)


def reach_factor(tolerance_ppm: float) -> float:
    """Two spectra are compared if the higher precursor is below the lower one times this."""
    return 1 + max(tolerance_ppm * 1e-6, 1e-15)


@kernel()
def load(table: Table, tile: Any, lane: int, model: Any) -> None:
    for k in range(BIN_COUNT):
        table[model.bins[k], lane] = model.weights[k]
    for k in range(TERMS):
        tile.polynomial[k, lane] = model.polynomial[k]
    tile.precursor_mz[lane] = model.precursor_mz
    tile.is_representative[lane] = model.is_representative


@kernel()
def unload(table: Table, lane: int, model: Any) -> None:
    for k in range(BIN_COUNT):
        table[model.bins[k], lane] = 0


@intrinsic
def _sum_rows(
    _: Any, table: Any, bins: Any, weights: Any, lane_weight: Any, probe_weight: Any
) -> Any:
    """Spelled out in vectors, because from plain loops LLVM keeps the sums in memory.

    for bin, weight in zip(bins, weights):
        lane_weight += table[bin]
        probe_weight += weight * (table[bin] > 0)
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        table, bins, weights, *outputs = (
            context.make_array(kind)(context, builder, value).data
            for kind, value in zip(signature.args, arguments, strict=True)
        )
        i16, i32 = ir.IntType(16), ir.IntType(32)
        row_type, sum_type = ir.VectorType(ir.IntType(8), LANES), ir.VectorType(i16, LANES)
        rows = builder.bitcast(table, row_type.as_pointer())
        zero = lane_sum = probe_sum = sum_type(None)
        for k in range(BIN_COUNT):
            index = builder.zext(builder.load(builder.gep(bins, [i32(k)]), align=1), i32)
            row = builder.zext(builder.load(builder.gep(rows, [index]), align=1), sum_type)
            weight = builder.zext(builder.load(builder.gep(weights, [i32(k)])), i16)
            first = builder.insert_element(zero, weight, i32(0))
            spread = builder.shuffle_vector(first, zero, ir.VectorType(i32, LANES)(None))
            matched = builder.select(builder.icmp_unsigned("!=", row, zero), spread, zero)
            lane_sum, probe_sum = builder.add(lane_sum, row), builder.add(probe_sum, matched)
        for total, output in zip((lane_sum, probe_sum), outputs, strict=True):
            builder.store(total, builder.bitcast(output, sum_type.as_pointer()), align=1)

    return types.void(table, bins, weights, lane_weight, probe_weight), generate


@kernel()
def share(table: Table, tile: Any, probe: Any) -> None:
    """Set the tile's `lane_weight` and `probe_weight`."""
    sums = tile.lane_weight, tile.probe_weight
    _sum_rows(table, probe.bins, probe.weights, *sums)  # type: ignore[call-arg]


@kernel()
def score(table: Table, tile: Any, probe: Any, reach: float, least: int) -> None:
    """Set the tile's `strength`, for fitted spectra: 0 if not compared or below `least`."""
    share(table, tile, probe)
    mz, c = probe.precursor_mz, tile.polynomial
    is_representative = np.int32(probe.is_representative)
    for lane in range(LANES):
        x = float(tile.lane_weight[lane])
        high = c[3, lane] + x * (c[4, lane] + x * c[5, lane])
        from_lane = c[0, lane] + x * (c[1, lane] + x * (c[2, lane] + x * high))
        strength = min(from_lane, strength_of(probe, float(tile.probe_weight[lane])))
        is_linked = (
            (strength >= least)
            & (mz < tile.precursor_mz[lane] * reach)
            & (tile.precursor_mz[lane] < mz * reach)
            & ((tile.is_representative[lane] & is_representative) == 0)
        )
        tile.strength[lane] = np.int32(strength if is_linked else 0.0)
