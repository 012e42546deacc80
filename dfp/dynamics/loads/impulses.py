"""Impulses at Poisson times, as a function of standard normal numbers."""

import bisect
import math

import numpy as np
from numpy.typing import DTypeLike
from scipy import special

from dfp.arrays import LoadValues, Normals
from dfp.dynamics.loads.source import Draw, LoadGrid, LoadSource, Memory
from dfp.dynamics.noise import Noise
from dfp.errors import InputError
from dfp.kernels.simd.arrays import aligned
from dfp.model.loads.excitation import Excitation
from dfp.model.loads.impulses import MOST_IMPULSES, Impulses

_OVERFLOW_CHANCE = 1e-18  # that a path has more impulses than it has normals for: a millionth of P = 1e-12
_MOST_WITH_LEAD_IN = 4 * MOST_IMPULSES  # leaves room for the lead-in of a stationary start
_SECONDS_PER_IMPULSE = 1e-7  # two normals, their transformations, and the sharing between steps


def _count_allowed_for(mean: float) -> int:
    """The least count that a Poisson variable with this `mean` exceeds with a negligible chance."""
    counts = range(1, math.ceil(2 * mean) + 100)
    return counts[bisect.bisect_left(counts, True, key=lambda count: special.pdtrc(count, mean) < _OVERFLOW_CHANCE)]


class ImpulseSource(LoadSource):
    """Each impulse has two innovations: one for its exponential waiting time, and one for its size.

    So a path has the same impulses at any step. An impulse is shared between the two steps whose middles it lies
    between, such that its size and its centroid are kept. The error in a displacement is then of second order.

    The memory (2, impulse, path) holds the impulses' times, in steps from the middle of the first, and their sizes over
    the step.
    """

    is_time_stepped = True
    stated: Impulses

    def __init__(self, excitation: Excitation, grid: LoadGrid) -> None:
        super().__init__(excitation, grid)
        # The last step takes a share of any impulse in the half step after it.
        mean_count = self.stated.highest_rate * (grid.values + 0.5) * grid.step
        if mean_count > _MOST_WITH_LEAD_IN:
            raise InputError(
                f"excitation.rate: gives {mean_count:,.0f} impulses on a path with its lead-in, and the limit is "
                f"{_MOST_WITH_LEAD_IN:,}; use start = 'rest', or white noise of intensity rate · E[size²]"
            )
        original = self.original()
        self.impulse_count: int = original.impulse_count if original else _count_allowed_for(mean_count)
        self.innovation_count = self.memory_rows = 2 * self.impulse_count

    @classmethod
    def start_seconds(cls, excitation: Excitation, span: float) -> float:
        assert isinstance(excitation, Impulses)
        return _SECONDS_PER_IMPULSE * _count_allowed_for(excitation.highest_rate * span)

    def start(self, draw: Draw, initial_normals: Normals, noise: Noise, dtype: DTypeLike) -> Memory:
        assert isinstance(draw.excitation, Impulses)
        normals = noise.take(self.innovation_count).reshape(self.impulse_count, 2, -1)
        unit_waits = -special.log_ndtr(-normals[:, 0])  # exponential, with the mean 1
        arrivals = np.cumsum(unit_waits, axis=0) / (draw.excitation.rate * self.grid.step)
        memory = np.zeros((2, *arrivals.shape))
        positions, heights = memory
        np.maximum(arrivals - 0.5, 0.0, out=positions)  # one before the first middle goes wholly to the first step
        in_time = positions < self.grid.values
        heights[in_time] = self.stated.sizes(normals[:, 1][in_time]) / self.grid.step
        return memory

    def next(self, draw: Draw, noise: Noise, first: int, count: int, dtype: DTypeLike) -> LoadValues:
        positions, heights = draw.memory
        earliest = first - 1
        stop = first + count
        # Each path's times ascend, so only a band of rows can reach into these steps.
        latest_of_row = draw.table("latest", lambda draw: draw.memory[0].max(axis=1))
        earliest_of_row = draw.table("earliest", lambda draw: draw.memory[0].min(axis=1))
        band = slice(latest_of_row.searchsorted(earliest), earliest_of_row.searchsorted(stop))
        positions = positions[band].ravel()
        within = np.flatnonzero((positions >= earliest) & (positions < stop))
        later_shares, earlier_steps = np.modf(positions[within])
        heights = heights[band].ravel()[within]
        # A spare step at each end takes the shares that belong to the neighbouring chunks.
        values = aligned(count + 2, draw.width, dtype=dtype)
        values[:] = 0.0
        cells = (earlier_steps.astype(int) - earliest) * draw.width + within % draw.width
        np.add.at(values.reshape(-1), cells, ((1 - later_shares) * heights).astype(dtype))
        np.add.at(values.reshape(-1), cells + draw.width, (later_shares * heights).astype(dtype))
        return values[1:-1, None]
