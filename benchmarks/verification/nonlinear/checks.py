"""Checks of the references: the estimator against exact values, and each model against dfp's."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import stats
from survey.reference import gaussian, loads

from . import trials
from .reference import making
from .reference.model import Model
from .reference.stepping import LANES
from .table import Reference

COUNTING_SUBSTEPS = 3  # A common failure is far less sensitive to the step than a rare one.
SOIL = {"kind": "kanai-tajimi", "omega": 12.0, "zeta": 0.6, "intensity": 0.05}


def mean_displacement(probability: float) -> tuple[dict, float, float]:
    """A case, its P and that value's error. A stationary linear oscillator's mean over a window is Gaussian."""
    omega, zeta, window, dt = 6.0, 0.3, 0.4, 0.02
    grid, weights = np.linspace(0, 300, 30_001), np.hanning(round(window / dt) + 1)
    averaging = np.abs(np.exp(1j * np.outer(grid, dt * np.arange(len(weights)))) @ weights / weights.sum()) ** 2
    gain = 1 / ((omega**2 - grid**2) ** 2 + (2 * zeta * omega * grid) ** 2)
    deviation = math.sqrt(np.trapezoid(averaging * gain * loads.density(SOIL, grid), grid))
    limit = {
        "response": "residual-displacement",
        "window": window,
        "limit": deviation * stats.norm.isf(probability / 2),
    }
    case = {"duration": 1.0, "dt": dt, "start": "stationary", "excitation": SOIL, "failure": {"limits": [limit]}}
    return case | {"structure": {"kind": "oscillator", "omega": omega, "zeta": zeta}}, probability, 0.0


def linear_frame(probability: float) -> tuple[dict, float, float]:
    """Either storey can fail. The value is from the survey's importance sampler, which has the exact covariance."""
    frame = {"kind": "shear-frame", "mass": [1.0, 1.0], "stiffness": [300.0, 195.0], "damping": {"ratio": 0.05}}
    load = SOIL | {"envelope": {"kind": "amin-ang", "rise_end": 1.0, "decay_start": 4.0, "decay": 0.9}}
    case = {"duration": 5.0, "dt": 0.02, "structure": frame, "excitation": load}
    failure = {"response": "drift", "at": "any"}
    known = gaussian.solve(case | {"failure": failure}, [probability], 0)
    return case | {"failure": {"limits": [failure | {"limit": known.thresholds[0]}]}}, *known.truth[0].final


def estimator(replicates: int) -> Iterator[str]:
    for known, target in ((mean_displacement, 1e-10), (linear_frame, 1e-9)):
        case, truth, error = known(target)
        estimate = making.estimate(Model(case), truth, 1, replicates, making.generator_for(replicates))
        ratio, spread = estimate.probability / truth, math.hypot(estimate.std_error, error) / truth
        yield f"{known.__name__:18} P = {truth:.2e}: {ratio:.3f} ± {spread:.3f}, modes {estimate.mode_shares.round(2)}"


def model(reference: Reference, paths: int) -> tuple[float, float, float]:
    """dfp's count and the reference program's, and the standard error of their difference.

    The load is raised and the limits are kept, so that the paths that fail are as nonlinear as the rare ones.
    """
    case, blocks = reference.case(reference.setting.common_load), paths // LANES
    (row,) = trials.solve(trials.as_problem(case), "monte-carlo", reference.number, samples=paths)[0].rows
    counted = making.count(case, blocks, COUNTING_SUBSTEPS, making.generator_for(reference.number, 0, 1))
    return row.probability, counted, math.hypot(row.std_error, math.sqrt(counted * (1 - counted) / (blocks * LANES)))
