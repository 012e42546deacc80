"""Design spectra and levels. A median is right if half of the paths exceed it."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy import signal, special
from support import assert_agree, changed, cli, expects, system

import dfp
from dfp.dynamics.gaussian_response import GaussianResponse
from dfp.dynamics.timestep.selection import prepare_setup
from dfp.model.problem import describe

G = 9.80665
SHORT = dfp.AminAngEnvelope(rise_end=0.5, decay_start=2.0, decay=1.5)
EUROCODE = dfp.DesignSpectrum(code="eurocode-8", ag=0.3, ground="B")
TABLE = {"periods": [0.2, 0.5, 1.0], "values": [5.0, 5.0, 2.5], "unit": "m/s2"}


def shaken(load, period=0.5, sa=1.0, duration=12.0, **changes):
    omega = 2 * math.pi / period
    structure, failure = dfp.Oscillator(omega=omega, zeta=0.05), dfp.Failure(thresholds=[sa / omega**2])
    keys = {"duration": duration, "length_unit": "m", "structure": structure, "excitation": load, "failure": failure}
    return dfp.Problem(**keys | changes)


def assert_median(histories, expected, tolerance):
    peaks = np.abs(histories).max(axis=1)
    error = 1.25 * np.log(peaks).std() / math.sqrt(len(peaks))
    assert np.median(peaks) == pytest.approx(expected, rel=tolerance + 3 * error)


def pseudo_accelerations(loads, dt, period):
    omega = 2 * math.pi / period
    above, below, _ = signal.cont2discrete(([omega**2], [1, 0.1 * omega, omega**2]), dt)
    return signal.lfilter(above[0], below, loads)


@pytest.mark.parametrize(
    ("keys", "periods", "expected"),
    [
        ({"code": "eurocode-8", "ag": 1, "ground": "D"}, [0, 0.1, 0.5, 1.6, 4], [1.35, 2.3625, 3.375, 1.6875, 0.3375]),
        ({"code": "eurocode-8", "ag": 1, "ground": "A", "td": 2.5, "damping": 0.4}, [0, 0.3, 5], [1, 1.375, 0.055]),
        ({"code": "asce-7", "sds": 1.2, "sd1": 0.6, "tl": 4}, [0, 0.05, 0.3, 2, 8], [0.48, 0.84, 1.2, 0.3, 0.0375]),
        ({"code": "gb-50011", "alpha_max": 1, "tg": 0.4}, [0, 0.2, 0.8, 6], [0.45, 1, 0.5359, 0.1549]),
        ({"code": "gb-50011", "alpha_max": 1, "tg": 0.4, "damping": 0.02}, [0.2, 0.8, 3], [1.268, 0.6466, 0.2390]),
        ({"periods": [0, 1, 4], "values": [2, 4, 1], "interpolation": "log-log"}, [0.5, 2], [3, 2]),
    ],
)
def test_targets_match_values_worked_by_hand(keys, periods, expected):
    design = dfp.DesignSpectrum(**keys)
    assert design.size * design.shape(np.array(periods, float)) == pytest.approx(expected, rel=1e-3)


@pytest.mark.slow
def test_sampled_loads_have_the_codes_median_spectrum():
    loads = dfp.sample_loads(shaken(EUROCODE, dt=0.003), 600).values
    for period, shape in {0.05: 1.5, 0.15: 2.5, 0.5: 2.5, 1.0: 1.25, 2.0: 0.625, 4.0: 0.15625}.items():
        assert_median(pseudo_accelerations(loads, 0.003, period), 0.3 * 1.2 * G * shape, 0.02)


def test_methods_agree_under_a_design_spectrum():
    problem = shaken(EUROCODE, 1.0, 1.7 * 0.45 * G)
    rows = dfp.solve(problem, {"monte-carlo": {"samples": 4000}, "importance-sampling": {"samples": 300}}).rows
    assert_agree(*rows)


def test_a_sweep_of_ag_scales_one_load_in_any_unit_and_the_plan_keeps_the_keys():
    doubled = shaken(EUROCODE.model_copy(update={"ag": 0.6}), length_unit="mm")
    one, other = prepare_setup(shaken(EUROCODE)), prepare_setup(doubled)
    assert other.excitation.values == one.excitation.values
    assert other.excitation.intensity == pytest.approx(4e6 * one.excitation.intensity)
    assert describe(other)["excitation"] == {"kind": "design-spectrum", "code": "eurocode-8", "ag": 0.6, "ground": "B"}
    assert describe(other)["length_unit"] == "mm"


@pytest.mark.parametrize(
    ("kind", "keys"),
    [(dfp.WhiteNoise, {}), (dfp.CloughPenzien, {"omega": 15, "zeta": 0.6, "omega_f": 1.5, "zeta_f": 0.6})],
)
@pytest.mark.slow
def test_half_of_the_paths_exceed_the_level_of_sa(kind, keys):
    load = kind(**keys, envelope=SHORT, level=dfp.Level(sa=0.4, period=0.5, unit="g"))
    row = dfp.solve(shaken(load, 0.5, 0.4 * G, 4.0), "monte-carlo", samples=20_000).rows[0]
    assert_agree(row, 0.5, 0.01)


def test_a_level_may_be_a_distribution():
    """With a wide distribution, the peak's own scatter hardly counts: its logarithm has a deviation of about 0.25."""
    distribution = dfp.Distribution(law="lognorm", parameters={"s": 2.0, "scale": 0.4})
    load = dfp.WhiteNoise(envelope=SHORT, level=dfp.Level(sa=distribution, period=0.5, unit="g"))
    row = dfp.solve(shaken(load, 0.5, 0.4 * G * math.e**2, 4.0), "monte-carlo", samples=10_000).rows[0]
    assert_agree(row, float(special.ndtr(-2 / math.hypot(2, 0.25))), 0.01)


def test_the_level_of_a_rough_load_is_its_peak_in_continuous_time():
    """Exact samples of the filter's output, with Siegmund's correction for what lies between them."""
    load = dfp.KanaiTajimi(omega=10, zeta=0.6, level=dfp.Level(pga=2.0, unit="case"))
    intensity, dt = prepare_setup(shaken(load, duration=2.0)).excitation.intensity, 0.001
    above, below, _ = signal.cont2discrete(([12, 100], [1, 12, 100]), dt)
    noise = math.sqrt(intensity / dt) * np.random.default_rng(0).normal(size=(2500, 2700))
    motions = signal.lfilter(above[0], below, noise)[:, 700:]
    assert_median(np.abs(motions) + 0.5826 * 12 * math.sqrt(intensity * dt), 2.0, 0.003)


def test_a_target_that_cannot_be_met_where_the_structure_responds_is_unreliable():
    notch = dfp.DesignSpectrum(periods=[0.3, 0.48, 0.5, 0.52, 0.8], values=[5, 5, 1, 5, 5], unit="m/s2")
    with pytest.warns(dfp.DfpWarning, match="above the target at a period of 0.5"):
        assert dfp.solve(shaken(notch, sa=3.0, duration=5.0), "monte-carlo", samples=100).rows[0].status == "unreliable"


@expects("the target only spans 0.2 to 1", "Yielding may lengthen")
def test_a_mode_beyond_the_table_is_unreliable():
    problem = shaken(dfp.DesignSpectrum(**TABLE), duration=5.0, sa=5.0)
    assert dfp.solve(problem, "monte-carlo", samples=100).rows[0].status == "ok"
    for keys in ({"omega": 2.0}, {"omega": 7.0, "cubic": 1.0}):
        assert dfp.solve(changed(problem, structure=keys), "monte-carlo", samples=100).rows[0].status == "unreliable"


ALONG_X = dfp.KanaiTajimi(omega=15, zeta=0.6, intensity=0.02)
ALONG_Y = dfp.BandLimited(band=(3, 9), intensity=0.05)


def deck(load, influence=((1, 0), (0, 1)), weights=(1, 1), threshold=0.09, **changes):
    matrices = {"mass": np.eye(2), "stiffness": [[60, -10], [-10, 40]], "damping": {"ratio": 0.05}}
    structure = dfp.Matrices(**matrices, influence=influence)
    failure = dfp.Failure(weights=[weights], thresholds=[threshold])
    return dfp.Problem(duration=4.0, structure=structure, excitation=load, failure=failure, **changes)


@pytest.mark.parametrize(("envelope", "start"), [(SHORT, "rest"), (None, "stationary")])
def test_the_variances_of_components_add_up(envelope, start):
    def variance(problem):
        deviation = dfp.solve(problem, "poisson").details().response_std
        return float(deviation.interp(time=2.0).squeeze()) ** 2

    alone = [
        deck(load.model_copy(update={"envelope": envelope}), [row], start=start)
        for load, row in ((ALONG_X, (1, 0)), (ALONG_Y, (0, 1)))
    ]
    expected = sum(variance(component) for component in alone)
    both = deck(dfp.Components(components=[ALONG_X, ALONG_Y], envelope=envelope), start=start)
    assert variance(both) == pytest.approx(expected, rel=2e-3)
    combined = system(both)
    assert GaussianResponse(combined).deviation()[combined.observations // 2, 0] ** 2 == pytest.approx(
        expected, rel=2e-3
    )


@pytest.mark.slow
def test_methods_agree_under_components():
    problem = deck(dfp.Components(components=[ALONG_X, ALONG_Y], envelope=SHORT))
    rows = dfp.solve(problem, {"monte-carlo": {"samples": 20_000}, "domain-decomposition": {"samples": 1000}}).rows
    assert_agree(*rows)


@pytest.mark.slow
def test_a_shared_level_keeps_the_ratio_of_the_components_levels():
    parts = [
        dfp.BandLimited(band=band, level={"pga": pga, "unit": "case"}) for band, pga in (((3, 9), 4), ((5, 30), 1))
    ]
    load = dfp.Components(components=parts, envelope=SHORT, level={"pga": 3, "unit": "case"})
    loads = dfp.sample_loads(deck(load, dt=0.005), 2000).values
    assert_median(loads[..., 0], 6.0, 0.005)
    assert_median(loads[..., 1], 1.5, 0.005)


CASE = 'duration = 5.0\n{}\n[structure]\nkind = "oscillator"\nomega = 9.0\nzeta = 0.05\n[failure]\nthresholds = [0.1]\n'
METRES, DESIGN, WHITE = 'length_unit = "m"', 'kind = "design-spectrum"\n', 'kind = "white-noise"\n'


def test_a_table_may_be_a_file():
    Path("site.csv").write_text("T,Sa\n0.2,5\n0.5,5\n1,2.5\n")
    Path("site.toml").write_text(CASE.format(METRES) + f'[excitation]\n{DESIGN}file = "site.csv"\nunit = "m/s2"')
    assert dfp.load("site.toml").excitation == dfp.DesignSpectrum(**TABLE)


@pytest.mark.parametrize(
    ("top", "load", "words"),
    [
        ("", DESIGN + 'code = "gb-50011"\nalpha_max = 0.9\ntg = 0.4', "length_unit: missing; the load is in g"),
        ('start = "stationary"', WHITE + 'level = { sa = 1, period = 1, unit = "case" }', "from rest"),
        (METRES, DESIGN + 'code = "asce-7"\nag = 0.3', "excitation.ag: does not belong here"),
        (METRES, DESIGN + 'code = "eurocode-8"\nground = "B"', "excitation.ag: missing"),
        (METRES, WHITE + 'level = { pga = 0.3, unit = "g" }', "white noise has no finite peak"),
        (METRES, WHITE + "level = { sa = 0.3, period = 1 }", "excitation.level.unit"),
        (METRES, WHITE + 'intensity = 1\nlevel = { sa = 1, period = 1, unit = "g" }', "cannot stand beside intensity"),
        (METRES, WHITE + 'acts_as = "force"\nlevel = { sa = 1, period = 1, unit = "g" }', "makes the load a force"),
    ],
)
def test_bad_earthquakes_are_refused(top, load, words):
    Path("bad.toml").write_text(CASE.format(top) + f"[excitation]\n{load}")
    outcome = cli("check", "bad.toml")
    assert outcome.exit_code == 2
    assert words in " ".join(outcome.stderr.split())
