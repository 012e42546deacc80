"""The interface of a structure's mechanics."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Annotated

import numpy as np
from numpy.typing import DTypeLike

from dfp.arrays import Array, LoadValues, Responses
from dfp.dynamics.discretisation import Hold
from dfp.dynamics.linear.spectrum import ResponseSpectrum
from dfp.dynamics.linear.state_space import StateSpace
from dfp.dynamics.loads.strength import LoadLevel
from dfp.dynamics.mechanics.elements.constitutive import element_reads_time
from dfp.dynamics.mechanics.oscillator_equation import OscillatorEquation
from dfp.dynamics.mechanics.stepper import States, Stepper, exact_stepper
from dfp.dynamics.readout import Readout
from dfp.dynamics.setup import Caution
from dfp.model.problem import Problem
from dfp.model.structures.structure import Draws, Structure

# Rough costs of one step of one path. They size shards and forecasts, and never change an answer.
_LINEAR_SECONDS_PER_DOF = 1.5e-9  # by the exact recurrence
_NONLINEAR_SECONDS_PER_DOF = 2.5e-9  # by an explicit scheme
SECONDS_PER_ELEMENT = 1.5e-9  # in addition

# Verlet's scheme takes the mean of two values, which is 3 averagings. Its predicted velocity also raises viscous
# damping, so an elastic resonance loses up to 7, and a yielding structure hardly more than 3. This is the middle.
VERLET_AVERAGINGS = 5

ModalMasses = tuple[Annotated[Array, "mode"], Annotated[Array, "mode"]]  # frequencies, and shares of the mass


class Mechanics(ABC):
    """The motion of a `Structure` within a problem.

    Every subclass defines `linearised`, which is all that a linear structure needs. A nonlinear one adds
    `explicit_stepper` and `longest_step`. One that dfp does not integrate clears `is_resumable`, and gives `respond`,
    `recorded_histories` or `spectrum` instead. A subclass annotates `structure` with its class.

    Copies of a problem share one instance, so of `problem` it may read only the structure, the excitation, the failure
    criterion, `duration`, `dt` and `start`.
    """

    is_resumable = True  # dfp integrates it, and so can stop and continue at any step
    is_tabulated = False  # only its frequency response is known
    load_averagings = 1  # what its scheme loses of a response to a held load, in averagings over a step

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.structure: Structure = problem.structure

    # The linear model.

    @abstractmethod
    def linearised(self, draws: Draws) -> StateSpace:
        """The model of small motions about rest, or an equivalent linear one, for one draw of the parameters.

        For a linear structure it is exact, and `draws` may have an axis of paths.
        """

    @cached_property
    def nominal(self) -> StateSpace:
        """The linear model with every random parameter at its median."""
        return self.linearised(self.median_draws)

    @property
    def median_draws(self) -> Annotated[Array, "variable"]:
        return np.zeros(self.structure.variable_count)

    def spectrum(
        self, problem: Problem, readout: Readout, fineness: int = 1, groups: Annotated[Array, "channel"] | None = None
    ) -> ResponseSpectrum:
        """The response spectra of the nominal linear model."""
        return ResponseSpectrum(problem, self.nominal, self.nominal.observed(readout), fineness, groups)

    def effective_masses(self) -> ModalMasses | None:
        """The undamped frequencies, and each mode's effective mass as a share of the total, if they are known."""
        return None

    @cached_property
    def process_deviations(self) -> Annotated[Array, "process"]:
        """The standard deviations of the processes in `Structure.seen`, when the load is at its strongest."""
        if not self.problem.excitation.seen:
            return np.empty(0)
        return np.sqrt(LoadLevel.of(self.problem).seen_variances[1].sum(axis=0))

    # Time stepping.

    def stepper(self, step: float, readout: Readout, hold: Hold, double: bool) -> Stepper:
        """The compiled time loop. A linear structure is always stepped exactly, in double precision."""
        if self.structure.is_linear:
            return exact_stepper(self.linearised, self.structure.variable_count, step, readout, hold)
        if self.depends_on_time:
            return self.explicit_stepper(step, readout, hold, np.float64).with_clock()
        return self.explicit_stepper(step, readout, hold, np.float64 if double else np.float32)

    def explicit_stepper(self, step: float, readout: Readout, hold: Hold, dtype: DTypeLike) -> Stepper:
        """The time loop of a nonlinear structure."""
        raise NotImplementedError(f"{type(self).__name__} needs explicit_stepper, as its structure is not linear")

    def longest_step(self, draws: Annotated[Array, "variable"], energy: float) -> float:
        """An upper bound on the explicit step, for motions up to this `energy` per unit mass."""
        return math.inf

    @property
    def step_seconds(self) -> float:
        """Roughly what one step of one path costs."""
        per_dof = _LINEAR_SECONDS_PER_DOF if self.structure.is_linear else _NONLINEAR_SECONDS_PER_DOF
        return per_dof * self.structure.dofs

    def single_precision_suffices(self, trial_states: Callable[[], States]) -> bool:
        """Whether single precision suffices. `trial_states` runs the nominal structure and returns its last states."""
        return True

    # Structures that dfp does not integrate.

    def respond(
        self, load: LoadValues, step: float, draws: Draws, readout: Readout, every: int, names: Sequence[str] = ()
    ) -> Responses:
        """Whole histories: the start, and then one time after `every` steps. `names` label the paths in messages."""
        raise NotImplementedError(f"{type(self).__name__} does not compute whole histories")

    @property
    def recorded_histories(self) -> Annotated[Array, "path, time"] | None:
        """The histories, if they are all that is known of the structure."""
        return None

    # Properties that methods rely on.

    def equation(self, draws: Annotated[Array, "variable"]) -> OscillatorEquation | None:
        """The equation of motion, if the structure is a single oscillator."""
        return None

    @cached_property
    def depends_on_time(self) -> bool:
        """Whether a user's function reads the time. No part of the duration then stands for another."""
        elements = self.structure.attached_elements
        return any(element_reads_time(element, number) for number, element in enumerate(elements, 1))

    @property
    def rests_unloaded(self) -> bool:
        """Whether it is known to stay at rest without a load."""
        return False

    @property
    def has_force_jumps(self) -> bool:
        """Whether some force nearly jumps as a rate changes sign, so that no step follows it point by point."""
        return any(element.has_force_jump for element in self.structure.nominal().attached_elements)

    def members_causing_velocity_jumps(
        self, weights: Annotated[Array, "combination, dof"]
    ) -> Annotated[Array, "member"]:
        """Which members make the velocity of these combinations jump, for lack of mass. It is empty if none can."""
        return np.zeros(0, bool)

    # Checks before a run.

    def check_user_code(self, step: float, readout: Readout) -> list[str]:
        """Run any code of the user's once. Raises `InputError` if it is broken, and returns warnings."""
        return []

    @property
    def enriched(self) -> "Mechanics | None":
        """For a reduced model: the mechanics with an enriched basis, to check it against."""
        return None

    def cautions(self) -> list[Caution]:
        """Warnings about the model itself."""
        return []

    def step_cautions(self, step: float, readout: Readout) -> list[Caution]:
        """Warnings about what the explicit `step` that was finally chosen cannot resolve."""
        return []


class NonResumableMechanics(Mechanics):
    """The base for structures whose equations of motion dfp does not know."""

    is_resumable = False

    def linearised(self, draws: Draws) -> StateSpace:
        raise NotImplementedError(f"a structure of kind '{self.structure.kind}' has no state-space model")
