"""Ren and Xu (2013): replace an oscillator by the linear one with the same rate of crossing the barrier.

It errs on the unsafe side, by a factor of 1.5 to 2.8 on the paper's own cases: a hardening oscillator crosses in
shorter clumps than its linear stand-in, so the same rate means more separate chances to fail.
"""

import math
from typing import ClassVar

import numpy as np
import scipy
from pydantic import Field

from dfp.arrays import Array
from dfp.dynamics.cost import path_seconds
from dfp.dynamics.loads.strength import LoadLevel
from dfp.dynamics.mechanics.oscillator import OscillatorEquation, with_linear_oscillator
from dfp.dynamics.readout import Readout
from dfp.dynamics.setup import Setup
from dfp.dynamics.system import System
from dfp.dynamics.timestep.selection import prepared
from dfp.dynamics.traits import Traits
from dfp.errors import RunError
from dfp.methods.estimate import Estimate, Variable
from dfp.methods.importance.linear import DomainDecomposition
from dfp.methods.method import MOST_SAMPLES, Approximation, SamplingMethod
from dfp.methods.work import Record, Reduce, Rounds, Shards, do, together
from dfp.model.problem import with_thresholds
from dfp.model.spec import Count

_LEVELS = 2.0 ** (np.arange(-80, 81) / 16)  # in rough deviations
_ENOUGH_CROSSINGS = 100


class EquivalentLinear(Approximation, SamplingMethod):
    """For oscillators. An approximation that errs on the unsafe side; `steered-sampling` is unbiased.

    The crossing rate is in closed form for Duffing under white noise. Otherwise half the samples measure it.

    Example:
        EquivalentLinear(samples=10_000)
    """

    name: ClassVar[str] = "equivalent-linear"
    shares_paths: ClassVar[bool] = False

    samples: Count = Field(4000, le=MOST_SAMPLES)

    def check(self, problem: Setup) -> None:
        law, excitation, failure = Traits(problem).oscillator, problem.excitation, problem.failure
        self.require(law is not None, "a fixed oscillator", "auto")
        self.require_one_response(problem, "auto")
        assert law is not None
        self.require(law.cubic >= 0 and law.damper + law.viscous > 0, "damping and no softening", "auto")
        steady = excitation.is_gaussian and excitation.is_symmetric and excitation.is_separable
        self.require(steady, "a Gaussian load with zero mean and a fixed spectrum", "auto")
        plain = Traits(problem).reads_the_coordinate and not failure.profile
        self.require(plain, "the displacement as its response, and a constant barrier", "auto")

    def run(self, problem: Setup) -> Rounds[Estimate]:
        law, steady = _law(problem), _steady(problem)
        thresholds, spent = np.array(problem.failure.thresholds), 0
        self.require(thresholds[0] > 0, "thresholds above zero", "monte-carlo")
        barriers = thresholds * min(problem.failure.lower_ratio, 1.0)
        if problem.excitation.is_white and not law.damper:
            damping, errors = law.viscous, 0 * barriers
            rates = _duffing_log_rates(steady, barriers)
        else:
            spent = max(self.samples // 2, 1)
            sums = yield from do(Reduce(crossing_shard, (steady,), spent, Shards.costing(path_seconds(steady))))
            damping = float(sums["dissipation"] / sums["v_squared"])
            rates, errors = _measured_log_rates(steady, sums, spent, barriers)
        sampler = DomainDecomposition(samples=max(self.samples - spent, 1), target_cov=self.target_cov)
        runs = []
        for threshold, barrier, rate, error in zip(thresholds, barriers, rates, errors, strict=True):
            omega, matched = _matching_frequency(steady, damping, barrier, rate)
            runs.append(_one(sampler, with_thresholds(problem, [threshold]), damping, omega, matched, error))
        estimate = Estimate.stack((yield from together(runs)))
        estimate.samples += spent
        self.flag_missed_target(estimate)
        if not Traits(problem).is_linear:
            estimate.warnings.append(
                "This approximation errs on the unsafe side: it is 1.5 to 2.8 times too low on the Duffing "
                "examples. Use steered-sampling for an unbiased answer."
            )
        return estimate


def _one(
    sampler: DomainDecomposition, problem: Setup, damping: float, omega: float, matched: bool, rate_error: float
) -> Rounds[Estimate]:
    same_grid = {"store_every": problem.duration / problem.stepping.intervals} if problem.is_continuous else {}
    linear = with_linear_oscillator(
        problem.model_copy(update={"substeps": None} | same_grid), omega, damping / (2 * omega)
    )
    own = yield from sampler.run(prepared(linear))
    estimate = Estimate.of(own.probability, np.hypot(own.std_error, rate_error * own.probability), own.samples)
    estimate.upper = np.maximum(estimate.upper, own.upper)
    estimate.flag(own.status[0] == "upper-bound", "upper-bound", "P is too small to sample.")
    estimate.flag(not matched, "unreliable", "So low a barrier has no equivalent linear oscillator; use monte-carlo.")
    estimate.flag(rate_error > 1, "unreliable", "The crossing rate is extrapolated too far; use steered-sampling.")
    estimate.details = {"omega": Variable(("threshold",), [omega], "frequency of the equivalent linear oscillator")}
    return estimate


def _law(problem: Setup) -> OscillatorEquation:
    law = Traits(problem).oscillator
    assert law is not None
    return law


def _steady(problem: Setup) -> Setup:
    """The stationary state under the strongest part of the load."""
    excitation = problem.excitation.held_at(LoadLevel(problem).strongest)
    steady = problem.model_copy(update={"excitation": excitation, "start": "stationary"})
    own = prepared(steady).stepping
    return steady.stepped(lead=own.lead, period=own.period, energy=own.energy, frequency=own.frequency)


def _load_factor(steady: Setup) -> float:
    return (LoadLevel(steady).strongest * steady.excitation.slope) ** 2


def _duffing_log_rates(steady: Setup, barriers: Array) -> Array:
    """Rice's formula with the exact stationary density, which is exp(−energy / mean square velocity)."""
    law = _law(steady)
    square = _load_factor(steady) * steady.excitation.white_intensity / 2 / law.viscous
    x = np.linspace(-12, 12, 2001) * min(math.sqrt(square / law.linear), (square / max(law.cubic, 1e-300)) ** 0.25)
    area = np.trapezoid(np.exp(-law.potential(x) / square), x)
    return math.log(math.sqrt(square / (2 * math.pi)) / area) - law.potential(barriers) / square


def _rough_deviation(steady: Setup) -> float:
    return math.sqrt(steady.stepping.energy) / steady.stepping.frequency


def crossing_shard(steady: Setup, start: int, stop: int) -> Record:
    """Outward crossings of ± each level, and the power that the damping absorbs."""
    system = System(steady, Readout(np.ones((2, 1)), np.arange(2)))
    levels = _rough_deviation(steady) * _LEVELS
    changes, dissipation, v_squared = np.zeros(len(levels) + 1), 0.0, 0.0
    for paths in system.batches(start, stop):
        x, v = system.histories(system.seeded("crossing rate", paths)).astype(float).transpose(1, 0, 2)
        if not np.isfinite(x).all():
            raise RunError("paths diverged while the crossing rate was measured; use more substeps, or subset")
        above: Array = np.digitize(np.abs(x), levels)
        rising = above[1:] > above[:-1]
        changes += np.bincount(above[:-1][rising], minlength=len(changes))
        changes -= np.bincount(above[1:][rising], minlength=len(changes))
        dissipation -= np.sum(v * _law(steady).acceleration(0 * x, v))
        v_squared += np.sum(v * v)
    return {
        "crossings": np.cumsum(changes)[:-1],
        "dissipation": np.array(dissipation),
        "v_squared": np.array(v_squared),
    }


def _measured_log_rates(steady: Setup, sums: Record, paths: int, barriers: Array) -> tuple[Array, Array]:
    """The log upcrossing rate, and its error. Beyond the data it goes on as a line in the potential energy."""
    counts = sums["crossings"]
    tail = (np.arange(len(counts)) >= counts.argmax()) & (counts >= _ENOUGH_CROSSINGS)
    if tail.sum() < 5:
        raise RunError("too few crossings were seen to measure their rate; raise samples")
    energy, wanted = _law(steady).potential(_rough_deviation(steady) * _LEVELS[tail]), _law(steady).potential(barriers)
    logs = np.log(counts[tail] / (2 * paths * steady.duration))
    anchor = min(int(np.searchsorted(-logs, -logs[-1] - 2.5)), len(logs) - 2)
    ahead = np.maximum(wanted - energy[-1], 0) / (energy[-1] - energy[anchor])
    # Crossings come in clumps, so about a quarter of them are independent. The line itself is a guess as well.
    error = 2 / np.sqrt(np.interp(wanted, energy, counts[tail])) * (1 + ahead) + 0.1 * ahead**2
    return np.interp(wanted, energy, logs) + ahead * (logs[-1] - logs[anchor]), error


def _matching_frequency(steady: Setup, damping: float, barrier: float, log_rate: float) -> tuple[float, bool]:
    """The larger frequency at which the linear oscillator crosses as often; else a stand-in, and False."""
    excitation, factor = steady.excitation, _load_factor(steady)

    def excess(log_omega: float) -> float:
        omega = math.exp(log_omega)
        if excitation.is_white:
            v_square = factor * excitation.white_intensity / 2 / damping
            x_square = v_square / omega**2
        else:
            near = omega + damping / 2 * np.tan(np.linspace(-1.55, 1.55, 400))
            edges = np.unique(np.concatenate([[0.0], near[near > 0], omega * np.geomspace(1e-3, 1e3, 600)]))
            at = (edges[1:] + edges[:-1]) / 2
            power = factor * excitation.band_variances(edges) / ((omega**2 - at**2) ** 2 + (damping * at) ** 2)
            x_square, v_square = power.sum() + 1e-300, power @ at**2 + 1e-300
        return math.log(v_square / x_square) / 2 - math.log(2 * math.pi) - barrier**2 / (2 * x_square) - log_rate

    natural = math.sqrt(_law(steady).linear)
    # At a barrier crossed in most cycles, the larger root is a far stiffer oscillator that is no stand-in.
    if log_rate > math.log(0.5 * natural / (2 * math.pi)):
        return natural, False
    logs = math.log(natural) + np.linspace(-3, 8, 221)
    values = np.array([excess(value) for value in logs])
    falling = np.flatnonzero((values[:-1] >= 0) & (values[1:] < 0))
    if not len(falling):
        return math.exp(logs[values.argmax()]), False
    return math.exp(scipy.optimize.brentq(excess, *logs[falling[-1] :][:2], xtol=1e-12)), True
