"""What the result says of how well the stand-in follows the solver."""

import math

import numpy as np

from dfp.dynamics.setup import Setup
from dfp.dynamics.stand_in import followed_variables
from dfp.methods.estimate import Estimate, Variable
from dfp.methods.multi_fidelity.agreement import Agreement, correlation
from dfp.methods.multi_fidelity.population import Population
from dfp.methods.multi_fidelity.totals import Sample

_NEAREST = 30  # runs, whose peaks are compared at the highest threshold
_POOR = 0.9  # a lower correlation leaves a thousand runs little to say below 1e-4


def add_comparison(problem: Setup, estimate: Estimate, sample: Sample, population: Population) -> None:
    pairs, thresholds = sample.pairs, np.array(problem.failure.thresholds)
    alone = np.array([population.exceeding(threshold) for threshold in thresholds])
    rho = correlation(pairs, sample.weights)
    text = f"The stand-in alone gives P = {alone[-1]:.2g} at {thresholds[-1]:g}."
    agreement = Agreement(pairs, thresholds)
    sound = np.flatnonzero(np.isfinite(pairs.costly + pairs.cheap) & (pairs.cheap > 0))
    if not math.isnan(rho) and len(sound):
        near = sound[np.argsort(np.abs(pairs.costly[sound] - thresholds[-1]))[:_NEAREST]]
        ratio = np.median(pairs.costly[near] / pairs.cheap[near])
        scatter = agreement.scatter_at(float(np.median(pairs.score[near])))
        text += (
            f" Its peaks correlate with the solver's at {rho:.3f}. Nearest that threshold the solver's are "
            f"{ratio:.3g} times as large, with a scatter of {scatter:.1%}."
        )
    estimate.notes.append(text)
    if not rho >= _POOR:
        estimate.notes.append(
            "The stand-in follows the solver poorly, so it saves few runs. P is unbiased all the same."
        )
    estimate.notes += _notes_on_laws(problem)
    estimate.details |= {
        "run": Variable(("run",), np.arange(len(pairs.costly)), "run of the solver that counts in P"),
        "solver_peak": Variable(("run",), pairs.costly, "its peak on the thresholds' scale; inf if the run failed"),
        "stand_in_peak": Variable(("run",), pairs.cheap, "the stand-in's peak under the same load"),
        "run_weight": Variable(("run",), sample.weights, "probability that the run stands for"),
        "correlation": Variable((), np.array(rho), "of the two peaks' normal scores"),
        "stand_in_probability": Variable(("threshold",), alone, "final P of the stand-in alone"),
    }


def _notes_on_laws(problem: Setup) -> list[str]:
    followed = followed_variables(problem)
    paired = [f"{key} follows parameters.{name}" for key, name in followed.items() if name]
    held = [
        f"{key} follows none of the solver's laws and stays at its median" for key, name in followed.items() if not name
    ]
    return [f"In the stand-in, {'; '.join((held + paired)[:8])}."] if followed else []
