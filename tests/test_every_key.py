"""Every key that the schema offers changes the outcome, or is refused. A new key needs an entry in key_changes.py."""

import json
import warnings
from pathlib import Path

import key_changes
import numpy as np
import pytest
from key_changes import CHANGES, LOADS, vary_shared_keys, with_value

import dfp
from dfp.dynamics.system import System
from dfp.dynamics.timestep.selection import prepare_setup
from dfp.input.case.schema import case_schema
from dfp.input.case.sweep import load_cases
from dfp.model.problem import describe, digest, is_forced

SCHEMA = case_schema()
# A key with a single legal value, such as a `kind`, cannot be changed.
KEYS = {
    name: {key for key, entry in table.get("properties", {}).items() if "const" not in entry}
    for name, table in (SCHEMA["$defs"] | {"Problem": SCHEMA}).items()
}
for name in LOADS:
    vary_shared_keys(name, KEYS[name])

LABEL = "Quayside"  # the value that key_changes.py gives to every key that only names something
ROUNDING = 1e-4  # of the largest value: a smaller change may come from single precision alone


def as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f'"{key}" = {as_toml(item)}' for key, item in value.items() if item is not None) + "}"
    return f"[{', '.join(map(as_toml, value))}]" if isinstance(value, list) else json.dumps(value)


def read(case):
    Path("case.toml").write_text("\n".join(f"{key} = {as_toml(value)}" for key, value in case.items()))
    return dfp.load("case.toml")


# Outcomes.


def paths(problem):
    """The peak demands of a few paths of each load case."""
    peaks = []
    for load_case, _ in load_cases(problem):
        system = System(prepare_setup(load_case))
        count = 2 if not system.is_resumable else 8
        peaks.append(system.run(system.seeded("test", np.arange(count)), np.array([1e6])).peak)
    return np.concatenate(peaks)


def answer(problem):
    result = dfp.solve(problem, workers=1)
    numbers = [row.probability for row in result.rows] + [row.samples or 0 for row in result.rows]
    numbers += [row.threshold for row in result.quantiles] + [row.annual_rate for row in result.events]
    numbers += [row.elasticity for row in result.sensitivities]
    is_target_missed = any("target_cov" in text for text in result.warnings)
    return [*numbers, is_target_missed, result.dataset.sizes["time"]]


def designed(problem):
    found = dfp.design(problem, workers=1)
    return [found.values, found.cost]


def assumptions(problem):
    """What methods and the choice of step are told, by keys that declare something of the model."""
    structure = problem.structure
    declared = [structure.is_odd, structure.degrades, is_forced(problem)]
    if structure.seen:
        system = System(prepare_setup(problem))
        declared += [system.dtype.name, system.linearised.a.tolist()]
    return declared


def identity(problem):
    """What a store knows the case by, and so whether an edited file is noticed."""
    return digest(describe(problem))


def target(problem):
    return problem.excitation.size * problem.excitation.shape(np.geomspace(0.05, 4, 30))


def places(problem):
    return LABEL in [place.label for place in problem.failure.limits[0].places(problem.structure)]


def report(problem):
    dfp.solve(problem, workers=1).report("report.html")
    return LABEL in Path("report.html").read_text()


def refusal(problem):
    """The base case runs, and the changed one must not."""
    paths(problem)
    return False


OUTCOMES = {
    see.__name__: see for see in (paths, answer, designed, assumptions, identity, target, places, report, refusal)
}


def outcome(case, seen_in):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dfp.DfpWarning)  # these cases are too small to be trusted
        return OUTCOMES[seen_in](read(case))


def differ(one, other):
    if not isinstance(one, np.ndarray):
        return one != other
    scale = np.abs(one[np.isfinite(one)]).max()
    return one.shape != other.shape or not np.allclose(one, other, rtol=0, atol=ROUNDING * scale)


def test_every_key_of_the_schema_has_another_value_to_try():
    offered = {(table, key) for table, keys in KEYS.items() for key in keys}
    assert sorted(offered - CHANGES.keys()) == []
    assert sorted(CHANGES.keys() - offered) == []


@pytest.mark.slow
@pytest.mark.parametrize("table", [table for table, keys in KEYS.items() if keys])
def test_every_key_changes_the_outcome(table):
    key_changes.write_files()
    before = {}
    ignored = []
    for case, key, value, seen_in in (change for name in sorted(KEYS[table]) for change in CHANGES[table, name]):
        base = (repr(case), seen_in)
        if base not in before:
            before[base] = outcome(case, seen_in)
        changed = with_value(case, key, value)
        if seen_in == "refusal":
            with pytest.raises(dfp.DfpError):
                outcome(changed, seen_in)
        elif not differ(before[base], outcome(changed, seen_in)):
            ignored.append(key)
    assert ignored == []
