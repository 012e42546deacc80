"""The annual rate by one run, beside a sweep over magnitude and distance that is integrated by hand.

python benchmarks/verification events [SEEDS] [NODES] [METHOD ...]
"""

import math
import sys
import warnings
from pathlib import Path

import numpy as np

import dfp

PROBLEM = dfp.load(Path(__file__).parents[2] / "examples" / "earthquakes" / "annual-rate.toml")
SWEPT_SAMPLES = 400


def swept(nodes: int) -> tuple[np.ndarray, ...]:
    """For each threshold: the rate, its error, and the mean magnitude and distance of the failures."""
    load = PROBLEM.excitation
    b, low, high, radius = load.magnitude.b, load.magnitude.low, load.magnitude.high, load.distance.radius
    points, weights = np.polynomial.legendre.leggauss(nodes)
    points, weights = (points + 1) / 2, weights / 2
    magnitudes, distances = low + (high - low) * points, radius * points**2  # closer together near the site
    of_magnitude = weights * (high - low) * b * math.log(10) * 10 ** (-b * magnitudes)
    of_magnitude /= 10 ** (-b * low) - 10 ** (-b * high)
    cells = load.events_per_year * np.outer(of_magnitude, weights * 4 * points**3)[..., None]
    sweep = {"excitation.magnitude": magnitudes.tolist(), "excitation.distance": distances.tolist()}
    chances = np.zeros((nodes, nodes, len(PROBLEM.failure.thresholds)))
    for i, j in np.ndindex(nodes, nodes):
        # Each cell has a seed of its own, so that their errors are independent.
        one = {key: [values[index]] for (key, values), index in zip(sweep.items(), (i, j), strict=True)}
        problem = dfp.Problem(**dict(PROBLEM) | {"sweep": one, "seed": i * nodes + j})
        chances[i, j] = [row.probability for row in dfp.solve(problem, "monte-carlo", samples=SWEPT_SAMPLES).rows]
    parts = cells * chances
    rate, error = parts.sum(axis=(0, 1)), np.sqrt(np.sum(cells * parts * (1 - chances), axis=(0, 1)) / SWEPT_SAMPLES)
    return rate, error, magnitudes @ parts.sum(axis=1) / rate, distances @ parts.sum(axis=0) / rate


def main(seeds: int, nodes: int, methods: list[str]) -> None:
    print("method threshold rate error magnitude distance paths")
    for threshold, rate, error, magnitude, distance in zip(PROBLEM.failure.thresholds, *swept(nodes), strict=True):
        print(f"sweep {threshold:g} {rate:.3e} {error:.1e} {magnitude:.2f} {distance:.1f}", flush=True)
    for method in methods:
        for seed in range(seeds):
            result = dfp.solve(PROBLEM, method, seed=seed)
            for row, event in zip(result.rows, result.events, strict=True):
                means = " ".join(f"{cause['mean']:.2f}" for cause in event.causes.values())
                print(f"{method} {row.threshold:g} {event.annual_rate:.3e} {event.std_error:.1e} {means} {row.samples}")


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*No path reached", dfp.DfpWarning)
    given = sys.argv[1:]
    main(int(given[0]) if given else 3, int(given[1]) if len(given) > 1 else 10, given[2:] or ["auto"])
