"""The plumbing around an external solver: commands, changed models, retries, and runs that are cut short."""

import json
import os
import signal
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from support import changed, cli, expects, oscillator, start_dfp, wait_until

import dfp
from dfp.dynamics.external.solver_command import Command
from dfp.dynamics.external.solver_fault import SolverFault
from dfp.methods.external import supervision

CASE = """\
duration = 1.0
dt = 0.1
[structure]
kind = "external"
{}
[excitation]
kind = "white-noise"
intensity = 1.0
[failure]
thresholds = [1.0]
[methods.monte-carlo]
samples = {}
"""
GAIN_FROM_FILE = """\
import numpy as np
GAIN = float(open("gain.txt").read())
def solve(load, dt):
    return GAIN * np.append(0.0, np.cumsum(load) * dt)
"""
# Each run leaves a line as it starts, with its process and the first value of its load.
SLOW = """\
import os, time
import numpy as np
def solve(load, dt):
    if len(load) > 4:
        with open("runs.log", "a") as log:
            print(os.getpid(), load[0], file=log)
        time.sleep(60 if os.path.exists("hang") else 0.55)
    return np.append(0.0, np.cumsum(load) * dt)
"""


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_case(source, keys="", samples=20):
    Path("solver.py").write_text(source)
    Path("case.toml").write_text(CASE.format(f'function = "solver.py:solve"\n{keys}', samples))


def brief(structure, **changes):
    return oscillator(structure=structure, duration=1.0, dt=0.1, failure={"thresholds": [0.5]}, **changes)


def walks(problem, samples):
    return np.cumsum(dfp.sample_loads(problem, samples).values, axis=1) * problem.dt


@pytest.mark.slow
def test_an_edited_file_that_was_not_declared_is_caught_before_any_run_is_reused():
    write_case(GAIN_FROM_FILE)
    Path("gain.txt").write_text("1000")
    problem = dfp.load("case.toml")
    assert dfp.solve(problem, out="out.zarr").rows[0].probability == 1
    Path("gain.txt").write_text("0.001")
    for samples in (20, 200):
        with pytest.raises(dfp.DfpError, match=r"model has changed.*--overwrite"):
            dfp.solve(problem, samples=samples, out="out.zarr")
    assert dfp.open("out.zarr").rows[0].samples == 20
    with pytest.warns(dfp.DfpWarning, match="upper bound"):
        assert dfp.solve(problem, out="out.zarr", overwrite=True).rows[0].probability == 0


def test_declared_files_travel_with_the_problem_and_are_part_of_it():
    write_case(GAIN_FROM_FILE, 'depends = ["gain.txt"]')
    Path("gain.txt").write_text("1000")
    first = dfp.load("case.toml")
    Path("gain.txt").write_text("0.001")
    assert dfp.solve(first, out="out.zarr").rows[0].probability == 1
    with pytest.raises(dfp.InputError, match=r"different structure\.depends"):
        dfp.solve(dfp.load("case.toml"), out="out.zarr")


def test_an_edit_during_a_long_analysis_is_caught_at_its_end(monkeypatch):
    def editing(load, dt):
        gain = Path("gain.txt").stat().st_size
        if len(load) > 4:
            Path("gain.txt").write_text("xx")
        return gain * np.append(0.0, np.cumsum(load))

    Path("gain.txt").write_text("x")
    monkeypatch.setattr(supervision, "_LONG_SECONDS", 0.0)
    with pytest.raises(dfp.DfpError, match="changed during the analysis"):
        dfp.solve(brief(dfp.External(function=editing)), "monte-carlo", samples=4, workers=1)


@expects("diverged or crashed")
@pytest.mark.slow
def test_a_run_that_dies_is_tried_again_and_one_that_fails_for_good_is_kept():
    problem = brief(dfp.Oscillator(omega=1, zeta=0))
    loads, failed = dfp.sample_loads(problem, 40).values, np.abs(walks(problem, 40)).max(axis=1) >= 0.5
    killed, hung, broken = np.flatnonzero(~failed)[1:4]

    def fragile(load, dt):
        for path in (killed, hung):
            if load[0] == loads[path, 0] and not Path(f"tried-{path}").exists():
                Path(f"tried-{path}").touch()
                time.sleep(60) if path == hung else os.kill(os.getpid(), signal.SIGKILL)
        if load[0] == loads[broken, 0]:
            print("element 7 did not converge")
            os._exit(3)
        return np.append(0.0, np.cumsum(load) * dt)

    problem = changed(problem, structure=dfp.External(function=fragile, timeout=1.5))
    result = dfp.solve(problem, "monte-carlo", samples=40)
    row, details = result.rows[0], result.details()
    assert all(Path(f"tried-{path}").exists() for path in (killed, hung))
    assert (row.status, row.probability) == ("diverged", (failed.sum() + 1) / 40)
    assert details.probability_without_diverged[0] == failed.sum() / 39
    assert details.failed_run.values.tolist() == [f"path {broken}"]
    np.testing.assert_array_equal(details.failed_run_load[0, :, 0], loads[broken])
    assert "element 7 did not converge" in str(details.failed_run_output.values[0])
    assert any(f"path {broken}" in text and "status 3" in text and "without" in text for text in result.warnings)


@pytest.mark.slow
def test_a_solver_that_breaks_down_stops_the_analysis_and_spoils_no_run():
    def licensed(load, dt):
        with Path("calls").open("a") as calls:
            calls.write(".")
        if Path("calls").stat().st_size > 20 and not Path("renewed").exists():
            raise PermissionError("no licence")
        return np.append(0.0, np.cumsum(load) * dt)

    problem = brief(dfp.External(function=licensed))
    with pytest.raises(dfp.RunError, match=r"stopped working.*no licence"):
        dfp.solve(problem, "monte-carlo", samples=40, out="out.zarr")
    Path("renewed").touch()
    row = dfp.solve(problem, "monte-carlo", samples=40, out="out.zarr").rows[0]
    assert (row.status, row.probability) == ("ok", np.mean(np.abs(walks(problem, 40)).max(axis=1) >= 0.5))


def started_runs():
    lines = Path("runs.log").read_text().splitlines() if Path("runs.log").exists() else []
    return [line.split() for line in lines]


def is_running(pid):
    try:
        return psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.slow
def test_ctrl_c_or_a_kill_ends_the_solvers_and_loses_only_the_runs_under_way(ending):
    write_case(SLOW, samples=8)
    # A shell's background jobs ignore Ctrl-C, and their children would too.
    options = {
        "start_new_session": True,
        "preexec_fn": lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    }
    with start_dfp("run", "case.toml", "--workers", 2, "--no-plot", **options) as run:
        wait_until(lambda: len(started_runs()) >= 4)
        Path("hang").touch()
        time.sleep(1.5)  # both workers are now in a run that would take a minute
        before = started_runs()
        os.killpg(run.pid, ending)
        wait_until(lambda: not any(is_running(pid) for pid, _ in before), seconds=2)
        assert run.wait(30) == (130 if ending == signal.SIGINT else -ending)
    Path("hang").unlink()
    problem = dfp.load("case.toml")
    row = dfp.solve(problem, out="case.zarr", workers=4).rows[0]
    assert (row.status, row.probability) == ("ok", np.mean(np.abs(walks(problem, 8)).max(axis=1) >= 1))
    reference, *finished, _, _ = (load for _, load in before)
    assert finished
    assert not {load for _, load in started_runs()[len(before) :]} & set(finished)
    assert started_runs()[len(before)][1] == reference


@pytest.mark.parametrize(("seconds", "outcome"), [(10.0, "held to 2,000 runs"), (600.0, "Give samples")])
def test_auto_starts_no_days_of_solver_time_unasked(seconds, outcome, caplog):
    from dfp.dynamics.timestep.selection import prepare_setup

    problem = prepare_setup(brief(dfp.External(function=lambda load, dt: load)))
    try:
        method, notes = supervision._limit_cost(dfp.Auto(), problem, seconds)
    except dfp.InputError as error:
        notes = [str(error)]
    else:
        assert method.samples == 2000
        assert "5.6 hours" in caplog.text
    assert outcome in notes[0]
    assert supervision._limit_cost(dfp.Auto(samples=5000), problem, seconds)[0].samples == 5000
    assert "5,000 runs" in caplog.text


PROGRAM = """\
import sys
assert sys.argv[3] == "; touch $HOME/x `id` {other}"
total, dt = 0.0, float(sys.argv[1])
with open("out/floors.txt", "w") as out:
    print("time, x", file=out)
    for step, line in enumerate(open(sys.argv[2]), 1):
        total += {gain} * float(line) * dt
        print(step * dt, total, sep=", ", file=out)
"""


def test_a_command_runs_in_a_scratch_folder_without_a_shell():
    Path("model").mkdir()
    Path("model/program.py").write_text(PROGRAM)
    words = [sys.executable, "-S", "model/program.py", "{dt}", "{input}", "; touch $HOME/x `id` {other}"]
    keys = (
        'depends = ["model"]\ntemplates = ["model/program.py"]\noutput = "out/floors.txt"\nparameters = { gain = 1.5 }'
    )
    Path("case.toml").write_text(CASE.format(f"command = {json.dumps(words)}\n{keys}", 12))
    problem = dfp.load("case.toml")
    result = dfp.solve(problem)
    np.testing.assert_allclose(result.details().response_mean[1:, 0], 1.5 * walks(problem, 12).mean(axis=0))
    assert sorted(path.name for path in Path().iterdir()) == ["case.toml", "model"]


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("pass", "wrote no file"),
        ("raise SystemExit(4)", "ended with status 4"),
        ("open('response.txt', 'w').write('0 0\\n0.1 1\\n')", "not the time at every step"),
        ("open('response.txt', 'w').write('0\\n1\\n****\\n')", "line 3 .* is not numbers"),
    ],
)
def test_a_command_that_stops_short_gives_no_response(script, message):
    command = Command(dfp.External(command=[sys.executable, "-S", "-c", script]), Path("scratch").absolute())
    with pytest.raises(SolverFault, match=message):
        command.run(np.zeros(4), 0.1, {})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('command = "solver -i in"', "structure.command: is never given to a shell"),
        ("", "give either this key or command"),
        ('command = ["x"]\noutput = "../x"', "structure.output: must be a file name inside"),
        ('command = ["x"]\ndepends = ["gone.dat"]', "structure.depends: there is no file gone.dat"),
        ('command = ["x"]\ndepends = ["case.toml"]\noutput = "case.toml"', "each run writes afresh"),
        ('command = ["x"]\ntemplates = ["a"]', "'a' is not in depends"),
        ('command = ["no-such-solver"]', "cannot start 'no-such-solver'"),
        ('command = ["x"]\ncalibrate = ["omega"]', "add a table [structure.stand_in]"),
    ],
)
def test_bad_keys_are_named(keys, message):
    Path("case.toml").write_text(CASE.format(keys, 10))
    outcome = cli("check", "case.toml")
    assert outcome.exit_code == 2
    assert message in " ".join(outcome.stderr.split())
