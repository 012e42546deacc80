"""The linear samplers for a structure, a capacity or a load with laws.

Given one draw of all the laws, the problem is linear and Gaussian, and a few paths inside its failure domain give its
own P. The draws come from a mixture that is shifted towards failure. That is fitted to the sum of the half-spaces'
probabilities, which needs no paths, with a part for each place that matters, so that none is lost.
"""

import math
from typing import Any

import numpy as np
from scipy import special

from dfp.arrays import Array
from dfp.dynamics.limit_states.demands import LimitStates
from dfp.dynamics.noise import normals
from dfp.dynamics.rough_probability import log_crossings_by_place
from dfp.dynamics.setup import Setup
from dfp.dynamics.traits import Traits
from dfp.methods.estimate import Causes, Estimate, Split, Variable, listed
from dfp.methods.importance import half_spaces
from dfp.methods.importance.half_spaces import HalfSpaces
from dfp.methods.importance.mixture import Fit, Mixture, fitted
from dfp.methods.importance.scores import strata, summed_scores
from dfp.methods.importance.stationary import extended_curve, shortened
from dfp.methods.method import SamplingMethod
from dfp.methods.postprocess.causes import Tally
from dfp.methods.postprocess.parameter_shifts import add_moves, move_sums, random_variables_of
from dfp.methods.work import Record, Reduce, Rounds, Shards, add, do, join

PATHS_EACH = 16  # for each draw: one block, whose mean is then well within the scatter of the draws
_STAGES, _STAGE, _STAGE_EACH_LAW = 3, 48, 6  # of the fit, and the draws in each
_MOST_PARTS, _SLIGHT = 5, 0.02  # of the mixture; and the share of P below which a place gets none
_FIRST_DRAWS, _FEWEST_EFFECTIVE = 128, 20
_MOST_OF_ONE = 0.25  # of P, from one draw
_PROBE, _FURTHEST = 2.0, 9.0  # deviations: the step along each law that finds the first fits, and their limit


def has_random_variables(problem: Setup) -> bool:
    """Other than one capacity for all, which a ladder of barriers takes."""
    return len(random_variables_of(problem)) > (problem.failure.capacity is not None)


def _given(problem: Setup, draws: Array) -> tuple[Setup, Array | None]:
    """The problem for one draw, and the factor on each place's barrier."""
    structure, failure = problem.structure, problem.failure
    own, capacities, of_load = np.split(draws, np.cumsum([structure.variable_count, failure.capacity_count(structure)]))
    limits = tuple(limit.model_copy(update={"capacity": None, "capacity_draws": "one"}) for limit in failure.limits)
    parts = {"structure": structure.drawn(own), "excitation": problem.excitation.drawn(of_load)}
    fixed = problem.model_copy(
        update=parts | {"failure": failure.model_copy(update={"capacity": None, "limits": limits})}
    )
    if problem.stepping.roughness:
        fixed = fixed.stepped(roughness=tuple(Traits(fixed).spectrum.roughness.tolist()))
    factors = LimitStates(problem).capacities(capacities[:, None])
    return fixed, None if factors is None else factors[:, 0]


def guide_shard(problem: Setup, threshold: float, draws: Array, start: int, stop: int) -> Record:
    """The logarithm of each place's mean number of crossings, by the spectra, for these `draws` (draw, law)."""
    rows = []
    for own in draws[start:stop]:
        fixed, factors = _given(problem, own)
        rows.append(log_crossings_by_place(Traits(fixed), threshold * (1.0 if factors is None else factors)))
    return {"crossings": np.array(rows)}


def _first_fits(crossings: Array) -> tuple[list[Fit], Array]:
    """Each place's design point, if its index of reliability were a plane through a step either way along each law."""
    indices, laws = -special.ndtri_exp(np.minimum(crossings, -0.7)), len(crossings) // 2
    slopes = (indices[1 + laws :] - indices[1 : 1 + laws]).T / (2 * _PROBE)
    sizes = 1 + np.sum(slopes**2, axis=1)
    points = slopes * np.minimum(indices[0] / sizes, _FURTHEST / np.sqrt(sizes))[:, None]
    logs = special.log_ndtr(-indices[0] / np.sqrt(sizes))
    leading = np.argsort(-logs, kind="stable")[:_MOST_PARTS]
    # A plane may be far out, so the places are kept in far more even shares than it suggests.
    return [(point, np.eye(laws)) for point in points[leading]], np.exp((logs[leading] - logs.max()) / 4)


def _fitted_mixture(problem: Setup, threshold: float, shards: Shards) -> Rounds[Mixture]:
    laws = len(random_variables_of(problem))

    def crossings_at(draws: Array) -> Rounds[Array]:
        return (yield from do(Reduce(guide_shard, (problem, threshold, draws), len(draws), shards, join)))["crossings"]

    probes = np.vstack([np.zeros(laws), _PROBE * np.eye(laws), -_PROBE * np.eye(laws)])
    fits, shares = _first_fits((yield from crossings_at(probes)))
    mixtures, pool, found = [Mixture.of(fits, laws, shares)], np.empty((0, laws)), []
    for stage in range(_STAGES):
        numbers = normals(
            problem.seed, f"conditional/guide {stage}", np.arange(max(_STAGE, _STAGE_EACH_LAW * laws)), laws + 1
        )
        pool = np.vstack([pool, mixtures[-1].draws(numbers).T])
        found.append((yield from crossings_at(pool[-numbers.shape[1] :])))
        crossings = np.vstack(found)
        logs = crossings - np.maximum(special.logsumexp(crossings, axis=1, keepdims=True), 0.0)
        logs -= special.logsumexp([each.log_ratio(pool.T) for each in mixtures], axis=0)[:, None]
        weights = np.exp(logs - logs.max())
        shares = weights.sum(axis=0) / weights.sum()
        leading = [
            place
            for place in np.argsort(-shares, kind="stable")[:_MOST_PARTS]
            if shares[place] > _SLIGHT * shares.max()
        ]
        mixtures.append(
            Mixture.of([fitted(pool, _tempered(logs[:, place])) for place in leading], laws, shares[leading])
        )
    return mixtures[-1]


def _tempered(logs: Array) -> Array:
    """Weights that are flattened, if need be, until a fit can rest on enough of them."""
    for power in (1.0, 0.7, 0.5, 0.3, 0.15, 0.05):
        weights = np.exp(power * (logs - logs.max()))
        if weights.sum() ** 2 >= len(logs) / 8 * (weights @ weights):
            break
    return weights


def _of_draw(problem: Setup, threshold: float, draws: Array, index: int) -> tuple[Array, Array | None]:
    """An unbiased estimate of one draw's P at the stored times, and the shares of a `Split`."""
    fixed, factors = _given(problem, draws)
    if factors is not None and factors.min() <= 0:
        return np.ones(problem.stored_count), None
    short = shortened(fixed)
    spaces = HalfSpaces(short or fixed, half_spaces.response_moments(short or fixed), threshold, factors)
    if spaces.bound[-1] < half_spaces.SMALLEST:
        return np.zeros(problem.stored_count), None
    count = PATHS_EACH * (2 if short else 1)  # carrying a rate on bends its error, so that must be smaller
    sums = summed_scores(spaces, threshold, None, index * count, (index + 1) * count)
    counts, shares = strata(count)
    curve = spaces.bound[-1] * shares @ (sums["scores"] / counts)
    events = sums["events"][0, :-1] / sums["events"][0, -1] if "events" in sums else None
    return curve if short is None else extended_curve(curve, short, problem), events


def shard(problem: Setup, threshold: float, mixture: Mixture, start: int, stop: int) -> Record:
    indices, tally, limit_states = np.arange(start, stop), Tally(problem), LimitStates(problem)
    draws = mixture.draws(normals(problem.seed, f"conditional/{threshold!r}", indices, mixture.means.shape[1] + 1))
    curves, events = zip(
        *(_of_draw(problem, threshold, own, int(index)) for own, index in zip(draws.T, indices, strict=True)),
        strict=True,
    )
    scores = np.array(curves) * np.exp(-mixture.log_ratio(draws))[:, None]
    record: dict[str, Any] = {
        "scores": np.array([scores.sum(axis=0), np.sum(scores**2, axis=0)]),
        "largest": scores[:, -1].max(),
    }
    record["moves"] = move_sums(problem, draws, scores[:, -1])
    if tally.keys:
        record["causes"] = tally.sums(draws[-len(tally.keys) :], scores[:, -1])
    if len(limit_states.demands) > 1:
        unknown = np.zeros(2 * len(limit_states.names) + len(limit_states.demands))
        shares = np.array([np.append(unknown if own is None else own, float(own is not None)) for own in events])
        record["events"] = np.array([scores[:, -1] ** power @ shares for power in (1, 2)])
    return record


def _merge(left: Record, right: Record) -> Record:
    return add(left, right) | {"largest": np.maximum(left["largest"], right["largest"])}


def _finish(problem: Setup, threshold: float, total: Record, draws: int) -> Estimate:
    scores, squares = total["scores"]
    estimate = Estimate.of_sums(scores[None], squares[None], draws)
    effective = scores[-1] ** 2 / max(squares[-1], 1e-300)
    estimate.widen_where_few(np.array(squares[-1] / max(scores[-1], 1e-300) / draws))
    is_uneven = effective < _FEWEST_EFFECTIVE or total["largest"] > _MOST_OF_ONE * scores[-1]
    advice = (
        f"A few draws dominate at {listed([threshold])}, so P and its error may be too low; raise samples, or use auto."
    )
    estimate.flag(is_uneven, "unreliable", advice)
    estimate.details["effective_samples"] = Variable(("threshold",), [effective], "effective number of draws")
    add_moves(problem, estimate, total["moves"][None], np.array([effective]))
    if "causes" in total:
        estimate.causes[0] = Causes.of_sums(total["causes"], effective)
    if "events" in total:
        estimate.splits[0] = Split.of_scores(total["events"], np.full(len(LimitStates(problem).names), np.inf))
    return estimate


def draw_seconds(problem: Setup) -> float:
    """Roughly what one draw costs. Most of it goes into the responses' deviations over time."""
    own = shortened(problem) or problem
    values = own.observations * own.stepping.substeps * (Traits(own).channels + 4)
    return 0.008 + half_spaces.moments_seconds(own) + 2e-8 * PATHS_EACH * values


def over_draws(method: SamplingMethod, problem: Setup, threshold: float) -> Rounds[Estimate]:
    shards = Shards.costing(draw_seconds(problem), first=16)
    shards = Shards(min(shards.first, 16), min(shards.largest, 16))
    mixture = yield from _fitted_mixture(problem, threshold, Shards(24, 24))

    def estimate_from(draws: int) -> Rounds[Estimate]:
        total = yield from do(Reduce(shard, (problem, threshold, mixture), draws, shards, _merge))
        return _finish(problem, threshold, total, draws)

    each = PATHS_EACH * (2 if shortened(problem) else 1)
    by_draws = method.model_copy(update={"samples": max(math.floor(method.samples / each), 2)})
    estimate = yield from by_draws.to_target(estimate_from, shards, _FIRST_DRAWS)
    estimate.samples *= each
    estimate.notes.append(f"The laws' draws were shifted towards failure, and each was given {each} paths of its own.")
    return estimate
