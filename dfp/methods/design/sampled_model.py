"""The search's model of any other problem: a sample of the paths that come nearest to failure, replayed.

The sample holds the most severe paths down to ten times the target, whether or not they fail in the present design.
Each place's margins move with their mean derivative, so a place that is about to govern is seen before it does. That
model holds only nearby, so the search takes steps within move limits, and keeps the sample for as long as it serves.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np
from scipy import optimize, special

from dfp.arrays import Array, PerPath
from dfp.dynamics.noise import generator
from dfp.dynamics.setup import Setup
from dfp.dynamics.variation.changed import changed, stated_problem
from dfp.errors import InputError
from dfp.methods.design.model import Requirement, Requirements, SearchModel
from dfp.methods.design.space import FEASIBLE_EXCESS, Constraints, Excesses, Optimum, Point, Space, cheapest
from dfp.methods.estimate import TINY, cumulative_hazard
from dfp.methods.sensitivity.replays import Change, Replayer, replay
from dfp.methods.sensitivity.tail import Margins, Observer, TailSample, observed, sample_tail
from dfp.methods.solving import with_steps_checked
from dfp.methods.work import Rounds, together
from dfp.model.variation.keys import with_values

# The sample.
_SAMPLE_FACTOR = 10.0  # times the target; more serve for longer steps, and leave fewer paths near failure
# Chains on each level, shared among the load cases of a year: for the way to the optimum, and for its last steps.
_FIRST_CHAINS = 256
_FINAL_CHAINS = 2048  # the balance between the places rests on their shares, which fewer would leave uncertain
_LEAST_CHAINS = 64  # for each of those
_LOW_SHARE = 0.3  # of a sample: if these least severe paths
_MOST_RISEN = 0.012  # have come to hold this share of the most severe, paths from outside it would have too

# The derivatives.
_STEP = 0.015  # of a variable, to each side
_MOST_REPLAYS = 768  # of the paths near the target's level; otherwise as many as there are chains
_PLACES = 12  # that come nearest to failure have their most severe paths replayed besides,
_REPLAYS_PER_PLACE = 16  # so many of them
_SMOOTHING = 0.25  # of the margins' decay length; more uses more paths, and overrates P by more than a tenth
_LEAST_DECAY_LENGTH = 1e-5  # where the margins stop at one value
_FAR = 30.0  # in decay lengths or in ln P: a term this far below another does not count
_COUNTED_STEP = 0.06  # of a variable, for collapses; it must save enough of them to count

# The steps. Move limits are on the logarithms of the variables.
_FIRST_LIMIT = 0.5
_FINAL_LIMIT = 0.15
_LARGEST_LIMIT = 1.0
_SHRINK = 0.5  # of a variable's limit, when it turns back
_GROW = 1.3  # when it goes on to its limit in the same direction
_MOST_STEPS = 25  # with each size of sample
_SETTLED_COST = 0.003  # the search ends with a step that gains less than this share of the cost,
_SETTLED_EXCESS = 0.1  # and moves ln P by less than this
_ADJUSTMENT_LIMITS = 0.002 * 1.5 ** np.arange(15)  # are tried in turn, so that a correction moves as little as it can

PlaceSlopes = Annotated[Array, "place, variable"]


class _Sample(NamedTuple):
    """Of one short-term problem."""

    problem: Setup  # as it was when the paths were drawn, with its steps checked
    drawn: TailSample


class _Linearised(NamedTuple):
    """The finite margins of one short-term problem near a point. The weights hold how often that problem occurs."""

    weights: PerPath
    margins: Margins
    slopes: PlaceSlopes


class _Collapses(NamedTuple):
    """Its collapses and escapes, which have no finite margin."""

    weight: float
    slopes: Point  # of the weight's logarithm


def _quantile(margins: PerPath, weights: PerPath, weight_above: float) -> float:
    return float(
        np.quantile(margins, 1 - min(weight_above / weights.sum(), 1.0), weights=weights, method="inverted_cdf")
    )


def _decay_length(margins: PerPath, weights: PerPath, weight_above: float) -> float:
    """The rise of the margin that divides the weight above it by e, near where it has that weight."""
    more = min(math.e * weight_above, 0.8 * weights.sum())
    rise = _quantile(margins, weights, more / math.e**2) - _quantile(margins, weights, more)
    return max(rise / 2, _LEAST_DECAY_LENGTH)


class _LocalModel:
    """One requirement's excess near a point.

    That of the finite margins is the margin that has the target's probability, in decay lengths. Unlike ln P, it is
    known however far the design is from its target.
    """

    def __init__(self, allowed: float, parts: list[_Linearised], collapses: list[_Collapses], point: Point) -> None:
        self.allowed = allowed
        self.parts = parts
        self.collapses = collapses
        self.point = point
        self.weights = np.concatenate([np.empty(0), *(part.weights for part in parts)])
        self.can_exceed = self.weights.sum() > allowed  # otherwise the load comes too seldom, or nearly all collapse
        if self.can_exceed:
            self.decay_length = _decay_length(self._governing(point)[0], self.weights, allowed)

    def _governing(self, point: Point) -> tuple[PerPath, Annotated[Array, "path, variable"]]:
        """Each path's margin, and its slopes."""
        moved = [part.margins + part.slopes @ (point - self.point) for part in self.parts]
        slopes = [part.slopes[margins.argmax(axis=1)] for part, margins in zip(self.parts, moved, strict=True)]
        return np.concatenate([margins.max(axis=1) for margins in moved]), np.vstack(slopes)

    def _of_margins(self, point: Point) -> tuple[float, Point]:
        if not self.can_exceed:
            return -_FAR, np.zeros(len(point))
        margins, slopes = self._governing(point)
        scaled = margins / self.decay_length

        def surplus(level: float) -> float:
            return self.weights @ special.expit((scaled - level) / _SMOOTHING) - self.allowed

        level = optimize.brentq(surplus, scaled.min() - _FAR, scaled.max() + _FAR)
        is_above = special.expit((scaled - level) / _SMOOTHING)
        densities = self.weights * is_above * (1 - is_above)
        return level, densities @ slopes / max(densities.sum(), TINY) / self.decay_length

    def excess_and_slopes(self, point: Point) -> tuple[float, Point]:
        terms = [self._of_margins(point)]
        for weight, slopes in self.collapses:
            terms.append((math.log(weight / self.allowed) + slopes @ (point - self.point), slopes))
        excesses, slopes_by_term = map(np.array, zip(*terms, strict=True))
        return float(special.logsumexp(excesses)), special.softmax(excesses) @ slopes_by_term


def _allowed_weight(requirement: Requirement) -> float:
    """The probabilities of a year's load cases add up to its rate of failure."""
    return float(cumulative_hazard(requirement.target)) if requirement.is_annual else requirement.target


def _still_serves(drawn: TailSample, now: TailSample) -> bool:
    """Whether the paths that are now the most severe still lie within the sample."""
    if drawn.probability > 1 - FEASIBLE_EXCESS:
        return True
    is_severe = now.highest >= now.level_of(1 / _SAMPLE_FACTOR)
    was_low = drawn.highest < drawn.level_of(1 - _LOW_SHARE)
    weights = drawn.paths.weights
    return bool(weights @ (is_severe & was_low) < _MOST_RISEN * (weights @ is_severe))


def _drawn_by_weight(problem: Setup, weights: PerPath, count: int) -> Array:
    """The indices of so many paths, without repeats."""
    priorities = weights / (1 - generator(problem.seed, "design/replays").random(len(weights)))
    return np.argsort(-priorities, kind="stable")[: min(count, _MOST_REPLAYS)]


class SampledModel(SearchModel):
    def __init__(self, space: Space, requirements: Requirements, seed: int) -> None:
        super().__init__(space, requirements, seed)
        self._samples: dict[str, _Sample] = {}  # by the problem's name
        self._drawn = 0  # samples so far, which numbers their streams
        self._point = space.low  # of the local models
        self._models: list[_LocalModel] = []
        self._chains = _FIRST_CHAINS

    def _sample_at(self, problem: Setup, allowed: float, chains: int) -> Rounds[tuple[Setup, TailSample]]:
        """The problem as the sample's paths run in it, and those paths with their margins in it."""
        sample = self._samples.get(problem.name)
        if sample is not None:
            moved = changed(sample.problem, stated_problem(problem), {})
            source = sample.drawn.paths.source
            if source.system_for(moved).dimension == source.system_for(sample.problem).dimension:
                now = yield from observed(moved, sample.drawn.paths, by_place=True)
                if _still_serves(sample.drawn, now):
                    return moved, now
        self._drawn += 1
        stream = f"design/{self._drawn}"
        problem = yield from with_steps_checked(problem)
        drawn = yield from sample_tail(problem, chains, stream, _SAMPLE_FACTOR * allowed, by_place=True)
        self._samples[problem.name] = _Sample(problem, drawn)
        return problem, drawn

    def _replayed(self, replayer: Replayer, paths: TailSample, low: Point, high: Point) -> Rounds[Array]:
        """Their margins (path, variable, side, place), with each variable in turn at these two ends."""
        low_values, high_values = self.space.values_beyond(low), self.space.values_beyond(high)
        changes = [Change(key, low_values[key], high_values[key]) for key in self.space.keys]
        return replay(replayer, changes, paths.paths.rows)

    def _linearised(self, replayer: Replayer, finite: TailSample, allowed: float, chains: int) -> Rounds[_Linearised]:
        weights = finite.paths.weights
        decay_length = _decay_length(finite.highest, weights, allowed)
        level = _quantile(finite.highest, weights, allowed)
        nearness = weights * np.exp(-np.abs(finite.highest - level) / decay_length)
        places = np.argsort(-finite.margins.max(axis=0), kind="stable")[:_PLACES]
        severest = np.argsort(-finite.margins[:, places], axis=0, kind="stable")[:_REPLAYS_PER_PLACE]
        replayed = finite.only(np.union1d(_drawn_by_weight(replayer.observer.problem, nearness, chains), severest))
        low, high = self.space.around(self._point, _STEP)
        margins = yield from self._replayed(replayer, replayed, low, high)
        with np.errstate(invalid="ignore"):
            slopes = (margins[:, :, 1] - margins[:, :, 0]).transpose(0, 2, 1) / (high - low)

        # Each place takes the mean over the paths that come nearest to the level there.
        is_known = np.isfinite(slopes)
        shares = special.softmax(-np.abs(replayed.margins - level) / decay_length, axis=0)[..., None] * is_known
        means = np.sum(shares * np.where(is_known, slopes, 0.0), axis=0) / np.maximum(shares.sum(axis=0), TINY)
        return _Linearised(weights, finite.margins, means)

    def _counted_slopes(self, replayer: Replayer, collapsed: TailSample, chains: int) -> Rounds[Point]:
        """To first order, the collapses that a change adds are those that the opposite change saves."""
        replayed = collapsed.only(_drawn_by_weight(replayer.observer.problem, collapsed.paths.weights, chains))
        ends = np.array([self._point - _COUNTED_STEP, self._point + _COUNTED_STEP])
        for end, bound in zip(ends, self.space.around(self._point, _COUNTED_STEP), strict=True):
            try:  # both sides are needed, so a step goes beyond a bound wherever the model allows that
                with_values(replayer.stated, self.space.values_beyond(end), "")
            except InputError:
                end[:] = bound
        margins = yield from self._replayed(replayer, replayed, *ends)
        surviving = np.maximum(np.mean(np.isinf(margins.max(axis=3)), axis=0), 1 / len(margins))
        return np.diff(np.log(surviving), axis=1)[:, 0] / _COUNTED_STEP

    def _state_model(
        self, problem: Setup, count: float, allowed: float, chains: int
    ) -> Rounds[tuple[list[_Linearised], list[_Collapses]]]:
        """Of a short-term problem that occurs `count` times. Either part may be missing."""
        moved, sample = yield from self._sample_at(problem, allowed / count, chains)
        replayer = Replayer(Observer(moved, sample.paths.source, by_place=True), stated_problem(problem))
        finite, collapsed = sample.only(np.isfinite(sample.highest)), sample.only(np.isinf(sample.highest))
        parts = []
        collapses = []
        if len(finite.highest) >= _REPLAYS_PER_PLACE:
            part = yield from self._linearised(replayer, finite, allowed / count, chains)
            parts.append(part._replace(weights=count * part.weights))
        if len(collapsed.highest):
            slopes = yield from self._counted_slopes(replayer, collapsed, chains)
            collapses.append(_Collapses(count * collapsed.probability, slopes))
        return parts, collapses

    def _local_model(self, requirement: Requirement) -> Rounds[_LocalModel]:
        chains = max(self._chains // len(requirement.states), _LEAST_CHAINS)
        allowed = _allowed_weight(requirement)
        states = yield from together([self._state_model(*state, allowed, chains) for state in requirement.states])
        parts = [part for state_parts, _ in states for part in state_parts]
        collapses = [part for _, state_collapses in states for part in state_collapses]
        return _LocalModel(allowed, parts, collapses, self._point)

    def excesses(self, point: Point) -> Rounds[Excesses]:
        self._point = point
        requirements = self.requirements(self.space.values_at(point), self.seed)
        self._models = yield from together([self._local_model(requirement) for requirement in requirements])
        return self._constraints(np.zeros(len(requirements))).excesses(point)

    def _constraints(self, offsets: Excesses) -> Constraints:
        return Constraints(
            lambda point: np.array([model.excess_and_slopes(point)[0] for model in self._models]) + offsets,
            lambda point: np.array([model.excess_and_slopes(point)[1] for model in self._models]),
        )

    def optimum(self, start: Point, offsets: Excesses) -> Rounds[Optimum]:
        for chains, first_limit in ((_FIRST_CHAINS, _FIRST_LIMIT), (_FINAL_CHAINS, _FINAL_LIMIT)):
            self._chains = chains
            self._samples.clear()
            optimum = yield from self._descend(start, offsets, first_limit)
            start = optimum.point
        return optimum

    def _descend(self, point: Point, offsets: Excesses, first_limit: float) -> Rounds[Optimum]:
        limits = np.full(len(point), first_limit)
        last_step = np.zeros(len(point))
        for _ in range(_MOST_STEPS):
            excesses = yield from self.excesses(point)
            self.visited.append((point, excesses))
            constraints = self._constraints(offsets)
            following = cheapest(self.space, constraints, point, self.space.around(point, limits)).point
            cost_change = abs(self.space.cost_at(following) - self.space.cost_at(point)) / self.space.cost_scale(point)
            worst = constraints.excesses(following).max()
            excess_change = abs(worst - constraints.excesses(point).max())
            # Short of the target, what the design costs is of no account.
            if (cost_change < _SETTLED_COST or worst > FEASIBLE_EXCESS) and excess_change < _SETTLED_EXCESS:
                return Optimum(following, float(worst))
            step = following - point
            goes_on = (step * last_step > 0) & np.isclose(np.abs(step), limits)
            factors = np.select([step * last_step < 0, goes_on], [_SHRINK, _GROW], 1.0)
            limits = np.minimum(factors * limits, _LARGEST_LIMIT)
            point, last_step = following, step
        return Optimum(point, float(worst), is_settled=False)

    def adjusted(self, point: Point, offsets: Excesses) -> Rounds[Optimum]:
        """On the same sample, whose error the offsets then cancel."""
        yield from ()
        constraints = self._constraints(offsets)
        for limit in _ADJUSTMENT_LIMITS.tolist():
            optimum = cheapest(self.space, constraints, point, self.space.around(point, limit))
            if abs(optimum.excess) <= FEASIBLE_EXCESS:
                break
        return optimum
