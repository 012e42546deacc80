"""The envelope of a record, fitted to its mean square by maximum likelihood."""

import itertools
import math
from collections.abc import Callable
from typing import Annotated, NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.fitting.likelihood import Parameters, PowerFit, Powers, fit_power
from dfp.input.records.record import Motion
from dfp.model.loads.envelope import AminAngEnvelope, GammaEnvelope

# Of the peak: weaker motion is noise and coda. At 0.03 it governs the fit, and real durations grow by up to 60 %.
_NOISE_FLOOR = 0.1
_BLOCKS = 400  # over which the mean square is taken: trades resolution in time against the cost of a fit
_SMOOTHED_BLOCKS = 20  # in the moving average whose peak scales the mean square, so that no single block does
_DELAY_GAIN = 0.02  # in the mean log-likelihood, that a delayed start must bring to be accepted
_PLATEAU_GAIN = 0.005  # the same for amin-ang's extra parameter, which gains half of this by chance
_MOST_GAMMA_POWER = 20.0  # keeps the gamma envelope's scale within the range of floats

# The parameters are the logarithms of three times, then that of the peak power, and perhaps the delay.
# Times are shares of the record's length.
_LEVEL = 3  # the index of the peak power
_LOWER = np.array([-7.0, -7.0, -7.0, -9.0])  # a time may shrink to less than a block
_UPPER = np.array([3.0, 3.0, 3.0, 9.0])  # or grow to twenty records, which is as good as for ever
_FIRST_LEVEL = -0.5  # somewhat below the smoothed peak, which lies above the mean by chance

# Starting shapes, which need only lie on either side of the usual ones. The span is that of the strong motion.
_ARIAS_SHARES = (0.01, 0.5, 0.95)  # of the Arias intensity, at the onset, the middle and the end of that span
_QUICK_RISE = 0.1  # of the span; the slow rise lasts to its middle
_PLATEAUS = (0.2, 0.8)  # of the span
_FALL = 0.2  # of the span
_FIRST_DELAY = 0.9  # of the time to the onset, since the rise begins before it

FittedEnvelope = AminAngEnvelope | GammaEnvelope
Family = Callable[[float, float, float], FittedEnvelope]  # from three times to an envelope with a peak of 1
Modulation = Annotated[Array, "time"]


class EnvelopeFit(NamedTuple):
    envelope: FittedEnvelope  # with a peak of 1
    delay: float  # from the record's start to the envelope's t = 0
    misfit: float
    # The variance that the uncertain shape adds to the logarithm of the level, per second of correlation time.
    level_variance_rate: float

    def modulation(self, motion: Motion) -> Modulation:
        """The envelope at the record's times."""
        return self.envelope.at(np.maximum(np.arange(len(motion.acceleration)) * motion.dt - self.delay, 0.0))


def _amin_ang(rise: float, plateau: float, fall: float) -> AminAngEnvelope:
    return AminAngEnvelope(rise_end=rise, decay_start=rise + plateau, decay=1 / fall)


def _gamma(peak_time: float, width: float, _: float) -> GammaEnvelope:
    power = min((peak_time / width) ** 2, _MOST_GAMMA_POWER)
    return GammaEnvelope(scale=(math.e / peak_time) ** power, power=power, decay=power / peak_time)


_FAMILIES: dict[str, Family] = {"amin-ang": _amin_ang, "gamma": _gamma}


def fit_envelope(motion: Motion, kind: str | None) -> EnvelopeFit:
    """An envelope of this kind, or of whichever fits better."""
    fits = {name: _fit_family(motion, family) for name, family in _FAMILIES.items() if kind in (None, name)}

    def penalised_misfit(name: str) -> float:
        return fits[name].misfit + (_PLATEAU_GAIN if name == "amin-ang" else 0.0)

    return fits[min(fits, key=penalised_misfit)]


def _block_power(motion: Motion) -> tuple[Annotated[Array, "block"], Powers]:
    """The time at each block's centre, and its mean square relative to the smoothed peak."""
    count = len(motion.acceleration)
    edges = np.linspace(0, count, min(_BLOCKS, count) + 1).astype(int)
    times = (edges[1:] + edges[:-1] - 1) / 2 * motion.dt
    power = np.add.reduceat(motion.acceleration**2, edges[:-1]) / np.diff(edges)
    power /= np.convolve(power, np.ones(_SMOOTHED_BLOCKS) / _SMOOTHED_BLOCKS, "same").max()
    return times, power


def _fit_family(motion: Motion, family: Family) -> EnvelopeFit:
    times, power = _block_power(motion)
    length = len(motion.acceleration) * motion.dt
    block_length = length / len(times)
    onset, middle, end = np.interp(_ARIAS_SHARES, np.cumsum(power) / power.sum(), times)
    span = end - onset + block_length

    def envelope_and_delay(parameters: Parameters) -> tuple[FittedEnvelope, float]:
        return family(*(length * np.exp(parameters[:_LEVEL]))), float(parameters[_LEVEL + 1 :].sum() * length)

    def expected_power(parameters: Parameters) -> Powers:
        envelope, delay = envelope_and_delay(parameters)
        return np.exp(parameters[_LEVEL]) * envelope.at(np.maximum(times - delay, 0.0)) ** 2 + _NOISE_FLOOR**2

    def best_fit(first_delay: float | None) -> PowerFit:
        """The best from four starting shapes. With a first value for it, the delay is fitted too."""
        origin = first_delay or 0.0
        lower = _LOWER if first_delay is None else np.append(_LOWER, 0.0)
        upper = _UPPER if first_delay is None else np.append(_UPPER, middle / length)
        rises = (onset - origin + _QUICK_RISE * span, middle - origin + block_length)
        plateaus = [share * span for share in _PLATEAUS]
        fits = []
        for rise, plateau in itertools.product(rises, plateaus):
            start = np.append(np.log(np.array([rise, plateau, _FALL * span]) / length), _FIRST_LEVEL)
            if first_delay is not None:
                start = np.append(start, first_delay / length)
            fits.append(fit_power(power + _NOISE_FLOOR**2, expected_power, start, lower, upper))
        return min(fits, key=lambda fit: fit.misfit)

    immediate = best_fit(None)
    delayed = best_fit(_FIRST_DELAY * onset)
    chosen = delayed if delayed.misfit < immediate.misfit - _DELAY_GAIN else immediate
    envelope, delay = envelope_and_delay(chosen.parameters)
    return EnvelopeFit(envelope, delay, chosen.misfit, _level_variance(chosen) / block_length)


def _level_variance(fit: PowerFit) -> float:
    """The variance of the log of the peak power, less that of the total energy, which the spectrum's fit counts."""
    signal_share = fit.jacobian[_LEVEL]  # of each block's expected power; the rest is the noise floor
    # A plateau may shrink to nothing, and its derivative with it. A unit prior keeps each time within a factor of e.
    information = fit.jacobian @ fit.jacobian.T + np.eye(len(fit.parameters))
    level_influence = np.linalg.solve(information, fit.jacobian)[_LEVEL] * signal_share
    power = signal_share / (1 - signal_share)
    return max(float(level_influence @ level_influence - power @ power / power.sum() ** 2), 0.0)
