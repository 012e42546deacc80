"""A linear structure that is known only by its transfer functions, such as a vessel's RAOs."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from pydantic.json_schema import SkipJsonSchema

from dfp.arrays import Array, Frequencies, Times
from dfp.model.loads.excitation import Excitation
from dfp.model.loads.numbers import ascends
from dfp.model.spec import BadValue, NonNegative, Number, Rows
from dfp.model.structures.structure import Structure

_MAX_RESPONSES = 200  # bounds the cost of their spectra and paths


def speed_term(speed: float, heading: float, gravity: float) -> float:
    """U cos β / g, which is negative in head seas. In beam seas it is exactly zero."""
    return speed * round(math.cos(math.radians(heading)), 12) / gravity


def encounter_frequencies(omega: Frequencies, term: float) -> Frequencies:
    """Those at which a ship with this `speed_term` meets waves in deep water."""
    return omega - term * omega**2


def wave_frequencies(encounter: Frequencies, term: float) -> Frequencies:
    """The inverse, for the longest waves. Past the highest encounter frequency of following seas it goes on rising."""
    return 2 * encounter / (1 + np.sqrt(np.maximum(1 - 4 * term * encounter, 0.0)))


class TransferFunction(Structure):
    """A linear structure that is known by its responses to harmonic loads, such as a ship by its RAOs.

    Amplitudes and phases are interpolated linearly, and the response is zero outside the frequencies.

    Args:
        frequencies: Those of the load, ascending, in `frequency_unit`. For a ship under way, those of the waves.
        frequency_unit: That of `frequencies`.
        amplitudes: One row for each response: its amplitude under a load of amplitude 1, at each frequency.
        phases: How far each response leads the load, in degrees. They are needed to combine responses, or to limit
            several at once.
        names: What results call the responses.
        speed: A ship's forward speed, in the problem's `length_unit` per second. It then responds at the encounter
            frequencies of deep water. The table must be the one for this speed and `heading`.
        heading: The direction in which the waves travel, in degrees from the ship's course: 180 for head seas, 90 for
            beam seas and 0 for following seas.

    Example:
        TransferFunction(frequencies=(0.2, 0.6, 1.2), frequency_unit="rad/s", amplitudes=(1.0, 1.8, 0.1))
    """

    kind: Literal["transfer-function"] = "transfer-function"
    frequencies: tuple[NonNegative, ...] = Field(min_length=2)
    frequency_unit: Literal["rad/s", "Hz"]
    amplitudes: Rows = Field(max_length=_MAX_RESPONSES)
    phases: Rows | None = None
    names: tuple[str, ...] | None = None
    speed: NonNegative | None = None
    heading: Annotated[Number, Field(ge=-360, le=360)] | None = None
    gravity: SkipJsonSchema[float] = Field(0.0, exclude=True, repr=False, le=0)  # filled in when a run is planned

    @model_validator(mode="after")
    def _check(self) -> Self:
        count = len(self.frequencies)
        if not ascends(self.frequencies):
            raise BadValue("frequencies", "must ascend strictly")
        for key, rows in (("amplitudes", self.amplitudes), ("phases", self.phases)):
            if rows and (len(rows) != self.dofs or any(len(row) != count for row in rows)):
                raise BadValue(key, f"needs a row for each response, with a value at each of the {count} frequencies")
        if np.min(self.amplitudes) < 0:
            raise BadValue("amplitudes", "must not be negative; give a sign as a phase of 180")
        if self.names is not None and len(self.names) != self.dofs:
            raise BadValue("names", f"needs one for each of the {self.dofs} responses")
        if self.speed is not None and self.heading is None:
            raise BadValue("heading", "missing; a speed needs it, in degrees with 180 for head seas")
        if self.heading is not None and self.speed is None:
            raise BadValue("speed", "missing; the table is for one heading, so that key counts only with a speed")
        return self

    @property
    def needs_gravity(self) -> bool:
        return bool(self.speed)

    @property
    def speed_term(self) -> float:
        return speed_term(self.speed, self.heading or 0.0, self.gravity) if self.speed else 0.0

    @property
    def mechanics_class(self) -> str:
        return "dfp.dynamics.mechanics.transfer_function:TransferFunctionMechanics"

    @property
    def dofs(self) -> int:
        return len(self.amplitudes)

    @property
    def response_names(self) -> tuple[str, ...] | None:
        return self.names

    @property
    def is_linear(self) -> bool:
        return True

    @property
    def is_odd(self) -> bool:
        return True

    @property
    def omega(self) -> Frequencies:
        return np.array(self.frequencies) * (2 * math.pi if self.frequency_unit == "Hz" else 1.0)

    def at(self, omega: Frequencies, hold_ends: bool = False) -> Annotated[Array, "frequency, response"]:
        """The complex transfer functions. Outside the table they are zero, or with `hold_ends` its end values."""
        outside = None if hold_ends else 0.0
        amplitudes = np.array([np.interp(omega, self.omega, row, outside, outside) for row in self.amplitudes])
        if self.phases is None:
            return amplitudes.T.astype(complex)
        phases = np.array([np.interp(omega, self.omega, np.unwrap(np.radians(row))) for row in self.phases])
        return (amplitudes * np.exp(1j * phases)).T

    def check_fits(self, grid: Times | None, response: str) -> None:
        if response not in ("displacement", "velocity", "acceleration"):
            raise BadValue("failure.response", f"a table has no {response}; combine its responses with weights")

    def check_load(self, load: Excitation) -> None:
        if self.speed:
            load.check_is_sea("structure.speed is that of a ship in waves")
        fix = "give the structure as matrices for that"
        if load.is_modulated or not load.is_steady or load.is_earthquake:
            raise BadValue("excitation", f"a transfer function needs a stationary load, with no envelope; {fix}")
        if not load.is_affine:
            raise BadValue("excitation.polynomial", f"a transfer function needs a Gaussian load; {fix}")
        if load.offset and self.frequencies[0] > 0:
            raise BadValue("excitation.polynomial", "has a mean, so structure.frequencies must start at 0")
