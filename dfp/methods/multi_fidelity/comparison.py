"""What the result says of how well the low-fidelity model follows the solver."""

import math

import numpy as np

from dfp.arrays import PerThreshold
from dfp.dynamics.setup import Setup
from dfp.dynamics.stand_in import matching_solver_variables
from dfp.methods.estimate import Estimate, Variable
from dfp.methods.multi_fidelity.agreement import Agreement, correlation
from dfp.methods.multi_fidelity.population import Population
from dfp.methods.multi_fidelity.runs import Pairs
from dfp.methods.multi_fidelity.totals import StratifiedSample

_COMPARED_RUNS = 30  # nearest the highest threshold: enough for a median, and still local
_POOR_CORRELATION = 0.9  # a lower one leaves a thousand runs little to say below 1e-4
_MAX_LISTED_VARIABLES = 8  # keeps the note readable


def add_comparison(problem: Setup, estimate: Estimate, sample: StratifiedSample, population: Population) -> None:
    pairs = sample.pairs
    thresholds = np.array(problem.failure.thresholds)
    stand_in_alone = np.array([population.exceedance(threshold) for threshold in thresholds])
    rho = correlation(pairs, sample.weights)
    summary = f"The low-fidelity model alone gives P = {stand_in_alone[-1]:.2g} at {thresholds[-1]:g}."
    estimate.notes.append(summary + _describe_peaks(pairs, thresholds, rho))
    if math.isnan(rho) or rho < _POOR_CORRELATION:
        estimate.notes.append(
            "The low-fidelity model follows the solver poorly, so it saves few runs. P is unbiased all the same."
        )
    estimate.notes += _notes_on_random_variables(problem)
    dims = ("run",)
    estimate.details |= {
        "run": Variable(dims, np.arange(len(pairs.solver_peak)), "run of the solver that counts in P"),
        "solver_peak": Variable(dims, pairs.solver_peak, "its peak on the thresholds' scale; inf if the run failed"),
        "stand_in_peak": Variable(dims, pairs.stand_in_peak, "the low-fidelity model's peak under the same load"),
        "run_weight": Variable(dims, sample.weights, "probability that the run stands for"),
        "correlation": Variable((), np.array(rho), "of the two peaks' normal scores"),
        "stand_in_probability": Variable(("threshold",), stand_in_alone, "final P of the low-fidelity model alone"),
    }


def _describe_peaks(pairs: Pairs, thresholds: PerThreshold, rho: float) -> str:
    """Sentences on the two models' peaks near the highest threshold, if they can be compared."""
    usable = np.flatnonzero(np.isfinite(pairs.solver_peak + pairs.stand_in_peak) & (pairs.stand_in_peak > 0))
    if math.isnan(rho) or not len(usable):
        return ""
    nearest = usable[np.argsort(np.abs(pairs.solver_peak[usable] - thresholds[-1]))[:_COMPARED_RUNS]]
    ratio = np.median(pairs.solver_peak[nearest] / pairs.stand_in_peak[nearest])
    scatter = Agreement(pairs, thresholds).scatter_at(float(np.median(pairs.score[nearest])))
    return (
        f" Its peaks correlate with the solver's at {rho:.3f}. Nearest that threshold the solver's are "
        f"{ratio:.3g} times as large, with a scatter of {scatter:.1%}."
    )


def _notes_on_random_variables(problem: Setup) -> list[str]:
    followed = matching_solver_variables(problem)
    if not followed:
        return []
    fixed = [
        f"{key} follows none of the solver's random variables and stays at its median"
        for key, name in followed.items()
        if not name
    ]
    paired = [f"{key} follows parameters.{name}" for key, name in followed.items() if name]
    return [f"In the low-fidelity model, {'; '.join((fixed + paired)[:_MAX_LISTED_VARIABLES])}."]
