"""Imported histories that start late, outlast the duration, or lose a start-up to `discard`."""

import re

import numpy as np
import pytest
from made_files import columns, with_messages, write

import dfp
from dfp.dynamics.traits import Traits
from dfp.input.case.sweep import load_cases

MOVING = 'start = "stationary"'


def record(begin, end, has_times=True):
    """Run k has the value k · t, which shows what part of it is used."""
    times = np.arange(round(10 * begin), round(10 * end) + 1) / 10
    for run in (1, 2, 3):
        write(f"run{run}.out", columns("", *[times] * has_times, run * times, separator=" "))


def load(keys="", top="", duration=1.0, dt=0.1, files='files = "run*.out"', end=""):
    text = f'duration = {duration}\ndt = {dt}\n{top}\n[structure]\nkind = "histories"\n{files}\n{keys}\n'
    text += f'[excitation]\nkind = "white-noise"\nintensity = 1.0\n[failure]\nthresholds = [2.5]\n{end}'
    return dfp.load(write("a.toml", text))


def used(problem):
    return Traits(problem).recorded


@pytest.mark.parametrize(
    ("begin", "end", "keys", "origin"),
    [
        (60, 61, "", 60),
        (60, 65, "", 60),
        (0, 5, "", 0),
        (-2, 1, "", 0),
        (0, 5, "discard = 2", 2),
        (0.1, 3, "discard = 2", 2),
        (0, 5, "discard = 1.95", 2),
        (0, 1.1, "discard = 0.1", 0.1),
        (60, 61, "discard = 60", 60),
        (60, 65, "discard = 63", 63),
    ],
)
def test_the_span_that_is_used(begin, end, keys, origin):
    record(begin, end)
    problem, notes, warning = with_messages(load, keys, MOVING)
    np.testing.assert_allclose(used(problem), np.outer([1, 2, 3], origin + np.arange(11) / 10), atol=1e-9)
    assert f"{origin:g} to {origin + 1:g} is used" in notes and not warning


@pytest.mark.parametrize("keys", ["", "discard = 60"])
def test_a_late_recorder_may_miss_the_first_time(keys):
    record(60.1, 61)
    np.testing.assert_allclose(used(load(keys, MOVING))[0], [60.1, *(60 + np.arange(1, 11) / 10)])


def test_runs_in_motion_are_not_taken_to_be_at_rest():
    record(60, 61)
    assert MOVING in with_messages(load)[2]


@pytest.mark.filterwarnings("ignore::dfp.DfpWarning")
def test_a_peak_in_the_start_up_is_dropped_but_a_crash_there_is_not():
    values = np.zeros((4, 31))
    values[0, 5] = values[1, 25] = 9.0
    values[2, 10:] = np.nan
    np.save("runs.npy", values)
    result = dfp.solve(load("discard = 2", files='file = "runs.npy"'), "monte-carlo", workers=1)
    assert result.dataset.probability.values.ravel()[-1] == 0.5


def test_discard_can_be_swept():
    record(0, 5)
    problem = load(end='[sweep]\n"structure.discard" = [1.0, 3.0]')
    assert [used(case)[0, 0] for case, _ in load_cases(problem)] == [1.0, 3.0]


def advised(pattern, **options):
    with pytest.raises(dfp.InputError, match=pattern) as refusal:
        load(top=MOVING, **options)
    return float(re.search(pattern, str(refusal.value))[1])


def test_the_advice_on_times_can_be_followed():
    record(60, 65)
    assert used(load(top=MOVING, duration=advised(r"set duration = ([\d.]+)", duration=8.0)))[0, -1] == 65
    assert used(load(top=MOVING, dt=advised(r"set dt = ([\d.]+)", dt=0.5)))[0, -1] == 61
    assert used(load(top=MOVING, dt=advised(r"set dt = ([\d.]+)", dt=0.02)))[0, -1] == 61
    assert used(load(f"discard = {advised(r'or give ([0-9.]+)', keys='discard = 2')}"))[0, 0] == 62
    write("run3.out", columns("", np.arange(620, 651) / 10, np.ones(31)))
    assert used(load(f"discard = {advised(r'structure.discard = ([0-9.]+)')}"))[0, 0] == 62


@pytest.mark.parametrize("files", ['files = "run*.out"', 'file = "runs.npy"'])
def test_runs_without_times_must_have_the_stated_length(files):
    record(0, 3, has_times=False)
    np.save("runs.npy", np.outer([1, 2], np.arange(31) / 10))
    total = advised(r"add up to ([\d.]+)", files=files)
    np.testing.assert_allclose(used(load(f"discard = {total - 1}", files=files))[0], 2 + np.arange(11) / 10)


@pytest.mark.parametrize(
    ("heading", "word"),
    [("Sway (m)", ""), ("TipDxb1 (m)", ""), ("blade root deflection (m)", ""), ("drift envelope (m)", "'envelope'")],
)
def test_a_history_may_have_any_name_but_no_unknown_qualifier(heading, word):
    times = np.arange(11) / 10
    for run in (1, 2):
        write(f"run{run}.out", columns(f"time (s),{heading}\n", times, run * times))
    warning = with_messages(load, top='length_unit = "m"')[2]
    assert word in warning and bool(word) == bool(warning)
