"""The network that maps features to a mean shift of the noise, and its cross-entropy fit.

Linear taps read the signed features. Their magnitudes and the other features set a gate on each tap, through one hidden
layer, and the mean shift is a sum of the gated taps. So it is a linear feedback whose gains depend on the amplitudes,
the damage and the time. Without the biases of the first and the last layer it is odd, as a symmetric problem's control
is.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.noise import generator
from dfp.methods.work import Record

TAPS = 16  # a larger network can express more, but needs more failures and slows every decision
HIDDEN = 24  # units; likewise
_BATCH = 512  # rows in a step of the fit
_LEARNING_RATE = 5e-3  # of Adam (Kingma and Ba 2015)
_MOMENTUM = 0.9  # its β₁
_SMOOTHING = 0.99  # its β₂
_DECAY = 10.0  # a prior's precision on each weight, against the evidence of one failing path

Parameters = Annotated[Array, "parameter"]  # all layers, flattened


class Sizes(NamedTuple):
    """Of the signed features, the others, and the directions of the mean shift."""

    signed: int
    others: int
    directions: int
    is_odd: bool

    @property
    def shapes(self) -> list[tuple[int, int]]:
        """Each layer's (input + 1, output)."""
        return [
            (self.signed + 1, TAPS),
            (TAPS + self.others + 1, HIDDEN),
            (HIDDEN + 1, TAPS),
            (TAPS + 1, self.directions),
        ]

    def layers(self, parameters: Parameters) -> list[Array]:
        ends = np.cumsum([math.prod(shape) for shape in self.shapes])
        return [piece.reshape(shape) for piece, shape in zip(np.split(parameters, ends[:-1]), self.shapes, strict=True)]


def untrained(sizes: Sizes, seed: int) -> Parameters:
    """Its gates are zero, so it makes no shift."""
    rng = generator(seed, "learned/network")
    parameters = np.zeros(sum(map(math.prod, sizes.shapes)), np.float32)
    taps, hidden, _, last = sizes.layers(parameters)
    for layer in (taps, hidden, last):
        layer[:-1] = rng.standard_normal(layer[:-1].shape) / math.sqrt(len(layer))
    if not sizes.is_odd:
        taps[-1] = 0.5 * rng.standard_normal(TAPS)
    return parameters


def _forward(sizes: Sizes, layers: list[Array], features: Array) -> tuple[Array, ...]:
    """For `features` (row, feature). The mean shift comes last."""
    taps, hidden, gating, last = layers
    linear = features[:, : sizes.signed] @ taps[:-1] + taps[-1]
    root = np.sqrt(1 + linear * linear)
    units = (
        root @ hidden[:TAPS] + features[:, sizes.signed :] @ hidden[TAPS:-1] + (hidden[-1] - hidden[:TAPS].sum(axis=0))
    )
    shrink = 1 / np.sqrt(1 + units * units)
    units *= shrink
    gates = units @ gating[:-1] + gating[-1]
    gated = gates * linear
    return linear, root, shrink, units, gates, gated, gated @ last[:-1] + last[-1]


def mean_shifts(
    sizes: Sizes, parameters: Parameters, features: Annotated[Array, "row, feature"]
) -> Annotated[Array, "row, direction"]:
    return _forward(sizes, sizes.layers(parameters), features)[-1]


def _gradient(
    sizes: Sizes,
    layers: list[Array],
    out: list[Array],
    features: Annotated[Array, "row, feature"],
    noise: Annotated[Array, "row, direction"],
    gains: Annotated[Array, "row, 1"],
) -> None:
    """Of the mean of half the squared distance between `gains` times the mean shift and the `noise`."""
    _, hidden, gating, last = layers
    ones = np.ones(len(features), np.float32)
    linear, root, shrink, units, gates, gated, shift = _forward(sizes, layers, features)
    on_shift = (shift * gains - noise) * (gains / len(features))
    on_gated = on_shift @ last[:-1].T
    on_gates = on_gated * linear
    on_units = on_gates @ gating[:-1].T * (shrink * shrink * shrink)
    on_linear = on_gated * gates + on_units @ hidden[:TAPS].T * (linear / root)
    out[0][:-1] = features[:, : sizes.signed].T @ on_linear
    out[2][:-1] = units.T @ on_gates
    out[3][:-1] = gated.T @ on_shift
    out[1][-1] = ones @ on_units
    out[2][-1] = ones @ on_gates
    out[1][:TAPS] = root.T @ on_units - out[1][-1]
    out[1][TAPS:-1] = features[:, sizes.signed :].T @ on_units
    if not sizes.is_odd:
        out[0][-1] = ones @ on_linear
        out[3][-1] = ones @ on_shift


def fit(sizes: Sizes, start: Parameters, rows: Record, steps: int, seed: int) -> Record:
    """Minimise the cross-entropy, which is the weighted least squares of the failing paths' noise on the mean shift.

    `rows` hold each decision of those paths, whose weights add up to their effective sample size.
    """
    table = np.column_stack([rows["features"], rows["noise"], rows["gain"]]).astype(np.float32)
    rng = generator(seed, f"learned/fit {len(table)}")
    cumulative_weight = np.cumsum(rows["weight"], dtype=float)
    # Evenly spaced marks draw each row as nearly as can be in proportion to its weight.
    picks = rng.permutation(
        np.searchsorted(cumulative_weight, (np.arange(steps * _BATCH) + 0.5) * cumulative_weight[-1] / (steps * _BATCH))
    )
    parameters = start.copy()
    gradient = np.zeros_like(start)
    layers = sizes.layers(parameters)
    gradient_layers = sizes.layers(gradient)
    decay = np.float32(_DECAY / cumulative_weight[-1])
    mean = np.zeros_like(parameters)
    square = np.zeros_like(parameters)
    width = sizes.signed + sizes.others
    for step, batch_rows in enumerate(picks.reshape(steps, _BATCH), 1):
        batch = table.take(batch_rows, axis=0)
        _gradient(sizes, layers, gradient_layers, batch[:, :width], batch[:, width:-1], batch[:, -1:])
        with_prior = gradient + decay * parameters
        mean += (1 - _MOMENTUM) * (with_prior - mean)
        square += (1 - _SMOOTHING) * (with_prior * with_prior - square)
        rate = (
            _LEARNING_RATE
            * min(step / 20, 1 - (step - 1) / steps)
            * math.sqrt(1 - _SMOOTHING**step)
            / (1 - _MOMENTUM**step)
        )
        parameters -= rate * mean / (np.sqrt(square) + 1e-9)
    return {"network": parameters if np.isfinite(parameters).all() else start}
