"""Fitting a modulated Kanai-Tajimi or Clough-Penzien load to one record.

The spectrum is fitted by Whittle's likelihood. The record's periodogram is compared with the one that the load
would have on average, under the fitted envelope and sampled as the record was, so neither of those biases it.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy
from scipy import fft

from dfp.arrays import Array
from dfp.errors import InputError
from dfp.fitting.envelope import fit_envelope
from dfp.fitting.likelihood import PowerFit, fit_power
from dfp.input.records.record import Motion
from dfp.model.loads.excitation import Excitation
from dfp.model.loads.spectra import CloughPenzien, KanaiTajimi

_STRONG = 0.1  # of the envelope's peak: the rest holds next to no energy
_TAPERED = 0.1  # of the strong part, or the jump between its ends would leak into frequencies that have little power
_LEAST_POINTS, _LEAST_FREQUENCIES = 64, 16
# Records are filtered at both ends, and the load is not. The band is set in multiples of the frequency that halves
# the power. Edges at shares of the power would follow the very ordinates that they select.
_LOWEST = {"kanai-tajimi": 0.1, "clough-penzien": 0.03}
_HIGHEST, _LEAST_HIGHEST = 5.0, 2.5
_FLAT_TO = 2 * math.pi * 15  # rad/s: old instruments and usual processing roll off at about 25 Hz
_ROLLED_OFF = 0.5  # of a tail in 1/ω², near the Nyquist frequency; every unfiltered sampling keeps more than 0.8
_FOLDS = 30  # of the spectrum about the Nyquist frequency; the rest hold 2 % of the folded power
_REACH = 4.0  # of each parameter's logarithm from its start
_MOST_ZETA = 1.3  # an overdamped layer shows only the product of zeta and omega, along which a fit would drift
_VAGUE = 0.5  # a relative standard error

# The gain in power at a frequency, in cycles per step, of each way to sample a motion.
_SAMPLINGS: dict[str, Callable[[Array], Array]] = {
    "low-passed": lambda cycles: (cycles <= 0.5) * 1.0,
    "points": np.ones_like,
    "step means": lambda cycles: np.sinc(cycles) ** 2,
}


class Fit(NamedTuple):
    load: Any
    keys: list[str]  # those that were fitted, besides the envelope
    errors: dict[str, float]  # relative standard errors
    delay: float  # of the record's start, before the envelope's t = 0
    warnings: list[str]

    def duration(self, motion: Motion) -> float:
        return len(motion.acceleration) * motion.dt - self.delay


def strong_part(modulation: Array) -> Array:
    strong = modulation > _STRONG
    if strong.sum() < _LEAST_POINTS:
        raise InputError("the strong part of the record is too short to fit a spectrum to; use a longer record")
    return strong


class _Periodogram:
    """That of a record's strong part, and its mean under any stationary spectrum."""

    def __init__(self, motion: Motion, modulation: Array) -> None:
        strong = strong_part(modulation)
        taper = scipy.signal.windows.tukey(strong.sum(), _TAPERED)
        window = taper * modulation[strong]
        size, energy = 2 * fft.next_fast_len(-(-len(window) // 2), real=True), window @ window
        self.omega = 2 * math.pi * fft.rfftfreq(size, motion.dt)
        self.power = np.abs(fft.rfft(taper * motion.acceleration[strong], size)) ** 2
        self.power *= motion.dt / (2 * math.pi * energy)
        self.redundancy = size * np.sum(window**4) / energy**2  # ordinates to each independent one
        self._dt, self._cycles = motion.dt, fft.rfftfreq(2 * size)
        self._overlap = fft.irfft(np.abs(fft.rfft(window, 2 * size)) ** 2) / energy

    @property
    def median(self) -> float:
        return float(np.interp(0.5, np.cumsum(self.power) / self.power.sum(), self.omega))

    @property
    def is_rolled_off(self) -> bool:
        tail, share = self.power * self.omega**2, self.omega / self.omega[-1]
        return bool(tail[share > 0.8].mean() < _ROLLED_OFF * tail[(share > 0.4) & (share < 0.6)].mean())

    def expectation(self, sampling: str) -> Callable[[Excitation], Array]:
        gain, cycles, rate = _SAMPLINGS[sampling], self._cycles, 2 * math.pi / self._dt
        # Beyond its first fold the spectrum falls as 1/ω², so one factor on that fold stands for all.
        images = (np.abs(cycles + fold) for fold in range(-_FOLDS, _FOLDS + 1) if fold)
        folded = sum(gain(image) * ((1 - cycles) / image) ** 2 for image in images)
        direct = gain(cycles)

        def expected(load: Excitation) -> Array:
            density = direct * load.density(rate * cycles) + folded * load.density(rate * (1 - cycles))
            blurred = fft.rfft(fft.irfft(density) * self._overlap).real[::2]
            return np.maximum(blurred, np.finfo(float).eps * blurred.max())

        return expected


def _memory(power: Array, spacing: float) -> float:
    """The time over which a mean square has a relative variance of 1."""
    return float(2 * math.pi * (power @ power) / (power.sum() ** 2 * spacing))


def centred(motion: Motion) -> Motion:
    """The ground ends at rest, so a mean acceleration is the instrument's offset."""
    return Motion(motion.dt, motion.acceleration - motion.acceleration.mean())


def fit_load(motion: Motion, kind: str, envelope_kind: str | None) -> Fit:
    motion = centred(motion)
    shape = fit_envelope(motion, envelope_kind)
    periodogram = _Periodogram(motion, shape.over(motion))
    omega, median = periodogram.omega, periodogram.median
    above_filter = omega > max(_LOWEST[kind] * median, omega[1])
    highest = min(np.clip(_FLAT_TO, _LEAST_HIGHEST * median, _HIGHEST * median), omega[-1] / 2)
    band = above_filter & (omega <= highest)
    if band.sum() < _LEAST_FREQUENCIES or median > highest:
        raise InputError("the record's power lies in too narrow or too high a band to fit; is it a ground motion?")
    model: Any = KanaiTajimi if kind == "kanai-tajimi" else CloughPenzien
    start = {"omega": median, "zeta": 0.5, "intensity": math.pi * float(periodogram.power[omega <= median].mean())}
    start |= {} if kind == "kanai-tajimi" else {"omega_f": median / 10, "zeta_f": 0.6}
    first = np.log(list(start.values()))
    upper = np.where([key == "zeta" for key in start], math.log(_MOST_ZETA), first + _REACH)

    def load_of(logs: Array) -> Any:
        return model(**dict(zip(start, np.exp(logs).tolist(), strict=True)), envelope=shape.envelope)

    def fitted(sampling: str, within: Array) -> PowerFit:
        expected, observed = periodogram.expectation(sampling), periodogram.power[within]
        return fit_power(observed, lambda logs: expected(load_of(logs))[within], first, first - _REACH, upper)

    # The frequencies above the band tell how the motion was sampled.
    sampling = "low-passed"
    if not periodogram.is_rolled_off:
        sampling = min(_SAMPLINGS, key=lambda name: fitted(name, above_filter).misfit)
    best = fitted(sampling, band)
    load = load_of(best.parameters)
    variances = dict(zip(start, periodogram.redundancy * best.covariance.diagonal(), strict=True))
    variances["intensity"] += shape.level_doubt * _memory(periodogram.expectation(sampling)(load), omega[1])
    errors = {key: math.sqrt(variance) for key, variance in variances.items()}
    vague = [key for key, error in errors.items() if error > _VAGUE]
    cautions = [f"The record barely constrains {', '.join(vague)}."] if vague else []
    if math.isclose(load.zeta, _MOST_ZETA):
        cautions.append(f"The record's spectrum has no peak, so zeta stops at {_MOST_ZETA}; try --match-spectrum.")
    return Fit(load, list(start), errors, shape.delay, cautions)
