"""How often the intervals of a fragility fitted to records hold the truth, over synthetic suites.

python benchmarks/verification fragility [SUITES]
"""

import math
import sys

import numpy as np

from dfp.results.fragility import Fragility, fit_to_records

MEDIAN, DISPERSION, HAZARD_SLOPE = 1.0, 0.4, 2.5
LEVELS = np.geomspace(0.25, 3.0, 10)
HAZARD = np.array([[x, 1e-4 * x**-HAZARD_SLOPE] for x in (0.02, 50.0)])
TRUTHS = {
    "median": MEDIAN,
    "dispersion": DISPERSION,
    "annual_rate": 1e-4 * MEDIAN**-HAZARD_SLOPE * math.exp((HAZARD_SLOPE * DISPERSION) ** 2 / 2),
}


def fits(records: int, suites: int) -> list[Fragility]:
    """Each record fails from a lognormal level on."""
    generator = np.random.default_rng(records)
    empty = Fragility("", "", "", 1.0, LEVELS, *[np.empty(0)] * 3, None, None, None, None, ())
    capacities = MEDIAN * np.exp(DISPERSION * generator.standard_normal((suites, records, 1)))
    return [fit_to_records(empty, (suite <= LEVELS).astype(float), HAZARD) for suite in capacities]


def main(suites: int) -> None:
    print("records  quantity      covered  mean / truth  mean error / scatter")
    for records in (7, 11, 22, 44):
        curves = [curve for curve in fits(records, suites) if curve.median is not None]
        for name, truth in TRUTHS.items():
            values, errors = (np.array([getattr(c, key) for c in curves], float) for key in (name, f"{name}_error"))
            low, high = np.array([getattr(curve, f"{name}_interval") for curve in curves], float).T
            covered = np.mean(~(low > truth) & ~(high < truth))
            ratios = f"{values.mean() / truth:12.3f}  {np.nanmean(errors) / values.std():20.2f}"
            print(f"{records:7}  {name:12}  {covered:7.1%}  {ratios}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1000)
