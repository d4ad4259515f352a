"""How unlikely it is that an unrelated spectrum shares so much of this one's weight."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spectrafuse_assets.formats.dat import BIN_COUNT
from spectrafuse_assets.jit import kernel

MAX_WEIGHT = 100
TERMS = 6
# A strength is -log10 p in fixed point, so that ties are exact and maxima vectorise.
STRENGTH_UNIT = 2.0**20

MODEL = np.dtype(
    [
        ("precursor_mz", np.float64),
        # The log odds against a chance match that one unit of weight stands for.
        ("step", np.float64),
        # ln of the chance that all bins match.
        ("log_chance", np.float64),
        # Strength as a polynomial of the shared weight, lowest power first. Valid once fitted.
        ("polynomial", np.float64, (TERMS,)),
        # A bin that takes no part is 0 and has weight 0.
        ("bins", np.uint16, (BIN_COUNT,)),
        ("weights", np.uint8, (BIN_COUNT,)),
        ("total_weight", np.int16),
        ("is_fitted", np.bool_),
        ("is_representative", np.bool_),
    ],
    align=True,
)

Models = NDArray[Any]

_CACHE_LINE = 64
_BLOCK = 64
_PADDING = 4 * _BLOCK
_SQRT_HALF_BITS = 0x3F3504F3
_LN_10 = math.log(10)


def least_strength(log10_p_cut: float) -> int:
    return min(max(1, math.ceil(-log10_p_cut * STRENGTH_UNIT)), 2**31 - 1)


def least_shared_weight(models: Models, strength: int) -> NDArray[np.int16]:
    """No spectrum reaches `strength` by sharing less, which is known without fitting it.

    A score is at least as likely as the one set of matches that gave it. The heaviest possible
    bin and a factor of ten are allowed for the polynomial's error.
    """
    total = models["total_weight"]
    needed = (strength / STRENGTH_UNIT - 1) * _LN_10 + models["log_chance"]
    with np.errstate(divide="ignore", invalid="ignore"):
        least = np.where(total > 0, total + needed / models["step"] - MAX_WEIGHT, np.inf)
    return np.clip(least, 0, 2**15 - 1).astype(np.int16)


def aligned_zeros(rows: int, row_bytes: int) -> NDArray[np.uint8]:
    """Starts on a cache line, so that whole vectors are loaded and stored in one go."""
    memory = np.zeros(rows * row_bytes + _CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + rows * row_bytes].reshape(rows, row_bytes)


def new_workspace() -> NDArray[np.float32]:
    return aligned_zeros(2, 4 * (_PADDING + BIN_COUNT * MAX_WEIGHT + _BLOCK)).view(np.float32)


@kernel()
def fit(model: Any, workspace: NDArray[np.float32]) -> None:
    """Set the polynomial of one spectrum.

    With `f[t]` subsets of the weights that sum to `t`, the chance to miss at most `s` is
    `exp(log_chance + s * step) * tail[s]`, where `tail[s]` sums `f[t] * exp((t - s) * step)` up to
    `s`. Only the tail needs fitting, and it stays in the range of a float32.
    """
    # Unsigned indices spare Numba's check for negative ones, which stops vectorising.
    start = np.uint64(_PADDING)
    stop = np.uint64(_PADDING + (model.total_weight + _BLOCK) // _BLOCK * _BLOCK)
    source, target = workspace[0], workspace[1]
    for s in range(start, stop):
        source[s] = 0
        target[s] = 0

    # The decay commutes with adding weights. Its first block is the starting point and the
    # rest is applied block by block, which leaves no step that waits for its neighbour.
    decay, ratio = 1.0, math.exp(-model.step)
    for s in range(_PADDING, _PADDING + _BLOCK):
        source[s] = decay
        decay *= ratio
    filled = _PADDING + _BLOCK
    for i in range(0, BIN_COUNT, 2):
        a, b = np.uint64(model.weights[i]), np.uint64(model.weights[i + 1])
        filled += model.weights[i] + np.int64(model.weights[i + 1])
        # A weight of 0 would double every count.
        scale = np.float32((1.0 if a else 0.5) * (1.0 if b else 0.5))
        for s in range(start, min(stop, np.uint64((filled + _BLOCK - 1) // _BLOCK * _BLOCK))):
            target[s] = scale * ((source[s] + source[s - a]) + (source[s - b] + source[s - a - b]))
        source, target = target, source
    block_decay = np.float32(decay)
    for s in range(start, stop):
        source[s] += block_decay * source[s - np.uint64(_BLOCK)]

    for s in range(start, stop):
        target[s] = fast_log(source[s])
    _least_squares(model, target)
    model.is_fitted = True


@kernel(inline="always")
def fast_log(value: np.float32) -> np.float32:
    """The natural logarithm without a branch or a call, so that it vectorises."""
    bits = np.float32(value).view(np.int32)
    exponent = np.int32(np.int32(bits - _SQRT_HALF_BITS) >> 23)
    mantissa = np.int32(bits - (exponent << 23)).view(np.float32)
    z = (mantissa - np.float32(1)) / (mantissa + np.float32(1))
    zz = z * z
    series = np.float32(2 / 3) + zz * (np.float32(2 / 5) + zz * np.float32(2 / 7))
    return np.float32(exponent) * np.float32(math.log(2)) + z * (np.float32(2) + zz * series)


@kernel(fastmath={"reassoc", "contract"})
def _least_squares(model: Any, log_tail: NDArray[np.float32]) -> None:
    """Project on the polynomials that are orthogonal over the scores, so no system is solved."""
    total = float(model.total_weight)
    count = total + 1
    spacing = 2 / count
    m0 = m1 = m2 = m3 = m4 = m5 = 0.0
    for s in range(model.total_weight + 1):
        x = (np.int32(s) - total / 2) * spacing
        y = float(log_tail[_PADDING + s])
        xx, xy = x * x, x * y
        m0 += y
        m1 += xy
        m2 += xx * y
        m3 += xx * xy
        m4 += xx * xx * y
        m5 += xx * xx * xy

    # Gram's recurrence is P[k + 1] = x * P[k] - b[k] * P[k - 1].
    inverse = 1 / (count * count)
    b1, b2, b3 = (1 - inverse) / 3, (1 - 4 * inverse) * 4 / 15, (1 - 9 * inverse) * 9 / 35
    b4, b5 = (1 - 16 * inverse) * 16 / 63, (1 - 25 * inverse) * 25 / 99
    p31, p42, p40 = b1 + b2, b1 + b2 + b3, b1 * b3
    p53, p51 = p42 + b4, p40 + b4 * p31
    a1 = m1 / (count * b1)
    a2 = (m2 - b1 * m0) / (count * b1 * b2)
    a3 = (m3 - p31 * m1) / (count * b1 * b2 * b3)
    a4 = (m4 - p42 * m2 + p40 * m0) / (count * b1 * b2 * b3 * b4)
    a5 = (m5 - p53 * m3 + p51 * m1) / (count * b1 * b2 * b3 * b4 * b5)

    terms = model.polynomial
    terms[0] = m0 / count - b1 * a2 + p40 * a4 + model.log_chance + model.step * total / 2
    terms[1] = a1 - p31 * a3 + p51 * a5 + model.step / spacing
    terms[2] = a2 - p42 * a4
    terms[3] = a3 - p53 * a5
    terms[4] = a4
    terms[5] = a5

    # The method fits over s / (total + 1) but evaluates at s / total, which is at
    # x = origin - shared * 2 / total.
    origin = 2 - total / count
    factor = -STRENGTH_UNIT / _LN_10
    for power in range(TERMS):
        for k in range(TERMS - 2, power - 1, -1):
            terms[k] += origin * terms[k + 1]
        terms[power] *= factor
        factor *= -2 / total


@kernel()
def strength_of(model: Any, shared: float) -> float:
    """Seen from one fitted spectrum. A pair has the lesser of its two, rounded down."""
    c = model.polynomial
    return float(
        c[0] + shared * (c[1] + shared * (c[2] + shared * (c[3] + shared * (c[4] + shared * c[5]))))
    )
