"""A suite of recorded ground motions as the load."""

import functools
import hashlib
import math
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, PrivateAttr, WithJsonSchema, model_validator

from dfp.arrays import Array, Frequencies, Times
from dfp.model.distribution import Distribution
from dfp.model.loads.excitation import Excitation
from dfp.model.loads.level import Level
from dfp.model.spec import BadValue, OneOrList, Positive, Spec
from dfp.model.units import AccelerationUnit

MOST_RECORDS = 2000  # in a suite; guards against a file pattern that matches far too much
MOST_VALUES = 50_000_000  # in a suite: 400 MB, all held in memory
_MOST_COMPONENTS = 2  # the horizontal ones
_TIME_BINS = 50  # of the equivalent process; it only guides the choice of step, so it can be coarse
_FREQUENCY_BINS = 60  # likewise
_DURATION_ROUNDING = 1e-6  # the share by which a record may outlast the duration


@dataclass(frozen=True)
class Samples:
    """A read-only array that is compared, hashed and serialised by its shape and digest."""

    shape: tuple[int, ...]
    sha256: str
    values: Annotated[Array, "time, component"] = field(compare=False, repr=False)

    @classmethod
    def of(cls, given: object) -> Self:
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

    def fingerprint(self) -> dict[str, list[int] | str]:
        return {"shape": list(self.shape), "sha256": self.sha256}


class Record(Spec):
    """One recorded ground motion.

    Args:
        acceleration: An array (time,) or (time, component), from t = 0.
        dt: The sampling interval, in seconds.
        name: Its name in the results.
        units: The unit of the acceleration. "case" means the case's units. The default is the suite's `units`.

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
    def _before_validation(cls, key: str, value: object) -> object:
        return value if key == "acceleration" else super()._before_validation(key, value)

    @property
    def values(self) -> Annotated[Array, "time, component"]:
        return self.acceleration.values

    @property
    def duration(self) -> float:
        return (len(self.values) - 1) * self.dt


class _EquivalentProcess(NamedTuple):
    """A modulated stationary process with the suite's mean distribution of energy over time and frequency."""

    times: Times
    envelope: Times  # peaks at 1
    edges: Frequencies
    densities: Annotated[Array, "band"]  # two-sided, between the edges


class _Energies(NamedTuple):
    """Each record's ∫ a² dt in bins of time and of frequency."""

    time_edges: Times
    frequency_edges: Frequencies
    by_time: Annotated[Array, "record, bin"]
    by_frequency: Annotated[Array, "record, band"]


class Records(Excitation):
    """A suite of equally likely ground motions. Each is interpolated linearly, and is zero after its end.

    Args:
        records: The ground motions. A case file names their `files` instead.
        units: The unit of acceleration of the records that state none.
        scale: A scale factor: one for all records, or one for each.
        level: In place of `scale`: the intensity measure to which each record is scaled. For two components it is their
            geometric mean.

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
        names_by_motion: dict[tuple[Samples, float], str] = {}
        for name, record in zip(self.names, self.records, strict=True):
            if record.values.shape[1] != self.components:
                raise BadValue("files", f"{self.names[0]} and {name} differ in their number of components")
            if record.units is None and self.units is None:
                raise BadValue("units", f"missing, and {name} does not name one unit; give one such as 'g' or 'm/s2'")
            motion = (record.acceleration, record.dt)
            if motion in names_by_motion:
                original = names_by_motion[motion]
                raise BadValue("files", f"{name} repeats {original}, which would understate the error; remove one")
            names_by_motion[motion] = name
        if self.units is not None and all(record.units not in (None, self.units) for record in self.records):
            raise BadValue("units", f"is '{self.units}', but every record names another unit; leave it out")
        return self

    def check_fits(self, inputs: int, duration: float) -> None:
        if inputs != self.components:
            fix = "list the files in pairs" if inputs == _MOST_COMPONENTS else "make the two numbers agree"
            advice = f"each record has {self.components} component(s), but the structure takes {inputs} load(s); {fix}"
            raise BadValue("excitation.files", advice)
        name, longest = max(zip(self.names, self.records, strict=True), key=lambda pair: pair[1].duration)
        if longest.duration > duration * (1 + _DURATION_ROUNDING):
            advice = f"give at least {math.ceil(longest.duration)}, and more for the structure's free vibration"
            raise BadValue("duration", f"would cut {name}, which lasts {longest.duration:g} s; {advice}")

    @property
    def random_variables(self) -> dict[str, Distribution]:
        """There are none, so a long suite need not be searched for them."""
        return {}

    @property
    def named_units(self) -> set[str]:
        units = set(self.record_units)
        if self.level:
            units.add(self.level.unit)
        return units - {"case"}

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
        """The factor on each record for its units and its scale. It is set when a run is planned."""
        return self._gains

    def with_gains(self, gains: Annotated[Array, "record"]) -> Self:
        copy = self.model_copy()
        copy._gains = tuple(gains.tolist())
        return copy

    # The members below describe the equivalent process. It guides the choice of step, and never gives a probability.

    @property
    def _equivalent_process(self) -> _EquivalentProcess:
        return _equivalent_process_of(self.records, self.gains)

    @property
    def mixing(self) -> Array:
        return np.eye(self.components)

    def modulation(self, time: Array) -> Array:
        return np.interp(time, self._equivalent_process.times, self._equivalent_process.envelope, right=0.0)

    def density(self, omega: Array) -> Array:
        process = self._equivalent_process
        band = np.searchsorted(process.edges[1:], omega)
        return np.append(process.densities, 0.0)[band]

    @property
    def corners(self) -> Array:
        return self._equivalent_process.edges[1:]

    @property
    def last_feature(self) -> float:
        return math.pi / self.finest_step


@functools.lru_cache(maxsize=2)
def _binned_energies(records: tuple[Record, ...]) -> _Energies:
    """Those of the unscaled records, so that one result serves every level of a sweep."""
    longest = max(record.duration + record.dt for record in records)
    nyquist = math.pi / min(record.dt for record in records)
    time_edges = np.linspace(0, longest, _TIME_BINS + 1)
    frequency_edges = np.append(0.0, np.geomspace(2 * math.pi / longest, nyquist, _FREQUENCY_BINS))
    by_time = []
    by_frequency = []
    for record in records:
        energies = np.mean(record.values**2, axis=1) * record.dt
        step_ends = np.arange(1, len(energies) + 1) * record.dt
        by_time.append(_rebinned(time_edges, step_ends, energies))
        powers = np.sum(np.abs(np.fft.rfft(record.values, axis=0)) ** 2, axis=1)
        band_ends = (np.arange(len(powers)) + 0.5) * 2 * math.pi / (len(energies) * record.dt)
        by_frequency.append(_rebinned(frequency_edges, band_ends, powers * energies.sum() / powers.sum()))
    return _Energies(time_edges, frequency_edges, np.array(by_time), np.array(by_frequency))


def _rebinned(edges: Array, ends: Array, amounts: Array) -> Array:
    """Redistribute the `amounts` of consecutive bins, which start at 0 and have these `ends`, between new `edges`."""
    cumulative = np.append(0.0, np.cumsum(amounts))
    return np.diff(np.interp(edges, np.append(0.0, ends), cumulative))


@functools.lru_cache(maxsize=2)
def _equivalent_process_of(records: tuple[Record, ...], gains: tuple[float, ...]) -> _EquivalentProcess:
    times, edges, by_time, by_frequency = _binned_energies(records)
    weights = np.square(gains) / len(records)
    energy = weights @ by_time
    strong_duration = times[1] * energy.sum() / energy.max()
    return _EquivalentProcess(
        times=(times[1:] + times[:-1]) / 2,
        envelope=np.sqrt(energy / energy.max()),
        edges=edges,
        densities=weights @ by_frequency / (2 * np.diff(edges) * strong_duration),
    )
