"""White noise."""

import math

import numpy as np

from dfp.arrays import Array


class WhiteSource:
    """White noise averaged over each step."""

    initial_count, suits_singles = 0, True

    def __init__(self, intensity: float, step: float, values: int) -> None:
        self.innovation_count, self.deviation = values, math.sqrt(intensity / step)
        self.first = np.array([[[self.deviation]]])

    def advance(self, state: Array, numbers: Array, first: int) -> Array:
        return self.apply(numbers)

    def apply(self, numbers: Array) -> Array:
        return self.deviation * numbers

    transpose = apply
