"""The two ways from replays to derivatives: by the slopes of margins, and by counting for collapses."""

import math
from abc import ABC, abstractmethod
from typing import Annotated, NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.noise import generator
from dfp.dynamics.variation.changed import needs_calibration
from dfp.dynamics.variation.numbers import THRESHOLD
from dfp.methods.replay import KEPT_FAILURES
from dfp.methods.sensitivity import boundary
from dfp.methods.sensitivity.boundary import Derivative, RankedPaths
from dfp.methods.sensitivity.replays import (
    CALIBRATED_STEP,
    Change,
    PairMargins,
    Replayer,
    StepRule,
    batched,
    choose_changes,
    replay,
)
from dfp.methods.sensitivity.tail import TailSample
from dfp.methods.work import Call, Rounds

STREAM = "sensitivities"
_LEAST_CHAINS = 64  # however small a load case's share
_LEAST_NARROW_GROUPS = 4.0  # of independent failures near the threshold, for a line through them

# More paths are replayed until a derivative's error is below one of these shares, of itself or of the largest.
_TARGET_ERROR = 0.1
_TARGET_ERROR_OF_LARGEST = 0.015
_GROWTH = 4  # of the number of replays, from one round to the next

# The steps, as shares of a value, and what they should do. Longer ones bias a difference, and shorter ones are noisy.
_LONGEST_SMOOTH_STEP = 0.02
_MARGIN_CHANGE = 0.06  # of the window
_LONGEST_COUNTED_STEP = 0.08
_SAVED_SHARE = 0.1  # of the failures

_CALIBRATION_ERROR = 0.0015  # of a load's level, as `calibration.level` finds it
_NO_NEARBY_PATH = "the same noise no longer gives a nearby path once it is changed"


class Effort(NamedTuple):
    """How many paths each stage takes."""

    chains: int = KEPT_FAILURES
    moves: int = 15  # in each chain
    pilot: int = 32  # to choose a number's step
    first: int = 128  # paths that are replayed for each number
    most: int = 2048

    def most_paths(self, numbers: int) -> int:
        return self.chains * (1 + self.moves) + numbers * (2 * self.pilot + self.most)

    def scaled(self, factor: float) -> "Effort":
        chains = max(round(factor * self.chains), _LEAST_CHAINS)
        return self._replace(chains=chains, most=max(self.most * chains // self.chains, self.first))


SOLVER_EFFORT = Effort(chains=256, moves=0, pilot=4, first=96, most=96)  # an external solver's runs are dear


class TooFewFailures(Exception):
    """No derivative can be given at this threshold."""


class Estimator(ABC):
    """One way to turn replays of some failures into their part of a derivative."""

    def __init__(self, replayer: Replayer, ranked: RankedPaths, rule: StepRule) -> None:
        self.replayer = replayer
        self.ranked = ranked
        self.rule = rule
        self.paths = 0

    @abstractmethod
    def derivative(self, sample: TailSample, margins: PairMargins, change: Change, value: float) -> Derivative | str:
        """With respect to the value itself, or else the reason why there is none."""

    def planned(self, change: Change, value: float) -> Change:
        """The change as it is replayed."""
        return change

    def run(self, values: dict[str, float], effort: Effort) -> Rounds[dict[str, Derivative | str]]:
        changes, results = yield from self._choose_changes(values, effort.pilot)
        available = len(self.ranked.priorities)
        if THRESHOLD in values:
            results[THRESHOLD] = self._of_threshold(values[THRESHOLD])
        margins: dict[str, PairMargins] = {change.key: np.empty((2, 0)) for change in changes}
        done = 0
        while changes and done < min(effort.most, available):
            count = min(max(effort.first, _GROWTH * done), effort.most, available)
            sample = self.ranked.first(count)
            replayed = yield from self._replay(changes, sample.paths.rows[done:])
            for change, more in zip(changes, replayed, strict=True):
                margins[change.key] = np.hstack([margins[change.key], more])
                results[change.key] = self._elasticity(sample, margins[change.key], change, values[change.key])
            imprecise = _imprecise(results, values)
            changes = [change for change in changes if change.key in imprecise]
            done = count
        return results

    def _elasticity(self, sample: TailSample, margins: PairMargins, change: Change, value: float) -> Derivative | str:
        derivative = self.derivative(sample, margins, change, value)
        return derivative if isinstance(derivative, str) else derivative.times(value or 1.0)

    def _of_threshold(self, threshold: float) -> Derivative | str:
        """It moves every margin alike, which needs no replay."""
        step = 1 / 1000 if self.rule.margin_change else _LONGEST_COUNTED_STEP / 2
        margins = self.ranked.tail.highest - np.log1p([[-step], [step]])
        change = Change(THRESHOLD, (1 - step) * threshold, (1 + step) * threshold)
        return self._elasticity(self.ranked.tail, margins, change, threshold)

    def _choose_changes(
        self, values: dict[str, float], pilot: int
    ) -> Rounds[tuple[list[Change], dict[str, Derivative | str]]]:
        numbers = [(key, value) for key, value in values.items() if key != THRESHOLD]
        rows = self.ranked.tail.paths.rows[:pilot]
        batches = batched(numbers)
        records = (
            (yield [Call(choose_changes, (self.replayer, self.rule, rows, batch)) for batch in batches])
            if numbers
            else []
        )
        self.paths += 2 * len(rows) * len(numbers)
        changes = []
        reasons: dict[str, Derivative | str] = {}
        for batch, record in zip(batches, records, strict=True):
            for (key, _), pair, reason in zip(batch, record["values"].tolist(), record["reasons"], strict=True):
                if reason:
                    reasons[key] = str(reason)
                else:
                    changes.append(self.planned(Change(key, *pair), values[key]))
        return changes, reasons

    def _replay(self, changes: list[Change], rows: Array) -> Rounds[Annotated[Array, "change, side, path"]]:
        self.paths += len(rows) * sum(1 if change.alternates else 2 for change in changes)
        margins = yield from replay(self.replayer, changes, rows)
        return margins.max(axis=3).transpose(1, 2, 0)


def _imprecise(results: dict[str, Derivative | str], values: dict[str, float]) -> set[str]:
    known = {key: result for key, result in results.items() if isinstance(result, Derivative)}
    largest = max((abs(result.value) for key, result in known.items() if values[key]), default=0.0)
    return {
        key
        for key, result in known.items()
        if result.std_error
        > max(_TARGET_ERROR * abs(result.value), _TARGET_ERROR_OF_LARGEST * largest * bool(values[key]))
    }


class SmoothEstimator(Estimator):
    """For the failures whose margin passes smoothly through zero."""

    def __init__(self, replayer: Replayer, failures: TailSample, finite: TailSample, probability: float) -> None:
        self.window = boundary.window_of(finite, probability)
        if not self.window > 0:
            raise TooFewFailures("the peak stops at the threshold itself, so P jumps there")
        self.hazard = boundary.boundary_hazard(failures, self.window)
        random = generator(replayer.observer.problem.seed, f"{STREAM}/smooth")
        ranked = RankedPaths.of(finite, boundary.boundary_kernel(finite.highest, self.window), random)
        if boundary.effective_groups(ranked.tail) < _LEAST_NARROW_GROUPS or self.hazard[0] <= 0:
            raise TooFewFailures("too few paths fail narrowly; raise samples")
        super().__init__(replayer, ranked, StepRule(_LONGEST_SMOOTH_STEP, _MARGIN_CHANGE * self.window))

    def planned(self, change: Change, value: float) -> Change:
        """A short central step needs one run of each path, since the curvature cancels between the paths."""
        is_short = bool(value) and not needs_calibration(self.replayer.stated, change.key)
        return change._replace(alternates=is_short and change.low < value < change.high)

    def derivative(self, sample: TailSample, margins: PairMargins, change: Change, value: float) -> Derivative | str:
        moves = margins - sample.highest
        if change.alternates:  # the side that was not run mirrors the other
            moves = np.where(np.isnan(moves), -moves[::-1], moves)
        departures = moves[1] if change.alternates else moves.mean(axis=0)
        if np.median(np.abs(departures)) > self.window and change.key != THRESHOLD:
            return _NO_NEARBY_PATH
        with np.errstate(invalid="ignore"):
            slopes = (moves[1] - moves[0]) / (change.high - change.low)
        replicates = self.hazard * boundary.boundary_mean(sample, self.window, slopes)
        # One more path might have had a margin in proportion to this number.
        unseen = 1 / len(slopes) if value else 0.0
        if value and needs_calibration(self.replayer.stated, change.key):
            unseen = math.hypot(unseen, _CALIBRATION_ERROR / math.sqrt(2) / CALIBRATED_STEP)
        return Derivative(replicates, self.hazard[0] * unseen / abs(value or 1.0))


class CountingEstimator(Estimator):
    """For collapses and escapes, whose margin jumps. It counts the failures that each change saves.

    To first order, the failures that a change adds are those that the opposite change saves.
    """

    def __init__(self, replayer: Replayer, failures: TailSample, is_counted: Array) -> None:
        self.share = boundary.replicated_sum(failures, is_counted) / boundary.replicated_sum(
            failures, is_counted | True
        )
        random = generator(replayer.observer.problem.seed, f"{STREAM}/counted")
        ranked = RankedPaths.of(failures, is_counted, random)
        super().__init__(replayer, ranked, StepRule(_LONGEST_COUNTED_STEP, None, _SAVED_SHARE))

    def derivative(self, sample: TailSample, margins: PairMargins, change: Change, value: float) -> Derivative | str:
        if not change.low < value < change.high:
            return "it can change to one side only, and a collapse needs both"
        if np.all(np.mean(margins < 0, axis=1) > 0.5):
            return _NO_NEARBY_PATH
        step = change.high - value
        lower, higher = (boundary.log_surviving_share(sample, side >= 0) for side in margins)
        return Derivative(self.share * (higher - lower) / step, self.share[0] / (margins.shape[1] * step))
