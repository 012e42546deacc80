"""Whether a reduced model keeps enough modes, judged against a richer one."""

import math

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.discretisation import HELD
from dfp.dynamics.linear.spectrum import ResponseSpectrum
from dfp.dynamics.mechanics.base import Mechanics
from dfp.dynamics.readout import Readout
from dfp.dynamics.setup import Caution

# Shares of a response. They move P by a twentieth and a fifth at 1e-3, and by four times as much at 1e-10.
_DOUBTFUL, _WRONG = 0.005, 0.02
_NEGLIGIBLE = 2e-4
_VALUES_AT_ONCE = 1_000_000


def _cautions(change: float, rate_change: float = 0.0) -> list[Caution]:
    if change < _NEGLIGIBLE and rate_change < _DOUBTFUL:
        return []
    if change < _DOUBTFUL:
        how = f"{change:.2%}" + (f" and its mean frequency by {rate_change:.1%}" if rate_change >= _DOUBTFUL else "")
        text = f"The modes that are left out change a response by {how}, which matters at this P. Keep more modes."
        return [Caution(text, error=change, quiet=True, rate_error=rate_change)]
    text = f"The modes that are left out change a watched response by about {change:.1%}. Raise structure.modes."
    return [Caution(text, grave=change > _WRONG, error=change, rate_error=rate_change)]


def in_spectrum(own: ResponseSpectrum, richer: ResponseSpectrum) -> list[Caution]:
    """For a linear structure."""
    change = np.abs(own.deviation - richer.deviation) / np.maximum(richer.scale, 1e-300)
    rate_change = np.abs(own.frequencies - richer.frequencies) / np.maximum(richer.frequencies, 1e-300)
    rate_change[richer.roughness > 0] = 0.0  # a rough response has no crossing rate
    return _cautions(float(np.max(change * richer.importance)), float(np.max(rate_change * richer.importance)))


def in_trial(
    own: Mechanics, richer: Mechanics, readout: Readout, load: Array, step: float, draws: Array, importance: Array
) -> list[Caution]:
    """For a nonlinear one: how the peaks under a `load` (step, input, path) differ, beyond their scatter."""
    parts = math.ceil(step / richer.longest_step(np.zeros(len(draws)), 0.0))
    with np.errstate(all="ignore"):
        few, many = (_peaks(each, readout, load, step, parts, draws) for each in (own, richer))
        sound = np.isfinite(few + many).all(axis=0)
        if sound.sum() < load.shape[-1] / 4:  # most escape, which the run itself reports
            return []
        changes = (few - many)[:, sound] / np.maximum(many[:, sound].mean(axis=1, keepdims=True), 1e-300)
        proven = np.abs(changes.mean(axis=1)) - changes.std(axis=1) / math.sqrt(sound.sum())
    return _cautions(float(np.max(np.nan_to_num(proven) * importance)))


def _peaks(mechanics: Mechanics, readout: Readout, load: Array, step: float, parts: int, draws: Array) -> Array:
    """As (channel, path), from rest, with each step split into `parts`."""
    stepper = mechanics.stepper(step / parts, readout, HELD, load.dtype == np.float64)
    coefficients, direct = stepper.coefficients(draws), mechanics.nominal.observed(readout).direct
    state, peaks = stepper.at_rest(coefficients, load.shape[-1]), np.zeros((len(direct), load.shape[-1]))
    at_ends, count = (load[:-1] + load[1:]) / 2, max(_VALUES_AT_ONCE // (peaks.size * parts), 1)
    for first in range(0, len(at_ends), count):
        own = slice(first, min(first + count, len(at_ends)))
        responses = stepper.advance(state, coefficients, np.repeat(load[own], parts, axis=0), parts)
        peaks = np.maximum(peaks, np.abs(responses + direct @ at_ends[own]).max(axis=0))
    return peaks
