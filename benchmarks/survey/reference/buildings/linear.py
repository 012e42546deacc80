"""A linear frame with several limits, under filtered ground motion whose level may be random. It reaches the tail."""

import dataclasses

import numpy as np
from scipy import stats

from .. import gaussian, structures
from ..curve import Curve, Reference
from ..exceedances import Sampler
from ..process import Process, _by_lyapunov
from . import joint
from .assembly import assemble, limits

SAMPLES = 5000
# The trapezoid rule in the level's normal number. A strong load can matter far out.
LEVEL_NODES = np.arange(-4.5, 7.6, 0.25)


def _cases_by_limit(case: dict) -> list[dict]:
    """Each limit alone, on plain matrices."""
    assembly = assemble(case["structure"])
    plain = {"kind": "matrices"} | {key: getattr(assembly, key) for key in ("mass", "damping", "stiffness")}
    return [case | {"structure": plain, "failure": limit} for limit in limits(case, assembly)]


def _scaled(process: Process, factor: float) -> Process:
    moments = ("variance", "covariance", "rate_variance", "diffusion")
    return dataclasses.replace(process, **{name: getattr(process, name) * factor**2 for name in moments})


def solve(case: dict, targets: list[float], seed: int, effort: float = 1.0) -> Reference:
    """Limits are alike on both sides, and the load has no mean."""
    load, factors = joint.split_level(case["excitation"], LEVEL_NODES)
    chances = stats.norm.pdf(LEVEL_NODES) / stats.norm.pdf(LEVEL_NODES).sum()
    if load is case["excitation"]:
        factors, chances = np.ones(1), np.ones(1)
    case, failure = case | {"excitation": load}, case["failure"]

    alone = _cases_by_limit(case)
    systems = [structures.state_space(part) for part in alone]
    system = systems[0]._replace(c=np.vstack([part.c for part in systems]), d=np.hstack([part.d for part in systems]))
    times, judged = gaussian._with_judged_times(case, max(map(gaussian.time_grid, alone), key=len))
    if "thresholds" not in failure and len(system.c) * len(times if judged is None else judged) > gaussian.MOST_VALUES:
        raise gaussian.TooLong
    variance, *others = _by_lyapunov(case, system, times)
    no_mean = np.zeros_like(variance)
    process = Process(times, no_mean, no_mean, np.maximum(variance, 1e-20 * variance.max()), *others)

    levels = [(chance, _scaled(process, factor)) for chance, factor in zip(chances, factors, strict=True)]
    thresholds = failure.get("thresholds")
    thresholds = thresholds or sorted({gaussian._threshold_for(p, levels, failure, judged) for p in targets})
    sampler, generator = Sampler(process, failure, judged), np.random.default_rng(seed)
    # A stronger load is a lower barrier.
    sampler.capacities, sampler.capacity_weights = 1 / factors, chances
    curves = []
    for threshold in thresholds:
        probability, variance, change = sampler.estimate(threshold, int(SAMPLES * effort), generator)
        grid_error = probability * change / 2 / probability[-1]
        curves.append(Curve(sampler.times, probability, np.sqrt(variance + grid_error**2)))
    return Reference(thresholds, curves)
