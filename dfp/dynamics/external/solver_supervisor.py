"""The process between dfp and a solver, which sees to it that nothing the solver starts outlives it.

It is a process because a thread of the solver might never get the GIL, and because dfp may be killed outright.
"""

import contextlib
import ctypes
import os
import shutil
import signal
import sys
import threading
import time
from pathlib import Path

import psutil

HAS_PROCESS_GROUPS = os.name == "posix"
# Killing is repeated, since a process may fork meanwhile, but not for ever, since one may be stuck in the kernel.
_MOST_SWEEPS = 100
_SWEEP_SECONDS = 0.01
# Options of Linux's prctl.
_SET_PARENT_DEATH_SIGNAL = 1
_SET_CHILD_SUBREAPER = 36


def kill_group(leader: int) -> None:
    if HAS_PROCESS_GROUPS:
        with contextlib.suppress(OSError):
            os.killpg(leader, signal.SIGKILL)


def kill_descendants(pid: int) -> None:
    """Kill them and the process groups that they lead."""
    with contextlib.suppress(psutil.Error):
        for descendant in psutil.Process(pid).children(recursive=True):
            with contextlib.suppress(psutil.Error):
                kill_group(descendant.pid)
                descendant.kill()


def _set_linux_option(option: int, value: int) -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(option, *map(ctypes.c_ulong, (value, 0, 0, 0)))


def _kill_on_request(parent_pipe: int) -> None:
    os.read(parent_pipe, 1)  # also returns once dfp has gone
    kill_descendants(os.getpid())


def _wait_for(solver: int) -> int:
    """Its exit status. Adopted processes are collected meanwhile."""
    while True:
        pid, status = os.wait()
        if pid == solver:
            return os.waitstatus_to_exitcode(status)


def _has_children() -> bool:
    """After collecting those that have ended."""
    try:
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass
    except ChildProcessError:
        return False
    return True


def _exit_like(status: int) -> None:
    """So that dfp sees how the solver ended."""
    if status < 0:
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # the solver's core file is the one of interest
        with contextlib.suppress(OSError):
            signal.signal(-status, signal.SIG_DFL)
        signal.raise_signal(-status)
    os._exit(status)


def fork_solver(folder: Path, parent_pipe: int) -> None:
    """Return in a new process, for the solver. This one stays behind as its supervisor."""
    # Orphans become this process's children, so that even a daemon in a new session stays a descendant.
    _set_linux_option(_SET_CHILD_SUBREAPER, 1)
    solver = os.fork()
    if not solver:
        os.setpgid(0, 0)
        _set_linux_option(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)
        os.close(parent_pipe)
        return
    os.closerange(0, 2)  # the requests and replies
    threading.Thread(target=_kill_on_request, args=(parent_pipe,), daemon=True).start()
    status = _wait_for(solver)
    kill_group(solver)
    for _ in range(_MOST_SWEEPS):
        if not _has_children():
            break
        kill_descendants(os.getpid())
        time.sleep(_SWEEP_SECONDS)
    shutil.rmtree(folder, ignore_errors=True)
    _exit_like(status)
