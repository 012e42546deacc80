import math
import tracemalloc
from typing import ClassVar

import numpy as np
import pytest
from scipy import special, stats
from support import assert_agree, expects, oscillator, prepare_setup

import dfp
from dfp.errors import RunError
from dfp.methods.capacity import integrate_capacity
from dfp.methods.estimate import Estimate, thresholds_text
from dfp.methods.method import SamplingMethod
from dfp.methods.work import call


def normal(cov):
    return dfp.Distribution(law="normal", mean=1, cov=cov), stats.norm(1, cov)


def lognormal(cov):
    spread = math.log1p(cov**2) ** 0.5
    return dfp.Distribution(law="lognormal", mean=1, std=cov), stats.lognorm(spread, scale=(1 + cov**2) ** -0.5)


def from_scipy(frozen):
    return dfp.Distribution.from_scipy(frozen), frozen


DISTRIBUTIONS = {
    "normal": normal(0.15),
    "lognormal": lognormal(0.2),
    "weibull": from_scipy(stats.weibull_min(9, scale=1.05)),
    "narrow": normal(0.001),
    "often negative": normal(0.6),
    "wide": lognormal(0.6),
    "uniform": (dfp.Distribution(law="uniform", low=0.5, high=1.5), stats.uniform(0.5, 1)),
    "heavy": from_scipy(stats.weibull_min(2)),
    "student": from_scipy(stats.t(4, loc=1, scale=0.05)),
}


def capacity(name, threshold, **changes):
    return oscillator(failure={"thresholds": [threshold], "capacity": DISTRIBUTIONS[name][0]}, **changes)


def mean_over(name, threshold, probability):
    """A plain sum over thin slices of the barrier. The response has a deviation of 1, so none above 14 counts."""
    edges = np.linspace(0, 14, 140_001)
    below = DISTRIBUTIONS[name][1].cdf(edges / threshold)
    return float(below[0] + np.diff(below) @ probability((edges[1:] + edges[:-1]) / 2))


def rice(barrier, time=10.0, mean=0.0):
    """Independent crossings of ± `barrier` by the stationary oscillator."""
    gaps = np.array([barrier - mean, barrier + mean])
    outside, crossings = special.ndtr(-gaps).sum(axis=0), time * np.exp(-(gaps**2) / 2).sum(axis=0) / (2 * math.pi)
    return outside - (1 - outside) * np.expm1(-crossings)


@pytest.mark.parametrize(
    ("name", "threshold", "mean"),
    [(name, threshold, 0.0) for name in DISTRIBUTIONS for threshold in (1.0, 7.3)]
    + [("normal", 20.0, 0.0), ("normal", 1e3, 0.0), ("lognormal", 18.0, 0.0), ("wide", 150.0, 0.0)]
    + [("uniform", 14.0, 0.0), ("heavy", 1e6, 0.0), ("weibull", 60.0, 0.0), ("lognormal", 12.0, 4.0)],
)
def test_poisson_is_rice_over_any_distribution(name, threshold, mean):
    problem = capacity(name, threshold, start="stationary", excitation={"polynomial": (mean, 1.0)})
    result = dfp.solve(problem, "poisson")
    assert result.rows[0].status == "ok"
    curve = result.dataset["probability"].values.ravel()
    for index, time in ((20, 1.0), (-1, 10.0)):
        expected = mean_over(name, threshold, lambda barrier, time=time: rice(barrier, time, mean))
        assert curve[index] == pytest.approx(expected, rel=5e-3, abs=0)


@pytest.mark.parametrize("name", ["normal", "lognormal", "weibull"])
def test_a_random_capacity_is_equation_1(name):
    distribution, frozen = DISTRIBUTIONS[name]
    assert distribution.from_normal(np.array([-3.0, 0.5])) == pytest.approx(frozen.ppf(special.ndtr([-3.0, 0.5])))
    barriers = np.linspace(0.02, 12, 600)
    fixed = [row.probability for row in dfp.solve(oscillator(failure={"thresholds": barriers}), "vanmarcke").rows]
    expected = np.trapezoid(fixed * frozen.pdf(barriers / 5) / 5, barriers)
    assert dfp.solve(capacity(name, 5.0), "vanmarcke").rows[0].probability == pytest.approx(expected, rel=3e-3)


@pytest.fixture(scope="module")
def counted():
    return dfp.solve(capacity("lognormal", 3.0), "monte-carlo", samples=300_000).rows[0]


@pytest.mark.parametrize("method", ["subset", "domain-decomposition", "steered-sampling", "path-integral", "ge-gdee"])
@pytest.mark.slow
def test_every_method_takes_a_random_capacity(method, counted):
    row = dfp.solve(capacity("lognormal", 3.0), method, samples=5000).rows[0]
    assert_agree(row, counted, 0.03)
    assert row.status == "ok"
    assert (row.samples or 0) <= 5000


def test_only_the_weakest_capacities_fail_under_a_high_threshold():
    peaks, state, random = np.zeros(40_000), np.zeros((2, 40_000)), np.random.default_rng(1)
    for _ in range(400):
        state[1] += 0.025 * (-0.2 * state[1] - state[0]) + 0.1 * random.standard_normal(len(peaks))
        state[0] += 0.025 * state[1]
        peaks = np.maximum(peaks, np.abs(state[0]))
    row = dfp.solve(capacity("normal", 20.0), "domain-decomposition").rows[0]
    assert_agree(row, float(DISTRIBUTIONS["normal"][1].cdf(peaks / 20).mean()), 0.05)
    assert row.status == "ok"
    assert row.samples <= 2000


@pytest.mark.slow
def test_capacities_that_the_method_refuses_are_bounded():
    loaded = {"excitation": {"polynomial": (3.0, 1.0)}}
    problem = capacity("lognormal", 11.0, **loaded)
    counted = dfp.solve(problem, "monte-carlo", samples=200_000).rows[0]
    assert_agree(dfp.solve(problem, "domain-decomposition").rows[0], counted)


@expects("unsafe side")
@pytest.mark.slow
def test_a_warning_for_every_barrier_reaches_the_result():
    result = dfp.solve(capacity("lognormal", 3.0, structure={"cubic": 0.2}), "equivalent-linear")
    assert "errs on the unsafe side" in str(result.warnings)
    assert result.rows[0].samples <= 4000


def fit(samples, needed):
    if samples < needed:
        raise RunError("too few paths for a fit")
    return {}


class Noisy(SamplingMethod):
    """Rice's formula with a known scatter, for a response that grows in time."""

    name: ClassVar[str] = "noisy"
    shares_paths: ClassVar[bool] = False
    least: int = 1
    needed: int = 1  # which only the paths show
    times: int = 11
    blind_above: float = math.inf
    flagged_above: float = math.inf
    diverging: int = 0

    def check(self, problem):
        self.require(self.samples >= self.least, "more samples", "more")

    def run(self, problem):
        self.check(problem)
        yield from call(fit, self.samples, self.needed)
        barriers, growth = np.array(problem.failure.thresholds), np.linspace(0.3, 1, self.times)
        p = rice(barriers[:, None] / growth)
        error = p * (1 - p) / math.sqrt(self.samples)
        estimate = Estimate.of(p + error * np.random.default_rng(problem.seed).standard_normal(), error, self.samples)
        blind, flagged = barriers > self.blind_above, barriers > self.flagged_above
        estimate.probability[blind], estimate.std_error[blind], estimate.upper[blind] = 0.0, 0.0, 0.01
        estimate.flag(blind, "upper-bound", f"Nothing was seen at {thresholds_text(barriers[blind])}.")
        estimate.flag_unreliable(barriers, {"it is far": flagged})
        estimate.flag_diverged(self.diverging, np.array(self.diverging), self.samples)
        return estimate


class Shared(Noisy):
    shares_paths: ClassVar[bool] = True


def drive(method, problem):
    rounds, records = integrate_capacity(method, prepare_setup(problem)), None
    try:
        while True:
            records = [work.function(*work.arguments) for work in rounds.send(records)]
    except StopIteration as finished:
        return finished.value


@pytest.mark.parametrize("kind", [Noisy, Shared])
@pytest.mark.parametrize(("name", "threshold"), [("lognormal", 12.0), ("narrow", 6.0), ("uniform", 3.0)])
@pytest.mark.many_seeds
def test_the_error_is_the_scatter_and_the_band_holds_early(kind, name, threshold):
    runs = [drive(kind(samples=2000), capacity(name, threshold, seed=seed)) for seed in range(40)]
    assert all(run.samples[0] <= 2000 and run.status == ["ok"] for run in runs)
    for index, growth in ((0, 0.3), (5, 0.65), (10, 1.0)):
        truth = mean_over(name, threshold, lambda barrier, growth=growth: rice(barrier / growth))
        assert sum(run.lower[0, index] <= truth <= run.upper[0, index] for run in runs) >= 33
    misses = [(run.probability[0, -1] - truth) / run.std_error[0, -1] for run in runs]
    assert 0.55 < np.sqrt(np.mean(np.square(misses))) < 1.45


@pytest.mark.parametrize("kind", [Noisy, Shared])
def test_the_target_is_for_the_integral(kind):
    met = drive(kind(samples=10**6, target_cov=0.02), capacity("lognormal", 6.0))
    assert met.cov[0] <= 0.02
    assert met.samples[0] < 12_000
    assert drive(kind(samples=500, target_cov=0.02), capacity("lognormal", 6.0)).status == ["target-not-met"]


@pytest.mark.parametrize("kind", [Noisy, Shared])
def test_a_pilot_that_proves_too_small_is_enlarged(kind):
    estimate = drive(kind(samples=1000, needed=400), capacity("lognormal", 6.0))
    assert abs(estimate.probability[0, -1] - mean_over("lognormal", 6.0, rice)) < 4 * estimate.std_error[0, -1]
    with pytest.raises(RunError, match="too few paths"):
        drive(kind(samples=300, needed=400), capacity("lognormal", 6.0))


def test_samples_that_cannot_be_kept_to_are_counted_and_warned_of():
    estimate = drive(Noisy(samples=5000, least=4000), capacity("lognormal", 6.0))
    assert estimate.samples[0] % 4000 == 0
    assert f"took {estimate.samples[0]:,} samples" in estimate.warnings[0]


@pytest.mark.parametrize("kind", [Noisy, Shared])
def test_only_barriers_that_carry_weight_pass_on_their_warnings(kind):
    problem = capacity("lognormal", 6.0)
    assert drive(kind(flagged_above=6.5), problem).warnings == []
    flagged = drive(kind(flagged_above=3.0), problem)
    assert flagged.status == ["unreliable"]
    assert flagged.warnings == ["Do not trust P at 6 (for some capacities): it is far. Check it with auto."]
    diverged = drive(kind(diverging=2), problem)
    assert diverged.status == ["diverged"]
    assert [text.split()[0] for text in diverged.warnings] == [f"{diverged.details['diverged'].values[0]:.0f}"]


@pytest.mark.parametrize("kind", [Noisy, Shared])
def test_barriers_that_see_nothing_leave_a_bound(kind):
    estimate = drive(kind(blind_above=3.5), capacity("lognormal", 6.0))
    assert estimate.status != ["ok"]
    assert estimate.lower[0, -1] < mean_over("lognormal", 6.0, rice) < estimate.upper[0, -1]


def test_units_do_not_matter():
    metres = dfp.solve(capacity("normal", 8.0), "vanmarcke").rows[0]
    microns = dfp.solve(capacity("normal", 8e6, excitation={"intensity": 0.4e12}), "vanmarcke").rows[0]
    assert microns.probability == pytest.approx(metres.probability, rel=1e-6)


@pytest.mark.slow
def test_long_curves_are_integrated_a_chunk_at_a_time():
    tracemalloc.start()
    drive(Shared(times=25_000), capacity("lognormal", 6.0))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6
