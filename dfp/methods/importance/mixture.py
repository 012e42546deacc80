"""Gaussian mixtures as importance sampling densities of the random variables, in standard normal space."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from scipy import special

from dfp.arrays import Array, Normals, PerPath
from dfp.dynamics.noise import SeededNoise, normals
from dfp.methods.estimate import TINY

FEW_VARIABLES = 10  # a few hundred failures can fit a covariance for so many
_DEFENSIVE_STD = 1.8  # of a component at the origin, which bounds the likelihood ratios
_DEFENSIVE_SHARE = 0.12  # of the draws come from it: more is safer, and wastes more paths
_VARIANCE_INFLATION = 1.3  # the best sampling density is wider than the distribution of the failures
_LEAST_VARIANCE = 0.1  # is added along each fitted direction, since too narrow a density gives heavy-tailed weights
_UNCHANGED_STD = 0.1  # a standard deviation this near 1 gains nothing from being fitted,
_NOISE_DEVIATIONS = 1.5  # nor does one within so many times the scatter that sampling gives the extreme ones
_LARGEST_LOG_RATIO = 600.0  # keeps the ratio from overflowing

Draws = Annotated[Array, "variable, path"]  # the random variables, in standard normal space


class Gaussian(NamedTuple):
    mean: Annotated[Array, "variable"]
    cholesky: Annotated[Array, "variable, variable"]


class Mixture(NamedTuple):
    shares: Annotated[Array, "component"]
    means: Annotated[Array, "component, variable"]
    choleskys: Annotated[Array, "component, variable, variable"]

    @classmethod
    def defensive(
        cls, components: Sequence[Gaussian], variables: int, shares: Annotated[Array, "component"] | None = None
    ) -> "Mixture":
        """The `components`, by default in equal shares, and a wide one at the origin.

        With many variables that one is the standard normal itself.
        """
        std = _DEFENSIVE_STD if variables <= FEW_VARIABLES else 1.0
        wide = Gaussian(np.zeros(variables), std * np.eye(variables))
        means, choleskys = zip(wide, *components, strict=True)
        if shares is None:
            shares = np.ones(len(components))
        all_shares = np.append(_DEFENSIVE_SHARE, (1 - _DEFENSIVE_SHARE) * shares / max(shares.sum(), TINY))
        return cls(all_shares / all_shares.sum(), np.array(means), np.array(choleskys))

    @classmethod
    def standard_normal(cls, variables: int) -> "Mixture":
        return cls(np.ones(1), np.zeros((1, variables)), np.eye(variables)[None])

    @property
    def variables(self) -> int:
        return self.means.shape[1]

    def sample(self, numbers: Normals) -> Draws:
        """The first row of `numbers` chooses the component, and there is one more for each variable."""
        components = np.searchsorted(np.cumsum(self.shares)[:-1], special.ndtr(numbers[0]))
        return self.means[components].T + np.einsum("pij,jp->ip", self.choleskys[components], numbers[1:])

    def log_density_ratio(self, draws: Draws) -> PerPath:
        """The logarithm of the mixture's density over the standard normal one. A path's weight is the inverse."""
        if not len(draws):
            return np.zeros(draws.shape[1])
        whitened = np.linalg.solve(self.choleskys, draws - self.means[..., None])
        exponents = (np.sum(draws**2, axis=0) - np.sum(whitened**2, axis=1)) / 2
        log_factors = np.log(self.shares) - np.log(self.choleskys.diagonal(0, 1, 2)).sum(axis=1)
        return special.logsumexp(exponents + log_factors[:, None], axis=0)

    def density_ratio(self, draws: Draws) -> PerPath:
        return np.exp(np.minimum(self.log_density_ratio(draws), _LARGEST_LOG_RATIO))


def fit_gaussian(draws: Annotated[Array, "path, variable"], weights: PerPath) -> Gaussian:
    """The cross-entropy fit to weighted draws, shrunk to the standard normal where the difference is within noise."""
    weights = weights / weights.sum()
    variables = draws.shape[1]
    mean = weights @ draws
    mean_variance = float(weights @ weights)  # one over the effective sample size
    if variables > FEW_VARIABLES:
        shrinkage = np.maximum(1 - 2 * mean_variance / np.maximum(mean**2, TINY), 0.0)
        return Gaussian(mean * shrinkage, np.eye(variables))

    variances, axes = np.linalg.eigh((draws - mean).T * weights @ (draws - mean))
    # A direction that failure does not narrow keeps a unit variance, or each would add to the weights' variance.
    tolerance = _UNCHANGED_STD + _NOISE_DEVIATIONS * np.sqrt(variables * mean_variance)
    is_unchanged = np.abs(np.sqrt(np.maximum(variances, 0.0)) - 1) < tolerance
    inflated = _VARIANCE_INFLATION * variances + _LEAST_VARIANCE + min(variables * mean_variance, 1.0)
    variances = np.where(is_unchanged, 1.0, inflated)
    return Gaussian(mean, np.linalg.cholesky(axes * variances @ axes.T))


class MixtureNoise(SeededNoise):
    """Noise whose initial normals in `rows` are drawn from one of the `mixtures`, chosen by each path's `choices`."""

    def __init__(
        self,
        seed: int,
        stream: str,
        indices: PerPath,
        dtype: DTypeLike,
        mixtures: Sequence[Mixture],
        rows: slice,
        choices: PerPath | None = None,
    ) -> None:
        super().__init__(seed, stream, indices, dtype)
        self.mixtures = mixtures
        self.rows = rows
        columns = np.arange(len(self.indices))
        self.choices = np.zeros(len(columns), int) if choices is None else choices.take(columns, mode="clip")
        numbers = normals(seed, f"{stream}/laws", self.indices, rows.stop - rows.start + 1)
        by_mixture = np.array([mixture.sample(numbers) for mixture in mixtures])
        self.draws: Draws = by_mixture[self.choices, :, columns].T

    def initial_normals(self, rows: int) -> Normals:
        numbers = super().initial_normals(max(rows, self.rows.stop))
        numbers[self.rows] = self.draws
        return numbers[:rows]

    def only(self, chosen: PerPath) -> "MixtureNoise":
        return MixtureNoise(
            self.seed, self.stream, self.indices[chosen], self.dtype, self.mixtures, self.rows, self.choices[chosen]
        )
