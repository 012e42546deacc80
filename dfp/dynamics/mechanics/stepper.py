"""The link between a structure's description and its compiled time loop."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.discretisation import Hold
from dfp.dynamics.linear.state_space import Discrete, StateSpace
from dfp.dynamics.readout import Readout
from dfp.kernels.simd.arrays import aligned
from dfp.kernels.structures.linear import coupled_step, modal_step
from dfp.kernels.structures.stepping import time_loop


class Tables(NamedTuple):
    """What a step function needs. Either array may have a leading axis of paths."""

    parameters: Array  # (…, parameter)
    readout: Array  # (…, channel, slot), the load's window included
    linear: Discrete | None = None


class Coefficients(NamedTuple):
    """`Tables` as the kernel takes them: paths last, and the readout in compressed rows."""

    parameters: Array
    starts: Array
    slots: Array
    weights: Array
    linear: Discrete | None

    def of_paths(self, picks: Array) -> "Coefficients":
        parameters, weights = (
            each.take(picks, axis=1) if each.ndim > 1 else each for each in (self.parameters, self.weights)
        )
        return self._replace(parameters=parameters, weights=weights, linear=None)


@dataclass
class Stepper:
    """A compiled structure. `tables` turns draws (law, path) into its parameters and its readout.

    Single precision is for schemes whose own error is thousands of times its rounding; tests compare the two.
    """

    step_function: Callable[..., None]
    step: float
    layout: list[int]
    slots: int  # of the structure's own state
    inputs: int
    hold: Hold
    tables: Callable[[Array], Tables]
    dtype: Any = np.float64
    vectorised: bool = True
    primed: bool = False  # a step of no length must first find the accelerations at rest
    _fixed: Coefficients | None = field(default=None, init=False)

    @property
    def window(self) -> int:
        return self.hold.taps * self.inputs

    @property
    def loop(self) -> Callable[..., None]:
        return time_loop(self.step_function, self.vectorised)

    def coefficients(self, draws: Array) -> Coefficients:
        if self._fixed is not None:
            return self._fixed
        parameters, readout, linear = self.tables(draws)
        channels, slots = np.nonzero(readout if readout.ndim == 2 else readout.any(axis=0))
        starts = np.searchsorted(channels, np.arange(readout.shape[-2] + 1))
        parameters = parameters.T if len(draws) else parameters.ravel()
        with np.errstate(over="ignore"):  # the trial run finds what single precision cannot hold
            arrays = [np.ascontiguousarray(each, self.dtype) for each in (parameters, readout[..., channels, slots].T)]
        found = Coefficients(arrays[0], starts, slots.copy(), arrays[1], linear)
        self._fixed = None if len(draws) else found
        return found

    def at_rest(self, coefficients: Coefficients, width: int) -> Array:
        """The state (slot, path): the load's window, then the structure's own."""
        state = np.zeros((self.window + self.slots, width), self.dtype)
        if self.primed:
            self._run(state, coefficients, np.zeros((self.inputs, width), self.dtype), 0.0, 1)
        return state

    def read(self, state: Array, coefficients: Coefficients) -> Array:
        """The responses (1, channel, path) now."""
        weights = coefficients.weights
        terms = state[coefficients.slots] * (weights[:, None] if weights.ndim == 1 else weights)
        ends = zip(coefficients.starts[:-1], coefficients.starts[1:], strict=True)
        return np.array([[terms[start:stop].sum(axis=0) for start, stop in ends]])

    def advance(self, state: Array, coefficients: Coefficients, load: Array, every: int) -> Array:
        """Move `state` through `load` (step, input, path). Returns the responses after each `every` steps."""
        flat = np.ascontiguousarray(load.reshape(-1, load.shape[-1]), self.dtype)
        return self._run(state, coefficients, flat, self.step, every)

    def _run(self, state: Array, coefficients: Coefficients, load: Array, step: float, every: int) -> Array:
        parameters, starts, slots, weights, _ = coefficients
        out = aligned(len(load) // (self.inputs * every), len(starts) - 1, state.shape[1], dtype=self.dtype)
        loop, layout, flat = self.loop, np.array(self.layout, np.int64), out.reshape(-1, state.shape[1])
        loop(state, parameters, layout, load, self.inputs, self.window, step, every, starts, slots, weights, flat)
        return out


def exact_stepper(
    model_of: Callable[[Array], StateSpace], laws: int, step: float, readout: Readout, hold: Hold
) -> Stepper:
    """For a linear structure, which `model_of` gives for the draws of its `laws`."""
    nominal = model_of(np.zeros(laws))
    blocks, size, inputs = nominal.b.shape
    # Draws may couple modes that their medians happen not to, so one such draw decides too.
    modal = size == 2 and (not laws or model_of(np.cos(np.arange(laws))).a.shape[-1] == 2)

    def tables(draws: Array) -> Tables:
        model = model_of(draws) if laws else nominal
        discrete = (model if modal else model.as_one_block()).discretised(step, hold)
        table = np.concatenate([discrete.transition, discrete.forcing], axis=-1)
        readout_matrix = discrete.on_slots(discrete.model.observed(readout))
        return Tables(table.reshape(*table.shape[:-3], -1), readout_matrix, discrete)

    if modal:
        return Stepper(modal_step, step, [blocks], nominal.size, inputs, hold, tables)
    return Stepper(coupled_step, step, [nominal.size], 2 * nominal.size, inputs, hold, tables)
