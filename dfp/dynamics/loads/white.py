"""Gaussian white noise."""

import math

import numpy as np
from numpy.typing import DTypeLike

from dfp.arrays import Array, LoadValues, Normals
from dfp.dynamics.loads.source import Draw, LinearMap, LoadGrid, LoadSource, Memory
from dfp.dynamics.noise import Noise
from dfp.model.loads.excitation import Excitation


class WhiteSource(LoadSource):
    """The mean of white noise over each step, which has the variance D / step. It has no memory."""

    is_gaussian = True
    is_time_stepped = True
    deviation: float

    def __init__(self, excitation: Excitation, grid: LoadGrid) -> None:
        super().__init__(excitation, grid)
        self.innovation_count = grid.values
        self.deviation = math.sqrt(self.excitation.white_intensity / grid.step)
        self.first = np.array([[[self.deviation]]])

    def start(self, draw: Draw, initial_normals: Normals, noise: Noise, dtype: DTypeLike) -> Memory:
        return np.empty((0, self.inputs, draw.width))

    def next(self, draw: Draw, noise: Noise, first: int, count: int, dtype: DTypeLike) -> LoadValues:
        innovations = noise.take(count * self.inputs, None, np.float64 if self.variable_count else dtype)
        return self.apply(innovations).reshape(count, self.inputs, -1)

    @property
    def linear_map(self) -> LinearMap:
        return self

    def apply(self, normals: Normals) -> Array:
        return self.deviation * normals

    transpose = apply
