"""Tables, captions and notes speak only of what is there, and in the user's own terms."""

import re
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from support import ROOT, changed, cli, oscillator

import dfp
from dfp.cli.output import print_answer
from dfp.engine.plan import Plan
from dfp.methods.registry import METHODS
from dfp.planning import plan_jobs
from dfp.report.cells import percent
from dfp.report.method_names import literature_name
from dfp.report.plots.curves import draw_probability, draw_threshold
from dfp.report.plots.drawing import NotebookFigure
from dfp.report.plots.model import captions
from dfp.report.tables.fragility import fragility_table
from dfp.report.tables.limits import limit_tables
from dfp.report.tables.results import span_of
from dfp.report.wording import Wording
from dfp.results.auto_choice import methods_from_notes

SEAS = {"calm": {"weight": 0.9, "excitation.intensity": 0.1}, "storm": {"weight": 0.1}}
FRAME = dfp.Problem(
    duration=4.0,
    structure=dfp.ShearFrame(storeys=2, mass=1e5, stiffness=1e8, damping=dfp.Damping(ratio=0.05)),
    excitation=dfp.KanaiTajimi(omega=15.6, zeta=0.6, intensity=0.02),
    failure=dfp.Failure(response="drift", at="any", thresholds=[0.006, 0.02]),
)
# Stands for a store that does not say which method auto chose.
STORE = SimpleNamespace(
    cases={"a": SimpleNamespace(problem={"structure": {"kind": "shear-frame"}, "failure": {"response": "drift"}})},
    method_used=lambda case, method, threshold: method,
)


@pytest.mark.parametrize(
    ("old", "new", "wording"),
    [
        ({}, SEAS, "without weighted load cases"),
        (SEAS, {}, "as a year of weighted load cases"),
        (SEAS, {"storm": {"weight": 1}}, "with a different list of weighted load cases"),
        (SEAS, SEAS | {"storm": {"weight": 0.2}}, "with a different weight, rate or year"),
        (SEAS, SEAS | {"storm": {"weight": 0.1, "duration": 9}}, "with different values in its load case 'storm'"),
        (SEAS, SEAS | {"calm": {"weight": 0.9}}, "with a different excitation.intensity"),
    ],
)
def test_a_store_says_how_its_weighted_load_cases_differ(old, new, wording):
    stored, asked = (Plan.of(plan_jobs([oscillator(cases=cases)], "poisson", None, None)) for cases in (old, new))
    assert stored.conflict(asked) == f"holds case 'case' {wording}"


def test_a_store_names_the_key_whose_contents_differ():
    def plan(mark):
        structure = {"function": {"source": mark, "name": "f"}, "mass": {"shape": [1, 9], "sha256": mark}}
        problem = {"structure": mark, "excitation": "none", "failure": "none"}
        return Plan({"a": {"problem": problem, "times": {}}}, {mark: structure, "none": {}})

    assert plan("x").conflict(plan("y")) == "holds case 'a' with a different structure.function, structure.mass"


def limit_row(name, share, places):
    return dfp.LimitRow("a", "auto", 1.0, name, 0.01 * share, 1e-4, 0.0, 0.02, "ok", share, 1e-5, places)


def test_the_only_limit_is_reported_by_its_places_alone():
    ((title, headings, cells),) = limit_tables(STORE, [limit_row("drift", 1.0, {"at 1": 0.9999, "at 2": 1e-4})])
    assert (title, headings) == ("Where failure occurs first", ["threshold", "share of the failures"])
    assert cells == [["1", "storey 1: > 99.9%, storey 2: < 0.1%"]]
    assert limit_tables(STORE, [limit_row("drift", 1.0, {})]) == []


def test_a_share_never_rounds_to_none_or_all():
    ((_, headings, cells),) = limit_tables(STORE, [limit_row("drift", 0.9999, {}), limit_row("collapse", 1e-4, {})])
    assert headings == ["threshold", "failure mode", "probability", "fails first"]
    assert [row[-1] for row in cells] == ["> 99.9%", "< 0.1%"]
    assert [percent(share) for share in (0.0, 0.25, 1 - 1e-15)] == ["0.0%", "25.0%", "100.0%"]


@pytest.mark.parametrize("rate", [None, 1e-3])
def test_fragility_has_a_column_of_rates_only_with_a_hazard(rate):
    curve = dfp.Fragility("a", "key", "subset", 1.0, *np.ones((4, 2)), 1.1, 0.2, rate, None, ())
    headings, (cells,), _ = fragility_table(STORE, [curve])
    assert all(cells)
    assert ("annual rate" in headings) == bool(rate)


def test_a_caption_explains_only_the_marks_that_were_drawn():
    wording = Wording({"structure": {"kind": "oscillator"}, "excitation": {}, "failure": {}, "duration": 1.0}, {})
    p = np.array([[0.0, 0.1], [0.0, 0.0]])
    exact = {"time": np.array([0.0, 1.0]), "threshold": np.array([1.0, 2.0]), "probability": p, "lower": p, "upper": p}
    counted = exact | {"upper": p + 0.01, "peak": np.array([0.5, 1.0]), "peak_exceedance": np.array([0.5, 0.1])}
    for draw, marks in ((draw_threshold, ["bar", "triangle", "thin"]), (draw_probability, ["band", "triangle"])):
        for data, expected in ((exact, []), (counted, marks)):
            figure = NotebookFigure()
            draw(figure.subplots(), {"m": data}, wording)
            assert [sentence.split()[1] for sentence in figure.explanations] == expected


def test_a_caption_names_no_envelope_that_the_load_lacks():
    outlines = [{"envelope": None}, {"envelope": [0, 1]}]
    steady, modulated = (captions(Wording({}, {"outline": outline}))["sample"] for outline in outlines)
    assert "envelope" in modulated and "envelope" not in steady


def test_a_year_is_not_claimed_for_cases_that_have_no_weights():
    cases = {"year": SimpleNamespace(is_annual=True), "storm": SimpleNamespace(is_annual=False)}
    assert span_of(SimpleNamespace(cases=cases)) == "by the final time (over weighted load cases, in a year)"


def test_warnings_that_are_not_printed_are_counted(capsys):
    print_answer(SimpleNamespace(warnings=["beware"] * 53, to_json=str), as_json=True)
    assert "and 3 more" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("structure", "limit", "label", "expected"),
    [
        ({"kind": "shear-frame"}, {"response": "drift-ratio"}, "at 2", "storey 2"),
        ({"kind": "shear-frame"}, {}, "at 2", "floor 2"),
        ({"kind": "shear-frame"}, {"response": "residual-displacement"}, "at 2", "floor 2"),
        ({"kind": "shear-frame", "mass": [1, 1], "tuned_masses": [{}]}, {}, "at 3", "tuned mass 1"),
        ({"kind": "shear-frame"}, {"response": "force", "elements": 1}, "brace", "brace"),
        ({"kind": "matrices"}, {"response": "velocity"}, "at 7", "degree of freedom 7"),
        ({"kind": "matrices"}, {"resultant": True}, "at 1 and 2", "degree of freedom 1 and degree of freedom 2"),
        ({"kind": "matrices"}, {"weights": [[1, -1]]}, "in row 1", "combination 1"),
        ({"kind": "external"}, {}, "at 2", "output 2"),
    ],
)
def test_a_place_is_named_as_fits_the_response(structure, limit, label, expected):
    wording = Wording({"structure": structure, "failure": {"limits": [{"name": "at 5 %", **limit}]}}, {})
    assert wording.place("at 5 %", label) == expected
    if label != expected:
        assert wording.response_name(f"at 5 % {label}") == f"at 5 %, {expected}"
    assert wording.response_name("moment at 3") == "moment at 3"  # the user's name for an output


def test_the_terminal_and_the_report_name_the_storey_and_the_method_that_auto_chose():
    result = dfp.solve(FRAME, "auto")
    terminal = repr(result)
    assert re.findall(r"^ +by (.*?) *$", terminal, re.MULTILINE) == ["Monte Carlo simulation", "domain decomposition"]
    assert "storey 1: " in terminal
    result.report("page.html")
    page = Path("page.html").read_text(encoding="utf-8")
    assert "By domain decomposition, from" in page
    assert "<td>Monte Carlo simulation</td>" in page
    assert "<td>drift, storey 1</td>" in page
    assert not re.search(r"(?i)by auto|\bat 1\b(?!\.)", terminal + page)
    # What programs read keeps its keys and labels.
    assert {row.method for row in result.rows} == {"auto"}
    assert "at 1" in result.limits[0].places


def test_one_history_names_the_storey_in_its_table_and_keeps_its_keys():
    response = dfp.respond(FRAME)
    assert "drift, storey 2" in repr(response) and "at 2" not in repr(response)
    assert response.peaks[-1].place == "drift at 2"


def test_a_fragility_curve_names_every_method_that_auto_chose():
    sweep = {"excitation.intensity": [0.02, 0.2, 0.4]}
    result = dfp.solve(changed(FRAME, failure={"thresholds": [0.02]}, sweep=sweep), "auto", out="a.zarr")
    assert "by domain decomposition and Monte Carlo simulation" in cli("fragility", "a.zarr").stdout
    assert "by auto" not in repr(result)


@pytest.mark.parametrize("version", [2, 3])
def test_an_old_store_names_storeys_and_floors(version):
    shutil.unpack_archive(ROOT / "tests" / "data" / f"format-{version}.zip", "old.zarr")
    printed = cli("show", "old.zarr").stdout
    assert re.search(r"drift .* storey 1: ", printed) and re.search(r"roof .* floor 2: ", printed)
    assert not re.search(r"at \d:", printed)


@pytest.mark.parametrize(
    ("notes", "expected"),
    [
        (
            ["Used monte-carlo at 0.1, 0.333333, where failures are common.", "Used subset at 2e+06: it is quickest."],
            ["monte-carlo", "monte-carlo", "subset"],
        ),
        (["Used subset at 0.1 to 0.333333: no quicker unbiased method serves."], ["subset", "subset", None]),
        (["Used monte-carlo, since there are too few samples, or too many steps."], ["monte-carlo"] * 3),
        (["Each dt is integrated in 2 substeps."], [None] * 3),
    ],
)
def test_an_old_store_gives_the_choice_of_auto_in_its_notes(notes, expected):
    thresholds = [0.1, 1 / 3, 2e6]
    assert list(map(methods_from_notes(notes, thresholds).get, thresholds)) == expected


def test_every_method_has_a_name_in_words():
    assert [name for name in METHODS if literature_name(name) == name] == []
