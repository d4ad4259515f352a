"""The axes of the drawings."""

import math
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Values = TypeVar("Values", float, NDArray[np.float64])

_MOST_STEPS = 10


@dataclass(frozen=True)
class Axis:
    """Values from `low` to `high`, drawn from pixel `start` to pixel `end`."""

    low: float
    high: float
    start: float
    end: float

    def place(self, values: Values) -> Values:
        return self.start + (self.end - self.start) * (values - self.low) / (self.high - self.low)

    @property
    def ticks(self) -> list[tuple[int, float]]:
        """Round whole numbers, each with its pixel."""
        least = max(1, (self.high - self.low) / _MOST_STEPS)
        power = 10 ** math.floor(math.log10(least))
        step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least)
        values = range(math.ceil(self.low / step) * step, math.floor(self.high) + 1, step)
        return [(value, round(self.place(float(value)), 1)) for value in values]
