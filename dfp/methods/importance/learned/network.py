"""The network that turns features into a push, and its fit.

Linear taps read the signed features. Their sizes and the other features set a gate on each tap, through one hidden
layer, and the push is a sum of the gated taps. So it is a linear feedback whose gains depend on the amplitudes, the
damage and the time. Without the biases of the first and the last layer it is odd, as a symmetric problem's control is.
"""

import math
from typing import NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.noise import generator
from dfp.methods.work import Record

TAPS, HIDDEN = 16, 24
_BATCH = 512
_RATE, _MOMENTUM, _SMOOTHING = 5e-3, 0.9, 0.99  # Adam's (Kingma and Ba 2015)
_DECAY = 10.0  # a prior's precision on each weight, against the evidence of one failing path


class Sizes(NamedTuple):
    """Of the signed features, the others, and the directions of a push."""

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

    def layers(self, flat: Array) -> list[Array]:
        ends = np.cumsum([math.prod(shape) for shape in self.shapes])
        return [part.reshape(shape) for part, shape in zip(np.split(flat, ends[:-1]), self.shapes, strict=True)]


def untrained(sizes: Sizes, seed: int) -> Array:
    """Its gates are shut, so it does not push."""
    rng, flat = generator(seed, "learned/network"), np.zeros(sum(map(math.prod, sizes.shapes)), np.float32)
    taps, hidden, _, last = sizes.layers(flat)
    for layer in (taps, hidden, last):
        layer[:-1] = rng.standard_normal(layer[:-1].shape) / math.sqrt(len(layer))
    if not sizes.is_odd:
        taps[-1] = 0.5 * rng.standard_normal(TAPS)
    return flat


def _forward(sizes: Sizes, layers: list[Array], features: Array) -> tuple[Array, ...]:
    """For `features` (row, feature). The push comes last."""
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


def pushes(sizes: Sizes, flat: Array, features: Array) -> Array:
    return _forward(sizes, sizes.layers(flat), features)[-1]


def _gradient(sizes: Sizes, layers: list[Array], out: list[Array], features: Array, noise: Array, says: Array) -> None:
    """Of the mean of half the squared distance between `says` times the push and the `noise`."""
    (_, hidden, gating, last), ones = layers, np.ones(len(features), np.float32)
    linear, root, shrink, units, gates, gated, push = _forward(sizes, layers, features)
    on_push = (push * says - noise) * (says / len(features))
    on_gated = on_push @ last[:-1].T
    on_gates = on_gated * linear
    on_units = on_gates @ gating[:-1].T * (shrink * shrink * shrink)
    on_linear = on_gated * gates + on_units @ hidden[:TAPS].T * (linear / root)
    out[0][:-1], out[2][:-1], out[3][:-1] = (
        features[:, : sizes.signed].T @ on_linear,
        units.T @ on_gates,
        gated.T @ on_push,
    )
    out[1][-1], out[2][-1] = ones @ on_units, ones @ on_gates
    out[1][:TAPS], out[1][TAPS:-1] = root.T @ on_units - out[1][-1], features[:, sizes.signed :].T @ on_units
    if not sizes.is_odd:
        out[0][-1], out[3][-1] = ones @ on_linear, ones @ on_push


def fit(sizes: Sizes, start: Array, rows: Record, steps: int, seed: int) -> Record:
    """`rows` hold each decision of the failing paths, with weights that add up to how many they are worth."""
    table = np.column_stack([rows["features"], rows["noise"], rows["say"]]).astype(np.float32)
    rng, effective_size = generator(seed, f"learned/fit {len(table)}"), np.cumsum(rows["weight"], dtype=float)
    # Evenly spaced marks draw each row as nearly as can be in proportion to its weight.
    picks = rng.permutation(
        np.searchsorted(effective_size, (np.arange(steps * _BATCH) + 0.5) * effective_size[-1] / (steps * _BATCH))
    )
    flat, gradient = start.copy(), np.zeros_like(start)
    layers, parts = sizes.layers(flat), sizes.layers(gradient)
    decay = np.float32(_DECAY / effective_size[-1])
    mean, square, width = np.zeros_like(flat), np.zeros_like(flat), sizes.signed + sizes.others
    for step, chosen in enumerate(picks.reshape(steps, _BATCH), 1):
        batch = table.take(chosen, axis=0)
        _gradient(sizes, layers, parts, batch[:, :width], batch[:, width:-1], batch[:, -1:])
        whole = gradient + decay * flat
        mean += (1 - _MOMENTUM) * (whole - mean)
        square += (1 - _SMOOTHING) * (whole * whole - square)
        rate = _RATE * min(step / 20, 1 - (step - 1) / steps) * math.sqrt(1 - _SMOOTHING**step) / (1 - _MOMENTUM**step)
        flat -= rate * mean / (np.sqrt(square) + 1e-9)
    return {"network": flat if np.isfinite(flat).all() else start}
