"""Fitting a modulated Kanai-Tajimi or Clough-Penzien load to one record.

The spectrum is fitted by Whittle's likelihood. The record's periodogram is compared with the one that the load
would have on average, under the fitted envelope and sampled as the record was, so neither of those biases it.
"""

import math
from collections.abc import Callable
from typing import Annotated, NamedTuple

import numpy as np
import scipy
from scipy import fft

from dfp.arrays import Array, Frequencies
from dfp.errors import InputError
from dfp.fitting.envelope import FittedEnvelope, Modulation, fit_envelope
from dfp.fitting.likelihood import Parameters, PowerFit, fit_power
from dfp.input.records.record import Motion
from dfp.model.loads.design import DesignSpectrum
from dfp.model.loads.spectra import CloughPenzien, KanaiTajimi

FilteredLoad = KanaiTajimi | CloughPenzien
PerFrequency = Annotated[Array, "frequency"]

_STRONG_LEVEL = 0.1  # of the envelope's peak: the rest holds next to no energy
_TAPERED_SHARE = 0.1  # of the strong part, or the jump between its ends would leak into frequencies of little power
_LEAST_POINTS = 64  # in the strong part, which give twice the least number of frequencies
_LEAST_FREQUENCIES = 16  # in the band: about three for each of Clough-Penzien's parameters

# Records are filtered at both ends, and the load is not, so only a band is fitted. Its edges are multiples of the
# median frequency of the power. Edges at shares of the power would depend on the very ordinates that they select.
_LOWER_EDGE = {"kanai-tajimi": 0.1, "clough-penzien": 0.03}  # the second must see the low frequencies that it cuts
_LEAST_UPPER_EDGE = 2.5  # so that the band holds the fall beyond the peak
_MOST_UPPER_EDGE = 5.0  # so that the many ordinates of the tail do not outweigh the peak
_UNFILTERED_UP_TO = 2 * math.pi * 15  # rad/s: old instruments and usual processing roll off at about 25 Hz

_ROLLED_OFF = 0.5  # of a tail in 1/ω², near the Nyquist frequency; every unfiltered sampling keeps more than 0.8
_TOP_BAND = 0.8  # of the Nyquist frequency: a filter against aliasing has set in above it,
_MIDDLE_BAND = (0.4, 0.6)  # and not yet in this band
_FIRST_ZETA_F = 0.6  # a usual damping ratio of Clough-Penzien's second filter, from which the fit starts
_ALIASES = 30  # of the spectrum on each side that are summed; the rest hold 2 % of the aliased power
_LOG_RANGE = 4.0  # within which each parameter's logarithm stays of its start, so that an idle one cannot run away
_MOST_ZETA = 1.3  # an overdamped layer shows only the product of zeta and omega, along which a fit would drift
_POORLY_CONSTRAINED = 0.5  # a relative standard error, above which a parameter gets a warning

# The gain in power at a frequency, in cycles per step, of each way to sample a motion.
_SAMPLING_GAINS: dict[str, Callable[[PerFrequency], PerFrequency]] = {
    "low-passed": lambda cycles: (cycles <= 0.5) * 1.0,
    "points": np.ones_like,
    "step means": lambda cycles: np.sinc(cycles) ** 2,
}


class Fit(NamedTuple):
    load: FilteredLoad | DesignSpectrum
    keys: list[str]  # those that were fitted, besides the envelope
    errors: dict[str, float]  # relative standard errors
    delay: float  # from the record's start to the envelope's t = 0
    warnings: list[str]

    def duration(self, motion: Motion) -> float:
        return len(motion.acceleration) * motion.dt - self.delay


def strong_part(modulation: Modulation) -> Annotated[Array, "time"]:
    """A mask of the times of strong shaking. A record that has too few is refused."""
    is_strong = modulation > _STRONG_LEVEL
    if is_strong.sum() < _LEAST_POINTS:
        raise InputError("the strong part of the record is too short to fit a spectrum to; use a longer record")
    return is_strong


class _Periodogram:
    """The periodogram of a record's strong part, and its expectation under any stationary spectrum."""

    def __init__(self, motion: Motion, modulation: Modulation) -> None:
        is_strong = strong_part(modulation)
        taper = scipy.signal.windows.tukey(is_strong.sum(), _TAPERED_SHARE)
        window = taper * modulation[is_strong]
        size = 2 * fft.next_fast_len(math.ceil(len(window) / 2), real=True)
        window_energy = window @ window
        self.omega: Frequencies = 2 * math.pi * fft.rfftfreq(size, motion.dt)
        self.power: PerFrequency = np.abs(fft.rfft(taper * motion.acceleration[is_strong], size)) ** 2
        self.power *= motion.dt / (2 * math.pi * window_energy)
        self.variance_inflation = size * np.sum(window**4) / window_energy**2  # ordinates to each independent one
        self._dt = motion.dt
        self._cycles = fft.rfftfreq(2 * size)  # per step, on a grid fine enough that no lag wraps around
        self._window_autocorrelation = fft.irfft(np.abs(fft.rfft(window, 2 * size)) ** 2) / window_energy

    @property
    def median_frequency(self) -> float:
        """The frequency below which half of the power lies."""
        return float(np.interp(0.5, np.cumsum(self.power) / self.power.sum(), self.omega))

    @property
    def is_rolled_off(self) -> bool:
        """Whether the power near the Nyquist frequency falls below a tail in 1/ω², as after a low-pass filter."""
        flattened = self.power * self.omega**2
        of_nyquist = self.omega / self.omega[-1]
        top = flattened[of_nyquist > _TOP_BAND].mean()
        middle = flattened[(of_nyquist > _MIDDLE_BAND[0]) & (of_nyquist < _MIDDLE_BAND[1])].mean()
        return bool(top < _ROLLED_OFF * middle)

    def expectation(self, sampling: str) -> Callable[[FilteredLoad], PerFrequency]:
        """The function from a load to its expected periodogram, with aliasing and the window's leakage."""
        gain = _SAMPLING_GAINS[sampling]
        cycles = self._cycles
        sampling_omega = 2 * math.pi / self._dt
        # Beyond its first alias the spectrum falls as 1/ω², so one factor on that alias stands for all.
        aliases = (np.abs(cycles + shift) for shift in range(-_ALIASES, _ALIASES + 1) if shift)
        aliased_gain = sum(gain(alias) * ((1 - cycles) / alias) ** 2 for alias in aliases)
        direct_gain = gain(cycles)

        def expected(load: FilteredLoad) -> PerFrequency:
            direct = direct_gain * load.density(sampling_omega * cycles)
            aliased = aliased_gain * load.density(sampling_omega * (1 - cycles))
            with_leakage = fft.rfft(fft.irfft(direct + aliased) * self._window_autocorrelation).real[::2]
            return np.maximum(with_leakage, np.finfo(float).eps * with_leakage.max())

        return expected


def _correlation_time(power: PerFrequency, spacing: float) -> float:
    """The time over which a mean square has a relative variance of 1."""
    return float(2 * math.pi * (power @ power) / (power.sum() ** 2 * spacing))


def without_mean(motion: Motion) -> Motion:
    """The motion less its mean. The ground ends at rest, so a mean acceleration is the instrument's offset."""
    return Motion(motion.dt, motion.acceleration - motion.acceleration.mean())


def fit_load(motion: Motion, kind: str, envelope_kind: str | None) -> Fit:
    """Fit the envelope, and then a spectrum of this `kind`: "kanai-tajimi" or "clough-penzien"."""
    motion = without_mean(motion)
    envelope_fit = fit_envelope(motion, envelope_kind)
    periodogram = _Periodogram(motion, envelope_fit.modulation(motion))
    above_lower_edge, in_band = _frequency_masks(periodogram, kind)
    start = _starting_values(periodogram, kind)
    keys = list(start)
    start_logs = np.log(list(start.values()))
    lower = start_logs - _LOG_RANGE
    upper = np.where([key == "zeta" for key in keys], math.log(_MOST_ZETA), start_logs + _LOG_RANGE)

    def load_of(logs: Parameters) -> FilteredLoad:
        return _make_load(kind, dict(zip(keys, np.exp(logs).tolist(), strict=True)), envelope_fit.envelope)

    def fit_spectrum(sampling: str, mask: PerFrequency) -> PowerFit:
        expected = periodogram.expectation(sampling)
        return fit_power(periodogram.power[mask], lambda logs: expected(load_of(logs))[mask], start_logs, lower, upper)

    # The frequencies above the band show how the motion was sampled.
    sampling = "low-passed"
    if not periodogram.is_rolled_off:
        sampling = min(_SAMPLING_GAINS, key=lambda name: fit_spectrum(name, above_lower_edge).misfit)
    best = fit_spectrum(sampling, in_band)
    load = load_of(best.parameters)

    variances = dict(zip(keys, periodogram.variance_inflation * best.covariance.diagonal(), strict=True))
    correlation_time = _correlation_time(periodogram.expectation(sampling)(load), periodogram.omega[1])
    variances["intensity"] += envelope_fit.level_variance_rate * correlation_time
    errors = {key: math.sqrt(variance) for key, variance in variances.items()}
    return Fit(load, keys, errors, envelope_fit.delay, _fit_warnings(load, errors))


def _frequency_masks(periodogram: _Periodogram, kind: str) -> tuple[PerFrequency, PerFrequency]:
    """The frequencies above the band's lower edge, and those within the band."""
    omega = periodogram.omega
    median = periodogram.median_frequency
    above_lower_edge = omega > max(_LOWER_EDGE[kind] * median, omega[1])
    upper_edge = np.clip(_UNFILTERED_UP_TO, _LEAST_UPPER_EDGE * median, _MOST_UPPER_EDGE * median)
    upper_edge = min(upper_edge, omega[-1] / 2)
    in_band = above_lower_edge & (omega <= upper_edge)
    if in_band.sum() < _LEAST_FREQUENCIES or median > upper_edge:
        raise InputError("the record's power lies in too narrow or too high a band to fit; is it a ground motion?")
    return above_lower_edge, in_band


def _starting_values(periodogram: _Periodogram, kind: str) -> dict[str, float]:
    median = periodogram.median_frequency
    low_frequency_power = float(periodogram.power[periodogram.omega <= median].mean())
    start = {"omega": median, "zeta": 0.5, "intensity": math.pi * low_frequency_power}
    if kind == "clough-penzien":
        start |= {"omega_f": median / 10, "zeta_f": _FIRST_ZETA_F}
    return start


def _make_load(kind: str, values: dict[str, float], envelope: FittedEnvelope) -> FilteredLoad:
    model = KanaiTajimi if kind == "kanai-tajimi" else CloughPenzien
    return model.model_validate({**values, "envelope": envelope})


def _fit_warnings(load: FilteredLoad, errors: dict[str, float]) -> list[str]:
    warnings = []
    if uncertain := [key for key, error in errors.items() if error > _POORLY_CONSTRAINED]:
        warnings.append(f"The record barely constrains {', '.join(uncertain)}.")
    if isinstance(load.zeta, float) and math.isclose(load.zeta, _MOST_ZETA):
        warnings.append(f"The record's spectrum has no peak, so zeta stops at {_MOST_ZETA}; try --match-spectrum.")
    return warnings
