"""A batch of paths on their way."""

import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.loads.load import Load
from dfp.dynamics.mechanics.stepper import Coefficients, Stepper
from dfp.dynamics.noise import Noise


@dataclass
class Paths:
    """Everything that the future of these paths depends on, but for the noise still to come. Paths lie last."""

    stepper: Stepper
    load: Load
    coefficients: Coefficients
    state: Array
    memory: Any  # the load's
    position: int = 0  # of the load's next value

    def responses(self) -> Array:
        """Now, as (1, channel, path)."""
        return self.stepper.read(self.state, self.coefficients)

    def next_load(self, noise: Noise, steps: int) -> Array:
        load = self.load.next(self.memory, noise, self.position, steps, self.stepper.dtype)
        if listener := getattr(self.load, "listener", None):
            listener(self.position, load)
        self.position += steps
        return load

    def advance(self, noise: Noise, steps: int, every: int) -> Array:
        """Returns the responses (time, channel, path) after each `every` of the `steps`."""
        return self.stepper.advance(self.state, self.coefficients, self.next_load(noise, steps), every)

    def twin(self) -> "Paths":
        """The same paths, to go another way from here."""
        memory = copy.copy(self.memory)
        if not isinstance(memory, np.ndarray):  # drawn loads keep their array inside
            memory.memory = memory.memory.copy()
        return replace(self, state=self.state.copy(), memory=memory)

    def copies(self, picks: Array) -> "Paths":
        """The paths with these indices, which may repeat and must fill whole blocks."""
        state, memory = (np.take(each, picks, axis=-1) for each in (self.state, self.memory))
        return replace(self, coefficients=self.coefficients.of_paths(picks), state=state, memory=memory)
