"""A learned control: what it senses of each path, how it pushes, and the likelihood of the noise that results.

`methods/sampling/learned/network.py` describes the network, and holds the same sums in plain numpy.
"""

from typing import Any

import numpy as np

from dfp.kernels.simd.blocks import block, part, release, scratch
from dfp.kernels.simd.jit import inline, kernel
from dfp.kernels.simd.lanes import as_lanes

HARDEST_PUSH = 3.0  # deviations, in one direction at one decision; more is only ever a network's fancy
# A network's belief: the logarithm of its likelihood ratio, its gain less 1, what is off that gain's variance, and its
# last squared push. All are 0 at first.
BELIEF = 4
LOG_RATIO, EXCESS, CERTAINTY, EFFORT = range(BELIEF)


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
def sense(state: Any, slots: Any, signed: int, softness: Any, weights: Any, rows: Any, features: Any) -> None:
    """Two layers from the `state`'s `slots`: the first `signed` as they are, and the others by their logarithms.

    They fill `rows[1]` of the `features` (feature, path) from `rows[0]` on, and `rows[3]` from `rows[2]` on.
    """
    memory = scratch(len(slots) + 1, state)
    for first in range(0, state.shape[1], memory.shape[1]):
        own, given, out = block(memory, 0), block(state, first), block(features, first)
        for i in range(signed):
            own[i] = given[slots[i]]
        for i in range(signed, len(slots)):
            value = given[slots[i]] * softness[i - signed]
            own[i] = np.copysign(np.log(1 + abs(value)), value)
        at = _layer(weights, 0, part(own, 0, signed), part(out, rows[0], rows[1]))
        _layer(weights, at, part(own, signed, len(slots) - signed), part(out, rows[2], rows[3]))
    release(memory)


@inline
def _push(networks: Any, at: int, features: Any, signed: int, taps: int, work: Any, out: Any) -> int:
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
def decide(
    features: Any,
    sizes: Any,
    networks: Any,
    doubt: Any,
    factors: Any,
    basis: Any,
    numbers: Any,
    beliefs: Any,
    seen: Any,
) -> None:
    """Shift the `numbers` (row, path) along the `basis` (row, direction) by each path's own network.

    `sizes` count the signed features, the taps and the hidden units. `factors` (1 + network, path) holds a factor on
    every push, which is 0 once a path has failed, and then a 1 for the network that the path follows.

    A push is carried out with a random gain about 1, of the variance `doubt[0]`, which is drawn anew as the squared
    pushes add up to `doubt[1]`. A Kalman filter sums over those gains. `beliefs` (`BELIEF` × network, path) holds its
    state and the logarithm of the noise's likelihood ratio. `seen` (direction, path) gets the shifted noise.
    """
    signed, taps, directions, count = sizes[0], sizes[1], len(seen), len(factors) - 1
    room = 3 * taps + len(features) - signed + sizes[2]
    lengths = np.zeros(directions, basis.dtype)  # stays 0 for a direction that too few numbers leave no room for
    for row in range(len(basis)):
        for j in range(directions):
            lengths[j] += basis[row, j] * basis[row, j]
    memory = scratch(room + (count + 1) * directions, features)
    for first in range(0, features.shape[1], memory.shape[1]):
        own, given, shares = block(memory, 0), block(features, first), block(factors, first)
        noise, belief, along = block(numbers, first), block(beliefs, first), block(seen, first)
        shift, at = part(own, room + count * directions, directions), 0
        for j in range(directions):
            total = as_lanes(0.0, shares[0])
            for row in range(len(numbers)):
                total += basis[row, j] * noise[row]
            along[j], shift[j] = total, 0.0
        for network in range(count):
            push, state = part(own, room + network * directions, directions), part(belief, BELIEF * network, BELIEF)
            at = _push(networks, at, given, signed, taps, part(own, 0, room), push)
            for j in range(directions):
                value = push[j] * shares[0] * lengths[j]
                push[j] = np.where(value == value, min(max(value, -HARDEST_PUSH), HARDEST_PUSH), 0.0)
            square = _dot(push, push)
            kept = np.exp(-square / doubt[1])
            state[EXCESS], state[CERTAINTY] = kept * state[EXCESS], kept * kept * state[CERTAINTY]
            variance = doubt[0] - state[CERTAINTY]
            gain = 1 + state[EXCESS] + variance / (1 + np.sqrt(1 + variance * square)) * _dot(push, along)
            for j in range(directions):
                shift[j] = shift[j] + shares[1 + network] * gain * push[j]
        for j in range(directions):
            along[j] = along[j] + shift[j]
            for row in range(len(numbers)):
                noise[row] = noise[row] + basis[row, j] * shift[j]
        for network in range(count):
            push, state = part(own, room + network * directions, directions), part(belief, BELIEF * network, BELIEF)
            square, met, gain, variance = (
                _dot(push, push),
                _dot(push, along),
                1 + state[EXCESS],
                doubt[0] - state[CERTAINTY],
            )
            spread, surprise = 1 + variance * square, met - gain * square
            learned = variance / spread * surprise
            state[EFFORT] = square
            state[LOG_RATIO] += gain * (met - 0.5 * gain * square) + 0.5 * (learned * surprise - np.log(spread))
            state[EXCESS], state[CERTAINTY] = state[EXCESS] + learned, doubt[0] - variance / spread
    release(memory)
