"""Spectra and cross-spectra that are given as tables."""

import math
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from dfp.arrays import Array, Frequencies
from dfp.model.distribution import RARE_NORMAL, normal_quantile
from dfp.model.loads.excitation import ScaledExcitation
from dfp.model.loads.numbers import LoadNonNegative, ascends
from dfp.model.spec import BadValue, Matrix, NonNegative

_MOST_LOADS = 100  # of a cross-spectrum, whose table grows with the square of this
_ONLY_LINEAR = "a cross-spectrum takes only a mean, a factor and an envelope after it"
_COHERENCE_TOLERANCE = 1e-4  # the rounding error of a printed table


class _Table(ScaledExcitation):
    """A spectrum that is given point by point.

    Args:
        frequencies: The frequencies of the table, ascending, in `frequency_unit`.
        frequency_unit: The unit of `frequencies`. It does not change the convention of the values.
    """

    frequencies: tuple[LoadNonNegative, ...] = Field(min_length=2)
    frequency_unit: Literal["rad/s", "Hz"]

    @model_validator(mode="after")
    def _check_frequencies(self) -> Self:
        if len(self._ordinates) != len(self.frequencies) or not any(self._ordinates):
            raise BadValue("values", f"needs one for each of the {len(self.frequencies)} frequencies, not all zero")
        if not ascends(self.frequencies):
            raise BadValue("frequencies", "must ascend strictly")
        return self

    @property
    def _ordinates(self) -> tuple[float, ...]:
        """The spectrum's shape at each of the frequencies."""
        raise NotImplementedError

    @property
    def _omega(self) -> Frequencies:
        return np.array(self.frequencies) * (2 * math.pi if self.frequency_unit == "Hz" else 1.0)

    def gain(self, omega: Array) -> Array:
        return np.interp(omega, self._omega, self._ordinates, left=0.0, right=0.0)

    @property
    def corners(self) -> Array:
        return self._omega[self._omega <= self.last_feature]

    @property
    def last_feature(self) -> float:
        last_nonzero = np.flatnonzero(self._ordinates)[-1]
        return float(self._omega[min(last_nonzero + 1, len(self.frequencies) - 1)])


class Spectrum(_Table):
    """A tabulated power spectral density. It is interpolated between its `frequencies`, and is zero outside them.

    The intensity key names the table's convention and multiplies it: `psd_one_sided = 1` takes it as one-sided.

    Args:
        values: The density at each of the frequencies, in the convention that the intensity key names.
        interpolation: Whether the table is interpolated on linear or on log-log axes.

    Example:
        Spectrum(frequencies=(20, 80, 350), values=(0.01, 0.04, 0.04), frequency_unit="Hz", psd_one_sided_hz=1)
    """

    kind: Literal["spectrum"] = "spectrum"
    values: tuple[LoadNonNegative, ...]
    interpolation: Literal["linear", "log-log"] = "linear"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.interpolation != "log-log":
            return self
        for key in ("frequencies", "values"):
            if min(normal_quantile(value, -RARE_NORMAL) for value in getattr(self, key)) <= 0:
                raise BadValue(key, "a 0 has no place on log-log axes; leave that row out, as the table ends in zero")
        return self

    @property
    def _ordinates(self) -> tuple[float, ...]:
        return self.values

    def gain(self, omega: Array) -> Array:
        if self.interpolation == "linear":
            return super().gain(omega)
        logs = np.log(np.maximum(omega, 1e-300))
        return np.exp(np.interp(logs, np.log(self._omega), np.log(self.values), left=-np.inf, right=-np.inf))


class CrossSpectrum(_Table):
    """Several loads, given by their cross-spectral density matrix at each of the `frequencies`, interpolated linearly.

    The intensity key names the table's convention and multiplies it, as for a `Spectrum`.

    Args:
        values: The real part (co-spectrum) of the matrix at each of the frequencies.
        imaginary: The imaginary part of each matrix. The angle of entry (j, k) is the phase lead of load j over load k.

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
        if not self.is_affine:
            raise BadValue("polynomial", _ONLY_LINEAR)
        size = self.load_count
        for key in ("values", "imaginary"):
            table = getattr(self, key) or self.values
            is_square = all(len(matrix) == size and {len(row) for row in matrix} == {size} for matrix in table)
            if not is_square or len(table) != len(self.values) or size > _MOST_LOADS:
                raise BadValue(key, f"needs a square matrix for each frequency, of one size up to {_MOST_LOADS}")
        for frequency, matrix in zip(self.frequencies, self._matrices, strict=True):
            amplitudes = np.sqrt(np.maximum(np.abs(matrix.diagonal()), 1e-150))
            scaled = matrix / np.outer(amplitudes, amplitudes)
            if np.abs(scaled - scaled.conj().T).max() > _COHERENCE_TOLERANCE:
                raise BadValue("values", f"at {frequency:g}, must be symmetric, and the imaginary part antisymmetric")
            if np.linalg.eigvalsh(scaled)[0] < -_COHERENCE_TOLERANCE * size:
                raise BadValue("values", f"at {frequency:g}, gives a coherence above 1, which no loads can have")
        return self

    @property
    def load_count(self) -> int:
        return len(self.values[0])

    @property
    def _matrices(self) -> Annotated[Array, "frequency, load, load"]:
        return np.array(self.values) + 1j * np.array(self.imaginary or 0.0)

    @property
    def _ordinates(self) -> tuple[float, ...]:
        """The mean of the auto-spectra. It is first read before the matrices are known to be square."""
        means = []
        for matrix in self.values:
            diagonal = [row[index] for index, row in enumerate(matrix) if index < len(row)]
            means.append(sum(diagonal) / max(len(diagonal), 1))
        return tuple(means)

    def coherence(self, omega: Frequencies) -> Annotated[Array, "frequency, load, load"]:
        position = np.interp(omega, self._omega, np.arange(len(self.frequencies)))
        below = np.minimum(position.astype(int), len(self.frequencies) - 2)
        fraction = (position - below)[:, None, None]
        matrices = self._matrices
        interpolated = (1 - fraction) * matrices[below] + fraction * matrices[below + 1]
        mean_density = np.trace(interpolated.real, axis1=1, axis2=2) / self.load_count
        return interpolated / np.maximum(mean_density, 1e-300)[:, None, None]
