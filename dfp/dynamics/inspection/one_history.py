"""One history of a structure: under a record, or on one path of the plain ensemble."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.ensemble import STREAM
from dfp.dynamics.inspection.channels import Shown
from dfp.dynamics.inspection.given_loads import first_substeps, responses_to
from dfp.dynamics.inspection.trace import Trace
from dfp.dynamics.loads.records import scaled
from dfp.dynamics.mechanics import mechanics_of
from dfp.dynamics.setup import time_text
from dfp.dynamics.system import System
from dfp.dynamics.timestep.model_reduction import reduced
from dfp.dynamics.timestep.selection import prepared
from dfp.dynamics.timestep.verification import refined
from dfp.errors import InputError, RunError
from dfp.model.problem import Problem

_SETTLED = 0.001  # the change in any peak, on halving the step, that ends the halving
_DOUBTFUL = 0.01  # a change that is left is worth a warning from here
_SMALL = 0.01  # of the largest peak of its quantity: a change in a smaller peak is measured against this
_MOST_HALVINGS, _MOST_OUTSIDE_HALVINGS = 7, 3
_MOST_STEPS = 4_000_000  # a few seconds' work; the first halving is made whatever it takes
_MOST_FIRST_STEPS = 50_000_000
_MOST_TIMES = 50_000  # that a history is kept at, unless a record has more values
_QUIET = 0.1  # of a record's peak; below this, a structure that yielded under that has ceased to
_LOAD_CHUNK = 4096


class Run(NamedTuple):
    shown: Shown
    trace: Trace
    load: Array  # (time, input), at the times of the trace's history
    notes: list[str]
    warnings: list[str]


def _traced(shown: Shown, chunks: Iterable[Array], step: float, every: int) -> Trace:
    trace = Trace(step, every, shown.signed, shown.collapses)
    for responses in chunks:
        with np.errstate(all="ignore"):
            trace.add(shown.columns_of(responses[..., 0].astype(float), trace.count, step))
        if trace.has_ended:
            break
    if not trace.count:
        raise RunError("the structure gave no finite response at all, so there is no history to show")
    return trace


def _overflow(trace: Trace) -> list[str]:
    text = f"The response grows without bound, and overflows after t = {trace.end:.4g}. The history ends there."
    return [text] * trace.overflowed


def _change(shown: Shown, coarse: Trace, fine: Trace) -> tuple[float, str]:
    """The largest share by which halving the step moved anything that is reported, and what that was."""
    if coarse.has_ended or fine.has_ended:
        alike = (coarse.collapsed, coarse.overflowed) == (fine.collapsed, fine.overflowed)
        change = abs(coarse.end - fine.end) / max(coarse.end, fine.end, fine.step)
        return change if alike else 1.0, "the time at which it ends"
    quantities = np.array([column.quantity for column in shown.columns])
    sizes = np.abs(fine.peaks)
    scale = np.maximum(sizes, [_SMALL * sizes[quantities == quantity].max() for quantity in quantities])
    by_name = {column[1:]: size for column, size in zip(shown.columns, sizes, strict=True)}
    for index in np.flatnonzero(quantities == "energy"):  # that of a member which stays elastic is only rounding
        place = shown.columns[index].place
        scale[index] = max(scale[index], _SMALL * by_name[place, "force"] * by_name[place, "deformation"])
    left = np.isin(quantities, ["displacement", "drift"]) * np.abs(coarse.final - fine.final)
    changes = np.maximum(np.abs(coarse.peaks - fine.peaks), left) / np.maximum(scale, 1e-300)
    worst = shown.columns[changes.argmax()]
    return float(changes.max()), f"the {worst.quantity} of {worst.place}"


def under_record(problem: Problem, ground: Array, interval: float) -> Run:
    """`ground` (value, input) holds accelerations that lie `interval` apart. Parameters are at their medians."""
    problem = reduced(scaled(problem).model_copy(update={"duration": (len(ground) - 1) * interval}))
    mechanics, draws = mechanics_of(problem), np.zeros((problem.structure.variable_count, 1))
    medians = np.zeros(problem.failure.capacity_count(problem.structure))
    shown, intervals = Shown(problem, draws[:, 0], medians), len(ground) - 1
    loads = (-ground if problem.structure.kind == "oscillator" else ground)[..., None]  # its load pushes, x″ + … = F
    first = substeps = first_substeps(problem, loads, interval)
    if first * intervals > _MOST_FIRST_STEPS:
        raise InputError(
            f"structure: needs steps of {interval / first:.2g} s, too many for this record; check its units"
        )
    warnings = [caution.text for caution in mechanics.cautions()] + mechanics.rehearse(interval / first, shown.readout)
    kept = 4 if 4 * intervals <= _MOST_TIMES else 1  # in each interval

    def traced(substeps: int) -> Trace:
        chunks = responses_to(problem, shown.readout, loads, interval, substeps, draws)
        return _traced(shown, chunks, interval / substeps, substeps // kept)

    trace = traced(first)
    for _ in range(_MOST_HALVINGS if mechanics.is_resumable else _MOST_OUTSIDE_HALVINGS):
        substeps *= 2
        coarse, trace = trace, traced(substeps)
        change, what = _change(shown, coarse, trace)
        if change <= _SETTLED or 2 * substeps * intervals > _MOST_STEPS:
            break
    notes = [
        f"The record is joined by straight lines, and run in steps of {trace.step:.3g} s, 1/{substeps} of its own. "
        f"The last halving of the step changed {what} by {100 * change:.2g} %, and nothing by more."
    ]
    if trace.has_ended:
        notes[0] = notes[0].replace(", and nothing by more", "")
    if change > _DOUBTFUL:
        warnings.append(f"The step has not settled: halving it to {trace.step:.3g} s moved {what} by {change:.1%}.")
    late = np.abs(ground[-1 - min(round(shown.residual_window / interval), intervals) :]).max()
    if shown.residual_window and late > _QUIET * np.abs(ground).max():
        warnings.append("The record is still strong while a residual response is measured; add free vibration.")
    time = trace.history()[0]
    load = np.column_stack([np.interp(time, np.arange(len(ground)) * interval, each) for each in ground.T])
    return Run(shown, trace, load, notes, warnings + _overflow(trace))


def sampled_path(problem: Problem, path: int) -> Run:
    """Path number `path` of monte-carlo, with its own draws, at the times at which failure is judged."""
    setup, index = refined(prepared(problem)), np.array([path])
    plain, laws = System(setup), setup.structure.variable_count
    opening = plain.seeded(STREAM, index).initial_normals(plain.load_rows.start + 1)[:, 0]
    shown = Shown(setup, opening[:laws], opening[laws:-1])
    draws = plain.seeded(STREAM, index).initial_normals(plain.initial_count)[plain.load_draws, 0]
    for (key, law), draw in zip(setup.excitation.random_variables.items(), draws, strict=True):
        shown.parameters[f"excitation.{key}"] = float(law.from_normal(draw))
    system, interval = System(setup, shown.readout), setup.duration / setup.observations
    chunks = (responses for _, responses in system.chunks(system.seeded(STREAM, index)))
    trace = _traced(shown, chunks, interval, math.ceil(setup.observations / _MOST_TIMES))
    step, every = time_text(setup, setup.step), time_text(setup, interval)
    notes = [f"It is run as monte-carlo runs it, in steps of {step}, with peaks read every {every}."]
    warnings = [caution.text for caution in setup.stepping.cautions]
    return Run(shown, trace, _load_at(system, index, trace.history()[0]), notes, warnings + _overflow(trace))


def _load_at(system: System, index: Array, time: Array) -> Array:
    load, noise = system.load, system.seeded(STREAM, index)
    memory = load.start(noise.initial_normals(system.initial_count)[system.load_rows], noise, np.float64)
    pieces = [
        load.next(memory, noise, first, min(_LOAD_CHUNK, load.values - first), np.float64)[..., 0].copy()
        for first in range(0, load.values, _LOAD_CHUNK)
    ]
    # White noise has no value between two steps, so it is shown by that of the step which begins.
    shift = system.step / 2 * load.excitation.is_white
    middles = load.times(np.arange(load.values))
    return np.column_stack([np.interp(time + shift, middles, each) for each in np.concatenate(pieces).T])
