"""The plain Monte Carlo ensemble, whose paths are simulated here or by another program under the same loads."""

import warnings
from typing import Annotated

import numpy as np

from dfp.arrays import Array, Times
from dfp.dynamics.loads.load import Load
from dfp.dynamics.loads.registry import source_type
from dfp.dynamics.noise import SeededNoise
from dfp.dynamics.timestep.discard import discard_of
from dfp.dynamics.timestep.outside import lost_band_cautions, outside_period
from dfp.dynamics.timestep.selection import prepare_setup
from dfp.errors import DfpWarning, InputError
from dfp.model.problem import P, Problem
from dfp.model.structures.histories import MAX_HISTORY_VALUES

STREAM = "ensemble"

_PATHS_AT_ONCE = 256  # bounds the memory that a source needs beside the exported loads


def with_case_seed(problem: P, index: int) -> P:
    """With noise that is independent of that for any other `index`."""
    seed = np.random.SeedSequence([problem.seed, index]).generate_state(1)[0]
    return problem.model_copy(update={"seed": int(seed)})


def exported_loads(problem: Problem, paths: int) -> tuple[Times, Annotated[Array, "path, time, input"]]:
    """The start of each `dt`, and the ensemble's loads with one value for each.

    They begin with any span that `structure.discard` drops, so the times are those of the other program.
    """
    if source_type(problem.excitation).is_recorded:
        raise InputError("excitation.kind: records are not sampled; give their files to the other program")
    setup = prepare_setup(problem)
    step = setup.duration / setup.observations
    lead = setup.lead_steps // setup.stepping.substeps if discard_of(setup) else 0
    steps = lead + setup.observations
    if not 0 < paths * steps * problem.structure.inputs <= MAX_HISTORY_VALUES:
        raise InputError(
            f"samples: {paths:,} loads of {steps:,} steps; the limit is {MAX_HISTORY_VALUES:,} values in all"
        )
    for caution in lost_band_cautions(setup, step, "divide dt by {}"):
        warnings.warn(caution.text, DfpWarning, stacklevel=3)
    period = outside_period(setup) if setup.stepping.period else 0.0
    load = Load(setup.excitation, step, steps, period, lead=lead, ramped=True)
    first_load_row = problem.structure.variable_count + problem.failure.capacity_count(problem.structure)
    histories = []
    for indices in np.split(np.arange(paths), np.arange(_PATHS_AT_ONCE, paths, _PATHS_AT_ONCE)):
        noise = SeededNoise(problem.seed, STREAM, indices, np.float64)
        initial_normals = noise.initial_normals(first_load_row + load.initial_count)[first_load_row:]
        histories.append(load.history(initial_normals, noise))
    times = np.arange(steps) * setup.duration / setup.observations
    return times, np.concatenate(histories, axis=-1).transpose(2, 0, 1)
