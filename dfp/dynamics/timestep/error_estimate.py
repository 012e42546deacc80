"""The error that a time step leaves in a linear response, as a share of the barrier.

P falls like exp(−β²/2) with the barrier's distance β in standard deviations, so such an error moves P by β² times as
much.
"""

import math
from collections.abc import Callable
from typing import Annotated

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.discretisation import SPLINE_BAND, Hold, sharpened_loss
from dfp.dynamics.limit_states.monitor import OVERSHOOT
from dfp.dynamics.linear.spectrum import ResponseSpectrum
from dfp.dynamics.loads.registry import source_type

PerChannel = Annotated[Array, "channel"]

BETA = 6.3  # the reliability index at about P = 1e-10, for which steps are chosen
TOLERANCE = 5e-4  # 2 % of P there

# The next two are errors for each unit of roughness × step / variance.
_AFTER_CORRECTION = 0.05  # what the continuity correction leaves
_LOST_BY_READING = 0.19  # where a response holds a filtered load, which is read between two of its step means
_SPLINE_BLUR = 5 / 24  # half the variance of the quartic B-spline, in steps²
_SPLINE_ROUNDING = 0.26  # half its mean distance from its centre, in steps
_RIPPLE_HEIGHT = 2  # standard deviations: a small, fast ripple at a failure, where the bulk of the response is at β
_DECAY_TIMES = 3  # for which a free vibration counts; it has then fallen to 5 %
_MOST_QUASI_STATIC = 1e3  # caps that part over the response's standard deviation, which may be next to zero
# A velocity that has just jumped falls at ω times the displacement's share of the amplitude. This is taken as the mean
# of that share over failures, most of which come at a smooth peak. More costs steps in proportion.
_FALL_AFTER_JUMP = 0.25
_BISECTION_RANGE = 1e-12  # the shortest step that is tried, over the longest
_BISECTION_RATIO = 1.02  # at which the search ends


class StepError:
    """Each public method gives the largest error among the channels, weighted by their importance."""

    def __init__(self, spectrum: ResponseSpectrum, hold: Hold, is_sharpened: bool = False) -> None:
        self.spectrum = spectrum
        self.hold = hold
        self.is_sharpened = is_sharpened
        self.excitation = spectrum.level.excitation
        self.jumps = self.excitation.jumps
        self.is_corrected = source_type(self.excitation).is_gaussian  # rough peaks get the continuity correction
        self.deviation = np.maximum(spectrum.scale, 1e-150)
        self.variance_shares = spectrum.smooth_variances / self.deviation**2
        self.roughness = spectrum.roughness / self.deviation**2
        sudden_share = spectrum.level.initial_share if spectrum.problem.start == "rest" else 0.0
        self.transient_amplitudes = self._transient_amplitudes(sudden_share)
        self.bend_transients = self._transient_amplitudes(0.0)

    def on_grid(self, step: float) -> float:
        """For failure that is observed at given times."""
        return self._largest(self._load_error(step))

    def continuous(self, step: float) -> float:
        """For failure in continuous time, which is observed at every step."""
        if self.is_corrected:
            rough = _AFTER_CORRECTION * self.roughness * step
            if not self.excitation.is_affine:  # the roughness then changes with the load, and is known only on average
                rough = rough + self._rough_peak_error(step) / 2
        elif self.jumps is None:
            rough = self._rough_peak_error(step)
        else:  # it is part of the load's error
            rough = np.zeros_like(self.roughness)
        return self._largest(self._load_error(step) + self._smooth_peak_error(step) + rough)

    def between_observations(self, interval: float) -> float:
        """How far the peaks that are observed every `interval` fall short of those in continuous time."""
        rough = self._rough_peak_error(interval) if self.jumps is None else self._jump_error(interval) / 2
        return self._largest(self._smooth_peak_error(interval) + rough)

    def _largest(self, errors: PerChannel) -> float:
        return float(np.max(errors * self.spectrum.importance))

    def _load_error(self, step: float) -> PerChannel:
        """The standard deviation that is lost or added because the load is made of one value for each step."""
        spectrum = self.spectrum
        phase = spectrum.omega * step
        if self.hold.is_smooth:
            inside = np.minimum(phase, SPLINE_BAND)
            images = 2 * (inside / (2 * math.pi - inside)) ** 3  # in an acceleration: two powers less than otherwise
            if not self.hold.needs_gain:
                images = images + 2 * sharpened_loss(inside)
            return np.where(phase <= SPLINE_BAND, images, 1.0) @ self.variance_shares / 2 + self._bend_error(step)
        # Each averaging over a step loses phase²/12 of the variance. The hold is one. A filter's step mean adds two,
        # as does sharing an impulse between two steps, and reading the load between two values adds three.
        # A sharpened filter makes up for all of its three, and one is kept for the scheme's error.
        has_filter = self.excitation.filter() is not None
        averagings = 3 if (has_filter and not self.is_sharpened) or self.jumps is not None else 1
        if self.hold.taps:
            averagings += 3
        lost = np.minimum(averagings * phase**2 / 12, 1.0) @ self.variance_shares / 2
        if has_filter:
            return lost + _LOST_BY_READING * self.roughness * step
        if self.excitation.is_white:
            return lost + self._jump_error(step)
        # The staircase's sawtooth enters a velocity or an acceleration directly, however stiff the structure is.
        omega = spectrum.omega[:, None] * (phase < math.pi)[:, None]
        sawtooth = step**2 / 12 * omega * (spectrum.rate_gain + omega * spectrum.direct)
        return lost + spectrum.load @ (np.sqrt(spectrum.gains) * sawtooth) / self.deviation**2

    def _jump_error(self, delay: float) -> PerChannel:
        """How far a response that jumps has fallen again after this `delay`. A shared impulse is a step late."""
        if self.jumps is None:
            return np.zeros_like(self.roughness)
        rate = self.jumps.rate
        jump_size = np.sqrt(self.roughness / rate)  # the root mean square, in standard deviations
        by_mean_load = rate * jump_size / BETA
        by_damping = self.roughness / 2
        by_stiffness = _FALL_AFTER_JUMP * self.spectrum.frequencies * np.minimum(jump_size, 1.0)
        return (by_mean_load + by_damping + by_stiffness) * delay

    def _bend_error(self, step: float) -> PerChannel:
        """A spline rounds the envelope's bends off. Stiff modes then vibrate too little, and follow the rounding."""
        spectrum = self.spectrum
        poles, level = spectrum.poles, spectrum.level
        phases = np.abs(poles.values) * step
        lost_transients = self.bend_transients @ np.minimum(_SPLINE_BLUR * phases**2, 1.0)
        stiff = phases > 1
        static_gains = poles.direct - poles.right[:, stiff] / poles.values[stiff] @ poles.left[stiff]
        load_size = level.deviation + abs(level.mean) / BETA
        quasi_static = np.minimum(np.linalg.norm(static_gains, axis=1) * load_size / self.deviation, _MOST_QUASI_STATIC)
        time_share = min(2 * max(step, spectrum.problem.dt or 0.0) / level.peak_duration, 1.0)
        return lost_transients + quasi_static * _SPLINE_ROUNDING * step * level.sharpest_bend * time_share

    def _transient_amplitudes(self, sudden_share: float) -> Annotated[Array, "channel, pole"]:
        """The free vibration that a sudden start or a bend of the envelope sets off, weighted by its effect on P."""
        spectrum = self.spectrum
        poles, level = spectrum.poles, spectrum.level
        rates = np.abs(poles.values) + 1 / level.strong_duration
        random_part = 0.0 * poles.residues if self.excitation.is_white else spectrum.transients(False)
        amplitudes = random_part + abs(level.mean) * spectrum.static_residues / (BETA * rates)
        abruptness = np.minimum(sudden_share + level.steepest / rates, 1.0)
        scale = np.maximum(self.deviation, random_part @ abruptness)[:, None]
        # A brief transient is one more chance to fail, unless the response is at its largest while it lasts.
        durations = _DECAY_TIMES / np.maximum(-poles.values.real, _DECAY_TIMES / level.strong_duration)
        risen = (amplitudes * abruptness) @ np.minimum(rates[:, None] * durations, 1.0)
        time_share = (durations + 1 / spectrum.frequency) / level.peak_duration
        weight = np.minimum(time_share + np.minimum(risen / scale, 1.0) ** 4, 1.0)
        return amplitudes * abruptness * weight / scale

    def _smooth_peak_error(self, interval: float) -> PerChannel:
        """What observing every `interval` misses of the smooth part's peaks: phase²/24 on average."""
        missed = np.minimum((self.spectrum.omega * interval) ** 2 / 24, 1.0)
        steady = missed @ self.variance_shares + _RIPPLE_HEIGHT / BETA * np.sqrt(missed**2 @ self.variance_shares)
        transient = self.transient_amplitudes @ np.minimum(
            (np.abs(self.spectrum.poles.values) * interval) ** 2 / 24, 1.0
        )
        return np.maximum(steady, transient)

    def _rough_peak_error(self, interval: float) -> PerChannel:
        """The same for the Brownian part, without the continuity correction."""
        return OVERSHOOT * np.sqrt(self.roughness * interval) / BETA


def longest_within(error: Callable[[float], float], tolerance: float, most: float) -> float:
    """The longest step up to `most` whose `error` is within the `tolerance`, by bisection."""
    if error(most) <= tolerance:
        return most
    low, high = most * _BISECTION_RANGE, most
    while high > _BISECTION_RATIO * low:
        middle = math.sqrt(low * high)
        if error(middle) <= tolerance:
            low = middle
        else:
            high = middle
    return low
