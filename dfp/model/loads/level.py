"""The intensity measure of an earthquake: its peak ground acceleration or a spectral acceleration."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from dfp.model.loads.numbers import LoadPositive
from dfp.model.spec import BadValue, Number, Positive, Spec
from dfp.model.units import AccelerationUnit, in_case_units

DEFAULT_DAMPING = 0.05  # the ratio at which seismic codes state their spectra
Damping = Annotated[Number, Field(ge=0.005, le=0.5)]  # of a response spectrum, as a ratio: 5 % is 0.05


class Level(Spec):
    """An earthquake's intensity measure. A random load is scaled to this median, and each record to this value.

    Args:
        pga: The peak ground acceleration, in `unit`.
        sa: In place of `pga`: the pseudo-spectral acceleration at `period`, in `unit`.
        period: The period of `sa`, in seconds.
        damping: The damping ratio of `sa`.
        unit: The unit of the acceleration. "case" means the case's units; the others need its `length_unit`.

    Example:
        Level(sa=0.6, period=0.8, unit="g")
    """

    pga: LoadPositive | None = None
    sa: LoadPositive | None = None
    period: Positive | None = None
    damping: Damping = DEFAULT_DAMPING
    unit: AccelerationUnit

    @model_validator(mode="after")
    def _one_measure(self) -> Self:
        if (self.pga is None) == (self.sa is None):
            raise BadValue("pga" if self.pga is None else "sa", "give either pga, or sa with its period")
        if self.sa is not None and self.period is None:
            raise BadValue("period", "missing; give the period at which sa is measured")
        if self.pga is not None and (self.period is not None or self.damping != DEFAULT_DAMPING):
            raise BadValue("period" if self.period else "damping", "belongs to sa, and pga has none; leave it out")
        return self

    @property
    def spectral_period(self) -> float:
        """The period of the measure. It is 0 for PGA, the spectral acceleration of a rigid oscillator."""
        return self.period or 0.0

    @property
    def size(self) -> LoadPositive:
        """`pga` or `sa`, in `unit`: a number or a distribution."""
        return self.pga or self.sa

    def value(self, length_unit: str | None) -> float:
        """`size` in the case's units. It must not be a distribution."""
        return self.size * in_case_units(self.unit, length_unit)


def is_level_key(key: str) -> bool:
    """Whether sweeping this dotted key changes a load's level."""
    return key.startswith("excitation.") and key.endswith((".level.pga", ".level.sa"))
