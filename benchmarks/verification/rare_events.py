"""What a small probability costs for a 5 % error, with training and pilots counted.

python benchmarks/verification rare-events [PART ...]
"""

import time

import numpy as np
from common import example, main, report

import dfp

LEARNED = dfp.LearnedSampling(samples=100_000, target_cov=0.05)


def over_seeds(label, problem, method, seeds):
    """Returns the median seconds on the clock and of the processors."""
    rows, seconds = [], []
    for seed in range(1, seeds + 1):
        started = time.perf_counter(), time.process_time()
        rows.append(dfp.solve(problem, method, seed=seed).rows[0])
        seconds.append((time.perf_counter() - started[0], time.process_time() - started[1]))
    values, paths = np.array([(row.probability, row.samples) for row in rows]).T
    clock, processor = np.median(seconds, axis=0)
    errors = " ".join(f"{row.std_error / max(row.probability, 1e-300):.1%} {row.status}" for row in rows)
    report(f"{label}, {method.name}: P by seed", " ".join(f"{value:.3g}" for value in values))
    report("    errors", errors)
    report("    paths, median and most", f"{np.median(paths):,.0f}, {paths.max():,.0f}")
    report("    seconds on the clock, and of the processors", f"{clock:.1f}, {processor:.1f}")
    return np.array([clock, processor])


def at(name, threshold):
    return example(name, failure={"thresholds": [threshold], "probabilities": []})


def frame():
    for threshold in (0.25, 0.31):
        problem = at("buildings/frame-any-drift", threshold)
        learned = over_seeds(f"frame-any-drift at {threshold}", problem, LEARNED, 5)
        subset = over_seeds("the same", problem, dfp.Subset(samples=3_000_000, target_cov=0.05), 1)
        report("subset's time over learned sampling's", "{:.1f}, {:.1f}".format(*subset / learned))


def deepest():
    method = LEARNED.model_copy(update={"target_cov": 0.1})
    over_seeds("frame-any-drift at 0.37, to 10 %", at("buildings/frame-any-drift", 0.37), method, 3)


def uncertain():
    method = dfp.DomainDecomposition(samples=100_000, target_cov=0.05)
    over_seeds("uncertain-frame", at("uncertain-frame", 0.08), method, 3)


def damped():
    over_seeds("damped-building at 1.4", at("buildings/damped-building", 1.4), LEARNED, 2)


def monopile():
    over_seeds(
        "monopile at 1.37", at("wind-and-waves/monopile", 1.37), LEARNED.model_copy(update={"samples": 20_000}), 2
    )


if __name__ == "__main__":
    main([frame, deepest, uncertain, damped, monopile])
