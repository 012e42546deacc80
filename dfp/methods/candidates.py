"""The unbiased methods that `auto` can use for rare failures, and the time that each is expected to take."""

import math
from typing import NamedTuple, TypeVar

from dfp.dynamics.cost import path_seconds
from dfp.dynamics.setup import Setup
from dfp.dynamics.traits import Traits
from dfp.errors import NotApplicable
from dfp.methods.approximate.path_integral import unmet_path_integral_need
from dfp.methods.importance import conditional
from dfp.methods.importance.learned.learning import LearnedSampling, forecast
from dfp.methods.importance.learned.passes import Needs
from dfp.methods.importance.linear import DomainDecomposition, sampling_seconds
from dfp.methods.importance.random_variables import CrossEntropySampling
from dfp.methods.markov.chains import move_seconds
from dfp.methods.markov.subset import Subset
from dfp.methods.method import SamplingMethod
from dfp.methods.steered.method import SteeredSampling

M = TypeVar("M", bound=SamplingMethod)

# Relative variances: that of one sample's estimate over P², as measured on the problems in docs/accuracy.md.
_LINEAR_VARIANCE = 1.0  # domain decomposition
_CONDITIONAL_VARIANCE = 0.5  # the same with random variables, for each draw of them
_STEERED_VARIANCE = 2.5  # steered sampling
_CROSS_ENTROPY_VARIANCE = 25.0  # importance sampling of the random variables alone
_SUBSET_VARIANCE = (
    60.0  # subset simulation with its pilots and their margin, times the square of the number of decades in P
)

# What a method spends however loose the target is.
_MIN_LINEAR_PATHS = 256  # its first round
_MIN_CONDITIONAL_DRAWS = 150  # its first round, roughly
_MIN_STEERED_PATHS = 1024  # its first round
_CROSS_ENTROPY_PILOT_PATHS = 6000  # the stages of its pilot and one trial, roughly

# Rough costs. They are fixed, not timed, so that auto makes the same choice on every machine.
_GUIDE_SECONDS = 0.25  # to set up the steering guide
_GUIDE_STEP_SECONDS = 1e-4  # to advance that guide by one step
_STEERED_STEP_SECONDS = 2e-8  # to consult it, for each step of a path
_STEERED_PATH_COST = 3  # in plain paths, besides that
_SEVERAL_MODES_COST = 1.5  # on the paths of subset simulation, which keeps some for every component
_RANDOM_CAPACITY_COST = 4.0  # on the work at one barrier, to integrate over a random capacity


class Candidate(NamedTuple):
    """A method with the reason for choosing it, and what it is expected to need to meet its target."""

    method: SamplingMethod
    reason: str
    seconds: float  # on one core
    paths: float


class _Request(NamedTuple):
    """What every candidate is costed for."""

    problem: Setup
    traits: Traits
    samples: int
    target_cov: float
    decades: float  # −log10 P
    path_seconds: float  # of one plain path

    @property
    def unit_paths(self) -> float:
        """The paths that meet the target at a relative variance of 1."""
        return 1 / self.target_cov**2

    def applicable(self, kind: type[M]) -> M | None:
        """The method with these options, if it can solve the problem."""
        method = kind(samples=max(self.samples, 1), target_cov=self.target_cov)
        try:
            method.check(method.reformulate(self.problem))
            method.check_size(self.problem)
        except NotApplicable:
            return None
        return method


def _domain_decomposition(request: _Request) -> Candidate | None:
    method = request.applicable(DomainDecomposition)
    if method is None:
        return None
    problem = method.reformulate(request.problem)
    if conditional.has_random_variables(problem):
        thresholds = len(problem.failure.thresholds)
        draws = max(_CONDITIONAL_VARIANCE * request.unit_paths, _MIN_CONDITIONAL_DRAWS) * thresholds
        paths = draws * conditional.PATHS_PER_DRAW
        seconds = draws * conditional.draw_seconds(problem)
    else:
        paths = max(_LINEAR_VARIANCE * request.unit_paths, _MIN_LINEAR_PATHS)
        seconds = sampling_seconds(problem, paths)
        if problem.failure.capacity:
            seconds *= _RANDOM_CAPACITY_COST
    return Candidate(method, "the structure is linear and the load Gaussian", seconds, paths)


def _steered_sampling(request: _Request) -> Candidate | None:
    problem = request.problem
    if problem.failure.capacity:
        return None
    method = request.applicable(SteeredSampling)
    if method is None or unmet_path_integral_need(
        method.reformulate(problem)
    ):  # that gives the reason why it does not fit
        return None
    steps = problem.lead_steps + problem.observations * problem.stepping.substeps
    paths = max(_STEERED_VARIANCE * request.unit_paths, _MIN_STEERED_PATHS)
    seconds_per_path = _STEERED_PATH_COST * request.path_seconds + _STEERED_STEP_SECONDS * steps
    seconds_per_threshold = _GUIDE_SECONDS + steps * _GUIDE_STEP_SECONDS + paths * seconds_per_path
    seconds = len(problem.failure.thresholds) * seconds_per_threshold
    return Candidate(method, "the oscillator's equation gives a near-optimal control", seconds, paths)


def _cross_entropy(request: _Request) -> Candidate | None:
    # Unless the load is an event with a rate, or cannot be controlled, rare noise is likely to matter as well.
    if request.traits.is_resumable and not request.problem.excitation.events_per_year:
        return None
    method = CrossEntropySampling(samples=max(request.samples, 1), target_cov=request.target_cov)
    if not (method.takes_load_source(request.problem) and method.fits(request.problem)):
        return None
    paths = _CROSS_ENTROPY_PILOT_PATHS + _CROSS_ENTROPY_VARIANCE * request.unit_paths
    return Candidate(method, "rare values of the random variables cause failure", paths * request.path_seconds, paths)


def _learned_sampling(request: _Request) -> Candidate | None:
    method = request.applicable(LearnedSampling)
    if method is None:
        return None
    expected = forecast(request.problem, request.decades, request.unit_paths, request.samples)
    return Candidate(method, "a control can be learned", expected.seconds, expected.paths)


def subset_needs(problem: Setup, decades: float, target_cov: float) -> Needs:
    paths = _SUBSET_VARIANCE * decades**2 / target_cov**2
    if len(Traits(problem).limit_states.demands) > 1:
        paths *= _SEVERAL_MODES_COST
    return Needs(paths * move_seconds(problem), paths)


def _subset(request: _Request) -> Candidate | None:
    method = request.applicable(Subset)
    if method is None:
        return None
    return Candidate(
        method,
        "no quicker unbiased method applies",
        *subset_needs(request.problem, request.decades, request.target_cov),
    )


def rank_candidates(problem: Setup, probability: float, samples: int, target_cov: float) -> list[Candidate]:
    """The methods that apply, for a guess of the smallest `probability`.

    Those for which the samples suffice come first, from the quickest. The others follow by the paths that they need.
    """
    decades = max(-math.log10(probability), 1.0)
    request = _Request(problem, Traits(problem), samples, target_cov, decades, path_seconds(problem, True))
    builders = (_domain_decomposition, _steered_sampling, _cross_entropy, _learned_sampling, _subset)
    candidates = filter(None, (build(request) for build in builders))
    return sorted(candidates, key=lambda candidate: (max(candidate.paths, samples), candidate.seconds))
