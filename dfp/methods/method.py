"""The interface that every method implements."""

import math
from abc import abstractmethod
from typing import ClassVar, NamedTuple, Self

from pydantic import Field, PrivateAttr

from dfp.dynamics.cost import path_seconds, path_steps, spectral_values
from dfp.dynamics.limit_states.limit_states import LimitStates
from dfp.dynamics.loads.registry import has_gaussian_source
from dfp.dynamics.setup import Setup
from dfp.dynamics.timestep.grids import MOST_RECORDED, MOST_STEPS, MOST_STREAMED_STEPS
from dfp.dynamics.traits import Traits
from dfp.errors import NotApplicable
from dfp.methods.estimate import Estimate, Quantile
from dfp.methods.single_limit import with_common_capacity, with_plain_barrier
from dfp.methods.sizing import LEAST_PATHS, Sampler, TwoStages, flag_missed_target
from dfp.methods.work import Rounds, Shards
from dfp.model.spec import Count, Positive, Spec

MAX_SAMPLES = 10**12  # beyond any feasible run, so a larger number is a typing error
OVERHEAD_SECONDS = 0.05  # forecast for an analysis apart from its paths
_MAX_TRANSFORM_VALUES = 2_000_000  # times × responses; a batch of such paths takes about 1 GB
_CURVE_BYTES = 32.0  # for each threshold and time: P, its standard error and both bounds, in double precision
_BATCH_BYTES = 8.0 * 32  # for each value of a path: a batch of 32 paths in double precision


class Cost(NamedTuple):
    """A rough forecast for one load case."""

    seconds: float  # on one core
    memory: float  # bytes, for one worker
    storage: float  # bytes

    def plus(self, part: "Cost", count: int) -> "Cost":
        """With so many of a further part."""
        return Cost(*(total + count * added for total, added in zip(self, part, strict=True)))


class WarmStart(NamedTuple):
    """The load case of a sweep whose trained control starts the training of the others."""

    problem: Setup
    case_count: int  # the load cases that share it, itself included


class Method(Spec):
    """A way to estimate first-passage probabilities. Its fields are its options in a case file.

    A new method sets `name`, implements `run`, and is listed in `dfp.methods.registry`. It overrides `check` to
    state its assumptions, and `simulates` if it integrates paths (`SamplingMethod` does).

    The class variables declare what the method can take. Their defaults are the cautious ones: `check_applicable`
    refuses what is not declared, or else the problem is reformulated for the method. So `run` is given ascending
    thresholds, and by default a fixed capacity and a load with fixed parameters and a Gaussian source.
    """

    name: ClassVar[str]  # required: the name in case files, on the command line and in results

    # Refused unless declared.
    takes_non_gaussian_source: ClassVar[bool] = False  # a load that is no function of a Gaussian process: impulses
    takes_random_load: ClassVar[bool] = False  # a load with random variables among its parameters
    takes_records: ClassVar[bool] = False  # a suite of recorded motions as the load
    takes_histories: ClassVar[bool] = False  # response histories that were computed elsewhere
    takes_spectra: ClassVar[bool] = False  # stationary linear responses that are synthesised from their spectra

    # Reformulated unless declared.
    draws_capacity: ClassVar[bool] = False  # otherwise P at fixed barriers is integrated over a random capacity
    takes_limits: ClassVar[bool] = False  # otherwise a single limit is given as a plain barrier

    # For planning and forecasts.
    shares_paths: ClassVar[bool] = True  # one set of paths serves all thresholds
    holds: ClassVar[str] = "responses"  # what it keeps of a whole path: "responses", "noise" or "nothing"
    trains_control: ClassVar[bool] = False  # it may train a control, which can start from that of another load case

    _warm_start: WarmStart | None = PrivateAttr(None)

    # What a method implements.

    @abstractmethod
    def run(self, problem: Setup) -> Rounds[Estimate]:
        """Yield rounds of work (see `dfp.methods.work`), and return P at every threshold and stored time."""

    def check(self, problem: Setup) -> None:
        """Raise `NotApplicable`, usually through `require`, if the method's assumptions do not hold."""

    def simulates(self, problem: Setup) -> bool:
        """Whether it integrates paths, so that the time step must be verified first."""
        return False

    def unused_options(self, problem: Setup) -> dict[str, str]:
        """The options that it would skip for this problem, each with the reason. Giving one draws a warning."""
        return {}

    @property
    def approximate(self) -> bool:
        """Whether it has an error that more samples do not remove."""
        return False

    def cost(self, problem: Setup) -> Cost:
        """The forecast of a dry run. This default suits a method in closed form."""
        curve_bytes = _CURVE_BYTES * problem.stored_count * len(problem.failure.thresholds)
        return Cost(OVERHEAD_SECONDS, 4 * curve_bytes, 2 * curve_bytes)

    def quantiles(self, problem: Setup) -> Rounds[list[Quantile | None]]:
        """The threshold for each of `failure.probabilities`. None leaves it to a search that calls `run`."""
        yield from ()
        return [None] * len(problem.failure.probabilities)

    def takes_capacity(self, problem: Setup) -> bool:
        """Whether it samples this problem's random capacity itself."""
        return self.draws_capacity

    def check_size(self, problem: Setup) -> None:
        """Raise `NotApplicable` if a path is too long to be simulated."""
        traits = Traits(problem)
        self.require(self.takes_spectra or not traits.mechanics.is_tabulated, "more than a transfer function", "auto")
        if self.takes_spectra and traits.is_spectral and self.holds != "responses":
            self.require_steps(problem.observations, MOST_STREAMED_STEPS)
            values = math.ceil(spectral_values(problem))
            need = f"to transform {values:,} values for each path, and the limit is {_MAX_TRANSFORM_VALUES:,}"
            self.require(values <= _MAX_TRANSFORM_VALUES, need, "auto, or a shorter duration")
            return
        is_stepped = traits.is_time_stepped or problem.stepping.causal is not None
        is_streamed = self.holds == "nothing" and is_stepped and traits.is_resumable
        self.require_steps(path_steps(problem), MOST_STREAMED_STEPS if is_streamed else MOST_STEPS)
        if self.holds == "responses" or not traits.is_resumable:
            values = problem.observations * traits.channels
            need = f"to hold {values:,} values of each path, and the limit is {2 * MOST_RECORDED:,}"
            instead = "fewer responses in failure.at, a longer dt or another method"
            self.require(values <= 2 * MOST_RECORDED, need, instead)

    # What the framework calls. A method does not override these.

    def check_applicable(self, problem: Setup) -> None:
        """Raise `NotApplicable` if the problem has a feature that is not declared, or fails the method's checks."""
        traits = Traits(problem)
        self.check_load_source(problem)
        if traits.recorded is not None:
            self.require(self.takes_histories, "a structure that it can run", "monte-carlo")
        if traits.records:
            self.require(self.takes_records, "a random load, and not a suite of records", "monte-carlo")
        if not self.takes_random_load:
            self.require_fixed_load(problem)
        if self.simulates(problem):
            self.check_size(problem)
        self.check(self.reformulate(problem))

    def takes_load_source(self, problem: Setup) -> bool:
        """Whether the load has a Gaussian source, or the method declares that it needs none."""
        return self.takes_non_gaussian_source or has_gaussian_source(problem.excitation)

    def check_load_source(self, problem: Setup) -> None:
        if not self.takes_load_source(problem):
            kind = getattr(problem.excitation, "kind", type(problem.excitation).__name__)
            need = f"a Gaussian load or a function of one, but excitation.kind is '{kind}'"
            self.require(False, need, "auto, monte-carlo or subset")

    def reformulate(self, problem: Setup) -> Setup:
        """The same problem in the form that `check` and `run` take.

        Every route to those two leads through here, so a load source that is not declared is refused here too.
        """
        self.check_load_source(problem)
        return with_common_capacity(problem) if self.takes_limits else with_plain_barrier(problem)

    def with_warm_start(self, warm_start: WarmStart | None) -> Self:
        """A copy whose training starts from another load case's, if the method trains at all."""
        if not (self.trains_control and warm_start):
            return self
        method = self.model_copy()
        method._warm_start = warm_start
        return method

    # Assumptions for `check` to state.

    def require(self, condition: bool, need: str, instead: str) -> None:
        """Unless `condition` holds, refuse with the message "NAME needs `need`; use `instead`"."""
        if not condition:
            raise NotApplicable(f"{self.name} needs {need}; use {instead}")

    def require_fixed_load(self, problem: Setup) -> None:
        for key in problem.excitation.random_variables:
            self.require(
                False, f"a load with fixed numbers, but excitation.{key} is a random variable", "auto or subset"
            )

    def require_linear_gaussian(self, problem: Setup, instead: str) -> None:
        self.require_fixed_load(problem)
        traits = Traits(problem)
        self.require(traits.is_linear, "a linear structure", instead)
        self.require(traits.is_fixed, "fixed structural parameters", "monte-carlo or subset")
        self.require(traits.is_gaussian, "a Gaussian load, with no square or higher power", instead)

    def require_stationary_field(self, problem: Setup) -> None:
        need = "start = 'stationary' and no envelope, for loads with a cross-spectrum"
        self.require(not problem.excitation.is_field or Traits(problem).is_stationary, need, "auto or monte-carlo")

    def require_one_response(self, problem: Setup, instead: str = "monte-carlo or subset") -> None:
        limit_states = LimitStates.of(problem)
        need = "a structure that cannot collapse, which is a second failure mode"
        self.require(not limit_states.collapses, need, instead)
        if problem.failure.limits:
            names = ", ".join(f"'{name}'" for name in limit_states.names)
            self.require(False, f"a single limit on the motion at one place, unlike {names}", instead)
        self.require(limit_states.is_plain, "a single response in failure.at", instead)

    def require_linear_responses(self, problem: Setup) -> None:
        for limit in problem.failure.limits:
            need = f"limits on linear responses, with no resultant, residual or energy, unlike '{limit.display_name}'"
            self.require(limit.is_linear, need, "auto or subset")

    def require_linear_limits(self, problem: Setup) -> None:
        """Linear responses, and no limit with a separate random capacity."""
        self.require_linear_responses(problem)
        for limit in problem.failure.limits:
            need = f"one capacity for all, in failure.capacity, but the limit '{limit.display_name}' has its own"
            self.require(limit.capacity is None, need, "auto or subset")

    def require_steps(self, steps: float, limit: int) -> None:
        if steps > limit:
            raise NotApplicable(
                f"{self.name} would take {steps:.3g} steps for this duration, and its limit is {limit:,}; shorten the "
                "duration, lengthen dt, or check the units of the frequencies"
            )


class Approximation:
    """A mixin that marks a method as approximate."""

    @property
    def approximate(self) -> bool:
        return True


class SamplingMethod(Method):
    """Spends `samples` simulations; with `target_cov`, only as many as a pilot finds that it needs.

    Args:
        samples: The most paths to simulate.
        target_cov: The coefficient of variation that is wanted of P: its standard error over itself.
    """

    samples: Count = Field(10_000, le=MAX_SAMPLES)
    target_cov: Positive | None = Field(None, le=1)

    def simulates(self, problem: Setup) -> bool:
        return True

    def cost(self, problem: Setup) -> Cost:
        base = super().cost(problem)
        traits = Traits(problem)
        is_streamed = self.holds == "nothing" and traits.is_time_stepped
        held_steps = 0 if is_streamed else path_steps(problem)
        held_responses = problem.observations * traits.channels if self.holds == "responses" else 0
        batch_bytes = _BATCH_BYTES * (4 * held_steps + 2 * held_responses)
        paths = self.samples if self.shares_paths else self.samples * len(problem.failure.thresholds)
        seconds = base.seconds + paths * path_seconds(problem, self.takes_spectra)
        return Cost(seconds, base.memory + batch_bytes, 2 * base.storage)

    def for_solver(self, problem: Setup) -> "SamplingMethod":
        """The method that runs in this one's place on an external solver."""
        return self

    def likely_samples(self, variance: float) -> float:
        """The expected sample size, if one path's estimate has this relative `variance`."""
        if self.target_cov is None:
            return self.samples
        return min(max(variance / self.target_cov**2, LEAST_PATHS), self.samples)

    def two_stages(
        self, problem: Setup, estimate_from: Sampler, shards: Shards, least: int = LEAST_PATHS, spent: int = 0
    ) -> TwoStages:
        """A pilot and the reported paths, within the samples that are not `spent` already."""
        return TwoStages(problem, estimate_from, shards, max(self.samples - spent, 1), self.target_cov, least, spent)

    def flag_missed_target(self, estimate: Estimate) -> None:
        flag_missed_target(estimate, self.target_cov)
