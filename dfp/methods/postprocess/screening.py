"""Showing from a few paths that a load case is far too weak to matter, where no formula bounds its P.

The paths run with amplified noise, as in asymptotic sampling (Bucher 2009). If all standard normals are multiplied by
g, the logarithm of the probability of failing in one cycle is divided by about g², whatever the structure. So a count
at g bounds a far smaller P at 1. The amplified paths go as far as a real failure would, and meet the same nonlinearity.
"""

import math

import numpy as np
from scipy import special

from dfp.dynamics.cost import path_seconds, path_steps
from dfp.dynamics.setup import Setup
from dfp.dynamics.spectral_system import system_of
from dfp.dynamics.timestep.grids import MOST_STEPS
from dfp.dynamics.traits import Traits
from dfp.methods.estimate import UPPER_TAIL
from dfp.methods.work import Record, Reduce, Rounds, Shards, do

SCREENING_PATHS = 512  # a few per cent of what a rare-event analysis takes
_ALLOWED_FAILURES = 4  # among them; allowing more needs a larger amplification, which makes more fail
_CLUMP_SIZE = 10.0  # cycles may fail together, as under very light damping. Assuming too many only loosens the bound


def can_screen(problem: Setup) -> bool:
    traits = Traits(problem)
    is_simulated = traits.is_resumable and path_steps(problem) <= MOST_STEPS
    return is_simulated and traits.has_spectrum and traits.has_gaussian_source and not traits.records


def screened_bound(problem: Setup, negligible: float) -> Rounds[float]:
    """An upper bound on P at the problem's one threshold. It is below `negligible` if the paths can show that."""
    trials = _independent_cycles(Traits(problem))
    variance_factor = math.log(trials / negligible) / math.log(trials / _upper_end(_ALLOWED_FAILURES))
    amplification = math.ceil(100 * math.sqrt(max(variance_factor, 1.0))) / 100  # rounded, for the work's name
    shards = Shards.for_cost(path_seconds(problem, True))
    counts = yield from do(Reduce(amplified_shard, (problem, amplification), SCREENING_PATHS, shards))
    if counts["failures"] > _ALLOWED_FAILURES:
        return 1.0
    return trials * (_upper_end(int(counts["failures"])) / trials) ** (amplification**2)


def _upper_end(failures: int) -> float:
    """Of the 95 % interval of the amplified paths' P."""
    return float(special.betaincinv(failures + 1, SCREENING_PATHS - failures, UPPER_TAIL))


def _independent_cycles(traits: Traits) -> float:
    """The factor before the exponential in P, or less. A random parameter is drawn only once for a path."""
    problem = traits.problem
    is_fixed = traits.is_fixed and traits.has_fixed_load and not problem.failure.capacity_count(problem.structure)
    spectrum = traits.spectrum
    cycles = spectrum.level.peak_duration * float(spectrum.frequencies.min()) / (2 * math.pi) if is_fixed else 1.0
    return max(cycles, 1.0) / _CLUMP_SIZE


def amplified_shard(problem: Setup, amplification: float, start: int, stop: int) -> Record:
    """A task: how many of these paths fail or diverge, with all their normals amplified."""
    system = system_of(problem)
    thresholds = np.array(problem.failure.thresholds)
    failures = 0
    for paths in system.batches(start, stop):
        passages = system.run(system.given(amplification * system.numbers("screening", paths)), thresholds)
        failures += int(np.count_nonzero(passages.first[0] <= system.observations))
    return {"failures": np.array(failures)}
