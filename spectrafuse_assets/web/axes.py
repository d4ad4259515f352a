"""The axes of the drawings."""

import math
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Values = TypeVar("Values", float, NDArray[np.float64])


@dataclass(frozen=True)
class Axis:
    """Values from `low` to `high`, drawn from pixel `start` to pixel `end`."""

    low: float
    high: float
    start: float
    end: float

    def place(self, values: Values) -> Values:
        return self.start + (self.end - self.start) * (values - self.low) / (self.high - self.low)

    def ticks(self, most: int = 10, least_step: float = 1) -> list[tuple[float, float]]:
        """Round numbers, each with its pixel. They are integers unless the step is below 1."""
        least = max(least_step, (self.high - self.low) / most)
        power = 10 ** math.floor(math.log10(least))
        step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least)
        steps = range(math.ceil(self.low / step), math.floor(self.high / step) + 1)
        return [(round(i * step, 6), round(self.place(float(i * step)), 1)) for i in steps]
