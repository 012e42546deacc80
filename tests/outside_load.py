"""A load from outside the package: a force that switches its sign at random."""

from typing import ClassVar, Literal

import numpy as np

from dfp.dynamics.loads.registry import register_load
from dfp.dynamics.loads.source import LoadSource
from dfp.model.loads.excitation import Excitation


class Switching(Excitation):
    """A force of ±`force`, whose sign is drawn anew every `interval`."""

    kind: Literal["switching"] = "switching"
    force: float
    interval: float
    not_taken: ClassVar = dict.fromkeys(("cutoff", "envelope_first", "correlation"), "is not for this load")

    def density(self, omega):  # two-sided; it serves only to choose the step
        return self.force**2 * self.interval / (2 * np.pi) * np.sinc(omega * self.interval / (2 * np.pi)) ** 2

    @property
    def last_feature(self):
        return 2 * np.pi / self.interval


class SwitchingSource(LoadSource):
    is_time_stepped = True  # and, since it does not say so, not Gaussian

    def __init__(self, excitation, grid):
        super().__init__(excitation, grid)
        self.innovation_count = self.memory_rows = int(grid.values * grid.step / excitation.interval) + 1

    def start(self, draw, initial_normals, noise, dtype):
        return draw.excitation.force * np.sign(noise.take(self.innovation_count))  # the memory: (interval, path)

    def next(self, draw, noise, first, count, dtype):
        middles = (np.arange(first, first + count) + 0.5) * self.grid.step
        return draw.memory[(middles / self.excitation.interval).astype(int), None]  # (step, input, path)


register_load(Switching, SwitchingSource)
