"""Tables, captions and notes speak only of what is there, and in the user's own terms."""

from types import SimpleNamespace

import numpy as np
import pytest
from support import oscillator

import dfp
from dfp.cli.output import present
from dfp.engine.plan import Plan
from dfp.planning import plan_jobs
from dfp.report.cells import percent
from dfp.report.plots.curves import draw_probability, draw_threshold
from dfp.report.plots.drawing import NotebookFigure
from dfp.report.plots.model import captions
from dfp.report.tables.fragility import fragility_table
from dfp.report.tables.limits import limit_tables
from dfp.report.tables.results import span_of
from dfp.report.wording import Wording

SEAS = {"calm": {"weight": 0.9, "excitation.intensity": 0.1}, "storm": {"weight": 0.1}}


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ({}, SEAS, "without weighted load cases"),
        (SEAS, {}, "as a year of weighted load cases"),
        (SEAS, {"storm": {"weight": 1}}, "with a different list of weighted load cases"),
        (SEAS, SEAS | {"storm": {"weight": 0.2}}, "with a different weight, rate or year"),
        (SEAS, SEAS | {"storm": {"weight": 0.1, "duration": 9}}, "with different values in its load case 'storm'"),
        (SEAS, SEAS | {"calm": {"weight": 0.9}}, "with a different excitation.intensity"),
    ],
)
def test_a_store_says_how_its_weighted_load_cases_differ(old, new, words):
    stored, asked = (Plan.of(plan_jobs([oscillator(cases=cases)], "poisson", None, None)) for cases in (old, new))
    assert stored.conflict(asked) == f"holds case 'case' {words}"


def test_a_store_names_the_key_whose_contents_differ():
    def plan(mark):
        structure = {"function": {"source": mark, "name": "f"}, "mass": {"shape": [1, 9], "sha256": mark}}
        problem = {"structure": mark, "excitation": "none", "failure": "none"}
        return Plan({"a": {"problem": problem, "times": {}}}, {mark: structure, "none": {}})

    assert plan("x").conflict(plan("y")) == "holds case 'a' with a different structure.function, structure.mass"


def limit_row(name, share, places):
    return dfp.LimitRow("a", "auto", 1.0, name, 0.01 * share, 1e-4, 0.0, 0.02, "ok", share, 1e-5, places)


def test_the_only_limit_is_told_by_its_places_alone():
    ((title, headings, cells),) = limit_tables([limit_row("drift", 1.0, {"at 1": 0.9999, "at 2": 1e-4})])
    assert (title, headings) == ("Where failure comes first", ["threshold", "share of the failures"])
    assert cells == [["1", "at 1: > 99.9%, at 2: < 0.1%"]]
    assert limit_tables([limit_row("drift", 1.0, {})]) == []


def test_a_share_never_rounds_to_none_or_all():
    ((_, headings, cells),) = limit_tables([limit_row("drift", 0.9999, {}), limit_row("collapse", 1e-4, {})])
    assert headings == ["threshold", "limit", "probability", "fails first"]
    assert [row[-1] for row in cells] == ["> 99.9%", "< 0.1%"]
    assert [percent(share) for share in (0.0, 0.25, 1 - 1e-15)] == ["0.0%", "25.0%", "100.0%"]


@pytest.mark.parametrize("rate", [None, 1e-3])
def test_fragility_has_a_column_of_rates_only_with_a_hazard(rate):
    curve = dfp.Fragility("a", "key", "auto", 1.0, *np.ones((4, 2)), 1.1, 0.2, rate, None, ())
    headings, (cells,), _ = fragility_table([curve])
    assert all(cells)
    assert ("annual rate" in headings) == bool(rate)


def test_a_caption_explains_only_the_marks_that_were_drawn():
    words = Wording({"structure": {"kind": "oscillator"}, "excitation": {}, "failure": {}, "duration": 1.0}, {})
    p = np.array([[0.0, 0.1], [0.0, 0.0]])
    exact = {"time": np.array([0.0, 1.0]), "threshold": np.array([1.0, 2.0]), "probability": p, "lower": p, "upper": p}
    counted = exact | {"upper": p + 0.01, "peak": np.array([0.5, 1.0]), "peak_exceedance": np.array([0.5, 0.1])}
    for draw, marks in ((draw_threshold, ["bar", "triangle", "thin"]), (draw_probability, ["band", "triangle"])):
        for data, expected in ((exact, []), (counted, marks)):
            figure = NotebookFigure()
            draw(figure.subplots(), {"m": data}, words)
            assert [sentence.split()[1] for sentence in figure.explanations] == expected


def test_a_caption_names_no_envelope_that_the_load_lacks():
    steady, modulated = (captions(Wording({}, {"outline": {"envelope": each}}))["sample"] for each in (None, [0, 1]))
    assert "envelope" in modulated and "envelope" not in steady


def test_a_year_is_not_claimed_for_cases_that_have_no_weights():
    cases = {"year": SimpleNamespace(is_annual=True), "storm": SimpleNamespace(is_annual=False)}
    assert span_of(SimpleNamespace(cases=cases)) == "by the final time (over weighted load cases, in a year)"


def test_warnings_that_are_not_printed_are_counted(capsys):
    present(SimpleNamespace(warnings=["beware"] * 53, to_json=str), as_json=True)
    assert "and 3 more" in capsys.readouterr().err
