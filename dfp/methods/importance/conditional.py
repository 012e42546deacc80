"""The linear samplers for a structure, a capacity or a load with random variables.

Given one draw of the random variables, the problem is linear and Gaussian, and a few paths inside its failure domain
give the conditional P. The draws come from a Gaussian mixture that is shifted towards failure. It is fitted by the
cross-entropy method to the mean number of crossings, which needs no paths, with a component for each place that
matters.
"""

import functools
import math
from dataclasses import replace
from typing import Annotated

import numpy as np
from scipy import special

from dfp.arrays import Array, Times
from dfp.dynamics.limit_states.limit_states import LimitStates
from dfp.dynamics.noise import normals
from dfp.dynamics.rough_probability import log_crossings_by_place
from dfp.dynamics.setup import Setup
from dfp.dynamics.traits import Traits
from dfp.methods.estimate import Estimate
from dfp.methods.importance import estimator
from dfp.methods.importance.half_spaces import SMALLEST_SAMPLED, HalfSpaces, moments_seconds, response_moments
from dfp.methods.importance.mixture import Gaussian, Mixture, fit_gaussian
from dfp.methods.importance.scores import score_sums, strata
from dfp.methods.importance.stationary import extrapolate_curve, short_problem
from dfp.methods.method import SamplingMethod
from dfp.methods.postprocess.disaggregation import DisaggregationBins
from dfp.methods.postprocess.parameter_shifts import random_variables_of, shift_sums
from dfp.methods.sizing import estimate_with_preview
from dfp.methods.work import Record, Reduce, Rounds, Shards, do, join
from dfp.model.problem import with_thresholds

PATHS_PER_DRAW = 16  # for each draw: one block, whose mean is then well within the scatter of the draws

# The fit of the mixture. More stages, draws or components fit better, and each draw costs a response spectrum.
_FIT_STAGES = 3
_LEAST_STAGE_DRAWS = 48  # in a stage
_STAGE_DRAWS_PER_VARIABLE = 6  # if that makes more
_MOST_COMPONENTS = 5  # one for each of the leading places
_NEGLIGIBLE_SHARE = 0.02  # of the leading place's P; a place with less gets no component
_DIFFERENCE_STEP = 2.0  # standard deviations along each variable, for the slopes of the reliability index
_FURTHEST_DESIGN_POINT = 9.0  # standard deviations; limits the first guess, which extrapolates a plane
_TEMPERING_POWERS = (1.0, 0.7, 0.5, 0.3, 0.15, 0.05)  # are tried in turn on the weights of a fit,
_TEMPERED_EFFECTIVE_SHARE = 1 / 8  # until the effective sample size is this share of the draws

_DRAW_SECONDS = 0.008  # forecast for building the linear system of one draw
_VALUE_SECONDS = 2e-8  # and for each value of its paths
_SHARD_DRAWS = 16  # at most; a draw is costly, so small shards spread the work
_FIT_SHARD_DRAWS = 24  # half of the smallest stage
_LEAST_DRAWS = 128  # that are reported, if there is a target

Draw = Annotated[Array, "variable"]
LogCrossings = Annotated[Array, "draw, place"]


def has_random_variables(problem: Setup) -> bool:
    """Whether there are any besides one common capacity, which is integrated over instead."""
    return len(random_variables_of(problem)) > (problem.failure.capacity is not None)


def draw_seconds(problem: Setup) -> float:
    """A rough forecast for one draw. Most of it goes into the responses' standard deviations over time."""
    sampled = short_problem(problem) or problem
    values = sampled.observations * sampled.stepping.substeps * (Traits(sampled).channels + 4)
    return _DRAW_SECONDS + moments_seconds(sampled) + _VALUE_SECONDS * PATHS_PER_DRAW * values


def sample_over_draws(method: SamplingMethod, problem: Setup, threshold: float) -> Rounds[Estimate]:
    """Fit the sampling density of the random variables, then average the weighted conditional P over its draws."""
    shards = Shards.for_cost(draw_seconds(problem), first=_SHARD_DRAWS)
    shards = Shards(shards.first, min(shards.largest, _SHARD_DRAWS))
    mixture = yield from _fit_mixture(problem, threshold)

    def estimate_from(seeded: Setup, draws: int) -> Rounds[Estimate]:
        work = Reduce(shard, (seeded, threshold, mixture), draws, shards, estimator.merge)
        return estimate_with_preview(seeded, work, functools.partial(estimator.estimate_from_sums, seeded))

    paths_per_draw = _paths_per_draw(short_problem(problem) is not None)
    counting_draws = method.model_copy(update={"samples": max(math.floor(method.samples / paths_per_draw), 2)})
    stages = counting_draws.two_stages(with_thresholds(problem, [threshold]), estimate_from, shards, _LEAST_DRAWS)
    estimate = yield from replace(stages, is_weighted=True).run()
    estimate.samples *= paths_per_draw
    estimate.notes.append(
        f"The random variables were drawn by importance sampling, with {paths_per_draw} paths for each draw."
    )
    return estimate


def _paths_per_draw(is_extrapolated: bool) -> int:
    """Extrapolation is nonlinear in P, so it needs a smaller error to stay unbiased."""
    return 2 * PATHS_PER_DRAW if is_extrapolated else PATHS_PER_DRAW


def _condition_on(problem: Setup, draw: Draw) -> tuple[Setup, Annotated[Array, "place"] | None]:
    """The problem with its random variables fixed, and the capacity of each place."""
    structure, failure = problem.structure, problem.failure
    ends = np.cumsum([structure.variable_count, failure.capacity_count(structure)])
    of_structure, of_capacities, of_load = np.split(draw, ends)
    limits = tuple(limit.model_copy(update={"capacity": None, "capacity_draws": "one"}) for limit in failure.limits)
    fixed = problem.model_copy(
        update={
            "structure": structure.drawn(of_structure),
            "excitation": problem.excitation.drawn(of_load),
            "failure": failure.model_copy(update={"capacity": None, "limits": limits}),
        }
    )
    if problem.stepping.roughness:
        fixed = fixed.stepped(roughness=tuple(Traits(fixed).spectrum.roughness.tolist()))
    capacities = LimitStates.of(problem).capacities(of_capacities[:, None])
    return fixed, None if capacities is None else capacities[:, 0]


def crossings_shard(
    problem: Setup, threshold: float, draws: Annotated[Array, "draw, variable"], start: int, stop: int
) -> Record:
    """The logarithm of each place's mean number of crossings, from the response spectra."""
    rows = []
    for draw in draws[start:stop]:
        fixed, capacities = _condition_on(problem, draw)
        barriers = threshold * (1.0 if capacities is None else capacities)
        rows.append(log_crossings_by_place(Traits(fixed), barriers))
    return {"crossings": np.array(rows)}


def _first_order_mixture(log_crossings: LogCrossings) -> Mixture:
    """Unit Gaussians at the leading places' design points, as FORM would find them in one step.

    The rows are for the origin, then a step up along each variable, then a step down.
    """
    variables = len(log_crossings) // 2
    betas = -special.ndtri_exp(np.minimum(log_crossings, math.log(0.5)))
    slopes = (betas[1 + variables :] - betas[1 : 1 + variables]).T / (2 * _DIFFERENCE_STEP)
    squared_norms = 1 + np.sum(slopes**2, axis=1)
    distances = np.minimum(betas[0] / squared_norms, _FURTHEST_DESIGN_POINT / np.sqrt(squared_norms))
    design_points = slopes * distances[:, None]
    log_probabilities = special.log_ndtr(-betas[0] / np.sqrt(squared_norms))
    leading = np.argsort(-log_probabilities, kind="stable")[:_MOST_COMPONENTS]
    # The linearisation may be far off, so the places get much more even shares than it suggests.
    shares = np.exp((log_probabilities[leading] - log_probabilities.max()) / 4)
    components = [Gaussian(point, np.eye(variables)) for point in design_points[leading]]
    return Mixture.defensive(components, variables, shares)


def _fit_mixture(problem: Setup, threshold: float) -> Rounds[Mixture]:
    """Cross-entropy stages, each of which reweights the draws of all stages so far."""
    variables = len(random_variables_of(problem))
    shards = Shards(_FIT_SHARD_DRAWS, _FIT_SHARD_DRAWS)

    def crossings_at(draws: Annotated[Array, "draw, variable"]) -> Rounds[LogCrossings]:
        record = yield from do(Reduce(crossings_shard, (problem, threshold, draws), len(draws), shards, join))
        return record["crossings"]

    steps = _DIFFERENCE_STEP * np.eye(variables)
    mixtures = [_first_order_mixture((yield from crossings_at(np.vstack([np.zeros(variables), steps, -steps]))))]
    stage_size = max(_LEAST_STAGE_DRAWS, _STAGE_DRAWS_PER_VARIABLE * variables)
    pool = np.empty((0, variables))
    crossings_by_stage = []
    for stage in range(_FIT_STAGES):
        numbers = normals(problem.seed, f"conditional/guide {stage}", np.arange(stage_size), variables + 1)
        pool = np.vstack([pool, mixtures[-1].sample(numbers).T])
        crossings_by_stage.append((yield from crossings_at(pool[-stage_size:])))
        mixtures.append(_refit_mixture(pool, np.vstack(crossings_by_stage), mixtures))
    return mixtures[-1]


def _refit_mixture(
    pool: Annotated[Array, "draw, variable"], log_crossings: LogCrossings, sources: list[Mixture]
) -> Mixture:
    """One component for each leading place, from a `pool` that was drawn from the `sources` in equal parts."""
    # The places' crossings stand for their probabilities, scaled so that they add up to at most 1.
    log_weights = log_crossings - np.maximum(special.logsumexp(log_crossings, axis=1, keepdims=True), 0.0)
    log_weights -= special.logsumexp([source.log_density_ratio(pool.T) for source in sources], axis=0)[:, None]
    weights = np.exp(log_weights - log_weights.max())
    shares = weights.sum(axis=0) / weights.sum()
    largest = np.argsort(-shares, kind="stable")[:_MOST_COMPONENTS]
    leading = largest[shares[largest] > _NEGLIGIBLE_SHARE * shares.max()]
    components = [fit_gaussian(pool, _tempered_weights(log_weights[:, place])) for place in leading]
    return Mixture.defensive(components, pool.shape[1], shares[leading])


def _tempered_weights(log_weights: Annotated[Array, "draw"]) -> Annotated[Array, "draw"]:
    """Weights that are flattened, if need be, until a fit can rest on enough of them."""
    for power in _TEMPERING_POWERS:
        weights = np.exp(power * (log_weights - log_weights.max()))
        if weights.sum() ** 2 >= len(log_weights) * _TEMPERED_EFFECTIVE_SHARE * (weights @ weights):
            break
    return weights


def _conditional_probability(
    problem: Setup, threshold: float, draw: Draw, index: int
) -> tuple[Times, Annotated[Array, "event"] | None]:
    """An unbiased estimate of P at the stored times given one draw, and the shares of a `FailureShares`."""
    fixed, capacities = _condition_on(problem, draw)
    if capacities is not None and capacities.min() <= 0:
        return np.ones(problem.stored_count), None
    short = short_problem(fixed)
    sampled = short or fixed
    spaces = HalfSpaces(sampled, response_moments(sampled), threshold, capacities)
    if spaces.union_bound[-1] < SMALLEST_SAMPLED:
        return np.zeros(problem.stored_count), None

    paths = _paths_per_draw(short is not None)
    sums = score_sums(spaces, threshold, None, index * paths, (index + 1) * paths)
    counts, shares = strata(paths)
    curve = spaces.union_bound[-1] * shares @ (sums["scores"] / counts)
    if short is not None:
        curve = extrapolate_curve(curve, short, problem)
    event_shares = sums["events"][0, :-1] / sums["events"][0, -1] if "events" in sums else None
    return curve, event_shares


def shard(problem: Setup, threshold: float, mixture: Mixture, start: int, stop: int) -> Record:
    """Sums over draws of the conditional P times the likelihood ratio."""
    indices = np.arange(start, stop)
    draws = mixture.sample(normals(problem.seed, f"conditional/{threshold!r}", indices, mixture.variables + 1))
    results = [_conditional_probability(problem, threshold, draw, index) for index, draw in enumerate(draws.T, start)]
    curves, event_shares = zip(*results, strict=True)
    scores = np.array(curves) * np.exp(-mixture.log_density_ratio(draws))[:, None]
    final = scores[:, -1]
    record = {
        "scores": np.array([scores.sum(axis=0), np.sum(scores**2, axis=0)])[:, None],
        **estimator.tail_sums(final[None]),
        "moves": shift_sums(problem, draws, final)[None],
    }
    tally = DisaggregationBins(problem)
    if tally.keys:
        record["causes"] = tally.sums(draws[-len(tally.keys) :], final)[None]
    limit_states = LimitStates.of(problem)
    if len(limit_states.demands) > 1:
        # The last column marks the draws whose shares are known.
        unknown = np.zeros(2 * len(limit_states.names) + len(limit_states.demands) + 1)
        table = np.array([unknown if shares is None else np.append(shares, 1.0) for shares in event_shares])
        record["failure_modes"] = np.array([[final**power @ table for power in (1, 2)]])
    return record
