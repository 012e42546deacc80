"""Sets a problem's load and limits, and estimates its probability."""

import math

import numpy as np
from survey.draws import typed

from .. import families
from ..table import Estimate, Reference, Setting
from .model import Model
from .splitting import LONG_PATH, Plan, Population, climb, plan_for, replicate
from .stepping import LANES

BLOCKS, LONG_BLOCKS = 8, 3
MOST_STAGES = 50
EXTRA_STAGES = 8  # A mode that is this many halvings rarer than the target is left out.
NEAR_TARGET = 1.5  # In halvings.
MOST_TRIALS = 7
COMMON = 0.25  # The probability at which the model is compared with dfp's.
PEAKS = 10  # Roughly the independent peaks in a path. It only steers the search for the load.
# The moves' demands may differ from those of a fine step by this share of the usual overshoot, on half of the paths.
STEP_TOLERANCE = 0.5


def generator_for(*key: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(key))


def _by_limit(model: Model) -> list[list[int]]:
    return [[i for i, mode in enumerate(model.modes) if mode.limit == limit] for limit in range(len(model.limits))]


def _common_load(case: dict, generator: np.random.Generator) -> float:
    """By bisection on fixed paths, for the first limit."""
    low, high, seed = 0.05, 20.0, generator.integers(2**32)
    for _ in range(8):
        middle = math.sqrt(low * high)
        model = Model(families.with_load(case, middle))
        scores = Population(model, _by_limit(model)[:1], [1], 2, generator_for(seed)).scores
        low, high = (middle, high) if np.mean(scores >= 1) < COMMON else (low, middle)
    return typed(middle, 3)


def _index(halvings: float) -> float:
    """Roughly the reliability index, which is inversely proportional to the load."""
    return math.sqrt(math.log(PEAKS) + halvings * math.log(2))


def _substeps(population: Population) -> int:
    """The population lies just beyond a level."""
    group = population.groups[0]
    fine = np.log(population.demands(8)[:, group].max(axis=1))
    overshoot = np.median(fine) - np.quantile(fine, 0.15)
    for substeps in (1, 2, 3):
        errors = np.log(population.demands(substeps)[:, group].max(axis=1)) - fine
        if np.median(np.abs(errors)) <= STEP_TOLERANCE * overshoot:
            return substeps
    return 4


def calibrate(number: int) -> Setting:
    generator, case = generator_for(number, 0), families.drawn(number)
    limits = [limit["limit"] for limit in case["failure"]["limits"]]
    wanted = -math.log2(families.target_of(number) / len(limits))
    common = load = _common_load(case, generator)
    halvings = -math.log2(COMMON)
    for _ in range(MOST_TRIALS):
        load = typed(load * _index(min(halvings, MOST_STAGES)) / _index(wanted), 3)
        model = Model(families.with_load(case, load))
        population = Population(model, _by_limit(model)[:1], [1], 1, generator)
        halvings = climb(population, MOST_STAGES).halvings(0)
        if abs(halvings - wanted) < NEAR_TARGET:
            break
    substeps = _substeps(population)
    for limit, group in enumerate(_by_limit(model)[1:], start=1):
        ladder = climb(Population(model, [group], [2], substeps, generator), round(wanted), until=math.inf)
        limits[limit] = typed(limits[limit] * ladder.levels[-1, 0], 3)
    return Setting(load, common, limits, substeps)


def pilot(model: Model, target: float, substeps: int, generator: np.random.Generator) -> Plan:
    groups = [[mode] for mode in range(len(model.modes))]
    population = Population(model, groups, [1] * len(groups), substeps, generator)
    ladder = climb(population, round(EXTRA_STAGES - math.log2(target)))
    return plan_for(ladder, BLOCKS if model.samples < LONG_PATH else LONG_BLOCKS, substeps)


def estimate(model: Model, target: float, substeps: int, replicates: int, generator: np.random.Generator) -> Estimate:
    plan = pilot(model, target, substeps, generator)
    runs = [replicate(model, plan, generator) for _ in range(replicates)]
    by_mode = np.array([run.by_mode for run in runs])
    totals = by_mode.sum(axis=1)
    fine, halved, marginal = np.sum([run[1:] for run in runs], axis=0)
    shares = np.zeros(len(model.modes))
    shares[plan.modes] = by_mode.sum(axis=0) / totals.sum()
    step_error = (halved / fine - 1) / 3  # The scheme is of second order.
    error = totals.std(ddof=1) / math.sqrt(replicates)
    return Estimate(totals.mean(), error, replicates, step_error, marginal / fine, shares)


def pooled(first: Estimate, second: Estimate) -> Estimate:
    """As if their replicates had been run together."""
    parts = (first, second)
    counts = [part.replicates for part in parts]
    total = sum(counts)

    def mean(field: str) -> np.ndarray:
        return np.average([getattr(part, field) for part in parts], axis=0, weights=counts)

    within = sum(part.std_error**2 * part.replicates * (part.replicates - 1) for part in parts)
    between = sum(part.replicates * (part.probability - mean("probability")) ** 2 for part in parts)
    error = math.sqrt((within + between) / (total - 1) / total)
    return Estimate(mean("probability"), error, total, mean("step_error"), mean("marginal_share"), mean("mode_shares"))


def extend(number: int, stored: Reference | None, replicates: int) -> Reference:
    """Adds fresh replicates to a reference, or makes a new one."""
    setting = stored.setting if stored else calibrate(number)
    model = Model(families.case_of(number, setting.load, setting.limits))
    generator = generator_for(number, 1 + (stored.estimate.replicates if stored else 0))
    fresh = estimate(model, families.target_of(number), setting.substeps, replicates, generator)
    return Reference(number, setting, pooled(stored.estimate, fresh) if stored else fresh)


def count(case: dict, blocks: int, substeps: int, generator: np.random.Generator) -> float:
    """The share of `blocks` times LANES plain paths that fail."""
    model, failures = Model(case), []
    for _ in range(blocks):
        normals = generator.standard_normal((model.variables, LANES))
        failures.append(model.demands(model.process(generator)[: model.samples], normals, substeps).max(axis=0) >= 1)
    return float(np.mean(failures))
