"""The tasks that run failures again, with one number lower and higher, and the choice of those two values."""

from collections.abc import Callable, Sequence
from typing import Annotated, NamedTuple, TypeVar

import numpy as np

from dfp.arrays import Array, Normals
from dfp.dynamics.cost import path_seconds
from dfp.dynamics.system import System
from dfp.dynamics.variation.changed import changed, needs_calibration
from dfp.errors import InputError
from dfp.methods.replay import Rows
from dfp.methods.sensitivity.tail import Observer
from dfp.methods.work import Record, Reduce, Rounds, Shards, join
from dfp.model.problem import Problem

T = TypeVar("T")

NO_EFFECT = "it has no effect while the other numbers are as they are"
# A step is shortened until its effect is within this factor of the one that is wanted, in so many trials at most.
_EFFECT_TOLERANCE = 2.0
_MOST_TRIALS = 4
_SHORTEST_STEP = 2e-4  # of a value; the rounding of single precision would show in a shorter one
CALIBRATED_STEP = 0.05  # of a value that has the load calibrated afresh; it must stand out from that one's error
STEPS_FROM_ZERO = np.logspace(-12, 12, 17)  # zero has no scale, so these are tried until one has an effect
_NOTICED_EFFECT = 0.03  # of the one that is wanted; the next of those steps then has about all of it

_NUMBERS_PER_TASK = 12  # they share the cost of making the paths' normals again
_MOST_HELD_NORMALS = 4_000_000  # in a task, to bound its memory
_SHARD_SECONDS = 2.0  # of replays; a shard must build two systems for each number, so it is longer than usual
_LEAST_HELD_PATHS = 128  # but so many fill the vectors on both sides

PairMargins = Annotated[Array, "side, path"]  # with the lower value, and with the higher


class Change(NamedTuple):
    """The two values at which one number is replayed."""

    key: str
    low: float
    high: float
    alternates: bool = False  # paths take the two in turn, and their margins at the other are NaN


class StepRule(NamedTuple):
    """A step should move the margins by `margin_change`, or if that is None save this `saved_share` of the paths."""

    longest: float  # as a share of the value
    margin_change: float | None
    saved_share: float = 0.0

    def effect(self, margins: PairMargins) -> float:
        """As a multiple of the one that is wanted."""
        if self.margin_change is None:
            return float(np.mean(margins < 0, axis=1).max()) / self.saved_share
        changes = np.diff(margins[:, np.isfinite(margins).all(axis=0)], axis=0) / 2
        return float(np.sqrt(np.sum(changes**2) / max(changes.size, 1))) / self.margin_change


class Replayer(NamedTuple):
    """Runs paths of the `observer`'s problem, as it would be with another value in the `stated` one."""

    observer: Observer
    stated: Problem

    def system(self, key: str, value: float, dimension: int) -> System:
        """Raises `InputError` if there is none that takes the same normals."""
        original = self.observer.problem
        problem = changed(original, self.stated, {key: value})
        if problem.excitation.nominal().band_end > original.excitation.nominal().band_end:
            raise InputError("it gives the load frequencies that the same noise does not hold")
        system = self.observer.source.system_for(problem)
        if system.dimension != dimension:
            raise InputError("changing it makes another kind of model, which does not run on the same noise")
        return system

    def margins(self, change: Change, normals: Normals) -> Annotated[Array, "side, path, place"]:
        systems = [self.system(change.key, value, len(normals)) for value in (change.low, change.high)]
        if not change.alternates:
            return np.array([self.observer.margins(system, normals) for system in systems])
        margins = np.full((2, normals.shape[1], 1), np.nan)
        for side, system in enumerate(systems[: normals.shape[1]]):
            margins[side, side::2] = self.observer.margins(system, np.ascontiguousarray(normals[:, side::2]))
        return margins


def allowed_change(key: str, value: float, step: float, run: Callable[[Change], T]) -> tuple[Change, T]:
    """A central difference if it can be, and otherwise one to the side that is allowed.

    `run` raises `InputError` for a change that is not. Zero itself is never one of the two values, since a model may
    take another scheme there.
    """
    pairs = [(-1, 1), (0, 1), (-1, 0)] if value else [(-1, 1), (1, 2)]
    refusals = []
    for low, high in pairs:
        change = Change(key, value + low * step, value + high * step)
        try:
            return change, run(change)
        except InputError as error:
            refusals.append(error)
    raise refusals[1]


def reason_from(error: InputError, stated: Problem) -> str:
    """Why a number cannot be varied."""
    return str(error).splitlines()[0].removeprefix(f"{stated.name}: ")


def _choose_change(replayer: Replayer, rule: StepRule, normals: Normals, key: str, value: float) -> Change:
    def trial(step: float) -> tuple[Change, float]:
        change, margins = allowed_change(key, value, step, lambda change: replayer.margins(change, normals))
        return change, rule.effect(margins.max(axis=2))

    if value and needs_calibration(replayer.stated, key):
        return trial(CALIBRATED_STEP * abs(value))[0]
    for step in [rule.longest * abs(value)] if value else STEPS_FROM_ZERO.tolist():
        change, effect = trial(step)
        if effect > _NOTICED_EFFECT:
            break
    if not value and effect <= _NOTICED_EFFECT:
        raise InputError(NO_EFFECT)
    shortest = _SHORTEST_STEP * abs(value)
    for _ in range(_MOST_TRIALS):
        is_too_short = not value and effect < 1 / _EFFECT_TOLERANCE
        if not (is_too_short or (effect > _EFFECT_TOLERANCE and step > shortest)):
            break
        step = max(float(f"{step / max(effect, _NOTICED_EFFECT):.2g}"), shortest)
        change, effect = trial(step)
    return change


def choose_changes(replayer: Replayer, rule: StepRule, rows: Rows, numbers: Sequence[tuple[str, float]]) -> Record:
    """A task: the two values of each number, from a few paths, or else the reason why it cannot be varied."""
    normals = replayer.observer.source.normals(replayer.observer.system(), rows)
    values = np.full((len(numbers), 2), np.nan)
    reasons = [""] * len(numbers)
    for index, (key, value) in enumerate(numbers):
        try:
            values[index] = _choose_change(replayer, rule, normals, key, value)[1:3]
        except InputError as error:
            reasons[index] = reason_from(error, replayer.stated)
    return {"values": values, "reasons": np.array(reasons)}


def replay_shard(replayer: Replayer, changes: Sequence[Change], rows: Rows, start: int, stop: int) -> Record:
    """A task: the margins (path, change, side, place)."""
    normals = replayer.observer.source.normals(replayer.observer.system(), rows[start:stop])
    margins = np.array([replayer.margins(change, normals) for change in changes])
    return {"margins": margins.transpose(2, 0, 1, 3)}


def batched(items: Sequence[T]) -> list[Sequence[T]]:
    return [items[first : first + _NUMBERS_PER_TASK] for first in range(0, len(items), _NUMBERS_PER_TASK)]


def replay(
    replayer: Replayer, changes: Sequence[Change], rows: Array
) -> Rounds[Annotated[Array, "path, change, side, place"]]:
    """The margins of these paths at both values of every change."""
    problem = replayer.observer.problem
    seconds = path_seconds(problem, replayer.observer.source.takes_spectra)
    steps = problem.observations * problem.stepping.substeps * problem.structure.inputs
    works = []
    for batch in batched(changes):
        runs = sum(1 if change.alternates else 2 for change in batch)
        affordable = min(_SHARD_SECONDS / (runs * seconds), max(_MOST_HELD_NORMALS / steps, _LEAST_HELD_PATHS))
        size = 1 << max(int(affordable).bit_length() - 1, 1)
        works.append(Reduce(replay_shard, (replayer, batch, rows), len(rows), Shards(size, size), join))
    records = yield works
    return np.concatenate([record["margins"] for record in records], axis=1)
