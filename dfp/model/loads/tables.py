"""Spectra and cross-spectra that are given as tables."""

import math
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from dfp.arrays import Array
from dfp.model.distribution import RARE_RANK, at_rank
from dfp.model.loads.excitation import ScaledExcitation
from dfp.model.loads.numbers import LoadNonNegative, ascends
from dfp.model.spec import BadValue, Matrix, NonNegative

_MOST_LOADS = 100
_ONLY_LINEAR = "a cross-spectrum takes only a mean, a factor and an envelope after it"
_ROUNDING = 1e-4  # that a printed table may leave in a coherence


class _Table(ScaledExcitation):
    """A spectrum that is given point by point.

    Args:
        frequencies: Ascending, in `frequency_unit`.
        frequency_unit: That of `frequencies`. It does not change the convention of the values.
    """

    frequencies: tuple[LoadNonNegative, ...] = Field(min_length=2)
    frequency_unit: Literal["rad/s", "Hz"]

    @model_validator(mode="after")
    def _check_frequencies(self) -> Self:
        if len(self._heights) != len(self.frequencies) or not any(self._heights):
            raise BadValue("values", f"needs one for each of the {len(self.frequencies)} frequencies, not all zero")
        if not ascends(self.frequencies):
            raise BadValue("frequencies", "must ascend strictly")
        return self

    @property
    def _heights(self) -> tuple[float, ...]:
        raise NotImplementedError

    @property
    def _omega(self) -> Array:
        return np.array(self.frequencies) * (2 * math.pi if self.frequency_unit == "Hz" else 1.0)

    def gain(self, omega: Array) -> Array:
        return np.interp(omega, self._omega, self._heights, left=0.0, right=0.0)

    @property
    def corners(self) -> Array:
        return self._omega[self._omega <= self.last_feature]

    @property
    def last_feature(self) -> float:
        return float(self._omega[min(np.flatnonzero(self._heights)[-1] + 1, len(self.frequencies) - 1)])


class Spectrum(_Table):
    """Straight lines between `values` at `frequencies`, on linear or log-log axes, and zero outside them.

    The level key names the table's convention and multiplies it: `psd_one_sided = 1` takes it as one-sided.

    Args:
        values: The density at each of the frequencies, in the convention that the level key names.
        interpolation: The axes on which the points are joined by straight lines.

    Example:
        Spectrum(frequencies=(20, 80, 350), values=(0.01, 0.04, 0.04), frequency_unit="Hz", psd_one_sided_hz=1)
    """

    kind: Literal["spectrum"] = "spectrum"
    values: tuple[LoadNonNegative, ...]
    interpolation: Literal["linear", "log-log"] = "linear"

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in ("frequencies", "values") if self.interpolation == "log-log" else ():
            if min(at_rank(value, -RARE_RANK) for value in getattr(self, key)) <= 0:
                raise BadValue(key, "a 0 has no place on log-log axes; leave that row out, as the table ends in zero")
        return self

    @property
    def _heights(self) -> tuple[float, ...]:
        return self.values

    def gain(self, omega: Array) -> Array:
        if self.interpolation == "linear":
            return super().gain(omega)
        logs = np.log(np.maximum(omega, 1e-300))
        return np.exp(np.interp(logs, np.log(self._omega), np.log(self.values), left=-np.inf, right=-np.inf))


class CrossSpectrum(_Table):
    """Several loads, with a matrix of `values` at each of the `frequencies`, joined by straight lines.

    The level key names the table's convention and multiplies it, as for a `Spectrum`.

    Args:
        values: The real part of the loads' matrix of densities at each of the frequencies.
        imaginary: Its imaginary part. The angle of entry (j, k) is how far load j leads load k.

    Example:
        CrossSpectrum(frequencies=(0, 9), values=[[[1, 0.5], [0.5, 1]]] * 2, frequency_unit="Hz", psd_one_sided_hz=1)
    """

    kind: Literal["cross-spectrum"] = "cross-spectrum"
    frequencies: tuple[NonNegative, ...] = Field(min_length=2)
    values: tuple[Matrix, ...] = Field(min_length=2)
    imaginary: tuple[Matrix, ...] | None = None

    has_coherence: ClassVar[bool] = True
    not_taken: ClassVar[dict[str, str]] = {
        "correlation": "does not go with a cross-spectrum; the table gives it",
        "level": "does not go with a cross-spectrum; give the table's convention",
        "envelope_first": _ONLY_LINEAR,
    }

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.is_gaussian:
            raise BadValue("polynomial", _ONLY_LINEAR)
        size = self.load_count
        for key in ("values", "imaginary"):
            table = getattr(self, key) or self.values
            is_square = all(len(matrix) == size and {len(row) for row in matrix} == {size} for matrix in table)
            if not is_square or len(table) != len(self.values) or size > _MOST_LOADS:
                raise BadValue(key, f"needs a square matrix for each frequency, of one size up to {_MOST_LOADS}")
        for frequency, matrix in zip(self.frequencies, self._matrices, strict=True):
            sizes = np.sqrt(np.maximum(np.abs(matrix.diagonal()), 1e-150))
            scaled = matrix / np.outer(sizes, sizes)
            if np.abs(scaled - scaled.conj().T).max() > _ROUNDING:
                raise BadValue("values", f"at {frequency:g}, must be symmetric, and the imaginary part antisymmetric")
            if np.linalg.eigvalsh(scaled)[0] < -_ROUNDING * size:
                raise BadValue("values", f"at {frequency:g}, gives a coherence above 1, which no loads can have")
        return self

    @property
    def load_count(self) -> int:
        return len(self.values[0])

    @property
    def _matrices(self) -> Array:
        return np.array(self.values) + 1j * np.array(self.imaginary or 0.0)

    @property
    def _heights(self) -> tuple[float, ...]:
        """The mean of the loads' own spectra."""
        own = ([row[index] for index, row in enumerate(matrix) if index < len(row)] for matrix in self.values)
        return tuple(sum(diagonal) / max(len(diagonal), 1) for diagonal in own)

    def coherence(self, omega: Array) -> Array:
        place = np.interp(omega, self._omega, np.arange(len(self.frequencies)))
        below = np.minimum(place.astype(int), len(self.frequencies) - 2)
        share, matrices = (place - below)[:, None, None], self._matrices
        between = (1 - share) * matrices[below] + share * matrices[below + 1]
        return between / np.maximum(np.trace(between.real, axis1=1, axis2=2) / self.load_count, 1e-300)[:, None, None]
