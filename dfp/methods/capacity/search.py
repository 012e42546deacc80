"""Choosing the barriers to run a method at, and sharing the samples among them."""

import math

import numpy as np
from scipy import special

from dfp.arrays import Array
from dfp.dynamics.setup import Setup
from dfp.dynamics.traits import Traits
from dfp.methods.capacity.ladder import Ladder
from dfp.methods.capacity.quadrature import Gaps, combined
from dfp.methods.capacity.verdict import conclude, doubtful_rungs
from dfp.methods.estimate import Estimate
from dfp.methods.method import Cost, Method
from dfp.methods.work import Rounds, together
from dfp.model.problem import with_thresholds

_CHEAP_SECONDS = 0.1
_CHEAP_RUNGS, _DEAR_RUNGS, _FEWEST_RUNGS = 120, 20, 12  # limits on a ladder
_SHARED_RUNGS = 8  # ge-gdee interpolates if it is given more
_MOST_VALUES = 4_000_000  # rungs by times, to bound the memory
_CHEAP_DOUBT, _DEAR_DOUBT = 1e-3, 1e-2  # relative to P
_NOISE_SHARE = 0.4  # of the sampling error; so little doubt hardly adds to it, and may be noise itself
_KINK_SHARE = 0.005  # of a gap's whole range is doubted where rungs are cheap, lest parabolas agree by chance
_EARLY_WEIGHT = 0.03  # of early times' doubt, where rungs are dear
_EARLY_FLOOR = 1e-12  # of the final P; earlier times are not refined
_PILOT_SHARE, _PILOT_RANGE = 64, (32, 256)  # under 30 samples give no error to share the rest by
_SHARED_PILOT_SHARE = 6  # two such pilots leave two thirds of the samples
_ROUGH_DOUBT = 0.5  # a pilot that knows P so well can place the ladder
_TAIL = 2e-3  # of P may lie beyond each end of a placed ladder
_EVEN_SHARE = 0.15  # of the samples go to all rungs alike, since weak ones govern early times
_FIRST_SPEND = 1024  # before a target is believed to be met
_GROWTH = (1.25, 8.0)  # of the samples, in one step towards a target


def cost_with_capacity(method: Method, problem: Setup) -> Cost:
    problem = method.posed(problem)
    if problem.failure.capacity is None or method.takes_capacity(problem):
        return method.cost(problem)
    thresholds = problem.failure.thresholds
    one = method.cost(with_thresholds(problem, thresholds[-1:]))
    ladder = method.cost(with_thresholds(problem, thresholds[-1] * np.linspace(0.5, 1.0, _DEAR_RUNGS)))
    # Rungs with paths of their own share one threshold's samples.
    seconds = ladder.seconds if method.shares_paths else 2 * one.seconds
    return Cost(seconds * len(thresholds), ladder.memory, ladder.storage * len(thresholds))


def integrate_capacity(method: Method, problem: Setup) -> Rounds[Estimate]:
    runs = [_one_threshold(Ladder(method, problem, threshold)) for threshold in problem.failure.thresholds]
    return Estimate.stack((yield from together(runs)))


def _one_threshold(ladder: Ladder) -> Rounds[Estimate]:
    if ladder.independent:
        yield from _with_own_paths(ladder)
    elif ladder.noisy:
        yield from _with_shared_paths(ladder)
    else:
        yield from ladder.run(ladder.barrier.first_rungs(), 0)
        if ladder.method.cost(ladder.problem).seconds < _CHEAP_SECONDS:
            room = _MOST_VALUES // ladder.rungs[0].run.probability.shape[1]
            yield from _refine(ladder, 0, min(max(room, _DEAR_RUNGS), _CHEAP_RUNGS), _CHEAP_DOUBT, cheap=True)
        else:
            yield from _refine(ladder, 0, _DEAR_RUNGS, _DEAR_DOUBT)
    return (yield from conclude(ladder))


def _refine(ladder: Ladder, samples: int, most: int, wanted: float, cheap: bool = False) -> Rounds[None]:
    """Split the most doubtful gaps until the doubt is within `wanted` or lost in noise, or there are `most` rungs."""
    while (room := most - len(ladder.by_rank) - len(ladder.refused)) > 0:
        gaps, total = ladder.survey()
        tolerance = max(wanted, _NOISE_SHARE * _noise(ladder, gaps) / max(total[-1], 1e-300))
        doubt = gaps.doubt + cheap * _KINK_SHARE * np.maximum(gaps.ceiling - gaps.value, 0.0)
        doubt = doubt / np.maximum(total + doubt.sum(axis=0), 1e-300)
        doubt[:, :-1] *= (total[:-1] > _EARLY_FLOOR * total[-1]) * (1.0 if cheap else _EARLY_WEIGHT)
        # The final time comes first, so that a ladder which runs out of rungs has served it.
        unsettled = doubt[:, -1:] if doubt[:, -1].sum() > tolerance else doubt[:, doubt.sum(axis=0) > tolerance]
        if not unsettled.size:
            return
        need, ranks = unsettled.max(axis=1), list[float]()
        for gap in np.argsort(-need, kind="stable"):
            if need[gap] < need.max() / 4 or len(ranks) >= max(room // 3, 1):
                break
            if (rank := _split(ladder, int(gap))) is None:
                need[gap] = 0.0
            elif need[gap] > tolerance / len(need):
                ranks.append(rank)
        if not ranks:
            return
        yield from ladder.run(ranks, samples)


def _split(ladder: Ladder, gap: int) -> float | None:
    low, high = [-math.inf, *ladder.ranks.tolist(), math.inf][gap : gap + 2]
    refused = [rank for rank in ladder.refused if low < rank < high]
    if refused:
        low, high = (max(refused), high) if gap == 0 else (low, min(refused))
    return ladder.barrier.split(low, high)


def _with_own_paths(ladder: Ladder) -> Rounds[None]:
    """Find the rungs with a few samples each, then give the rest to those whose errors matter."""
    likely = ladder.budget if ladder.target is None else min(ladder.budget, 2 / ladder.target**2)
    pilot = int(np.clip(likely // _PILOT_SHARE, *_PILOT_RANGE))
    pilot = max(min(pilot, ladder.budget // _FEWEST_RUNGS), ladder.least)
    most = int(np.clip(ladder.budget // (2 * pilot), _FEWEST_RUNGS, _DEAR_RUNGS))
    yield from ladder.run(ladder.barrier.first_rungs(), pilot)
    pilot = min(rung.asked for rung in ladder.rungs)
    yield from _refine(ladder, pilot, most, _DEAR_DOUBT * (5 if most * pilot > ladder.budget else 1))
    # The samples go out in at least two steps, so that a pilot's mistake can be made good.
    spend = (ladder.budget + ladder.spent) // 2 if ladder.target is None else max(_FIRST_SPEND, 2 * ladder.spent)
    while True:
        spend = min(spend, ladder.budget)
        asked = np.array([rung.asked for rung in ladder.rungs])
        counts = _shared_out(spend - ladder.discarded, asked, _claims(ladder, asked))
        more = counts > asked
        yield from ladder.run(ladder.ranks[more].tolist(), counts[more].tolist())
        if spend == ladder.budget or (shortfall := _shortfall(ladder)) <= 1:
            return
        spend = math.ceil(spend * np.clip(shortfall, *_GROWTH))
        affordable = len(ladder.by_rank) + (ladder.budget - ladder.spent) // (2 * pilot)
        yield from _refine(ladder, pilot, min(most, affordable), _DEAR_DOUBT)


def _claims(ladder: Ladder, asked: Array) -> Array:
    """Each rung's share of the samples: that of its error in one sample, which makes their sum least."""
    p, error = ladder.final("probability"), ladder.final("std_error")
    # A pilot's error is itself noisy, and a rung that looks exact by luck must not be starved for it.
    claims = ladder.survey()[0].sensitivity[:, -1] * np.hypot(error * np.sqrt(asked), p * (1 - p))
    return (1 - _EVEN_SHARE) * claims / max(claims.sum(), 1e-300) + _EVEN_SHARE / len(claims)


def _shared_out(total: int, held: Array, claims: Array) -> Array:
    """`total` in proportion to `claims`, except that none gets less than it holds."""
    growing = np.ones(len(held), bool)
    while growing.any():
        counts = np.floor((total - held[~growing].sum()) * claims / claims[growing].sum()).astype(np.int64)
        if (counts > held)[growing].all():
            return np.where(growing, counts, held)
        growing &= counts > held
    return held


def _noise(ladder: Ladder, gaps: Gaps) -> float:
    """The integral's sampling error at the final time."""
    errors = np.fmax(ladder.final("std_error"), 0.0)
    return float(combined(gaps.sensitivity[:, -1] * errors, ladder.independent))


def _shortfall(ladder: Ladder) -> float:
    """The factor by which the samples must grow for the integral to meet the target."""
    if ladder.target is None:
        return math.inf
    gaps, total = ladder.survey()
    cov = math.hypot(_noise(ladder, gaps), gaps.doubt[:, -1].sum()) / total[-1] if total[-1] > 0 else math.inf
    unreliable = any(rung.status == "unreliable" for rung in doubtful_rungs(ladder))
    return max(min(cov / ladder.target, _GROWTH[1]) ** 2, 2.0 * unreliable)


def _with_shared_paths(ladder: Ladder) -> Rounds[None]:
    """Other barriers need the paths anew, so up to two pilots place one ladder, which gets the other samples."""
    free = Traits(ladder.problem).recorded is not None  # histories that exist serve every run
    pilot = ladder.budget if free else max(ladder.budget // _SHARED_PILOT_SHARE, ladder.least)
    if ladder.target is not None and not free:
        pilot = max(min(pilot, _FIRST_SPEND), ladder.least)
    ranks = ladder.barrier.first_rungs()
    if not free and pilot + ladder.least > ladder.budget:
        yield from ladder.run(ladder.barrier.rungs_between(ranks[0], ranks[-1], _SHARED_RUNGS), ladder.budget)
        return
    for _ in range(2):
        yield from ladder.run(ranks, pilot)
        gaps, total = ladder.survey()
        ranks = _placed(ladder)
        ladder.discarded, ladder.by_rank = 0 if free else ladder.spent, {}
        if gaps.doubt[:, -1].sum() < _ROUGH_DOUBT * total[-1] or ladder.discarded + 2 * pilot > ladder.budget:
            break
    left = max(ladder.budget - ladder.discarded, ladder.least)
    spend = left if ladder.target is None else min(pilot, left)
    while True:
        yield from ladder.run(ranks, spend)
        if spend == left or (shortfall := _shortfall(ladder)) <= 1:
            return
        spend = min(math.ceil(spend * np.clip(shortfall, *_GROWTH)), left)


def _placed(ladder: Ladder) -> list[float]:
    """A ladder that leaves little of P beyond either end."""
    gaps, total = ladder.survey()
    negligible = _TAIL * total[-1]
    if negligible == 0:
        return ladder.ranks.tolist()
    ranks = ladder.barrier.nodes(ladder.ranks)[0].ravel()
    matters = gaps.highest.ravel() * special.ndtr(-ranks) > negligible
    low = float(special.ndtri(ladder.below_zero + negligible))
    return ladder.barrier.rungs_between(low, float(ranks[matters].max(initial=low + 1)), _SHARED_RUNGS)
