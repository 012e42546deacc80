"""The mean and the roughness of each path's load, where the load has random variables."""

from functools import cached_property
from typing import Annotated

import numpy as np

from dfp.arrays import Array, PerPath, Values
from dfp.dynamics.loads.source import Draw
from dfp.dynamics.loads.strength import normal_quadrature


class DrawStatistics:
    """What `LoadLevel` gives at the medians, for each path of a `Draw`."""

    def __init__(self, draw: Draw) -> None:
        self.draw = draw
        self.excitation = draw.excitation

    @cached_property
    def _mean_and_gain(self) -> tuple[Values, Values]:
        """The polynomial's mean, and its standard deviation over that of G."""
        draw, excitation = self.draw, self.excitation
        if draw.source.stated.is_affine:
            return excitation.offset + excitation.slope * excitation.process_mean, np.abs(excitation.slope)
        nodes, weights = normal_quadrature()
        deviation = np.broadcast_to(draw.scale * np.sqrt(draw.source.variance(draw)), draw.width)
        process = nodes[:, None] * deviation
        values = sum(coefficient * process**power for power, coefficient in enumerate(excitation.polynomial))
        mean = weights @ values
        return mean, np.sqrt(weights @ (values - mean) ** 2) / np.maximum(deviation, 1e-300)

    @property
    def initial_means(self) -> Annotated[Array, "path, load"]:
        mean, _ = self._mean_and_gain
        return (mean * self.draw.envelope_at(0.0))[:, None] * self.excitation.scales.T

    def roughness_at(self, time: float) -> PerPath:
        """The intensity of a white load, or the variance per unit time of a filtered one's short increments."""
        shaping = self.excitation.filter(time)
        roughness = self.excitation.white_intensity if shaping is None else np.sum(shaping.c * shaping.b, axis=-1) ** 2
        _, gain = self._mean_and_gain
        return roughness * (gain * self.draw.envelope_at(time)) ** 2
