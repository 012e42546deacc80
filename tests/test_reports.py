import csv
import math
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import xarray
import zarr
from scipy import special
from support import cli, example, expects, missing, oscillator

import dfp
from dfp.engine.plan import Plan
from dfp.engine.store.location import locate
from dfp.engine.store.store import Store
from dfp.engine.store.summary import axes_of, stored_grid
from dfp.engine.store.view import write_view
from dfp.methods.estimate import Estimate
from dfp.report.tables.model import model_tables
from dfp.report.wording import Wording
from dfp.results import fragility

HOSTILE = "=1+1 <script>document.title='ran'</script> $\\frac$ [bold]../é"
MODEL = {
    "modes": [
        {"period": 0.62832, "omega": 10.0, "damping": 0.05, "effective_mass": 0.914},
        {"period": 0.2244, "omega": 28.0, "damping": 0.0004, "effective_mass": 0.075},
    ],
    "mass_share": 0.999,
    "load": {"acts_as": "ground", "mean": 0.0, "deviation": None, "intensity": 0.03},
    "responses": [{"name": "drift at 3", "mean": -0.0, "deviation": 0.012345678, "period": 0.61}],
    "linearised": True,
    "step": 0.005,
    "judged_every": None,
    "remarks": [HOSTILE],
}


def lognormal_curve(intensity, hazard=None):
    p = special.ndtr(np.log(intensity / 2.0) / 0.4)
    points = [
        (x, dfp.Row("a", "m", 1.0, y, 0.01 * y * (1 - y), 1, "ok", y, y, False))
        for x, y in zip(intensity, p, strict=True)
    ]
    return fragility._fit_to_points("", "excitation.intensity", points, hazard)


def test_the_fit_and_the_annual_rate_match_the_closed_form():
    x = np.geomspace(0.05, 100, 9)
    curve = lognormal_curve(np.geomspace(0.3, 8, 7), np.column_stack([x, 1e-3 * x**-2.5]))
    assert (curve.median, curve.dispersion) == pytest.approx((2.0, 0.4))
    assert curve.annual_rate == pytest.approx(1e-3 * 2.0**-2.5 * math.exp((2.5 * 0.4) ** 2 / 2), rel=1e-3)
    assert 0 < curve.annual_rate_error < 0.01 * curve.annual_rate
    assert not curve.warnings


def test_a_short_sweep_and_a_short_hazard_curve_are_warned_of():
    x = np.geomspace(0.05, 1.5, 9)
    curve = lognormal_curve(np.array([0.3, 0.5]), np.column_stack([x, 1e-3 * x**-2.5]))
    assert [text.rpartition("; ")[2] for text in curve.warnings] == [
        "widen the sweep.",
        "extend it.",
        "sweep more of them.",
    ]


@expects("No path reached")
@pytest.mark.slow
def test_fragility_from_a_sweep():
    sweep = {"excitation.intensity": [0.1, 0.2, 0.4, 0.8, 1.6, 3.2], "structure.zeta": [0.1, 0.2]}
    result = dfp.solve(oscillator(sweep=sweep), "monte-carlo", out="a.zarr")
    light, heavy = result.fragility()
    assert light.median < heavy.median
    np.testing.assert_allclose(light.fitted(light.intensity), light.probability, atol=0.03)
    Path("swapped.csv").write_text("annual rate,x\n1e-2,0.05\n1e-7,20\n")
    with pytest.raises(dfp.InputError, match="intensities first"):
        result.fragility(hazard="swapped.csv")
    Path("hazard.csv").write_text("x;rate\n0,05;1e-2\n1;1e-4\n20;1e-7\n")
    assert (
        f"{result.fragility(hazard='hazard.csv')[0].annual_rate:.3e}"
        in cli("fragility", "a.zarr", "--hazard", "hazard.csv").stdout
    )
    assert cli("report", "a.zarr", "--hazard", "hazard.csv").exit_code == 0
    assert "Fragility over excitation.intensity" in Path("a.html").read_text()


def test_users_text_stays_text():
    problem = oscillator(title=HOSTILE + "\x1b[2J", cases={HOSTILE: {}, "b": {"seed": 1}})
    result = dfp.solve(problem, "poisson", out="a.zarr")
    assert {path.name for path in Path().iterdir()} <= {"a.zarr", ".a.zarr.lock"}
    assert "\x1b" not in repr(result)
    assert "[bold]" in repr(result)
    assert "<script>" not in result._repr_html_()
    result.to_csv("a.csv")
    with Path("a.csv").open(encoding="utf-8-sig") as file:
        first = next(csv.DictReader(file))
    assert (first["case"], float(first["probability"])) == (f"'{HOSTILE}", result.rows[0].probability)
    result.to_csv("curves.csv", curves=True)
    assert len(Path("curves.csv").read_text().splitlines()) == 1 + 2 * 201


def test_a_plot_without_data_says_so():
    result = dfp.solve(oscillator(), "poisson")
    assert result.plot("hazard")._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(dfp.InputError, match="no method in this result gives drift"):
        result.plot("drift")


@pytest.mark.slow
def test_the_report_renders_in_chromium():
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or missing("chromium")
    dfp.solve(example("frame-white-noise", title=HOSTILE), samples=800).report("a.html")
    page = Path("a.html").read_text()
    assert not re.search(r'(src|href)="(?!data:)', page)
    probe = (
        "<script>onload = () => document.body.append('widths ', [...document.images].map(i => i.naturalWidth))</script>"
    )
    Path("probed.html").write_text(page + probe)
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    flags = [*flags.split(), "disable-sync", "host-resolver-rules=MAP * ~NOTFOUND", "user-data-dir=profile", "dump-dom"]
    flags += ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *(f"--{flag}" for flag in flags), Path("probed.html").resolve().as_uri()]
    page_text = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    assert "<title>=1+1 &lt;script&gt;" in page_text
    widths = re.search(r"widths (\d[\d,]*)", page_text)[1].split(",")
    assert len(widths) == page.count("<img") >= 9
    assert "0" not in widths


def format_1_store():
    shutil.unpack_archive(Path(__file__).parent / "data" / "format-1.zip", "old.zarr")
    return Path("old.zarr")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def ramp_plan(times, method="m", case="a"):
    """A case of duration 10 with no dt."""
    parts = {"structure": {"kind": "oscillator"}, "excitation": {}, "failure": {"thresholds": [1.0]}}
    problem = {"duration": 10.0} | {name: name for name in parts}
    job = {"key": case + method, "family": case + method, "options": {}, "approximate": False}
    entry = {"title": "", "problem": problem, "coordinates": {}, "jobs": {method: job}, "times": times}
    return Plan({case: entry}, parts)


def store_ramp(intervals, stride, method="m", case="a", model=None):
    """Add an analysis with P(t) = t / 100, which interpolation keeps exactly, to a.zarr."""
    plan = ramp_plan({"intervals": intervals, "stride": stride}, method, case)
    store = Store.prepare(locate("a.zarr"), plan, overwrite=False)
    time = stored_grid(plan.cases[case]).times
    estimate = Estimate.of(time[None] / 100)
    estimate.model = model
    store.write_result(case + method, time, np.array([1.0]), estimate)
    store.save()
    write_view(store)
    return dfp.open("a.zarr")


@pytest.mark.parametrize(
    ("intervals", "stride", "expected"),
    [(10, 4, [0, 4, 8, 10]), (20, 10, [0, 5, 10]), (2, 1, [0, 5, 10]), (3, 7, [0, 10])],
)
def test_curves_are_stored_at_every_stride_and_at_the_end(intervals, stride, expected):
    dataset = store_ramp(intervals, stride).dataset
    assert dataset.time.values.tolist() == expected
    np.testing.assert_array_equal(dataset.probability.squeeze(), np.array(expected) / 100)
    assert xarray.open_zarr("a.zarr", consolidated=False).time.values.tolist() == expected


@pytest.mark.parametrize(("duration", "dt", "intervals"), [(1.0, 0.3, 4), (0.07, 0.01, 7)])
def test_format_1_stores_every_dt(duration, dt, intervals):
    times = stored_grid({"problem": {"duration": duration, "dt": dt}}).times
    np.testing.assert_allclose(times, np.linspace(0, duration, intervals + 1))


def test_format_1_keeps_its_even_axis_for_cases_with_different_dt():
    plan = ramp_plan(None)
    problem = plan.cases["a"]["problem"]
    plan.cases = {str(dt): {"problem": problem | {"dt": dt}} for dt in (3.0, 3.1)}
    assert len(axes_of(plan)[1]) == 1001


def test_cases_share_their_times_only_if_these_are_the_same():
    store_ramp(10, 2)
    assert store_ramp(20, 4, case="b").dataset.sizes["time"] == 6
    dataset = store_ramp(10, 3, case="c").dataset
    np.testing.assert_allclose(dataset.probability.squeeze(), [np.linspace(0, 0.1, 1001)] * 3)


def test_an_analysis_stored_on_an_earlier_grid_of_its_case_keeps_its_times():
    store_ramp(10, 4, method="earlier")
    dataset = store_ramp(3, 1, method="later").dataset
    np.testing.assert_allclose(dataset.probability.squeeze(), [np.linspace(0, 0.1, 4)] * 2)


@pytest.mark.slow
def test_reading_format_1_changes_nothing_and_shows_no_model():
    before = contents(store := format_1_store())
    result = dfp.open(store)
    root = xarray.open_zarr(store, consolidated=False)
    xarray.testing.assert_equal(result.dataset, root)
    assert result.dataset.attrs["dfp_format"] == 1
    result.report("old.html")
    assert "The model and the load" not in Path("old.html").read_text()
    assert contents(store) == before


def test_a_run_marks_format_1_as_the_newest_before_it_adds_anything(monkeypatch):
    rows = dfp.open(format_1_store()).rows

    def crash(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Plan, "as_json", crash)
        dfp.solve(oscillator(name="new"), "poisson", out="old.zarr")
    assert zarr.open_group("old.zarr").attrs["dfp_format"] == 3
    added = dfp.solve(oscillator(name="new"), "poisson", out="old.zarr").rows
    assert dfp.open("old.zarr").rows == rows + added


def test_a_refused_run_leaves_format_1_alone():
    before = contents(store := format_1_store())
    with pytest.raises(dfp.InputError, match="with a different"):
        dfp.solve(oscillator(name=dfp.open(store).rows[0].case, duration=1.23), "poisson", out=store)
    assert contents(store) == before


def tables_of(model):
    return model_tables(Wording({"structure": {"kind": "shear-frame"}, "failure": {"response": "drift"}}, model))


def test_the_model_as_tables():
    modes, load, responses, time, remarks = tables_of(MODEL)
    assert "small motions" in modes[0]
    assert "small motions" in responses[0]
    assert modes[2] == [
        ["1", "0.62832", "10", "5 %", "91.4 %"],
        ["2", "0.2244", "28", "0.04 %", "7.5 %"],
        ["all kept", "", "", "", "99.9 %"],
    ]
    assert load[2] == [["ground acceleration", "0", "unbounded (white spectrum)", "0.03"]]
    assert responses[2] == [["drift, storey 3", "0", "0.01235", "0.61", ""]]
    assert time[2] == [["0.005", "continuous"]]
    assert remarks[2] == [[HOSTILE]]


def test_the_model_leaves_out_what_does_not_apply():
    force = {"acts_as": "force", "mean": 2.0, "deviation": 0.5, "intensity": None}
    bare = MODEL | {"load": force, "modes": [], "mass_share": None, "responses": [], "remarks": [], "judged_every": 0.1}
    assert [rows for _, _, rows in tables_of(bare)] == [[["force", "2", "0.5"]], [["0.005", "every 0.1"]]]
    linear = bare | {"modes": [MODEL["modes"][0] | {"effective_mass": None}], "linearised": False}
    modes = ("Modes", ["mode", "period", "omega", "damping ratio"], [["1", "0.62832", "10", "5 %"]])
    assert tables_of(linear)[0] == modes


def test_the_report_shows_the_model_of_any_analysis_that_has_one():
    assert store_ramp(10, 1, method="earlier").stored.model("a") is None
    result = store_ramp(10, 1, method="later", model=MODEL)
    assert result.stored.model("a") == MODEL
    result.report("a.html")
    page = Path("a.html").read_text()
    assert page.count("The model and the load") == 1
    assert "<td>91.4 %</td>" in page
    assert "&lt;script&gt;" in page
    assert "<script>" not in page


def test_a_reader_cannot_change_the_stored_description():
    stored = store_ramp(10, 1, model=MODEL).stored
    case = stored.cases["a"]
    case.problem["failure"]["thresholds"].clear()
    case.options["m"]["samples"] = 1
    stored.model("a")["modes"].clear()
    assert (case.problem["failure"], case.options, stored.model("a")) == ({"thresholds": [1.0]}, {"m": {}}, MODEL)
