"""Crossings of the equivalent Gaussian level, thinned by the mean size of a clump."""

import math
from typing import ClassVar, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import special

from dfp.arrays import Array
from dfp.dynamics.cost import path_seconds
from dfp.dynamics.ensemble import STREAM
from dfp.dynamics.rough_probability import is_gaussian
from dfp.dynamics.setup import Setup
from dfp.dynamics.system import System
from dfp.dynamics.timestep.selection import MOST_STEPS
from dfp.dynamics.traits import Traits
from dfp.errors import RunError
from dfp.methods.approximate.crossing.clump_sizes import chance_of_following
from dfp.methods.approximate.escapes import allow_for_escapes, bound_by_count
from dfp.methods.approximate.moment.cubic import Cubic, fit_cubic, no_cubic_message
from dfp.methods.estimate import Estimate, Variable, at_odds, cumulative, jackknife_error, listed
from dfp.methods.method import MOST_SAMPLES, Approximation, Cost, Method, SamplingMethod
from dfp.methods.work import Record, Reduce, Rounds, Shards, add, call, do
from dfp.model.spec import BadValue, Count, NonNegative, Number, Positive

_GROUPS, _SLABS, _STUDENT_95 = 8, 20, 2.365
_SMALL_RESPONSE = 0.3  # of the largest deviation; the shape of a smaller response does not matter
_RUNAWAY = 10.0  # times the median peak
_FURTHEST_GIVEN = 4.5  # deviations of the Gaussian; what lies beyond makes under 0.2 % of its fourth moment
_FEWEST_TO_CONFIRM, _COUNT_TOLERANCE = 50, 0.4  # failures of a nonlinear structure; and how far P may miss any count
_GIVEN = ("mean", "std", "skewness", "excess_kurtosis")


class Shape(NamedTuple):
    """The response's mean and deviation over time, and a cubic for each of some equal slabs of it."""

    mean: Array
    std: Array
    cubics: list[Cubic]
    omega: float
    zeta: float


class Moment(Approximation, SamplingMethod):
    """Maps a non-Gaussian response to a Gaussian one by a cubic, from its four moments.

    Give all four of a stationary response, or none to have an ensemble measure them. They say little about a far
    tail, where the result is `unreliable`.

    Args:
        mean: The response's mean, in its own units.
        std: Its standard deviation.
        skewness: Its third moment about the mean, over std³.
        excess_kurtosis: Its fourth over std⁴, less a Gaussian's 3.
        omega: The frequency that sets the crossing rate, in rad/s. The default is the dominant mode's.
        zeta: The damping ratio that sets the clumps of crossings. The default is the dominant mode's.

    Example:
        Moment(mean=0.0, std=0.02, skewness=0.3, excess_kurtosis=0.8)
    """

    name: ClassVar[str] = "moment"
    takes_histories: ClassVar[bool] = True
    draws_load: ClassVar[bool] = True

    samples: Count = Field(4000, le=MOST_SAMPLES)
    mean: Number | None = None
    std: Positive | None = None
    skewness: Number | None = None
    excess_kurtosis: Number | None = None
    omega: Positive | None = None
    zeta: NonNegative | None = None

    @model_validator(mode="after")
    def _check_moments(self) -> Self:
        missing = [key for key in _GIVEN if getattr(self, key) is None]
        if 0 < len(missing) < len(_GIVEN):
            raise BadValue(missing[0], f"missing; give all of {', '.join(_GIVEN)}, or none")
        shape = (self.skewness or 0.0, self.excess_kurtosis or 0.0)
        if fit_cubic(*shape) is None:
            raise BadValue("excess_kurtosis", f"{no_cubic_message(*shape)}. Use monte-carlo or subset")
        return self

    def simulates(self, problem: Setup) -> bool:
        return self.std is None

    def check(self, problem: Setup) -> None:
        self.require_one_response(problem, "auto")
        if self.simulates(problem):
            self.require(self.samples >= 8 * _GROUPS, f"at least {8 * _GROUPS} samples", "more, or given moments")
        else:
            self.require(
                Traits(problem).has_steady_load, "a steady load if the moments are given", "an ensemble's moments"
            )
            known = self.omega is not None or Traits(problem).is_resumable
            self.require(known, "omega beside the moments for this structure", "that option")
            self.require_steps(problem.observations, MOST_STEPS)

    def cost(self, problem: Setup) -> Cost:
        return super().cost(problem) if self.simulates(problem) else Method.cost(self, problem)

    def run(self, problem: Setup) -> Rounds[Estimate]:
        if not self.simulates(problem):
            record = yield from call(from_given, problem, self)
            estimate = _finish(problem, record, 0)
            _doubt_far_levels(problem, self, estimate, record["nearest"])
            if problem.start == "rest":
                estimate.warnings.append("The given moments are stationary, so a start at rest is overestimated.")
            if not problem.structure.is_linear and self.zeta is None:
                estimate.warnings.append("Clumps are sized for small motions, so P may be far too low; give zeta.")
            return estimate.at_times(problem.stored_observations)
        shards = Shards.costing(path_seconds(problem))

        def estimate_from(paths: int) -> Rounds[Estimate]:
            sums = yield from do(Reduce(shard, (problem,), paths, shards))
            estimate = _finish(problem, (yield from call(from_ensemble, problem, self, sums)), paths)
            for curve in (estimate.probability, estimate.upper):  # the moments are those of the paths that stayed
                curve += sums["escaped"] / paths * (1 - curve)
            _compare_with_count(problem, estimate, sums["failures"], paths)
            allow_for_escapes(estimate, np.array(problem.failure.thresholds), sums["escaped"], paths)
            bound_by_count(estimate, sums["failures"], paths, Traits(problem).is_linear)
            estimate.flag_diverged(sums["diverged"], sums["doubtful"], paths)
            return estimate.at_times(problem.stored_observations)

        return (yield from self.to_target(estimate_from, shards))


def _dominant_mode(problem: Setup) -> tuple[float, float] | None:
    traits = Traits(problem)
    if not traits.is_resumable:
        return None
    if traits.linearised.size == 2:  # exact even if it is overdamped
        a = traits.linearised.a[0]
        natural = math.sqrt(abs(np.linalg.det(a)))
        return natural, float(-np.trace(a)) / (2 * natural)
    pole = traits.spectrum.poles.values[np.argmax(traits.spectrum.transients(True)[0])]
    return float(abs(pole)), float(-pole.real / abs(pole))


def _centre(problem: Setup) -> float:
    """Powers are summed about this value, so that a large mean does not swamp them."""
    traits = Traits(problem)
    return float(traits.spectrum.mean[0]) if traits.is_linear and traits.is_stationary else 0.0


def clump_size(u: Array, opposite: Array | None, zeta: float, cycles: int) -> Array:
    """The paper's eq. 28. With a barrier at the `opposite` level too, its half cycles join the clump."""
    size, u = np.ones_like(u), np.abs(u)
    smallest = np.exp(-0.5 * u * u)
    for half in range(1, 2 * min(cycles, 2000) + 1):
        other = u if half % 2 == 0 else opposite
        if other is not None:
            rho = math.exp(-math.pi * max(zeta, 1e-9) * half)
            term = chance_of_following(rho, u, other)
            counted = term >= np.maximum(smallest, 1e-9)
            size += np.where(counted, term, 0.0)
            if half % 2 == 0 and not counted.any():
                break
    return size


def curves(problem: Setup, shape: Shape) -> Record:
    """P from the cubic and from the Gaussian model, and what barriers beyond the cubic's branch might add."""
    time, reach = problem.observation_times, problem.failure.reach(problem.observation_times).T
    barriers = np.array(problem.failure.thresholds)[:, None] / reach[:, None]  # (side, threshold, time)
    standardised, signs = (barriers - shape.mean) / np.maximum(shape.std, 1e-200), np.sign(reach[:, None])
    u, beyond = np.empty_like(standardised), np.empty(standardised.shape, dtype=bool)
    for cubic, times in zip(shape.cubics, np.array_split(np.arange(len(time)), len(shape.cubics)), strict=True):
        u[..., times] = cubic.level(standardised[..., times])
        beyond[..., times] = (u[..., times] < cubic.low + 1e-6) | (u[..., times] > cubic.high - 1e-6)
    u, rate = signs * u, shape.omega / (2 * math.pi)
    beyond &= u > 0
    sizes = clump_size(u, u[::-1] if len(u) == 2 else None, shape.zeta, math.ceil(rate * problem.duration))

    def failed(hazard: Array, at_start: Array | float) -> Array:
        total = (np.cumsum(hazard, axis=1) - (hazard + hazard[:, :1]) / 2) * time[1]
        return at_start - (1 - at_start) * np.expm1(-total)

    def from_sides(counted: Array | bool) -> Array:
        outside = np.minimum(np.sum(counted * special.ndtr(-u), axis=0), 1.0)
        hazard = rate * np.sum(counted * np.exp(-0.5 * u * u) / sizes, axis=0) / np.maximum(1 - outside, 1e-12)
        return np.maximum.accumulate(np.maximum(failed(hazard, outside[:, :1]), outside), axis=1)

    gaussian = failed(rate * np.exp(-0.5 * np.clip(signs * standardised, 0, 40) ** 2).sum(axis=0), 0.0)
    record = {"probability": from_sides(~beyond), "at_most": from_sides(True), "gaussian": gaussian}
    record["nearest"] = u.min(axis=(0, 2))
    return record | {"level": u[0].min(axis=1), "clump": sizes[0, np.arange(u.shape[1]), u[0].argmin(axis=1)]}


def from_given(problem: Setup, method: Moment) -> Record:
    cubic, ones = (
        fit_cubic(method.skewness or 0.0, method.excess_kurtosis or 0.0),
        np.ones(len(problem.observation_times)),
    )
    assert cubic is not None and method.mean is not None and method.std is not None
    omega, zeta = _dominant_mode(problem) or (0.0, math.inf)
    shape = Shape(method.mean * ones, method.std * ones, [cubic], method.omega or omega, _or(method.zeta, zeta))
    return curves(problem, shape) | {"moments": np.array([getattr(method, key) for key in _GIVEN])}


def _or(option: float | None, default: float) -> float:
    return default if option is None else option


def shard(problem: Setup, start: int, stop: int) -> Record:
    """By group and time: the count, the sums of four powers, and that of the squared step to the next time."""
    system, times, centre = System(problem), problem.observations + 1, _centre(problem)
    sums, levels, counts = np.zeros((6, times, _GROUPS)), np.array(problem.failure.thresholds), None
    for paths in system.batches(start, stop):
        noise = system.seeded(STREAM, paths)
        histories = system.histories(noise)
        passages, x = system.passages(noise, histories, levels), histories[:, 0].astype(float) - centre
        # A path that is still on its way out at the end would swamp the moments just as one that has overflowed.
        sizes = np.nan_to_num(np.abs(x).max(axis=0), nan=np.inf, posinf=np.inf)
        escaped = passages.diverged | ((sizes > _RUNAWAY * np.median(sizes)) & (passages.first[-1] < times))
        sound = ~escaped & (sizes < 1e70)
        own = {
            "failures": np.sum(passages.first < times, axis=1),
            "escaped": cumulative(passages.first[-1, escaped], times),
            "diverged": passages.diverged.sum(),
            "doubtful": passages.doubtful,
        }
        counts = own if counts is None else add(counts, own)
        x, member = x[:, sound], (paths[sound, None] % _GROUPS == np.arange(_GROUPS)).astype(float)
        square = x * x
        steps = np.diff(x, axis=0, append=x[-1:])
        for index, values in enumerate((x**0, x, square, square * x, square * square, steps**2)):
            sums[index] += values @ member
    return {"sums": sums} | (counts or {})


def _measured(problem: Setup, method: Moment, sums: Array) -> tuple[Shape, Array]:
    """The shape, and the four moments of the slab with the widest response."""
    stationary = Traits(problem).is_stationary
    if sums[0, 0] < _GROUPS:
        raise RunError("nearly every path diverged, so it has no moments; use monte-carlo")
    raw = sums[1:] / sums[0]
    mean, m2, m3, m4, steps = np.broadcast_to(raw.mean(axis=1, keepdims=True), raw.shape) if stationary else raw
    variance = np.maximum(m2 - mean**2, 1e-100)
    third, fourth = m3 - 3 * mean * m2 + 2 * mean**3, m4 - 4 * mean * m3 + 6 * mean**2 * m2 - 3 * mean**4
    slabs = np.array_split(np.arange(len(mean)), 1 if stationary else min(_SLABS, len(mean)))
    means = np.array([mean[slab].mean() for slab in slabs]) + _centre(problem)
    deviations = np.array([variance[slab].mean() ** 0.5 for slab in slabs])
    skewnesses = np.array([third[slab].sum() / np.sum(variance[slab] ** 1.5) for slab in slabs])
    excesses = np.array([fourth[slab].sum() / np.sum(variance[slab] ** 2) for slab in slabs]) - 3
    table = np.column_stack([means, deviations, skewnesses, excesses])
    cubics = []
    for _, std, skewness, excess in table:
        cubic = fit_cubic(skewness, excess) or (fit_cubic(0, 0) if std < _SMALL_RESPONSE * deviations.max() else None)
        if cubic is None:
            raise RunError(f"{no_cubic_message(skewness, excess)}. The ensemble gave these; use auto")
        cubics.append(cubic)
    omega, zeta = _dominant_mode(problem) or (0.0, math.inf)
    if not problem.structure.is_linear:
        omega = (
            math.sqrt(max(steps.sum() - np.sum(np.diff(mean) ** 2), 0.0) / variance.sum())
            / problem.observation_times[1]
        )
    shape = Shape(mean + _centre(problem), np.sqrt(variance), cubics, method.omega or omega, _or(method.zeta, zeta))
    return shape, table[deviations.argmax()]


def from_ensemble(problem: Setup, method: Moment, total: Record) -> Record:
    whole = total["sums"].sum(axis=2)
    shape, moments = _measured(problem, method, whole)
    left_out = [_measured(problem, method, whole - total["sums"][..., group])[0] for group in range(_GROUPS)]
    error = jackknife_error([curves(problem, each)["probability"] for each in left_out])
    return curves(problem, shape) | {"moments": moments, "error": error}


def _doubt_far_levels(problem: Setup, method: Moment, estimate: Estimate, levels: Array) -> None:
    """Given moments fix the cubic only where the response often goes, unless that is known to be Gaussian."""
    if is_gaussian(Traits(problem)) and not (method.skewness or method.excess_kurtosis):
        return
    far = (levels > _FURTHEST_GIVEN) & (estimate.probability[:, -1] > 0)
    estimate.doubt(np.array(problem.failure.thresholds), {"four moments say little of so far a tail": far})


def _compare_with_count(problem: Setup, estimate: Estimate, seen: Array, paths: int) -> None:
    """The clumps and the cubic can be far off for a nonlinear structure, so there only a count vouches for P.

    For any structure, the cubic magnifies the measured moments' errors where no path goes.
    """
    thresholds, final = np.array(problem.failure.thresholds), estimate.probability[:, -1]
    unconfirmed = (seen < _FEWEST_TO_CONFIRM) & (final > 0) & (not problem.structure.is_linear)
    unvisited = (paths * final < 1) & (final > 0) & ~unconfirmed
    doubts = {
        "the ensemble's own count of failures disagrees with it": at_odds(seen, paths, final, _COUNT_TOLERANCE),
        "the structure is nonlinear, and too few paths fail to confirm it": unconfirmed,
        "it lies beyond the paths, and their four moments say little of so far a tail": unvisited,
    }
    estimate.doubt(thresholds, doubts)


def _finish(problem: Setup, record: Record, paths: int) -> Estimate:
    thresholds, at_most = np.array(problem.failure.thresholds), record["at_most"]
    estimate = Estimate.of(record["probability"], record.get("error"), paths, _STUDENT_95)
    beyond = at_most[:, -1] > 1.2 * record["probability"][:, -1] + 1e-250
    estimate.upper[beyond] = np.fmax(estimate.upper, at_most)[beyond]
    advice = f"A barrier at {listed(thresholds[beyond])} lies beyond the cubic's monotone branch; use subset."
    estimate.flag(beyond, "upper-bound", advice)
    estimate.flag(beyond & (record["probability"][:, -1] > 0), "unreliable", advice)
    estimate.details = {
        "gaussian_probability": Variable(("threshold", "time"), record["gaussian"], "the Gaussian model (eq. 1)"),
        "gaussian_level": Variable(("threshold",), record["level"], "equivalent Gaussian level u, first side"),
        "clump_size": Variable(("threshold",), record["clump"], "mean clump size at that level"),
        "moment": Variable(("moment",), _GIVEN, "name of the moment"),
        "moments": Variable(("moment",), record["moments"], "where the response is widest"),
    }
    moments = ", ".join(f"{key} {value:.3g}" for key, value in zip(_GIVEN, record["moments"], strict=True))
    gaussian = ", ".join(f"{p:.3g}" for p in record["gaussian"][:6, -1])
    estimate.notes.append(f"With {moments}. The Gaussian model would give {gaussian}.")
    return estimate
