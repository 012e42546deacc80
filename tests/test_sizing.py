"""The two stages of sampling, replayed on fixed pools of weights whose mean is exactly 1."""

import functools
import math

import numpy as np
import pytest
from scipy import special
from support import oscillator, prepare_setup

from dfp.methods.counting.monte_carlo import binomial_estimate
from dfp.methods.importance import estimator
from dfp.methods.sizing import Pilot, TwoStages
from dfp.methods.work import Shards

P = 1e-6
TARGET = 0.05
LEVELS = (np.arange(500_000) + 0.5) / 500_000
SHARDS = Shards(256, 1024)


@functools.cache
def pool(kind, shape, failing=0.4):
    weights = np.exp(shape * special.ndtri(LEVELS)) if kind == "lognormal" else (1 - LEVELS) ** -shape - 1
    weights = np.append(weights, np.zeros(round(len(weights) * (1 / failing - 1))))
    return weights / weights.mean()


def seeded(seed):
    return setup().model_copy(update={"seed": seed})


@functools.cache
def setup():
    return prepare_setup(oscillator())


def drawing_from(weights):
    """A sampler whose paths depend on the seed alone, and whose longer runs continue its shorter ones."""

    def estimate_from(problem, paths):
        yield from ()
        scores = P * weights[np.random.default_rng(problem.seed).integers(len(weights), size=paths)]
        sums = {"scores": np.array([scores.sum(), scores @ scores]).reshape(2, 1, 1)}
        return estimator.estimate_from_sums(problem, sums | estimator.tail_sums(scores[None, scores > 0]), paths)

    return estimate_from


def counting(probability):
    def estimate_from(problem, paths):
        yield from ()
        failures = np.count_nonzero(np.random.default_rng(problem.seed).random(paths) < probability)
        return binomial_estimate(np.array([[failures]]), paths)

    return estimate_from


def finish(rounds):
    with pytest.raises(StopIteration) as finished:
        next(rounds)
    return finished.value.value


def weighted_stages(weights, seed, budget=500_000, target=TARGET):
    return TwoStages(seeded(seed), drawing_from(weights), SHARDS, budget, target, least=2048, is_weighted=True)


def in_two_stages(weights, seed):
    return finish(weighted_stages(weights, seed).run())


def stopping_on_the_reported_paths(weights, seed):
    """Sample until the target is met, and reject a run whose tail has looked heavy."""
    paths, was_heavy = 2048, False
    while True:
        estimate = finish(drawing_from(weights)(seeded(seed), paths))
        is_heavy = estimate.tail.shape[0] > 0.7
        was_heavy |= is_heavy and paths >= 5000
        shortfall = max((estimate.cov[0] / TARGET) ** 2, 2.0 * is_heavy)
        if shortfall <= 1 or paths > 500_000:
            estimate.status = ["ok"]
            estimate.flag(was_heavy or shortfall > 1, "unreliable", "")
            return estimate
        paths = SHARDS.round_up(math.ceil(paths * min(1.1 * shortfall, 3.0)))


def replay(rule, weights, runs):
    """The share of results that are ok, their bias in standard errors, and the share of their intervals that cover."""
    estimates = [rule(weights, seed) for seed in range(runs)]
    passed = [estimate for estimate in estimates if estimate.status == ["ok"]]
    ratios = np.array([estimate.probability[0, 0] / P for estimate in passed])
    covered = np.mean([estimate.lower[0, 0] < P < estimate.upper[0, 0] for estimate in passed])
    return len(passed) / runs, (ratios.mean() - 1) / ratios.std() * math.sqrt(len(ratios)), covered


@pytest.mark.slow
@pytest.mark.parametrize("shape", [1.6, 1.95], ids=["unit c.o.v. of 5.5", "unit c.o.v. of 10"])
def test_results_that_are_ok_are_unbiased_on_heavy_tailed_weights(shape):
    weights = pool("lognormal", shape)
    share, bias, covered = replay(in_two_stages, weights, 400)
    assert share >= 0.87  # nine in ten, less two standard errors
    assert abs(bias) < 3.5
    assert covered >= 0.92


@pytest.mark.slow
def test_the_replay_finds_the_bias_of_stopping_on_the_reported_paths():
    _, bias, _ = replay(stopping_on_the_reported_paths, pool("lognormal", 1.95), 400)
    assert bias < -3.5


def test_weights_that_have_no_mean_to_speak_of_are_seldom_ok():
    estimates = [in_two_stages(pool("pareto", 1.1), seed) for seed in range(20)]
    assert sum(estimate.status == ["ok"] for estimate in estimates) <= 1


def test_the_reported_paths_are_fresh_and_their_number_is_the_pilots_choice():
    weights = pool("lognormal", 1.0)
    stages = weighted_stages(weights, 3)
    pilot = finish(stages.pilot())
    estimate = finish(stages.run())
    fixed = finish(drawing_from(weights)(seeded(3), stages.size(pilot)))
    assert estimate.probability == fixed.probability
    assert estimate.samples == fixed.samples + pilot.paths
    assert Pilot.of(finish(drawing_from(weights)(seeded(3), pilot.paths)), pilot.paths).variance != pilot.variance


@pytest.mark.parametrize(("shape", "status"), [(0.5, "ok"), (2.2, "target-not-met"), (4.5, "unreliable")])
def test_a_flagrantly_poor_sample_is_not_ok_whatever_its_pilot_showed(shape, status):
    hopeful = Pilot(np.array([4.0]), np.array([1.5]), np.array([False]), paths=0)
    assert finish(weighted_stages(pool("lognormal", shape), 0).final(hopeful)).status == [status]


@pytest.mark.parametrize(("probability", "most_cost"), [(0.9, 2.5), (0.3, 1.7), (0.01, 1.55)])
def test_a_count_meets_its_target_with_little_waste(probability, most_cost):
    target = 0.02 if probability > 0.5 else TARGET
    stages = [TwoStages(seeded(seed), counting(probability), Shards(32, 32), 10**6, target) for seed in range(100)]
    estimates = [finish(stage.run()) for stage in stages]
    assert np.mean([estimate.cov[0] <= target for estimate in estimates]) >= 0.88  # 0.95, less three standard errors
    needed = max((1 - probability) / probability / target**2, 256)
    assert np.mean([estimate.samples[0] for estimate in estimates]) < most_cost * needed


@pytest.mark.parametrize("budget", [1, 2, 50, 639, 640, 3000, 6000])
@pytest.mark.parametrize("target", [None, 0.01])
def test_any_budget_gives_an_answer_and_is_spent_exactly(budget, target):
    counted = finish(TwoStages(seeded(0), counting(0.05), SHARDS, budget, target).run())
    weighted = finish(weighted_stages(pool("lognormal", 0.5), 0, budget, target).run())
    assert counted.samples == weighted.samples == budget
    assert (counted.status == ["ok"]) == (target is None)


def test_a_pilot_leaves_a_budget_that_is_plainly_too_small_to_the_reported_paths():
    stages = TwoStages(seeded(0), counting(1e-3), SHARDS, 20_000, TARGET)
    assert finish(stages.pilot()).paths < 2000
