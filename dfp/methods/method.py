"""The base classes of methods, and sampling to a target accuracy."""

import math
from collections.abc import Callable
from typing import ClassVar, NamedTuple, Self

import numpy as np
from pydantic import Field, PrivateAttr

from dfp.dynamics.cost import path_seconds, path_steps, spectral_values
from dfp.dynamics.limit_states.demands import LimitStates
from dfp.dynamics.setup import Setup
from dfp.dynamics.timestep.selection import MOST_RECORDED, MOST_STEPS, MOST_STREAMED_STEPS
from dfp.dynamics.traits import Traits
from dfp.errors import NotApplicable
from dfp.methods.estimate import Estimate, Quantile
from dfp.methods.single_limit import as_plain, with_common_capacity
from dfp.methods.work import Rounds, Shards
from dfp.model.spec import Count, Positive, Spec

MOST_SAMPLES = 10**12
_MOST_TRANSFORMED = 2_000_000  # times × responses; a batch of such paths takes about 1 GB


class Cost(NamedTuple):
    """A rough forecast for one load case."""

    seconds: float  # on one core
    memory: float  # bytes, for one worker
    storage: float  # bytes


class WarmStart(NamedTuple):
    """The load case of a sweep whose training starts that of all its `pupils`, itself among them."""

    problem: Setup
    pupils: int


class Method(Spec):
    """A method's options, and how it runs. A new method is one subclass and one line in `registry`."""

    name: ClassVar[str]
    draws_capacity: ClassVar[bool] = False  # otherwise it is integrated over a random capacity
    shares_paths: ClassVar[bool] = True  # otherwise each threshold spends its own samples
    takes_histories: ClassVar[bool] = False  # it can work from histories computed elsewhere
    takes_records: ClassVar[bool] = False  # it can count the records of a suite that fail
    takes_limits: ClassVar[bool] = False  # otherwise it is given a single limit as the plain criterion
    draws_load: ClassVar[bool] = False  # it takes a load with laws among its numbers
    takes_spectra: ClassVar[bool] = False  # it makes a stationary linear response straight from its spectrum
    holds: ClassVar[str] = "responses"  # what it keeps of a whole path: these, its "noise", or "nothing"
    learns: ClassVar[bool] = False  # it may train a control, which can start from another load case's

    _teacher: WarmStart | None = PrivateAttr(None)

    def taught_by(self, teacher: WarmStart | None) -> Self:
        if not (self.learns and teacher):
            return self
        own = self.model_copy()
        own._teacher = teacher
        return own

    @property
    def approximate(self) -> bool:
        """Whether it has an error that more samples do not remove."""
        return False

    def simulates(self, problem: Setup) -> bool:
        """Whether it needs the integration step."""
        return False

    def check(self, problem: Setup) -> None:
        """Raise `NotApplicable` if the method's assumptions do not hold."""

    def run(self, problem: Setup) -> Rounds[Estimate]:
        raise NotImplementedError

    def cost(self, problem: Setup) -> Cost:
        curves = 32.0 * problem.stored_count * len(problem.failure.thresholds)
        return Cost(0.05, 4 * curves, 2 * curves)

    def require(self, condition: bool, need: str, instead: str) -> None:
        if not condition:
            raise NotApplicable(f"{self.name} needs {need}; use {instead}")

    def require_fixed_load(self, problem: Setup) -> None:
        for key in problem.excitation.random_variables:
            self.require(False, f"a load with fixed numbers, but excitation.{key} is a law", "auto or subset")

    def require_linear_gaussian(self, problem: Setup, instead: str) -> None:
        self.require_fixed_load(problem)
        traits = Traits(problem)
        self.require(traits.is_linear, "a linear structure", instead)
        self.require(traits.is_fixed, "fixed structural parameters", "monte-carlo or subset")
        self.require(traits.is_gaussian, "a Gaussian load, with no square or higher power", instead)

    def require_stationary_field(self, problem: Setup) -> None:
        need = "start = 'stationary' and no envelope, for loads with a cross-spectrum"
        self.require(not problem.excitation.is_field or Traits(problem).is_stationary, need, "auto or monte-carlo")

    def quantiles(self, problem: Setup) -> Rounds[list[Quantile | None]]:
        """Those of `failure.probabilities` that it can give without a search over thresholds."""
        yield from ()
        return [None] * len(problem.failure.probabilities)

    def require_one_response(self, problem: Setup, instead: str = "monte-carlo or subset") -> None:
        limit_states = LimitStates(problem)
        self.require(
            not limit_states.collapses, "a structure that cannot collapse, which is a second way to fail", instead
        )
        if problem.failure.limits:
            names = ", ".join(f"'{name}'" for name in limit_states.names)
            self.require(False, f"a single limit on the motion at one place, unlike {names}", instead)
        self.require(limit_states.is_plain, "a single response in failure.at", instead)

    def takes_capacity(self, problem: Setup) -> bool:
        """Whether it draws this problem's capacity itself."""
        return self.draws_capacity

    def require_linear_responses(self, problem: Setup) -> None:
        for limit in problem.failure.limits:
            need = f"limits on linear responses, with no resultant, residual or energy, unlike '{limit.called}'"
            self.require(limit.is_linear, need, "auto or subset")

    def require_linear_limits(self, problem: Setup) -> None:
        self.require_linear_responses(problem)
        for limit in problem.failure.limits:
            need = f"one capacity for all, in failure.capacity, but the limit '{limit.called}' has its own"
            self.require(limit.capacity is None, need, "auto or subset")

    def posed(self, problem: Setup) -> Setup:
        """The same problem in the form that this method takes."""
        return with_common_capacity(problem) if self.takes_limits else as_plain(problem)

    def require_steps(self, steps: float, most: int) -> None:
        if steps > most:
            raise NotApplicable(
                f"{self.name} would take {steps:.3g} steps for this duration, and its limit is {most:,}; shorten the "
                "duration, lengthen dt, or check the units of the frequencies"
            )

    def check_size(self, problem: Setup) -> None:
        """Raise `NotApplicable` if a path is too long to be simulated."""
        traits = Traits(problem)
        self.require(self.takes_spectra or not traits.mechanics.is_tabulated, "more than a transfer function", "auto")
        if self.takes_spectra and traits.is_spectral and self.holds != "responses":
            self.require_steps(problem.observations, MOST_STREAMED_STEPS)
            values = math.ceil(spectral_values(problem))
            need = f"to transform {values:,} values for each path, and the limit is {_MOST_TRANSFORMED:,}"
            self.require(values <= _MOST_TRANSFORMED, need, "auto, or a shorter duration")
            return
        is_stepped = traits.is_time_stepped or problem.stepping.causal is not None
        streamed = self.holds == "nothing" and is_stepped and traits.is_resumable
        self.require_steps(path_steps(problem), MOST_STREAMED_STEPS if streamed else MOST_STEPS)
        values = problem.observations * traits.channels
        if (self.holds == "responses" or not traits.is_resumable) and values > 2 * MOST_RECORDED:
            need = f"to hold {values:,} values of each path, and the limit is {2 * MOST_RECORDED:,}"
            self.require(False, need, "fewer responses in failure.at, a longer dt or another method")


class Approximation:
    """Marks a method as approximate."""

    @property
    def approximate(self) -> bool:
        return True


class SamplingMethod(Method):
    """Spends `samples` simulations; with `target_cov`, stops sooner once that accuracy is reached.

    Args:
        samples: The most paths to simulate.
        target_cov: Stop sooner, once P has this coefficient of variation: its standard error over itself.
    """

    samples: Count = Field(10_000, le=MOST_SAMPLES)
    target_cov: Positive | None = Field(None, le=1)

    def simulates(self, problem: Setup) -> bool:
        return True

    def cost(self, problem: Setup) -> Cost:
        light = super().cost(problem)
        traits = Traits(problem)
        steps = path_steps(problem) if self.holds != "nothing" or not traits.is_time_stepped else 0
        block = 8.0 * 32 * (4 * steps + 2 * problem.observations * traits.channels * (self.holds == "responses"))
        paths = self.samples * (1 if self.shares_paths else len(problem.failure.thresholds))
        return Cost(
            light.seconds + paths * path_seconds(problem, self.takes_spectra), light.memory + block, 2 * light.storage
        )

    def for_solver(self, problem: Setup) -> "SamplingMethod":
        """The method that runs in this one's place on an outside solver."""
        return self

    def likely_samples(self, variance: float) -> float:
        """For a method whose one path has this `variance` over P²."""
        return self.samples if self.target_cov is None else min(max(variance / self.target_cov**2, 256), self.samples)

    def to_target(
        self, estimate_from: Callable[[int], Rounds[Estimate]], shards: Shards, least: int = 256, spent: int = 0
    ) -> Rounds[Estimate]:
        """Call `estimate_from(paths)` with more and more paths. `spent` of the samples went to pilots."""
        cap = max(self.samples - spent, 1)
        paths = cap if self.target_cov is None else min(shards.round_up(least), cap)
        while True:
            estimate = yield from estimate_from(paths)
            shortfall = self.shortfall(estimate)
            if paths == cap or shortfall <= 1:
                break
            paths = min(shards.round_up(math.ceil(paths * min(max(shortfall, 1.1), 8))), cap)
        estimate.samples += spent
        self.flag_missed_target(estimate)
        return estimate

    def shortfall(self, estimate: Estimate) -> float:
        """The factor by which the samples must grow to meet the target."""
        if self.target_cov is None:
            return 0.0
        doubtful = 2.0 * ("unreliable" in estimate.status)
        return max(float(np.max(estimate.cov / self.target_cov)) ** 2, doubtful)

    def flag_missed_target(self, estimate: Estimate) -> None:
        if self.target_cov is not None:
            advice = f"target_cov = {self.target_cov:g} was not met before the samples ran out; raise samples."
            estimate.flag(estimate.cov > self.target_cov, "target-not-met", advice)
