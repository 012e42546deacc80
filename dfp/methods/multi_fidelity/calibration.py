"""Factors on the low-fidelity model's named parameters, fitted by least squares to a few solver histories."""

import re
from typing import Annotated

import numpy as np
import scipy

from dfp.arrays import Array
from dfp.dynamics.setup import Setup
from dfp.dynamics.stand_in import calibrated_keys, stand_in_problem
from dfp.dynamics.system import System
from dfp.methods.estimate import TINY
from dfp.methods.multi_fidelity.runs import PerRun, RunHistories, thin_histories
from dfp.methods.work import Record

MAX_FACTOR = 8.0  # either way; a larger error is more likely a mistake of units
_MAX_RUNS = 24  # those nearest the highest threshold; more make the fit slower
_IRRELEVANT_RATIO = 1.5  # times the highest threshold: how a structure moves beyond does not matter
_PEAK_WEIGHT = 2.0  # on the relative error of the peak, beside that of the whole history
_SCAN_STEPS = np.log(2) / 4 * np.arange(-6, 7)  # a misfit in phase has many minima, so a descent starts near the best
_SUBSTEP_FACTOR = 3  # on the first guess's substeps, so that any stiffness that is tried stays stable
_MAX_RESPONSE = 3.0  # times the solver's peak: assumed for a low-fidelity model that is invalid or overflows
_DIFFERENCE_STEP = 0.01  # in log factor, for the Jacobian; far above the rounding of single precision
_FIT_TOLERANCE = 1e-3  # a finer fit would not improve the strata
_MAX_EVALUATIONS = 30  # bounds the time of the fit
_FACTOR_DECIMALS = 4  # finer than that tolerance

LogFactors = Annotated[Array, "key"]


def select_runs(peaks: PerRun, threshold: float) -> PerRun:
    """The indices of the runs to calibrate on: those whose peaks are nearest the threshold."""
    usable = np.flatnonzero(np.isfinite(peaks) & (peaks > 0))
    distances = np.abs(np.log(peaks[usable] / threshold)) + (peaks[usable] > _IRRELEVANT_RATIO * threshold)
    return usable[np.argsort(distances)[:_MAX_RUNS]]


def _scan_directions(keys: tuple[str, ...]) -> list[LogFactors]:
    """Entries of one list move together, since no one storey can put the period right. Stiffnesses come first."""
    stems = np.array([re.sub(r"\.\d+$", "", key) for key in keys])
    order = sorted(dict.fromkeys(stems), key=lambda stem: not stem.endswith(("stiffness", "omega")))
    return [(stems == stem).astype(float) for stem in order]


class _Residuals:
    """The low-fidelity model's errors against the solver's `histories`, as a function of the log factors."""

    def __init__(
        self, problem: Setup, substeps: int, normals: Annotated[Array, "run, number"], histories: RunHistories
    ) -> None:
        self.problem = problem
        self.keys = calibrated_keys(problem)
        self.substeps = _SUBSTEP_FACTOR * substeps
        self.normals = normals
        self.histories = histories.astype(float)
        self.norms = np.linalg.norm(self.histories, axis=(1, 2)) + TINY
        self.peaks = np.abs(self.histories).max(axis=(1, 2)) + TINY

    def _stand_in_histories(self, log_factors: LogFactors) -> RunHistories:
        factors = dict(zip(self.keys, np.exp(log_factors).tolist(), strict=True))
        try:
            system = System(stand_in_problem(self.problem, factors, self.substeps, True))
            with np.errstate(over="ignore"):
                histories = thin_histories(system.histories(system.given(self.normals.T))).astype(float)
        except ValueError:
            histories = np.full_like(self.histories, np.nan)
        limit = _MAX_RESPONSE * self.peaks[:, None, None]
        return np.clip(np.where(np.isnan(histories), limit, histories), -limit, limit)

    def __call__(self, log_factors: LogFactors) -> Annotated[Array, "residual"]:
        """The relative errors of all histories, and then those of their peaks."""
        histories = self._stand_in_histories(log_factors)
        # The two models may take the load with opposite signs, which does not affect a two-sided limit.
        is_mirrored = self.problem.failure.is_symmetric and np.sum(histories * self.histories) < 0
        sign = -1.0 if is_mirrored else 1.0
        history_errors = (sign * histories - self.histories) / self.norms[:, None, None]
        peak_errors = np.abs(histories).max(axis=(1, 2)) / self.peaks - 1
        return np.append(history_errors, _PEAK_WEIGHT * peak_errors)

    def jacobian(self, log_factors: LogFactors) -> Annotated[Array, "residual, key"]:
        here = self(log_factors)
        steps = _DIFFERENCE_STEP * np.eye(len(self.keys))
        return np.column_stack([(self(log_factors + step) - here) / _DIFFERENCE_STEP for step in steps])

    def misfit(self, log_factors: LogFactors) -> float:
        """The root mean square over the runs of the histories' relative errors."""
        history_errors = self(log_factors)[: self.histories.size]
        return float(np.linalg.norm(history_errors) / np.sqrt(len(self.histories)))


def calibrate(
    problem: Setup, substeps: int, normals: Annotated[Array, "run, number"], histories: RunHistories
) -> Record:
    """A task: the factors, and the misfit before and after, given the solver's `histories` under these `normals`."""
    residuals = _Residuals(problem, substeps, normals, histories)
    unchanged = np.zeros(len(residuals.keys))
    start = unchanged
    for direction in _scan_directions(residuals.keys):
        trials = [start + step * direction for step in sorted(_SCAN_STEPS, key=abs)]
        start = min(trials, key=lambda trial: np.linalg.norm(residuals(trial)))

    bound = np.log(MAX_FACTOR)
    fit = scipy.optimize.least_squares(
        residuals,
        start,
        residuals.jacobian,
        (-bound, bound),
        ftol=_FIT_TOLERANCE,
        xtol=_FIT_TOLERANCE,
        max_nfev=_MAX_EVALUATIONS,
    )
    misfits = np.array([residuals.misfit(unchanged), residuals.misfit(fit.x)])
    return {"factors": np.exp(fit.x).round(_FACTOR_DECIMALS), "misfits": misfits}
