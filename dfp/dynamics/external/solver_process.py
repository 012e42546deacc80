"""Child processes that run an external solver.

Such solvers often keep global state, so threads cannot share one, and may end their process when they fail. Each
child has a session to itself, which a terminal's Ctrl-C does not reach: an interrupted run must never look like a
crashed one.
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
from contextvars import ContextVar
from pathlib import Path
from types import SimpleNamespace
from typing import Annotated, Any, NamedTuple

from dfp.arrays import Array
from dfp.dynamics.external.solver_fault import SolverFault, SolverLoad, SolverParameters, describe_exit
from dfp.dynamics.external.solver_output import OutputTail
from dfp.dynamics.external.solver_supervisor import HAS_PROCESS_GROUPS, kill_descendants
from dfp.errors import RunError
from dfp.model.structures.external import External

_MIN_START_SECONDS = 120.0  # allowed for the child's imports, which belong to no run
_IDLE_SECONDS = 60.0  # a longer wait would save restarts, but an idle solver holds memory and a licence
_EXIT_WAIT_SECONDS = 0.5  # for a child that has broken its pipe to exit, so that its status is known
_KEYS_FOR_CHILD = ("function", "command", "input", "output", "templates", "outputs", "depends")

# The command or call of `solve` that this thread works for. Several may share a worker.
_current_owner: ContextVar[str] = ContextVar("solver owner", default="")


class SolverRun(NamedTuple):
    """The result of one run."""

    histories: Annotated[Array, "time, output"]
    seconds: float
    printed: str = ""  # kept only if the histories are not finite


def _solver_identity(structure: External) -> tuple[object, ...]:
    """Structures with the same identity can share a process."""
    code = structure.function and (structure.function.source, structure.function.name)
    files = tuple((file.name, file.sha256, file.executable) for file in structure.depends)
    return code, structure.command, structure.input, structure.output, structure.templates, structure.outputs, files


class SolverProcess:
    """One child, which is sent the solver's definition and then one request for each run."""

    def __init__(self, structure: External) -> None:
        import cloudpickle

        self.identity = _solver_identity(structure)
        self.started_at = time.monotonic()
        self.idle_since = self.started_at
        self.owner = ""
        self._timed_out = False
        self._kill_lock = threading.Lock()
        self._is_killed = False
        # Not the structure itself, whose class would have the child import most of dfp.
        definition = SimpleNamespace(**{key: getattr(structure, key) for key in _KEYS_FOR_CHILD})
        self._unsent_definition: bytes | None = cloudpickle.dumps(definition)
        self._folder = Path(tempfile.mkdtemp(prefix="dfp-solver-"))
        self._output = OutputTail()
        # The child sees this pipe close even if dfp is killed outright.
        child_end, self._parent_pipe = os.pipe()
        paths = os.pathsep.join(str(Path(path).absolute()) for path in sys.path)
        self.child = subprocess.Popen(
            [sys.executable, "-u", "-m", "dfp.dynamics.external.solver_child", str(self._folder), str(child_end)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._output.write_end,
            env=os.environ | {"PYTHONPATH": paths, "OMP_NUM_THREADS": "1"},
            pass_fds=(child_end,) if HAS_PROCESS_GROUPS else (),
            start_new_session=HAS_PROCESS_GROUPS,
        )
        os.close(child_end)
        assert self.child.stdin is not None and self.child.stdout is not None
        self._requests = self.child.stdin
        self._replies = self.child.stdout

    def call(self, load: SolverLoad, step: float, parameters: SolverParameters, timeout: float) -> SolverRun:
        """One run. Raises `SolverFault`."""
        if self._unsent_definition is not None:
            self._request(self._unsent_definition, max(timeout, _MIN_START_SECONDS))
            self._unsent_definition = None
        self._output.take()
        histories, seconds = self._request((load, step, parameters), timeout)
        return SolverRun(histories, seconds)

    def _request(self, message: object, timeout: float) -> Any:
        """Send a message, and return the unpickled result."""
        watchdog = threading.Timer(timeout, self._time_out)
        watchdog.daemon = True
        watchdog.start()
        try:
            pickle.dump(message, self._requests)
            self._requests.flush()
            result, fault, died = pickle.load(self._replies)
        except (OSError, EOFError, pickle.UnpicklingError):
            with contextlib.suppress(subprocess.TimeoutExpired):
                self.child.wait(_EXIT_WAIT_SECONDS)
            self.kill()
            status = self.child.wait()
            reason = f"it timed out after {timeout:g} s" if self._timed_out else f"its process {describe_exit(status)}"
            raise SolverFault(reason, died=True, printed=self.printed()) from None
        finally:
            watchdog.cancel()
        if fault:
            raise SolverFault(fault, died, self.printed())
        return result

    def _time_out(self) -> None:
        self._timed_out = True
        self.kill()

    def printed(self) -> str:
        """The end of what the last run printed."""
        return self._output.take()

    @property
    def is_usable(self) -> bool:
        return not self._is_killed and self.child.poll() is None

    def kill(self) -> None:
        """End it and all that it started. This does not wait."""
        with self._kill_lock:
            if self._is_killed:
                return
            self._is_killed = True
            if not HAS_PROCESS_GROUPS:  # and so no supervisor
                kill_descendants(self.child.pid)
                self.child.kill()
            with contextlib.suppress(OSError):
                os.write(self._parent_pipe, b"\0")  # a fork of this process would keep the pipe open
            os.close(self._parent_pipe)

    def close(self) -> None:
        self.kill()
        self.child.wait()
        for file in (self._requests, self._replies, self._output):
            with contextlib.suppress(OSError):
                file.close()
        shutil.rmtree(self._folder, ignore_errors=True)


class _Pool:
    """The solver processes of this process. They are kept between runs, since starting one is slow."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.idle: list[SolverProcess] = []
        self.busy: set[SolverProcess] = set()
        self.analysis_starts: dict[str, float] = {"": 0.0}  # by token; runs outside an analysis take any process
        self.stop_count = 0
        self.stopped_owners: set[str] = set()
        self._is_reaping = False

    def acquire(self, structure: External, token: str, stop_count: int) -> SolverProcess:
        identity = _solver_identity(structure)
        evicted = None
        with self.lock:
            self.check_not_stopped(stop_count)
            analysis_start = self.analysis_starts.setdefault(token, time.monotonic())
            reusable = [
                process
                for process in self.idle
                if process.identity == identity and process.started_at >= analysis_start and process.is_usable
            ]
            if reusable:
                process = reusable[-1]
                self.idle.remove(process)
            else:
                evicted = self.idle.pop(0) if self.idle else None
                process = SolverProcess(structure)
            process.owner = _current_owner.get()
            self.busy.add(process)
        if evicted is not None:
            evicted.close()
        return process

    def release(self, process: SolverProcess, keep: bool) -> None:
        with self.lock:
            self.busy.remove(process)
            keep = keep and process.is_usable
            if keep:
                process.idle_since = time.monotonic()
                self.idle.append(process)
                if not self._is_reaping:
                    self._is_reaping = True
                    threading.Thread(target=self._reap_idle, name="dfp-solvers", daemon=True).start()
        if not keep:
            process.close()

    def _reap_idle(self) -> None:
        """Close processes that have been idle too long, until none is left."""
        has_idle = True
        while has_idle:
            time.sleep(_IDLE_SECONDS / 2)
            with self.lock:
                stale = [process for process in self.idle if time.monotonic() - process.idle_since > _IDLE_SECONDS]
                self.idle = [process for process in self.idle if process not in stale]
                has_idle = self._is_reaping = bool(self.idle)
            for process in stale:
                process.close()

    def check_not_stopped(self, stop_count: int) -> None:
        if stop_count != self.stop_count or _current_owner.get() in self.stopped_owners:
            raise RunError("the external solver was stopped; run the same command to resume")


_pool = _Pool()


def stop_count() -> int:
    """How often all solvers have been stopped."""
    return _pool.stop_count


@contextlib.contextmanager
def solver_process(structure: External, token: str, stops_before: int) -> Iterator[SolverProcess]:
    """A process for this thread alone.

    It was started after the analysis with this `token` began, since an older one may hold an older model. Raises
    `RunError` if the solvers have been stopped since `stop_count` returned `stops_before`.
    """
    process = _pool.acquire(structure, token, stops_before)
    keep = False
    try:
        yield process
        keep = True
    except SolverFault as fault:
        _pool.check_not_stopped(stops_before)
        keep = not fault.died  # the next try must not meet what this one left running
        raise
    finally:
        _pool.release(process, keep)


@contextlib.contextmanager
def owned_by(owner: str) -> Iterator[None]:
    """The solvers that this thread uses meanwhile are those that `stop_solvers(owner)` ends."""
    previous = _current_owner.set(owner)
    try:
        yield
    finally:
        _current_owner.reset(previous)


@atexit.register
def stop_solvers(owner: str | None = None) -> None:
    """End this owner's solver processes for good, or else all that there are now.

    The tasks that were using them fail, and count no path.
    """
    with _pool.lock:
        if owner is None:
            _pool.stop_count += 1
        else:
            _pool.stopped_owners.add(owner)
        stopped = [process for process in (*_pool.busy, *_pool.idle) if owner in (None, process.owner)]
        for process in stopped:
            process.kill()
        idle = [process for process in _pool.idle if process in stopped]
        _pool.idle = [process for process in _pool.idle if process not in stopped]
    for process in idle:
        process.close()
