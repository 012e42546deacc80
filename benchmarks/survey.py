"""Every method against plain sampling, on problems drawn at random: python benchmarks/survey.py [PART]"""

import collections
import contextlib
import math

import numpy as np
from common import main, report

import dfp
from dfp.methods.registry import METHODS

FIRST_SEED, PROBLEMS = 1000, 60


class Draw:
    def __init__(self, seed):
        self.generator = np.random.default_rng(seed)

    def between(self, low, high):
        return math.exp(self.generator.uniform(math.log(low), math.log(high)))

    def one_of(self, *choices):
        return choices[self.generator.integers(len(choices))]


def structure_and_response(draw, omega, zeta, deviation):
    kind = draw.one_of("linear", "duffing", "damper", "frame", "hysteretic", "hysteretic")
    if kind in ("linear", "duffing", "damper"):
        exponent = draw.one_of(0.4, 0.7, 1.5, 2.0)
        damper = dfp.Damper(coefficient=2 * zeta * omega * (deviation * omega) ** (1 - exponent), exponent=exponent)
        extras = {"duffing": {"cubic": draw.between(0.02, 2) / deviation**2}, "damper": {"damper": damper}}
        return dfp.Oscillator(omega=omega, zeta=zeta, **extras.get(kind, {})), {}
    storeys, mass = draw.one_of(2, 3, 4, 5, 6), draw.between(1, 1e6)
    beta = draw.between(0.15, 1.5) * storeys / deviation
    law = dfp.BoucWen(alpha=draw.between(0.03, 0.3), beta=beta, gamma=beta * draw.one_of(-0.3, 0, 1, 3))
    frame = dfp.ShearFrame(
        mass=mass,
        stiffness=[mass * (omega * (2 * storeys + 1) / math.pi) ** 2 * draw.between(0.7, 1.3) for _ in range(storeys)],
        damping=dfp.Damping(ratio=zeta),
        hysteresis=law if kind == "hysteretic" else None,
    )
    return frame, {"response": draw.one_of("displacement", "drift"), "at": draw.one_of(1, 1, storeys, "any")}


def random_problem(seed):
    """Its thresholds are passed by about 10 % and 0.4 % of the paths."""
    draw = Draw(seed)
    omega, zeta, intensity = draw.between(0.5, 30), draw.between(0.02, 0.2), draw.between(1e-3, 1e3)
    duration, deviation = draw.between(20, 100) / omega, math.sqrt(intensity / (4 * zeta * omega**3))
    structure, failure = structure_and_response(draw, omega, zeta, deviation)
    soil, peak = {"omega": omega * draw.between(0.7, 4), "zeta": draw.between(0.3, 0.9)}, draw.between(0.1, 0.4)
    load = draw.one_of(
        *[{"kind": "white-noise"}] * 2,
        {"kind": "kanai-tajimi", **soil},
        {"kind": "clough-penzien", **soil, "omega_f": soil["omega"] / 10, "zeta_f": 0.6},
        {"kind": "band-limited", "band": [0.5 * omega, omega * draw.between(1.3, 4)]},
    )
    envelope = draw.one_of(
        None,
        dfp.AminAngEnvelope(rise_end=peak * duration, decay_start=0.6 * duration, decay=8 / duration),
        dfp.GammaEnvelope(scale=math.e / (peak * duration), power=1, decay=1 / (peak * duration)),
    )
    mean = draw.one_of(0, 0, 0, 0.3) * deviation * omega**2
    excitation = load | {"intensity": intensity, "envelope": envelope, "polynomial": [mean, 1]}
    failure |= {"side": draw.one_of("both", "both", "upper", "lower")}
    keys = {"duration": duration, "structure": structure, "excitation": excitation, "seed": seed}
    pilot = dfp.solve(dfp.Problem(**keys, failure=failure | {"thresholds": 2 * deviation}), "monte-carlo").details()
    thresholds = [float(pilot.peak[np.argmax(pilot.peak_exceedance.values < share)]) for share in (0.1, 0.004)]
    return dfp.Problem(**keys, failure=failure | {"thresholds": thresholds})


def survey():
    pairs = collections.defaultdict(list)
    for seed in range(FIRST_SEED, FIRST_SEED + PROBLEMS):
        problem = random_problem(seed)
        counted = dfp.solve(problem, "monte-carlo", samples=100_000, seed=seed + 10**6).rows
        for method in METHODS:
            with contextlib.suppress(dfp.NotApplicable):
                rows = dfp.solve(problem, method, samples=20_000 if method == "subset" else None).rows
                pairs[method] += zip(rows, counted, strict=True)
    for method, own in pairs.items():
        trusted = [(row, truth) for row, truth in own if row.status == "ok"]
        ratios = np.array([row.probability / truth.probability for row, truth in trusted])
        errors = [math.hypot(row.std_error or 0, truth.std_error) / truth.probability for row, truth in trusted]
        report(
            f"{method}: {len(trusted)} of {len(own)} marked ok",
            f"ratio {ratios.min():.2f} to {ratios.max():.2f}, {np.mean(np.abs(np.log(ratios)) < math.log(1.5)):.0%} "
            f"within a factor of 1.5, {np.mean(np.abs(ratios - 1) < 3 * np.array(errors)):.0%} within 3 errors",
        )


if __name__ == "__main__":
    main([survey])
