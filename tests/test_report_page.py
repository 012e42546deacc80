"""What the report says and draws."""

import base64
import html
import math
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import special
from support import changed, example, expects, oscillator

import dfp
from dfp.dynamics.inspection.overview import overview
from dfp.dynamics.timestep.selection import prepare_setup
from dfp.engine.scheduling.driver import Driver
from dfp.report import caveats
from dfp.report.plots import drawing
from dfp.report.plots import failures as failure_plots
from dfp.report.plots.model import sample_of
from dfp.report.statements import best_rows, main_row, summary_table
from dfp.report.tables.inputs import input_tables
from dfp.report.wording import Wording, scientific

FRAME = dfp.Problem(
    duration=4.0,
    length_unit="m",
    structure=dfp.ShearFrame(storeys=4, mass=1e5, stiffness=1e8, height=3.0, damping=dfp.Damping(ratio=0.05)),
    excitation=dfp.KanaiTajimi(omega=15.6, zeta=0.6, intensity=0.02),
    failure=dfp.Failure(response="drift", at="any", thresholds=[0.012, 0.018]),
)
NO_AUTO = SimpleNamespace(method_used=lambda case, method, threshold: method)  # stands for a store


def page_of(result):
    result.report("page.html")
    return Path("page.html").read_text(encoding="utf-8")


def claims(page):
    return [html.unescape(text).replace("\u00a0", " ") for text in re.findall(r'class="claim">(.*?)</p>', page)]


def drawn_text(page):
    return html.unescape("".join(base64.b64decode(data).decode() for data in re.findall(r'base64,([^"]+)', page)))


def row(method, probability, error, status="ok", approximate=False, threshold=1.0):
    ends = (None, None) if error is None else (probability - 2 * error, probability + 2 * error)
    return dfp.Row("a", method, threshold, probability, error, 100, status, *ends, approximate)


@pytest.mark.slow
def test_the_report_opens_with_the_answer_and_labels_its_axes():
    result = dfp.solve(FRAME, ["vanmarcke", dfp.DomainDecomposition(samples=200)])
    page, answer = page_of(result), result.rows[-1]
    p, lower, upper = (
        scientific(value).replace("\u00a0", " ") for value in (answer.probability, answer.lower, answer.upper)
    )
    assert claims(page) == [
        f"The probability that the drift of any storey reaches 0.018 m within 4 s is {p} "
        f"(95 % interval {lower} to {upper}), a reliability index of {-special.ndtri(answer.probability):.2f}."
    ]
    assert "fail first is storey 1" in page
    assert re.findall(r"<h2>(.*?)</h2>", page) == [
        "The answer",
        "The model and the load",
        "How it fails",
        "Warnings and limitations",
    ]
    for label in ("threshold of drift (m)", "time (s)", "height (m)", "circular frequency (rad/s)", "(m/s²)"):
        assert label in drawn_text(page)


def test_a_corrected_unit_reaches_the_labels_of_a_stored_result():
    dfp.solve(oscillator(length_unit="m"), "poisson", out="a.zarr")
    dfp.solve(oscillator(length_unit="mm"), "poisson", out="a.zarr")
    assert dfp.open("a.zarr").plot("threshold").axes[0].get_xlabel() == "threshold of displacement (mm)"


@expects("No path reached")
@pytest.mark.slow
def test_no_failure_is_reported_as_a_bound():
    result = dfp.solve(oscillator(failure={"thresholds": [9.0]}), "monte-carlo", samples=64)
    page, upper = page_of(result), result.rows[0].upper
    assert (
        f"below {upper:.3g} (a 95 % upper bound), a reliability index above {-special.ndtri(upper):.2f}"
        in claims(page)[0]
    )
    assert "Read the warning" in page


def test_a_design_value_over_a_year_is_reported_without_thresholds():
    states = {"calm": {"weight": 9}, "storm": {"weight": 1, "excitation.significant_height": 8.0}}
    problem = changed(example("wind-and-waves/hundred-years"), cases=states)
    result = dfp.solve(problem, "poisson")
    page = page_of(result)
    assert f"once in 100 years is {result.quantiles[0].threshold:.4g}, a reliability index of 2.33" in claims(page)[0]
    assert "“storm” contributes most" in page
    assert "an approximation" in page


def test_a_run_that_was_stopped_has_no_answer(monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Driver, "turn", stop)
    with pytest.raises(KeyboardInterrupt):
        dfp.solve(oscillator(sweep={"excitation.intensity": [0.1, 0.2, 0.3, 0.4, 0.5]}), "poisson", out="a.zarr")
    page = page_of(dfp.open("a.zarr"))
    assert claims(page) == ["There is no answer: no analysis of this case has a result."]
    assert "5 unfinished" in page


def test_the_terminal_names_the_parameter_that_shifts_most():
    distributions = {
        "omega": dfp.Distribution(law="lognormal", mean=1.0, cov=0.3),
        "zeta": dfp.Distribution(law="lognormal", mean=0.1, cov=0.01),
    }
    result = dfp.solve(oscillator(structure=distributions), "monte-carlo", samples=1000)
    table = repr(result).partition("shift most")[2]
    assert re.findall(r"structure\.\w+", table) == ["structure.omega", "structure.zeta"]
    assert f"{float(result.details().law_shift[0, 0]):+.2f} ±" in table
    assert result.plot("parameters").axes[0].patches[-1].get_width() < 0


@pytest.mark.slow
def test_of_many_cases_the_worst_is_reported():
    result = dfp.solve(oscillator(sweep={"structure.zeta": [0.3, 0.2, 0.05, 0.1, 0.4]}), "poisson")
    page = page_of(result)
    assert "The worst of 5 load cases: case [structure.zeta=0.05]" in page
    assert f" is {max(final.probability for final in result.rows):.3g}" in claims(page)[0]


def test_the_answer_takes_the_most_reliable_method_and_says_who_disagrees():
    rows = [
        row("tight but unreliable", 0.5, 1e-5, "unreliable"),
        row("approximate", 0.03, None, approximate=True),
        row("loose", 0.011, 2e-3),
        row("tight", 0.01, 1e-4),
        row("apart", 0.02, 1e-3),
    ]
    best = best_rows(rows)
    assert best["a"][1.0].method == "tight"
    assert [
        re.search(r", (\w+ is \d times higher)", text)[1] for text in caveats.disagreements(NO_AUTO, rows, best)
    ] == [
        "approximate is 3 times higher",
        "apart is 2 times higher",
    ]


def test_a_threshold_that_was_not_reached_is_not_reported_as_safe():
    rows = {1.0: row("m", 1e-4, 1e-5), 2.0: row("m", 0.0, 1e-5, "unreliable", threshold=2.0)}
    wording = Wording({"structure": {"kind": "oscillator"}, "excitation": {}, "failure": {}, "duration": 1.0}, {})
    assert main_row(wording, rows).threshold == 1
    assert summary_table(NO_AUTO, wording, rows)[0][2][1] == ["2", "not known", "", "", "m", "unreliable"]


def test_typical_failures_are_drawn_beside_their_loads():
    known = np.array([[0.0, -2.5, np.nan], [np.nan] * 3, [0.0, 1.0, 2.2]])
    data = {"threshold": np.array([2.0]), "typical_time": np.arange(3.0), "typical_place": np.array(["a", "b", "c"])}
    data |= {"typical_load": 10 * known, "typical_response": known}
    figure, wording = drawing.NotebookFigure(), Wording({"structure": {"kind": "oscillator"}, "failure": {}}, {})
    failure_plots.draw_failures(figure.subplots(), {"m": data}, wording)
    assert [axes.lines[0].get_ydata()[1] for axes in figure.axes] == [-25, -2.5, 10, 1]
    assert [axes.lines[1].get_ydata()[0] for axes in figure.axes[1::2]] == [-2, 2]


def test_the_sensitivity_of_a_power_law_is_exact():
    rows = {level: row("m", 0.01 * level**-20, 0.0, threshold=level) for level in (1.0, 1.5)}
    assert f"about {1.05**20:.2g} times" in caveats.sensitivity(rows, rows[1.5])[0]


@pytest.mark.parametrize(
    ("failure", "expected"),
    [
        ({"response": "velocity", "at": [1, 3], "side": "lower"}, "the velocity of floor 1 or 3 falls to -2\u00a0m/s"),
        ({"weights": [[1, -1]], "lower_ratio": 0.5}, "the combined displacement reaches 2 or falls to -1"),
        ({"at": 1, "capacity": {}}, "the displacement of floor 1 reaches 2\u00a0m times its random capacity"),
        (
            {"limits": [{"response": "force", "elements": "brace", "limit": 4.0}]},
            "the force of element brace reaches 8",
        ),
        (
            {"limits": [{"response": "drift", "at": "any", "limit": [1, 2]}]},
            "the drift of any storey reaches its limit times 2",
        ),
    ],
)
def test_failure_in_words(failure, expected):
    assert Wording({"structure": {"kind": "shear-frame"}, "failure": failure}, {}, "m").event(2.0) == expected


def test_a_probability_is_never_rounded_up_to_certainty():
    assert [scientific(p) for p in (0.99996, 1.0, 0.0123, 9.996e-5)] == [
        "0.99996",
        "1",
        "0.0123",
        "1.00\u00a0×\u00a010⁻⁴",
    ]


@pytest.mark.parametrize("elements", [(), (dfp.Dashpot(between=(0, 1), coefficient=1e4),)])
def test_the_mode_shapes_are_a_uniform_chains(elements):
    shapes = overview(prepare_setup(changed(FRAME, structure={"elements": elements})))["shapes"]
    assert shapes["places"] == [3, 6, 9, 12]
    for mode, shape in enumerate(shapes["shapes"]):
        exact = np.sin((2 * mode + 1) * math.pi * np.arange(1, 5) / 9)
        np.testing.assert_allclose(np.sign(shape[0]) * np.array(shape), exact / np.abs(exact).max(), atol=0.005)
    assert len(shapes["shapes"]) == 3


@pytest.mark.parametrize("name", ["three-hour-sea", "tower-in-wind"])
def test_the_outline_and_its_sample_have_the_loads_mean_and_variance(name):
    model = overview(prepare_setup(example(f"wind-and-waves/{name}")))
    outline, load = model["outline"], model["load"]
    variance = np.diff(np.geomspace(*outline["band"], len(outline["density"]) + 1)) @ outline["density"]
    assert outline["polynomial"][1] * math.sqrt(variance) == pytest.approx(load["deviation"], rel=0.015)
    assert outline["polynomial"][0] == pytest.approx(load["mean"])
    # Sixty periods hold some 25 independent segments, which leave a deviation uncertain by 15 %.
    assert sample_of(outline)[1].std() == pytest.approx(load["deviation"], rel=0.45)


def test_the_parameters_are_drawn_by_size_at_the_highest_threshold_that_has_them():
    data = {
        "threshold": np.array([1.0, 2.0, 3.0]),
        "law": np.array(["mass", "stiffness"]),
        "law_median": np.ones(2),
        "law_shift": np.array([[0.1, -0.2], [0.3, -1.5], [np.nan, np.nan]]),
    }
    data |= dict.fromkeys(("law_given_failure", "law_shift_error"), np.full((3, 2), 0.1))
    axes = drawing.NotebookFigure().subplots()
    failure_plots.draw_parameters(axes, {"m": data}, Wording({"structure": {"kind": "oscillator"}, "failure": {}}, {}))
    assert [bar.get_width() for bar in axes.patches] == [0.3, -1.5]
    assert [label.get_text() for label in axes.get_yticklabels()] == ["mass", "stiffness"]
    assert "at 2" in axes.get_xlabel()


@pytest.mark.slow
def test_characters_that_no_font_has_are_announced_and_stay_text_in_the_report():
    name = "层间位移\U00030000"  # the last is so rare that no usual font has it
    failure = dfp.Failure(limits=[dfp.Limit(name=name, response="drift", at="any", limit=0.015)])
    result = dfp.solve(changed(FRAME, title=name, failure=failure), "poisson")
    with pytest.warns(dfp.DfpWarning, match="No installed font has the characters"):
        result.plot()
    page = page_of(result)
    assert name in drawn_text(page)
    assert "lacks a font" in page


def test_a_font_is_found_for_what_the_usual_one_lacks():
    figure = drawing.NotebookFigure()
    title = figure.suptitle("ℊ")  # of the fonts that come with matplotlib, only STIX has it
    drawing.find_fonts(figure).savefig("a.png")  # it would warn of a missing glyph
    assert len(title.get_fontfamily()) == 2


def test_the_input_is_listed_whole_with_the_users_code():
    element = {"kind": "python", "between": [0, 1], "function": {"name": "brace", "source": "def brace(): ..."}}
    structure = {"kind": "shear-frame", "mass": [2e5, 123456.789], "elements": [element]}
    tables, code = input_tables(
        {"structure": structure, "excitation": {}, "failure": {}, "duration": 2.0}, {"auto": {}}
    )
    assert tables[0][2] == [["kind", "shear-frame"], ["mass", "2e5, 1.23456789e5"]]
    assert tables[1][1:] == (["", "kind", "between", "function"], [["1", "python", "0, 1", "brace"]])
    assert code == [("brace", "def brace(): ...")]
