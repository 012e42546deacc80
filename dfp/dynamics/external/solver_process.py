"""Child processes that run an outside solver.

Such solvers often keep global state, so threads cannot share one, and may end their process when they fail. Each
child leads a process group, which holds whatever it starts and which a terminal's Ctrl-C does not reach: an
interrupted run must never look like a crashed one.
"""

import atexit
import contextlib
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import psutil

from dfp.arrays import Array
from dfp.dynamics.external.solver_fault import SolverFault, ending
from dfp.errors import RunError
from dfp.model.structures.external import External

_LEAST_START_SECONDS = 120.0  # for imports, which belong to no run
_IDLE_SECONDS = 60.0
_KEPT_OUTPUT = 4000  # bytes: the end of what a run printed
_HAS_GROUPS = os.name == "posix"
_SENT = ("function", "command", "input", "output", "templates", "outputs", "depends")


class Answer(NamedTuple):
    histories: Array
    seconds: float
    printed: str = ""  # kept only if the histories are not finite


def _identity(structure: External) -> tuple[Any, ...]:
    code = structure.function and (structure.function.source, structure.function.name)
    files = tuple((file.name, file.sha256, file.executable) for file in structure.depends)
    return code, structure.command, structure.input, structure.output, structure.templates, structure.outputs, files


class SolverProcess:
    def __init__(self, structure: External) -> None:
        import cloudpickle

        self.identity, self.born = _identity(structure), time.monotonic()
        # Not the structure itself, whose class would have the child import most of dfp.
        solver = SimpleNamespace(**{key: getattr(structure, key) for key in _SENT})
        self._greeting: bytes | None = cloudpickle.dumps(solver)
        self._folder = Path(tempfile.mkdtemp(prefix="dfp-solver-"))
        self._printed = (self._folder / "printed").open("a+b")
        self._timed_out, self.idle_since = False, self.born
        # The child sees the end of this pipe close even if dfp is killed outright.
        lifeline, self._lifeline = os.pipe()
        paths = os.pathsep.join(str(Path(path).absolute()) for path in sys.path)
        self.child: Any = subprocess.Popen(
            [sys.executable, "-u", "-m", "dfp.dynamics.external.solver_child", str(self._folder), str(lifeline)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._printed,
            env=os.environ | {"PYTHONPATH": paths, "OMP_NUM_THREADS": "1"},
            pass_fds=(lifeline,) if _HAS_GROUPS else (),
            start_new_session=_HAS_GROUPS,
        )
        os.close(lifeline)

    def call(self, load: Array, step: float, parameters: dict[str, Any], timeout: float) -> Answer:
        if self._greeting is not None:
            self._ask(self._greeting, max(timeout, _LEAST_START_SECONDS))
            self._greeting = None
        self._printed.truncate(0)
        return Answer(*self._ask((load, step, parameters), timeout))

    def _ask(self, message: Any, timeout: float) -> Any:
        watchdog = threading.Timer(timeout, self._time_out)
        watchdog.daemon = True
        watchdog.start()
        try:
            pickle.dump(message, self.child.stdin)
            self.child.stdin.flush()
            answer, fault, died = pickle.load(self.child.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            with contextlib.suppress(subprocess.TimeoutExpired):
                self.child.wait(0.5)  # so that its own status is known
            self.kill()
            how = f"its process {ending(self.child.wait())}"
            answer, fault, died = None, f"it timed out after {timeout:g} s" if self._timed_out else how, True
        finally:
            watchdog.cancel()
        if fault:
            raise SolverFault(fault, died, self.printed())
        return answer

    def _time_out(self) -> None:
        self._timed_out = True
        self.kill()

    def printed(self) -> str:
        """The end of what the last run printed."""
        self._printed.seek(max(self._printed.seek(0, os.SEEK_END) - _KEPT_OUTPUT, 0))
        return self._printed.read().decode(errors="replace").replace("\0", "")

    @property
    def is_sound(self) -> bool:
        return not self._timed_out and self.child.poll() is None

    def kill(self) -> None:
        """With all that it started, which may have made groups of their own, as MPI launchers do."""
        if self.child.returncode is not None:
            return  # its guardian ends the rest
        with contextlib.suppress(psutil.Error):
            family = psutil.Process(self.child.pid).children(recursive=True)
            self.child.kill()
            for each in family:
                with contextlib.suppress(psutil.Error):
                    each.kill()
        self.child.kill()

    def close(self) -> None:
        self.kill()
        self.child.wait()
        os.close(self._lifeline)
        for file in (self.child.stdin, self.child.stdout, self._printed):
            with contextlib.suppress(OSError):
                file.close()
        shutil.rmtree(self._folder, ignore_errors=True)


class _Pool:
    """The solver processes of this process. One is kept for the next run, since starting it is slow."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.idle: list[SolverProcess] = []
        self.busy: set[SolverProcess] = set()
        self.first_seen: dict[str, float] = {"": 0.0}  # each analysis's token
        self.stops, self._is_sweeping = 0, False

    def take(self, structure: External, token: str, stops: int) -> SolverProcess:
        identity, spare = _identity(structure), None
        with self.lock:
            self.check(stops)
            since = self.first_seen.setdefault(token, time.monotonic())
            fitting = [each for each in self.idle if each.identity == identity and each.born >= since and each.is_sound]
            if fitting:
                self.idle.remove(process := fitting[-1])
            else:
                spare = self.idle.pop(0) if self.idle else None
                process = SolverProcess(structure)
            self.busy.add(process)
        if spare is not None:
            spare.close()
        return process

    def give_back(self, process: SolverProcess, keep: bool) -> None:
        with self.lock:
            self.busy.remove(process)
            if keep:
                process.idle_since = time.monotonic()
                self.idle.append(process)
                if not self._is_sweeping:
                    self._is_sweeping = True
                    threading.Thread(target=self._sweep, name="dfp-solvers", daemon=True).start()
        if not keep:
            process.close()

    def _sweep(self) -> None:
        """An idle solver still holds its memory and its licence."""
        is_needed = True
        while is_needed:
            time.sleep(_IDLE_SECONDS / 2)
            with self.lock:
                stale = [each for each in self.idle if time.monotonic() - each.idle_since > _IDLE_SECONDS]
                self.idle = [each for each in self.idle if each not in stale]
                is_needed = self._is_sweeping = bool(self.idle)
            for process in stale:
                process.close()

    def check(self, stops: int) -> None:
        if stops != self.stops:
            raise RunError("the outside solver was stopped; run the same command to resume")


_pool = _Pool()


def stops_so_far() -> int:
    return _pool.stops


@contextlib.contextmanager
def solver_process(structure: External, token: str, stops: int) -> Iterator[SolverProcess]:
    """A process for this thread alone, which began after `token` was first seen, since an older one may hold an older
    model. Raises `RunError` if solvers were stopped since `stops_so_far` gave `stops`.
    """
    process, keep = _pool.take(structure, token, stops), False
    try:
        yield process
        keep = True
    except SolverFault as fault:
        _pool.check(stops)
        keep = not fault.died  # the next try must not meet what this one left running
        raise
    finally:
        _pool.give_back(process, keep and process.is_sound)


@atexit.register
def stop_solvers() -> None:
    """End the solver processes of this process. The tasks that were using them fail, and count no path."""
    with _pool.lock:
        _pool.stops += 1
        for process in _pool.busy:
            process.kill()
        idle, _pool.idle = _pool.idle, []
    for process in idle:
        process.close()
