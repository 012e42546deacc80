"""The link between a structure's description and its compiled time loop."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from dfp.arrays import Array, LoadValues, Responses
from dfp.dynamics.discretisation import Hold
from dfp.dynamics.linear.state_space import Discrete, StateSpace
from dfp.dynamics.readout import Readout
from dfp.kernels.simd.arrays import aligned
from dfp.kernels.structures import clock
from dfp.kernels.structures.linear import coupled_step, modal_step
from dfp.kernels.structures.stepping import time_loop
from dfp.model.structures.structure import Draws

States = Annotated[Array, "slot, path"]  # the load's latest values, the structure's state, and any clock
StepFunction = Callable[..., None]  # step(state, parameters, layout, force, h), as in kernels/structures/stepping.py


class Tables(NamedTuple):
    """The numbers that a step function needs. The axis of paths may be left out if all paths share them."""

    parameters: Annotated[Array, "path, parameter"]
    readout: Annotated[Array, "path, channel, slot"]  # the weights of the responses on `States`
    linear: Discrete | None = None  # the exact recurrence, if the structure is linear


class Coefficients(NamedTuple):
    """`Tables` as the kernel takes them: any axis of paths last, and the readout in compressed sparse rows."""

    parameters: Annotated[Array, "parameter, path"]
    starts: Annotated[Array, "channel + 1"]  # the first entry of each channel
    slots: Annotated[Array, "entry"]
    weights: Annotated[Array, "entry, path"]
    linear: Discrete | None

    def of_paths(self, paths: Annotated[Array, "path"]) -> "Coefficients":
        """Those of the paths with these indices."""

        def select(array: Array) -> Array:
            return array.take(paths, axis=1) if array.ndim > 1 else array

        return self._replace(parameters=select(self.parameters), weights=select(self.weights), linear=None)


def parameter_table(blocks: list[Annotated[Array, "path, ..."]], draws: Draws) -> Annotated[Array, "path, parameter"]:
    """The `blocks`, flattened and side by side, with a row for each path that is drawn."""
    paths = draws.shape[1] if draws.ndim > 1 and len(draws) else 1
    return np.hstack([np.broadcast_to(block.reshape(len(block), -1), (paths, block[0].size)) for block in blocks])


@dataclass
class Stepper:
    """A structure's compiled time loop.

    Single precision is for schemes whose truncation error is thousands of times their rounding; tests compare the two.
    """

    step_function: StepFunction
    step: float
    layout: list[int]  # the whole numbers that the step function needs
    slots: int  # of the structure's state
    inputs: int
    hold: Hold
    tables: Callable[[Draws], Tables]
    dtype: DTypeLike = np.float64
    vectorised: bool = True  # it advances a block of paths at once
    needs_initial_accelerations: bool = False  # a step of zero length must compute them first
    has_clock: bool = False  # the last slots of the state hold the time
    _fixed_coefficients: Coefficients | None = field(default=None, init=False)  # if nothing is random

    @property
    def window(self) -> int:
        """How many slots hold the load's latest values."""
        return self.hold.taps * self.inputs

    @property
    def loop(self) -> Callable[..., None]:
        return time_loop(self.step_function, self.vectorised)

    def with_clock(self) -> "Stepper":
        """For a step function that reads the time. Only double precision keeps the phase of a long run."""
        step_function = clock.with_clock(self.step_function)
        slots = self.slots + clock.SLOTS
        return replace(self, step_function=step_function, slots=slots, dtype=np.float64, has_clock=True)

    def without_time(self, state: States) -> States:
        return state[: -clock.SLOTS] if self.has_clock else state

    def coefficients(self, draws: Draws) -> Coefficients:
        if self._fixed_coefficients is not None:
            return self._fixed_coefficients
        is_random = len(draws) > 0
        parameters, readout, linear = self.tables(draws)
        channels, slots = np.nonzero(readout if readout.ndim == 2 else readout.any(axis=0))
        starts = np.searchsorted(channels, np.arange(readout.shape[-2] + 1))
        with np.errstate(over="ignore"):  # the trial run finds what single precision cannot hold
            parameters = np.ascontiguousarray(parameters.T if is_random else parameters.ravel(), self.dtype)
            weights = np.ascontiguousarray(readout[..., channels, slots].T, self.dtype)
        coefficients = Coefficients(parameters, starts, slots.copy(), weights, linear)
        if not is_random:
            self._fixed_coefficients = coefficients
        return coefficients

    def at_rest(self, coefficients: Coefficients, width: int, time: float = 0.0) -> States:
        """The initial states of `width` paths, which start at this `time`."""
        state = np.zeros((self.window + self.slots, width), self.dtype)
        if self.has_clock:
            state[-clock.SLOTS] = time
        if self.needs_initial_accelerations:
            self._run(state, coefficients, np.zeros((self.inputs, width), self.dtype), step=0.0, every=1)
        return state

    def read(self, state: States, coefficients: Coefficients) -> Responses:
        """The responses at the one present time."""
        weights = coefficients.weights
        terms = state[coefficients.slots] * (weights[:, None] if weights.ndim == 1 else weights)
        spans = zip(coefficients.starts[:-1], coefficients.starts[1:], strict=True)
        return np.array([[terms[start:stop].sum(axis=0) for start, stop in spans]])

    def advance(self, state: States, coefficients: Coefficients, load: LoadValues, every: int) -> Responses:
        """Advance `state` in place through `load`. Returns the responses once in `every` steps."""
        flat_load = np.ascontiguousarray(load.reshape(-1, load.shape[-1]), self.dtype)
        return self._run(state, coefficients, flat_load, self.step, every)

    def _run(
        self,
        state: States,
        coefficients: Coefficients,
        load: Annotated[Array, "step × input, path"],
        step: float,
        every: int,
    ) -> Responses:
        parameters, starts, slots, weights, _ = coefficients
        width = state.shape[1]
        responses = aligned(len(load) // (self.inputs * every), len(starts) - 1, width, dtype=self.dtype)
        layout = np.array(self.layout, np.int64)
        out = responses.reshape(-1, width)
        self.loop(state, parameters, layout, load, self.inputs, self.window, step, every, starts, slots, weights, out)
        return responses


def exact_stepper(
    model_of: Callable[[Draws], StateSpace], variable_count: int, step: float, readout: Readout, hold: Hold
) -> Stepper:
    """The exact recurrence of a linear structure, which `model_of` gives for draws of its random variables."""
    nominal = model_of(np.zeros(variable_count))
    blocks, block_size, inputs = nominal.b.shape
    is_uncoupled = block_size == 2
    if is_uncoupled and variable_count:  # draws may couple modes that their medians happen not to
        irregular_draw = np.cos(np.arange(variable_count))
        is_uncoupled = model_of(irregular_draw).a.shape[-1] == 2

    def tables(draws: Draws) -> Tables:
        model = model_of(draws) if variable_count else nominal
        discrete = (model if is_uncoupled else model.as_one_block()).discretised(step, hold)
        rows = np.concatenate([discrete.transition, discrete.forcing], axis=-1)
        weights = discrete.on_slots(discrete.model.observed(readout))
        return Tables(rows.reshape(*rows.shape[:-3], -1), weights, discrete)

    if is_uncoupled:
        return Stepper(modal_step, step, [blocks], nominal.size, inputs, hold, tables)
    return Stepper(coupled_step, step, [nominal.size], 2 * nominal.size, inputs, hold, tables)
