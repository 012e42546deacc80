"""What an external solver leaves behind: processes in the background, and what it printed."""

import contextlib
import os
import signal
import subprocess
import sys
import tempfile
import threading
import tracemalloc
from pathlib import Path

import numpy as np
import psutil
import pytest
from support import oscillator, wait_until

import dfp
from dfp.dynamics.external.solver_fault import SolverFault
from dfp.dynamics.external.solver_process import SolverProcess

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="needs sh, setsid and adoption")]
LOAD = np.zeros(4)


def background(*starts):
    """Lines of a script that leave orphans, and list them."""
    return "".join(f"({start} sleep 100 & echo $! >>{Path('children').resolve()})\n" for start in starts)


def children():
    return [int(line) for line in Path("children").read_text().split()] if Path("children").exists() else []


def survivors():
    return list(filter(psutil.pid_exists, children()))


def shell_solver(script):
    return contextlib.closing(SolverProcess(dfp.External(command=["sh", "-c", script])))


def test_what_a_command_leaves_in_the_background_ends_with_each_run_and_a_daemon_with_the_solver():
    with shell_solver(background("", "nohup", "setsid") + "sleep 0.3; seq 5 >response.txt") as process:
        assert process.call(LOAD, 0.1, {}, 60).histories.size == 5
        wait_until(lambda: survivors() == children()[-1:], 10)
    assert not survivors()


@pytest.mark.parametrize(
    ("ending", "reason"), [("sleep 100", "timed out"), ("kill -TERM $PPID", "signal 15"), ("exit 3", "status 3")]
)
def test_children_end_with_a_solver_that_fails(ending, reason):
    with shell_solver(background("", "setsid") + ending) as process, pytest.raises(SolverFault, match=reason):
        process.call(LOAD, 0.1, {}, 2)
    assert len(children()) == 2
    assert not survivors()


@pytest.mark.parametrize("is_interrupted", [False, True])
def test_a_functions_children_end_with_the_run(is_interrupted):
    script = background("", "setsid") + ("sleep 100" if is_interrupted else "")

    def solver(load, dt):
        subprocess.run(["sh", "-c", script], check=True)
        return np.append(0.0, np.cumsum(load) * dt)

    def press_ctrl_c():
        wait_until(lambda: len(children()) == 2, 60)
        os.kill(os.getpid(), signal.SIGINT)

    problem = oscillator(structure=dfp.External(function=solver), duration=1.0, dt=0.1, failure={"thresholds": [0.3]})
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background jobs ignore it
    if is_interrupted:
        threading.Thread(target=press_ctrl_c).start()
    with pytest.raises(KeyboardInterrupt) if is_interrupted else contextlib.nullcontext():
        dfp.solve(problem, "monte-carlo", samples=10, workers=1)
    signal.signal(signal.SIGINT, handler)
    assert children()
    wait_until(lambda: not survivors(), 10)


def test_only_the_end_of_what_a_run_prints_is_kept_anywhere(monkeypatch):
    Path("temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(Path("temporary").resolve()))
    script = "if [ {steps} = 4 ]; then yes | head -c 30000000; echo last words >&2; else echo brief; fi; exit 1"
    with shell_solver(script) as process:
        tracemalloc.start()
        with pytest.raises(SolverFault) as long:
            process.call(LOAD, 0.1, {}, 60)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        on_disk = sum(path.stat().st_size for path in Path("temporary").rglob("*") if path.is_file())
        with pytest.raises(SolverFault) as short:
            process.call(LOAD[:3], 0.1, {}, 60)
    assert long.value.printed.endswith("y\ny\nlast words\n")
    assert (len(long.value.printed), short.value.printed) == (4000, "brief\n")
    assert max(peak, on_disk) < 1e6


def test_a_solver_that_never_stops_printing_times_out():
    with shell_solver("yes not converged") as process, pytest.raises(SolverFault, match="timed out") as fault:
        process.call(LOAD, 0.1, {}, 0.5)
    assert "not converged" in fault.value.printed
