"""The error that a time step leaves in a linear response, as a share of the barrier.

P falls like exp(−β²/2) with the barrier's distance β in deviations, so such an error moves P by β² times as much.
"""

import math
from collections.abc import Callable

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.discretisation import SPLINE_BAND, Hold
from dfp.dynamics.limit_states.monitor import OVERSHOOT
from dfp.dynamics.linear.spectrum import ResponseSpectrum

BETA = 6.3  # at about 1e-10
TOLERANCE = 5e-4  # 2 % of P there

# What the correction leaves, per roughness × step / variance. The second is the variance that such reading loses.
_LEFT_BY_OVERSHOOT, _LOST_BY_READING = 0.05, 0.19
_SPLINE_BLUR, _SPLINE_ROUNDING = 5 / 24, 0.26  # half the spline's variance, and half its mean distance, in steps


class StepError:
    """Arrays are per channel. Each method gives the largest error among the channels that matter."""

    def __init__(self, spectrum: ResponseSpectrum, hold: Hold) -> None:
        self.spectrum, self.hold, self.excitation = spectrum, hold, spectrum.level.excitation
        self.deviation = np.maximum(spectrum.scale, 1e-150)
        self.shares = spectrum.smooth_variances / self.deviation**2
        self.roughness = spectrum.roughness / self.deviation**2
        sudden = spectrum.level.initial_share * (spectrum.problem.start == "rest")
        self.ringing, self.ringing_at_bends = self._ringing(sudden), self._ringing(0.0)

    def _worst(self, errors: Array) -> float:
        return float(np.max(errors * self.spectrum.importance))

    def _of_load(self, step: float) -> Array:
        """The deviation that is lost or added because the load is made of one value for each step."""
        spectrum, phase = self.spectrum, self.spectrum.omega * step
        if self.hold.is_smooth:
            inside = np.minimum(phase, SPLINE_BAND)
            echoes = 2 * (inside / (2 * math.pi - inside)) ** 3  # two powers less than a displacement's
            return np.where(phase <= SPLINE_BAND, echoes, 1.0) @ self.shares / 2 + self._of_bends(step)
        # Each averaging over a step loses phase²/12: once for the hold, and twice more in a filter.
        averagings = (3 if self.excitation.filter() else 1) + 3 * bool(self.hold.taps)
        lost = np.minimum(averagings * phase**2 / 12, 1.0) @ self.shares / 2
        if self.excitation.filter():
            return lost + _LOST_BY_READING * self.roughness * step
        if self.excitation.is_white:
            return lost
        # The staircase's sawtooth reaches a velocity or an acceleration directly, however stiff the structure is.
        omega = spectrum.omega[:, None] * (phase < math.pi)[:, None]
        sawtooth = step**2 / 12 * omega * (spectrum.push + omega * spectrum.direct)
        return lost + spectrum.load @ (np.sqrt(spectrum.gains) * sawtooth) / self.deviation**2

    def _of_bends(self, step: float) -> Array:
        """A spline rounds the envelope's bends off. Stiff modes then ring too little, and follow the rounded load."""
        spectrum, poles, level = self.spectrum, self.spectrum.poles, self.spectrum.level
        phases = np.abs(poles.values) * step
        unrung = self.ringing_at_bends @ np.minimum(_SPLINE_BLUR * phases**2, 1.0)
        stiff = phases > 1
        following = np.linalg.norm(
            poles.direct - poles.right[:, stiff] / poles.values[stiff] @ poles.left[stiff], axis=1
        )
        following = np.minimum(following * (level.deviation + abs(level.mean) / BETA) / self.deviation, 1e3)
        share = min(2 * max(step, spectrum.problem.dt or 0.0) / level.peak_duration, 1.0)
        return unrung + following * _SPLINE_ROUNDING * step * level.sharpest_bend * share

    def _ringing(self, sudden: float) -> Array:
        """The amplitudes (channel, pole) that a sudden start or a bend of the envelope rings, weighed by effect."""
        spectrum, level, values = self.spectrum, self.spectrum.level, self.spectrum.poles.values
        sizes = np.abs(values) + 1 / level.strong_duration
        random = 0.0 * spectrum.poles.residues if self.excitation.is_white else spectrum.transients(False)
        amplitudes = random + abs(level.mean) * spectrum.static_residues / (BETA * sizes)
        drive = np.minimum(sudden + level.steepest / sizes, 1.0)
        scale = np.maximum(self.deviation, random @ drive)[:, None]
        # A brief ring is one more chance to fail, unless the response is at its largest while it lasts.
        lasting = 3 / np.maximum(-values.real, 3 / level.strong_duration)
        risen = (amplitudes * drive) @ np.minimum(sizes[:, None] * lasting, 1.0)
        share = (lasting + 1 / spectrum.frequency) / level.peak_duration
        weight = np.minimum(share + np.minimum(risen / scale, 1.0) ** 4, 1.0)
        return amplitudes * drive * weight / scale

    def _of_peaks(self, interval: float) -> Array:
        """What looking only every `interval` misses of the smooth part's peaks."""
        missed = np.minimum((self.spectrum.omega * interval) ** 2 / 24, 1.0)
        # The bulk of the response is β deviations high at a failure; a small, fast ripple on it only about two.
        steady = missed @ self.shares + 2 / BETA * np.sqrt(missed**2 @ self.shares)
        ringing = self.ringing @ np.minimum((np.abs(self.spectrum.poles.values) * interval) ** 2 / 24, 1.0)
        return np.maximum(steady, ringing)

    def _of_rough_peaks(self, interval: float) -> Array:
        return OVERSHOOT * np.sqrt(self.roughness * interval) / BETA

    def on_grid(self, step: float) -> float:
        """For failure judged at given times."""
        return self._worst(self._of_load(step))

    def continuous(self, step: float) -> float:
        """For failure in continuous time, judged at every step with rough peaks made up for."""
        rough = _LEFT_BY_OVERSHOOT * self.roughness * step
        if not self.excitation.is_gaussian:  # the roughness then changes with the load, and is known only on average
            rough = rough + self._of_rough_peaks(step) / 2
        return self._worst(self._of_load(step) + self._of_peaks(step) + rough)

    def between_observations(self, interval: float) -> float:
        """How far failure judged every `interval` falls short of that in continuous time."""
        return self._worst(self._of_peaks(interval) + self._of_rough_peaks(interval))


def longest_within(error: Callable[[float], float], tolerance: float, most: float) -> float:
    """The longest step up to `most` whose `error` is within the `tolerance`, to about 2 %."""
    if error(most) <= tolerance:
        return most
    low, high = most * 1e-12, most
    while high > 1.02 * low:
        middle = math.sqrt(low * high)
        low, high = (middle, high) if error(middle) <= tolerance else (low, middle)
    return low
