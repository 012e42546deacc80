"""One stored run of the solver. It tells what a run costs, and later whether the model is still the same."""

import time
from typing import Any

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.ensemble import STREAM
from dfp.dynamics.external.solver_fault import SolverFault
from dfp.dynamics.external.solver_process import Answer
from dfp.dynamics.setup import Setup
from dfp.dynamics.system import System
from dfp.errors import InputError
from dfp.methods.work import Call, Record, Rounds, do

CHECKING_RUNS = 5  # at most, in an analysis that goes smoothly
# Paths, and factors on their loads, tried until one runs to its end. A strong load shows more of a nonlinear model.
_CANDIDATES = ((0, 2.0), (0, 1.0), (1, 1.0), (2, 1.0), (3, 0.25))
_RETIMED = (0.005, 0.3)  # seconds; one timing between these could put a solver in the wrong class of speed
_TOLERANCE = 1e-4  # of an output's peak; it lets printed digits and another machine's rounding pass
_NOISE_FACTOR = 5.0  # on what a solver differs from itself


def _run(problem: Setup, candidate: int) -> Answer:
    system, (path, gain) = System(problem), _CANDIDATES[candidate]
    noise = system.seeded(STREAM, np.array([path]))
    solver: Any = system.mechanics
    parameters = solver.parameters(noise.initial_normals(system.initial_count)[system.draws, 0])
    return solver.solve(gain * system.load_history(noise)[..., 0], system.step, parameters)


def _thinned(histories: Array) -> Array:
    return histories[:: max(histories.size // 100_000, 1)]


def reference_run(problem: Setup) -> Record:
    system, reasons = System(problem), []
    system.mechanics.rehearse(system.step, system.readout)
    for candidate in range(len(_CANDIDATES)):
        try:
            histories, seconds, _ = _run(problem, candidate)
            if _RETIMED[0] < seconds < _RETIMED[1]:
                seconds = min(seconds, *(_run(problem, candidate).seconds for _ in range(2)))
        except SolverFault as fault:
            reasons.append(str(fault))
            continue
        if np.isfinite(histories).all():
            values = {"candidate": candidate, "histories": _thinned(histories), "seconds": seconds, "made": time.time()}
            return {name: np.asarray(value) for name, value in values.items()}
        reasons.append("its response is not finite")
    key = system.mechanics.structure.key
    raise InputError(f"{key}: failed on each of its first {len(reasons)} loads, the last time because {reasons[-1]}")


def repeated_run(problem: Setup, candidate: int) -> Record:
    try:
        return {"histories": _thinned(_run(problem, candidate).histories), "fault": np.array("")}
    except SolverFault as fault:
        return {"histories": np.empty(0), "fault": np.array(str(fault))}


def _distance(one: Array, other: Array) -> float:
    """As a share of each output's peak, or of a millionth of the largest, below which an output is rounding."""
    if one.shape != other.shape or not (np.isfinite(one).all() and np.isfinite(other).all()):
        return np.inf
    peaks = np.maximum(np.abs(one).max(axis=0), np.abs(other).max(axis=0))
    return float(np.max(np.abs(one - other) / np.maximum(peaks, 1e-6 * peaks.max() + 1e-300)))


def confirm(problem: Setup, reference: Record, refusal: str) -> Rounds[list[str]]:
    """Run the reference again. Raises `InputError` if the model has changed, and returns warnings.

    `refusal` has a place for what was seen.
    """
    repeat = Call(repeated_run, (problem, int(reference["candidate"])), fresh=True)
    now = yield from do(repeat)
    distance = _distance(reference["histories"], now["histories"])
    if distance <= _TOLERANCE:
        return []
    if np.isinf(distance):
        raise InputError(refusal.format(f"now fails: {str(now['fault']) or 'its response is not finite'}"))
    again = yield from do(repeat)
    noise = _distance(now["histories"], again["histories"])
    if distance < _NOISE_FACTOR * noise < np.inf:
        return [
            f"The solver does not repeat itself: two runs of one load differ by {100 * noise:.2g} % of the peak. "
            "A change in the model of about that size would go unnoticed, and be mixed with the stored runs."
        ]
    raise InputError(refusal.format(f"now differs by {100 * distance:.2g} % of its peak"))
