"""What `auto` takes for a small probability of an everyday structure, with training and pilots counted.

python benchmarks/verification rare-events [PART ...]
"""

import time
from pathlib import Path

from common import example, main, report

import dfp

CASES = Path(__file__).parent.parent / "cases"
SEEDS = 5


def over_seeds(label, problem, reference, methods="auto"):
    """On one worker, in processor seconds. A first short run compiles what it can."""
    if problem.failure.thresholds:
        dfp.solve(problem, "learned-sampling", samples=6200, workers=1, progress=False)
    report(label, f"reference {reference}")
    for seed in range(1, SEEDS + 1):
        started = time.process_time()
        result = dfp.solve(problem, methods, seed=seed, workers=1, progress=False)
        seconds = time.process_time() - started
        rows = [
            f"{row.probability:.3g} ± {row.std_error / (row.probability or 1):.1%} {row.status}" for row in result.rows
        ]
        rows += [f"{row.threshold:.4g} {row.status}" for row in result.quantiles]
        paths = max((row.samples for row in result.rows), default=0)
        report(f"    seed {seed}", f"{seconds:.1f} s, {paths:,} paths: {'; '.join(rows)}")


def at(name, *thresholds, **changes):
    return example(name, failure={"thresholds": thresholds, "probabilities": []}, **changes)


def frame():
    over_seeds("frame-any-drift", at("buildings/frame-any-drift", 0.25, 0.31), "1.95e-6 and 2.12e-9, ± 2 and 4 %")


def ratcheting():
    over_seeds("ratcheting-frame", dfp.load(CASES / "ratcheting-frame.toml"), "9.99e-5 ± 2 %")


def damped():
    over_seeds("damped-building at 1.4", at("buildings/damped-building", 1.4), "1.56e-7 ± 3 %")


def drift():
    problem = dfp.load(CASES / "slow-drift.toml")
    over_seeds("slow-drift", problem, "1.644e-5 ± 1 %")


def roll():
    problem = at("wind-and-waves/parametric-roll", 0.1, excitation={"significant_height": 3.2})
    over_seeds("parametric-roll in a sea of 3.2 m", problem, "7.98e-4 ± 3 %")


def seas():
    over_seeds("five-seas, the 100-year response", dfp.load(CASES / "five-seas.toml"), "23.57", methods=None)


if __name__ == "__main__":
    main([frame, ratcheting, damped, drift, roll, seas])
