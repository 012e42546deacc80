"""Structures that dfp does not integrate itself: an outside solver, and histories computed elsewhere."""

import hashlib
import itertools
import logging
from collections.abc import Sequence
from typing import Any

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.external.solver_fault import SolverFault
from dfp.dynamics.external.solver_log import FailedRun, SolverLog, current_log
from dfp.dynamics.external.solver_process import Answer, solver_process
from dfp.dynamics.mechanics.base import Mechanics
from dfp.dynamics.readout import Readout
from dfp.errors import InputError, RunError

_UNTIMED_STEP_SECONDS = 2e-5
# A quicker run than each first number is costed at the second, which puts 64 or 8 in a shard; a slower one has a shard
# of its own. So few classes keep the clock's jitter out of the shards, and with that out of the rounding of sums.
_SPEED_CLASSES = ((0.02, 0.004), (0.15, 0.025))
_SHOWN_OUTPUT = 400  # characters of what a solver printed, in a message


class Outside(Mechanics):
    is_resumable = False

    @property
    def rests_unloaded(self) -> bool:
        return False


class RecordedMechanics(Outside):
    """Its paths are the rows of a table."""


class SolverMechanics(Outside):
    @property
    def step_seconds(self) -> float:
        problem, seconds = self.problem, self.structure.watched.seconds
        if seconds is None or problem.dt is None:
            return _UNTIMED_STEP_SECONDS
        costed = next((usual for below, usual in _SPEED_CLASSES if seconds < below), seconds)
        stepping = getattr(problem, "stepping", None)
        return costed * problem.dt / problem.duration / (stepping.substeps * stepping.observations if stepping else 1)

    def rehearse(self, step: float, readout: Readout) -> list[str]:
        structure = self.structure
        if structure.watched.seconds is not None:
            return []  # it has been run already
        try:
            self._solve_at_rest(step)
        except SolverFault as fault:
            text = f"{structure.key}: fails even on four steps of zero load: {fault}"
            if "FileNotFoundError" in text or "ModuleNotFoundError" in text:
                text += ". List the files of your own that it needs in structure.depends"
            elif fault.printed.strip() and "Traceback" not in fault.printed:
                text += f". It printed:\n{fault.printed.strip()[-_SHOWN_OUTPUT:]}"
            raise InputError(text) from None
        return []

    def _solve_at_rest(self, step: float) -> None:
        self.solve(np.zeros((4, self.structure.loads)), step, self.parameters(np.zeros(self.structure.variable_count)))

    def _confirm_working(self, step: float) -> None:
        """A lost licence or a full disk must stop the analysis, and not be stored as failures of the structure."""
        try:
            self._solve_at_rest(step)
        except SolverFault as fault:
            raise RunError(
                f"the outside solver has stopped working, and fails even without load: {fault}. Mend that and run the "
                "same command to resume."
            ) from None

    def parameters(self, draws: Array) -> dict[str, Any]:
        return {name: np.array(value).tolist() for name, value in self.structure.drawn(draws).parameters.items()}

    def solve(self, load: Array, step: float, parameters: dict[str, Any]) -> Answer:
        """One run, tried again if it dies. `load` is (step, input), and the histories are (time, output)."""
        log = current_log.get() or SolverLog()
        for tries in itertools.count():
            try:
                answer = self._try(load, step, parameters, log)
            except SolverFault as fault:
                if not fault.died or tries == self.structure.retries:
                    raise
            else:
                break
        log.saved += tries > 0
        return answer

    def _try(self, load: Array, step: float, parameters: dict[str, Any], log: SolverLog) -> Answer:
        structure = self.structure
        wanted = (len(load) + 1, structure.outputs)
        with solver_process(structure, log.token, log.stops) as process:
            given = load[:, 0] if structure.loads == 1 else load
            histories, seconds, _ = process.call(given, float(step), parameters, structure.timeout)
            if histories.shape not in (wanted, wanted[:1] if structure.outputs == 1 else wanted):
                reason = f"it returned shape {histories.shape} for {len(load)} steps, instead of {wanted}"
                raise SolverFault(reason, printed=process.printed())
            printed = "" if np.isfinite(histories).all() else process.printed()
        return Answer(histories.reshape(wanted), seconds, printed)

    def respond(
        self, load: Array, step: float, draws: Array, readout: Readout, every: int, names: Sequence[str] = ()
    ) -> Array:
        """Histories (time, channel, path) under `load` (step, input, path): the start, and each `every` steps.

        A run that fails goes into the task's log, under its name in `names` or else a digest of its load.
        """
        out = np.full((len(load) // every + 1, len(readout.weights), load.shape[-1]), np.nan)
        failed = []
        for path in range(load.shape[-1]):
            own, parameters, reason = load[..., path], self.parameters(draws[:, path]), ""
            try:
                histories, _, printed = self.solve(own, step, parameters)
            except SolverFault as fault:
                reason, printed = str(fault), fault.printed
                self._confirm_working(step)
            else:
                with np.errstate(invalid="ignore"):
                    out[..., path] = histories[::every] @ readout.weights.T
                if (lost := ~np.isfinite(out[..., path]).all(axis=1)).any():
                    reason = f"its response is not finite at t = {lost.argmax() * every * step:g}"
            if reason:
                name = names[path] if names else f"run {_digest(own, parameters)}"
                failed.append(FailedRun(name, own.copy(), parameters, reason, printed))
        if (log := current_log.get()) is not None:
            log.failed += failed
        elif failed:
            text = "the outside solver failed on %d path(s), first because %s"
            logging.getLogger("dfp").warning(text, len(failed), failed[0].reason)
        return out


def _digest(load: Array, parameters: dict[str, Any]) -> str:
    return hashlib.sha256(load.tobytes() + repr(parameters).encode()).hexdigest()[:8]
