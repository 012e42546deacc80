"""How long the period of a load made of harmonics must be."""

import math

import numpy as np

from dfp.dynamics.linear.poles import Poles
from dfp.dynamics.linear.spectrum import ResponseSpectrum
from dfp.dynamics.loads.harmonic import harmonic_variances
from dfp.dynamics.loads.strength import LoadLevel
from dfp.model.problem import Problem

_SPAN_MARGIN = 1.1  # times the span, and then
_CORRELATION_MARGIN = 8  # correlation times of the load, so that the end of the span has forgotten its start
_VARIANCE_TOLERANCE = 2e-4  # of the response's variance against that of closer harmonics; 0.4 % of P at 1e-10
_CHECK_RATIO = 3  # how much closer those are
_IGNORED_TAIL = 0.1 * _VARIANCE_TOLERANCE  # of the variance: left out of the comparison, well within the tolerance
_GROWTH = 1.5  # of the period after each failed check; less takes more checks, and more wastes harmonics
_MOST_CHECKS = 8  # the period may then have grown 26 times
_MANY_HARMONICS = 100_000  # band × period, in radians; so many are close enough without a check
_MOST_POLES = 40  # in the check, whose cost grows with them
_BAND_MARGIN = 1.2  # the check covers this many times the response's band,
_SPARE_HARMONICS = 8  # and so many harmonics more, so that where it ends plays no part


def period_for(problem: Problem, span: float, spectrum: ResponseSpectrum | None) -> float:
    """For a history of this `span`. The harmonics must be close enough to give the response its variance."""
    period = _SPAN_MARGIN * span + _CORRELATION_MARGIN * LoadLevel.of(problem).correlation_time
    if spectrum is None or not problem.structure.is_linear:
        period += span  # the structure's real resonances are not known
    if spectrum is None or not spectrum.deviation.any():
        return period
    channel = int(np.argmax(spectrum.deviation))
    cumulative = np.cumsum(spectrum.variances[:, channel])
    band = spectrum.edges[1:][np.searchsorted(cumulative, (1 - _IGNORED_TAIL) * cumulative[-1])]
    poles = _main_poles(spectrum, channel)
    if problem.excitation.is_field:  # fully coherent loads show the resonances as well, and far more quickly
        poles = poles.mixed(np.ones((poles.direct.shape[1], 1)))

    def variance(period: float) -> float:
        spacing = 2 * math.pi / period
        count = math.ceil(_BAND_MARGIN * band / spacing) + _SPARE_HARMONICS
        gains = poles.gains(spectrum.negligible_rate + 1j * spacing * np.arange(count), span)[:, 0]
        return float(harmonic_variances(spectrum.level.excitation, spacing, count) @ gains)

    for _ in range(_MOST_CHECKS):
        if band * period > _MANY_HARMONICS:
            break
        reference = variance(_CHECK_RATIO * period)
        if abs(variance(period) - reference) <= _VARIANCE_TOLERANCE * reference:
            break
        period *= _GROWTH
    return period


def _main_poles(spectrum: ResponseSpectrum, channel: int) -> Poles:
    """Those with the largest resonances in this one channel."""
    poles = spectrum.poles
    kept = np.argsort(-spectrum.transients(True)[channel])[:_MOST_POLES]
    return poles._replace(
        values=poles.values[kept],
        left=poles.left[kept],
        right=poles.right[[channel]][:, kept],
        direct=poles.direct[[channel]],
    )
