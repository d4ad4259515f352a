"""An annotated spectrum as SVG, with another one mirrored below it if there are two."""

import json
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spectrafuse_assets.formats.fragments import TOLERANCE_PPM
from spectrafuse_assets.web.annotated import Annotated, Trace
from spectrafuse_assets.web.axes import Axis
from spectrafuse_assets.web.ladder import ladder
from spectrafuse_assets.web.peak_labels import place_labels
from spectrafuse_assets.web.templates import render

WIDE, NARROW = 900, 340  # pixels: for a desk and for a phone
Window = tuple[float | None, float | None]  # of m/z; None leaves an end where the peaks end

_LEFT, _RIGHT_MARGIN = 44, 10
_REACH, _REACH_ALONE, _HEADROOM = 140, 220, 22  # the highest peak, and room for labels above it
_PIXELS_PER_TICK = 64
_MATCH_TOLERANCE = 0.02
_LEAST_SPAN = 0.1
# More would not show, and would only make the file larger.
_MOST_PEAKS = 1000


class MirrorPlot:
    """Each spectrum is scaled to its highest peak, and annotated with its own peptide."""

    def __init__(
        self,
        top: Trace,
        bottom: Trace | None = None,
        *,
        title: str = "",
        tolerance_ppm: float = TOLERANCE_PPM,
    ) -> None:
        self.title, self.tolerance_ppm = title, tolerance_ppm
        self.spectra = [Annotated.of(trace, tolerance_ppm) for trace in (top, bottom) if trace]

    def svg(self, width: int = WIDE, window: Window = (None, None), *, live: bool = False) -> str:
        """A `live` one is part of a page: it has no title, and tells the script of its peaks."""
        whole = self._whole_range()
        low = whole[0] if window[0] is None else window[0]
        high = max(whole[1] if window[1] is None else window[1], low + _LEAST_SPAN)
        axis = Axis(low, high, _LEFT, width - _RIGHT_MARGIN)
        shown = [np.flatnonzero((s.mz >= low) & (s.mz <= high)) for s in self.spectra]
        highest = max(s.height[p].max(initial=0) for s, p in zip(self.spectra, shown, strict=True))
        reach = _REACH if len(self.spectra) > 1 else _REACH_ALONE
        scale = Axis(0, 100 * float(highest or 1), 0, reach)
        sides = [self._side(i, peaks[:_MOST_PEAKS], axis, scale) for i, peaks in enumerate(shown)]
        return render(
            "mirror_plot.svg.j2",
            title="" if live else self.title,
            width=width,
            axis=axis,
            mz_ticks=axis.ticks(int(axis.end - axis.start) // _PIXELS_PER_TICK + 1, 0.01),
            scale=scale,
            headroom=_HEADROOM,
            sides=sides,
            is_annotated=any(spectrum.ions for spectrum in self.spectra),
            tolerance_ppm=self.tolerance_ppm,
            match_tolerance=_MATCH_TOLERANCE,
            live=live and _for_script(whole, axis, sides),
        )

    def _whole_range(self) -> tuple[float, float]:
        mz = np.concatenate([spectrum.mz for spectrum in self.spectra])
        low, high = (float(mz.min()), float(mz.max())) if len(mz) else (100, 1000)
        margin = max(10, (high - low) / 30)
        return max(0, low - margin), high + margin

    def _side(self, side: int, peaks: NDArray[np.intp], axis: Axis, scale: Axis) -> dict[str, Any]:
        own, other = self.spectra[side], np.sort(self.spectra[side - 1].mz)
        mz, sign = own.mz[peaks], 1 if side else -1
        x, heights = axis.place(mz), scale.place(100 * own.height[peaks])
        first, last = np.searchsorted(other, [mz - _MATCH_TOLERANCE, mz + _MATCH_TOLERANCE])
        groups = np.where((last > first) | (len(other) == 0), "shared", "alone")
        ions = {i: own.ions[peak] for i, peak in enumerate(peaks.tolist()) if peak in own.ions}
        groups[list(ions)] = [ion.type for ion in ions.values()]
        names = {stick: ion.name for stick, ion in ions.items()}
        span, ceiling = (axis.start, axis.end), scale.end + _HEADROOM
        return {
            "spectrum": own,
            "ladder": ladder(own, axis.start, axis.end),
            "sign": sign,
            "peaks": peaks.tolist(),
            "x": x.round(1).tolist(),
            "heights": heights.round(1).tolist(),
            "ions": ions,
            "paths": {
                group: _sticks(x[groups == group], sign * heights[groups == group])
                for group in ("alone", "shared", "b", "y")
            },
            "labels": place_labels(x, heights, mz, names, span=span, ceiling=ceiling),
        }


def _sticks(x: NDArray[np.float64], heights: NDArray[np.float64]) -> str:
    lines = zip(x.tolist(), heights.tolist(), strict=True)
    return "".join(f"M{at:.1f} 0v{height:.1f}" for at, height in lines)


def _for_script(whole: tuple[float, float], axis: Axis, sides: list[dict[str, Any]]) -> str:
    """Each peak is its pixel, its signed height, whether it is an ion, and its description."""
    peaks = [
        [x, side["sign"] * height, stick in side["ions"], side["spectrum"].describe(peak)]
        for side in sides
        for stick, (peak, x, height) in enumerate(
            zip(side["peaks"], side["x"], side["heights"], strict=True)
        )
    ]
    return json.dumps({"whole": whole, **vars(axis), "peaks": sorted(peaks)}, separators=(",", ":"))
