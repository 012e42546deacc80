"""The network of learned sampling, its fit, and what chains and held-out failures say of a control."""

import math

import numpy as np
import pytest
from scipy import stats

from dfp.kernels.methods.control import shift_noise
from dfp.kernels.simd.arrays import padded
from dfp.methods.importance.learned import network
from dfp.methods.importance.learned.held_out import HeldOut
from dfp.methods.importance.learned.resolution import longest_interval

SIZES = network.Sizes(signed=3, others=2, directions=2, is_odd=False)


def some_network(rng):
    start = network.untrained(SIZES, 0)
    return (start + 0.08 * rng.standard_normal(len(start))).astype(np.float32)


def plain_outputs(parameters, features, sizes=SIZES):
    """The means and the log variances, for features (row, feature)."""
    taps, hidden, gating, means, variances = sizes.layers(parameters.astype(float))
    linear = features[:, : sizes.signed] @ taps[:-1] + taps[-1]
    units = np.hstack([np.hypot(1, linear) - 1, features[:, sizes.signed :]]) @ hidden[:-1] + hidden[-1]
    units = units / np.hypot(1, units)
    gated = (units @ gating[:-1] + gating[-1]) * linear
    return gated @ means[:-1] + means[-1], units @ variances[:-1] + variances[-1]


def decide(parameters, features, numbers, log_ratios, follows=1.0):
    """One decision along the two rows of `numbers`. Returns them as shifted."""
    numbers = padded(numbers, np.float32).copy()
    gains = padded(np.outer([1.0, follows], np.ones(numbers.shape[1])), np.float32)
    basis = np.eye(2, dtype=np.float32)
    shift_noise(padded(features, np.float32), SIZES.counts, parameters, gains, basis, numbers, log_ratios, 0 * numbers)
    return numbers


def test_the_kernel_shifts_the_noise_as_the_plain_network_does():
    rng = np.random.default_rng(1)
    parameters, features, numbers = some_network(rng), rng.standard_normal((5, 64)), rng.standard_normal((2, 64))
    log_ratios, replayed = np.zeros((2, 1, 64), np.float32)
    shifted = decide(parameters, features, numbers, log_ratios)
    means, log_variances = (values.T for values in plain_outputs(parameters, features.T))
    deviations = np.exp(np.clip(log_variances, -0.25, 1.5) / 2)
    np.testing.assert_allclose(shifted, means + deviations * numbers, atol=1e-5)
    expected = np.sum(stats.norm.logpdf(shifted, means, deviations) - stats.norm.logpdf(shifted), axis=0)
    np.testing.assert_allclose(log_ratios[0], expected, atol=1e-4)

    np.testing.assert_array_equal(decide(parameters, features, shifted, replayed, follows=0.0), shifted)
    np.testing.assert_allclose(replayed, log_ratios, atol=1e-4)


def test_likelihood_ratios_undo_a_feedback():
    rng, paths = np.random.default_rng(2), 2**16
    parameters, log_ratios, walk = some_network(rng), np.zeros((1, paths), np.float32), np.zeros((5, paths))
    for _ in range(4):
        walk[:2] += decide(parameters, np.tanh(walk), rng.standard_normal((2, paths)), log_ratios)
    weights = np.exp(-log_ratios[0].astype(float))
    assert weights.std() > 0.3
    for values, truth in ((1.0, 1.0), (walk[0], 0.0), (walk[1] ** 2, 4.0)):
        assert abs(np.mean(weights * values) - truth) < 4 * np.std(weights * values) / math.sqrt(paths)


def test_the_gradient_is_that_of_the_loss():
    rng = np.random.default_rng(3)
    parameters = some_network(rng)
    rows = rng.standard_normal((network.BATCH, SIZES.column_count), dtype=np.float32)
    features, noise, gain, weight = np.split(rows.astype(float), [5, 7, 8], axis=1)

    def loss(changed):
        means, log_variances = (gain * values for values in plain_outputs(changed, features))
        return -np.sum(weight * stats.norm.logpdf(noise, means, np.exp(log_variances / 2)))

    gradient = network.Gradient(SIZES, parameters)(rows)
    for _ in range(3):
        turn = 1e-6 * rng.standard_normal(len(parameters))
        assert gradient @ turn == pytest.approx((loss(parameters + turn) - loss(parameters - turn)) / 2, rel=2e-3)


def test_a_fit_finds_a_known_feedback_and_stays_odd():
    rng, count = np.random.default_rng(4), 60_000
    sizes = SIZES._replace(is_odd=True)
    features = rng.standard_normal((count, 5))
    truth = np.column_stack([0.5 * features[:, 0] * np.abs(features[:, 1]), features[:, 2] * (features[:, 3] > 0)])
    rows = np.column_stack([features, truth + rng.standard_normal((count, 2)), np.ones((count, 2))]).astype(np.float32)
    parameters = network.fit(sizes, network.untrained(sizes, 0), rows, 200, 0)
    means = plain_outputs(parameters, features, sizes)[0]
    assert np.mean((means - truth) ** 2) < 0.1 * np.mean(truth**2)
    np.testing.assert_allclose(plain_outputs(parameters, features * [-1, -1, -1, 1, 1], sizes)[0], -means, atol=1e-9)


@pytest.mark.parametrize("frequency", [0.05, 0.6])
def test_the_interval_follows_a_wave_group_of_any_phase(frequency):
    rng, times = np.random.default_rng(5), np.arange(2000)[:, None]
    envelope = np.exp(-0.5 * ((times - rng.uniform(500, 1500, 128)) * frequency / 6) ** 2)
    group = envelope * np.cos(frequency * times + rng.uniform(0, 2 * np.pi, 128))
    noise = rng.standard_normal((2000, 128))
    failing = noise + 6 * group / np.linalg.norm(group, axis=0)
    assert 0.6 < frequency * longest_interval(failing[:, None]) < 1.4
    assert longest_interval(noise[:, None]) == math.inf
    assert longest_interval(np.repeat(noise[:, :4], 32, axis=1)[:, None]) == math.inf  # chains of four ancestors


def test_held_out_failures_show_the_variance_and_the_part_of_p_that_a_sample_lacks():
    """Weights that are lognormal with a log variance s² have the variance exp(s²) − 1."""
    count = 20_000
    ratios = np.exp(1.0 + math.sqrt(2.0) * stats.norm.ppf((np.arange(count) + 0.5) / count))
    shares = np.full(count, 1 / count)
    assert HeldOut(ratios, shares).variance(0.01, 1e9) == pytest.approx(math.exp(2.0) - 1, rel=0.03)
    assert HeldOut(ratios, shares).unseen_share(10_000) < 1e-3

    ratios[::8] = 1e9  # a failure mode that the control misses
    assert HeldOut(ratios, shares).variance(0.05, 1e6) / 0.05**2 > 1e6
    assert HeldOut(ratios, shares).unseen_share(1e6) == pytest.approx(1 / 8)
