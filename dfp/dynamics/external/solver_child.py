"""The other end of a `SolverProcess`: it runs the user's function or command for each load that it is sent."""

import os
import pickle
import subprocess
import sys
import time
import traceback
from collections.abc import Callable
from pathlib import Path

from dfp.dynamics.external.solver_supervisor import HAS_PROCESS_GROUPS, fork_solver

# Worth another try: a lack of memory, or the death or time-out of a program that the user's function wraps.
_TRANSIENT_ERRORS = (MemoryError, subprocess.CalledProcessError, subprocess.TimeoutExpired)


def _load_solver(definition: bytes, folder: Path) -> Callable[..., object]:
    """The function of (load, step, parameters) that makes one run."""
    from dfp.dynamics.external.solver_command import Command, copy_files
    from dfp.dynamics.external.user_code import resolve

    scratch = folder / "scratch"
    sys.path.insert(0, str(scratch))
    structure = pickle.loads(definition)
    if structure.command:
        return Command(structure, scratch).run
    if structure.depends:
        copy_files(structure.depends, scratch)
        sys.path_importer_cache.pop(str(scratch), None)
        os.chdir(scratch)
    function = resolve(structure.function)
    return lambda load, step, parameters: function(load, step, **parameters)


def _serve(folder: Path) -> None:
    """Answer each request with (result, fault, died). The first request is the solver's definition."""
    # Whatever the solver prints or reads must stay out of the pipes.
    requests = os.fdopen(os.dup(0), "rb")
    replies = os.fdopen(os.dup(1), "wb")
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
        result = None
        fault = ""
        died = False
        started = time.perf_counter()
        try:
            if solver is None:
                solver = _load_solver(message, folder)
            else:
                histories = np.asarray(solver(*message), dtype=float)
                result = histories, time.perf_counter() - started
        except SolverFault as error:
            fault = str(error)
            died = error.died
        except InputError as error:
            fault = str(error).removeprefix("structure.function: ")
        except Exception as error:
            traceback.print_exc()
            fault = user_fault(error)
            died = isinstance(error, _TRANSIENT_ERRORS)
        pickle.dump((result, fault, died), replies)
        replies.flush()


if __name__ == "__main__":
    if HAS_PROCESS_GROUPS:
        fork_solver(Path(sys.argv[1]), int(sys.argv[2]))
    _serve(Path(sys.argv[1]))
