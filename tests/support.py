"""Problems and comparisons that the tests share."""

import importlib
import json
import math
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import dfp
from dfp.cli import main
from dfp.dynamics.system import System
from dfp.dynamics.timestep.selection import prepare_setup
from dfp.dynamics.timestep.verification import verify_steps
from dfp.validation.suite import references

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "examples"
SMALL_CASE = """\
title = "Small"
duration = 6.0
dt = 0.05

[structure]
kind = "oscillator"
omega = 1.0
zeta = 0.05
cubic = 0.5

[excitation]
kind = "white-noise"
intensity = 0.3

[failure]
thresholds = [1.0, 1.5]

[methods.monte-carlo]
samples = 2000
"""


def changed(problem, **changes):
    """A validated copy. A dict updates the table of that name."""
    tables = {
        key: dict(getattr(problem, key)) | value if isinstance(value, dict) and key in TABLES else value
        for key, value in changes.items()
    }
    return dfp.Problem(**dict(problem) | tables)


TABLES = ("structure", "excitation", "failure")


def example(name, **changes):
    return changed(dfp.load(EXAMPLES / f"{name}.toml"), **changes)


def oscillator(**changes):
    """Linear, with a stationary deviation of 1 in both displacement and velocity."""
    problem = dfp.Problem(
        duration=10.0,
        dt=0.05,
        structure=dfp.Oscillator(omega=1.0, zeta=0.1),
        excitation=dfp.WhiteNoise(intensity=0.4),
        failure=dfp.Failure(thresholds=[2.0]),
    )
    return changed(problem, **changes)


def system(problem, readout=None):
    return System(verify_steps(prepare_setup(problem)), readout)


def histories(problem, paths=64, stream="test"):
    simulator = system(problem)
    return simulator.histories(simulator.seeded(stream, np.arange(paths)))


def respond(simulator, numbers):
    return simulator.histories(simulator.given(numbers))


def expects(*texts):
    """Marks a test in which dfp may warn with these words. Any other warning fails it."""
    return pytest.mark.filterwarnings(*(f"ignore:.*{text}:dfp.errors.DfpWarning" for text in texts))


def reference(case, quantity="truth"):
    return [row for row in references() if (row.case, row.quantity) == (case, quantity)]


def assert_agree(row, other, tolerance=0.0):
    """Within four standard errors of the difference, plus a relative `tolerance`."""
    value, error = (other, 0.0) if isinstance(other, float) else (other.probability, other.std_error or 0.0)
    allowed = 4 * math.hypot(row.std_error or 0.0, error) + tolerance * value
    assert allowed < 0.9 * value, "the comparison is too loose to fail"
    assert abs(row.probability - value) <= allowed, (row, other)


def assert_same_result(one, other):
    assert one.rows == other.rows
    for name in ("probability", "std_error", "lower", "upper"):
        np.testing.assert_array_equal(one.dataset[name].values, other.dataset[name].values)


def cli(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def cli_rows(*arguments):
    outcome = cli(*arguments, "--json")
    assert outcome.exit_code == 0, outcome.stderr
    return json.loads(outcome.stdout)["results"]


def start_dfp(*arguments, **options):
    command = [sys.executable, "-m", "dfp", *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)


def missing(what):
    """Optional software may be missing on a laptop, but never in continuous integration."""
    (pytest.fail if os.environ.get("DFP_TEST_EVERYTHING") else pytest.skip)(f"{what} is not installed")


def needs(module):
    try:
        return importlib.import_module(module)
    except (ImportError, RuntimeError):
        missing(module)
