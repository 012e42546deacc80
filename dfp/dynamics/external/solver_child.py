"""The other end of a `SolverProcess`: it runs the user's function or command for each load that it is sent."""

import contextlib
import os
import pickle
import shutil
import signal
import subprocess
import sys
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any


def _start_guardian(folder: Path, lifeline: int) -> None:
    """Fork a process that ends this one's group once dfp has gone. A thread could wait for ever on the GIL."""
    leader = os.getpid()
    if os.fork():
        os.close(lifeline)
        return
    try:
        os.setpgid(0, 0)
        os.closerange(0, 3)
        os.read(lifeline, 1)
        with contextlib.suppress(OSError):
            os.killpg(leader, signal.SIGKILL)
        shutil.rmtree(folder, ignore_errors=True)
    finally:
        os._exit(0)


def _solver_of(greeting: bytes, folder: Path) -> Callable[..., Any]:
    from dfp.dynamics.external.solver_command import Command, copy_files
    from dfp.dynamics.external.user_code import resolve

    scratch = folder / "scratch"
    sys.path.insert(0, str(scratch))
    structure = pickle.loads(greeting)
    if structure.command:
        return Command(structure, scratch).run
    if structure.depends:
        copy_files(structure.depends, scratch)
        sys.path_importer_cache.pop(str(scratch), None)
        os.chdir(scratch)
    function = resolve(structure.function)
    return lambda load, step, parameters: function(load, step, **parameters)


def _serve(folder: Path) -> None:
    # Whatever the solver prints or reads must stay out of the conversation.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)

    import numpy as np

    from dfp.dynamics.external.solver_fault import SolverFault
    from dfp.dynamics.external.user_code import user_fault
    from dfp.errors import InputError

    solver = None
    while True:
        try:
            message = pickle.load(requests)
        except EOFError:
            return
        answer, fault, died, started = None, "", False, time.perf_counter()
        try:
            if solver is None:
                solver = _solver_of(message, folder)
            else:
                answer = np.asarray(solver(*message), dtype=float), time.perf_counter() - started
        except SolverFault as error:
            fault, died = str(error), error.died
        except InputError as error:
            fault = str(error).removeprefix("structure.function: ")
        except Exception as error:
            traceback.print_exc()
            fault, died = user_fault(error), isinstance(error, MemoryError) or _is_lost_child(error)
        pickle.dump((answer, fault, died), replies)
        replies.flush()


def _is_lost_child(error: Exception) -> bool:
    """Whether a function that wraps a program saw that program die or time out."""
    return isinstance(error, subprocess.CalledProcessError | subprocess.TimeoutExpired)


if __name__ == "__main__":
    if hasattr(os, "fork"):
        _start_guardian(Path(sys.argv[1]), int(sys.argv[2]))
    _serve(Path(sys.argv[1]))
