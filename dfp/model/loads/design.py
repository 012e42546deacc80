"""A load that is given by its response spectrum. `dynamics.matching` finds its spectral density."""

from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from dfp.arrays import Array
from dfp.model.loads import codes
from dfp.model.loads.envelope import AminAngEnvelope
from dfp.model.loads.excitation import CHANGES_THE_LEVEL, ScalableExcitation
from dfp.model.loads.level import USUAL_DAMPING, Damping
from dfp.model.loads.numbers import LoadPositive, ascends
from dfp.model.spec import BadValue, NonNegative, Number, Positive
from dfp.model.units import AccelerationUnit

# The keys that each form needs, and those that it may have.
_FORMS = {
    "eurocode-8": (("ag", "ground"), ("spectrum_type", "soil_factor", "tb", "tc", "td")),
    "asce-7": (("sds", "sd1", "tl"), ()),
    "gb-50011": (("alpha_max", "tg"), ()),
    None: (("periods", "values"), ("interpolation",)),
}
_ONLY_SCALES = ("ag", "alpha_max")  # which a level makes needless
_CODE_BAND, _CODE_REACH = (0.05, 4.0), (0.02, 10.0)  # in seconds: where a code must be met, and where it is aimed at
_WIDEST_BAND, _WIDEST_REACH = 200, 500  # the same for a table, as its longest period over the shortest
_RISE, _FALL, _LEFT = 0.1, 0.6, 0.05  # the usual envelope: 20 s then hold the 10 steady ones that Eurocode 8 asks for


def usual_envelope(duration: float) -> AminAngEnvelope:
    decay = -np.log(_LEFT) / ((1 - _FALL) * duration)
    return AminAngEnvelope(rise_end=_RISE * duration, decay_start=_FALL * duration, decay=decay)


class DesignSpectrum(ScalableExcitation):
    """A modulated Gaussian ground acceleration whose median response spectrum, at `damping`, is the target.

    The target is a `code`'s, or `values` at `periods`. With a `level`, only its shape counts.

    Args:
        code: EN 1998-1:2004, ASCE 7-16 or GB 50011-2010.
        damping: The ratio at which the target holds. It need not be the structure's.
        unit: Of the accelerations: by default "g" for a code, and the case's own for a table.
        ag: Eurocode 8's design acceleration on rock, with the importance factor, in `unit`.
        ground: Eurocode 8's ground type.
        spectrum_type: Eurocode 8's type of spectrum, by default 1.
        soil_factor: Replaces Eurocode 8's recommended S, as a national annex may.
        tb: Replaces Eurocode 8's period at which the plateau begins, in seconds.
        tc: Replaces Eurocode 8's period at which the plateau ends, in seconds.
        td: Replaces Eurocode 8's period from which the displacement is constant, in seconds.
        sds: ASCE 7's design acceleration at short periods, in `unit`.
        sd1: ASCE 7's design acceleration at 1 s, in `unit`.
        tl: ASCE 7's long-period transition, in seconds.
        alpha_max: GB 50011's greatest seismic influence coefficient, in `unit`.
        tg: GB 50011's characteristic period, in seconds.
        periods: Of a table in place of a code, ascending, in seconds. The first may be 0.
        values: The pseudo-acceleration at each of them, in `unit`.
        interpolation: The axes on which the table's points are joined by straight lines, by default linear ones.

    Example:
        DesignSpectrum(code="eurocode-8", ground="C", ag=0.25)
    """

    kind: Literal["design-spectrum"] = "design-spectrum"
    code: Literal["eurocode-8", "asce-7", "gb-50011"] | None = None
    damping: Damping = USUAL_DAMPING
    unit: AccelerationUnit | None = None

    ag: LoadPositive | None = None
    ground: Literal["A", "B", "C", "D", "E"] | None = None
    spectrum_type: Literal[1, 2] | None = None
    soil_factor: Positive | None = None
    tb: Positive | None = None
    tc: Positive | None = None
    td: Positive | None = None

    sds: Positive | None = None
    sd1: Positive | None = None
    tl: Positive | None = None

    alpha_max: LoadPositive | None = None
    tg: Annotated[Number, Field(ge=0.1, le=1.2)] | None = None

    periods: Annotated[tuple[NonNegative, ...], Field(min_length=2)] | None = None
    values: tuple[Positive, ...] | None = None
    interpolation: Literal["linear", "log-log"] | None = None
    not_taken: ClassVar[dict[str, str]] = {
        "envelope_first": "a design spectrum is matched with the envelope last; leave it out",
        "polynomial": CHANGES_THE_LEVEL,
    }

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if self.code is None and self.periods is None and self.values is None:
            raise BadValue("code", "missing; give 'eurocode-8', 'asce-7' or 'gb-50011', or else periods and values")
        form = f"code = '{self.code}'" if self.code else "a table"
        needed, optional = _FORMS[self.code]
        takes = f"{form} takes {', '.join(needed + optional)}"
        for code, (first, second) in _FORMS.items():
            for key in first + second:
                if code != self.code and getattr(self, key) is not None:
                    raise BadValue(key, f"does not belong here; {takes}")
        for key in needed:
            if getattr(self, key) is None and not (self.level and key in _ONLY_SCALES):
                raise BadValue(key, f"missing; {takes}")
        if "cutoff" in self.random_variables:
            raise BadValue("cutoff", "must be a number for a design spectrum")
        self._check_shape()
        return self

    def _check_shape(self) -> None:
        if self.code == "eurocode-8":
            _, tb, tc, td = self._eurocode
            if not tb < tc < td:
                raise BadValue("tc", f"tb, tc and td must ascend, but are {tb:g}, {tc:g} and {td:g}")
        if self.sds and self.sd1 and self.tl and self.tl < self.sd1 / self.sds:
            raise BadValue("tl", f"must not come before the plateau's end, sd1 / sds = {self.sd1 / self.sds:g}")
        if self.periods and self.values is not None:
            if len(self.values) != len(self.periods):
                raise BadValue("values", f"needs one for each of the {len(self.periods)} periods")
            if not ascends(self.periods):
                raise BadValue("periods", "must ascend strictly")

    @property
    def _eurocode(self) -> list[float]:
        recommended = codes.EUROCODE_GROUNDS[self.spectrum_type or 1, self.ground or "A"]
        given = (self.soil_factor, self.tb, self.tc, self.td)
        return [own or usual for own, usual in zip(given, recommended, strict=True)]

    @property
    def is_earthquake(self) -> bool:
        return True

    @property
    def target_unit(self) -> str:
        return self.unit or ("g" if self.code else "case")

    @property
    def named_units(self) -> set[str]:
        return super().named_units if self.level else {self.target_unit} - {"case"}

    @property
    def size(self) -> Any:
        """The factor on `shape` that gives the target, in `target_unit`: a number, or a law."""
        return self.ag or self.sds or self.alpha_max or max(self.values or [1.0])

    def shape(self, period: Array) -> Array:
        if self.code == "eurocode-8":
            return codes.eurocode_8(period, self.damping, *self._eurocode)
        if self.sds and self.sd1 and self.tl:
            return codes.asce_7(period, self.damping, self.sd1 / self.sds, self.tl)
        if self.tg:
            return codes.gb_50011(period, self.damping, self.tg)
        periods, values = np.array(self.periods), np.array(self.values) / self.size
        straight = np.interp(period, periods, values)
        if self.interpolation != "log-log":
            return straight
        periods, values = periods[periods > 0], values[periods > 0]  # the line from a period of 0 stays straight
        curved = np.exp(np.interp(np.log(np.maximum(period, periods[0])), np.log(periods), np.log(values)))
        return np.where(period < periods[0], straight, curved)

    @property
    def reach(self) -> tuple[float, float]:
        """The shortest and longest periods at which the target is aimed at."""
        if self.periods is None:
            return _CODE_REACH
        shortest = self.periods[0] or self.periods[1] / 8
        return max(shortest, self.periods[-1] / _WIDEST_REACH), self.periods[-1]

    @property
    def band(self) -> tuple[float, float]:
        """Those between which it must be met."""
        if self.periods is None:
            return _CODE_BAND
        shortest = self.periods[0] or self.periods[1] / 3
        return max(shortest, self.periods[-1] / _WIDEST_BAND), self.periods[-1]

    @property
    def reaches_ground(self) -> bool:
        """Whether the target goes down to periods at which a structure moves with the ground."""
        return self.periods is None or self.periods[0] <= self.periods[-1] / _WIDEST_BAND
