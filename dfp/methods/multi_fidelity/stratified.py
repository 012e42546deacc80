"""The rounds of `multi-fidelity`: calibration, a pilot, the stand-in's population, and the costly runs."""

import functools
import math
from typing import ClassVar

import numpy as np
from pydantic import Field

from dfp.arrays import Array
from dfp.dynamics.cost import path_seconds
from dfp.dynamics.setup import Setup
from dfp.dynamics.stand_in import Factors, calibrated_keys, has_stand_in, stand_in_steps, stood_in
from dfp.dynamics.traits import Traits
from dfp.errors import NotApplicable, RunError
from dfp.methods.estimate import Estimate, Variable
from dfp.methods.external.reference import CHECKING_RUNS
from dfp.methods.method import MOST_SAMPLES, SamplingMethod
from dfp.methods.multi_fidelity import calibration
from dfp.methods.multi_fidelity.agreement import Agreement
from dfp.methods.multi_fidelity.comparison import add_comparison
from dfp.methods.multi_fidelity.pilot import NEGLIGIBLE, Pilot, descend
from dfp.methods.multi_fidelity.population import SPLIT, Population
from dfp.methods.multi_fidelity.runs import solver_histories, solver_runs
from dfp.methods.multi_fidelity.strata import Stratum, covariance, strata_of
from dfp.methods.multi_fidelity.totals import Sample, estimate_of
from dfp.methods.work import Call, Record, Reduce, Rounds, Shards, call, do, join
from dfp.model.spec import Count

STREAM = "multi-fidelity"
_FEWEST_SAMPLES, _USUAL_SAMPLES, _MOST_SAMPLES = 100, 1000, 100_000
_RUNS_PER_LEVEL = 20  # at least: samples over this bound the depth, so that pilots leave most of them to P
_EVEN_SHARE = 0.25  # of the runs go to all strata alike, to see where the solver strays from the stand-in
_FEWEST_RUNS = 2  # in a stratum
_BLOCK = 128  # of a stratum's runs are one piece of work
_USUAL_COV = 0.1  # what auto aims at, and what the stand-in's levels are sized for without a target
_LEVEL_VARIANCE = 50.0  # over a level's size: twice the relative variance that it adds, which leaves half to the runs
_LEVEL_SIZES = (10_000, 400_000)


class MultiFidelity(SamplingMethod):
    """For an outside solver with a `stand_in`. Unbiased however poor that is; a good one reaches 1e-6 in 1,000 runs.

    The stand-in's tail is found by splitting, and cut into strata by its peak. The solver is run on a few loads of
    each stratum, and most often where it is in doubt whether it fails.

    Args:
        samples: The most runs of the solver, calibration and checks included. The stand-in's runs are not counted.
        target_cov: Stop sooner, once P has this coefficient of variation.
        stand_in_samples: The stand-in's paths for each factor of ten in P. By default they suit `target_cov`, or 10 %.

    Example:
        MultiFidelity(samples=1500)
    """

    name: ClassVar[str] = "multi-fidelity"
    draws_capacity: ClassVar[bool] = True
    takes_limits: ClassVar[bool] = True
    draws_load: ClassVar[bool] = True

    samples: Count = Field(_USUAL_SAMPLES, le=MOST_SAMPLES)
    stand_in_samples: Count | None = Field(None, ge=1000, le=2_000_000)

    def check(self, problem: Setup) -> None:
        self.require(has_stand_in(problem), "an outside solver with a [structure.stand_in]", "auto")
        self.require(self.samples >= _FEWEST_SAMPLES, f"at least {_FEWEST_SAMPLES} samples", "more, or monte-carlo")
        self.require(self.samples <= _MOST_SAMPLES, f"at most {_MOST_SAMPLES:,} samples", "fewer")
        is_positive = problem.failure.side == "both" or problem.failure.thresholds[0] > 0
        self.require(is_positive, "thresholds above zero", "monte-carlo")

    def run(self, problem: Setup) -> Rounds[Estimate]:
        fit = yield from self._calibrated(problem)
        factors = dict(zip(calibrated_keys(problem), fit["factors"].tolist(), strict=True))
        cheap = yield from _cheap_problem(problem, factors)
        pilot = yield from descend(problem, cheap, f"{STREAM}/pilot", solver_runs, self._each, self._most_levels)
        agreement = Agreement(pilot.pairs, np.array(problem.failure.thresholds))
        population = yield from self._population(cheap, pilot, agreement)
        strata = strata_of(population, problem.seed)
        shares, uncertainty = _shares(strata, agreement), covariance(strata, population.size)
        cheap_runs = int(fit["cheap_runs"]) + pilot.cheap_runs + population.spent

        def estimate_from(runs: int) -> Rounds[Estimate]:
            sample = yield from _sampled(problem, strata, _counts(strata, shares, runs))
            estimate = estimate_of(problem, sample, uncertainty, pilot.pairs)
            add_comparison(problem, estimate, sample, population)
            return estimate

        within = self.model_copy(update={"samples": self.samples - CHECKING_RUNS})
        spent = int(fit["runs"]) + len(pilot.pairs.costly)
        estimate = yield from within.to_target(estimate_from, Shards(16, 16), least=16 * len(strata), spent=spent)
        _add_calibration(estimate, factors, fit)
        estimate.notes.insert(0, _counts_explained(int(estimate.samples.max()), cheap_runs))
        return estimate

    @property
    def _each(self) -> int:
        """The pilot's runs on a level. It seldom changes with the samples, so more of them reuse the stored runs."""
        return 8 if self.samples >= 400 else 4

    @property
    def _most_levels(self) -> int:
        return self.samples // _RUNS_PER_LEVEL

    def _calibrated(self, problem: Setup) -> Rounds[Record]:
        if not calibrated_keys(problem):
            return {"factors": np.empty(0), "runs": np.array(0), "cheap_runs": np.array(0)}
        substeps = int((yield from call(steps_of_stand_in, problem, {}))["substeps"])
        cheap = yield from _cheap_problem(problem, {})
        first = yield from descend(problem, cheap, f"{STREAM}/calibration", solver_histories, 4, self._most_levels)
        chosen = calibration.telling_runs(first.record["peak"], problem.failure.thresholds[-1])
        if not len(chosen):
            raise RunError("structure.calibrate: no run of the solver gave a response to calibrate on; try monte-carlo")
        arguments = (problem, substeps, first.record["noise"][chosen], first.record["histories"][chosen])
        fit = yield from do(Call(calibration.calibrate, arguments, kept=True))
        return fit | {"runs": np.array(len(first.pairs.costly)), "cheap_runs": np.array(first.cheap_runs)}

    def _population(self, cheap: Setup, pilot: Pilot, agreement: Agreement) -> Rounds[Population]:
        """Down to where the pilot leaves nothing to be found."""
        scores = np.linspace(-3.0, 8.0, 111)
        density = np.exp(-(scores**2) / 2)
        least = agreement.likely(scores[:, None])[-1] @ density / density.sum()
        rungs = [rung for depth, rung in enumerate(pilot.rungs, 1) if SPLIT**-depth >= NEGLIGIBLE * least]
        wanted = _LEVEL_VARIANCE * (len(rungs) + 1) / (self.target_cov or _USUAL_COV) ** 2
        size = self.stand_in_samples or int(np.clip(wanted, *_LEVEL_SIZES))
        population = Population(cheap, STREAM, max(size, 1 << math.ceil(math.log2(2 * self.samples))))
        yield from population.begin()
        for rung in rungs:
            if not (yield from population.deepen(rung)):
                break
        return population


def in_place_of(auto: SamplingMethod, problem: Setup) -> SamplingMethod:
    """`multi-fidelity` with the options that `auto` was given, if it fits, and otherwise `auto`."""
    given = {key: getattr(auto, key) for key in auto.model_fields_set & {"samples", "target_cov"}}
    given["samples"] = min(given.get("samples", _USUAL_SAMPLES), _MOST_SAMPLES)
    method = MultiFidelity(**{"target_cov": _USUAL_COV} | given)
    try:
        method.check_load_source(problem)
        method.check(problem)
    except NotApplicable:
        return auto
    return auto if Traits(problem).records else method


def steps_of_stand_in(problem: Setup, factors: Factors) -> Record:
    substeps, double = stand_in_steps(problem, factors)
    return {"substeps": np.array(substeps), "double": np.array(double)}


def _cheap_problem(problem: Setup, factors: Factors) -> Rounds[Setup]:
    steps = yield from call(steps_of_stand_in, problem, factors)
    return stood_in(problem, factors, int(steps["substeps"]), bool(steps["double"]))


def _shares(strata: list[Stratum], agreement: Agreement) -> Array:
    """Neyman's, for the least sum of the thresholds' relative variances, and then an even part."""
    probabilities = np.array([each.probability for each in strata])
    chances = agreement.likely(np.array([each.points for each in strata]))
    relative = probabilities / np.maximum(chances @ probabilities, 1e-100)[:, None]
    variances = relative**2 * chances * (1 - chances)
    # A threshold that is out of reach anyway must not take the runs of those that are not.
    variances /= np.maximum(np.sqrt(variances).sum(axis=1, keepdims=True) / 10, 1.0) ** 2
    claims = np.sqrt(variances.sum(axis=0)) + 1e-100
    return (1 - _EVEN_SHARE) * claims / claims.sum() + _EVEN_SHARE / len(strata)


def _counts(strata: list[Stratum], shares: Array, runs: int) -> Array:
    """They never shrink as `runs` grows, so no run is wasted."""
    counts = _FEWEST_RUNS + np.floor(shares * max(runs - _FEWEST_RUNS * len(strata), 0)).astype(int)
    return np.minimum(counts, [len(each.states) for each in strata])


def _sampled(problem: Setup, strata: list[Stratum], counts: Array) -> Rounds[Sample]:
    shards, work = Shards.costing(path_seconds(problem)), []
    for stratum, count in zip(strata, counts.tolist(), strict=True):
        for start in range(0, count, _BLOCK):
            recipes = stratum.tier.recipes(stratum.states[start : start + _BLOCK])
            work.append(Reduce(solver_runs, (problem, STREAM, recipes), min(count - start, _BLOCK), shards, join))
    return Sample(strata, counts, functools.reduce(join, (yield work)))


def _counts_explained(solver_runs: int, cheap_runs: int) -> str:
    return (
        f"The {solver_runs:,} paths are runs of the solver, and only they count towards samples. The stand-in ran "
        f"{cheap_runs:,} times besides. The progress line's 'new paths' are of both, with a chain of {SPLIT - 1} "
        "stand-in runs as one."
    )


def _add_calibration(estimate: Estimate, factors: Factors, fit: Record) -> None:
    if not factors:
        return
    before, after = fit["misfits"]
    scaled = ", ".join(f"{key} by {factor:.4g}" for key, factor in factors.items())
    text = f"{fit['runs']} of the solver's runs calibrated the stand-in, which multiplied {scaled}."
    estimate.notes.insert(0, f"{text} The histories' misfit went from {before:.0%} to {after:.0%}.")
    for key, factor in factors.items():
        if max(factor, 1 / factor) > 0.95 * calibration.WIDEST:
            estimate.notes.append(f"The calibration of {key} stopped at its limit; check that key's units.")
    estimate.details |= {
        "calibrated": Variable(("calibrated",), list(factors), "key of the stand-in"),
        "calibration_factor": Variable(("calibrated",), fit["factors"], "factor on it"),
    }
