import numpy as np
import pytest
from made_files import SAVES, columns, with_messages, write

import dfp

TIME = np.arange(11) / 10
RUNS = np.round(np.sin(np.outer(np.arange(1, 13), TIME)), 5)


def load(keys, top=""):
    text = f'duration = 1.0\ndt = 0.1\n{top}\n[structure]\nkind = "histories"\n{keys}\n'
    text += '[excitation]\nkind = "white-noise"\nintensity = 1.0\n[failure]\nthresholds = [2.0]'
    return dfp.load(write("a.toml", text)).structure.values


def record(*leading):
    for number, run in enumerate(RUNS, 1):
        write(f"runs/run{number}.out", columns("", *(column[1:] for column in leading), run[1:], separator=" "))


@pytest.mark.parametrize(("leading", "keys"), [([TIME], ""), ([], ""), ([TIME, -TIME], "column = 3")])
def test_a_file_for_each_run_in_the_order_of_their_numbers(leading, keys):
    record(*leading)
    lines = write("runs/run3.out", columns("", *(column[1:8] for column in leading), RUNS[2, 1:8], separator=" "))
    write(lines, lines.read_text() + "0.8 " * bool(leading) + "0 " * (len(leading) > 1) + "-1.5e")
    write("runs/run10.out", "")
    expected = RUNS.copy()
    expected[2, 8:] = expected[9] = np.nan
    values, notes, _ = with_messages(load, f'files = "runs/*.out"\n{keys}')
    np.testing.assert_array_equal(values, expected)
    assert "count as failures: run3.out, run10.out" in notes


def test_a_crash_may_tear_a_line_within_its_time():
    record(TIME)
    write("runs/run1.out", "0.1 1\n0.2 2\n0.")
    np.testing.assert_array_equal(load('files = "runs/*.out"')[0], [0, 1, 2, *[np.nan] * 8])


def test_a_solver_may_halve_its_step():
    record(TIME)
    times = np.sort([*TIME[1:], 0.45, 0.475])
    write("runs/run1.out", columns("", times, 3 * times, separator=" "))
    np.testing.assert_allclose(load('file = "runs/*.out"')[0], 3 * TIME)


@pytest.mark.parametrize("mark", ["", "NaN", "-nan(ind)", "-1.#IND", "#N/A", "inf"])
def test_failed_runs_in_a_table(mark):
    expected = RUNS[:3].copy()
    expected[0, 6:] = expected[2] = np.nan
    text = columns("t (ms),a (mm),b (mm),c (mm)\n", 1000 * TIME, *1000 * expected).replace("nan", mark)
    for save in SAVES.values():
        write("a.csv", save(text))
        values = load('file = "a.csv"', 'length_unit = "m"')
        np.testing.assert_allclose(np.where(np.isfinite(values), values, np.nan), expected)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("run5.out", None, "no file for run 5. If it failed, add an empty file"),
        ("run5.out", "0.1 1\n0.2 crashed\n0.3 1\n", "write NaN if that run failed"),
        ("run5.out", "0.2 1\n0.3 1\n", "starts at t = 0.2"),
        ("run5.out", "0.1 1\n0.3 1\n", "has steps of up to 0.2"),
        ("run5.out", "0.1 1\n0.2 1\n0.1 1\n0.2 1\n", "run5.out"),
        ("run5.out", "0.1 1 2\n0.2 1 2\n", "choose the response with the key column"),
    ],
)
def test_no_message_advises_removing_a_run(name, text, message):
    record(TIME)
    path = write(f"runs/{name}", text or "")
    if text is None:
        path.unlink()
    with pytest.raises(dfp.InputError, match=message) as caught:
        load('files = "runs/*.out"')
    assert not any(word in str(caught.value) for word in ("remov", "delet", "drop", "leave"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (columns("t,a,b,mean\n", TIME, *RUNS[:3]), "'mean' is not a run"),
        (columns("t,disp,vel\n", TIME, *RUNS[:2]), "displacement and velocity"),
        (columns("", TIME[:8], *RUNS[:2, :8]), "ends at t = 0.7"),
        (columns("", TIME, *RUNS[:3], separator=" ").replace(f" {RUNS[0, 5]:.8g} ", " ", 1), "spaces do not show"),
    ],
    ids=["mean", "quantities", "short", "spaces"],
)
def test_a_table_that_is_not_of_runs_is_refused(text, message):
    write("a.csv", text)
    with pytest.raises(dfp.InputError, match=message):
        load('file = "a.csv"')
