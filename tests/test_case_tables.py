"""Tables of load cases, scatter diagrams, and the shape of the case file itself."""

import math
import re
import tomllib

import jsonschema
import pytest
from made_files import SAVES, SCATTERS, SEA_STATES, with_messages, workbook, write
from support import SMALL_CASE, changed, cli, oscillator

import dfp
from dfp.input.case.case_table import read_cases
from dfp.input.case.schema import case_schema

SEA = """duration = 10800.0
structure = { kind = "oscillator", omega = 1.0, zeta = 0.05 }
excitation = { kind = "jonswap" }
failure = { thresholds = [5.0] }
"""
SITES = {"Rock": {"excitation.intensity": 1.5}, "Clay": {"excitation.intensity": 2.5}}


def sea_states(key):
    cases = dfp.load(write("a.toml", f"{key}\n{SEA}")).cases.values()
    return {(sea["excitation.significant_height"], sea["excitation.peak_period"]): sea["weight"] for sea in cases}


@pytest.mark.parametrize(
    "ending",
    [
        "Total,4.0",
        ",4",
        "Source: survey of 2019",
        "* from the survey,",
        "Note: see report, 2019",
        "Average,2.0",
        "Total of 2 sites,4",
        "# Sand,3",
    ],
)
def test_footnotes_and_totals_are_no_cases(ending):
    text = f"Sites of the case study\nName,excitation.intensity,Notes\nRock,1.5,firm\nClay,2.5\n{ending}\n"
    cases, notes, _ = with_messages(read_cases, write("a.csv", text))
    assert cases == SITES
    assert "no load cases: 5 " in notes


def test_cases_that_look_like_remarks_are_kept():
    text = "name,excitation.intensity\nBase,\nMin,1\nMax,5\nMean,2\n#4,3\n"
    assert list(read_cases(write("a.csv", text))) == ["Base", "Min", "Max", "Mean", "#4"]
    cases, _, warnings = with_messages(read_cases, write("a.csv", text + "Soft soils\n"))
    assert (cases["Soft soils"], "changes nothing" in warnings) == ({}, True)


def test_a_sum_of_weights_is_no_case_whatever_it_is_called():
    assert list(read_cases(write("a.csv", "name,seed,weight\nA,1,10\nB,2,20\nSumma,,30\n"))) == ["A", "B"]


def test_units_in_a_table_of_cases():
    text = "name,excitation.omega (Hz),structure.zeta [%],duration (min),excitation.level.sa (m/s2),excitation.psd_one_sided_hz\n"  # noqa: E501
    case = {"excitation": {"level": {"unit": "g"}}}
    (changes,) = read_cases(write("a.csv", text + "A,2,5,10,9.80665,3\n"), case).values()
    assert list(changes.values()) == pytest.approx([4 * math.pi, 0.05, 600, 1, 3])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,zeta\nA,1\n", "write 'structure.zeta' or 'excitation.zeta'"),
        ("name,engineer\nA,B\n", "call it 'remarks'"),
        ("name,structure.omega (m)\nA,1\n", "must hold a frequency"),
        ("name,structure.omega (beats)\nA,1\n", "does not know the unit 'beats'"),
        ("name,weight\nA,10\nB,20\nTotal,70\n", "the total 70 is not the sum of its cells, 30"),
        ("name;weight\nA;1.234\nB;20\n", "may group thousands"),
    ],
)
def test_a_bad_table_of_cases_is_named(text, message):
    with pytest.raises(dfp.InputError, match=rf"a\.csv.*{re.escape(message)}"):
        read_cases(write("a.csv", text))


def test_workbooks():
    rows = [["Sites"], [], [None, "name", "excitation.intensity"], [None, "Rock", 1.5], [None, "Clay", 2.5]]
    cases, _, warnings = with_messages(read_cases, workbook("a.xlsx", Empty=[], Sites=rows, Other=[["x"]]))
    assert (cases, "sheet 'Sites' was read, and not Other" in warnings) == (SITES, True)
    with pytest.raises(dfp.InputError, match="the formula in C6 has no saved value"):
        read_cases(workbook("a.xlsx", Sites=[*rows, [None, "Sand", "=2*C5"]]))
    workbook("sea.xlsx", Notes=[["x"]], Year=[["Hs \\ Tp", 5, 7, 9], [0.5, 40, 12], [1.5, 9, 30, 5], [2.5, None, 0, 4]])
    assert sea_states('scatter = "sea.xlsx#year"') == SEA_STATES


@pytest.mark.parametrize("kind", SCATTERS)
def test_scatter_diagrams_however_they_were_saved(kind):
    for save in SAVES.values():
        write("sea.csv", save(SCATTERS[kind]))
        assert sea_states('cases = "sea.csv"' if kind == "a list" else 'scatter = { file = "sea.csv" }') == SEA_STATES


def test_keys_name_the_axes_that_headings_do_not():
    write("sea.csv", SCATTERS["centres"].replace("Hs \\ Tp", ""))
    keys = 'rows = "excitation.significant_height", columns = "excitation.peak_period"'
    assert sea_states(f'scatter = {{ file = "sea.csv", {keys} }}') == SEA_STATES


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (SCATTERS["centres"].replace("Tp", "Tz"), ', columns = "excitation.peak_period"', "are Tz, which is not"),
        ("Hs-Tz diagram\n,5,7\n1,2,3\n", ', rows = "x.significant_height", columns = "x.peak_period"', "are Tz"),
        (SCATTERS["centres"].replace("Tp", "T"), "", "does not plainly say Hs, Tp or Tz for its columns"),
        (SCATTERS["centres"].replace("Tp", "Te"), "", "its columns are 'Te', and a sea is given by Tp or Tz"),
        (SCATTERS["ranges and totals"].replace("30;5;44", "3;5;44"), "", "line 5: the total 44 is not the sum"),
        (SCATTERS["bare totals"].replace(",49,", ",94,"), "", "the total 94 is not the sum"),
        (SCATTERS["centres"].replace("-", "<0.1"), "", "'<0.1' is not a count"),
        (SCATTERS["centres"].replace(",5,7", ",NaN,7"), "", "no bin above the first column"),
        (SCATTERS["centres"].replace(",7,9", ",x,9"), "", "needs a row such as"),
        (SCATTERS["centres"] * 2, "", "data follows"),
        (SCATTERS["centres"].replace("2.5", "2.5m"), "", "'2.5m' is not a bin"),
        (SCATTERS["spaces"].replace("0 0 4", "4"), "", "spaces do not show"),
        (SCATTERS["centres"].replace("Hs", "Hs (ft)"), "", "length_unit"),
    ],
    ids=lambda value: value if "\n" not in value and "=" not in value else "",
)
def test_an_unclear_scatter_diagram_is_refused(text, keys, message):
    write("sea.csv", text)
    with pytest.raises(dfp.InputError, match=rf"sea\.csv.*{re.escape(message)}"):
        sea_states(f'scatter = {{ file = "sea.csv"{keys} }}')


def test_swapped_axes_and_open_bins_get_a_warning():
    write("sea.csv", SCATTERS["periods down"].replace("Tp\\Hs", "Hs\\Tp").replace("\n9,", "\n>8,"))
    warnings = with_messages(sea_states, 'scatter = "sea.csv"')[2]
    assert "too steep" in warnings
    write("edges.csv", "Upper limits\n" + SCATTERS["centres"])
    assert "read as the centre" in with_messages(sea_states, 'scatter = "edges.csv"')[2]
    assert "the bin above 8 has no end, and is put at 9" in warnings


@pytest.mark.parametrize(
    ("after", "key", "message"),
    [
        ("cubic = 0.5", "seed = 1", "structure.seed: unknown key here; it belongs at the top of the file"),
        ("intensity = 0.3", "thresholds = [1]", "excitation.thresholds: unknown key here; it belongs in [failure]"),
        ("dt = 0.05", "samples = 10", "samples: unknown key here; it belongs in [methods."),
        ("samples = 2000", "cases = 'a.csv'", "monte-carlo.cases: unknown key here; it belongs at the top"),
    ],
)
def test_a_key_in_the_wrong_table_is_pointed_to_the_right_one(after, key, message):
    with pytest.raises(dfp.InputError, match=re.escape(message)):
        dfp.load(write("a.toml", SMALL_CASE.replace(after, f"{after}\n{key}")))


@pytest.mark.parametrize("depth", [40, 400, 40_000])
def test_deep_nesting_is_refused(depth):
    lists, tables, dots = "[" * depth + "]" * depth, "{a=" * depth + "1" + "}" * depth, "structure" + ".a" * depth
    write("cell.csv", f"name,failure.thresholds\nA,{lists}\n")
    write("key.csv", f"name,{dots}\nA,1\n")
    for text in (
        f"seed = {lists}",
        f"seed = {tables}",
        f"{dots} = 1",
        f'sweep = {{ "{dots}" = [1] }}',
        'cases = "cell.csv"',
        'cases = "key.csv"',
    ):
        outcome = cli("check", write("a.toml", f"{text}\n" + SMALL_CASE.replace("[structure]", "[other]")))
        assert (outcome.exit_code, "nested over 32 levels" in outcome.stderr) == (2, True), text[:30]
    with pytest.raises(dfp.InputError, match="nested over 32 levels"):
        dfp.solve(changed(oscillator(), sweep={dots: [1]}))


def test_the_schema_knows_the_keys_that_name_files():
    validator = jsonschema.Draft202012Validator(case_schema())
    case = tomllib.loads(SMALL_CASE)
    for keys in (
        {"scatter": {"file": "a.csv", "rows": "excitation.significant_height"}},
        {"structure": {"kind": "transfer-function", "file": "a.csv"}},
        {"structure": {"kind": "histories", "files": "*.out", "column": 2}},
        {"excitation": {"kind": "records", "files": "*.txt", "dt": 0.01, "column": ["ns", "ew"]}},
        {"excitation": {"kind": "spectrum", "file": "a.csv", "intensity": 1}},
    ):
        validator.validate(case | keys)
    assert not validator.is_valid(case | {"scatter": {"rows": "x"}})


def test_a_loads_rate_is_per_second_and_a_load_cases_rate_is_annual():
    cases = read_cases(write("a.csv", "name,excitation.rate (1/min),rate (1/month)\nA,30,2\n"))
    assert cases == {"A": {"excitation.rate": pytest.approx(0.5), "rate": pytest.approx(24)}}
