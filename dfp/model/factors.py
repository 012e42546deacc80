"""Multiplying a structure's parameters, named by dotted keys, as the calibration of a low-fidelity model does."""

from collections.abc import Mapping
from typing import TypeVar

from dfp.model.distribution import Distribution
from dfp.model.spec import BadValue, Spec, suggestion

Table = TypeVar("Table", bound=Spec)


def _children(value: object) -> dict[str, object]:
    """What lies one level down, by its name in a case file. Entries of a list count from 1."""
    if isinstance(value, Spec):
        fields = type(value).model_fields
        return {fields[name].alias or name: item for name, item in value if item is not None}
    if isinstance(value, tuple):
        return {str(number): item for number, item in enumerate(value, 1)}
    return dict(value) if isinstance(value, dict) else {}


def _flattened(value: object) -> list[object]:
    return [number for item in value for number in _flattened(item)] if isinstance(value, tuple) else [value]


def check_scalable(structure: Spec, key: str) -> None:
    """Raise `BadValue` unless `key` leads to a number, a list of them or a distribution, and not to zero."""
    value: object = structure
    for name in key.split("."):
        parts = _children(value)
        if name not in parts:
            advice = suggestion(name, parts) if parts else "shorten it"
            raise BadValue("calibrate", f"the low-fidelity model has no key '{key}'; {advice}")
        value = parts[name]
    numbers = _flattened(value)
    if not all(isinstance(number, float | Distribution) for number in numbers):
        raise BadValue("calibrate", f"'{key}' is not a number that can be scaled; name one, or a list of them")
    if not any(numbers):
        raise BadValue(
            "calibrate", f"'{key}' is zero, which no factor changes; give the low-fidelity model a first guess"
        )


def with_factors(structure: Table, factors: Mapping[str, float]) -> Table:
    """A validated copy with a factor on each key. Raises `ValueError` if the factors make it invalid."""
    scaled: object = structure
    for key, factor in factors.items():
        scaled = _scaled_at(scaled, key.split("."), factor)
    return type(structure).model_validate(scaled)


def _scaled_at(value: object, path: list[str], factor: float) -> object:
    """A copy of `value` with the `factor` on what the keys of `path` lead to."""
    if not path:
        return _scaled(value, factor)
    children = _children(value)
    key = path[0]
    children[key] = _scaled_at(children[key], path[1:], factor)
    if isinstance(value, tuple):
        return tuple(children.values())
    if isinstance(value, Spec):
        # Some keys may be given only together, so those left at their defaults are not passed on.
        fields = type(value).model_fields
        given = {fields[name].alias or name for name in value.model_fields_set} | {"kind", key}
        return type(value).model_validate({name: children[name] for name in given & children.keys()})
    return children


def _scaled(value: object, factor: float) -> object:
    if isinstance(value, tuple):
        return tuple(_scaled(item, factor) for item in value)
    if isinstance(value, Distribution):
        return _scaled_distribution(value, factor)
    assert isinstance(value, int | float)  # by `check_scalable`
    return value * factor


def _scaled_distribution(distribution: Distribution, factor: float) -> Distribution:
    """The distribution of `factor` times the variable."""
    given = distribution.model_dump(exclude_none=True)
    parameters = distribution.parameters
    if distribution.law == "beta" and parameters is None:
        given = {"high": 1.0} | given
    for key in given.keys() & {"mean", "std", "low", "high", "radius"}:
        given[key] *= factor
    if parameters is not None:
        location = parameters.get("loc", 0.0) * factor
        scale = parameters.get("scale", 1.0) * factor
        given["parameters"] = parameters | {"loc": location, "scale": scale}
    return Distribution(**given)
