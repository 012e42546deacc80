"""The network that maps features to the mean and the variance of the noise, and its maximum-likelihood fit.

Linear taps read the signed features. Their magnitudes and the other features set a gate on each tap, through one hidden
layer, and the mean is a sum of the gated taps. So it is a linear feedback whose gains depend on the amplitudes, the
damage and the time. Without the biases of the taps and of the mean it is odd, as a symmetric problem's control is. The
hidden layer also gives the variance, which stands in for the feedback that is missing between two decisions.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.noise import generator
from dfp.kernels.methods.control import backpropagate, run_network
from dfp.kernels.simd.arrays import aligned, padded
from dfp.methods.importance.learned.optimiser import Optimiser

TAPS = 16  # a larger network can express more, but needs more failures and slows every decision
HIDDEN = 24  # units; likewise
BATCH = 1024  # rows in a step of the fit
_PRIOR_PRECISION = 6.0  # on each parameter, against the evidence of one independent failure
_UNIFORM_SHARE = 0.2  # of an untrained network's steps draw all rows alike, until it shows which of them matter
_IDLE_PRIORITY = 0.3  # of the mean squared shift is added to each row's, so that idle rows are still drawn
_BURST_ROWS = 30_000  # give that mean to a few per cent

Parameters = Annotated[Array, "parameter"]  # all layers, flattened
# The decisions of some failing paths. A row holds the features, the noise along each direction, the gain on the
# network's outputs at that time, and its path's weight. The paths' weights add up to their effective sample size.
Rows = Annotated[Array, "row, column"]


class Sizes(NamedTuple):
    """Of the signed features, the others, and the directions of the mean shift."""

    signed: int
    others: int
    directions: int
    is_odd: bool

    @property
    def shapes(self) -> list[tuple[int, int]]:
        """Each layer's (input + 1, output): the taps, the hidden units, the gates, the means and the log variances."""
        return [
            (self.signed + 1, TAPS),
            (TAPS + self.others + 1, HIDDEN),
            (HIDDEN + 1, TAPS),
            (TAPS + 1, self.directions),
            (HIDDEN + 1, self.directions),
        ]

    @property
    def counts(self) -> Annotated[Array, "5"]:
        """As the kernels take them."""
        return np.array([self.signed, self.others, TAPS, HIDDEN, self.directions])

    @property
    def column_count(self) -> int:
        """Of `Rows`."""
        return self.signed + self.others + self.directions + 2

    @property
    def value_count(self) -> int:
        """Of the values that the kernels form for one decision."""
        return 4 * TAPS + self.others + HIDDEN + 2 * self.directions

    @property
    def starts(self) -> Annotated[Array, "layer"]:
        return np.cumsum([0, *map(math.prod, self.shapes[:-1])])

    def layers(self, parameters: Parameters) -> list[Array]:
        pieces = np.split(parameters, self.starts[1:])
        return [piece.reshape(shape) for piece, shape in zip(pieces, self.shapes, strict=True)]


def untrained(sizes: Sizes, seed: int) -> Parameters:
    """Its gates are zero, so it leaves the noise as it is."""
    rng = generator(seed, "learned/network")
    parameters = np.zeros(sum(map(math.prod, sizes.shapes)), np.float32)
    taps, hidden, _, means, _ = sizes.layers(parameters)
    for layer in (taps, hidden, means):
        layer[:-1] = rng.standard_normal(layer[:-1].shape) / math.sqrt(len(layer))
    if not sizes.is_odd:
        taps[-1] = 0.5 * rng.standard_normal(TAPS)
    return parameters


def _squared_shifts(sizes: Sizes, parameters: Parameters, rows: Rows) -> Annotated[Array, "row"]:
    shifts = []
    for piece in np.split(rows, range(BATCH, len(rows), BATCH)):
        table = padded(piece.T, rows.dtype)
        values = aligned(sizes.value_count, table.shape[1], dtype=rows.dtype)
        run_network(sizes.counts, parameters, table, values)
        means = values[-2 * sizes.directions : -sizes.directions] * table[-2]
        shifts.append(np.sum(means * means, axis=0)[: len(piece)])
    return np.concatenate(shifts)


def burst(sizes: Sizes, parameters: Parameters, rows: Rows) -> float:
    """The squared mean shift of a decision, averaged with itself as the weight."""
    rows = rows[:: math.ceil(len(rows) / _BURST_ROWS)]
    shifts = _squared_shifts(sizes, parameters, rows).astype(float)
    return float(rows[:, -1] @ shifts**2 / (rows[:, -1] @ shifts or 1.0))


class Gradient:
    """Of the weighted sum of the negative log densities of a batch's noise, as the `parameters` change in place."""

    def __init__(self, sizes: Sizes, parameters: Parameters) -> None:
        dtype = parameters.dtype
        self._kernel_arguments = (sizes.counts, parameters)
        self._starts = sizes.starts
        self._table = aligned(sizes.column_count, BATCH, dtype=dtype)
        self._values = aligned(sizes.value_count, BATCH, dtype=dtype)
        self._slopes = aligned(sum(outputs for _, outputs in sizes.shapes), BATCH, dtype=dtype)
        self._ones = np.ones(BATCH, dtype)
        self._result = np.zeros_like(parameters)

        _, gated, hidden_inputs, units, _ = np.split(
            self._values, np.cumsum([2 * TAPS, TAPS, TAPS + sizes.others, HIDDEN])
        )
        inputs = (self._table[: sizes.signed], hidden_inputs, units, gated, units)
        slopes = np.split(self._slopes, np.cumsum([outputs for _, outputs in sizes.shapes[:-1]]))
        has_bias = (not sizes.is_odd, True, True, not sizes.is_odd, True)  # the others would break the symmetry
        self._layers = list(zip(sizes.layers(self._result), inputs, slopes, has_bias, strict=True))

    def __call__(self, batch: Rows) -> Parameters:
        """The result is reused for the next batch."""
        self._table[:] = batch.T
        run_network(*self._kernel_arguments, self._table, self._values)
        backpropagate(*self._kernel_arguments, self._starts, self._table, self._values, self._slopes)
        for layer, inputs, slopes, has_bias in self._layers:
            np.matmul(inputs, slopes.T, out=layer[:-1])
            if has_bias:
                np.matmul(slopes, self._ones, out=layer[-1])
        return self._result


def _draw_rows(weights: Annotated[Array, "row"], steps: int, rng: np.random.Generator) -> Annotated[Array, "step, row"]:
    """Evenly spaced marks draw each row as nearly as can be in proportion to its weight."""
    cumulative = np.cumsum(weights, dtype=float)
    marks = (np.arange(steps * BATCH) + 0.5) * cumulative[-1] / max(steps * BATCH, 1)
    return rng.permutation(np.searchsorted(cumulative, marks)).reshape(steps, BATCH)


def fit(sizes: Sizes, start: Parameters, rows: Rows, steps: int, seed: int) -> Parameters:
    """Maximise the likelihood of the failing paths' noise, which minimises the cross-entropy."""
    rng = generator(seed, f"learned/fit {len(rows)}")
    weights = rows[:, -1].astype(float)
    parameters = start.copy()
    gradient = Gradient(sizes, parameters)
    optimiser = Optimiser(sizes.shapes, steps)
    is_trained = np.ones_like(parameters)
    if sizes.is_odd:
        taps, _, _, means, _ = sizes.layers(is_trained)
        taps[-1] = means[-1] = 0.0
    # Each path has many rows, and the loss is the mean over rows.
    decay = np.float32(_PRIOR_PRECISION / weights.sum())

    uniform_steps = 0 if sizes.layers(parameters)[2].any() else math.ceil(_UNIFORM_SHARE * steps)
    priority = np.ones(len(rows))
    for count, is_uniform in ((uniform_steps, True), (steps - uniform_steps, False)):
        if not is_uniform:
            # Rows with a large shift have large gradients, so drawing them more often lowers the noise of a step.
            shifts = _squared_shifts(sizes, parameters, rows)
            priority = np.sqrt(shifts + (_IDLE_PRIORITY * shifts.mean() or 1.0))
        factors = np.average(priority, weights=weights) / (BATCH * priority)
        for chosen in _draw_rows(weights * priority, count, rng):
            batch = rows.take(chosen, axis=0)
            batch[:, -1] = factors[chosen]
            slopes = gradient(batch) + decay * parameters
            if not np.isfinite(slopes).all():
                return start
            parameters -= is_trained * optimiser.step(slopes)
    return parameters
