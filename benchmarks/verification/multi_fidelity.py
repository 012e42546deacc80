"""`multi-fidelity` over many seeds: python benchmarks/verification multi-fidelity [PART]..."""

import functools
import os

import costly_frame
import numpy as np
from common import example, main, report

import dfp

SEEDS = int(os.environ.get("SEEDS", "20"))
TRUTH, TRUTH_ERROR = 1.95e-6, 0.03e-6  # from long runs of two unbiased methods on the frame itself
PINCHING = ("zeta_s", "p", "q", "psi", "d_psi", "lambda")


def frame_with(left_out=(), **changes):
    """The frame under a filtered load, failing by any storey's drift, and a simpler low-fidelity model."""
    problem = example("frame-kanai-tajimi", failure={"response": "drift", "at": "any", "thresholds": [0.25]})
    law = problem.structure.hysteresis.model_dump(by_alias=True, exclude_unset=True)
    simpler = {key: value for key, value in law.items() if key not in left_out}
    stand_in = dict(problem.structure) | {"hysteresis": simpler} | changes
    function = functools.partial(costly_frame.solve, problem.model_dump_json(by_alias=True, exclude_unset=True))
    return dfp.Problem(**dict(problem) | {"structure": dfp.External(function=function, outputs=10, stand_in=stand_in)})


def over_seeds(problem, **options):
    rows, correlations = [], []
    for seed in range(1, SEEDS + 1):
        result = dfp.solve(problem, dfp.MultiFidelity(samples=1000, **options), seed=seed)
        rows.append(row := result.rows[0])
        correlations.append(float(result.details().correlation))
        report(f"seed {seed}", f"{row.probability:.3g} in {row.lower:.2g} to {row.upper:.2g}, {row.status}")
    p, error = np.array([(row.probability, row.std_error) for row in rows]).T
    covered = [row.lower <= TRUTH + 2 * TRUTH_ERROR and row.upper >= TRUTH - 2 * TRUTH_ERROR for row in rows]
    report("correlation of the peaks; most runs", f"{np.median(correlations):.3f}; {max(row.samples for row in rows)}")
    report("mean / truth", f"{p.mean() / TRUTH:.3f} ± {p.std(ddof=1) / TRUTH / SEEDS**0.5:.3f}")
    report(
        "rms error; median reported", f"{np.sqrt(np.mean((p / TRUTH - 1) ** 2)):.1%}; {np.median(error) / TRUTH:.1%}"
    )
    report("covered; marked ok", f"{sum(covered)} of {SEEDS}; {sum(row.status == 'ok' for row in rows)}")


def no_pinching():
    over_seeds(frame_with(PINCHING))


def no_degradation():
    over_seeds(frame_with((*PINCHING, "d_nu", "d_eta")), stand_in_samples=4000)


def useless():
    """Linear, and with its first mode far above the frame's tenth."""
    over_seeds(frame_with(hysteresis=None, stiffness=[1e11] * 10), stand_in_samples=1000)


def opensees():
    problem = example("models/steel-frame")
    print(dfp.solve(problem))
    print(dfp.solve(problem, "monte-carlo", samples=3000))


if __name__ == "__main__":
    main([no_pinching, no_degradation, useless, opensees])
