"""The two models compared at each barrier: one side of one limit at one place.

The largest demand of a run hides a barrier that seldom governs, though its tail may be the heaviest. So the solver's
failures at each barrier are predicted twice, and each prediction errs upwards:

- From the barrier's peaks in the solver alone, with a heavy tail. That clears a barrier that is far from failing.
- From the low-fidelity model's peak there, taken to be as high as its stratum allows.
  That clears one that the model follows.
"""

from typing import Annotated, NamedTuple

import numpy as np
from scipy import special

from dfp.arrays import Array, PerThreshold
from dfp.dynamics.limit_states.limit_states import LimitStates
from dfp.methods.multi_fidelity.agreement import Agreement, StratumPoints, StratumProbabilities, log_peaks
from dfp.methods.multi_fidelity.runs import BarrierPeaks, Pairs, PerRun, barrier_name, barriers_of
from dfp.methods.multi_fidelity.strata import Stratum

_MIN_RUNS = 12  # with finite peaks; half of them fit a line and its scatter
_FITTED_SHARE = 0.2  # of the runs; in the others a yielding structure may have drifted the other way
_MIN_FITTED = 40  # runs, if there are twice as many, for a scatter to about 10 %
_MAX_BARRIERS = 64  # those nearest to failing are compared, which bounds the time
_NEARNESS_DEVIATIONS = 4.0  # above a barrier's mean log peak: about as far as its failures matter
_MIN_SPREAD = 0.01  # of the low-fidelity model's log peaks at a barrier; with less it does not feel the load there
_OUTLYING_RATIO = (
    1.3  # times the usual ratio of the models' peaks: well beyond the scatter of a fair low-fidelity model
)
_MIN_SCATTER = 1e-6  # keeps the margins of an exact low-fidelity model finite


class BarrierPrediction(NamedTuple):
    name: str
    probability: StratumProbabilities  # that the solver fails at this barrier


def barrier_predictions(
    limit_states: LimitStates,
    thresholds: PerThreshold,
    strata: list[Stratum],
    pairs: Pairs,
    solver: BarrierPeaks,
    stand_in: BarrierPeaks,
) -> list[BarrierPrediction]:
    """From the peaks of both models in the runs of `pairs`. There is none if a single barrier leaves nothing hidden."""
    barriers = barriers_of(limit_states)
    is_finite = np.all(solver < np.inf, axis=1) & np.all(stand_in < np.inf, axis=1)
    if len(barriers) < 2 or np.count_nonzero(is_finite) < _MIN_RUNS:
        return []
    pairs = Pairs(*(values[is_finite] for values in pairs))
    solver = solver[is_finite].astype(float)
    solver_logs = log_peaks(solver, thresholds)
    stand_in_logs = log_peaks(stand_in[is_finite].astype(float), thresholds)
    scores = np.array([stratum.points for stratum in strata])
    ceilings = log_peaks(np.array([stratum.peak_points for stratum in strata]), thresholds)
    log_thresholds = log_peaks(thresholds, thresholds)
    demands = np.array([barrier.demand for barrier in barriers])

    nearness = solver_logs.mean(axis=0) + _NEARNESS_DEVIATIONS * solver_logs.std(axis=0)
    predictions = []
    for index in np.argsort(-nearness, kind="stable")[:_MAX_BARRIERS]:
        agreement = Agreement(pairs._replace(solver_peak=solver[:, index]), thresholds)
        probability = agreement.conservative_probability(scores)
        # Either side may be the one that follows, since the models may take the load with opposite signs.
        for side in np.flatnonzero(demands == demands[index]):
            bound = _bound_by_stand_in(stand_in_logs[:, side], solver_logs[:, index], ceilings, log_thresholds)
            probability = np.minimum(probability, bound)
        predictions.append(BarrierPrediction(barrier_name(limit_states, *barriers[index]), probability))
    return predictions


def most_underrated(limit_states: LimitStates, pairs: Pairs, solver: BarrierPeaks) -> str | None:
    """The barrier of the run in which the solver most exceeds the low-fidelity model, if that run stands out."""
    barriers = barriers_of(limit_states)
    usable = np.flatnonzero(np.isfinite(pairs.solver_peak + pairs.stand_in_peak) & (pairs.stand_in_peak > 0))
    if len(barriers) < 2 or not len(usable):
        return None
    ratios = pairs.solver_peak[usable] / pairs.stand_in_peak[usable]
    if ratios.max() <= _OUTLYING_RATIO * np.median(ratios):
        return None
    return barrier_name(limit_states, *barriers[solver[usable[ratios.argmax()]].argmax()])


def _bound_by_stand_in(
    stand_in: PerRun, solver: PerRun, ceilings: StratumPoints, thresholds: PerThreshold
) -> StratumProbabilities:
    """By a line through the runs in which the low-fidelity model came nearest the barrier. All peaks are logarithms."""
    count = max(int(_FITTED_SHARE * len(stand_in)), min(len(stand_in) // 2, _MIN_FITTED))
    highest = np.argsort(stand_in, kind="stable")[-count:]
    stand_in, solver = stand_in[highest], solver[highest]
    if stand_in.std() < _MIN_SPREAD:
        return np.ones((len(thresholds), len(ceilings)))
    offsets = stand_in - stand_in.mean()
    slope = max(offsets @ solver / (offsets @ offsets), 0.0)
    residuals = solver - solver.mean() - slope * offsets
    scatter = max(residuals.std(ddof=2), _MIN_SCATTER)

    reach: Annotated[Array, "stratum, point"] = ceilings - stand_in.mean()
    prediction_error = scatter * np.sqrt(1 + 1 / len(offsets) + reach**2 / (offsets @ offsets))
    margins = (thresholds[:, None, None] - solver.mean() - slope * reach) / prediction_error
    return special.stdtr(len(offsets) - 2, -margins).mean(axis=-1)
