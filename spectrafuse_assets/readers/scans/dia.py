"""Telling DIA scans, which mix all precursors of a window, from DDA scans."""

from collections.abc import Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

# DDA isolates 0.4 to 4 m/z as a rule, and up to 10 for ETD.
_MAX_DDA_WIDTH_MZ = 10
# DDA and PRM pick precursors in no such order, so this many never line up by chance.
_WINDOWS_IN_A_SWEEP = 8
_MAX_OVERLAP_MZ = 1.1
_ROUNDING_MZ = 0.06


class Window(NamedTuple):
    center: float
    width: float | None  # None where the file gives none


class DiaWindows:
    """Narrow DIA windows are as wide as DDA's. They show by how they follow one another."""

    def __init__(self) -> None:
        self._swept: set[Window] = set()
        self._latest: list[Window | None] = []

    def find(self, windows: Sequence[Window | None]) -> list[bool]:
        """For consecutive MS2 scans; None is a scan that is known not to be DIA."""
        seen = [*self._latest, *windows]
        self._latest = seen[-_WINDOWS_IN_A_SWEEP:]
        steps = [_step(first, second) for first, second in pairwise(seen)]
        start = 0
        for step, alike in groupby(steps):
            end = start + len(list(alike))
            if step is not None and end - start + 1 >= _WINDOWS_IN_A_SWEEP:
                self._swept.update(filter(None, seen[start : end + 1]))
            start = end
        return [
            window is not None
            and ((window.width or 0) > _MAX_DDA_WIDTH_MZ or window in self._swept)
            for window in windows
        ]


def _step(first: Window | None, second: Window | None) -> float | None:
    """Equal along a sweep: 0 where two windows adjoin, or their distance if they have no width."""
    if first is None or second is None:
        return None
    distance = abs(second.center - first.center)
    if not distance > _MAX_OVERLAP_MZ / 2:
        return None
    if first.width is None or second.width is None:
        return round(second.center - first.center, 1)
    gap = distance - (first.width + second.width) / 2
    return 0 if -_MAX_OVERLAP_MZ <= gap <= _ROUNDING_MZ and second.center > first.center else None
