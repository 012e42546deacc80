"""A batch of paths in mid-run."""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

from dfp.arrays import Array, LoadValues, Responses
from dfp.dynamics.loads.load import Load
from dfp.dynamics.loads.source import Draw
from dfp.dynamics.mechanics.stepper import Coefficients, Stepper
from dfp.dynamics.noise import Noise


@dataclass
class Paths:
    """Everything that the future of these paths depends on, but for the innovations still to come."""

    stepper: Stepper
    load: Load
    coefficients: Coefficients
    state: Annotated[Array, "slot, path"]
    memory: Draw  # the load's parameters and state
    position: int = 0  # the index of the load's next value

    def responses(self) -> Responses:
        """At the present time only."""
        return self.stepper.read(self.state, self.coefficients)

    def next_load(self, noise: Noise, steps: int) -> LoadValues:
        values = self.load.next(self.memory, noise, self.position, steps, self.stepper.dtype)
        if self.load.listener is not None:
            self.load.listener(self.position, values)
        self.position += steps
        return values

    def advance(self, noise: Noise, steps: int, every: int) -> Responses:
        """Returns the responses after each `every` of the `steps`."""
        return self.stepper.advance(self.state, self.coefficients, self.next_load(noise, steps), every)

    def twin(self) -> "Paths":
        """A copy that can be advanced independently."""
        return replace(self, state=self.state.copy(), memory=self.memory.copy())

    def copies(self, picks: Array) -> "Paths":
        """The paths with these indices, which may repeat and must fill whole blocks."""
        return replace(
            self,
            coefficients=self.coefficients.of_paths(picks),
            state=np.take(self.state, picks, axis=-1),
            memory=self.memory.of_paths(picks),
        )
