"""The motion of a structure that the user wrote as a Python function."""

import collections
import dataclasses
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.core.errors import NumbaError

from dfp.arrays import Array
from dfp.dynamics.discretisation import HELD, Hold
from dfp.dynamics.external.user_code import compile_fault, parameter_lengths, plain_function, user_fault
from dfp.dynamics.external.user_compile import jitable, namer
from dfp.dynamics.linear.state_space import StateSpace, widened, with_window
from dfp.dynamics.loads.strength import LoadLevel
from dfp.dynamics.mechanics.base import Mechanics
from dfp.dynamics.mechanics.elements.element_set import SECANT_REACH
from dfp.dynamics.mechanics.elements.linearised import motion_key
from dfp.dynamics.mechanics.stepper import Stepper, Tables
from dfp.dynamics.readout import Readout
from dfp.errors import InputError
from dfp.kernels.simd.arrays import whole_blocks
from dfp.kernels.structures.user_equations import user_step

_VERLET_PHASE, _VERLET_DECAY = 0.7, 0.25  # per step, of the fastest motion and the fastest decay
_TINY, _SMALL, _WORKING = 1e-6, 1e-4, 0.3  # nudges, in deviations
_MOST_REMEMBERED = 64

_compiling = threading.Lock()
_compiled: dict[Any, tuple[Callable[..., None], bool]] = {}
_linearised: dict[str, StateSpace] = {}


def _not_compiled(*_: Any) -> None:
    """Holds the place of a step function, whose compilation needs the rest of its `Stepper`."""


class EquationMechanics(Mechanics):
    @property
    def _loading(self) -> Array:
        return np.array(self.structure.loading or [[0.0 if self.structure.processes else -1.0] * self.structure.size]).T

    def _rates(self, points: Array, draws: Array, seen: Array | None = None) -> Array:
        """(a, dz) at each row (x, v, z) in plain Python, which also catches a wrong index before it is compiled."""
        structure, size, function = self.structure, self.structure.size, plain_function(self.structure.function)
        values = {name: np.array(value)[()] for name, value in structure.drawn(draws).parameters.items()}
        kind = collections.namedtuple("Parameters", [*values, *structure.process_names])  # type: ignore[misc]
        seen = np.zeros((len(points), len(structure.processes))) if seen is None else seen
        rates = np.zeros((len(points), size + structure.states))
        for point, processes, own in zip(points.copy(), seen, rates, strict=True):
            named = kind(*values.values(), *processes)
            try:
                with np.errstate(all="ignore"):
                    result = function(
                        point[:size], point[size : 2 * size], point[2 * size :], named, own[:size], own[size:]
                    )
            except Exception as error:
                name = structure.function.name
                raise InputError(f"structure.function: {name}(x, v, z, p, a, dz) fails: {user_fault(error)}") from None
            if result is not None or not (point.any() or np.isfinite(own).all()):
                raise InputError(
                    "structure.function: must fill a and dz with finite numbers, even at rest, and return nothing"
                )
        return rates

    def _at_rest(self, draws: Array) -> Array:
        return self._rates(np.zeros((1, 2 * self.structure.size + self.structure.states)), draws)

    @property
    def rests_unloaded(self) -> bool:
        return not self.structure.variable_count and not self._at_rest(np.empty(0)).any()

    def _slopes(self, nudges: Array, draws: Array) -> Array:
        steps = np.diag(nudges)
        with np.errstate(all="ignore"):
            return (self._rates(steps, draws) - self._rates(-steps, draws)).T / (2 * nudges)

    def _model_at(self, deviations: Array, draws: Array) -> StateSpace:
        """The tangent where there is one. A force like friction or x³ gets its secant at the working amplitude."""
        n, size = self.structure.size, len(deviations)
        tiny, slopes = self._slopes(_TINY * deviations, draws), self._slopes(_SMALL * deviations, draws)
        smooth = np.isclose(tiny, slopes, rtol=0.02, atol=0)
        if not smooth.all():
            secants = self._slopes(_WORKING * deviations, draws)
            slopes = np.where(smooth | ~np.isfinite(secants), slopes, secants)
        a = np.vstack([np.eye(n, size, n), np.nan_to_num(slopes, posinf=0.0, neginf=0.0)])
        b = np.pad(self._loading, ((n, size - 2 * n), (0, 0)))
        if len(reach := SECANT_REACH * self.seen_deviations):
            ahead, behind = (
                self._rates(np.zeros((len(reach), size)), draws, sign * np.diag(reach)) for sign in (1, -1)
            )
            b = np.hstack([b, np.pad((ahead - behind).T / np.maximum(2 * reach, 1e-300), ((n, 0), (0, 0)))])
        return StateSpace(a[None], b[None], np.eye(n, size)[:, None])

    def linearised(self, draws: Array) -> StateSpace:
        key = motion_key(self.problem) + str(draws.tolist())
        if (model := _linearised.get(key)) is None:
            self._at_rest(draws)
            model = self.equivalent(lambda deviations: self._model_at(deviations, draws), self._first_guess())
            if len(_linearised) >= _MOST_REMEMBERED:
                _linearised.clear()
            _linearised[key] = model
        return model

    def _first_guess(self) -> Array:
        """The deviations of a free mass after a small part of the duration, which has the problem's own units."""
        level, time = LoadLevel(self.problem), self.problem.duration / 1000
        push = np.sqrt(level.intensity * time) if level.intensity else (level.deviation + abs(level.mean)) * time
        velocity = float(push * np.abs(self._loading * level.scales[: self.structure.inputs]).max()) or 1.0
        return np.repeat(
            [velocity * time, velocity, velocity * time], [self.structure.size] * 2 + [self.structure.states]
        )

    def longest_step(self, draws: Array, energy: float) -> float:
        poles = np.linalg.eigvals(self.linearised(draws).a)
        return 1 / max(
            np.abs(poles).max() / _VERLET_PHASE, -poles.real.min() / _VERLET_DECAY, 1 / self.problem.duration
        )

    def _table(self, draws: Array) -> Array:
        values = [value for _, value in sorted(self.structure.drawn(draws).parameters.items())]
        items: list[Any] = [item for value in values for item in (value if isinstance(value, tuple) else (value,))]
        return np.stack(np.broadcast_arrays(*self._loading.ravel(), *items), axis=-1)

    def explicit_stepper(self, step: float, readout: Readout, hold: Hold, dtype: Any) -> Stepper:
        own = self.structure
        dtype = {"single": np.float32, "double": np.float64}.get(own.precision, dtype)
        lengths = parameter_lengths(own.parameters)
        slots, inputs = 4 * own.size + 3 * own.states + len(own.processes), own.inputs + len(own.processes)
        matrix = with_window(readout.of_slots(slots), widened(readout.direct(self._loading), inputs), hold)

        def tables(draws: Array) -> Tables:
            return Tables(self._table(draws), matrix)

        stepper = Stepper(_not_compiled, step, [0], slots, inputs, hold, tables, dtype, primed=True)
        key = (own.function.source, own.function.name, *lengths.items(), own.size, own.states, own.inputs, dtype)
        key += tuple(own.process_names)
        with _compiling:
            if key not in _compiled:
                _compiled[key] = self._compile(stepper, lengths)
        step_function, vectorised = _compiled[key]
        return dataclasses.replace(stepper, step_function=step_function, vectorised=vectorised)

    def _compile(self, stepper: Stepper, lengths: dict[str, int | None]) -> tuple[Callable[..., None], bool]:
        """For blocks of paths if the function allows it, and otherwise for one at a time."""
        own, width = self.structure, whole_blocks(1, stepper.dtype)
        self._at_rest(np.zeros(own.variable_count))
        named = namer(lengths, self._loading.size, own.process_names)
        for vectorised in (True, False):
            function = jitable(plain_function(own.function), checks_bounds=not vectorised)
            step = user_step(function, named, own.size, own.states, own.inputs, len(own.processes))
            try:
                trial = dataclasses.replace(stepper, step_function=step, vectorised=vectorised)
                trial.at_rest(trial.coefficients(np.zeros((own.variable_count, width))), width)
            except NumbaError as error:
                fault = str(error)
            else:
                return step, vectorised
        raise InputError(
            f"structure.function: numba cannot compile it: {compile_fault(fault):.300}. "
            "Keep to arithmetic, loops and numpy, or use kind = 'external'"
        )

    def keeps_digits(self, trial: Callable[[], Array]) -> bool:
        """Whether the compiled rates match plain Python's, as a difference of near equals would not."""
        if self.structure.precision is not None:
            return True
        n, m, states = self.structure.size, self.structure.states, trial()
        states = states[:, np.isfinite(states).all(axis=0)]
        if not states.size:
            return False
        x, _, a, _, dz, v, z, seen = np.split(states.astype(float), np.cumsum([n, n, n, m, m, n, m]))
        try:
            exact = self._rates(np.vstack([x, v, z]).T, np.zeros(self.structure.variable_count), seen.T).T
        except InputError:
            return False
        with np.errstate(all="ignore"):
            return bool(np.all(np.abs(np.vstack([a, dz]) - exact).mean(axis=1) <= 1e-4 * np.abs(exact).mean(axis=1)))

    def rehearse(self, step: float, readout: Readout) -> list[str]:
        if self.explicit_stepper(step, readout, HELD, np.float32).vectorised:
            return []
        return [
            "The function runs one path at a time, about ten times slower than it could. Write np.where for `if`, "
            "loop over single entries, and keep to the functions listed in docs/models.md."
        ]
