"""Learned sampling against long runs of subset simulation, on nonlinear problems drawn at random.

    python benchmarks/verification learned [FIRST [COUNT]]

Each problem has thresholds near 1e-5 and 1e-6. Numbers from 1000 up are for tuning; docs/accuracy.md reports 0 to 39.
References are kept in the temporary folder, since they take most of the time.
"""

import json
import math
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import report

import dfp

SEEDS = 1
REFERENCE = dfp.Subset(samples=300_000)
SHAKING = {"kind": "amin-ang", "rise_end": 1.0, "decay_start": 6.0, "decay": 0.8}


def two_ways(x, v, z, p, a, dz):
    """A hardening oscillator governs common events, and a softening one rare ones."""
    a[0] = -2 * p.zeta * v[0] - x[0] * (1 + p.hardening * x[0] * x[0])
    a[1] = -2 * p.zeta * p.omega * v[1] - p.omega**2 * x[1] * (0.25 + 0.75 / (1 + p.softening * x[1] * x[1]))


def spread(rng, low, high):
    return float(f"{math.exp(rng.uniform(math.log(low), math.log(high))):.2g}")


def ground(rng, tabulated=False):
    if tabulated:
        values = [0.0, *(spread(rng, 0.3, 1.5) for _ in range(3)), 0.0]
        table = {"frequencies": [0.5, 3, 10, 20, 35], "values": values, "frequency_unit": "rad/s"}
        return {"kind": "spectrum", "intensity": 0.06, "envelope": SHAKING, **table}
    soil = {"omega": spread(rng, 8, 20), "zeta": spread(rng, 0.4, 0.8), "intensity": 0.05, "envelope": SHAKING}
    if rng.random() < 0.5:
        return {"kind": "kanai-tajimi", **soil}
    return {"kind": "clough-penzien", "omega_f": 1.5, "zeta_f": 0.6, **soil}


def frame(rng, law, **keys):
    storeys, stiffness = int(rng.integers(2, 5)), spread(rng, 150, 500)
    shares = np.linspace(1, 0.6, storeys)
    strengths = (spread(rng, 1.5, 3.0) * storeys * shares).round(2).tolist()
    hysteresis = {"kind": law, "yield_force": strengths, "alpha": spread(rng, 0.03, 0.2)}
    frame = {"mass": 1.0, "stiffness": (stiffness * shares).tolist(), "hysteresis": hysteresis, "height": 3.2}
    return {"kind": "shear-frame", "damping": {"ratio": spread(rng, 0.02, 0.06)}} | frame | keys


def drawn(number):
    """The keys of a problem, and its limits without their sizes."""
    rng, kind = np.random.default_rng(number), number % 10
    oscillator = {"kind": "oscillator", "omega": 1.0, "zeta": spread(rng, 0.03, 0.2)}
    slow = {"duration": spread(rng, 25, 60), "dt": 0.125}
    case, limits = {"duration": 9.0, "dt": 0.02, "excitation": ground(rng)}, [{"response": "drift", "at": "any"}]
    if kind == 0:
        damper = {"coefficient": spread(rng, 0.03, 0.2), "exponent": 2.0}
        case = slow | {"structure": oscillator | {"cubic": spread(rng, 0.1, 2.0), "damper": damper}}
        sea = {"kind": "jonswap", "significant_height": 2.0, "peak_period": spread(rng, 4, 8)}
        case["excitation"], limits = sea, [{"response": "displacement"}]
    elif kind == 1:
        band = {"kind": "band-limited", "band": [0.0, 3.0], "intensity": 0.1, "polynomial": [0.05, 1.0, 0.15]}
        case = slow | {"structure": oscillator | {"cubic": spread(rng, 0.2, 1.0)}, "excitation": band}
        limits = [{"response": "displacement"}]
    elif kind == 2:
        case["structure"] = frame(rng, "bilinear")
    elif kind == 3:
        damper = {"kind": "viscous", "between": [0, 1], "coefficient": spread(rng, 1, 4), "exponent": 0.5}
        case["structure"] = frame(rng, "bouc-wen", elements=[damper | {"stiffness": 300.0}])
        limits.append({"response": "acceleration", "at": 2})
    elif kind == 4:
        case["structure"] = frame(rng, "bouc-wen", gravity=9.81)
        case["excitation"] = ground(rng, tabulated=True)
    elif kind == 5:
        tuned = {"floor": 2, "mass": 0.02, "stiffness": 0.02 * spread(rng, 15, 30) ** 2, "dashpot": 0.04}
        case["structure"] = frame(rng, "bouc-wen", tuned_masses=[tuned])
        last = len(case["structure"]["stiffness"]) + 1
        limits.append({"name": "stroke", "weights": {"at": [2, last], "weights": [-1, 1]}})
    elif kind == 6:
        case["structure"] = frame(rng, "bouc-wen")
        case["structure"]["damping"] = {"ratio": {"law": "lognormal", "mean": 0.04, "cov": 0.3}}
        case["excitation"]["intensity"] = {"law": "lognormal", "mean": 0.04, "cov": spread(rng, 0.1, 0.4)}
        limits[0]["capacity"] = {"law": "lognormal", "mean": 1.0, "cov": 0.1}
    elif kind == 7:
        values = {"zeta": 0.08, "hardening": spread(rng, 0.5, 2), "omega": spread(rng, 2, 3), "softening": 6.0}
        structure = {"kind": "python", "function": two_ways, "dofs": 2, "parameters": values, "symmetric": True}
        case = slow | {"dt": 0.1, "structure": structure, "excitation": {"kind": "white-noise", "intensity": 0.15}}
        limits = [{"response": "displacement", "at": 1, "name": "hard"}, {"response": "displacement", "at": 2}]
    elif kind == 8:
        case["structure"] = frame(rng, "bouc-wen")
        limits = [{"response": "park-ang", "at": "any", "ultimate": 0.1, "beta": 0.15}]
    else:
        stop = {"kind": "gap", "between": [0, 1], "gap": 0.03, "stiffness": 600.0, "side": "upper"}
        case["structure"] = frame(rng, "bouc-wen", elements=[stop])
        case["excitation"] = ground(rng, tabulated=rng.random() < 0.5)
    return case, limits


def problem_for(number):
    """Each limit is scaled to its own level at 1e-3, so that the ways to fail compete."""
    case, limits = drawn(number)
    for limit in limits:
        failure = {"limits": [limit | {"limit": 1.0}], "probabilities": [1e-3]}
        counted = dfp.solve(dfp.Problem(**case, failure=failure), dfp.MonteCarlo(samples=8000))
        limit["limit"] = float(f"{counted.quantiles[0].threshold:.3g}")
    ladder = np.geomspace(1.02, 4.0, 60)
    rough = dfp.solve(dfp.Problem(**case, failure={"limits": limits, "thresholds": ladder}), dfp.Subset(samples=30_000))
    logs = np.log([max(row.probability, 1e-30) for row in rough.rows])
    thresholds = np.interp(-np.log([1e-5, 1e-6]), -logs, ladder).round(3).tolist()
    return case, {"limits": limits, "thresholds": thresholds}


def with_reference(number):
    path = Path(tempfile.gettempdir()) / "dfp-learned" / f"{number}.json"
    if not path.exists():
        case, failure = problem_for(number)
        rows = dfp.solve(dfp.Problem(**case, failure=failure, seed=99), REFERENCE).rows
        path.parent.mkdir(exist_ok=True)
        path.write_text(json.dumps([failure, [(row.probability, row.std_error, row.status) for row in rows]]))
    failure, references = json.loads(path.read_text())
    return dfp.Problem(**drawn(number)[0], failure=failure), references


def main(first=0, count=40):
    ratios, covered, misses, flagged, paths = [], [], 0, 0, []
    for number in range(first, first + count):
        problem, references = with_reference(number)
        for seed in range(SEEDS):
            started = time.process_time()
            rows = dfp.solve(problem, dfp.LearnedSampling(samples=200_000, target_cov=0.05), seed=seed).rows
            paths.append(rows[0].samples)
            cells = []
            for row, (truth, error, status) in zip(rows, references, strict=True):
                cells.append(f"{truth:.2e}: {row.probability / truth:.2f} ± {row.std_error / truth:.2f} {row.status}")
                if row.status not in ("ok", "target-not-met") or status != "ok":
                    flagged += 1
                    continue
                # The reference has an error too, which widens the interval on each side.
                reach = row.upper - row.probability if truth > row.probability else row.probability - row.lower
                covered.append(abs(truth - row.probability) <= math.hypot(reach, 1.96 * error))
                ratios.append(row.probability / truth)
                misses += abs(row.probability - truth) > 0.3 * truth + math.hypot(row.std_error, error)
            spent = f"{paths[-1]:7,} paths {time.process_time() - started:5.1f} s"
            print(f"{number:4} {spent}  ±{references[-1][1] / references[-1][0]:.2f} ", "   ".join(cells), flush=True)
    report("results that passed their diagnostics, of all", f"{len(ratios)} of {len(ratios) + flagged}")
    report("their intervals that cover", f"{np.mean(covered):.1%}")
    report("mean ratio to the reference", f"{np.mean(ratios):.3f}")
    report("off by more than 30 % plus the error", misses)
    report("median paths for both thresholds", f"{np.median(paths):,.0f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
