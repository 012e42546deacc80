"""Keys that the rest of a case would leave without effect: they work, are refused, or draw a warning."""

import jsonschema
import numpy as np
import pytest
from support import changed, cli, example, oscillator

import dfp
from dfp.dynamics.system import System
from dfp.dynamics.timestep.selection import prepare_setup
from dfp.input.case.schema import case_schema
from dfp.input.case.unused_keys import unused_keys
from dfp.planning import plan_jobs

GUSTS = {"mean_speed": 30.0, "std": 4.0, "length_scale": 100.0}
SOIL = {"kind": "kanai-tajimi", "omega": 0.6, "zeta": 0.3, "intensity": 1.0, "cutoff": 3.0}
PINCHED = {"alpha": 0.1, "yield_force": 1.0, "zeta_s": 0.9, "psi": 0.1}
SCATTERED = {"law": "lognormal", "mean": 1.0, "cov": 0.1}
MOMENTS = {"mean": 0.0, "std": 1.0, "skewness": 0.0, "excess_kurtosis": 0.0}


def pile(**changes):
    return example("wind-and-waves/monopile", duration=60.0, failure={"probabilities": []}, **changes)


def replaced(problem, **keys):
    return dfp.Problem(**dict(problem) | keys)


def frame(**keys):
    return dfp.ShearFrame(**{"storeys": 1, "mass": 1.0, "stiffness": 1.0, "damping": {"ratio": 0.05}} | keys)


def riding(x, v, z, p, a, dz):
    a[0] = -0.2 * v[0] - p.k * x[0] + p.wave


def handing_on(x, v, z, p, a, dz):
    riding(x, v, z, p, a, dz)


def floating(function=riding, **parameters):
    processes = {"wave": {"quantity": "elevation"}}
    return dfp.Equations(function=function, parameters={"k": 1.0} | parameters, processes=processes)


def responses(problem):
    system = System(prepare_setup(problem))
    return system.histories(system.seeded("test", np.arange(4)))


def plan(problem):
    return plan_jobs([problem], None, None, None)


@pytest.mark.slow
@pytest.mark.parametrize("structure", [None, floating()], ids=["morison", "equations"])
def test_a_factor_scales_a_sea_that_acts_only_through_processes(structure):
    whole = replaced(pile(start="rest"), structure=structure or pile().structure)
    halved = responses(changed(whole, excitation={"polynomial": [0, 0.5]}))
    lower = responses(changed(whole, excitation={"significant_height": whole.excitation.significant_height / 2}))
    np.testing.assert_allclose(halved, lower, atol=1e-4 * lower.std())
    assert halved.std() < 0.6 * responses(whole).std()


@pytest.mark.parametrize("polynomial", [[1.0, 1.0], [0.0, 1.0, 0.2], [0.0, SCATTERED]])
@pytest.mark.parametrize("structure", [{}, {"forces": [0.0]}])
def test_any_other_polynomial_of_such_a_sea_is_refused(polynomial, structure):
    with pytest.raises(ValueError, match=r"excitation\.polynomial: the load acts only through Morison"):
        pile(excitation={"polynomial": polynomial}, structure=structure)


def test_a_polynomial_beside_forces_applies_to_the_force_alone():
    plan(pile(excitation={"polynomial": [1.0, 1.0, 0.2]}, structure={"forces": [1.0]}))
    with pytest.warns(dfp.DfpWarning, match="but not the waves"):
        (job,) = plan(pile(excitation={"polynomial": [0, 0.5]}, structure={"forces": [1.0]}))
    assert [process.scale for process in job.case.problem.excitation.seen] == [1, 1]


@pytest.mark.parametrize("structure", [pile().structure, floating()], ids=["morison", "equations"])
@pytest.mark.parametrize(
    ("load", "text"),
    [
        *(({"kind": kind} | GUSTS, "kind: .* wind's") for kind in ("davenport", "kaimal", "von-karman", "eurocode")),
        (SOIL, "kind: .* ground's"),
        (SOIL | {"kind": "clough-penzien", "omega_f": 0.1, "zeta_f": 0.6}, "kind: .* ground's"),
        ({"kind": "jonswap", "significant_height": 4.0, "peak_period": 9.0, "acts_as": "ground"}, "acts_as: "),
    ],
)
def test_waves_need_a_sea(structure, load, text):
    with pytest.raises(ValueError, match=f"excitation.{text}"):
        replaced(pile(), structure=structure, excitation=load)


def test_a_ship_under_way_needs_a_sea():
    table = {"frequencies": (0.2, 1.2), "frequency_unit": "rad/s", "amplitudes": (1.0, 0.1)}
    ship = dfp.TransferFunction(**table, speed=5.0, heading=180.0)
    with pytest.raises(ValueError, match=r"excitation\.kind: structure\.speed .* wind's"):
        replaced(pile(), structure=ship, excitation={"kind": "kaimal"} | GUSTS)


def test_a_plain_spectrum_may_be_a_sea():
    table = dfp.Spectrum(frequencies=(0.3, 0.6, 1.5), values=(0, 9, 0), frequency_unit="rad/s", psd_one_sided=1)
    for load in (table, dfp.BandLimited(band=(0.4, 0.9), intensity=1.0), SOIL | {"acts_as": "force"}):
        assert prepare_setup(replaced(pile(), excitation=load)).excitation.seen


HISTORIES = {"structure": dfp.Histories(values=np.ones((2, 201)))}
CODE = {"kind": "design-spectrum", "code": "eurocode-8", "ground": "B", "level": {"pga": 1.0, "unit": "case"}}
RISING = {"kind": "gamma", "power": 1.0, "decay": 0.5}
SHAKING = {"kind": "kanai-tajimi", "omega": 15.0, "zeta": 0.6, "level": {"pga": 1.0, "unit": "case"}}
RECORDS = [{"acceleration": [0.0, peak, -1.0], "dt": 0.05} for peak in (1.0, 2.0)]
SUITE = {"excitation": dfp.Records(records=RECORDS, units="case")}
SEA = {"excitation": pile().excitation, "length_unit": "m", "dt": None}
RANDOM = {"structure": dfp.Oscillator(omega=SCATTERED, zeta=0.1)}
UNUSED = {  # the keys of a case that warns, and those that follow its advice
    "year": ({"year": 365.0, "rate": 2.0}, {"year": 365.0, "weight": 1.0}),
    "store_every": ({"store_every": 0.01}, {"store_every": 0.01, "dt": 0.01}),
    "substeps": (HISTORIES | {"substeps": 4}, HISTORIES),
    "varying seed": (HISTORIES | {"sweep": {"seed": [1, 2]}}, HISTORIES | {"seed": 2}),
    "varying excitation.intensity": (HISTORIES | {"sweep": {"excitation.intensity": [1, 2]}}, HISTORIES),
    "structure.damping.modes": (
        {"structure": frame(damping={"modes": [1], "dashpots": 0.1})},
        {"structure": frame(damping={"modes": [1], "ratio": 0.1})},
    ),
    "structure.hysteresis.zeta_s": (
        {"structure": frame(hysteresis=PINCHED)},
        {"structure": frame(hysteresis=PINCHED), "sweep": {"structure.hysteresis.p": [0.0, 2.0]}},
    ),
    "structure.parameters.c": (SEA | {"structure": floating(c=0.1)}, SEA | {"structure": floating()}),
    "excitation.ag": ({"excitation": CODE | {"ag": 0.3}}, {"excitation": CODE}),
    "excitation.envelope.scale": (
        {"excitation": SHAKING | {"envelope": RISING | {"scale": 3.0}}},
        {"excitation": SHAKING | {"envelope": RISING | {"scale": 1.36}}},  # a peak of 1, as `dfp fit` writes it
    ),
    "methods.moment.samples": ({"methods": {"moment": MOMENTS | {"samples": 900}}}, {"methods": {"moment": MOMENTS}}),
    "methods.monte-carlo.samples": (
        SUITE | {"methods": {"monte-carlo": {"samples": 900}}},
        SUITE | RANDOM | {"methods": {"monte-carlo": {"samples": 900}}},
    ),
    "methods.domain-decomposition.radius": (
        RANDOM | {"methods": {"domain-decomposition": {"radius": "normal"}}},
        RANDOM | {"methods": {"domain-decomposition": {}}},
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("key", UNUSED)
def test_a_key_without_effect_draws_a_warning_until_its_advice_is_followed(key):
    unused, mended = UNUSED[key]
    with pytest.warns(dfp.DfpWarning, match=f"case: {key} has no effect"):
        plan(replaced(oscillator(), **unused))
    plan(replaced(oscillator(), **mended))


def test_parameters_that_are_handed_on_may_be_read_elsewhere():
    assert not unused_keys(replaced(pile(), structure=floating(handing_on, c=0.1)))


@pytest.mark.slow
def test_flags_without_effect_draw_a_warning(case):
    assert "--samples has no effect" in cli("run", case, "--method=path-integral", "--samples=9", "--dry-run").stderr
    assert "--samples" not in cli("run", case, "--samples=900", "--dry-run").stderr
    assert "--no-plot saves none" in cli("respond", case, "--out", "a.png", "--no-plot").stderr


def test_the_schema_offers_no_key_that_a_kind_refuses():
    schema = case_schema()
    for kind in (dfp.Wind, dfp.Records, dfp.Impulses, dfp.DesignSpectrum, dfp.PointSource, dfp.CrossSpectrum):
        assert not schema["$defs"][kind.__name__]["properties"].keys() & kind.not_taken.keys()
    assert "correlations" not in schema["$defs"]["TransferFunction"]["properties"]
    components = jsonschema.Draft202012Validator({"$ref": "#/$defs/Components", "$defs": schema["$defs"]})
    assert components.is_valid({"components": [SOIL, SOIL], "envelope": RISING})
    assert not components.is_valid({"components": [SOIL, SOIL | {"envelope": RISING}]})
