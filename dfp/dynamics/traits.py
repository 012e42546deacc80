"""What a problem's system is and can do. Methods ask this, and never a structure's or a load's class."""

from functools import cached_property
from typing import Annotated

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.discretisation import HELD, HELD_AND_READ, SHARPENED_SPLINE, SPLINE, STRAIGHT, Hold
from dfp.dynamics.limit_states.limit_states import LimitStates
from dfp.dynamics.linear.spectrum import ResponseSpectrum
from dfp.dynamics.linear.state_space import OutputMatrices, StateSpace
from dfp.dynamics.loads.records import suite_of
from dfp.dynamics.loads.registry import has_gaussian_source, source_type
from dfp.dynamics.mechanics import mechanics_of
from dfp.dynamics.mechanics.oscillator_equation import OscillatorEquation
from dfp.dynamics.readout import ABSOLUTE_ACCELERATION, ACCELERATION, DISPLACEMENT, Readout
from dfp.model.loads.wind import Wind
from dfp.model.memo import remembered
from dfp.model.problem import Problem

_MOST_CACHED_CHANNELS = 16  # the spectra of more are too large to keep
_FINENESS = 8  # of a spectrum's bands, which then give a variance to 1e-4


class Traits:
    """`readout` defaults to the responses that can fail.

    Attributes:
        source_type: The class of the load's source, with its declarations.
        is_fixed: The structure has no random variables.
        has_fixed_load: Nor has the load.
        is_gaussian: The load is a Gaussian process, once any random variables are drawn.
        has_gaussian_source: The load is a Gaussian process, a function of one, or given records.
        is_resumable: dfp integrates the structure itself, so a path can be stopped and copied.
        is_time_stepped: The load is made as time advances, and keeps no history.
    """

    def __init__(self, problem: Problem, readout: Readout | None = None) -> None:
        excitation = problem.excitation
        self.problem = problem
        self.mechanics = mechanics_of(problem)
        self.source_type = source_type(excitation)
        self.readout = readout or self.limit_states.readout()
        self._reads_limits = readout is None
        self.channels = len(self.readout.weights)
        self.is_linear = problem.structure.is_linear
        self.is_fixed = not problem.structure.variable_count
        self.has_fixed_load = not excitation.random_variables
        self.is_gaussian = self.source_type.is_gaussian and excitation.is_affine
        self.has_gaussian_source = has_gaussian_source(excitation)
        self.is_resumable = self.mechanics.is_resumable
        self.is_time_stepped = self.source_type.is_time_stepped
        self.has_steady_load = not excitation.is_modulated and excitation.is_steady
        self.is_stationary = (
            self.has_steady_load and problem.start == "stationary" and not self.mechanics.depends_on_time
        )

    @cached_property
    def limit_states(self) -> LimitStates:
        return LimitStates.of(self.problem)

    @property
    def groups(self) -> Annotated[Array, "channel"]:
        """A number for each channel. Those with the same number have sizes that can be compared."""
        return self.limit_states.groups if self._reads_limits else np.zeros(self.channels, int)

    @property
    def reads_displacements(self) -> bool:
        """Whether only combinations of displacements are read, such as drifts."""
        return bool(np.all(self.readout.orders == DISPLACEMENT))

    @property
    def reads_the_coordinate(self) -> bool:
        """Whether all that can fail is the displacement itself of a single degree of freedom."""
        return self.limit_states.is_plain and self.reads_displacements and self.readout.weights.tolist() == [[1.0]]

    @property
    def recorded(self) -> Annotated[Array, "path, time"] | None:
        """Stored histories, if they are all that is known of the structure."""
        return self.mechanics.recorded_histories

    @property
    def records(self) -> int:
        """How many recorded motions make up the load. Zero for a random one."""
        suite = suite_of(self.problem)
        return len(suite.records) if suite else 0

    @property
    def oscillator(self) -> OscillatorEquation | None:
        """The equation, if the structure is a single oscillator with fixed parameters."""
        return self.mechanics.equation(np.empty(0)) if self.is_fixed else None

    @property
    def linearised(self) -> StateSpace:
        """A resumable structure linearised about rest, with random parameters at their medians."""
        return self.mechanics.nominal

    @cached_property
    def output_matrices(self) -> OutputMatrices:
        return self.linearised.observed(self.readout)

    @property
    def _shares_spectrum(self) -> bool:
        return self._reads_limits and self.channels <= _MOST_CACHED_CHANNELS

    @cached_property
    @remembered(lambda self: (self.mechanics,) if self._shares_spectrum else None)
    def spectrum(self) -> ResponseSpectrum:
        """Of the linearised responses, finely enough for their scales."""
        return self.mechanics.spectrum(self.problem, self.readout, groups=self.groups)

    @cached_property
    def steady_spectrum(self) -> ResponseSpectrum:
        """The stationary one, finely enough for probabilities."""
        problem = self.problem.model_copy(update={"start": "stationary"})
        return self.mechanics.spectrum(problem, self.readout, _FINENESS, self.groups)

    @property
    def has_spectrum(self) -> bool:
        """Whether anything is known of the responses before they are simulated."""
        return self.is_resumable or self.mechanics.is_tabulated

    @property
    def is_spectral(self) -> bool:
        """Whether paths of the responses can be made straight from their spectra, with no steps in time."""
        excitation = self.problem.excitation
        if self.mechanics.is_tabulated:
            return True
        is_steady = self.is_stationary and self.is_linear and self.is_fixed and self.is_gaussian
        return is_steady and not self.is_time_stepped and not (excitation.is_field and excitation.has_random_shape)

    def feedthrough(self, weights: Annotated[Array, "row, dof"]) -> Annotated[Array, "row, input"]:
        """The direct feedthrough from each load to the acceleration of these combinations."""
        return self.linearised.observed(Readout(weights, np.full(len(weights), ACCELERATION))).direct

    @cached_property
    def holds_load(self) -> bool:
        """Whether a response holds the load itself, as an acceleration under a force does."""
        if not self.is_resumable or self.readout.orders.max() < ABSOLUTE_ACCELERATION:
            return False
        if self.output_matrices.direct.any():
            return True
        return not self.is_linear and ACCELERATION in self.readout.orders

    @property
    def has_polynomial_load(self) -> bool:
        """Whether powers of the process matter. The square of a gust is small beside its product with the mean wind."""
        excitation = self.problem.excitation
        return not (excitation.is_affine or isinstance(excitation, Wind))

    @property
    def hold(self) -> Hold:
        """How the load is continued between its values."""
        # The exact step of a linear structure may pass over stiff modes, which a staircase would excite. The explicit
        # scheme of a nonlinear one resolves every mode.
        if self.is_linear and not self.is_time_stepped:
            if self.records:
                return STRAIGHT
            return SHARPENED_SPLINE if self.has_polynomial_load else SPLINE
        return HELD_AND_READ if self.holds_load and not self.problem.excitation.is_white else HELD

    @property
    def starts_exactly(self) -> bool:
        """Whether a stationary start can be drawn at once, without a lead-in."""
        return self.problem.start == "stationary" and self.is_linear and self.is_gaussian and self.is_time_stepped
