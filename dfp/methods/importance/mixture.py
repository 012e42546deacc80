"""Laws for the normal numbers behind the uncertain parameters, shifted towards failure."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from scipy import special

from dfp.arrays import Array
from dfp.dynamics.noise import SeededNoise, normals

FEW_VARIABLES = 10  # a few hundred failures can fit a covariance for so many
_WIDE, _WIDE_SHARE = 1.8, 0.12  # a part of every mixture has this deviation, which bounds the weights
_INFLATION, _LEAST_VARIANCE = 1.3, 0.1  # the best law is wider than that of the failures

Fit = tuple[Array, Array]  # a normal law's mean and Cholesky root


class Mixture(NamedTuple):
    """Of normal laws: `shares` (part), `means` (part, law) and Cholesky `roots` (part, law, law)."""

    shares: Array
    means: Array
    roots: Array

    @classmethod
    def of(cls, fits: Sequence[Fit], laws: int, shares: Array | None = None) -> "Mixture":
        """Of these fits, by default in equal `shares`, and the wide part. With many laws that is the true law."""
        means, roots = zip(
            (np.zeros(laws), (_WIDE if laws <= FEW_VARIABLES else 1.0) * np.eye(laws)), *fits, strict=True
        )
        own = np.ones(len(fits)) if shares is None else shares
        whole = np.append(_WIDE_SHARE, (1 - _WIDE_SHARE) * own / max(own.sum(), 1e-300))
        return cls(whole / whole.sum(), np.array(means), np.array(roots))

    @classmethod
    def around(cls, fits: Sequence[Fit]) -> "Mixture":
        return cls.of(fits, len(fits[0][0]))

    @classmethod
    def true(cls, laws: int) -> "Mixture":
        return cls(np.ones(1), np.zeros((1, laws)), np.eye(laws)[None])

    def draws(self, numbers: Array) -> Array:
        """From standard normal `numbers` (law + 1, path), of which the first picks the part."""
        parts = np.searchsorted(np.cumsum(self.shares)[:-1], special.ndtr(numbers[0]))
        return self.means[parts].T + np.einsum("pij,jp->ip", self.roots[parts], numbers[1:])

    def log_ratio(self, draws: Array) -> Array:
        """Of its density over the standard normal one."""
        if not len(draws):
            return np.zeros(draws.shape[1])
        standard = np.linalg.solve(self.roots, draws - self.means[..., None])
        exponents = (np.sum(draws**2, axis=0) - np.sum(standard**2, axis=1)) / 2
        sizes = np.log(self.shares) - np.log(self.roots.diagonal(0, 1, 2)).sum(axis=1)
        return special.logsumexp(exponents + sizes[:, None], axis=0)

    def ratio(self, draws: Array) -> Array:
        return np.exp(np.minimum(self.log_ratio(draws), 600.0))


def fitted(draws: Array, weights: Array) -> Fit:
    """For these `draws` (path, law). Only what stands out from their scatter is kept."""
    weights, laws = weights / weights.sum(), draws.shape[1]
    mean, noise = weights @ draws, float(weights @ weights)
    if laws > FEW_VARIABLES:
        return mean * np.maximum(1 - 2 * noise / np.maximum(mean**2, 1e-300), 0.0), np.eye(laws)
    sizes, turns = np.linalg.eigh((draws - mean).T * weights @ (draws - mean))
    # A direction that failure does not narrow keeps its own law, or else each would add to the weights' variance.
    is_free = np.abs(np.sqrt(np.maximum(sizes, 0.0)) - 1) < 0.1 + 1.5 * np.sqrt(laws * noise)
    sizes = np.where(is_free, 1.0, _INFLATION * sizes + _LEAST_VARIANCE + min(laws * noise, 1.0))
    return mean, np.linalg.cholesky(turns * sizes @ turns.T)


class MixedNoise(SeededNoise):
    """The opening numbers in `rows` follow one of the `mixtures`: that which `picks` names for each path."""

    def __init__(
        self,
        seed: int,
        stream: str,
        indices: Array,
        dtype: DTypeLike,
        mixtures: Sequence[Mixture],
        rows: slice,
        picks: Array | None = None,
    ) -> None:
        super().__init__(seed, stream, indices, dtype)
        self.mixtures, self.rows = mixtures, rows
        self.picks = (
            np.zeros(len(self.indices), int) if picks is None else picks.take(np.arange(len(self.indices)), mode="clip")
        )
        numbers = normals(seed, f"{stream}/laws", self.indices, rows.stop - rows.start + 1)
        self.draws = np.array([each.draws(numbers) for each in mixtures])[self.picks, :, np.arange(len(self.picks))].T

    def initial_normals(self, rows: int) -> Array:
        numbers = super().initial_normals(max(rows, self.rows.stop))
        numbers[self.rows] = self.draws
        return numbers[:rows]

    def only(self, chosen: Array) -> "MixedNoise":
        return MixedNoise(
            self.seed, self.stream, self.indices[chosen], self.dtype, self.mixtures, self.rows, self.picks[chosen]
        )
