"""A ground motion that is given by its response spectrum. `dynamics.calibration` finds its spectral density."""

from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from dfp.model.loads import codes
from dfp.model.loads.codes import PerPeriod
from dfp.model.loads.envelope import AminAngEnvelope
from dfp.model.loads.excitation import CHANGES_THE_LEVEL, ScalableExcitation
from dfp.model.loads.level import DEFAULT_DAMPING, Damping
from dfp.model.loads.numbers import LoadPositive, ascends
from dfp.model.spec import BadValue, NonNegative, Number, Positive
from dfp.model.units import AccelerationUnit, LengthUnit

# The required and the optional keys of each code. None stands for a table.
_KEYS_BY_CODE = {
    "eurocode-8": (("ag", "ground"), ("spectrum_type", "soil_factor", "tb", "tc", "td")),
    "asce-7": (("sds", "sd1", "tl"), ()),
    "gb-50011": (("alpha_max", "tg"), ()),
    None: (("periods", "values"), ("interpolation",)),
}
_REPLACED_BY_LEVEL = ("ag", "alpha_max")  # these keys only scale the spectrum

# The density is fitted to the target over a wide range of periods, and the fit is checked over a narrower one.
_CODE_FITTED_PERIODS = (0.02, 10.0)  # in seconds
_CODE_CHECKED_PERIODS = (0.05, 4.0)  # in seconds
_WIDEST_FITTED_RATIO = 500  # of a table's longest period to its shortest; that of a code
_WIDEST_CHECKED_RATIO = 200  # likewise; at shorter periods the target is taken to have reached the PGA
_FITTED_BELOW_FIRST = 8  # if a table starts at 0, its first positive period over the shortest fitted one
_CHECKED_BELOW_FIRST = 3  # and over the shortest checked one

# The default envelope. A duration of 20 s then holds the 10 s of steady motion that Eurocode 8 asks for.
_RISE_END = 0.1  # of the duration
_DECAY_START = 0.6  # of the duration
_FINAL_AMPLITUDE = 0.05  # of the peak


def default_envelope(duration: float) -> AminAngEnvelope:
    decay = -np.log(_FINAL_AMPLITUDE) / ((1 - _DECAY_START) * duration)
    return AminAngEnvelope(rise_end=_RISE_END * duration, decay_start=_DECAY_START * duration, decay=decay)


class DesignSpectrum(ScalableExcitation):
    """A spectrum-compatible Gaussian ground acceleration: its median response spectrum matches a target.

    The target is that of a `code`, or a table of `values` at `periods`. With a `level`, only its shape counts.

    Args:
        code: The seismic code: EN 1998-1:2004, ASCE 7-16 or GB 50011-2010.
        damping: The damping ratio of the target spectrum. It need not be the structure's.
        unit: The unit of the accelerations: by default "g" for a code, and the case's units for a table.
        ag: Eurocode 8's design ground acceleration on rock, including the importance factor, in `unit`.
        ground: Eurocode 8's ground type.
        spectrum_type: Eurocode 8's spectrum type, by default 1.
        soil_factor: Overrides Eurocode 8's recommended soil factor S, as a national annex may.
        tb: Overrides Eurocode 8's T_B, where the range of constant acceleration begins, in seconds.
        tc: Overrides Eurocode 8's T_C, where the range of constant acceleration ends, in seconds.
        td: Overrides Eurocode 8's T_D, where the range of constant displacement begins, in seconds.
        sds: ASCE 7's design spectral acceleration at short periods, S_DS, in `unit`.
        sd1: ASCE 7's design spectral acceleration at 1 s, S_D1, in `unit`.
        tl: ASCE 7's long-period transition period, T_L, in seconds.
        alpha_max: GB 50011's maximum seismic influence coefficient, in `unit`.
        tg: GB 50011's characteristic period, in seconds.
        periods: In place of `code`: the periods of a table, ascending, in seconds. The first may be 0.
        values: The pseudo-spectral acceleration at each of those periods, in `unit`.
        interpolation: Whether the table is interpolated on linear axes, the default, or on log-log axes.
        stated_in: In place of `unit`: the unit of length of a table's accelerations. They are converted to the case's
            `length_unit`. A case without one is taken to be in this unit.

    Example:
        DesignSpectrum(code="eurocode-8", ground="C", ag=0.25)
    """

    kind: Literal["design-spectrum"] = "design-spectrum"
    code: Literal["eurocode-8", "asce-7", "gb-50011"] | None = None
    damping: Damping = DEFAULT_DAMPING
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
    stated_in: LengthUnit | None = None
    not_taken: ClassVar[dict[str, str]] = {
        "envelope_first": "a design spectrum is matched with the envelope last; leave it out",
        "polynomial": CHANGES_THE_LEVEL,
    }

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if self.code is None and self.periods is None and self.values is None:
            raise BadValue("code", "missing; give 'eurocode-8', 'asce-7' or 'gb-50011', or else periods and values")
        form = f"code = '{self.code}'" if self.code else "a table"
        required, optional = _KEYS_BY_CODE[self.code]
        takes = f"{form} takes {', '.join(required + optional)}"
        for other_required, other_optional in _KEYS_BY_CODE.values():
            for key in other_required + other_optional:
                if key not in required + optional and getattr(self, key) is not None:
                    raise BadValue(key, f"does not belong here; {takes}")
        for key in required:
            if getattr(self, key) is None and not (self.level and key in _REPLACED_BY_LEVEL):
                raise BadValue(key, f"missing; {takes}")
        if self.stated_in and (self.code or self.unit or self.level):
            raise BadValue("stated_in", "is for a table without a unit or a level; leave it out")
        if "cutoff" in self.random_variables:
            raise BadValue("cutoff", "must be a number for a design spectrum")
        self._check_shape()
        return self

    def _check_shape(self) -> None:
        if self.code == "eurocode-8":
            _, tb, tc, td = self._eurocode_parameters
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
    def _eurocode_parameters(self) -> list[float]:
        """S, T_B, T_C and T_D."""
        recommended = codes.EUROCODE_GROUNDS[self.spectrum_type or 1, self.ground or "A"]
        given = (self.soil_factor, self.tb, self.tc, self.td)
        return [override or default for override, default in zip(given, recommended, strict=True)]

    @property
    def is_earthquake(self) -> bool:
        return True

    @property
    def target_unit(self) -> str:
        return self.unit or ("g" if self.code else "case")

    @property
    def stated_length_unit(self) -> str | None:
        return self.stated_in

    @property
    def named_units(self) -> set[str]:
        return super().named_units if self.level else {self.target_unit} - {"case"}

    @property
    def size(self) -> LoadPositive:
        """The factor on `shape` that gives the target, in `target_unit`: a number or a distribution."""
        return self.ag or self.sds or self.alpha_max or max(self.values or [1.0])

    def shape(self, period: PerPeriod) -> PerPeriod:
        """The target spectrum over `size`."""
        if self.code == "eurocode-8":
            return codes.eurocode_8(period, self.damping, *self._eurocode_parameters)
        if self.sds and self.sd1 and self.tl:
            return codes.asce_7(period, self.damping, self.sd1 / self.sds, self.tl)
        if self.tg:
            return codes.gb_50011(period, self.damping, self.tg)
        return self._interpolated_table(period)

    def _interpolated_table(self, period: PerPeriod) -> PerPeriod:
        periods = np.array(self.periods)
        values = np.array(self.values) / self.size
        linear = np.interp(period, periods, values)
        if self.interpolation != "log-log":
            return linear
        # A segment that starts at a period of 0 stays linear.
        periods, values = periods[periods > 0], values[periods > 0]
        log_log = np.exp(np.interp(np.log(np.maximum(period, periods[0])), np.log(periods), np.log(values)))
        return np.where(period < periods[0], linear, log_log)

    @property
    def fitted_periods(self) -> tuple[float, float]:
        """The range of periods over which the spectral density is fitted to the target."""
        if self.periods is None:
            return _CODE_FITTED_PERIODS
        return _period_range(self.periods, _FITTED_BELOW_FIRST, _WIDEST_FITTED_RATIO)

    @property
    def checked_periods(self) -> tuple[float, float]:
        """The range of periods in which a misfit gives a warning."""
        if self.periods is None:
            return _CODE_CHECKED_PERIODS
        return _period_range(self.periods, _CHECKED_BELOW_FIRST, _WIDEST_CHECKED_RATIO)

    @property
    def includes_pga(self) -> bool:
        """Whether the target goes down to periods at which a structure moves with the ground."""
        return self.periods is None or self.periods[0] <= self.periods[-1] / _WIDEST_CHECKED_RATIO


def _period_range(periods: tuple[float, ...], below_first: float, widest_ratio: float) -> tuple[float, float]:
    shortest = periods[0] or periods[1] / below_first
    return max(shortest, periods[-1] / widest_ratio), periods[-1]
