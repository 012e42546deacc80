"""The numbers in a nominal or drawn model, where every distribution has been replaced by its values."""

from collections.abc import Iterable, Mapping
from typing import Annotated

import numpy as np

from dfp.arrays import Array, Values
from dfp.model.distribution import Distribution

Parameter = Values | Distribution  # a distribution until the model is drawn
NamedParameters = Mapping[str, Parameter | tuple[Parameter, ...]]  # of a user's function


def as_values(parameter: Parameter | None) -> Values:
    """A parameter of a nominal or drawn model: one number, or one for each path."""
    if isinstance(parameter, (float, np.ndarray, int, np.floating)):
        return parameter
    raise TypeError(f"expected numbers, not {parameter!r}; use the structure's nominal() or drawn() copy")


def by_path(values: Iterable[Values]) -> Annotated[Array, "path, value"]:
    """The values side by side, with a single row if all paths share them."""
    columns = np.broadcast_arrays(np.zeros(1), *values)
    return np.stack(columns, axis=-1, dtype=float)[:, 1:]


def flat_values(parameters: NamedParameters) -> list[Values]:
    """A user's parameters in the order of their names, with lists unpacked. Compiled code reads them in this order."""
    values: list[Values] = []
    for name in sorted(parameters):
        parameter = parameters[name]
        items = parameter if isinstance(parameter, tuple) else (parameter,)
        values += map(as_values, items)
    return values
