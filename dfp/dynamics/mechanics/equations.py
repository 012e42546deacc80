"""The motion of a structure that the user wrote as a Python function."""

import dataclasses
import functools
import threading
from collections.abc import Callable, Hashable
from typing import Annotated

import numpy as np
from numba.core.errors import NumbaError
from numpy.typing import DTypeLike

from dfp.arrays import Array
from dfp.dynamics.discretisation import HELD, Hold
from dfp.dynamics.external.user_code import (
    TIME,
    compile_fault,
    named_tuple,
    parameter_lengths,
    plain_function,
    reads_time,
    user_fault,
)
from dfp.dynamics.external.user_compile import jitable, parameter_builder
from dfp.dynamics.linear.state_space import StateSpace, pad_inputs, with_window
from dfp.dynamics.loads.strength import LoadLevel
from dfp.dynamics.mechanics.base import VERLET_AVERAGINGS, Mechanics
from dfp.dynamics.mechanics.elements.element_set import SECANT_DEVIATIONS
from dfp.dynamics.mechanics.equivalent_linear import LinearisationCache, StateDeviations, equivalent_linear_model
from dfp.dynamics.mechanics.stepper import States, StepFunction, Stepper, Tables
from dfp.dynamics.readout import Readout
from dfp.errors import InputError
from dfp.kernels.simd.arrays import whole_blocks
from dfp.kernels.structures.user_equations import user_step
from dfp.model.elements.parameters import flat_values
from dfp.model.structures.equations import Equations
from dfp.model.structures.structure import Draws

_MAX_PHASE = 0.7  # radians of the fastest motion in a step: a third of Verlet's stability limit
_MAX_DECAY = 0.25  # the fastest decay rate times the step; the scheme's damping is explicit

# Steps of central differences, in standard deviations of each state.
_TANGENT_STEP = 1e-4  # small enough for a tangent, and large enough against rounding
_CHECK_STEP = 1e-6  # the slope of a smooth force is the same here
_SECANT_STEP = 0.3  # a working amplitude, for a force that has no useful tangent
_SMOOTH_TOLERANCE = 0.02  # relative, between the first two slopes

_FIRST_GUESS_PARTS = 1000  # of the duration; the first guess is a free mass's motion after one part
_SINGLE_PRECISION_TOLERANCE = 1e-4  # of the mean rates; a thousand times the rounding of one operation
# Shares of the duration, over which a function of time is linearised. Multiples of the golden ratio meet no period.
_LINEARISED_AT = np.arange(8) * (np.sqrt(5) - 1) / 2 % 1

OneDraw = Annotated[Array, "variable"]

_compiling = threading.Lock()
_compiled: dict[Hashable, tuple[StepFunction, bool]] = {}  # the step function, and whether it is vectorised
_linear_models = LinearisationCache[StateSpace]()


def _not_compiled(*_: object) -> None:
    """Holds the place of a step function, whose compilation needs the rest of its `Stepper`."""


class EquationMechanics(Mechanics):
    """The state is (x, v, z), and the user's function gives the rates (a, dz)."""

    structure: Equations
    load_averagings = VERLET_AVERAGINGS

    @functools.cached_property
    def depends_on_time(self) -> bool:
        structure = self.structure
        return reads_time(structure.function, [*structure.parameters, *structure.processes])

    @property
    def _state_size(self) -> int:
        return 2 * self.structure.size + self.structure.states

    @property
    def _loading(self) -> Annotated[Array, "dof, input"]:
        if self.structure.loading:
            return np.array(self.structure.loading).T
        return np.full((self.structure.size, 1), 0.0 if self.structure.processes else -1.0)

    def _rates(
        self,
        states: Annotated[Array, "point, state"],
        draws: OneDraw,
        process_values: Annotated[Array, "point, process"] | None = None,
        time: float = 0.0,
    ) -> Annotated[Array, "point, rate"]:
        """The function in plain Python, which also catches a wrong index before it is compiled."""
        structure = self.structure
        dofs = structure.size
        function = plain_function(structure.function)
        values = {name: np.array(value)[()] for name, value in structure.drawn(draws).parameters.items()}
        if self.depends_on_time:
            values[TIME] = np.array(time)[()]
        parameter_tuple = named_tuple([*values, *structure.process_names])
        if process_values is None:
            process_values = np.zeros((len(states), len(structure.processes)))
        all_rates = np.zeros((len(states), dofs + structure.states))
        for state, processes, rates in zip(states.copy(), process_values, all_rates, strict=True):
            x, v, z = state[:dofs], state[dofs : 2 * dofs], state[2 * dofs :]
            parameters = parameter_tuple(*values.values(), *processes)
            try:
                with np.errstate(all="ignore"):
                    returned = function(x, v, z, parameters, rates[:dofs], rates[dofs:])
            except Exception as error:
                name = structure.function.name
                raise InputError(f"structure.function: {name}(x, v, z, p, a, dz) fails: {user_fault(error)}") from None
            is_undefined_at_rest = not state.any() and not np.isfinite(rates).all()
            if returned is not None or is_undefined_at_rest:
                raise InputError(
                    "structure.function: must fill a and dz with finite numbers, even at rest, and return nothing"
                )
        return all_rates

    def _mean_rates(
        self,
        states: Annotated[Array, "point, state"],
        draws: OneDraw,
        process_values: Annotated[Array, "point, process"] | None = None,
    ) -> Annotated[Array, "point, rate"]:
        """Over the duration."""
        times = _LINEARISED_AT * self.problem.duration if self.depends_on_time else [0.0]
        return np.mean([self._rates(states, draws, process_values, time) for time in times], axis=0)

    def _rates_at_rest(self, draws: OneDraw) -> Annotated[Array, "1, rate"]:
        """Raises `InputError` if the function is broken."""
        return self._rates(np.zeros((1, self._state_size)), draws)

    @property
    def rests_unloaded(self) -> bool:
        return not (self.structure.variable_count or self.depends_on_time or self._rates_at_rest(np.empty(0)).any())

    # The linear model.

    def linearised(self, draws: OneDraw) -> StateSpace:
        def compute() -> StateSpace:
            self._rates_at_rest(draws)
            return equivalent_linear_model(
                self.problem, lambda deviations: self._model_at(deviations, draws), self._first_guess()
            )

        return _linear_models.get(self.problem, compute, variant=str(draws.tolist()))

    def _jacobian(self, steps: Annotated[Array, "state"], draws: OneDraw) -> Annotated[Array, "rate, state"]:
        """By central differences about rest."""
        states = np.diag(steps)
        with np.errstate(all="ignore"):
            return (self._mean_rates(states, draws) - self._mean_rates(-states, draws)).T / (2 * steps)

    def _model_at(self, deviations: StateDeviations, draws: OneDraw) -> StateSpace:
        """The tangent where there is one. A force like friction or x³ gets its secant at a working amplitude."""
        dofs, size = self.structure.size, self._state_size
        check = self._jacobian(_CHECK_STEP * deviations, draws)
        slopes = self._jacobian(_TANGENT_STEP * deviations, draws)
        is_smooth = np.isclose(check, slopes, rtol=_SMOOTH_TOLERANCE, atol=0)
        if not is_smooth.all():
            secants = self._jacobian(_SECANT_STEP * deviations, draws)
            slopes = np.where(is_smooth | ~np.isfinite(secants), slopes, secants)
        a = np.vstack([np.eye(dofs, size, dofs), np.nan_to_num(slopes, posinf=0.0, neginf=0.0)])
        b = np.pad(self._loading, ((dofs, size - 2 * dofs), (0, 0)))
        if len(self.process_deviations):
            b = np.hstack([b, np.pad(self._process_gains(draws), ((dofs, 0), (0, 0)))])
        return StateSpace(a[None], b[None], np.eye(dofs, size)[:, None])

    def _process_gains(self, draws: OneDraw) -> Annotated[Array, "rate, process"]:
        """The linearised rates at rest, per unit of each load process."""
        steps = SECANT_DEVIATIONS * self.process_deviations
        at_rest = np.zeros((len(steps), self._state_size))
        shifts = np.diag(steps)
        difference = self._mean_rates(at_rest, draws, shifts) - self._mean_rates(at_rest, draws, -shifts)
        return difference.T / np.maximum(2 * steps, 1e-300)

    def _first_guess(self) -> StateDeviations:
        """The deviations of a free mass after a small part of the duration, which are in the problem's units."""
        structure = self.structure
        level = LoadLevel.of(self.problem)
        time = self.problem.duration / _FIRST_GUESS_PARTS
        deviation = 0.0 if self.problem.excitation.is_white else level.deviation  # that of white noise is infinite
        impulse = np.sqrt(level.intensity * time) or (deviation + abs(level.mean)) * time
        velocity = float(impulse * np.abs(self._loading * level.scales[: structure.inputs]).max()) or 1.0
        displacement = velocity * time
        return np.repeat([displacement, velocity, displacement], [structure.size, structure.size, structure.states])

    # Time stepping.

    def longest_step(self, draws: OneDraw, energy: float) -> float:
        poles = np.linalg.eigvals(self.linearised(draws).a)
        highest_omega = np.abs(poles).max()
        fastest_decay = -poles.real.min()
        return 1 / max(highest_omega / _MAX_PHASE, fastest_decay / _MAX_DECAY, 1 / self.problem.duration)

    def explicit_stepper(self, step: float, readout: Readout, hold: Hold, dtype: DTypeLike) -> Stepper:
        structure = self.structure
        if self.depends_on_time:
            if structure.precision == "single":
                raise InputError("structure.precision: the function reads p.t, which needs double; leave this key out")
            dtype = np.float64
        elif structure.precision is not None:
            dtype = np.float32 if structure.precision == "single" else np.float64
        slots = 4 * structure.size + 3 * structure.states + len(structure.processes)
        inputs = structure.inputs + len(structure.processes)
        weights = with_window(readout.slot_weights(slots), pad_inputs(readout.direct(self._loading), inputs), hold)

        def tables(draws: Draws) -> Tables:
            values = flat_values(structure.drawn(draws).parameters)
            return Tables(np.stack(np.broadcast_arrays(*self._loading.ravel(), *values), axis=-1), weights)

        stepper = Stepper(
            _not_compiled, step, [0], slots, inputs, hold, tables, dtype, needs_initial_accelerations=True
        )
        key: Hashable = (
            (structure.function.source, structure.function.name),
            (structure.size, structure.states, structure.inputs),
            tuple(parameter_lengths(structure.parameters).items()),
            tuple(structure.process_names),
            np.dtype(dtype),
        )
        with _compiling:
            if key not in _compiled:
                _compiled[key] = self._compile(stepper)
        step_function, vectorised = _compiled[key]
        return dataclasses.replace(stepper, step_function=step_function, vectorised=vectorised)

    def _compile(self, stepper: Stepper) -> tuple[StepFunction, bool]:
        """For blocks of paths if the function allows it, and otherwise for one path at a time."""
        structure = self.structure
        self._rates_at_rest(self.median_draws)
        width = whole_blocks(1, stepper.dtype)
        lengths = parameter_lengths(structure.parameters)
        build_parameters = parameter_builder(lengths, self._loading.size, structure.process_names, self.depends_on_time)
        sizes = structure.size, structure.states, structure.inputs, len(structure.processes)
        for vectorised in (True, False):
            function = jitable(plain_function(structure.function), checks_bounds=not vectorised)
            step_function = user_step(function, build_parameters, *sizes)
            trial = dataclasses.replace(stepper, step_function=step_function, vectorised=vectorised)
            if self.depends_on_time:
                trial = trial.with_clock()
            try:
                trial.at_rest(trial.coefficients(np.zeros((structure.variable_count, width))), width)
            except NumbaError as error:
                message = str(error)
            else:
                return step_function, vectorised
        raise InputError(
            f"structure.function: numba cannot compile it: {compile_fault(message):.300}. "
            "Keep to arithmetic, loops and numpy, or use kind = 'external'"
        )

    def single_precision_suffices(self, trial_states: Callable[[], States]) -> bool:
        """Whether the compiled rates match those of plain Python, which they would not after cancellation."""
        if self.depends_on_time:
            return False
        if self.structure.precision is not None:
            return True
        states = trial_states()
        states = states[:, np.isfinite(states).all(axis=0)]
        if not states.size:
            return False
        n, m = self.structure.size, self.structure.states
        # The rates were computed from the predicted v and z, which follow the corrected ones in the state.
        x, _, a, _, dz, v, z, process_values = np.split(states.astype(float), np.cumsum([n, n, n, m, m, n, m]))
        try:
            exact = self._rates(np.vstack([x, v, z]).T, self.median_draws, process_values.T).T
        except InputError:
            return False
        with np.errstate(all="ignore"):
            errors = np.abs(np.vstack([a, dz]) - exact).mean(axis=1)
            return bool(np.all(errors <= _SINGLE_PRECISION_TOLERANCE * np.abs(exact).mean(axis=1)))

    def check_user_code(self, step: float, readout: Readout) -> list[str]:
        if self.explicit_stepper(step, readout, HELD, np.float32).vectorised:
            return []
        return [
            "The function runs one path at a time, about ten times slower than it could. Write np.where for `if`, "
            "loop over single entries, and keep to the functions listed in docs/models.md."
        ]
