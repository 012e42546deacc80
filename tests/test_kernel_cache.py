"""Users' functions are kept on disk, and nothing that they read can change unnoticed."""

import types

import numba
import numpy as np
import pytest
from numba.extending import overload
from support import oscillator

import dfp
from dfp.dynamics.external.user_compile import jitable
from dfp.dynamics.mechanics import equations
from dfp.dynamics.system import System
from dfp.dynamics.timestep.selection import prepare_setup
from dfp.kernels.simd.fingerprint import fingerprint

SOURCE = """
import numpy as np
from math import tanh

TABLE, PAIR = np.array([1.0, 2.0]), (0.5, np.ones(2))

def helper(x, factor=3.0):
    return factor * x * TABLE[0]

def made(scale):
    def function(x):
        return scale * tanh(helper(x)) + sum([PAIR[1][i] for i in range(2)]) * np.exp(PAIR[0])
    return function

function = made(7.0)
"""


def digest_of(source, **given):
    names = {"__name__": "user", **given}
    exec(source, names)
    return fingerprint(jitable(names["function"]))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("1.0, 2.0", "1.0, 2.5"),
        ("1.0, 2.0", "1, 2"),
        ("np.ones(2)", "np.zeros(2)"),
        ("0.5", "0.25"),
        ("factor=3.0", "factor=4.0"),
        ("factor * x", "factor / x"),
        ("made(7.0)", "made(8.0)"),
        ("np.exp", "np.log"),
        ("import tanh", "import sinh as tanh"),
        ("range(2)", "range(1)"),
    ],
)
def test_every_value_that_a_function_reads_is_in_its_fingerprint(old, new):
    assert digest_of(SOURCE) == digest_of(f"# a remark\n{SOURCE}") is not None
    assert digest_of(SOURCE.replace(old, new)) not in (None, digest_of(SOURCE))


def test_what_could_change_unseen_is_not_cached():
    def elsewhere(x):
        return x

    overload(elsewhere)(lambda x: lambda x: 2 * x)
    settings = types.ModuleType("settings")
    for other in (elsewhere, numba.njit(elsewhere), settings, np.zeros(200_000), [1.0]):
        assert digest_of("def function(x): return other", other=other) is None


@pytest.mark.slow
def test_a_users_equations_come_from_the_disk_until_a_file_that_they_read_changes(tmp_path, monkeypatch):
    source = "K = float(np.loadtxt('k.txt'))\ndef rates(x, v, z, p, a, dz):\n    a[0] = -K * x[0] - 0.1 * v[0]\n"

    def afresh(stiffness):
        (tmp_path / "k.txt").write_text(stiffness)
        monkeypatch.setattr(equations, "_compiled", {})
        structure = dfp.Equations(function={"source": f"import numpy as np\n{source}", "name": "rates"})
        system = System(prepare_setup(oscillator(structure=structure, substeps=2)))
        return system.histories(system.seeded("test", np.arange(2))), system.stepper.loop.stats

    first, _ = afresh("1.0")
    again, stats = afresh("1.0")
    assert stats.cache_hits and not stats.cache_misses
    np.testing.assert_array_equal(again, first)
    assert not np.allclose(afresh("2.0")[0], first, rtol=0.01)
