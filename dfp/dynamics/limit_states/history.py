"""One path's demand at each place and time, for display. The monitor keeps only what decides failure."""

from typing import Annotated

import numpy as np

from dfp.arrays import Array, Times
from dfp.dynamics.limit_states.demands import Collapse
from dfp.dynamics.limit_states.limit_states import LimitStates
from dfp.dynamics.limit_states.monitor import LEAST_CAPACITY


class DemandHistory:
    """Of every demand but collapse. `windows` are the limits' averaging times, and `end` is the last time."""

    def __init__(
        self,
        limit_states: LimitStates,
        capacity_normals: Annotated[Array, "number"],
        windows: list[float],
        end: float,
    ) -> None:
        self.limit_states = limit_states
        self.windows = windows
        self.end = end
        indices = [index for index, demand in enumerate(limit_states.demands) if not isinstance(demand, Collapse)]
        self.demands = [limit_states.demands[index] for index in indices]
        capacities = limit_states.capacities(capacity_normals[:, None])
        self.capacities = np.ones(len(indices)) if capacities is None else capacities[indices, 0]
        self._states = [np.zeros(demand.slots) for demand in self.demands]

    def of(
        self, responses: Annotated[Array, "time, channel"], time: Times, step: float
    ) -> Annotated[Array, "time, demand"]:
        """Chunks come in order, and one that begins at t = 0 starts afresh."""
        remaining = np.round((self.end - time) / step).astype(int)
        histories = np.empty((len(time), len(self.demands)))
        for column, (demand, state) in enumerate(zip(self.demands, self._states, strict=True)):
            if time[0] == 0:
                state[:] = 0.0
            window = max(round(self.windows[demand.failure_mode] / step), 2)
            histories[:, column] = demand.history(responses, state, remaining, window) + 0.0  # no negative zeros
        profile = np.abs(self.limit_states.failure.demand_factors(time)[:, :1])
        return histories * profile / np.maximum(self.capacities, LEAST_CAPACITY)
