"""The solver's runs, each under the same load as one of the low-fidelity model's samples."""

from typing import Annotated, NamedTuple

import numpy as np

from dfp.arrays import Array, Normals, Responses
from dfp.dynamics.limit_states.limit_states import LimitStates
from dfp.dynamics.limit_states.monitor import DemandSide, Passages
from dfp.dynamics.setup import Setup
from dfp.dynamics.system import System
from dfp.methods.markov.chains import StateTerms, rebuild_normals
from dfp.methods.markov.simulator import Simulator, record_of
from dfp.methods.work import Record

_MAX_HISTORY_VALUES = 20_000  # of one run, for a calibration; more would only slow the fit

PerRun = Annotated[Array, "run"]
RunHistories = Annotated[Array, "run, time, channel"]
BarrierPeaks = Annotated[Array, "run, barrier"]  # on the thresholds' scale, in the order of `barriers_of`


class Pairs(NamedTuple):
    """The peaks of both models under the same loads."""

    score: PerRun  # the normal score of the low-fidelity model's peak
    stand_in_peak: PerRun
    solver_peak: PerRun  # infinite where the run diverged or crashed

    @classmethod
    def concatenate(cls, parts: "list[Pairs]") -> "Pairs":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


def _normals(system: System, stream: str, states: StateTerms, start: int, stop: int) -> Normals:
    return rebuild_normals(Simulator(system), stream, states.chosen(np.arange(start, stop)))[:, : stop - start]


def state_normals(system: System, stream: str, rows: Annotated[Array, "state, 2, term"]) -> Normals:
    """Of the states whose `StateTerms` are stacked in `rows`."""
    return _normals(system, stream, StateTerms(rows[:, 0].astype(np.int64), rows[:, 1]), 0, len(rows))


def barriers_of(limit_states: LimitStates) -> list[DemandSide]:
    """Each side that can fail, of each limit at each place."""
    barriers = []
    for index, demand in enumerate(limit_states.demands):
        sides = (0, 1) if demand.has_sides and len(demand.signs) == 2 else (None,)
        barriers += [DemandSide(index, side) for side in sides]
    return barriers


def barrier_name(limit_states: LimitStates, demand_index: int, side: int | None) -> str:
    demand = limit_states.demands[demand_index]
    limit = limit_states.names[demand.failure_mode]
    name = f"the limit '{limit}'" if limit_states.failure.limits else f"the {limit}"
    place = demand.label if demand.label.startswith(("at ", "in ")) else f"'{demand.label}'"
    return f"{name} {place}" if side is None else f"{name} {place} ({('upper', 'lower')[side]} side)"


def _run_by_barrier(system: System, normals: Normals) -> tuple[Passages, BarrierPeaks]:
    """Two monitors follow the same responses, so that the model runs only once."""
    noise = system.given(normals)
    thresholds = np.array(system.setup.failure.thresholds)
    groups = [[barrier] for barrier in barriers_of(system.limit_states)]
    monitor, scan = system.monitor_for(noise, None, thresholds)
    barrier_monitor, scan_barriers = system.monitor_for(noise, None, thresholds[-1:], groups)
    for begin, responses in system.chunks(noise):
        scan(begin, responses)
        scan_barriers(begin, responses)
    by_barrier = barrier_monitor.passages(noise.paths).failure_modes
    assert by_barrier is not None
    with np.errstate(over="ignore"):
        return monitor.passages(noise.paths), by_barrier.peaks[: len(groups)].T.astype(np.float32)


def solver_runs(problem: Setup, stand_in: Setup, stream: str, states: StateTerms, start: int, stop: int) -> Record:
    """A task: the solver's peaks and first passages, and the peaks of both models at every barrier."""
    system = System(problem)
    normals = _normals(system, stream, states, start, stop)
    _, stand_in_peaks = _run_by_barrier(System(stand_in), normals.copy())
    passages, solver_peaks = _run_by_barrier(system, normals)
    by_barrier = {"barriers_of_solver": solver_peaks, "barriers_of_stand_in": stand_in_peaks}
    return record_of(system, normals, passages) | by_barrier


def thin_histories(histories: Responses) -> RunHistories:
    stride = max(histories[..., 0].size // _MAX_HISTORY_VALUES, 1)
    return histories[::stride].transpose(2, 0, 1).astype(np.float32)


def solver_histories(
    problem: Setup, _stand_in: Setup, stream: str, states: StateTerms, start: int, stop: int
) -> Record:
    """A task: the solver's peaks, with the normals and the histories that a calibration needs."""
    system = System(problem)
    normals = _normals(system, stream, states, start, stop)
    histories = system.histories(system.given(normals))
    passages = system.passages(system.given(normals), histories, np.array(problem.failure.thresholds))
    return {"peak": passages.peak, "noise": normals.T, "histories": thin_histories(histories)}
