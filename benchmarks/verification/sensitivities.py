"""Sensitivities against independent references: python benchmarks/verification sensitivities [PART ...]

survey: central differences of the survey's references, which share no code with dfp.
published: the reference elasticities of the linear oscillator and the damped building.
tail: the errors and the time of all the elasticities of two buildings, far in the tail.
"""

import copy
import math
import time

import numpy as np
import platformdirs
from common import example, main, report
from survey import equations, problems
from survey.families import FAMILIES

import dfp
from dfp.model.variation.keys import with_values

LINEAR = ("oscillator", "mean-load", "soft", "frame", "massless", "wind", "waves", "capacity", "several-limits")
NONLINEAR = ("hardening", "hardening-tail", "damper", "squared-load", "bouc-wen", "python", "devices", "collapse")
PROBLEMS_OF_EACH = 15  # the first so many of the linear families, and of the nonlinear ones
# A difference moves ln P by this much to each side, or a number by this share if that is less.
LOG_CHANGE, LONGEST_STEP = 0.4, 0.1
# The references take these only as whole numbers, need a wider grid for them, or lack them.
NOT_DIFFERENCED = ("hysteresis.n", "cutoff", "band", "gravity", "_factor")
LEADING = 5  # elasticities of the structure, beside the largest of the load and of the limits


def numbers_of(families):
    return [number for number in range(problems.ROUND) if problems.family_of(number) in families][:PROBLEMS_OF_EACH]


def with_factor(case, key, factor):
    changed = parent = copy.deepcopy(case)
    *path, last = (int(part) - 1 if part.isdecimal() else part for part in key.split("."))
    for part in path:
        parent = parent[part]
    parent[last] = (factor * np.array(parent[last])).tolist()
    return changed


def differenced(problem, case, row):
    """The reference's elasticity and its error. The two sides have separate noise, so their errors add."""
    step = min(LOG_CHANGE / max(abs(row.elasticity), 1e-9), LONGEST_STEP)
    sides = []
    for seed, sign in enumerate((-1, 1), 1000 * problem.number):
        changed = with_factor(case, row.key, math.exp(sign * step))
        sides.append(FAMILIES[problem.family].reference.solve(changed, [], seed).truth[0].final)
    (low, low_error), (high, high_error) = sides
    return math.log(high / low) / (2 * step), math.hypot(low_error / low, high_error / high) / (2 * step)


def compare(number):
    """For one number of the structure and one other, drawn from those that matter: the miss in standard errors."""
    problem = problems.prepare(number, platformdirs.user_cache_path("dfp-survey"))
    case = problem.case
    # Counting resolves only the first threshold's differences.
    case["failure"]["thresholds"] = [case["failure"]["thresholds"][-1 if problem.family in LINEAR else 0]]
    structure = dict(case["structure"])
    if structure["kind"] == "python":
        structure["function"] = getattr(equations, structure["function"])
    result = dfp.solve(dfp.Problem(**case | {"structure": structure, "sensitivities": True}), workers=1)
    rows = [row for row in result.sensitivities if row.value and not any(key in row.key for key in NOT_DIFFERENCED)]
    if not rows:
        report(f"{number} {problem.family}", f"no sensitivities: {result.warnings}")
    misses = []
    for is_structural in (True, False):
        candidates = [row for row in rows if row.key.startswith("structure") == is_structural][:3]
        if candidates:
            row = candidates[number % len(candidates)]
            truth, error = differenced(problem, case, row)
            misses.append((row.elasticity - truth) / math.hypot(row.std_error, error))
            label = f"{number} {problem.family}, P = {result.rows[0].probability:.1e}, {row.key}"
            report(label, f"{row.elasticity:.2f} ± {row.std_error:.2f}, {truth:.2f} ± {error:.2f}, {misses[-1]:+.1f}")
    return misses


def survey():
    misses = np.array([miss for number in numbers_of(LINEAR) + numbers_of(NONLINEAR) for miss in compare(number)])
    covered = int(np.sum(np.abs(misses) <= 1.96))
    report("95 % intervals that cover", f"{covered} of {len(misses)}")
    report("misses in standard errors: mean, deviation", f"{misses.mean():+.2f}, {misses.std():.2f}")
    assert covered >= 0.9 * len(misses)


PUBLISHED = {
    ("linear-oscillator", 0.03): {
        "structure.omega": (-40.4, 0.0),
        "structure.zeta": (-12.3, 0.0),
        "excitation.psd_two_sided": (14.3, 0.0),
    },
    ("linear-oscillator", 0.04): {
        "structure.omega": (-73.7, 0.0),
        "structure.zeta": (-23.2, 0.0),
        "excitation.psd_two_sided": (25.6, 0.0),
    },
    ("buildings/damped-building", 0.8): {
        "structure.damping.ratio": (-2.6, 0.2),
        "structure.elements.2.coefficient": (-0.1, 0.2),
        "structure.stiffness.2": (1.5, 0.3),
        "structure.hysteresis.yield_force.2": (0.95, 0.3),
    },
}


def at_threshold(name, threshold, sensitivities):
    return with_values(example(name), {"failure.thresholds": [threshold], "sensitivities": sensitivities}, name)


def published():
    """The references are central differences of separate samplers."""
    for (name, threshold), truths in PUBLISHED.items():
        for row in dfp.solve(at_threshold(name, threshold, list(truths)), "auto", workers=1).sensitivities:
            truth, error = truths[row.key]
            report(
                f"{name} at {threshold}, {row.key}", f"{row.elasticity:.2f} ± {row.std_error:.2f}, {truth} ± {error}"
            )
            assert abs(row.elasticity - truth) < 3 * math.hypot(row.std_error, error)


def tail():
    for name, threshold in (("buildings/frame-any-drift", 0.31), ("buildings/damped-building", 1.4)):
        dfp.solve(at_threshold(name, threshold, False), "monte-carlo", samples=64, workers=1)  # loads the kernels
        seconds = []
        for sensitivities in (False, True):
            started = time.process_time()
            result = dfp.solve(at_threshold(name, threshold, sensitivities), "auto", workers=1)
            seconds.append(time.process_time() - started)
        rows = result.sensitivities
        report(f"{name} at {threshold}, P = {result.rows[0].probability:.2e}", result.rows[0].status)
        report(
            f"  processor seconds: the analysis, and {len(rows)} elasticities",
            f"{seconds[0]:.0f}, {np.ptp(seconds):.0f}",
        )
        for table, count in (("failure", 1), ("excitation", 1), ("structure", LEADING)):
            for row in [row for row in rows if row.key.startswith(table)][:count]:
                report(f"  {row.key}", f"{row.elasticity:.2f} ± {row.std_error / abs(row.elasticity):.0%}")


if __name__ == "__main__":
    main([survey, published, tail])
