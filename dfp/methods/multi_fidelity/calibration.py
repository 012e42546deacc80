"""Factors on the stand-in's named numbers that make it follow a few of the solver's runs."""

import re

import numpy as np
import scipy

from dfp.arrays import Array
from dfp.dynamics.setup import Setup
from dfp.dynamics.stand_in import calibrated_keys, stood_in
from dfp.dynamics.system import System
from dfp.methods.multi_fidelity.runs import thinned
from dfp.methods.work import Record

WIDEST = 8.0  # factor, either way
_MOST_RUNS = 24  # those nearest the highest threshold
_BEYOND = 1.5  # times the highest threshold: how a structure moves out there does not matter
_PEAK_WEIGHT = 2.0  # of a relative miss of the peak, beside that of the whole history
_SCAN = np.log(2) / 4 * np.arange(-6, 7)  # a misfit in phase has many minima, and a descent must start near the best
_FINER = 3  # times the first guess's substeps, so that any stiffness that is tried stays stable
_WORST = 3.0  # times the peak: the miss of a stand-in that is invalid or overflows


def telling_runs(peaks: Array, threshold: float) -> Array:
    sound = np.flatnonzero(np.isfinite(peaks) & (peaks > 0))
    misses = np.abs(np.log(peaks[sound] / threshold)) + (peaks[sound] > _BEYOND * threshold)
    return sound[np.argsort(misses)[:_MOST_RUNS]]


def _directions(keys: tuple[str, ...]) -> list[Array]:
    """Entries of one list move together, since no one storey can put the period right. Stiffnesses come first."""
    stems = np.array([re.sub(r"\.\d+$", "", key) for key in keys])
    order = sorted(dict.fromkeys(stems), key=lambda stem: not stem.endswith(("stiffness", "omega")))
    return [(stems == stem).astype(float) for stem in order]


def calibrate(problem: Setup, substeps: int, noise: Array, wanted: Array) -> Record:
    """`wanted` (run, time, channel) are the solver's histories under the `noise` (run, number)."""
    keys, wanted = calibrated_keys(problem), wanted.astype(float)
    sizes, peaks = np.linalg.norm(wanted, axis=(1, 2)) + 1e-300, np.abs(wanted).max(axis=(1, 2)) + 1e-300

    def misses(logs: Array) -> Array:
        try:
            system = System(
                stood_in(problem, dict(zip(keys, np.exp(logs).tolist(), strict=True)), _FINER * substeps, True)
            )
            with np.errstate(over="ignore"):
                found = thinned(system.histories(system.given(noise.T))).astype(float)
        except ValueError:
            found = np.full_like(wanted, np.nan)
        limit = _WORST * peaks[:, None, None]
        found = np.clip(np.where(np.isnan(found), limit, found), -limit, limit)
        # The two may take the load with opposite signs, which a two-sided limit does not mind.
        sign = -1.0 if problem.failure.is_symmetric and np.sum(found * wanted) < 0 else 1.0
        apart = (sign * found - wanted) / sizes[:, None, None]
        return np.append(apart, _PEAK_WEIGHT * (np.abs(found).max(axis=(1, 2)) / peaks - 1))

    def misfit(logs: Array) -> float:
        return float(np.linalg.norm(misses(logs)[: wanted.size]) / np.sqrt(len(wanted)))

    best, bound = np.zeros(len(keys)), np.log(WIDEST)
    for axis in _directions(keys):
        trials = [best + step * axis for step in sorted(_SCAN, key=abs)]
        best = min(trials, key=lambda logs: np.linalg.norm(misses(logs)))

    def slopes(logs: Array) -> Array:
        here = misses(logs)
        return np.column_stack([(misses(logs + 0.01 * axis) - here) / 0.01 for axis in np.eye(len(keys))])

    best = scipy.optimize.least_squares(misses, best, slopes, (-bound, bound), ftol=1e-3, xtol=1e-3, max_nfev=30).x
    return {"factors": np.exp(best).round(4), "misfits": np.array([misfit(0 * best), misfit(best)])}
