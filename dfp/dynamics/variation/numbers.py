"""The numbers of a problem that its `sensitivities` ask about."""

from collections.abc import Iterator
from typing import NamedTuple

from dfp.dynamics.setup import Setup
from dfp.dynamics.traits import Traits
from dfp.errors import InputError
from dfp.model.problem import Problem
from dfp.model.sparse import SparseMatrix
from dfp.model.variation.keys import numbers_in, parts_of, value_of

THRESHOLD = "failure.thresholds"  # stands for the one threshold that a sensitivity is of
_TABLES = ("structure", "excitation", "failure")
_LONGEST_LIST = 50  # a longer one is varied only if it is listed, since each entry costs its replays
_TABULATED = {"times", "frequencies", "periods", "values", "weights", "amplification", "amplification_frequencies"}
_FACTORS = ("stiffness_factor", "mass_factor")  # the way to vary a whole matrix, so they count even at their defaults
_SETTINGS = {"structure.timeout", "structure.discard", "structure.stand_in", "failure.probabilities"}
_SETTINGS |= {"failure.return_periods", THRESHOLD}
_RATE = "excitation.events_per_year"
_RATE_REASON = "P does not depend on it, and the annual rate is proportional to it"
_TABLE_REASON = "it is a table or a matrix, whose entries are varied only if they are listed"


class Numbers(NamedTuple):
    values: dict[str, float]  # by dotted key
    left_out: dict[str, str]  # by dotted key, the reason


def numbers_asked(problem: Problem, threshold: float) -> Numbers:
    """Raises `InputError` for a listed key that holds no number."""
    numbers = Numbers({}, {})
    if isinstance(problem.sensitivities, tuple):
        for key in problem.sensitivities:
            numbers.values.update(_listed_numbers(problem, key, threshold))
    else:
        for table in _TABLES:
            _add_stated(numbers, getattr(problem, table), table)
        for name, value in parts_of(problem.structure).items():
            if name in _FACTORS and isinstance(value, float):
                numbers.values[f"structure.{name}"] = value
        numbers.values[THRESHOLD] = threshold
    if numbers.values.pop(_RATE, None):
        numbers.left_out[_RATE] = _RATE_REASON
    return numbers


def _is_setting(key: str) -> bool:
    return any(key == setting or key.startswith(f"{setting}.") for setting in _SETTINGS)


def _listed_numbers(problem: Problem, key: str, threshold: float) -> Iterator[tuple[str, float]]:
    if key in (THRESHOLD, "failure"):
        yield THRESHOLD, threshold
    if key == THRESHOLD:
        return
    if key.startswith(f"{THRESHOLD}."):
        raise InputError(f"sensitivities: {key}: give {THRESHOLD}, which stands for each threshold in turn")
    if key.partition(".")[0] not in _TABLES:
        raise InputError(f"sensitivities: {key}: must begin with structure, excitation or failure")
    try:
        held = dict(numbers_in(value_of(problem, key), key))
    except InputError as error:
        raise InputError(f"sensitivities: {error}") from None
    held = {name: value for name, value in held.items() if not _is_setting(name)}
    if not held and key != "failure":
        raise InputError(f"sensitivities: {key}: holds no number of the model that can vary; list another key")
    yield from held.items()


def _is_table(value: object, key: str) -> bool:
    if not isinstance(value, tuple) or not value:
        return isinstance(value, SparseMatrix)
    is_long = isinstance(value[0], float) and len(value) > _LONGEST_LIST
    return is_long or isinstance(value[0], tuple) or key.rpartition(".")[2] in _TABULATED


def _add_stated(numbers: Numbers, value: object, key: str) -> None:
    if _is_setting(key):
        return
    if isinstance(value, float):
        numbers.values[key] = value
    elif _is_table(value, key):
        numbers.left_out[key] = _TABLE_REASON
    else:
        for part, item in parts_of(value, with_defaults=False).items():
            _add_stated(numbers, item, f"{key}.{part}")


def check_can_vary(problem: Problem, key: str) -> None:
    """Refuse the `key` that asks for changed problems, where P is no smooth function of their numbers."""
    traits = Traits(problem)
    if traits.recorded is not None:
        raise InputError(f"{key}: stored histories cannot be run again with a changed number; give the structure")
    if traits.records:
        raise InputError(f"{key}: under a suite of records, P changes only in steps; use [sweep], or a random load")
    if min(problem.failure.thresholds, default=1.0) <= 0:
        raise InputError(f"{key}: needs failure.thresholds above 0; measure the response from a lower origin")


def ready_for_sensitivities(problem: Problem, setup: Setup) -> Setup:
    """The `setup` of `problem`, from which changed problems can be made. Bad keys are refused here."""
    if not problem.sensitivities:
        return setup
    check_can_vary(problem, "sensitivities")
    if problem.structure.has_solver and problem.sensitivities is True:
        example = '["structure.parameters", "failure.thresholds"]'
        raise InputError(f"sensitivities: each number costs runs of the external solver, so list them, as in {example}")
    numbers_asked(problem, 1.0)
    return with_whole_structure(problem, setup)


def with_whole_structure(problem: Problem, setup: Setup) -> Setup:
    """A reduced model has lost its matrices, which a changed one needs."""
    return setup.model_copy(update={"stated": setup.stated | {"structure": problem.structure}})
