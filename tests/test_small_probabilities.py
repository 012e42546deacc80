"""The references and the figures of `python benchmarks/verification small-probabilities`."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

BENCHMARKS = Path(__file__).parent.parent / "benchmarks"
sys.path[:0] = [str(BENCHMARKS), str(BENCHMARKS / "verification")]

from nonlinear import checks, families, figures, table, trials  # noqa: E402
from nonlinear.reference import making  # noqa: E402
from nonlinear.reference.model import Model  # noqa: E402


def test_every_reference_belongs_to_a_valid_problem():
    for reference in table.read().values():
        trials.as_problem(reference.case())
        assert len(reference.estimate.mode_shares) >= len(reference.setting.limits)


@pytest.mark.slow
def test_the_references_do_not_import_dfp():
    folders = [str(BENCHMARKS), str(BENCHMARKS / "verification")]
    code = f"import sys; sys.path += {folders}; import nonlinear.reference.making; sys.exit('dfp' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.slow
def test_splitting_gives_a_gaussian_tail():
    case, truth, _ = checks.mean_displacement(1e-8)
    estimate = making.estimate(Model(case), truth, 1, 12, making.generator_for(0))
    assert estimate.std_error < 0.06 * truth
    assert estimate.probability == pytest.approx(truth, abs=4 * estimate.std_error)


def estimate_of(values):
    return table.Estimate(values.mean(), values.std(ddof=1) / len(values) ** 0.5, len(values), 0, 0, [1.0])


def test_pooled_replicates_are_as_one_run():
    values = np.random.default_rng(0).lognormal(size=10)
    both = making.pooled(estimate_of(values[:3]), estimate_of(values[3:]))
    assert both[:3] == pytest.approx(estimate_of(values)[:3])


def test_the_figures_allow_for_the_references_errors():
    """Honest results, against noisy references of six replicates, are unbiased and cover 95 % of the time."""
    generator, count = np.random.default_rng(0), 2000
    references = {i: table.Reference(i, None, estimate_of(generator.normal(1, 0.2, 6))) for i in range(count)}
    results = {
        i: [{"probability": p, "std_error": 0.05, "lower": p - 0.098, "upper": p + 0.098}]
        for i, p in enumerate(generator.normal(1, 0.05, count))
    }
    mean, error = figures.mean_ratio(results, references)
    assert error == pytest.approx((0.05**2 + 0.2**2 / 6) ** 0.5 / count**0.5, rel=0.1)
    assert mean == pytest.approx(1, abs=3 * error)
    covered = [figures.covers(results[i][0], references[i].estimate) for i in range(count)]
    assert np.mean(covered) == pytest.approx(0.95, abs=3 * (0.95 * 0.05 / count) ** 0.5)


def test_each_family_spans_the_range_of_probabilities():
    for first in range(len(families.FAMILIES)):
        targets = [families.target_of(number) for number in families.HELD_OUT[first :: len(families.FAMILIES)]]
        assert 1e-10 < min(targets) < 1e-8 and 1e-6 < max(targets) < 1e-4
