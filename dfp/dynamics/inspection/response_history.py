"""One history of a structure: under a record, or on one path of the plain ensemble."""

import math
from collections.abc import Iterable
from typing import Annotated, NamedTuple

import numpy as np

from dfp.arrays import Array, PerPath, Responses, Times
from dfp.dynamics.ensemble import STREAM
from dfp.dynamics.inspection.channels import HistoryLayout
from dfp.dynamics.inspection.given_loads import first_substeps, responses_to
from dfp.dynamics.inspection.trace import PerColumn, Trace
from dfp.dynamics.loads.records import with_scaled_records
from dfp.dynamics.mechanics import mechanics_of
from dfp.dynamics.residual_window import QUIET_LOAD_SHARE
from dfp.dynamics.setup import Setup, time_text
from dfp.dynamics.system import System
from dfp.dynamics.timestep.model_reduction import with_reduced_model
from dfp.dynamics.timestep.selection import prepare_setup
from dfp.dynamics.timestep.verification import verify_steps
from dfp.errors import InputError, RunError
from dfp.model.problem import Problem

_CONVERGED_CHANGE = 0.001  # the relative change in any peak, on halving the step, that ends the halving
_WARNED_CHANGE = 0.01  # a larger change in the last halving gives a warning
_SMALL_PEAK = 0.01  # of the largest peak of its quantity: a change in a smaller peak is measured against this
_MOST_HALVINGS = 7  # trades convergence against time; each doubles the work
_MOST_SOLVER_HALVINGS = 3  # the same for an external solver, which is far slower
_MOST_STEPS = 4_000_000  # a few seconds' work; the first halving is made whatever it takes
_MOST_FIRST_STEPS = 50_000_000  # needing more points to a mistake in the units
_MOST_TIMES = 50_000  # at which a history is kept, unless a record has more values
_KEPT_PER_INTERVAL = 4  # times in each of a record's intervals, if they fit; it divides every number of substeps
_LOAD_CHUNK = 4096  # steps of the load that are generated at once

LoadHistory = Annotated[Array, "time, input"]


class ResponseHistory(NamedTuple):
    """One response history."""

    layout: HistoryLayout
    trace: Trace
    load: LoadHistory  # at the times of the trace's history
    notes: list[str]
    warnings: list[str]


class _StepChange(NamedTuple):
    """The largest relative change in anything that is reported, on halving the step."""

    size: float
    what: str


def _trace_of(layout: HistoryLayout, chunks: Iterable[Responses], step: float, every: int) -> Trace:
    trace = Trace(step, every, layout.signed, layout.collapses)
    for responses in chunks:
        with np.errstate(all="ignore"):
            trace.add(layout.columns_of(responses[..., 0].astype(float), trace.count, step))
        if trace.has_ended:
            break
    if not trace.count:
        raise RunError("the structure gave no finite response at all, so there is no history to show")
    return trace


def _overflow_warnings(trace: Trace) -> list[str]:
    if not trace.overflowed:
        return []
    return [f"The response grows without bound, and overflows after t = {trace.end:.4g}. The history ends there."]


def _change_scales(layout: HistoryLayout, trace: Trace) -> PerColumn:
    """What a change in each column is measured against: its peak, unless that is small."""
    quantities = np.array([column.quantity for column in layout.columns])
    peaks = np.abs(trace.peaks)
    scales = np.maximum(peaks, [_SMALL_PEAK * peaks[quantities == quantity].max() for quantity in quantities])
    by_name = {(column.place, column.quantity): peak for column, peak in zip(layout.columns, peaks, strict=True)}
    for index in np.flatnonzero(quantities == "energy"):  # that of a member which stays elastic is only rounding
        place = layout.columns[index].place
        scales[index] = max(scales[index], _SMALL_PEAK * by_name[place, "force"] * by_name[place, "deformation"])
    return scales


def _step_change(layout: HistoryLayout, coarse: Trace, fine: Trace) -> _StepChange:
    if coarse.has_ended or fine.has_ended:
        end_alike = (coarse.collapsed, coarse.overflowed) == (fine.collapsed, fine.overflowed)
        change = abs(coarse.end - fine.end) / max(coarse.end, fine.end, fine.step)
        return _StepChange(change if end_alike else 1.0, "the time at which it ends")
    has_residual = np.array([column.quantity in ("displacement", "drift") for column in layout.columns])
    in_residuals = has_residual * np.abs(coarse.final - fine.final)
    in_peaks = np.abs(coarse.peaks - fine.peaks)
    changes = np.maximum(in_peaks, in_residuals) / np.maximum(_change_scales(layout, fine), 1e-300)
    worst = layout.columns[changes.argmax()]
    return _StepChange(float(changes.max()), f"the {worst.quantity} of {worst.place}")


def _step_note(trace: Trace, substeps: int, change: _StepChange) -> str:
    note = (
        f"The record is joined by straight lines, and run in steps of {trace.step:.3g} s, 1/{substeps} of its own. "
        f"The last halving of the step changed {change.what} by {100 * change.size:.2g} %"
    )
    return f"{note}." if trace.has_ended else f"{note}, and nothing by more."


def _residual_warnings(ground: LoadHistory, interval: float, window: float) -> list[str]:
    intervals_in_window = min(round(window / interval), len(ground) - 1)
    late_peak = np.abs(ground[-1 - intervals_in_window :]).max()
    if window and late_peak > QUIET_LOAD_SHARE * np.abs(ground).max():
        return ["The record is still strong while a residual response is measured; add free vibration."]
    return []


def _interpolated(time: Times, load_times: Times, load: LoadHistory) -> LoadHistory:
    return np.column_stack([np.interp(time, load_times, component) for component in load.T])


def history_under_record(problem: Problem, ground: LoadHistory, interval: float) -> ResponseHistory:
    """The response to `ground` accelerations that lie `interval` apart, with random parameters at their medians.

    The step is halved until the peaks converge.
    """
    intervals = len(ground) - 1
    problem = with_reduced_model(with_scaled_records(problem).model_copy(update={"duration": intervals * interval}))
    mechanics = mechanics_of(problem)
    draws = np.zeros((problem.structure.variable_count, 1))
    layout = HistoryLayout(problem, draws[:, 0], np.zeros(problem.failure.capacity_count(problem.structure)))
    # An oscillator's load stands on the right-hand side, x″ + … = F, so there F is minus the ground's acceleration.
    loads = (-ground if problem.structure.kind == "oscillator" else ground)[..., None]
    substeps = first_substeps(problem, loads, interval)
    first_step = interval / substeps
    if substeps * intervals > _MOST_FIRST_STEPS:
        raise InputError(f"structure: needs steps of {first_step:.2g} s, too many for this record; check its units")
    warnings = [caution.text for caution in mechanics.cautions()]
    warnings += mechanics.check_user_code(first_step, layout.readout)
    kept = _KEPT_PER_INTERVAL if _KEPT_PER_INTERVAL * intervals <= _MOST_TIMES else 1

    def simulate(substeps: int) -> Trace:
        chunks = responses_to(problem, layout.readout, loads, interval, substeps, draws)
        return _trace_of(layout, chunks, interval / substeps, substeps // kept)

    trace = simulate(substeps)
    for _ in range(_MOST_HALVINGS if mechanics.is_resumable else _MOST_SOLVER_HALVINGS):
        coarse = trace
        substeps *= 2
        trace = simulate(substeps)
        change = _step_change(layout, coarse, trace)
        if change.size <= _CONVERGED_CHANGE or 2 * substeps * intervals > _MOST_STEPS:
            break

    if change.size > _WARNED_CHANGE:
        effect = f"halving it to {trace.step:.3g} s moved {change.what} by {change.size:.1%}"
        warnings.append(f"The step has not converged: {effect}.")
    warnings += _residual_warnings(ground, interval, layout.residual_window)
    warnings += _overflow_warnings(trace)
    time, _ = trace.history()
    load = _interpolated(time, np.arange(len(ground)) * interval, ground)
    return ResponseHistory(layout, trace, load, [_step_note(trace, substeps, change)], warnings)


def history_of_path(problem: Problem, path: int) -> ResponseHistory:
    """Path number `path` of monte-carlo, with the parameters that it draws, at the observation times."""
    setup = verify_steps(prepare_setup(problem))
    index = np.array([path])
    layout = _layout_of_path(setup, index)
    system = System(setup, layout.readout)
    interval = setup.duration / setup.observations
    chunks = (responses for _, responses in system.chunks(system.seeded(STREAM, index)))
    trace = _trace_of(layout, chunks, interval, math.ceil(setup.observations / _MOST_TIMES))
    step = time_text(setup, setup.step)
    every = time_text(setup, interval)
    notes = [f"It is run as monte-carlo runs it, in steps of {step}, with peaks read every {every}."]
    warnings = [caution.text for caution in setup.stepping.cautions] + _overflow_warnings(trace)
    time, _ = trace.history()
    return ResponseHistory(layout, trace, _load_of_path(system, index, time), notes, warnings)


def _layout_of_path(setup: Setup, index: PerPath) -> HistoryLayout:
    """A path's initial normals are those of the structure's parameters, then the capacities', then the load's."""
    system = System(setup)
    variables = setup.structure.variable_count
    normals = system.seeded(STREAM, index).initial_normals(system.load_rows.start + 1)[:, 0]
    layout = HistoryLayout(setup, normals[:variables], normals[variables:-1])
    load_draws = system.seeded(STREAM, index).initial_normals(system.initial_count)[system.load_draws, 0]
    for (key, variable), draw in zip(setup.excitation.random_variables.items(), load_draws, strict=True):
        layout.parameters[f"excitation.{key}"] = float(variable.from_normal(draw))
    return layout


def _load_of_path(system: System, index: PerPath, time: Times) -> LoadHistory:
    load = system.load
    noise = system.seeded(STREAM, index)
    memory = load.start(noise.initial_normals(system.initial_count)[system.load_rows], noise, np.float64)
    chunks = [
        load.next(memory, noise, first, min(_LOAD_CHUNK, load.values - first), np.float64)[..., 0].copy()
        for first in range(0, load.values, _LOAD_CHUNK)
    ]
    # White noise has no value at the end of a step, so it is shown by that of the step which begins there.
    shift = system.step / 2 if load.excitation.is_white else 0.0
    return _interpolated(time + shift, load.times(np.arange(load.values)), np.concatenate(chunks))
