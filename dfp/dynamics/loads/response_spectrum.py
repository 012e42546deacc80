"""The pseudo-acceleration response spectrum of given ground motions."""

import math

import numpy as np
import scipy
from numpy.typing import ArrayLike

from dfp.arrays import Array

_LONGEST_PHASE = 0.5  # of the oscillator in a step: a cubic then finds a peak between samples to 2e-4
_RIGID = 0.02  # in time steps: an oscillator with a shorter period follows the ground
_VALUES_AT_ONCE = 2**18  # so that the work stays in the cache


def response_spectrum(
    accelerations: ArrayLike, dt: float, periods: ArrayLike, damping: float = 0.05, rings_on: bool = True
) -> Array:
    """ω² max |u| as (…, period), for `accelerations` (…, time) that are joined by straight lines.

    Each oscillator starts at rest, and its free vibration afterwards counts if it `rings_on`. A period of 0 gives the
    peak acceleration.
    """
    motions = np.asarray(accelerations, float)
    periods = np.atleast_1d(np.asarray(periods, float))
    rows = motions.reshape(-1, motions.shape[-1])
    spectrum = np.empty((len(rows), len(periods)))
    for column, period in enumerate(periods):
        if period < _RIGID * dt:
            spectrum[:, column] = np.abs(rows).max(axis=1)
            continue
        phase = 2 * math.pi * dt / period
        parts = math.ceil(phase / _LONGEST_PHASE)
        count = max(_VALUES_AT_ONCE // (parts * rows.shape[1]), 1)
        for first in range(0, len(rows), count):
            batch = slice(first, first + count)
            spectrum[batch, column] = _peaks(_subdivide(rows[batch], parts), phase / parts, damping, rings_on)
    return spectrum.reshape(*motions.shape[:-1], len(periods))


def _subdivide(rows: Array, parts: int) -> Array:
    if parts == 1:
        return rows
    between = rows[:, :-1, None] + np.diff(rows)[:, :, None] * (np.arange(parts) / parts)
    return np.hstack([between.reshape(len(rows), -1), rows[:, -1:]])


def _peaks(rows: Array, phase: float, damping: float, rings_on: bool) -> Array:
    """The peak pseudo-acceleration under each row, by the exact recurrence for a piecewise linear load.

    With time in radians, the complex mode z' = pole · z + a / Im(pole) has the pseudo-acceleration Im z.
    """
    pole = complex(-damping, math.sqrt(1 - damping**2))
    growth = np.expm1(pole * phase)
    end_weight = (growth / (pole * phase) - 1) / (pole * pole.imag)
    start_weight = growth / (pole * pole.imag) - end_weight
    mode = scipy.signal.lfilter([end_weight, start_weight], [1, -1 - growth], rows, zi=-end_weight * rows[:, :1])[0]
    forced_peaks = _cubic_peaks(mode.imag, phase * (pole * mode).imag)
    if not rings_on:
        return forced_peaks
    time_to_free_peak = (math.acos(damping) - np.angle(mode[:, -1])) % math.pi / pole.imag
    free_peaks = np.abs((mode[:, -1] * np.exp(pole * time_to_free_peak)).imag)
    return np.maximum(forced_peaks, free_peaks)


def _cubic_peaks(values: Array, slopes: Array) -> Array:
    """The largest size in each row of the cubics through `values`, which have these `slopes` per step."""
    highest = np.abs(values).max(axis=1)
    row, at = np.nonzero(slopes[:, :-1] * slopes[:, 1:] < 0)
    start = values[row, at]
    rise = values[row, at + 1] - start
    before, after = slopes[row, at], slopes[row, at + 1]
    square = 3 * rise - 2 * before - after
    cube = before + after - 2 * rise
    root = np.sqrt(np.maximum(square**2 - 3 * cube * before, 0.0))
    with np.errstate(divide="ignore"):
        extremum = np.clip(before / (np.sign(before) * root - square), 0, 1)
    np.maximum.at(highest, row, np.abs(start + extremum * (before + extremum * (square + extremum * cube))))
    return highest
