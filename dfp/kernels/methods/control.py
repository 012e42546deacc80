"""The controller of learned sampling: its features, the mean shift of the noise, and the likelihood ratio.

`methods/importance/learned/network.py` describes the network, and holds the same sums in plain numpy.
"""

from typing import Any

import numpy as np

from dfp.kernels.simd.blocks import block, part, release, scratch
from dfp.kernels.simd.jit import inline, kernel
from dfp.kernels.simd.lanes import as_lanes

_LARGEST_SHIFT = 3.0  # deviations, in one direction at one decision; a larger one is an artefact of the fit
# The state of a network's Kalman filter: the log likelihood ratio, the gain less 1, the reduction in that gain's
# variance, and the last squared shift. All are 0 at first.
FILTER_SLOTS = 4
LOG_RATIO, GAIN_EXCESS, VARIANCE_REDUCTION, SQUARED_SHIFT = range(FILTER_SLOTS)


@inline
def _layer(weights: Any, at: int, given: Any, out: Any) -> int:
    """`weights` from `at` on are (input + 1, output), biases last. Returns where they end."""
    inputs, outputs = len(given), len(out)
    bias = at + inputs * outputs
    # Four sums at once keep the processor's adders busy.
    for j in range(0, outputs - 3, 4):
        a = b = c = d = as_lanes(0.0, out[0])
        for i in range(inputs):
            value, row = given[i], at + i * outputs + j
            a, b = a + weights[row] * value, b + weights[row + 1] * value
            c, d = c + weights[row + 2] * value, d + weights[row + 3] * value
        out[j], out[j + 1] = a + weights[bias + j], b + weights[bias + j + 1]
        out[j + 2], out[j + 3] = c + weights[bias + j + 2], d + weights[bias + j + 3]
    for j in range(outputs - outputs % 4, outputs):
        a = as_lanes(0.0, out[0])
        for i in range(inputs):
            a += weights[at + i * outputs + j] * given[i]
        out[j] = a + weights[bias + j]
    return bias + outputs


@kernel
def extract_features(
    state: Any, slots: Any, signed: int, softness: Any, weights: Any, rows: Any, features: Any
) -> None:
    """Two layers from the `state`'s `slots`: the first `signed` as they are, and the others by their logarithms.

    They fill `rows[1]` of the `features` (feature, path) from `rows[0]` on, and `rows[3]` from `rows[2]` on.
    """
    memory = scratch(len(slots) + 1, state)
    for first in range(0, state.shape[1], memory.shape[1]):
        work, given, out = block(memory, 0), block(state, first), block(features, first)
        for i in range(signed):
            work[i] = given[slots[i]]
        for i in range(signed, len(slots)):
            value = given[slots[i]] * softness[i - signed]
            work[i] = np.copysign(np.log(1 + abs(value)), value)
        at = _layer(weights, 0, part(work, 0, signed), part(out, rows[0], rows[1]))
        _layer(weights, at, part(work, signed, len(slots) - signed), part(out, rows[2], rows[3]))
    release(memory)


@inline
def _mean_shift(networks: Any, at: int, features: Any, signed: int, taps: int, work: Any, out: Any) -> int:
    """Of the network that begins `at`. Returns where it ends."""
    others = len(features) - signed
    linear, gates, sizes_and_rest = part(work, 0, taps), part(work, taps, taps), part(work, 2 * taps, taps + others)
    units = part(work, 3 * taps + others, len(work) - 3 * taps - others)
    at = _layer(networks, at, part(features, 0, signed), linear)
    for i in range(taps):
        sizes_and_rest[i] = np.sqrt(1 + linear[i] * linear[i]) - 1
    for i in range(others):
        sizes_and_rest[taps + i] = features[signed + i]
    at = _layer(networks, at, sizes_and_rest, units)
    for i in range(len(units)):
        units[i] = units[i] / np.sqrt(1 + units[i] * units[i])
    at = _layer(networks, at, units, gates)
    for i in range(taps):
        gates[i] = gates[i] * linear[i]
    return _layer(networks, at, gates, out)


@inline
def _dot(left: Any, right: Any) -> Any:
    total = left[0] * right[0]
    for i in range(1, len(left)):
        total += left[i] * right[i]
    return total


@kernel
def shift_noise(
    features: Any,
    sizes: Any,
    networks: Any,
    gain_prior: Any,
    factors: Any,
    basis: Any,
    numbers: Any,
    filters: Any,
    projections: Any,
) -> None:
    """Shift the `numbers` (row, path) along the `basis` (row, direction) by the network that each path follows.

    `sizes` count the signed features, the taps and the hidden units. `factors` (1 + network, path) holds a factor on
    every shift, which is 0 once a path has failed, and then a 1 for the network that the path follows.

    A shift is applied with a random gain about 1, of the variance `gain_prior[0]`, which is drawn anew as the squared
    shifts add up to `gain_prior[1]`. A Kalman filter integrates over those gains. `filters` (slot × network, path)
    holds its state and the log likelihood ratio. `projections` (direction, path) gets the shifted noise.
    """
    signed, taps, directions, count = sizes[0], sizes[1], len(projections), len(factors) - 1
    room = 3 * taps + len(features) - signed + sizes[2]
    lengths = np.zeros(directions, basis.dtype)  # stays 0 for a direction that too few numbers leave no room for
    for row in range(len(basis)):
        for j in range(directions):
            lengths[j] += basis[row, j] * basis[row, j]
    memory = scratch(room + (count + 1) * directions, features)
    for first in range(0, features.shape[1], memory.shape[1]):
        work, given, shares = block(memory, 0), block(features, first), block(factors, first)
        noise, gain_filter, along = block(numbers, first), block(filters, first), block(projections, first)
        shift, at = part(work, room + count * directions, directions), 0
        for j in range(directions):
            total = as_lanes(0.0, shares[0])
            for row in range(len(numbers)):
                total += basis[row, j] * noise[row]
            along[j], shift[j] = total, 0.0
        for network in range(count):
            mean_shift, state = (
                part(work, room + network * directions, directions),
                part(gain_filter, FILTER_SLOTS * network, FILTER_SLOTS),
            )
            at = _mean_shift(networks, at, given, signed, taps, part(work, 0, room), mean_shift)
            for j in range(directions):
                value = mean_shift[j] * shares[0] * lengths[j]
                mean_shift[j] = np.where(value == value, min(max(value, -_LARGEST_SHIFT), _LARGEST_SHIFT), 0.0)
            square = _dot(mean_shift, mean_shift)
            kept = np.exp(-square / gain_prior[1])
            state[GAIN_EXCESS], state[VARIANCE_REDUCTION] = (
                kept * state[GAIN_EXCESS],
                kept * kept * state[VARIANCE_REDUCTION],
            )
            variance = gain_prior[0] - state[VARIANCE_REDUCTION]
            gain = 1 + state[GAIN_EXCESS] + variance / (1 + np.sqrt(1 + variance * square)) * _dot(mean_shift, along)
            for j in range(directions):
                shift[j] = shift[j] + shares[1 + network] * gain * mean_shift[j]
        for j in range(directions):
            along[j] = along[j] + shift[j]
            for row in range(len(numbers)):
                noise[row] = noise[row] + basis[row, j] * shift[j]
        for network in range(count):
            mean_shift, state = (
                part(work, room + network * directions, directions),
                part(gain_filter, FILTER_SLOTS * network, FILTER_SLOTS),
            )
            square, projection, gain, variance = (
                _dot(mean_shift, mean_shift),
                _dot(mean_shift, along),
                1 + state[GAIN_EXCESS],
                gain_prior[0] - state[VARIANCE_REDUCTION],
            )
            spread, innovation = 1 + variance * square, projection - gain * square
            gain_update = variance / spread * innovation
            state[SQUARED_SHIFT] = square
            state[LOG_RATIO] += gain * (projection - 0.5 * gain * square) + 0.5 * (
                gain_update * innovation - np.log(spread)
            )
            state[GAIN_EXCESS], state[VARIANCE_REDUCTION] = (
                state[GAIN_EXCESS] + gain_update,
                gain_prior[0] - variance / spread,
            )
    release(memory)
