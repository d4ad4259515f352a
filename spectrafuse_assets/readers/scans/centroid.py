"""Profile spectra to peak lists."""

import numpy as np
from numpy.typing import NDArray

# Converters drop runs of zeros, so the next point may belong to another peak. It does when the
# step to it is far longer than the step beside it, or longer than any instrument's sampling.
_GAP_RATIO = 3.0
_MAX_STEP_MZ = 0.4


def centroid(
    mz: NDArray[np.number], intensity: NDArray[np.number]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """One peak for each local maximum: the apex of the Gaussian through it and its neighbours.

    A maximum without a neighbour above zero on both sides is kept as it is.
    """
    x, y = mz.astype(np.float64), intensity.astype(np.float64)
    if len(x) < 2 or not (np.isfinite(x).all() and np.isfinite(y).all()):
        return x, y
    order = np.argsort(x, kind="stable")
    x, y = x[order], y[order]

    step = np.diff(x)
    beside = np.concatenate(([np.inf], np.where(step > 0, step, np.inf), [np.inf]))
    joined = step <= np.minimum(_GAP_RATIO * np.minimum(beside[:-2], beside[2:]), _MAX_STEP_MZ)
    left = np.concatenate(([0], np.where(joined, y[:-1], 0)))
    right = np.concatenate((np.where(joined, y[1:], 0), [0]))
    apex = np.flatnonzero((y > 0) & (y > left) & (y >= right))
    peak_mz, height = x[apex], y[apex]

    fitted = np.flatnonzero((left[apex] > 0) & (right[apex] > 0))
    top = apex[fitted]
    before, after = step[top - 1], step[top]
    # A Gaussian is a parabola in log intensity.
    with np.errstate(all="ignore"):
        rise = np.log(y[top] / left[top]) / before
        fall = np.log(right[top] / y[top]) / after
        curvature = (fall - rise) / (before + after)
        slope = rise + curvature * before
        shift = -slope / (2 * curvature)
        gain = np.exp(slope * shift / 2)
    # A point next to almost nothing is no Gaussian, and the fit would shoot far above it.
    sound = gain < 2
    peak_mz[fitted[sound]] += shift[sound]
    height[fitted[sound]] *= gain[sound]
    return peak_mz, height
