"""A structure, a load and a failure criterion over a span of time."""

import hashlib
import json
import math
import operator
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self, TypeVar

import numpy as np
from pydantic import Field, field_validator, model_validator

from dfp.arrays import Array, Times
from dfp.model.distribution import RARE_NORMAL, normal_quantile
from dfp.model.failure import Failure
from dfp.model.kinds import AnyExcitation, AnyStructure
from dfp.model.loads.envelope import TableEnvelope
from dfp.model.loads.excitation import Excitation
from dfp.model.loads.point_source import PointSource
from dfp.model.loads.records import Records
from dfp.model.loads.tables import CrossSpectrum
from dfp.model.placing import placed_parts
from dfp.model.spec import BadValue, Count, NonNegative, Positive, Spec
from dfp.model.structures.histories import Histories
from dfp.model.structures.transfer import TransferFunction
from dfp.model.units import YEAR, LengthUnit
from dfp.model.variation.design import Design

_TIME_ROUNDING = 1e-9  # times that differ by less than this are the same
_LONGEST_GRID = 25_000_000  # a longer one fits no histories, so it is not built to check them

# What to run and what to call it, as opposed to what decides the answer.
_SETTINGS = {"name", "title", "length_unit", "methods", "sweep", "cases", "weight", "rate", "year"}
_SETTINGS |= {"sensitivities", "design"}


class Problem(Spec):
    """Everything that a case file says: a structure, a load and a failure criterion over a span of time.

    Any consistent units serve. Load cases that each have a `weight` or a `rate` are combined into one annual
    probability.

    Args:
        name: What the case is called in the store. A case file's is its own name, without the suffix.
        title: The heading of its tables, plots and report.
        duration: The final time.
        dt: The time between the observations at which failure is checked. If left out, time is continuous.
        substeps: Integration steps in each `dt`. They are chosen if left out.
        store_every: The time between the stored points of the curves. It is chosen if left out, and changes no value.
        seed: Any whole number from 0 up. The same seed gives the same paths.
        start: Whether the structure is at rest at t = 0, or already in stationary motion.
        length_unit: The case's unit of length. It converts ground motions, such as those in g, and labels the report.
            Time is then in seconds.
        weight: This load case's relative share of the time in a year.
        rate: How often this load case comes in a year.
        year: The length of a year in the case's unit of time, by default in seconds.
        structure: What is loaded, such as an `Oscillator` or a `ShearFrame`.
        excitation: The random load, such as `KanaiTajimi` or `Jonswap`.
        failure: What counts as failure.
        methods: The methods to run, by name, each with its options. The default is `auto`.
        sweep: Dotted keys, each with a list of values. There is one load case for each combination.
        cases: Named load cases, each with the dotted keys that it changes.
        sensitivities: Also give d ln P / d ln value: for every number that the structure, the load and the limits
            state, or for those at or under a list of dotted keys.
        design: The target and the variables for `dfp.design`. An analysis takes the case's values as they stand.

    Example:
        Problem(
            duration=20.0,
            structure=Oscillator(omega=6.28, zeta=0.02),
            excitation=WhiteNoise(psd_two_sided=1e-4),
            failure=Failure(thresholds=[0.02, 0.03]),
        )
    """

    name: str = Field("case", min_length=1)
    title: str = ""
    duration: Positive
    dt: Positive | None = None
    substeps: Count | None = None
    store_every: Positive | None = None
    seed: Annotated[int, Field(ge=0)] = 0
    start: Literal["rest", "stationary"] = "rest"
    length_unit: LengthUnit | None = None
    weight: NonNegative | None = None
    rate: NonNegative | None = None
    year: Positive = YEAR
    structure: AnyStructure
    excitation: AnyExcitation
    failure: Failure
    methods: dict[str, dict[str, Any]] = {}
    sweep: dict[str, Annotated[list[Any], Field(min_length=1)]] = {}
    cases: dict[str, dict[str, Any]] = {}
    sensitivities: bool | tuple[str, ...] = False
    design: Design | None = None

    @field_validator("sensitivities", mode="before")
    @classmethod
    def _check_sensitivities(cls, value: object) -> object:
        is_key_list = isinstance(value, list | tuple) and value and all(isinstance(key, str) for key in value)
        if not (is_key_list or isinstance(value, bool)):
            raise ValueError('must be true, or a list of dotted keys such as ["structure.stiffness"]')
        return value

    @model_validator(mode="after")
    def _pass_on_unit(self) -> Self:
        """A point source takes the unit of length, which then counts among the keys that decide the answer."""
        if isinstance(self.excitation, PointSource):
            unit = self.length_unit or self.excitation.length_unit
            if not unit:
                raise BadValue("length_unit", "missing; a point source needs it to give accelerations in your units")
            self.__dict__["excitation"] = self.excitation.model_copy(update={"length_unit": unit})
        return self

    @model_validator(mode="after")
    def _check_transfer_function(self) -> Self:
        if isinstance(self.structure, TransferFunction):
            if "start" in self.model_fields_set and self.start == "rest":
                raise BadValue("start", "a transfer function gives only the stationary response; leave this key out")
            self.__dict__["start"] = "stationary"
            self.structure.check_load(self.excitation)
        return self

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in ("dt", "store_every"):
            if (getattr(self, key) or 0) > self.duration:
                raise BadValue(key, f"is longer than the duration, {self.duration:g}; shorten it or leave it out")
        if self.weight is not None and self.rate is not None:
            raise BadValue("rate", "cannot stand beside weight; a load case has one or the other")
        count = 0 if self.dt is None else interval_count(self.duration, self.dt)
        grid = grid_of(self.duration, count) if 0 < count <= _LONGEST_GRID else None
        self.failure.check_fits(self.structure, grid, self.duration, self.start == "stationary")
        taken_as = self.structure.takes_load_as
        if taken_as and self.excitation.acts_as not in (None, taken_as):
            key = "forces" if taken_as == "force" else "influence"
            raise BadValue("excitation.acts_as", f"contradicts structure.{key}; leave one of them out")
        if self.start == "stationary" and self.structure.degrades:
            raise BadValue("start", "a degrading structure has no stationary state; use 'rest'")
        self._check_earthquake()
        self._check_inputs()
        tables = {"excitation.envelope": self.excitation.envelope, "failure.profile": self.failure.profile}
        for key, table in tables.items():
            if isinstance(table, TableEnvelope) and not _spans(table, self.duration):
                raise BadValue(f"{key}.times", f"must run from 0 to at least the duration, {self.duration:g}")
        return self

    def _check_inputs(self) -> None:
        inputs = self.structure.inputs
        excitation = self.excitation
        count = len(excitation.mixings)
        if count not in (1, inputs):
            advice = f"there are {count}, but the structure takes {inputs} load(s); give a row of influence for each"
            raise BadValue("excitation.components", advice)
        if isinstance(excitation, Records) and isinstance(self.structure, Histories):
            raise BadValue("structure.kind", "stored histories cannot be run under records; give the structure")
        excitation.check_fits(inputs, self.duration)
        if isinstance(excitation, CrossSpectrum) and excitation.load_count != inputs:
            count = excitation.load_count
            advice = f"holds {count} loads, but the structure takes {inputs}; give it a row of forces for each"
            raise BadValue("excitation.values", advice)
        if not excitation.has_coherence and len(excitation.mixing) != inputs:
            raise BadValue("excitation.correlation", f"the structure takes {inputs} load(s); give {inputs}×{inputs}")
        placed_parts(self.structure, excitation, self.length_unit)

    def _check_earthquake(self) -> None:
        if self.excitation.is_earthquake:
            subject = "a level, a record or a design spectrum"
            if is_forced(self):
                key = "structure.forces" if self.structure.takes_load_as else "excitation.acts_as"
                fix = "give influence instead" if self.structure.takes_load_as else "leave it out"
                raise BadValue(key, f"makes the load a force, but {subject} is the ground's; {fix}")
            if self.start == "stationary":
                raise BadValue("start", f"{subject} is that of a motion from rest; use 'rest'")
            by_level = {"ag", "alpha_max"} if getattr(self.excitation, "level", None) else set()
            for key in {f"excitation.{name}" for name in {"envelope.scale", *by_level}} & self.sweep.keys():
                raise BadValue("sweep", f"{key} changes nothing, as the load is then scaled; sweep its level instead")
        units = self.excitation.named_units
        if units and self.length_unit is None:
            fix = 'add a line such as length_unit = "m" at the top'
            raise BadValue("length_unit", f"missing; the load is in {min(units)}, and must be converted; {fix}")

    @property
    def as_stated(self) -> "Problem":
        """With the keys that the user gave."""
        return self

    def further_keys(self) -> dict[str, object]:
        """JSON for anything else that decides the answer."""
        return {}


def _spans(table: TableEnvelope, duration: float) -> bool:
    return (
        normal_quantile(table.times[0], RARE_NORMAL) <= 0
        and normal_quantile(table.times[-1], -RARE_NORMAL) >= duration - _TIME_ROUNDING
    )


P = TypeVar("P", bound=Problem)


def add_excitation_kind(kind: type[Excitation]) -> None:
    """Let `Problem.excitation` hold a class from outside the package, and case files name its `kind`."""
    models: list[type[Problem]] = [Problem]
    for model in models:
        models += model.__subclasses__()  # each has its copy of the field
        field = model.model_fields["excitation"]
        field.annotation = operator.or_(field.annotation, kind)
        model.model_rebuild(force=True)


def is_forced(problem: Problem) -> bool:
    """Whether the load is a force, and not the ground's acceleration."""
    excitation = problem.excitation
    return (problem.structure.takes_load_as or excitation.acts_as or excitation.usually_acts_as) == "force"


def describe(problem: Problem) -> dict[str, Any]:
    """The keys that decide the answer. Defaults are left out, so that a new key changes no digest."""
    further = problem.further_keys()
    problem = problem.as_stated
    has_waves = problem.structure.needs_gravity or any(process.is_of_waves for process in problem.structure.seen)
    has_unit = problem.excitation.named_units or problem.excitation.stated_length_unit or has_waves
    keys = Problem.model_fields.keys() - _SETTINGS | ({"length_unit"} if has_unit else set())
    data = problem.model_dump(mode="json", by_alias=True, include=keys, exclude_defaults=True)
    _restore_kinds(problem, data)
    return data | further


def digest(data: object) -> str:
    """A short name for JSON `data`."""
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:20]


def _restore_kinds(value: object, data: object) -> None:
    """Put back each `kind`, which is a default of its class but is part of what the data mean."""
    if isinstance(value, Spec) and isinstance(data, dict):
        for name, field in type(value).model_fields.items():
            if name == "kind":
                data[name] = getattr(value, name)
            else:
                _restore_kinds(getattr(value, name), data.get(field.alias or name))
    elif isinstance(value, dict) and isinstance(data, dict):
        for key, item in value.items():
            _restore_kinds(item, data.get(key))
    elif isinstance(value, tuple) and isinstance(data, list) and not all(isinstance(x, float) for x in value):
        for item, item_data in zip(value, data, strict=True):
            _restore_kinds(item, item_data)


def interval_count(duration: float, dt: float) -> int:
    """How many intervals the time grid has. `dt` shrinks a little if it does not divide the duration."""
    return math.ceil(min(duration / dt, 1e18) * (1 - 1e-9))


def grid_of(duration: float, intervals: int) -> Times:
    return np.arange(intervals + 1) * duration / intervals


def with_thresholds(problem: P, thresholds: Sequence[float] | Array, **changes: object) -> P:
    """A copy with other ascending `thresholds`, and other `changes` to the failure criterion."""
    if not changes and tuple(thresholds) == problem.failure.thresholds:
        return problem
    failure = problem.failure.model_copy(update={"thresholds": tuple(map(float, thresholds)), **changes})
    return problem.model_copy(update={"failure": failure})
