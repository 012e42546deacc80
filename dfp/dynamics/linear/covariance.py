"""Exact second moments of a linear structure under a modulated, stationary load."""

from typing import Annotated, NamedTuple

import numpy as np
from scipy import fft

from dfp.arrays import Array
from dfp.kernels.methods.covariance import free_motion, propagate


def convolve(
    kernels: Annotated[Array, "step, ..."], sequence: Annotated[Array, "step"]
) -> Annotated[Array, "step, ..."]:
    """The causal convolution along the steps, by FFT."""
    if np.iscomplexobj(kernels):
        return convolve(kernels.real, sequence) + 1j * convolve(kernels.imag, sequence)
    size = fft.next_fast_len(2 * len(sequence), real=True)
    spectrum = fft.rfft(kernels.T, size) * fft.rfft(sequence, size)
    return fft.irfft(spectrum, size)[..., : len(sequence)].T


class InitialMoments(NamedTuple):
    """A random initial state: Σ y[j] · columns[j, input], plus a part that is independent of the inputs.

    Each input has its own copy of y. `covariance` is E[y y*], and `cross[j, k]` is E[y[j] u(k)*] before the envelope.
    """

    columns: Annotated[Array, "j, input, state"]
    covariance: Annotated[Array, "j, j"]
    cross: Annotated[Array, "j, step"]
    independent: Array | float = 0.0  # that part's covariance


class Recurrence(NamedTuple):
    """s ← transition · s + forcing · u, for independent inputs u."""

    transition: Annotated[Array, "state, state"]
    forcing: Annotated[Array, "state, input"]

    def _sparse_transition(self) -> tuple[Array, Array, Array]:
        """In compressed sparse row form: the start of each row, the columns and the values."""
        rows, columns = np.nonzero(self.transition)
        starts = np.searchsorted(rows, np.arange(len(self.transition) + 1))
        return starts, columns.copy(), self.transition[rows, columns]

    def free(self, first: Annotated[Array, "row, state"], steps: int) -> Annotated[Array, "step, row, state"]:
        """The free motion from each row of `first`, starting with that state."""
        out = np.empty((steps, *first.shape))
        out[0] = first
        free_motion(*self._sparse_transition(), out)
        return out

    def impulse(self, steps: int) -> Annotated[Array, "step, input, state"]:
        """The impulse response: the state at the end of each step, after a unit input in the first."""
        return self.free(self.forcing.T, steps)

    def response(
        self, sequence: Annotated[Array, "step"], rows: Annotated[Array, "row, state"], first: Annotated[Array, "state"]
    ) -> Annotated[Array, "time, row"]:
        """`rows` · s from the state `first`, when every input follows `sequence`."""
        impulse_response = self.impulse(len(sequence)).sum(axis=1) @ rows.T
        forced = np.pad(convolve(impulse_response, sequence), ((1, 0), (0, 0)))
        return forced + self.free(first[None], len(sequence) + 1)[:, 0] @ rows.T

    def products(
        self,
        envelope: Annotated[Array, "step"],
        autocovariance: Annotated[Array, "lag"],
        every: int,
        pairs: tuple[Annotated[Array, "pair, state"], Annotated[Array, "pair, state"]],
        initial: InitialMoments | None,
    ) -> Annotated[Array, "time, pair"]:
        """E[(left · s)(right · s)*] for the `pairs` of rows, where u is `envelope` times a stationary sequence.

        `autocovariance[d]` is E[u(k − d) u(k)*], complex for an analytic signal. One convolution gives each input's
        covariance with the state, so the cost is O(n log n) in the number of steps. Results are kept `every` steps.
        """
        steps = len(envelope)
        kernels = self.impulse(steps) * autocovariance[:steps, None, None]
        kernels[0] /= 2
        state_input_covariance = convolve(kernels, envelope)
        covariance = np.zeros(self.transition.shape, state_input_covariance.dtype)
        if initial is not None:
            covariance += initial.independent
            covariance += np.einsum("ika,ij,jkb->ab", initial.columns, initial.covariance, initial.columns)
            for column, cross in zip(initial.columns, initial.cross, strict=True):
                state_input_covariance += self.free(column @ self.transition.T, steps) * cross[:, None, None]
        state_input_covariance = np.ascontiguousarray(state_input_covariance * envelope[:, None, None])
        forcing, left, right = map(np.ascontiguousarray, (self.forcing.T, *pairs))
        out = np.zeros((steps // every + 1, len(left)), dtype=state_input_covariance.dtype)
        out[0] = np.sum(left @ covariance * right, axis=1)
        work = covariance.copy()
        propagate(
            *self._sparse_transition(), forcing, state_input_covariance, covariance, every, left, right, work, out
        )
        return out
