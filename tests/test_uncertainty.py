"""Laws by their moments, and correlated parameters."""

import math
import subprocess
import sys

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats
from support import assert_agree, changed

import dfp
from dfp.dynamics.timestep.grids import extreme_draws
from dfp.input.case.validation import validate

RANKS = np.array([-8.0, -5.0, -1.0, 0.0, 0.3, 5.0, 8.0])


def variable(name="lognormal", mean=1.0, cov=0.3, **others):
    return {"law": name, "mean": mean, "cov": cov, **others}


def with_cov(family, cov, low, high):
    shape = optimize.brentq(lambda c: family(c).std() / family(c).mean() - cov, low, high, xtol=1e-13)
    return family(shape, scale=1 / family(shape).mean())


def shifted(family, cov):
    scale = cov / family.std()
    return family(loc=1 - scale * family.mean(), scale=scale)


OF_UNIT_MEAN = {
    "normal": lambda cov: shifted(stats.norm, cov),
    "gumbel": lambda cov: shifted(stats.gumbel_r, cov),
    "gumbel-min": lambda cov: shifted(stats.gumbel_l, cov),
    "uniform": lambda cov: shifted(stats.uniform, cov),
    "lognormal": lambda cov: with_cov(stats.lognorm, cov, 0.01, 3),
    "weibull": lambda cov: with_cov(stats.weibull_min, cov, 0.3, 100),
    "frechet": lambda cov: with_cov(stats.invweibull, cov, 2.01, 100),
    "gamma": lambda cov: with_cov(stats.gamma, cov, 0.1, 1000),
}


@pytest.mark.parametrize("cov", [0.05, 1.2])
@pytest.mark.parametrize("name", OF_UNIT_MEAN)
def test_distributions_by_moments_match_scipy_in_both_tails(name, cov):
    frozen, tail = OF_UNIT_MEAN[name](cov), special.ndtr(-np.abs(RANKS))
    expected = 7.0 * np.where(RANKS < 0, frozen.ppf(tail), frozen.isf(tail))
    distribution = dfp.Distribution(**variable(name, 7.0, cov))
    np.testing.assert_allclose(distribution.from_normal(RANKS), expected, rtol=1e-8)
    assert dfp.Distribution(law=name, mean=7.0, std=7.0 * cov).from_normal(-8.0) == pytest.approx(expected[0])


def test_a_beta_distribution_keeps_to_its_bounds():
    frozen, tail = stats.beta(8, 20, loc=2, scale=3), special.ndtr(-np.abs(RANKS))
    distribution = dfp.Distribution(law="beta", mean=frozen.mean(), std=frozen.std(), low=2, high=5)
    np.testing.assert_allclose(distribution.from_normal(RANKS), np.where(RANKS < 0, frozen.ppf(tail), frozen.isf(tail)))


@pytest.mark.parametrize("frozen", [stats.gamma(3, scale=2), stats.beta(2, 3), stats.uniform(1, 2), stats.rayleigh()])
def test_scipy_spellings_keep_their_meaning(frozen):
    assert dfp.Distribution.from_scipy(frozen).from_normal(1.0) == pytest.approx(frozen.ppf(special.ndtr(1.0)))


def test_the_usual_distributions_do_not_load_scipy_stats():
    code = (
        f"import sys, dfp\nfor name in {[*OF_UNIT_MEAN, 'beta']}:\n"
        "    x = dict(law=name, mean=0.5, cov=0.05)\n"
        "    dfp.Oscillator(omega=x, zeta=x, correlations=[dict(between=['omega', 'zeta'], coefficient=0.5)])\n"
        "assert 'scipy.stats' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(("name", "widest"), [("normal", 0.166), ("gumbel", 0.355)])
def test_a_negligible_negative_tail_is_usable_and_never_drawn(name, widest):
    structure = dfp.Oscillator(omega=variable(name, cov=widest), zeta=0.1)
    drawn = structure.drawn(np.array([[-12.0, -5.9]])).omega
    assert drawn[0] > 0
    assert drawn[1] == pytest.approx(OF_UNIT_MEAN[name](widest).ppf(special.ndtr(-5.9)))
    with pytest.raises(ValueError, match=f"negative values.*cov of at most {widest}"):
        dfp.Oscillator(omega=variable(name, cov=widest + 0.002), zeta=0.1)


def frame(correlations, **changes):
    data = {
        "mass": variable("gamma"),
        "stiffness": [variable(cov=0.8), variable("weibull", cov=0.5), variable("gumbel")],
        "damping": {"ratio": variable("uniform", 0.05), "dashpots": [0.0, variable(cov=1.0), variable(cov=1.0)]},
        "correlations": correlations,
    }
    return validate(dfp.ShearFrame, data | changes, "case.toml", "structure")


def test_sampled_parameters_have_the_stated_correlations():
    pairs = [
        {"among": "stiffness", "coefficient": 0.6},
        {"between": ["mass", "damping.ratio"], "coefficient": -0.7},
        {"among": "damping.dashpots", "coefficient": -0.4},
    ]
    drawn = frame(pairs).drawn(np.random.default_rng(0).standard_normal((7, 200_000)))
    values = np.array([*drawn.stiffness, drawn.mass, drawn.damping.ratio, *drawn.damping.dashpots[1:]])
    expected = np.zeros((7, 7))
    expected[:3, :3], expected[3, 4], expected[5, 6] = 0.6, -0.7, -0.4
    batches = np.array([np.corrcoef(part) for part in np.split(values, 40, axis=1)])
    upper = np.triu_indices(7, 1)
    errors = batches.std(axis=0)[upper] / math.sqrt(len(batches))
    assert np.all(np.abs(np.corrcoef(values) - expected)[upper] < 4.5 * errors)
    assert errors.max() < 0.004
    assert values[0].std() == pytest.approx(0.8, rel=0.03)


def test_lognormals_match_the_closed_form_and_one_means_together():
    parameters = {"a": variable(cov=0.5), "b": [variable(cov=1.5), variable("normal")]}
    pairs = [{"between": ["parameters.a", "parameters.b.1"], "coefficient": 0.7}]
    structure = dfp.External(function=plain_solver, parameters=parameters, correlations=pairs)
    root = structure.correlated(np.eye(3))
    exact = math.log1p(0.7 * 0.5 * 1.5) / math.sqrt(math.log1p(0.25) * math.log1p(2.25))
    assert (root @ root.T)[0] == pytest.approx([1, exact, 0], abs=1e-10)
    together = frame([{"among": "stiffness", "coefficient": 1}]).correlated(np.arange(7.0))[1:4]
    assert together == pytest.approx([6 / math.sqrt(3)] * 3)


def test_storeys_and_elements_are_joined_by_their_keys():
    keys = ["stiffness.2", "hysteresis.yield_force.2", "elements.1.coefficient"]
    structure = frame(
        [{"between": keys, "coefficient": 1}],
        stiffness=[variable()] * 3,
        hysteresis={"kind": "bilinear", "yield_force": [variable()] * 3, "alpha": 0.1},
        elements=[{"kind": "viscous", "between": [0, 1], "coefficient": variable(), "exponent": 0.5}],
    )
    drawn = structure.drawn(np.random.default_rng(0).standard_normal((structure.variable_count, 5)))
    assert drawn.stiffness[1] == pytest.approx(drawn.hysteresis.yield_force[1])
    assert drawn.stiffness[1] == pytest.approx(drawn.elements[0].coefficient)
    assert drawn.stiffness[0] != pytest.approx(drawn.hysteresis.yield_force[0])


def plain_solver(load, dt, a, b):
    return load


@pytest.mark.parametrize(
    ("pairs", "words"),
    [
        ([{"among": "damping.dashpots", "coefficient": -0.6}], "'damping.dashpots.2' and .* from -0.5"),
        ([{"among": "stiffness", "coefficient": -0.55}], "'stiffness.1', 'stiffness.2', 'stiffness.3' are not posi"),
        ([{"among": "stiffness", "coefficient": -0.45}], "after the Nataf transformation"),
        ([{"between": ["mass", "damping.dashpots.1"], "coefficient": 0.5}], "'damping.dashpots.1' is not random"),
        ([{"between": ["mass", "stiffness"], "coefficient": 0.5}], r"\(entry 1\).between: 'stiffness' is a list"),
        ([{"between": ["mass.2", "stiffness.2"], "coefficient": 0.5}], "one draw of 'mass' serves all"),
        ([{"among": "mass", "coefficient": 0.5}], "'mass' is one random variable"),
        ([{"among": "stiffness", "coefficient": c} for c in (0.5, 0.6)], "already have 0.5"),
        ([{"among": "stiffness", "coefficient": 1.1}], "coefficient: must be less than or equal to 1"),
    ],
)
def test_bad_correlations_are_refused_by_name(pairs, words):
    with pytest.raises(dfp.InputError, match=f"case.toml: structure.correlations.*{words}"):
        frame(pairs)


def test_a_distribution_without_a_variance_has_no_correlation():
    with pytest.raises(dfp.InputError, match="'mass' has too heavy a tail"):
        frame([{"between": ["mass", "stiffness.1"], "coefficient": 0.1}], mass={"law": "halfcauchy"})


def suddenly_loaded(correlation):
    factors = {"stiffness_factor": variable("weibull", cov=0.15), "mass_factor": variable("gumbel", cov=0.2)}
    pairs = [{"between": list(factors), "coefficient": correlation}]
    return dfp.Problem(
        duration=10.0,
        structure=dfp.Matrices(mass=[1.0], stiffness=[1.0], damping={"ratio": 0.0}, correlations=pairs, **factors),
        excitation=dfp.WhiteNoise(intensity=0.0, polynomial=[1.0]),
        failure=dfp.Failure(thresholds=[6.0]),
    )


@pytest.mark.slow
def test_a_tail_probability_matches_quadrature():
    """The ground's sudden unit acceleration moves the mass by 2 m / k at most, so failure is m > 3 k."""
    stiffness, mass = OF_UNIT_MEAN["weibull"](0.15), OF_UNIT_MEAN["gumbel"](0.2)
    nodes, weights = np.polynomial.hermite_e.hermegauss(24)

    def correlation(r):
        other = r * nodes[:, None] + math.sqrt(1 - r * r) * nodes
        product = (stiffness.isf(special.ndtr(-nodes))[:, None] - 1) * (mass.isf(special.ndtr(-other.clip(-8))) - 1)
        return weights @ product.clip(-1e3, 1e3) @ weights / (2 * math.pi * 0.15 * 0.2)

    r = optimize.brentq(lambda r: correlation(r) - 0.6, 0, 0.99)

    def failing(u):
        rank = -special.ndtri(mass.sf(3 * stiffness.ppf(special.ndtr(u))))
        return stats.norm.pdf(u) * special.ndtr((r * u - rank) / math.sqrt(1 - r * r))

    exact = integrate.quad(failing, -8, 3, epsabs=1e-12)[0]
    assert exact < 1e-4
    assert_agree(dfp.solve(suddenly_loaded(0.6), "subset", samples=40_000).rows[0], exact, tolerance=0.02)


def test_steps_are_chosen_for_draws_that_are_no_further_out_when_correlated():
    structure = frame([{"among": "stiffness", "coefficient": 0.9}], stiffness=[variable()] * 3, damping={"ratio": 0.05})
    problem = changed(suddenly_loaded(0.0), structure=structure, failure={"at": 1})
    ranks = np.abs([structure.correlated(draws) for draws in extreme_draws(problem)])
    assert ranks.max(axis=0) == pytest.approx([4.0] * 4)
