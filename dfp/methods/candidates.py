"""The unbiased methods that fit a problem with rare failures, and the time that each is expected to take."""

import math
from typing import Any, NamedTuple

from dfp.dynamics.cost import path_seconds
from dfp.dynamics.setup import Setup
from dfp.dynamics.traits import Traits
from dfp.errors import NotApplicable
from dfp.methods.approximate.path_integral import fits_path_integral
from dfp.methods.estimate import Estimate
from dfp.methods.importance import conditional
from dfp.methods.importance.learned.learning import LearnedSampling, expected_seconds
from dfp.methods.importance.linear import DomainDecomposition, sampling_seconds
from dfp.methods.importance.random_variables import Tilted
from dfp.methods.markov.subset import Subset
from dfp.methods.method import SamplingMethod
from dfp.methods.steered.steering import SteeredSampling
from dfp.methods.work import Rounds

# The variance of one path, or of one draw, over P², as measured on the problems in docs/accuracy.md.
_LINEAR, _CONDITIONAL, _STEERED, _TILTED, _LEARNED = 1.0, 0.5, 2.5, 25.0, 20.0
_TRAINING = 15_000  # paths
_SUBSET = 36.0  # times the square of the number of decades
_SEVERAL_WAYS = 1.5  # times the paths of subset, which follows each way to fail by itself
_LEAST_LINEAR, _LEAST_DRAWS, _LEAST_STEERED, _TILTED_PILOTS = 256, 150, 1024, 6000
_GUIDE_SECONDS = 0.25
_LADDER = 4.0  # times the work at one barrier, for a random capacity


class Route(NamedTuple):
    method: SamplingMethod
    why: str
    seconds: float  # on one core
    paths: float


class _Tilted(Tilted):
    def run(self, problem: Setup) -> Rounds[Estimate]:
        raise NotApplicable(f"{self.name} is only a step of auto")


def _fits(method: SamplingMethod, problem: Setup) -> bool:
    try:
        method.check_load_source(problem)
        method.check(method.posed(problem))
        method.check_size(problem)
    except NotApplicable:
        return False
    return True


def routes_for(problem: Setup, probability: float, samples: int, target: float) -> list[Route]:
    """The quickest first, among those that the samples suffice for. `probability` is a guess of the smallest P."""
    traits, count, paths = Traits(problem), len(problem.failure.thresholds), 1 / target**2
    options: dict[str, Any] = {"samples": max(samples, 1), "target_cov": target}
    each, decades, routes = path_seconds(problem, True), max(-math.log10(probability), 1.0), []
    if _fits(linear := DomainDecomposition(**options), problem):
        posed = linear.posed(problem)
        if conditional.has_random_variables(posed):
            draws = max(_CONDITIONAL * paths, _LEAST_DRAWS) * count
            needed, seconds = draws * conditional.PATHS_EACH, draws * conditional.draw_seconds(posed)
        else:
            needed = max(_LINEAR * paths, _LEAST_LINEAR)
            seconds = sampling_seconds(posed, needed) * (_LADDER if posed.failure.capacity else 1.0)
        routes.append(Route(linear, "the structure is linear and the load Gaussian", seconds, needed))
    steered = SteeredSampling(**options)
    if not problem.failure.capacity and _fits(steered, problem) and not fits_path_integral(steered.posed(problem)):
        steps = problem.lead_steps + problem.observations * problem.stepping.substeps
        needed = max(_STEERED * paths, _LEAST_STEERED)
        seconds = _GUIDE_SECONDS + steps * 1e-4 + needed * (3 * each + 2e-8 * steps)
        routes.append(Route(steered, "the oscillator's own equation can steer paths to it", count * seconds, needed))
    # Unless the load is an event with a rate, or cannot be controlled, rare noise is likely to matter as well.
    tilted = _Tilted(**options)
    if (
        traits.has_gaussian_source
        and tilted.fits(problem)
        and (problem.excitation.events_per_year or not traits.is_resumable)
    ):
        needed = _TILTED_PILOTS + _TILTED * paths
        routes.append(Route(tilted, "rare draws cause it", needed * each, needed))
    if _fits(learned := LearnedSampling(**options), problem):
        seconds = expected_seconds(problem, decades, paths)
        routes.append(Route(learned, "a control can be learned", seconds, _TRAINING + _LEARNED * paths))
    if _fits(subset := Subset(**options), problem):
        needed = _SUBSET * decades**2 * paths * (_SEVERAL_WAYS if len(traits.limit_states.names) > 1 else 1.0)
        routes.append(Route(subset, "no quicker unbiased method serves", needed * 1.5 * each, needed))
    return sorted(routes, key=lambda route: (max(route.paths, samples), route.seconds))
