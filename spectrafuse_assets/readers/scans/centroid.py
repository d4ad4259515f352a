"""Profile spectra and mobility frames to peak lists."""

import numpy as np
from numpy.typing import NDArray

# Converters drop runs of zeros, so the next point may belong to another peak. It does when the
# step to it is far longer than the step beside it, or longer than any instrument's sampling.
_GAP_RATIO = 3.0
_MAX_STEP_MZ = 0.4
# An ion trap samples every 0.1 m/z, and the isotopes of a 6+ fragment are 0.17 apart.
_MAX_GRID_STEP_MZ = 0.15
# Peak lists stay far below this. Some files are profiles over only a part of their range.
_MIN_SHARE_ON_GRID = 0.25
_MIN_POINTS_ON_GRID = 10
# A fragment's m/z scatters over a few time-of-flight bins of 5 to 10 ppm each.
_SAME_FRAGMENT_PPM = 20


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


def looks_like_profile(mz: NDArray[np.number]) -> bool:
    """Whether many points lie on an even grid, and closer than isotope peaks do."""
    enough = max(_MIN_SHARE_ON_GRID * len(mz), _MIN_POINTS_ON_GRID)
    with np.errstate(invalid="ignore", over="ignore"):
        step = mz[1:] - mz[:-1]
        close = step[1:] < _MAX_GRID_STEP_MZ
        if np.count_nonzero(close) < enough:
            return False
        return bool(np.count_nonzero(close & (np.abs(np.diff(step)) < step[1:] / 4)) >= enough)


def sum_mobility_scans(
    mz: NDArray[np.number], intensity: NDArray[np.number], *, is_profile: bool
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """One peak for a fragment that was seen in several mobility scans, at its weighted m/z.

    The points of a profile lie on one grid, so only equal ones are summed.
    """
    x, y = mz.astype(np.float64), intensity.astype(np.float64)
    if len(x) < 2 or not (np.isfinite(x).all() and np.isfinite(y).all() and y.min() >= 0):
        return x, y
    order = np.argsort(x, kind="stable")
    x, y = x[order], y[order]
    tolerance = 0 if is_profile else _SAME_FRAGMENT_PPM * 1e-6
    starts = np.flatnonzero(np.diff(x, prepend=-np.inf) > tolerance * x)
    heights = np.add.reduceat(y, starts)
    return np.divide(np.add.reduceat(x * y, starts), heights, x[starts], where=heights > 0), heights
