"""The modal truncation error of a reduced model, estimated against one with an enriched basis."""

import math
from typing import Annotated

import numpy as np

from dfp.arrays import Array, LoadValues
from dfp.dynamics.discretisation import HELD
from dfp.dynamics.linear.spectrum import ResponseSpectrum
from dfp.dynamics.mechanics.base import Mechanics
from dfp.dynamics.readout import Readout
from dfp.dynamics.setup import Caution
from dfp.model.structures.structure import Draws

# Relative errors in a response. At P = 1e-10 they move P four times as much as at 1e-3.
_NEGLIGIBLE_ERROR = 2e-4  # never mentioned
_WARNING_ERROR = 0.005  # it moves P by 5 % at 1e-3
_UNRELIABLE_ERROR = 0.02  # it moves P by 20 % at 1e-3
_MIN_FINITE_SHARE = 0.25  # of the trial paths; if more diverge, the run itself reports that
_MAX_CHUNK_VALUES = 1_000_000  # bounds the memory of a trial


def _cautions(error: float, frequency_error: float = 0.0) -> list[Caution]:
    if error < _NEGLIGIBLE_ERROR and frequency_error < _WARNING_ERROR:
        return []
    if error < _WARNING_ERROR:
        amount = f"{error:.2%}"
        if frequency_error >= _WARNING_ERROR:
            amount += f" and its mean frequency by {frequency_error:.1%}"
        text = f"The modes that are left out change a response by {amount}, which matters at this P. Keep more modes."
        return [Caution(text, error=error, quiet=True, rate_error=frequency_error)]
    text = f"The modes that are left out change a response by about {error:.1%}. Raise structure.modes."
    return [Caution(text, is_unreliable=error > _UNRELIABLE_ERROR, error=error, rate_error=frequency_error)]


def truncation_cautions_from_spectra(reduced: ResponseSpectrum, enriched: ResponseSpectrum) -> list[Caution]:
    """For a linear structure: compares the responses' standard deviations and mean frequencies."""
    errors = np.abs(reduced.deviation - enriched.deviation) / np.maximum(enriched.scale, 1e-300)
    frequency_errors = np.abs(reduced.frequencies - enriched.frequencies) / np.maximum(enriched.frequencies, 1e-300)
    frequency_errors[enriched.roughness > 0] = 0.0  # a non-differentiable response has no crossing rate
    weights = enriched.importance
    return _cautions(float(np.max(errors * weights)), float(np.max(frequency_errors * weights)))


def truncation_cautions_from_trial(
    reduced: Mechanics,
    enriched: Mechanics,
    readout: Readout,
    load: LoadValues,
    step: float,
    draws: Draws,
    importance: Annotated[Array, "channel"],
) -> list[Caution]:
    """For a nonlinear structure: compares the mean peaks under the same loads, less one standard error."""
    substeps = math.ceil(step / enriched.longest_step(np.zeros(len(draws)), 0.0))
    with np.errstate(all="ignore"):
        peaks = _peaks(reduced, readout, load, step, substeps, draws)
        reference = _peaks(enriched, readout, load, step, substeps, draws)
        is_finite = np.isfinite(peaks + reference).all(axis=0)
        if is_finite.sum() < _MIN_FINITE_SHARE * load.shape[-1]:
            return []
        mean_peaks = np.maximum(reference[:, is_finite].mean(axis=1, keepdims=True), 1e-300)
        differences = (peaks - reference)[:, is_finite] / mean_peaks
        errors = np.abs(differences.mean(axis=1)) - differences.std(axis=1) / math.sqrt(is_finite.sum())
    return _cautions(float(np.max(np.nan_to_num(errors) * importance)))


def _peaks(
    mechanics: Mechanics, readout: Readout, load: LoadValues, step: float, substeps: int, draws: Draws
) -> Annotated[Array, "channel, path"]:
    """The largest absolute responses, starting from rest."""
    stepper = mechanics.stepper(step / substeps, readout, HELD, load.dtype == np.float64)
    coefficients = stepper.coefficients(draws)
    direct = mechanics.nominal.observed(readout).direct
    state = stepper.at_rest(coefficients, load.shape[-1])
    peaks = np.zeros((len(direct), load.shape[-1]))
    load_at_step_ends = (load[:-1] + load[1:]) / 2
    chunk_steps = max(_MAX_CHUNK_VALUES // (peaks.size * substeps), 1)
    for first in range(0, len(load_at_step_ends), chunk_steps):
        chunk = slice(first, min(first + chunk_steps, len(load_at_step_ends)))
        responses = stepper.advance(state, coefficients, np.repeat(load[chunk], substeps, axis=0), substeps)
        peaks = np.maximum(peaks, np.abs(responses + direct @ load_at_step_ends[chunk]).max(axis=0))
    return peaks
