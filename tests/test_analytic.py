import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate
from support import assert_agree, changed, cli, example, expects, oscillator, prepare_setup, reference

import dfp
from dfp.methods.approximate.crossing.moments import closed_form_moments, general_moments
from dfp.methods.approximate.moment.cubic import fit_cubic

OMEGA, ZETA, INTENSITY = 6.283185307, 0.05, 49.61004269
DAMPED = OMEGA * math.sqrt(1 - ZETA**2)
ENVELOPES = {
    "step": None,
    "pulse": dfp.GammaEnvelope(scale=1.28, power=1, decay=0.47),
    "singular": dfp.GammaEnvelope(power=1, decay=ZETA * OMEGA),
    "nearly singular": dfp.GammaEnvelope(power=2.5, decay=ZETA * OMEGA + 1e-7),
}


def quad(function, *limits):
    return integrate.quad(function, *limits, limit=500, epsabs=1e-12, epsrel=1e-11)[0]


@pytest.mark.parametrize("method", ["poisson", "vanmarcke"])
@pytest.mark.parametrize("name", ["step-noise", "pulse-noise"])
def test_reference_answers(name, method):
    result = dfp.solve(example(name), method)
    assert [row.probability for row in result.rows] == pytest.approx(
        [r.probability for r in reference(name, method)], rel=1e-3
    )
    assert all(row.approximate and row.std_error is None for row in result.rows)


@pytest.mark.parametrize("name", ENVELOPES)
def test_closed_forms_equal_quadrature_and_the_general_route(name):
    problem = prepare_setup(example("step-noise", excitation={"envelope": ENVELOPES[name]}))

    def kernels(s):
        decay, sine = math.exp(-ZETA * OMEGA * s), math.sin(DAMPED * s) / DAMPED
        return decay * sine, decay * (math.cos(DAMPED * s) - ZETA * OMEGA * sine)

    def moment(time, i, j):
        def integrand(s):
            return kernels(s)[i] * kernels(s)[j] * problem.excitation.modulation(np.array(time - s)) ** 2

        return INTENSITY * quad(integrand, 0, time)

    for time in (0.07, 1.3, 9.0):
        closed = np.ravel(closed_form_moments(problem, np.array([time])))
        scale = [closed[0], math.sqrt(closed[0] * closed[2]), closed[2]]
        assert np.all(
            np.abs(closed - [moment(time, 0, 0), moment(time, 0, 1), moment(time, 1, 1)]) < 1e-8 * np.array(scale)
        )
    general = general_moments(problem)
    routes = (general.variance, general.covariance, general.rate_variance), closed_form_moments(problem, general.time)
    for numeric, closed in zip(*routes, strict=True):
        np.testing.assert_allclose(numeric, closed, atol=1e-6 * np.abs(closed).max())


def test_the_hilbert_moment_equals_equation_9():
    moments, time = general_moments(prepare_setup(example("pulse-noise"))), 3.0

    def envelope(t):
        return 1.280960133 * t * math.exp(-0.471238898 * t)

    def outer(s):
        inner = quad(lambda t: math.exp(-2 * ZETA * OMEGA * (time - t)) * envelope(t - s) * envelope(t), s, time)
        return math.exp(-ZETA * OMEGA * s) * math.sin(DAMPED * s) / s * inner

    assert np.interp(time, moments.time, moments.quadrature) == pytest.approx(
        INTENSITY / (math.pi * DAMPED) * quad(outer, 0, time), rel=1e-5
    )


@pytest.mark.parametrize("response", ["displacement", "velocity"])
@pytest.mark.parametrize(
    "load", [dfp.KanaiTajimi(omega=3, zeta=0.4, intensity=0.3), dfp.BandLimited(band=[0.5, 2], intensity=0.3)]
)
@pytest.mark.parametrize("enveloped", [False, True])
def test_stationary_moments_are_spectral_moments(load, response, enveloped):
    load = load.held_at(1.0) if enveloped else load  # an envelope, even of 1, takes the route through time
    moments = general_moments(
        prepare_setup(oscillator(excitation=load, start="stationary", failure={"response": response}))
    )

    def spectral(power):
        def density(w):
            return (
                w ** (power + 2 * (response == "velocity")) * load.psd(np.array(w)) / ((1 - w**2) ** 2 + (0.2 * w) ** 2)
            )

        return 2 * sum(integrate.quad(density, *span)[0] for span in ((0, 0.5), (0.5, 2), (2, np.inf)))

    computed = [moments.variance[-1], moments.quadrature[-1], moments.rate_variance[-1]]
    assert computed == pytest.approx([spectral(0), spectral(1), spectral(2)], rel=5e-3)


def test_no_nan_at_the_start_or_after_the_load_has_gone():
    envelope = dfp.TableEnvelope(times=[0, 5, 6, 10, 11, 600], values=[0, 0, 1, 1, 0, 0])
    result = dfp.solve(oscillator(duration=600.0, excitation={"envelope": envelope}), ["poisson", "vanmarcke"])
    for method in ("poisson", "vanmarcke"):
        details = result.details(method)
        assert np.isfinite(details.hazard).all()
        assert details.probability[0, 100] == 0 < details.probability[0, -1] < 0.1


@pytest.mark.parametrize(
    "changes",
    [
        {"failure": {"side": "upper"}},
        {"failure": {"lower_ratio": 0.9, "profile": dfp.TableEnvelope(times=[0, 10], values=[0.8, 1.2])}},
        {"excitation": {"polynomial": [0.6, 1.0]}},
        {
            "structure": dfp.ShearFrame(storeys=3, mass=1, stiffness=6, damping={"ratio": 0.1}),
            "excitation": dfp.CloughPenzien(omega=4, zeta=0.6, omega_f=0.3, zeta_f=0.6, intensity=0.3),
            "failure": {"at": 3},
        },
    ],
)
def test_high_barriers_are_crossed_independently(changes):
    problem = changed(oscillator(failure={"thresholds": [6.0]}, dt=0.02), **changes)
    poisson, vanmarcke, exact = dfp.solve(problem, ["poisson", "vanmarcke", "domain-decomposition"]).rows
    assert_agree(poisson, exact, 0.12)
    assert_agree(vanmarcke, exact, 0.2)


def test_moment_reference_answers():
    result = dfp.solve(example("quadratic-load"), "moment")
    wanted = [row.probability for row in reference("quadratic-load", "moment")]
    assert [row.probability for row in result.rows] == pytest.approx(wanted, rel=1e-3)
    details = result.details()
    assert details.gaussian_level.values == pytest.approx([1.86446, 2.51874, 3.06351], abs=1e-5)
    assert details.clump_size.values == pytest.approx([1.304, 1.225, 1.113], abs=1e-3)
    assert details.gaussian_probability[1, -1] == pytest.approx(1 - math.exp(-100 / (2 * math.pi) * math.exp(-4.5)))
    assert fit_cubic(0.34, 1.01)[:3] == pytest.approx((0.911538, 0.048244, 0.027928), abs=1e-6)


def test_moments_from_an_ensemble():
    result = dfp.solve(example("quadratic-load"), dfp.Moment())
    assert result.details().moments.values == pytest.approx([1.0, 3.083, 0.49, 1.34], rel=0.12)
    for row, truth in zip(result.rows, reference("quadratic-load"), strict=True):
        assert_agree(row, truth, 0.08)


@given(st.floats(-0.8, 0.8), st.floats(0.3, 8))
def test_the_cubic_has_the_moments_asked_for(skewness, more):
    excess = 1.6 * skewness**2 - 1.0 + more
    cubic, (u, weights) = fit_cubic(skewness, excess), np.polynomial.hermite_e.hermegauss(10)
    moments = [np.average(cubic.at(u) ** power, weights=weights) for power in (1, 2, 3, 4)]
    assert moments == pytest.approx([0, 1, skewness, 3 + excess], abs=1e-7)
    assert cubic.inverse(cubic.at(np.array([-1.9, 1.9]))) == pytest.approx([-1.9, 1.9])


@expects("monotone branch")
def test_gaussian_softening_and_impossible_moments():
    def solve(skewness, excess, **failure):
        method = dfp.Moment(mean=0, std=1, skewness=skewness, excess_kurtosis=excess)
        return dfp.solve(oscillator(start="stationary", duration=60.0, failure=failure), method)

    assert solve(0, 0).details().gaussian_level[0] == pytest.approx(2)
    counted = dfp.solve(oscillator(start="stationary", duration=60.0, failure={"thresholds": [3.0]}), "monte-carlo")
    assert_agree(solve(0, 0, thresholds=[3.0]).rows[0], counted.rows[0], 0.1)
    assert solve(0.4, 1, side="lower").rows[0].probability == pytest.approx(
        solve(-0.4, 1, side="upper").rows[0].probability
    )
    near, beyond = solve(0, -0.6, thresholds=[2.0, 5.0]).rows
    assert (near.status, beyond.status) == ("ok", "upper-bound")
    with pytest.raises(ValueError, match="no monotone cubic"):
        solve(2.0, 0.0)


@expects("count of failures disagrees")
@pytest.mark.slow
def test_moments_that_miss_the_counted_failures_are_marked():
    damped = oscillator(structure={"zeta": 0.01, "damper": {"coefficient": 0.4, "exponent": 1.0}}, duration=40.0)
    solved, counted = dfp.solve(damped, [dfp.Moment(zeta=0.01), "monte-carlo"]).rows
    assert solved.probability < counted.probability / 2
    assert solved.status == "unreliable"


def statuses(problem, method):
    return [row.status for row in dfp.solve(problem, method).rows]


@expects("likely too high.*domain-decomposition")
def test_vanmarcke_flags_clumps_that_its_bandwidth_misses():
    steady = oscillator(start="stationary", duration=2000.0, dt=None, failure={"thresholds": [4.0]})
    assert statuses(steady, "vanmarcke") == ["ok"]
    # The same deviation of 1 with hardly any damping, where P is nearly three times too high.
    ringing = changed(steady, structure={"zeta": 0.003}, excitation={"intensity": 0.012})
    assert statuses(ringing, "vanmarcke") == ["unreliable"]
    assert statuses(ringing, "poisson") == ["ok"]
    # A second mode widens the bandwidth of the roof's acceleration, and P is twice too high.
    cli("init", "wind.toml", "--for", "wind")
    roof = changed(dfp.load("wind.toml"), failure={"thresholds": [0.2], "probabilities": []})
    assert statuses(roof, "vanmarcke") == ["unreliable"]


@expects("so far a tail")
def test_moment_flags_an_extreme_tail():
    problem = oscillator(start="stationary", failure={"thresholds": [2.5, 6.0]})
    assert statuses(problem, dfp.Moment(samples=2000)) == ["ok", "unreliable"]
    assert statuses(problem, dfp.Moment(mean=0, std=1, skewness=0, excess_kurtosis=0.2)) == ["ok", "unreliable"]
    assert statuses(problem, dfp.Moment(mean=0, std=1, skewness=0, excess_kurtosis=0)) == ["ok", "ok"]
