"""One path's demand at each place and time, for showing it. The kernels keep only what decides failure."""

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.limit_states.demands import Demand, LimitStates
from dfp.kernels.limit_states.demands import DAMAGE, FALL, LINEAR, RESIDUAL


class DemandHistory:
    """Of every gauge but those of collapse. A residual response has no demand until the `end`.

    `windows` are the limits' own, as `residual.windows` gives them.
    """

    def __init__(self, limit_states: LimitStates, capacity_normals: Array, windows: list[float], end: float) -> None:
        self.limit_states, self.windows, self.end = limit_states, windows, end
        capacities = limit_states.capacities(capacity_normals[:, None])
        own = [index for index, demand in enumerate(limit_states.demands) if demand.kind != FALL]
        self.demands = [limit_states.demands[index] for index in own]
        self.capacities = np.ones(len(own)) if capacities is None else capacities[own, 0]
        self._carried: dict[int, float] = {}  # from one stretch to the next: a peak, or a mean so far

    def of(self, responses: Array, time: Array, step: float) -> Array:
        """From (time, channel) to (time, gauge). Stretches come in order, and one that begins at 0 starts afresh."""
        if time[0] == 0:
            self._carried.clear()
        demands = np.reshape(
            [self._demand(demand, responses, time, step) for demand in self.demands], (-1, len(time))
        ).T
        return demands * np.abs(self.limit_states.failure.reach(time)[:, :1]) / np.maximum(self.capacities, 1e-20)

    def _demand(self, demand: Demand, responses: Array, time: Array, step: float) -> Array:
        first = responses[:, demand.channel]
        if demand.kind == RESIDUAL:
            left, window = np.round((self.end - time) / step), max(round(self.windows[demand.failure_mode] / step), 2)
            weights = (left < window) * (1 - np.cos(2 * np.pi * left / window)) / window
            self._carried[demand.channel] = mean = self._carried.get(demand.channel, 0.0) + weights @ first
            first = np.where(left == 0, mean, 0.0)
        if demand.kind in (LINEAR, RESIDUAL):
            return np.max([sign * first for sign in demand.signs], axis=0) + 0.0  # never a negative zero
        second = responses[:, demand.channel + 1]
        if demand.kind != DAMAGE:
            return np.hypot(first, second)
        peaks = np.maximum(np.maximum.accumulate(np.abs(first)), self._carried.get(demand.channel, 0.0))
        self._carried[demand.channel] = peaks[-1]
        return peaks + second
