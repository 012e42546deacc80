"""A linear structure that is known only by its transfer functions, such as a vessel's RAOs."""

import math
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from dfp.arrays import Array
from dfp.model.loads.excitation import Excitation
from dfp.model.loads.numbers import ascends
from dfp.model.spec import BadValue, NonNegative, Rows
from dfp.model.structures.structure import Structure

MOST_RESPONSES = 200


class TransferFunction(Structure):
    """A linear structure that is known by its responses to harmonic loads, such as a ship by its RAOs.

    Amplitudes and phases are joined by straight lines, and the response is zero outside the frequencies.

    Args:
        frequencies: Ascending, in `frequency_unit`.
        frequency_unit: That of `frequencies`.
        amplitudes: One row for each response: its size under a load of amplitude 1, at each frequency.
        phases: How far each response leads the load, in degrees. They are needed to combine responses, or to watch
            several together.
        names: What results call the responses.

    Example:
        TransferFunction(frequencies=(0.2, 0.6, 1.2), frequency_unit="rad/s", amplitudes=(1.0, 1.8, 0.1))
    """

    kind: Literal["transfer-function"] = "transfer-function"
    frequencies: tuple[NonNegative, ...] = Field(min_length=2)
    frequency_unit: Literal["rad/s", "Hz"]
    amplitudes: Rows = Field(max_length=MOST_RESPONSES)
    phases: Rows | None = None
    names: tuple[str, ...] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        count = len(self.frequencies)
        if not ascends(self.frequencies):
            raise BadValue("frequencies", "must ascend strictly")
        for key in ("amplitudes", "phases"):
            if (rows := getattr(self, key)) and (len(rows) != self.dofs or any(len(row) != count for row in rows)):
                raise BadValue(key, f"needs a row for each response, with a value at each of the {count} frequencies")
        if np.min(self.amplitudes) < 0:
            raise BadValue("amplitudes", "must not be negative; give a sign as a phase of 180")
        if self.names is not None and len(self.names) != self.dofs:
            raise BadValue("names", f"needs one for each of the {self.dofs} responses")
        return self

    @property
    def dofs(self) -> int:
        return len(self.amplitudes)

    @property
    def is_linear(self) -> bool:
        return True

    @property
    def is_odd(self) -> bool:
        return True

    @property
    def omega(self) -> Array:
        return np.array(self.frequencies) * (2 * math.pi if self.frequency_unit == "Hz" else 1.0)

    def at(self, omega: Array, beyond: float | None = 0.0) -> Array:
        """As (frequency, response). With None for `beyond`, each end of the table keeps its value."""
        sizes = np.array([np.interp(omega, self.omega, row, beyond, beyond) for row in self.amplitudes])
        if self.phases is None:
            return sizes.T.astype(complex)
        angles = np.array([np.interp(omega, self.omega, np.unwrap(np.radians(row))) for row in self.phases])
        return (sizes * np.exp(1j * angles)).T

    def check_fits(self, grid: Array | None, response: str) -> None:
        if response not in ("displacement", "velocity", "acceleration"):
            raise BadValue("failure.response", f"a table has no {response}; combine its responses with weights")

    def check_load(self, load: Excitation) -> None:
        fix = "give the structure as matrices for that"
        if load.is_modulated or not load.is_steady or load.is_earthquake:
            raise BadValue("excitation", f"a transfer function needs a stationary load, with no envelope; {fix}")
        if not load.is_gaussian:
            raise BadValue("excitation.polynomial", f"a transfer function needs a Gaussian load; {fix}")
        if load.offset and self.frequencies[0] > 0:
            raise BadValue("excitation.polynomial", "has a mean, so structure.frequencies must start at 0")
