"""The moment method: the upcrossing rate of the equivalent Gaussian level, divided by the mean clump size."""

import math
from dataclasses import replace
from typing import Annotated, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import special

from dfp.arrays import Array, Curves, PerThreshold, Times
from dfp.dynamics.cost import path_seconds
from dfp.dynamics.ensemble import STREAM
from dfp.dynamics.rough_probability import has_gaussian_demands
from dfp.dynamics.setup import Setup
from dfp.dynamics.system import System
from dfp.dynamics.timestep.grids import MOST_STEPS
from dfp.dynamics.traits import Traits
from dfp.errors import RunError
from dfp.methods.approximate.crossing.clump_sizes import conditional_exceedance
from dfp.methods.approximate.escapes import allow_for_escapes, widen_to_count
from dfp.methods.approximate.moment.cubic import Cubic, fit_cubic, no_cubic_message
from dfp.methods.estimate import (
    Estimate,
    Variable,
    cumulative_failures,
    disagrees_with_count,
    jackknife_error,
    thresholds_text,
)
from dfp.methods.method import MAX_SAMPLES, Approximation, Cost, Method, SamplingMethod
from dfp.methods.sizing import FEW_GROUPS_MARGIN
from dfp.methods.work import Record, Reduce, Rounds, Shards, add, call, do
from dfp.model.spec import BadValue, Count, NonNegative, Number, Positive

_GROUPS = 8  # of paths, for the jackknife
_LEAST_SAMPLES = 8 * _GROUPS  # fewer in a group give no fourth moment
_STUDENT_95 = 2.365  # standard errors in a 95 % interval, with 7 degrees of freedom
_SLABS = 20  # of time, each with one cubic: more follow a changing shape, with noisier moments
_SMALL_RESPONSE = 0.3  # of the largest standard deviation; the shape of a smaller response does not matter
_RUNAWAY = 10.0  # times the median peak: a failed path that goes this far has escaped
_MOST_CYCLES = 2000  # in the sum for the clump size; bounds its cost under very light damping
_HIGHEST_GIVEN_LEVEL = 4.5  # standard deviations; what lies beyond makes under 0.2 % of a Gaussian's fourth moment
_LEAST_TO_CONFIRM = 50  # failures that must be counted before a nonlinear structure's P is ok
_COUNT_TOLERANCE = 0.4  # by which P may miss the count, beyond its sampling error
_BEYOND_BRANCH_RATIO = 1.2  # barriers beyond the cubic's monotone branch are flagged if they may raise P by this factor
_MOMENT_NAMES = ("mean", "std", "skewness", "excess_kurtosis")

# Guards against rounding and overflow, which move no result.
_LEAST_DAMPING = 1e-9  # keeps the correlation of two peaks below 1
_SMALLEST_TERM = 1e-9  # ends the sum for the clump size
_SMALLEST_STD = 1e-200  # of a response that starts at rest
_SMALLEST_VARIANCE = 1e-100  # likewise; its square is still a double
_BRANCH_TOLERANCE = 1e-6  # standard deviations: a level this near the end of the cubic's branch was clipped to it
_LEAST_SURVIVAL = 1e-12  # in the denominator of the hazard rate
_HIGHEST_LEVEL = 40.0  # standard deviations; a normal density underflows beyond it
_LARGEST_PEAK = 1e70  # its fourth power is still a double
_SMALLEST_PROBABILITY = 1e-250  # a difference below it is underflow


class Translation(NamedTuple):
    """The response as a translation of a standard Gaussian process, with one cubic for each equal slab of time."""

    mean: Times
    std: Times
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
    takes_random_load: ClassVar[bool] = True

    samples: Count = Field(4000, le=MAX_SAMPLES)
    mean: Number | None = None
    std: Positive | None = None
    skewness: Number | None = None
    excess_kurtosis: Number | None = None
    omega: Positive | None = None
    zeta: NonNegative | None = None

    @model_validator(mode="after")
    def _check_moments(self) -> Self:
        missing = [key for key in _MOMENT_NAMES if getattr(self, key) is None]
        if 0 < len(missing) < len(_MOMENT_NAMES):
            raise BadValue(missing[0], f"missing; give all of {', '.join(_MOMENT_NAMES)}, or none")
        shape = (self.skewness or 0.0, self.excess_kurtosis or 0.0)
        if fit_cubic(*shape) is None:
            raise BadValue("excess_kurtosis", f"{no_cubic_message(*shape)}. Use monte-carlo or subset")
        return self

    def simulates(self, problem: Setup) -> bool:
        return self.std is None

    def unused_options(self, problem: Setup) -> dict[str, str]:
        if self.simulates(problem):
            return {}
        return dict.fromkeys(("samples", "target_cov"), "the moments are given and nothing is simulated")

    def check(self, problem: Setup) -> None:
        self.require(not Traits(problem).mechanics.depends_on_time, "a structure that does not read p.t", "auto")
        self.require_one_response(problem, "auto")
        if self.simulates(problem):
            self.require(self.samples >= _LEAST_SAMPLES, f"at least {_LEAST_SAMPLES} samples", "more, or given moments")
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
            record = yield from call(solve_from_moments, problem, self)
            estimate = _estimate_from_record(problem, record, 0)
            _flag_extreme_levels(problem, self, estimate, record["nearest"])
            if problem.start == "rest":
                estimate.warnings.append("The given moments are stationary, so a start at rest is overestimated.")
            if not problem.structure.is_linear and self.zeta is None:
                estimate.warnings.append("Clumps are sized for small motions, so P may be far too low; give zeta.")
            return estimate.at_times(problem.stored_observations)
        shards = Shards.for_cost(path_seconds(problem))

        def estimate_from(problem: Setup, paths: int) -> Rounds[Estimate]:
            sums = yield from do(Reduce(shard, (problem,), paths, shards))
            estimate = _estimate_from_record(
                problem, (yield from call(solve_from_ensemble, problem, self, sums)), paths
            )
            for curve in (estimate.probability, estimate.upper):  # the moments are those of the paths that stayed
                curve += sums["escaped"] / paths * (1 - curve)
            _compare_with_count(problem, estimate, sums["failures"], paths)
            allow_for_escapes(estimate, np.array(problem.failure.thresholds), sums["escaped"], paths)
            widen_to_count(estimate, sums["failures"], paths, Traits(problem).is_linear)
            estimate.flag_diverged(sums["diverged"], sums["doubtful"], paths)
            return estimate.at_times(problem.stored_observations)

        return (yield from replace(self.two_stages(problem, estimate_from, shards), margin=FEW_GROUPS_MARGIN).run())


def _dominant_mode(problem: Setup) -> tuple[float, float] | None:
    """Its natural frequency and damping ratio, or None for a structure that dfp does not integrate."""
    traits = Traits(problem)
    if not traits.is_resumable:
        return None
    if traits.linearised.size == 2:  # exact even if it is overdamped
        a = traits.linearised.a[0]
        natural = math.sqrt(abs(np.linalg.det(a)))
        return natural, float(-np.trace(a)) / (2 * natural)
    pole = traits.spectrum.poles.values[np.argmax(traits.spectrum.transients(True)[0])]
    return float(abs(pole)), float(-pole.real / abs(pole))


def _power_origin(problem: Setup) -> float:
    """Powers are summed about this value, so that a large mean does not swamp them."""
    traits = Traits(problem)
    return float(traits.spectrum.mean[0]) if traits.is_linear and traits.is_stationary else 0.0


def mean_clump_size(
    u: Annotated[Array, "side, threshold, time"],
    opposite: Annotated[Array, "side, threshold, time"] | None,
    zeta: float,
    cycles: int,
) -> Annotated[Array, "side, threshold, time"]:
    """He (2007), eq. 28. With a barrier at the `opposite` level too, its half cycles join the clump."""
    size = np.ones_like(u)
    u = np.abs(u)
    independent = np.exp(-0.5 * u * u)
    for half_cycle in range(1, 2 * min(cycles, _MOST_CYCLES) + 1):
        other = u if half_cycle % 2 == 0 else opposite
        if other is not None:
            correlation = math.exp(-math.pi * max(zeta, _LEAST_DAMPING) * half_cycle)
            term = conditional_exceedance(correlation, u, other)
            is_counted = term >= np.maximum(independent, _SMALLEST_TERM)
            size += np.where(is_counted, term, 0.0)
            if half_cycle % 2 == 0 and not is_counted.any():
                break
    return size


def probability_curves(problem: Setup, translation: Translation) -> Record:
    """P from the cubic and from the Gaussian model, and what barriers beyond the cubic's branch might add."""
    time = problem.observation_times
    demand_factors = problem.failure.demand_factors(problem.observation_times).T
    barriers = np.array(problem.failure.thresholds)[:, None] / demand_factors[:, None]  # (side, threshold, time)
    standardised = (barriers - translation.mean) / np.maximum(translation.std, _SMALLEST_STD)
    signs = np.sign(demand_factors[:, None])
    u = np.empty_like(standardised)
    is_beyond_branch = np.empty(standardised.shape, dtype=bool)
    slabs = np.array_split(np.arange(len(time)), len(translation.cubics))
    for cubic, times in zip(translation.cubics, slabs, strict=True):
        u[..., times] = cubic.inverse(standardised[..., times])
        is_beyond_branch[..., times] = (u[..., times] < cubic.low + _BRANCH_TOLERANCE) | (
            u[..., times] > cubic.high - _BRANCH_TOLERANCE
        )
    u = signs * u
    zero_crossing_rate = translation.omega / (2 * math.pi)
    is_beyond_branch &= u > 0
    opposite = u[::-1] if len(u) == 2 else None
    clump_sizes = mean_clump_size(u, opposite, translation.zeta, math.ceil(zero_crossing_rate * problem.duration))

    def integrate(hazard: Curves, at_start: Array | float) -> Curves:
        total = (np.cumsum(hazard, axis=1) - (hazard + hazard[:, :1]) / 2) * time[1]
        return at_start - (1 - at_start) * np.expm1(-total)

    def probability_from(is_counted: Array | bool) -> Curves:
        outside = np.minimum(np.sum(is_counted * special.ndtr(-u), axis=0), 1.0)
        clump_rate = zero_crossing_rate * np.sum(is_counted * np.exp(-0.5 * u * u) / clump_sizes, axis=0)
        hazard = clump_rate / np.maximum(1 - outside, _LEAST_SURVIVAL)
        return np.maximum.accumulate(np.maximum(integrate(hazard, outside[:, :1]), outside), axis=1)

    gaussian = integrate(
        zero_crossing_rate * np.exp(-0.5 * np.clip(signs * standardised, 0, _HIGHEST_LEVEL) ** 2).sum(axis=0), 0.0
    )
    return {
        "probability": probability_from(~is_beyond_branch),
        "at_most": probability_from(True),
        "gaussian": gaussian,
        "nearest": u.min(axis=(0, 2)),
        "level": u[0].min(axis=1),
        "clump": clump_sizes[0, np.arange(u.shape[1]), u[0].argmin(axis=1)],
    }


def solve_from_moments(problem: Setup, method: Moment) -> Record:
    cubic = fit_cubic(method.skewness or 0.0, method.excess_kurtosis or 0.0)
    ones = np.ones(len(problem.observation_times))
    assert cubic is not None and method.mean is not None and method.std is not None
    omega, zeta = _dominant_mode(problem) or (0.0, math.inf)
    if method.zeta is not None:
        zeta = method.zeta
    translation = Translation(method.mean * ones, method.std * ones, [cubic], method.omega or omega, zeta)
    moments = np.array([getattr(method, key) for key in _MOMENT_NAMES])
    return probability_curves(problem, translation) | {"moments": moments}


def shard(problem: Setup, start: int, stop: int) -> Record:
    """By group and time: the count, the sums of four powers, and that of the squared step to the next time."""
    system = System(problem)
    times = problem.observations + 1
    centre = _power_origin(problem)
    sums = np.zeros((6, times, _GROUPS))
    levels = np.array(problem.failure.thresholds)
    counts = None
    for paths in system.batches(start, stop):
        noise = system.seeded(STREAM, paths)
        histories = system.histories(noise)
        passages = system.passages(noise, histories, levels)
        x = histories[:, 0].astype(float) - centre
        # A path that is still on its way out at the end would swamp the moments just as one that has overflowed.
        peaks = np.nan_to_num(np.abs(x).max(axis=0), nan=np.inf, posinf=np.inf)
        escaped = passages.diverged | ((peaks > _RUNAWAY * np.median(peaks)) & (passages.first[-1] < times))
        is_kept = ~escaped & (peaks < _LARGEST_PEAK)
        batch_counts = {
            "failures": np.sum(passages.first < times, axis=1),
            "escaped": cumulative_failures(passages.first[-1, escaped], times),
            "diverged": passages.diverged.sum(),
            "doubtful": passages.doubtful,
        }
        counts = batch_counts if counts is None else add(counts, batch_counts)
        x = x[:, is_kept]
        in_group = (paths[is_kept, None] % _GROUPS == np.arange(_GROUPS)).astype(float)
        square = x * x
        steps = np.diff(x, axis=0, append=x[-1:])
        for index, values in enumerate((x**0, x, square, square * x, square * square, steps**2)):
            sums[index] += values @ in_group
    return {"sums": sums} | (counts or {})


def _fit_translation(
    problem: Setup, method: Moment, sums: Annotated[Array, "sum, time"]
) -> tuple[Translation, Annotated[Array, "moment"]]:
    """With the four moments of the slab whose standard deviation is largest."""
    stationary = Traits(problem).is_stationary
    if sums[0, 0] < _GROUPS:
        raise RunError("nearly every path diverged, so it has no moments; use monte-carlo")
    raw_moments = sums[1:] / sums[0]
    if stationary:
        raw_moments = np.broadcast_to(raw_moments.mean(axis=1, keepdims=True), raw_moments.shape)
    mean, m2, m3, m4, squared_steps = raw_moments
    variance = np.maximum(m2 - mean**2, _SMALLEST_VARIANCE)
    third = m3 - 3 * mean * m2 + 2 * mean**3
    fourth = m4 - 4 * mean * m3 + 6 * mean**2 * m2 - 3 * mean**4
    slabs = np.array_split(np.arange(len(mean)), 1 if stationary else min(_SLABS, len(mean)))
    means = np.array([mean[slab].mean() for slab in slabs]) + _power_origin(problem)
    deviations = np.array([variance[slab].mean() ** 0.5 for slab in slabs])
    skewnesses = np.array([third[slab].sum() / np.sum(variance[slab] ** 1.5) for slab in slabs])
    excesses = np.array([fourth[slab].sum() / np.sum(variance[slab] ** 2) for slab in slabs]) - 3
    table = np.column_stack([means, deviations, skewnesses, excesses])
    cubics = []
    for _, std, skewness, excess in table:
        cubic = fit_cubic(skewness, excess)
        if cubic is None and std < _SMALL_RESPONSE * deviations.max():
            cubic = fit_cubic(0, 0)
        if cubic is None:
            raise RunError(f"{no_cubic_message(skewness, excess)}. The ensemble gave these; use auto")
        cubics.append(cubic)
    omega, zeta = _dominant_mode(problem) or (0.0, math.inf)
    if method.zeta is not None:
        zeta = method.zeta
    if not problem.structure.is_linear:
        random_steps = max(squared_steps.sum() - np.sum(np.diff(mean) ** 2), 0.0)
        omega = math.sqrt(random_steps / variance.sum()) / problem.observation_times[1]
    translation = Translation(mean + _power_origin(problem), np.sqrt(variance), cubics, method.omega or omega, zeta)
    return translation, table[deviations.argmax()]


def solve_from_ensemble(problem: Setup, method: Moment, total: Record) -> Record:
    whole = total["sums"].sum(axis=2)
    translation, moments = _fit_translation(problem, method, whole)
    left_out = [_fit_translation(problem, method, whole - total["sums"][..., group])[0] for group in range(_GROUPS)]
    error = jackknife_error([probability_curves(problem, sample)["probability"] for sample in left_out])
    return probability_curves(problem, translation) | {"moments": moments, "error": error}


def _flag_extreme_levels(problem: Setup, method: Moment, estimate: Estimate, levels: PerThreshold) -> None:
    """Given moments fix the cubic only where the response often goes, unless that is known to be Gaussian."""
    if has_gaussian_demands(Traits(problem)) and not (method.skewness or method.excess_kurtosis):
        return
    is_extreme = (levels > _HIGHEST_GIVEN_LEVEL) & (estimate.probability[:, -1] > 0)
    estimate.flag_unreliable(
        np.array(problem.failure.thresholds), {"four moments say little of so far a tail": is_extreme}
    )


def _compare_with_count(problem: Setup, estimate: Estimate, failures: PerThreshold, paths: int) -> None:
    """The clumps and the cubic can be far off for a nonlinear structure, so there only a count can confirm P.

    For any structure, the cubic magnifies the measured moments' errors where no path goes.
    """
    thresholds = np.array(problem.failure.thresholds)
    final = estimate.probability[:, -1]
    unconfirmed = (failures < _LEAST_TO_CONFIRM) & (final > 0) & (not problem.structure.is_linear)
    unvisited = (paths * final < 1) & (final > 0) & ~unconfirmed
    reasons = {
        "the ensemble's count of failures disagrees with it": disagrees_with_count(
            failures, paths, final, _COUNT_TOLERANCE
        ),
        "the structure is nonlinear, and too few paths fail to confirm it": unconfirmed,
        "it lies beyond the paths, and their four moments say little of so far a tail": unvisited,
    }
    estimate.flag_unreliable(thresholds, reasons)


def _estimate_from_record(problem: Setup, record: Record, paths: int) -> Estimate:
    thresholds = np.array(problem.failure.thresholds)
    at_most = record["at_most"]
    estimate = Estimate.of(record["probability"], record.get("error"), paths, _STUDENT_95)
    beyond = at_most[:, -1] > _BEYOND_BRANCH_RATIO * record["probability"][:, -1] + _SMALLEST_PROBABILITY
    estimate.upper[beyond] = np.fmax(estimate.upper, at_most)[beyond]
    advice = f"A barrier at {thresholds_text(thresholds[beyond])} lies beyond the cubic's monotone branch; use subset."
    estimate.flag(beyond, "upper-bound", advice)
    estimate.flag(beyond & (record["probability"][:, -1] > 0), "unreliable", advice)
    estimate.details = {
        "gaussian_probability": Variable(("threshold", "time"), record["gaussian"], "the Gaussian model (eq. 1)"),
        "gaussian_level": Variable(("threshold",), record["level"], "equivalent Gaussian level u, first side"),
        "clump_size": Variable(("threshold",), record["clump"], "mean clump size at that level"),
        "moment": Variable(("moment",), _MOMENT_NAMES, "name of the moment"),
        "moments": Variable(("moment",), record["moments"], "where the response is widest"),
    }
    moments = ", ".join(f"{key} {value:.3g}" for key, value in zip(_MOMENT_NAMES, record["moments"], strict=True))
    gaussian = ", ".join(f"{p:.3g}" for p in record["gaussian"][:6, -1])
    estimate.notes.append(f"With {moments}. The Gaussian model would give {gaussian}.")
    return estimate
