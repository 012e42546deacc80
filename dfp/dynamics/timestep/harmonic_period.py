"""How long the period of a load made of harmonics must be."""

import math

import numpy as np

from dfp.dynamics.linear.spectrum import ResponseSpectrum
from dfp.dynamics.loads.harmonic import harmonic_variances
from dfp.dynamics.loads.strength import LoadLevel
from dfp.model.problem import Problem

_FORGETTING = 8  # correlation times between the record's end and its start's return
_VARIANCE_ERROR = 2e-4
_GROWTH, _MOST_GROWTH = 1.5, 8
_MOST_HARMONICS, _MOST_POLES = 100_000, 40  # in the check; more harmonics than that are close enough


def period_for(problem: Problem, span: float, spectrum: ResponseSpectrum | None) -> float:
    """For a record of this `span`. The harmonics must be close enough to give the response its variance."""
    period = 1.1 * span + _FORGETTING * LoadLevel(problem).correlation_time
    if spectrum is None or not problem.structure.is_linear:
        period += span  # the structure's real resonances are not known
    if spectrum is None or not spectrum.deviation.any():
        return period
    channel = int(np.argmax(spectrum.deviation))
    cumulative = np.cumsum(spectrum.variances[:, channel])
    top = spectrum.edges[1:][np.searchsorted(cumulative, (1 - 0.1 * _VARIANCE_ERROR) * cumulative[-1])]
    main, whole = np.argsort(-spectrum.transients(True)[channel])[:_MOST_POLES], spectrum.poles
    poles = whole._replace(
        values=whole.values[main],
        left=whole.left[main],
        right=whole.right[[channel]][:, main],
        direct=whole.direct[[channel]],
    )
    if problem.excitation.is_field:  # loads that move in step show the resonances as well, and far more quickly
        poles = poles.mixed(np.ones((poles.direct.shape[1], 1)))

    def variance(period: float) -> float:
        spacing = 2 * math.pi / period
        count = math.ceil(1.2 * top / spacing) + 8
        gains = poles.gains(spectrum.slowest + 1j * spacing * np.arange(count), span)[:, 0]
        return float(harmonic_variances(spectrum.level.excitation, spacing, count) @ gains)

    for _ in range(_MOST_GROWTH):
        if top * period > _MOST_HARMONICS:
            break
        own, better = variance(period), variance(3 * period)
        if abs(own - better) <= _VARIANCE_ERROR * better:
            break
        period *= _GROWTH
    return period
