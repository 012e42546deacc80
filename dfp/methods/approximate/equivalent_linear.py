"""Equivalent linearisation (Ren and Xu 2013): the linear oscillator with the same mean upcrossing rate of the barrier.

It errs on the unsafe side, by a factor of 1.5 to 2.8 on the paper's cases. A hardening oscillator crosses in shorter
clumps than the linear one, so the same rate means more independent chances to fail.
"""

import math
from typing import ClassVar

import numpy as np
import scipy
from pydantic import Field

from dfp.arrays import Array, PerThreshold
from dfp.dynamics.cost import path_seconds
from dfp.dynamics.loads.strength import LoadLevel
from dfp.dynamics.mechanics.oscillator import OscillatorEquation, with_linear_oscillator
from dfp.dynamics.readout import Readout
from dfp.dynamics.setup import Setup
from dfp.dynamics.system import System
from dfp.dynamics.timestep.selection import prepare_setup
from dfp.dynamics.traits import Traits
from dfp.errors import RunError
from dfp.methods.estimate import Estimate, Variable
from dfp.methods.importance.linear import DomainDecomposition
from dfp.methods.method import MAX_SAMPLES, Approximation, SamplingMethod
from dfp.methods.work import Record, Reduce, Rounds, Shards, do, together
from dfp.model.problem import with_thresholds
from dfp.model.spec import Count

# Crossings are counted at 16 levels an octave, for five octaves either side of a rough standard deviation.
_LEVELS = 2.0 ** (np.arange(-80, 81) / 16)
_LEAST_CROSSINGS = 100  # of a level, for its rate to be used
_LEAST_LEVELS = 5  # with so many crossings, to extrapolate from
_SECANT_FALL = 2.5  # in the log rate, over which the slope is taken: longer is less noisy, and less local
_EXTRAPOLATION_ERROR = 0.1  # in the log rate, one secant beyond the data; it grows as a curve leaves its tangent

# Grids, each of which trades accuracy against time.
_DENSITY_POINTS = np.linspace(-12, 12, 2001)  # in scales of x; the density is below 1e-30 of its peak at the ends
_RESONANCE_OFFSETS = np.tan(np.linspace(-1.55, 1.55, 400))  # in half-widths; the bands hold equal shares of the peak
_FREQUENCY_RATIOS = np.geomspace(1e-3, 1e3, 600)  # to the resonance, for the rest of the spectrum
_SEARCHED_LOG_RATIOS = np.linspace(-3, 8, 221)  # of the equivalent frequency to the natural one, 5 % apart


class EquivalentLinear(Approximation, SamplingMethod):
    """Equivalent linearisation of an oscillator. It errs on the unsafe side; `steered-sampling` is unbiased.

    The crossing rate is in closed form for Duffing under white noise. Otherwise half the samples measure it.

    Example:
        EquivalentLinear(samples=10_000)
    """

    name: ClassVar[str] = "equivalent-linear"
    shares_paths: ClassVar[bool] = False

    samples: Count = Field(4000, le=MAX_SAMPLES)

    def check(self, problem: Setup) -> None:
        oscillator = Traits(problem).oscillator
        excitation = problem.excitation
        failure = problem.failure
        self.require(oscillator is not None, "a fixed oscillator", "auto")
        self.require_one_response(problem, "auto")
        assert oscillator is not None
        self.require(
            oscillator.cubic >= 0 and oscillator.damper + oscillator.viscous > 0, "damping and no softening", "auto"
        )
        is_gaussian = excitation.is_affine and excitation.is_symmetric and excitation.is_separable
        self.require(is_gaussian, "a Gaussian load with zero mean and a fixed spectrum", "auto")
        is_plain = Traits(problem).reads_the_coordinate and not failure.profile
        self.require(is_plain, "the displacement as its response, and a constant barrier", "auto")

    def run(self, problem: Setup) -> Rounds[Estimate]:
        oscillator = _equation_of(problem)
        stationary = _stationary_problem(problem)
        thresholds = np.array(problem.failure.thresholds)
        spent = 0
        self.require(thresholds[0] > 0, "thresholds above zero", "monte-carlo")
        barriers = thresholds * min(problem.failure.lower_ratio, 1.0)
        if problem.excitation.is_white and not oscillator.damper:
            damping = oscillator.viscous
            errors = 0 * barriers
            log_rates = _duffing_log_rates(stationary, barriers)
        else:
            spent = max(self.samples // 2, 1)
            sums = yield from do(
                Reduce(crossing_shard, (stationary,), spent, Shards.for_cost(path_seconds(stationary)))
            )
            damping = float(sums["dissipation"] / sums["v_squared"])
            log_rates, errors = _measured_log_rates(stationary, sums, spent, barriers)
        sampler = DomainDecomposition(samples=max(self.samples - spent, 1), target_cov=self.target_cov)
        runs = []
        for threshold, barrier, log_rate, error in zip(thresholds, barriers, log_rates, errors, strict=True):
            omega, is_matched = _equivalent_frequency(stationary, damping, barrier, log_rate)
            runs.append(
                _sample_equivalent(sampler, with_thresholds(problem, [threshold]), damping, omega, is_matched, error)
            )
        estimate = Estimate.stack((yield from together(runs)))
        estimate.samples += spent
        self.flag_missed_target(estimate)
        if not Traits(problem).is_linear:
            estimate.warnings.append(
                "This approximation errs on the unsafe side: it is 1.5 to 2.8 times too low on the Duffing "
                "examples. Use steered-sampling for an unbiased answer."
            )
        return estimate


def _sample_equivalent(
    sampler: DomainDecomposition, problem: Setup, damping: float, omega: float, is_matched: bool, rate_error: float
) -> Rounds[Estimate]:
    """Domain decomposition of the linear oscillator. The log crossing rate's error is added to the sampling error."""
    same_grid = {"store_every": problem.duration / problem.stepping.intervals} if problem.is_continuous else {}
    linear = with_linear_oscillator(
        problem.model_copy(update={"substeps": None} | same_grid), omega, damping / (2 * omega)
    )
    linear_estimate = yield from sampler.run(prepare_setup(linear))
    estimate = Estimate.of(
        linear_estimate.probability,
        np.hypot(linear_estimate.std_error, rate_error * linear_estimate.probability),
        linear_estimate.samples,
    )
    estimate.upper = np.maximum(estimate.upper, linear_estimate.upper)
    estimate.flag(linear_estimate.status[0] == "upper-bound", "upper-bound", "P is too small to sample.")
    estimate.flag(
        not is_matched, "unreliable", "So low a barrier has no equivalent linear oscillator; use monte-carlo."
    )
    estimate.flag(rate_error > 1, "unreliable", "The crossing rate is extrapolated too far; use steered-sampling.")
    estimate.details = {"omega": Variable(("threshold",), [omega], "frequency of the equivalent linear oscillator")}
    return estimate


def _equation_of(problem: Setup) -> OscillatorEquation:
    oscillator = Traits(problem).oscillator
    assert oscillator is not None
    return oscillator


def _stationary_problem(problem: Setup) -> Setup:
    """The stationary state under the strongest part of the load."""
    excitation = problem.excitation.held_at(LoadLevel.of(problem).strongest)
    stationary = problem.model_copy(update={"excitation": excitation, "start": "stationary"})
    stepping = prepare_setup(stationary).stepping
    return stationary.stepped(
        lead=stepping.lead, period=stepping.period, energy=stepping.energy, frequency=stepping.frequency
    )


def _peak_power_factor(stationary: Setup) -> float:
    return (LoadLevel.of(stationary).strongest * stationary.excitation.slope) ** 2


def _duffing_log_rates(stationary: Setup, barriers: PerThreshold) -> PerThreshold:
    """Rice's formula with the exact stationary density, which is exp(−energy / mean square velocity)."""
    oscillator = _equation_of(stationary)
    mean_square_velocity = (
        _peak_power_factor(stationary) * stationary.excitation.white_intensity / 2 / oscillator.viscous
    )
    linear_scale = math.sqrt(mean_square_velocity / oscillator.linear)
    cubic_scale = (mean_square_velocity / max(oscillator.cubic, 1e-300)) ** 0.25
    x = _DENSITY_POINTS * min(linear_scale, cubic_scale)
    normaliser = np.trapezoid(np.exp(-oscillator.potential(x) / mean_square_velocity), x)
    log_zero_rate = math.log(math.sqrt(mean_square_velocity / (2 * math.pi)) / normaliser)
    return log_zero_rate - oscillator.potential(barriers) / mean_square_velocity


def _rough_deviation(stationary: Setup) -> float:
    return math.sqrt(stationary.stepping.energy) / stationary.stepping.frequency


def crossing_shard(stationary: Setup, start: int, stop: int) -> Record:
    """Outward crossings of ± each level, and the power that the damping absorbs."""
    system = System(stationary, Readout(np.ones((2, 1)), np.arange(2)))
    levels = _rough_deviation(stationary) * _LEVELS
    count_steps = np.zeros(len(levels) + 1)
    dissipation = 0.0
    v_squared = 0.0
    for paths in system.batches(start, stop):
        x, v = system.histories(system.seeded("crossing rate", paths)).astype(float).transpose(1, 0, 2)
        if not np.isfinite(x).all():
            raise RunError("paths diverged while the crossing rate was measured; use more substeps, or subset")
        levels_below: Array = np.digitize(np.abs(x), levels)
        rising = levels_below[1:] > levels_below[:-1]
        count_steps += np.bincount(levels_below[:-1][rising], minlength=len(count_steps))
        count_steps -= np.bincount(levels_below[1:][rising], minlength=len(count_steps))
        dissipation -= np.sum(v * _equation_of(stationary).acceleration(0 * x, v))
        v_squared += np.sum(v * v)
    return {
        "crossings": np.cumsum(count_steps)[:-1],
        "dissipation": np.array(dissipation),
        "v_squared": np.array(v_squared),
    }


def _measured_log_rates(
    stationary: Setup, sums: Record, paths: int, barriers: PerThreshold
) -> tuple[PerThreshold, PerThreshold]:
    """The log upcrossing rates and their errors. Beyond the data they are extrapolated linearly in potential energy."""
    counts = sums["crossings"]
    tail = (np.arange(len(counts)) >= counts.argmax()) & (counts >= _LEAST_CROSSINGS)
    if tail.sum() < _LEAST_LEVELS:
        raise RunError("too few crossings were seen to measure their rate; raise samples")
    energy = _equation_of(stationary).potential(_rough_deviation(stationary) * _LEVELS[tail])
    barrier_energy = _equation_of(stationary).potential(barriers)
    log_rates = np.log(counts[tail] / (2 * paths * stationary.duration))
    anchor = min(int(np.searchsorted(-log_rates, -log_rates[-1] - _SECANT_FALL)), len(log_rates) - 2)
    extrapolation = np.maximum(barrier_energy - energy[-1], 0) / (energy[-1] - energy[anchor])
    # Crossings come in clumps, so about a quarter of them are independent.
    error = 2 / np.sqrt(np.interp(barrier_energy, energy, counts[tail])) * (1 + extrapolation)
    error += _EXTRAPOLATION_ERROR * extrapolation**2
    return np.interp(barrier_energy, energy, log_rates) + extrapolation * (log_rates[-1] - log_rates[anchor]), error


def _equivalent_frequency(stationary: Setup, damping: float, barrier: float, log_rate: float) -> tuple[float, bool]:
    """The larger frequency at which the linear oscillator crosses as often, and True; or a fallback, and False."""
    excitation = stationary.excitation
    factor = _peak_power_factor(stationary)

    def log_rate_excess(log_omega: float) -> float:
        omega = math.exp(log_omega)
        if excitation.is_white:
            v_variance = factor * excitation.white_intensity / 2 / damping
            x_variance = v_variance / omega**2
        else:
            resonance = omega + damping / 2 * _RESONANCE_OFFSETS
            edges = np.unique(np.concatenate([[0.0], resonance[resonance > 0], omega * _FREQUENCY_RATIOS]))
            centres = (edges[1:] + edges[:-1]) / 2
            power = (
                factor * excitation.band_variances(edges) / ((omega**2 - centres**2) ** 2 + (damping * centres) ** 2)
            )
            x_variance = power.sum() + 1e-300
            v_variance = power @ centres**2 + 1e-300
        return math.log(v_variance / x_variance) / 2 - math.log(2 * math.pi) - barrier**2 / (2 * x_variance) - log_rate

    natural = math.sqrt(_equation_of(stationary).linear)
    # At a barrier crossed in most cycles, the larger root is a far stiffer oscillator that is not equivalent.
    if log_rate > math.log(0.5 * natural / (2 * math.pi)):
        return natural, False
    log_omegas = math.log(natural) + _SEARCHED_LOG_RATIOS
    values = np.array([log_rate_excess(value) for value in log_omegas])
    falling = np.flatnonzero((values[:-1] >= 0) & (values[1:] < 0))
    if not len(falling):
        return math.exp(log_omegas[values.argmax()]), False
    return math.exp(scipy.optimize.brentq(log_rate_excess, *log_omegas[falling[-1] :][:2], xtol=1e-12)), True
