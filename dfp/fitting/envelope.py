"""The envelope of a record, fitted to its mean square by maximum likelihood."""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.fitting.likelihood import PowerFit, fit_power
from dfp.input.records.record import Motion
from dfp.model.loads.envelope import AminAngEnvelope, GammaEnvelope

_QUIET = 0.1  # of the peak: weaker motion is noise and coda. At 0.03 it rules, and real durations grow by up to 60 %
_BLOCKS = 400
_DELAY_GAIN = 0.02  # in the mean log-likelihood, by which a delay earns its place
_PLATEAU_GAIN = 0.005  # the same for amin-ang's extra parameter, which gains half of this by chance
_MOST_POWER = 20.0  # keeps the gamma envelope's scale within the range of floats
_LEVEL = 3  # the parameters are three logarithms of times, the logarithm of the peak power, and perhaps the delay
_LOWER, _UPPER = np.array([-7.0, -7.0, -7.0, -9.0]), np.array([3.0, 3.0, 3.0, 9.0])

Shape = AminAngEnvelope | GammaEnvelope


class EnvelopeFit(NamedTuple):
    envelope: Shape  # with a peak of 1
    delay: float  # from the record's start to the envelope's t = 0
    misfit: float
    # The variance that doubt about the shape adds to the logarithm of the level, per second of the motion's memory.
    level_doubt: float

    def over(self, motion: Motion) -> Array:
        return self.envelope.at(np.maximum(np.arange(len(motion.acceleration)) * motion.dt - self.delay, 0.0))


def _amin_ang(rise: float, plateau: float, fall: float) -> AminAngEnvelope:
    return AminAngEnvelope(rise_end=rise, decay_start=rise + plateau, decay=1 / fall)


def _gamma(peak: float, width: float, _: float) -> GammaEnvelope:
    power = min((peak / width) ** 2, _MOST_POWER)
    return GammaEnvelope(scale=(math.e / peak) ** power, power=power, decay=power / peak)


def _level_doubt(fit: PowerFit) -> float:
    """The peak power's variance, less that of the total energy, which the spectrum's fit already counts."""
    above_quiet = fit.slopes[_LEVEL]
    # A plateau may shrink to nothing, and its slope with it. No time is in doubt by more than a factor of e.
    information = fit.slopes @ fit.slopes.T + np.eye(len(fit.parameters))
    of_level = np.linalg.solve(information, fit.slopes)[_LEVEL] * above_quiet
    power = above_quiet / (1 - above_quiet)
    return max(float(of_level @ of_level - power @ power / power.sum() ** 2), 0.0)


def _fit_family(motion: Motion, family: Callable[..., Shape]) -> EnvelopeFit:
    count = len(motion.acceleration)
    edges = np.linspace(0, count, min(_BLOCKS, count) + 1).astype(int)
    time = (edges[1:] + edges[:-1] - 1) / 2 * motion.dt
    block, length = count * motion.dt / len(time), count * motion.dt
    power = np.add.reduceat(motion.acceleration**2, edges[:-1]) / np.diff(edges)
    power /= np.convolve(power, np.ones(20) / 20, "same").max()
    onset, middle, end = np.interp([0.01, 0.5, 0.95], np.cumsum(power) / power.sum(), time)

    def unpack(x: Array) -> tuple[Shape, float]:
        return family(*(length * np.exp(x[:_LEVEL]))), float(x[_LEVEL + 1 :].sum() * length)

    def mean(x: Array) -> Array:
        envelope, delay = unpack(x)
        return np.exp(x[_LEVEL]) * envelope.at(np.maximum(time - delay, 0.0)) ** 2 + _QUIET**2

    def best(delays: list[float]) -> PowerFit:
        origin, span = sum(delays), end - onset + block
        rises = (onset - origin + 0.1 * span, middle - origin + block)
        lower = np.append(_LOWER, [0.0] * len(delays))
        upper = np.append(_UPPER, [middle / length] * len(delays))
        fits = []
        for shape in itertools.product(rises, (0.2 * span, 0.8 * span), [0.2 * span]):
            start = np.array([*np.log(np.array(shape) / length), -0.5, *(delay / length for delay in delays)])
            fits.append(fit_power(power + _QUIET**2, mean, start, lower, upper))
        return min(fits, key=lambda fit: fit.misfit)

    prompt, delayed = best([]), best([0.9 * onset])
    chosen = delayed if delayed.misfit < prompt.misfit - _DELAY_GAIN else prompt
    return EnvelopeFit(*unpack(chosen.parameters), chosen.misfit, _level_doubt(chosen) / block)


def fit_envelope(motion: Motion, kind: str | None) -> EnvelopeFit:
    """Of this kind, or of whichever fits better."""
    families: dict[str, Callable[..., Shape]] = {"amin-ang": _amin_ang, "gamma": _gamma}
    fits = {name: _fit_family(motion, family) for name, family in families.items() if kind in (None, name)}
    return fits[min(fits, key=lambda name: fits[name].misfit + _PLATEAU_GAIN * (name == "amin-ang"))]
