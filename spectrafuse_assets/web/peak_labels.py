"""Finds room for the labels of peaks."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_LINE, _LETTER = 12, 6.4  # pixels
_PIXELS_PER_LIFT = 250  # in a narrow plot, a label far from its peak would seem that of another
_MOST_MZ_LABELS, _MZ_CANDIDATES = 8, 40
# A label may cover the tip of a neighbour that is hardly higher.
_OVERLAP = 3
_SAME_STICK = 2


class Label(NamedTuple):
    stick: int
    text: str
    x: float
    height: float  # of its edge that faces the peak


def place_labels(
    x: NDArray[np.float64],
    heights: NDArray[np.float64],
    mz: NDArray[np.float64],
    ions: dict[int, str],
    *,
    span: tuple[float, float],
    ceiling: float,
) -> list[Label]:
    """For sticks that come highest first. Ions go first, and may be lifted off their peak."""
    boxes: list[tuple[float, float, float]] = []
    labels: list[Label] = []

    def place(stick: int, text: str, lifts: int) -> bool:
        half = len(text) * _LETTER / 2
        at = min(max(float(x[stick]), span[0] + half), span[1] - half)
        others = heights[np.abs(x - at) < half].max(initial=0)
        near = [low for centre, reach, low in boxes if abs(centre - at) < half + reach + 1]
        # An isotope peak can stand so near that the two look like one.
        tip = heights[np.abs(x - x[stick]) <= _SAME_STICK].max() if lifts else heights[stick]
        for lift in range(lifts + 1):
            low = float(tip) + lift * _LINE
            is_free = others <= low + _OVERLAP and all(abs(low - each) >= _LINE for each in near)
            if is_free and low + _LINE <= ceiling:
                boxes.append((at, half, low))
                labels.append(Label(stick, text, round(at, 1), round(low, 1)))
                return True
        return False

    for stick in sorted(ions):
        place(stick, ions[stick], max(1, int(span[1] - span[0]) // _PIXELS_PER_LIFT))
    left = _MOST_MZ_LABELS
    for stick in range(min(len(x), _MZ_CANDIDATES)):
        if left and stick not in ions:
            left -= place(stick, f"{mz[stick]:.3f}", 0)
    return labels
