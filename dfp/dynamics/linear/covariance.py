"""Exact second moments of a linear structure under a modulated, stationary load."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from dfp.arrays import Array
from dfp.kernels.methods.covariance import free_motion, propagate


def convolved(kernels: Array, sequence: Array) -> Array:
    """The causal convolution of `kernels` (step, …) with `sequence` (step,)."""
    if np.iscomplexobj(kernels):
        return convolved(kernels.real, sequence) + 1j * convolved(kernels.imag, sequence)
    size = fft.next_fast_len(2 * len(sequence), real=True)
    spectrum = fft.rfft(kernels.T, size) * fft.rfft(sequence, size)
    return fft.irfft(spectrum, size)[..., : len(sequence)].T


class InitialMoments(NamedTuple):
    """A random first state: Σ y[j] · columns[j, input], plus a part that is independent of the inputs.

    Each input has its own copy of y. `covariance` is E[y y*], and `cross[j, k]` is E[y[j] u(k)*] before the envelope.
    """

    columns: Array  # (j, input, state)
    covariance: Array
    cross: Array
    independent: Array | float = 0.0  # that part's covariance


class Recurrence(NamedTuple):
    """s ← transition · s + forcing · u, for independent inputs u."""

    transition: Array
    forcing: Array

    def _compressed(self) -> tuple[Array, Array, Array]:
        rows, columns = np.nonzero(self.transition)
        starts = np.searchsorted(rows, np.arange(len(self.transition) + 1))
        return starts, columns.copy(), self.transition[rows, columns]

    def free(self, first: Array, steps: int) -> Array:
        """The states (step, row, state) that follow from each row of `first`, that one included, with no input."""
        out = np.empty((steps, *first.shape))
        out[0] = first
        free_motion(*self._compressed(), out)
        return out

    def impulse(self, steps: int) -> Array:
        """The state (step, input, state) at the end of each step, after a unit input in the first."""
        return self.free(self.forcing.T, steps)

    def response(self, sequence: Array, rows: Array, first: Array) -> Array:
        """`rows` · s as (time, row), from the state `first`, when every input follows `sequence`."""
        forced = np.pad(convolved(self.impulse(len(sequence)).sum(axis=1) @ rows.T, sequence), ((1, 0), (0, 0)))
        return forced + self.free(first[None], len(sequence) + 1)[:, 0] @ rows.T

    def products(
        self,
        envelope: Array,
        autocovariance: Array,
        every: int,
        pairs: tuple[Array, Array],
        opening: InitialMoments | None,
    ) -> Array:
        """E[(left · s)(right · s)*] as (time, pair), where u is `envelope` times a stationary sequence.

        `autocovariance[d]` is E[u(k − d) u(k)*], complex for an analytic signal. Each new input meets all the
        earlier ones through one convolution, so the cost is linear in the number of steps, give or take a log.
        """
        steps = len(envelope)
        kernels = self.impulse(steps) * autocovariance[:steps, None, None]
        kernels[0] /= 2
        coupled = convolved(kernels, envelope)
        covariance = np.zeros(self.transition.shape, coupled.dtype)
        if opening is not None:
            covariance += opening.independent
            covariance += np.einsum("ika,ij,jkb->ab", opening.columns, opening.covariance, opening.columns)
            for column, cross in zip(opening.columns, opening.cross, strict=True):
                coupled += self.free(column @ self.transition.T, steps) * cross[:, None, None]
        coupled = np.ascontiguousarray(coupled * envelope[:, None, None])
        forcing, left, right = map(np.ascontiguousarray, (self.forcing.T, *pairs))
        out = np.zeros((steps // every + 1, len(left)), dtype=coupled.dtype)
        out[0] = np.sum(left @ covariance * right, axis=1)
        propagate(*self._compressed(), forcing, coupled, covariance, every, left, right, covariance.copy(), out)
        return out
