"""Two spectra on one m/z axis, one pointing up and one down."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.formats.files import atomic_path
from spectrafuse_assets.web.axes import Axis
from spectrafuse_assets.web.templates import render

_WIDTH, _HEIGHT, _LEFT, _RIGHT = 900, 440, 56, 884
_MIDDLE, _REACH = 222, 140  # the pixel of the base line, and the height of the highest peak
_MATCH_TOLERANCE = 0.02
# More would not show, and would only make the file larger.
_MOST_PEAKS = 1000
_MOST_LABELS, _LABEL_WIDTH = 8, 52
_PNG_ZOOM = 2

Points = tuple[NDArray[np.float64], NDArray[np.float64]]


class Trace(NamedTuple):
    title: str
    mz: ArrayLike
    intensity: ArrayLike


def mirror_svg(top: Trace, bottom: Trace, *, title: str = "") -> str:
    """Each is scaled to its highest peak. Peaks that the other lacks are grey."""
    upper, lower = _strongest(top), _strongest(bottom)
    mz = np.concatenate([upper[0], lower[0]])
    low, high = (mz.min(), mz.max()) if len(mz) else (100, 1000)
    margin = max(10, (high - low) / 30)
    axis = Axis(float(low - margin), float(high + margin), _LEFT, _RIGHT)
    return render(
        "mirror_plot.svg.j2",
        title=title,
        width=_WIDTH,
        height=_HEIGHT,
        middle=_MIDDLE,
        reach=_REACH,
        axis=axis,
        tolerance=_MATCH_TOLERANCE,
        top={"title": top.title, **_side(upper, lower, axis, -_REACH)},
        bottom={"title": bottom.title, **_side(lower, upper, axis, _REACH)},
    )


def check_plot_path(path: Path) -> None:
    if path.suffix.lower() not in (".svg", ".png"):
        raise InputError(f"cannot draw {path}: the name of a plot must end in .svg or .png")


def save_mirror_plot(path: Path, top: Trace, bottom: Trace, *, title: str = "") -> None:
    check_plot_path(path)
    svg = mirror_svg(top, bottom, title=title)
    content = svg.encode()
    if path.suffix.lower() == ".png":
        import resvg_py

        content = bytes(resvg_py.svg_to_bytes(svg, zoom=_PNG_ZOOM))
    with atomic_path(path.resolve()) as temporary:
        temporary.write_bytes(content)


def _strongest(trace: Trace) -> Points:
    """m/z and relative intensity, highest first."""
    mz, intensity = np.asarray(trace.mz, np.float64), np.asarray(trace.intensity, np.float64)
    real = np.flatnonzero(np.isfinite(mz) & np.isfinite(intensity) & (intensity > 0))
    order = real[np.argsort(-intensity[real], kind="stable")[:_MOST_PEAKS]]
    return mz[order], intensity[order] / intensity[order[:1]]


def _side(own: Points, other: Points, axis: Axis, reach: int) -> dict[str, Any]:
    mz, heights = own[0], own[1] * reach
    x, others = axis.place(mz), np.sort(other[0])
    first, last = np.searchsorted(others, [mz - _MATCH_TOLERANCE, mz + _MATCH_TOLERANCE])
    shared = (last > first) | (len(others) == 0)

    def path(rows: NDArray[np.bool_]) -> str:
        lines = zip(x[rows].tolist(), heights[rows].tolist(), strict=True)
        return "".join(f"M{at:.1f} {_MIDDLE}v{height:.1f}" for at, height in lines)

    # Only a peak that stands above its neighbours has room for a label.
    clear = [i for i in range(len(x)) if not np.any(np.abs(x[:i] - x[i]) < _LABEL_WIDTH)]
    labels = [(x[i], _MIDDLE + heights[i], mz[i]) for i in clear[:_MOST_LABELS]]
    return {"shared": path(shared), "alone": path(~shared), "labels": labels}
