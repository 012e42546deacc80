"""The controller of learned sampling: its features, the mean and variance of the noise, and the likelihood ratio.

`methods/importance/learned/network.py` describes the network.
"""

from typing import Any

import numpy as np

from dfp.kernels.simd.blocks import block, lane_count, part, release, scratch
from dfp.kernels.simd.jit import inline, kernel
from dfp.kernels.simd.lanes import as_lanes

_LARGEST_SHIFT = 4.0  # deviations, in one direction at one decision; a larger one is an artefact of the fit
# Of the noise along one direction. A narrower density has heavy-tailed weights, and a wider one wastes paths.
_LOG_VARIANCE_RANGE = (-0.25, 1.5)
_LOG_VARIANCE_BOUND = 3.0  # in a fit; keeps a wild step from overflowing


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
def _network(network: Any, sizes: Any, features: Any, values: Any) -> None:
    """Fill `values` with the taps, the gates, the gated taps, the hidden layer's inputs and units, and the outputs.

    `sizes` count the signed features, the others, the taps, the hidden units and the directions. The outputs are the
    means and then the log variances.
    """
    signed, others, taps, hidden, directions = sizes[0], sizes[1], sizes[2], sizes[3], sizes[4]
    linear, gates, gated = part(values, 0, taps), part(values, taps, taps), part(values, 2 * taps, taps)
    inputs, units = part(values, 3 * taps, taps + others), part(values, 4 * taps + others, hidden)
    at = _layer(network, 0, part(features, 0, signed), linear)
    for i in range(taps):
        inputs[i] = np.sqrt(1 + linear[i] * linear[i]) - 1
    for i in range(others):
        inputs[taps + i] = features[signed + i]
    at = _layer(network, at, inputs, units)
    for i in range(hidden):
        units[i] = units[i] / np.sqrt(1 + units[i] * units[i])
    at = _layer(network, at, units, gates)
    for i in range(taps):
        gated[i] = gates[i] * linear[i]
    at = _layer(network, at, gated, part(values, len(values) - 2 * directions, directions))
    _layer(network, at, units, part(values, len(values) - directions, directions))


@inline
def _back(weights: Any, at: int, on_outputs: Any) -> Any:
    """The derivative by one input of a layer, whose weights begin `at`."""
    total = weights[at] * on_outputs[0]
    for j in range(1, len(on_outputs)):
        total += weights[at + j] * on_outputs[j]
    return total


@inline
def _bounded(value: Any, low: float, high: float) -> Any:
    """A path that has overflowed has no features, and gets 0."""
    return np.where(value == value, min(max(value, low), high), 0.0)


@kernel
def shift_noise(
    features: Any,
    sizes: Any,
    network: Any,
    gains: Any,
    basis: Any,
    numbers: Any,
    log_ratios: Any,
    projections: Any,
) -> None:
    """Give the `numbers` (row, path) the network's mean and variance along the `basis` (row, direction).

    `sizes` are as for `_network`. `gains` (2, path) holds a factor on the network's
    outputs, which is 0 once a path has failed, and then 1 for a path that follows it, or 0 for one that keeps its
    numbers. `log_ratios` (1, path) gains the log density of the result under the network, over that without it.
    `projections` (direction, path) gets the result along the basis.
    """
    directions = len(projections)
    room = 4 * sizes[2] + sizes[1] + sizes[3]
    lengths = np.zeros(directions, basis.dtype)  # stays 0 for a direction that too few numbers leave no room for
    for row in range(len(basis)):
        for j in range(directions):
            lengths[j] += basis[row, j] * basis[row, j]
    memory = scratch(room + 2 * directions, features)
    for first in range(0, features.shape[1], memory.shape[1]):
        work, factors = block(memory, 0), block(gains, first)
        noise, log_ratio, along = block(numbers, first), block(log_ratios, first), block(projections, first)
        means, logs = part(work, room, directions), part(work, room + directions, directions)
        _network(network, sizes, block(features, first), work)
        for j in range(directions):
            gain = factors[0] * lengths[j]
            mean = _bounded(gain * means[j], -_LARGEST_SHIFT, _LARGEST_SHIFT)
            log_variance = _bounded(gain * logs[j], _LOG_VARIANCE_RANGE[0], _LOG_VARIANCE_RANGE[1])
            deviation = np.exp(0.5 * log_variance)
            drawn = as_lanes(0.0, gain)
            for row in range(len(numbers)):
                drawn += basis[row, j] * noise[row]
            change = factors[1] * (mean + (deviation - 1) * drawn)
            for row in range(len(numbers)):
                noise[row] = noise[row] + basis[row, j] * change
            shifted = drawn + change
            standardised = (shifted - mean) / deviation
            along[j] = shifted
            log_ratio[0] = log_ratio[0] + 0.5 * (shifted * shifted - standardised * standardised - log_variance)
    release(memory)


@kernel
def run_network(sizes: Any, network: Any, features: Any, values: Any) -> None:
    """`_network` for each column of `features` and `values`."""
    for first in range(0, features.shape[1], lane_count(features)):
        _network(network, sizes, block(features, first), block(values, first))


@kernel
def backpropagate(sizes: Any, network: Any, starts: Any, table: Any, values: Any, slopes: Any) -> None:
    """The derivatives of the weighted negative log density of some noise, by the sums that each layer forms.

    A column of `table` holds the features, the noise, the gain and the weight, and one of `values` what `run_network`
    gave. The layers begin at the `starts` of the `network`, and their `slopes` (output, column) follow in that order.
    """
    others, taps, hidden, directions = sizes[1], sizes[2], sizes[3], sizes[4]
    for first in range(0, table.shape[1], lane_count(table)):
        given, known, out = block(table, first), block(values, first), block(slopes, first)
        on_linear, on_units, on_gates = part(out, 0, taps), part(out, taps, hidden), part(out, taps + hidden, taps)
        on_means = part(out, 2 * taps + hidden, directions)
        on_logs = part(out, 2 * taps + hidden + directions, directions)
        gain, weight = given[-2], given[-1]
        for j in range(directions):
            error = gain * known[j - 2 * directions] - given[sizes[0] + others + j]
            log_variance = _bounded(gain * known[j - directions], -_LOG_VARIANCE_BOUND, _LOG_VARIANCE_BOUND)
            scaled_error = error * np.exp(-log_variance)
            on_means[j] = weight * gain * scaled_error
            on_logs[j] = 0.5 * weight * gain * (1 - error * scaled_error)
        for i in range(taps):
            on_gated = _back(network, starts[3] + i * directions, on_means)
            on_gates[i] = on_gated * known[i]
            on_linear[i] = on_gated * known[taps + i]
        for i in range(hidden):
            unit = known[4 * taps + others + i]
            flatness = abs(1 - unit * unit)
            total = _back(network, starts[2] + i * taps, on_gates) + _back(network, starts[4] + i * directions, on_logs)
            on_units[i] = total * flatness * np.sqrt(flatness)
        for i in range(taps):
            on_size = _back(network, starts[1] + i * hidden, on_units)
            on_linear[i] = on_linear[i] + on_size * known[i] / (known[3 * taps + i] + 1)
