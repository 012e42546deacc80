"""Files that an earlier release misread, each with its right answer."""

import json
import tomllib

import numpy as np
import pytest
from support import ROOT, cli, cli_rows, expects

import dfp
from dfp.fitting.filtered_load import fit_load
from dfp.input.records.record import Motion

FILES = ROOT / "tests" / "data" / "files"


@pytest.fixture(scope="module")
def clean_fit():
    time, acceleration = np.loadtxt(FILES / "offset/clean.csv", delimiter=",", skiprows=1).T
    load = fit_load(Motion(time[1], acceleration), "kanai-tajimi", None).load
    return load.omega, load.zeta, load.intensity


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("offset/clean.csv", "1,000 values in m/s2, every 0.02 s"),
        ("offset/offset-0.2.csv", "offset of 0.199"),
        ("offset/offset-5.0.csv", "offset of 4.999"),
        ("units/g-over-10.csv", "in g/10"),
        ("units/g-over-10.csv --units 0.1g", "in 0.1g"),
        ("units/micro.csv", "in μm/s^2"),
        ("units/milliseconds.csv", "every 0.02 s"),
        ("records/count-line.txt --units g", "1,000 values"),
        ("records/five-a-line.txt --units g --dt 0.02", "5 values a line"),
        ("records/one-column.txt", "in cm/s^2"),
        ("records/trailer.at2", "PEER"),
        ("records/with-velocity.csv", "column 2 'Acceleration [g]'"),
    ],
)
def test_every_form_of_a_record_gives_the_same_fit(arguments, message, clean_fit, monkeypatch):
    def not_compared(*_):
        raise dfp.InputError("the comparison is slow, and has tests of its own")

    monkeypatch.setattr("dfp.fitting.comparison.compare", not_compared)
    name, *options = arguments.split()
    outcome = cli("fit", FILES / name, "--no-plot", *options)
    assert message in outcome.stderr
    load = tomllib.loads(outcome.stdout)["excitation"]
    assert (load["omega"], load["zeta"], load["intensity"]) == pytest.approx(clean_fit, rel=0.01)


def test_every_form_of_a_hazard_curve_gives_the_same_rate():
    assert cli("run", FILES / "hazard/sweep.toml", "--no-plot").exit_code == 0
    for name in ("annual", "poe50", "swapped", "zero-tail"):
        outcome = cli("fragility", "sweep.zarr", "--hazard", FILES / f"hazard/{name}.csv", "--json")
        (curve,) = json.loads(outcome.stdout)["fragility"]
        assert curve["annual_rate"] == pytest.approx(1.2e-4, rel=0.04)
        assert (curve["approximate"], curve["annual_rate_error"]) == (True, None)


def test_a_spectrum_is_in_the_unit_of_its_heading():
    for name in ("right", "period"):
        (row,) = dfp.solve(dfp.load(FILES / f"spectrum/{name}.toml")).rows
        assert row.probability == pytest.approx(1.03e-2, rel=0.02)
    with pytest.raises(dfp.InputError, match=r"hz\.csv: 'frequency \(Hz\)' is in Hz, but frequency_unit is 'rad/s'"):
        dfp.load(FILES / "spectrum/unit-contradicted.toml")


@expects("counted as failures")
@pytest.mark.parametrize(("name", "failures"), [("from-dt", 0), ("blank", 1), ("minus-nan", 1)])
def test_a_recorders_histories_are_read_and_a_failed_run_counts(name, failures):
    values = dfp.load(FILES / f"histories/{name}.toml").structure.values
    expected = np.sin(np.outer([1, 2, 3], np.arange(11) / 10))
    expected[:failures, 9:] = np.nan
    np.testing.assert_allclose(values, expected, atol=1e-5)
    assert cli_rows("run", FILES / f"histories/{name}.toml", "--no-plot")[0]["probability"] == pytest.approx(
        failures / 3
    )


@pytest.mark.parametrize("name", ["node-dof", "triplets"])
def test_exported_matrices(name):
    assert dfp.load(FILES / f"matrices/{name}.toml").structure.stiffness == ((2000, -1000), (-1000, 1000))


def test_footnotes_and_remarks_are_no_part_of_a_case():
    rock, clay = ({"excitation.intensity": value} for value in (1.0, 2.0))
    assert dfp.load(FILES / "cases/sites.toml").cases == {"Rock": rock, "Clay": clay}
    assert dfp.load(FILES / "cases/remarks.toml").cases == {"Rock": rock}
