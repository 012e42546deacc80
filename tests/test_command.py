import json
import subprocess
import sys
import tomllib
from pathlib import Path

import jsonschema
import pytest
from support import EXAMPLES, ROOT, SMALL_CASE, cli, cli_rows

import dfp
from dfp.validation.suite import references

FRAME = (EXAMPLES / "frame-white-noise.toml").read_text()
ALL_EXAMPLES = sorted(EXAMPLES.rglob("*.toml"))


@pytest.mark.slow
def test_the_main_job():
    outcome = cli("run", EXAMPLES / "frame-white-noise.toml", "--samples", 1000)
    assert outcome.exit_code == 0
    assert "ge-gdee (approx.)" in outcome.stdout
    assert outcome.stdout.count("±") >= 6
    assert "2 of 2 analyses" in outcome.stderr
    assert Path("frame-white-noise.png").read_bytes().startswith(b"\x89PNG")
    assert len(dfp.open("frame-white-noise.zarr").rows) == 6


def test_json_is_strict_and_method_keeps_the_files_options(case):
    outcome = cli("run", case, "--method", "path-integral", "--method", "monte-carlo", "--json", "--no-plot")
    rows = json.loads(outcome.stdout, parse_constant=pytest.fail)["results"]
    assert list(rows[0])[:7] == ["case", "method", "threshold", "probability", "std_error", "samples", "status"]
    assert (rows[0]["case"], rows[0]["std_error"], rows[0]["samples"]) == ("small", None, 0)
    assert rows[2]["samples"] == 2000


@pytest.mark.slow
def test_a_changed_problem_gets_a_separate_store(case):
    Path("small.png").write_text("a photograph")
    first, second = cli_rows("run", case), cli_rows("run", case, "--seed", 5)
    assert first != second
    assert cli_rows("show", "small.zarr") == first
    assert len(list(Path().glob("small*.zarr"))) == 2
    assert Path("small.png").read_text() == "a photograph"
    assert cli("run", case, "--seed", 5, "--out", "small.zarr").exit_code == 2


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("mass = 2.6e5", "mass = -2.6e5", "structure.mass: must be greater than 0"),
        ("mass = 2.6e5", "mass = [1, 2]", "structure.mass: has 2 values for 10 storeys"),
        ("mass = 2.6e5", "mass = true", "structure.mass: must be a number"),
        (
            "mass = 2.6e5",
            'mass = { law = "normal", mean = 1, cov = 0.5 }',
            "structure.mass: this distribution can give negative",
        ),
        ("8.7890625e7", "nan", "structure.stiffness (entry 1): must be a finite number"),
        ("stiffness =", "stifness =", "structure.stifness: unknown key; did you mean 'stiffness'?"),
        ("lambda =", "lamda =", "structure.hysteresis.lamda: unknown key; did you mean 'lambda'?"),
        ("at = 1", "at = 11", "failure.at: there is no storey 11"),
        ("at = 1", "at = 0", "failure.at: must be greater than or equal to 1"),
        ("at = 1", "", "failure.at: missing"),
        ("intensity = 0.02", "intensity = 0.02\npsd_one_sided = 1", "excitation.psd_one_sided: cannot stand beside"),
        ("intensity = 0.02", "", "excitation.intensity: missing"),
        ('"white-noise"', '"whitenoise"', "excitation.kind: unknown kind 'whitenoise'; did you mean 'white-noise'?"),
        ("decay = 0.8", "decay = -1", "excitation.envelope.decay: must be greater than or equal to 0"),
        ("methods.ge-gdee", "methods.gegdee", "did you mean 'ge-gdee'?"),
        ("samples = 800", "samples = 0.5", "methods.ge-gdee.samples: must be a whole number"),
        ("dt = 0.01", 'dt = 0.01\nstart = "stationary"', "start: a degrading structure"),
        ("dt = 0.01", "dt = 0,01", "is not valid TOML"),
        ("[failure]", '[sweep]\n"excitation.intensty" = [1]\n[failure]', "did you mean 'intensity'?"),
        ("[failure]", '[sweep]\n"structure.mass" = [1, -1]\n[failure]', "structure.mass: must be greater than 0"),
        ("[failure]", "[methods.poisson]\n[failure]", "poisson needs a linear structure; use"),
    ],
)
def test_bad_input_names_the_file_the_key_and_the_fix(old, new, message):
    Path("bad.toml").write_text(FRAME.replace(old, new))
    outcome = cli("run", "bad.toml")
    assert (outcome.exit_code, outcome.stdout) == (2, "")
    assert message in outcome.stderr
    assert "bad" in outcome.stderr
    assert list(Path().iterdir()) == [Path("bad.toml")]


@pytest.mark.parametrize(
    "arguments", [("run", "none.toml"), ("show", "none.zarr"), ("report", "."), ("fit", "none.at2")]
)
def test_missing_files(arguments, case):
    assert cli(*arguments).exit_code == 2


def test_a_failed_case_gives_status_1_and_the_other_results(case):
    case.write_text(SMALL_CASE + "[sweep]\nstructure.cubic = [0.0, 0.5]\n")
    outcome = cli("run", case, "--method", "poisson", "--json")
    assert outcome.exit_code == 1
    assert [row["status"] for row in json.loads(outcome.stdout)["results"]] == ["ok", "ok", "failed", "failed"]


@pytest.mark.slow
def test_several_files_and_a_dry_run(case):
    Path("other.toml").write_text(SMALL_CASE.replace("0.3", "0.4"))
    outcome = cli("run", case, "other.toml", "--dry-run")
    assert all(word in outcome.stdout for word in ("2 load case(s)", "Estimated time", "memory", "storage"))
    assert not list(Path().glob("*.zarr"))
    assert {row["case"] for row in cli_rows("run", case, "other.toml")} == {"small", "other"}


@pytest.mark.slow
def test_init_writes_a_case_that_checks_and_runs():
    assert cli("init").exit_code == 0
    assert cli("init").exit_code == 2
    assert all(row["status"] == "ok" for row in cli_rows("run", "case.toml", "--no-plot"))


def test_check_prints_periods_and_methods():
    printed = cli("check", EXAMPLES / "frame-white-noise.toml").stdout
    assert "2.7152" in printed
    assert "8.0839" in printed
    assert "no: needs a linear structure" in printed


def test_the_schema_takes_every_example_and_refuses_a_misspelling():
    validator = jsonschema.Draft202012Validator(json.loads(cli("schema").stdout))
    for path in [*ALL_EXAMPLES, *(ROOT / "dfp" / "cli" / "starters").glob("*.toml")]:
        validator.validate(tomllib.loads(path.read_text()))
    assert not validator.is_valid(tomllib.loads(FRAME.replace("alpha", "alfa")))


@pytest.mark.parametrize("path", ALL_EXAMPLES, ids=lambda path: path.stem)
@pytest.mark.slow
def test_every_example_plans(path, monkeypatch):
    monkeypatch.setattr("dfp.forecast.with_pilot", lambda problem: problem)  # pilots would compile every kernel
    assert cli("run", path, "--dry-run").exit_code == 0


@pytest.mark.slow
def test_validate_passes_and_the_wheel_takes_its_cases():
    outcome = cli("validate", "duffing-strong", "--markdown")
    assert outcome.exit_code == 0
    assert "| 2.011e-3 |" in outcome.stdout
    assert "5 passed, 0 failed" in outcome.stdout
    build = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["hatch"]["build"]["targets"]["wheel"]
    cases = {row.case for row in references()}
    assert build["force-include"] == {f"examples/{name}.toml": f"dfp/validation/cases/{name}.toml" for name in cases}


@pytest.mark.parametrize("subject", ["earthquake", "wind", "waves", "solver"])
def test_each_starter_is_valid(subject):
    assert cli("init", "study/case.toml", "--for", subject).exit_code == 0
    assert "is valid" in cli("check", "study/case.toml").stdout


def test_a_starter_keeps_a_solver_that_is_there():
    Path("solver.py").write_text("mine")
    assert cli("init", "--for", "solver").exit_code == 2
    assert (Path("solver.py").read_text(), Path("case.toml").exists()) == ("mine", False)


def test_help_loads_no_numerics():
    script = "import sys, dfp.cli; print(sorted({'numpy', 'numba', 'dask', 'pydantic'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


@pytest.mark.slow
def test_starting_a_run_loads_no_slow_part_of_scipy():
    slow = {"scipy.interpolate", "scipy.optimize", "scipy.signal", "scipy.stats"}
    script = f"import sys, dfp.api; print(sorted({slow} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


def test_every_public_name_is_documented():
    manual = (ROOT / "docs" / "api.md").read_text()
    for name in set(dfp.__all__) - {"__version__"}:
        assert getattr(dfp, name).__doc__
        assert f"`{name}" in manual
