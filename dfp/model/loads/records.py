"""A suite of recorded ground motions as the load."""

import functools
import hashlib
import math
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, PrivateAttr, WithJsonSchema, model_validator

from dfp.arrays import Array
from dfp.model.distribution import Distribution
from dfp.model.loads.excitation import Excitation
from dfp.model.loads.level import Level
from dfp.model.spec import BadValue, OneOrList, Positive, Spec
from dfp.model.units import AccelerationUnit

MOST_RECORDS, MOST_VALUES = 2000, 50_000_000  # in a suite
_MOST_COMPONENTS = 2
_SPANS, _BANDS = 50, 60  # in which the suite's energy is outlined, over time and over frequency


@dataclass(frozen=True)
class Samples:
    """Read-only `values` (time, component), which are compared and described by their fingerprint."""

    shape: tuple[int, ...]
    sha256: str
    values: Array = field(compare=False, repr=False)

    @classmethod
    def of(cls, given: Any) -> Self:
        if isinstance(given, cls):
            return given
        try:
            values = np.array(given, dtype="<f8", order="C")
        except (TypeError, ValueError):
            raise ValueError("must be an array of numbers") from None
        values = values[:, None] if values.ndim == 1 else values
        if values.ndim != 2 or len(values) < 3 or not 0 < values.shape[1] <= _MOST_COMPONENTS:
            raise ValueError("must hold three or more values, in one column for each of one or two components")
        if not (np.isfinite(values).all() and values.any()):
            raise ValueError("must be finite, and not all zero")
        values.flags.writeable = False
        return cls(values.shape, hashlib.sha256(values.data).hexdigest(), values)

    def fingerprint(self) -> dict[str, Any]:
        return {"shape": list(self.shape), "sha256": self.sha256}


class Record(Spec):
    """One recorded ground motion.

    Args:
        acceleration: An array (time,) or (time, component), from t = 0.
        dt: The time between its values, in seconds.
        name: What results call it.
        units: Of the acceleration. "case" is the case's own, and the default is the suite's.

    Example:
        Record(acceleration=[0.0, 0.12, -0.2, 0.05], dt=0.01, units="g")
    """

    acceleration: Annotated[
        Any, PlainValidator(Samples.of), PlainSerializer(Samples.fingerprint), WithJsonSchema({"type": "array"})
    ]
    dt: Positive
    name: str = ""
    units: AccelerationUnit | None = None

    @classmethod
    def _plain(cls, key: str, value: Any) -> Any:
        return value if key == "acceleration" else super()._plain(key, value)

    @property
    def values(self) -> Array:
        return self.acceleration.values

    @property
    def duration(self) -> float:
        return (len(self.values) - 1) * self.dt


class _Outline(NamedTuple):
    """Where the mean record's energy lies, as an envelope that peaks at 1 times a stationary process."""

    times: Array
    envelope: Array
    edges: Array
    densities: Array  # between the edges


class Records(Excitation):
    """A suite of equally likely ground motions. A record's values are joined by straight lines, and rest follows it.

    Args:
        records: The motions. A case file names their `files` instead.
        units: Of the records that name none.
        scale: A factor on the records: one, or one for each.
        level: In place of `scale`: each record is scaled to this, which for two components is their geometric mean.

    Example:
        Records(records=[Record(acceleration=[0.0, 0.12, -0.2, 0.05], dt=0.01)], units="g", scale=1.5)
    """

    kind: Literal["records"] = "records"
    records: tuple[Record, ...] = Field(min_length=1, max_length=MOST_RECORDS)
    units: AccelerationUnit | None = None
    scale: OneOrList[Positive] | None = None
    level: Level | None = None

    _gains: tuple[float, ...] = PrivateAttr(())
    not_taken: ClassVar[dict[str, str]] = dict.fromkeys(
        ("envelope", "envelope_first", "polynomial", "correlation", "cutoff"),
        "shapes a random load, and records are run as they are; leave it out",
    )

    @model_validator(mode="after")
    def _check_suite(self) -> Self:
        if self.level and isinstance(self.level.size, Distribution):
            raise BadValue("level", "must be a number for records; sweep it, and integrate over a hazard curve")
        if self.scale is not None and self.level is not None:
            raise BadValue("scale", "cannot stand beside level, which sets each record's scale; keep one")
        if isinstance(self.scale, tuple) and len(self.scale) != len(self.records):
            raise BadValue("scale", f"has {len(self.scale)} numbers; give one, or one for each of {len(self.records)}")
        if sum(record.values.size for record in self.records) > MOST_VALUES:
            raise BadValue("files", f"hold over {MOST_VALUES:,} values; use fewer or shorter records")
        seen: dict[Any, str] = {}
        for name, record in zip(self.names, self.records, strict=True):
            if record.values.shape[1] != self.components:
                raise BadValue("files", f"{self.names[0]} and {name} differ in their number of components")
            if record.units is None and self.units is None:
                raise BadValue("units", f"missing, and {name} does not name one unit; give one such as 'g' or 'm/s2'")
            if (motion := (record.acceleration, record.dt)) in seen:
                raise BadValue("files", f"{name} repeats {seen[motion]}, which would understate the error; remove one")
            seen[motion] = name
        if self.units is not None and all(record.units not in (None, self.units) for record in self.records):
            raise BadValue("units", f"is '{self.units}', but every record names another unit; leave it out")
        return self

    def check_fits(self, inputs: int, duration: float) -> None:
        if inputs != self.components:
            fix = "list the files in pairs" if inputs == _MOST_COMPONENTS else "make the two numbers agree"
            advice = f"each record has {self.components} component(s), but the structure takes {inputs} load(s); {fix}"
            raise BadValue("excitation.files", advice)
        name, longest = max(zip(self.names, self.records, strict=True), key=lambda pair: pair[1].duration)
        if longest.duration > duration * (1 + 1e-6):
            advice = f"give at least {math.ceil(longest.duration)}, and more for the structure to swing out"
            raise BadValue("duration", f"would cut {name}, which lasts {longest.duration:g} s; {advice}")

    @property
    def random_variables(self) -> dict[str, Any]:
        """There are none, so a long suite need not be searched for them."""
        return {}

    @property
    def named_units(self) -> set[str]:
        return {*self.record_units, *([self.level.unit] if self.level else [])} - {"case"}

    @property
    def is_earthquake(self) -> bool:
        return True

    @property
    def names(self) -> list[str]:
        return [record.name or f"record {number}" for number, record in enumerate(self.records, 1)]

    @property
    def record_units(self) -> list[str]:
        return [str(record.units or self.units) for record in self.records]

    @property
    def components(self) -> int:
        return self.records[0].values.shape[1]

    @property
    def finest_step(self) -> float:
        return min(record.dt for record in self.records)

    @property
    def gains(self) -> tuple[float, ...]:
        """What turns each record's values into the case's load. `dynamics.suite.scaled` sets them."""
        return self._gains

    def with_gains(self, gains: Array) -> Self:
        copy = self.model_copy()
        copy._gains = tuple(gains.tolist())
        return copy

    # What follows describes a random load of about the same energy. It serves to choose steps, and never gives P.

    @property
    def _outline(self) -> _Outline:
        return _outline_of(self.records, self.gains)

    @property
    def mixing(self) -> Array:
        return np.eye(self.components)

    def modulation(self, time: Array) -> Array:
        return np.interp(time, self._outline.times, self._outline.envelope, right=0.0)

    def density(self, omega: Array) -> Array:
        outline = self._outline
        return np.append(outline.densities, 0.0)[np.searchsorted(outline.edges[1:], omega)]

    @property
    def corners(self) -> Array:
        return self._outline.edges[1:]

    @property
    def last_feature(self) -> float:
        return math.pi / self.finest_step


@functools.lru_cache(maxsize=2)
def _energies(records: tuple[Record, ...]) -> tuple[Array, Array, Array, Array]:
    """Times and frequencies, and each record's ∫ a² dt between them. They serve every level of a sweep."""
    longest = max(record.duration + record.dt for record in records)
    times = np.linspace(0, longest, _SPANS + 1)
    edges = np.append(0.0, np.geomspace(2 * math.pi / longest, math.pi / min(each.dt for each in records), _BANDS))
    in_time, in_frequency = [], []
    for record in records:
        squares = np.mean(record.values**2, axis=1) * record.dt
        in_time.append(_between(times, np.arange(1, len(squares) + 1) * record.dt, squares))
        powers = np.sum(np.abs(np.fft.rfft(record.values, axis=0)) ** 2, axis=1)
        ends = (np.arange(len(powers)) + 0.5) * 2 * math.pi / (len(squares) * record.dt)
        in_frequency.append(_between(edges, ends, powers * squares.sum() / powers.sum()))
    return times, edges, np.array(in_time), np.array(in_frequency)


def _between(edges: Array, ends: Array, amounts: Array) -> Array:
    """The `amounts` that lie between 0 and each of the `ends` in turn, shared out between other `edges`."""
    return np.diff(np.interp(edges, np.append(0.0, ends), np.append(0.0, np.cumsum(amounts))))


@functools.lru_cache(maxsize=2)
def _outline_of(records: tuple[Record, ...], gains: tuple[float, ...]) -> _Outline:
    times, edges, in_time, in_frequency = _energies(records)
    weights = np.square(gains) / len(records)
    energy = weights @ in_time
    strong_duration = times[1] * energy.sum() / energy.max()
    densities = weights @ in_frequency / (2 * np.diff(edges) * strong_duration)
    return _Outline((times[1:] + times[:-1]) / 2, np.sqrt(energy / energy.max()), edges, densities)
