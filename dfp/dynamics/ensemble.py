"""The plain ensemble: paths drawn from the true law, whether simulated here or brought from elsewhere."""

import warnings

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.loads.random_parameters import load_of
from dfp.dynamics.loads.records import suite_of
from dfp.dynamics.noise import SeededNoise
from dfp.dynamics.timestep.selection import lost_band, outside_period, prepared
from dfp.errors import DfpWarning, InputError
from dfp.model.problem import P, Problem
from dfp.model.structures.histories import MOST_VALUES

STREAM = "ensemble"


def with_case_seed(problem: P, index: int) -> P:
    """With noise that is independent of that for any other `index`."""
    seed = np.random.SeedSequence([problem.seed, index]).generate_state(1)[0]
    return problem.model_copy(update={"seed": int(seed)})


def exported_loads(problem: Problem, paths: int) -> tuple[Array, Array]:
    """Start times, and the ensemble's loads (path, time, input) with one value per `dt`."""
    if suite_of(problem):
        raise InputError("excitation.kind: records are not sampled; give their files to the other program")
    setup = prepared(problem)
    steps, step = setup.observations, setup.duration / setup.observations
    if not 0 < paths * steps * problem.structure.inputs <= MOST_VALUES:
        raise InputError(f"samples: {paths:,} loads of {steps:,} steps; the limit is {MOST_VALUES:,} values in all")
    for caution in lost_band(setup, step, "divide dt by {}"):
        warnings.warn(caution.text, DfpWarning, stacklevel=3)
    load = load_of(setup.excitation, step, steps, setup.stepping.period and outside_period(setup))
    skipped = problem.structure.variable_count + problem.failure.capacity_count(problem.structure)
    histories = []
    for piece in np.split(np.arange(paths), np.arange(256, paths, 256)):
        noise = SeededNoise(problem.seed, STREAM, piece, np.float64)
        histories.append(load.history(noise.initial_normals(skipped + load.initial_count)[skipped:], noise))
    return setup.observation_times[:-1], np.concatenate(histories, axis=-1).transpose(2, 0, 1)
