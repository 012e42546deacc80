"""The derivatives of ln P from replayed failures.

With G a path's margin, d ln P / dθ = λ · E[∂G/∂θ | G = 0], where λ is G's density at 0 over P (Au and Cao 2025).
Both factors are found at the boundary by local linear fits, since a mean over all failures can be twice too large.
Errors come from a jackknife over groups of independent paths, so each estimate is followed by its replicates.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np
from scipy import special

from dfp.arrays import Array, PerPath
from dfp.methods.estimate import TINY, UPPER_TAIL, Z95
from dfp.methods.sensitivity.tail import TailSample

GROUPS = 40  # of the jackknife; its error is then itself right to about a ninth
_WINDOW_SHARE = 0.8  # of the failures lie within the fits' window; more lowers the noise, and raises the bias
_NEAR_SHARE = 0.15  # of the window: replays are concentrated within this, and the rest only gives the slope
_RIDGE = 1e-9  # keeps a fit defined where a replicate has all its paths at one margin

Replicates = Annotated[Array, "replicate"]  # the estimate from all paths, and then from all but each group's


class Derivative(NamedTuple):
    """`unseen` is the error that no scatter shows, such as that from a failure mode of which no path was replayed."""

    replicates: Replicates
    unseen: float = 0.0

    @property
    def value(self) -> float:
        return float(self.replicates[0])

    @property
    def std_error(self) -> float:
        return math.hypot(float(np.std(self.replicates[1:])) * math.sqrt(GROUPS - 1), self.unseen)

    def times(self, factor: float) -> "Derivative":
        return Derivative(factor * self.replicates, abs(factor) * self.unseen)

    def plus(self, other: "Derivative") -> "Derivative":
        return Derivative(self.replicates + other.replicates, math.hypot(self.unseen, other.unseen))

    def over(self, other: "Derivative") -> "Derivative":
        return Derivative(self.replicates / other.replicates, self.unseen / abs(other.value))

    def widened(self, groups: float) -> "Derivative":
        """By Student's t, for so many independent `groups` in effect."""
        factor = special.stdtrit(groups - 1, UPPER_TAIL) / Z95
        return self._replace(replicates=self.value + factor * (self.replicates - self.value))


ZERO = Derivative(np.zeros(1 + GROUPS))


def with_jackknife_groups(tail: TailSample) -> TailSample:
    """The groups are dealt out in order of weight, so that the jackknife's have similar weights."""
    _, distinct = np.unique(tail.paths.groups, return_inverse=True)
    ranks = np.argsort(np.argsort(-np.bincount(distinct, tail.paths.weights), kind="stable"), kind="stable")
    return tail._replace(paths=tail.paths._replace(groups=ranks[distinct] % GROUPS))


def effective_groups(tail: TailSample) -> float:
    sums = np.bincount(tail.paths.groups, tail.paths.weights / max(tail.probability, TINY))
    return 1 / float(sums @ sums) if len(sums) else 0.0


def replicated_sum(tail: TailSample, values: PerPath) -> Replicates:
    """Of the weights times these `values`."""
    sums = np.bincount(tail.paths.groups, tail.paths.weights * values, GROUPS)
    return sums.sum() - np.append(0.0, sums)


def window_of(finite: TailSample, probability: float) -> float:
    """The margin up to which the fits reach. Where failure is likely, the density changes within fewer failures."""
    return finite.level_of(1 - min(_WINDOW_SHARE, 1 - probability))


def _intercept(design: list[Replicates], response: list[Replicates]) -> Replicates:
    """Of a line, from its normal equations: the weighted sums of 1, x and x², and those of y and x y."""
    ones, xs, squares = design
    squares = squares + _RIDGE * ones
    return (squares * response[0] - xs * response[1]) / np.maximum(ones * squares - xs**2, TINY)


def boundary_hazard(failures: TailSample, window: float) -> Replicates:
    """λ: the hazard rate of the margin at 0, fitted as a line with a triangular kernel (Nielsen and Tanggaard 2001)."""
    failures = failures._replace(paths=failures.paths._replace(weights=failures.paths.weights / failures.probability))
    x = np.minimum(failures.highest / window, 1.0)
    exposures = [replicated_sum(failures, x**power / power - x ** (power + 1) / (power + 1)) for power in (1, 2, 3)]
    events = [replicated_sum(failures, (1 - x) * x**power) for power in (0, 1)]
    return _intercept(exposures, events) / window


def boundary_kernel(margins: PerPath, window: float) -> PerPath:
    """The weight of a path in the fit of E[∂G/∂θ | G]."""
    x = np.minimum(margins / window, 1.0)
    return (1 - x) / (x + _NEAR_SHARE)


def boundary_mean(sample: TailSample, window: float, slopes: PerPath) -> Replicates:
    """E[slope | G = 0], from a `sample` whose weights hold the kernel. A slope that is not finite is left out."""
    is_known = np.isfinite(slopes)
    x = sample.highest / window
    design = [replicated_sum(sample, is_known * x**power) for power in (0, 1, 2)]
    response = [replicated_sum(sample, np.where(is_known, slopes, 0.0) * x**power) for power in (0, 1)]
    return _intercept(design, response)


def log_surviving_share(sample: TailSample, still_fails: PerPath) -> Replicates:
    """The logarithm of the share of the failures that still fail after a change."""
    total = replicated_sum(sample, np.ones(len(still_fails)))
    return np.log(np.maximum(replicated_sum(sample, still_fails) / np.maximum(total, TINY), 1 / len(still_fails)))


class RankedPaths(NamedTuple):
    """Paths in an order whose every beginning is a weighted sample of them all, by priority sampling."""

    tail: TailSample
    priorities: PerPath

    @classmethod
    def of(cls, tail: TailSample, factors: PerPath, random: np.random.Generator) -> "RankedPaths":
        """With its weights times these `factors`, and then scaled to add up to 1."""
        weights = tail.paths.weights * factors
        weights /= weights.sum()
        priorities = weights / (1 - random.random(len(weights)))
        order = np.argsort(-priorities, kind="stable")[: np.count_nonzero(weights)]
        return cls(tail._replace(paths=tail.paths._replace(weights=weights)).only(order), priorities[order])

    def first(self, count: int) -> TailSample:
        least_weight = self.priorities[count] if count < len(self.priorities) else 0.0
        sample = self.tail.only(np.arange(min(count, len(self.priorities))))
        return sample._replace(paths=sample.paths._replace(weights=np.maximum(sample.paths.weights, least_weight)))
