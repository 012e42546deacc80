"""Structures that dfp does not integrate itself: an external solver, and histories computed elsewhere."""

import hashlib
import logging
from collections.abc import Sequence
from typing import Annotated

import numpy as np

from dfp.arrays import Array, LoadValues, Responses
from dfp.dynamics.external.solver_fault import SolverFault, SolverLoad, SolverParameters
from dfp.dynamics.external.solver_log import FailedRun, SolverLog, current_log
from dfp.dynamics.external.solver_process import SolverRun, solver_process
from dfp.dynamics.mechanics.base import NonResumableMechanics
from dfp.dynamics.readout import Readout
from dfp.dynamics.setup import Setup
from dfp.errors import InputError, RunError
from dfp.model.problem import interval_count
from dfp.model.structures.external import External
from dfp.model.structures.histories import Histories
from dfp.model.structures.structure import Draws

_UNTIMED_STEP_SECONDS = 2e-5  # assumed until a run has been timed
# Pairs of (a run is quicker than, it is costed at), which put 64 or 8 runs in a shard; a slower run is a shard alone.
# So few classes keep the clock's jitter out of the shards, and with that out of the rounding of sums.
_SPEED_CLASSES = ((0.02, 0.004), (0.15, 0.025))
_ZERO_LOAD_STEPS = 4  # of the short run that shows whether the solver works at all; messages say "four"
_QUOTED_CHARACTERS = 400  # of what a solver printed, in a message


class RecordedMechanics(NonResumableMechanics):
    """Its paths are the rows of a table."""

    structure: Histories

    @property
    def recorded_histories(self) -> Annotated[Array, "path, time"]:
        duration, dt = self.problem.duration, self.problem.dt
        assert dt is not None
        return self.structure.kept_values(duration, interval_count(duration, dt))


class SolverMechanics(NonResumableMechanics):
    """Runs another program once for each path."""

    structure: External

    @property
    def step_seconds(self) -> float:
        problem, seconds = self.problem, self.structure.run_seconds
        if seconds is None or problem.dt is None:
            return _UNTIMED_STEP_SECONDS
        costed_seconds = next((cost for bound, cost in _SPEED_CLASSES if seconds < bound), seconds)
        steps_per_dt = problem.stepping.substeps * problem.stepping.observations if isinstance(problem, Setup) else 1
        return costed_seconds * problem.dt / (self.structure.discard + problem.duration) / steps_per_dt

    def check_user_code(self, step: float, readout: Readout) -> list[str]:
        if self.structure.run_seconds is not None:
            return []  # it has been run already
        try:
            self._solve_without_load(step)
        except SolverFault as fault:
            text = f"{self.structure.key}: fails even on four steps of zero load: {fault}"
            printed = fault.printed.strip()
            if "FileNotFoundError" in text or "ModuleNotFoundError" in text:
                text += ". List the files of your own that it needs in structure.depends"
            elif printed and "Traceback" not in printed:
                text += f". It printed:\n{printed[-_QUOTED_CHARACTERS:]}"
            raise InputError(text) from None
        return []

    def _solve_without_load(self, step: float) -> None:
        self.solve(np.zeros((_ZERO_LOAD_STEPS, self.structure.loads)), step, self.parameters(self.median_draws))

    def _check_still_working(self, step: float) -> None:
        """A lost licence or a full disk must stop the analysis, and not be stored as failures of the structure."""
        try:
            self._solve_without_load(step)
        except SolverFault as fault:
            raise RunError(
                f"the outside solver has stopped working, and fails even without load: {fault}. Fix that and run the "
                "same command to resume."
            ) from None

    def parameters(self, draws: Annotated[Array, "variable"]) -> SolverParameters:
        return {name: np.array(value).tolist() for name, value in self.structure.drawn(draws).parameters.items()}

    def solve(self, load: SolverLoad, step: float, parameters: SolverParameters) -> SolverRun:
        """One run, which is tried again if its process dies."""
        log = current_log.get() or SolverLog()
        retries = 0
        while True:
            try:
                answer = self._solve_once(load, step, parameters, log)
            except SolverFault as fault:
                if not fault.died or retries == self.structure.retries:
                    raise
                retries += 1
            else:
                if retries:
                    log.saved += 1
                return answer

    def _solve_once(self, load: SolverLoad, step: float, parameters: SolverParameters, log: SolverLog) -> SolverRun:
        structure = self.structure
        shape = (len(load) + 1, structure.outputs)
        given_load = load[:, 0] if structure.loads == 1 else load
        with solver_process(structure, log.token, log.stop_count) as process:
            histories, seconds, _ = process.call(given_load, float(step), parameters, structure.timeout)
            is_single_output = structure.outputs == 1 and histories.shape == shape[:1]
            if histories.shape != shape and not is_single_output:
                reason = f"it returned shape {histories.shape} for {len(load)} steps, instead of {shape}"
                raise SolverFault(reason, printed=process.printed())
            printed = "" if np.isfinite(histories).all() else process.printed()
        return SolverRun(histories.reshape(shape), seconds, printed)

    def respond(
        self, load: LoadValues, step: float, draws: Draws, readout: Readout, every: int, names: Sequence[str] = ()
    ) -> Responses:
        """A run that fails leaves NaN. It is logged under its name, or else under a digest of its inputs."""
        responses = np.full((len(load) // every + 1, len(readout.weights), load.shape[-1]), np.nan)
        failed_runs = []
        for path in range(load.shape[-1]):
            path_load = load[..., path]
            parameters = self.parameters(draws[:, path])
            try:
                histories, _, printed = self.solve(path_load, step, parameters)
            except SolverFault as fault:
                reason = str(fault)
                printed = fault.printed
                self._check_still_working(step)
            else:
                with np.errstate(invalid="ignore"):
                    responses[..., path] = histories[::every] @ readout.weights.T
                is_finite = np.isfinite(responses[..., path]).all(axis=1)
                if is_finite.all():
                    continue
                reason = f"its response is not finite at t = {is_finite.argmin() * every * step:g}"
                if self.structure.discard:  # a failure within the dropped span must still show after it
                    responses[is_finite.argmin() :, :, path] = np.nan
            name = names[path] if names else f"run {_digest(path_load, parameters)}"
            failed_runs.append(FailedRun(name, path_load.copy(), parameters, reason, printed))
        _log_failures(failed_runs)
        return responses


def _log_failures(runs: list[FailedRun]) -> None:
    """In the log of the present task, or as a warning outside one."""
    log = current_log.get()
    if log is not None:
        log.failed += runs
    elif runs:
        text = "the outside solver failed on %d path(s), first because %s"
        logging.getLogger("dfp").warning(text, len(runs), runs[0].reason)


def _digest(load: SolverLoad, parameters: SolverParameters) -> str:
    return hashlib.sha256(load.tobytes() + repr(parameters).encode()).hexdigest()[:8]
