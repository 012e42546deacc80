"""A scatter diagram in its matrix form, as one weighted load case for each cell that is not empty."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np

from dfp.errors import InputError
from dfp.input.case.key_units import SEA_KEYS, factor_for_key, short_name
from dfp.input.case.scatter_layout import PERIODS, Bin, read_diagram
from dfp.input.case.validation import checked
from dfp.input.context import length_unit_of
from dfp.input.headings import Heading
from dfp.input.notes import doubt, tell
from dfp.model.spec import Spec
from dfp.model.units import in_case_units

_BREAKING = 1 / 7  # the steepness at which waves break
_MOST_TOO_STEEP = 0.25  # of the weight: a few such cells stand in any real diagram


class Scatter(Spec):
    """A scatter diagram, each cell of which becomes a weighted load case.

    Args:
        file: The table of weights, relative to the case file.
        rows: The dotted key that the rows' bins set, if the headings do not say.
        columns: The dotted key that the columns' bins set, if the headings do not say.
    """

    file: str
    rows: str | None = None
    columns: str | None = None


def read_scatter(given: Any, folder: Path, case: dict[str, Any]) -> dict[str, dict[str, Any]]:
    scatter = checked(Scatter, {"file": given} if isinstance(given, str) else given, "scatter")
    path = folder / scatter.file
    diagram = read_diagram(path)
    labels = diagram.down + diagram.across + diagram.elsewhere
    keys = [_key(path, "rows", scatter.rows, diagram.down), _key(path, "columns", scatter.columns, diagram.across)]
    if keys[0] == keys[1]:
        raise InputError(f"{path}: its rows and its columns would both set {keys[0]}; give scatter.rows and .columns")
    axes, weights = [], np.array(diagram.weights)
    for key, bins, own, used in (
        (keys[0], diagram.row_bins, diagram.down, weights.any(axis=1)),
        (keys[1], diagram.column_bins, diagram.across, weights.any(axis=0)),
    ):
        factor = factor_for_key(path, _heading_for(path, key, own, labels), key, case)
        axes.append([factor * centre for centre in _centres(path, bins, used)])
    cases = {}
    for (row, column), weight in np.ndenumerate(weights):
        if weight:
            values = dict(zip(keys, (axes[0][row], axes[1][column]), strict=True))
            name = ", ".join(f"{short_name(key)} {value:.6g}" for key, value in values.items())
            cases[name] = values | {"weight": float(weight)}
    if len(cases) < max(int(np.count_nonzero(weights)), 1):
        raise InputError(f"{path}: holds no weight above zero, or its bins cannot be told apart")
    _check_steepness(path, cases, case)
    spans = (f"{key} from {min(axis):g} to {max(axis):g}" for key, axis in zip(keys, axes, strict=True))
    tell(f"{path}: {len(cases):,} load cases, with {' down and '.join(spans)} across. They sum to {weights.sum():g}.")
    return cases


def _key(path: Path, axis: str, given: str | None, labels: list[Heading]) -> str:
    named = {each.quantity for each in labels} & {*SEA_KEYS, *PERIODS}
    if given is None:
        if len(named) != 1 or not named <= SEA_KEYS.keys():
            raise InputError(
                f"{path}: does not plainly say Hs, Tp or Tz for its {axis}; give their key, as in "
                f'scatter = {{ file = "{path.name}", {axis} = "{SEA_KEYS["Hs" if axis == "rows" else "Tp"]}" }}'
            )
        return SEA_KEYS[str(named.pop())]
    own = _symbol_of(given)
    if named and own and own not in named:
        raise InputError(f"{path}: its {axis} are {min(map(str, named))}, which is not {given}; mend scatter.{axis}")
    return given


def _symbol_of(key: str) -> str | None:
    return next((symbol for symbol, own in SEA_KEYS.items() if own.rpartition(".")[2] == key.rpartition(".")[2]), None)


def _heading_for(path: Path, key: str, own: list[Heading], labels: list[Heading]) -> Heading:
    """The label that gives this key's unit."""
    symbol, periods = _symbol_of(key), {each.quantity for each in labels} & set(PERIODS)
    if symbol in PERIODS and periods and symbol not in periods:
        raise InputError(f"{path}: its periods are {min(map(str, periods))}, which is not {key}; mend that key")
    candidates = [each for each in labels if symbol and each.quantity == symbol] + own
    return next((each for each in candidates if each.states_a_unit), Heading())


def _centres(path: Path, bins: list[Bin], used: Any) -> list[float]:
    """An open bin is taken to be as wide as its neighbour."""
    closed = [(low + high) / 2 for low, high in bins if low is not None and high is not None]
    if not closed:
        raise InputError(f"{path}: has only open bins; write them as ranges, such as 1-2")
    centres = []
    for (low, high), is_used in zip(bins, used, strict=True):
        edge = low if high is None else high
        assert edge is not None
        reach = min(abs(edge - each) for each in closed)
        if low is not None and high is not None:
            centres.append((low + high) / 2)
        else:
            centres.append(edge + reach if high is None else max(edge - reach, edge / 2))
        if high is None and is_used:
            doubt(
                f"{path}: the bin above {edge:g} has no end, and is put at {centres[-1]:g}. The extremes depend on it."
            )
    steps = [after - before for before, after in itertools.pairwise(centres)]
    if not (all(step > 0 for step in steps) or all(step < 0 for step in steps)):
        raise InputError(f"{path}: its bins neither rise nor fall in order; give one diagram in a file or a sheet")
    return centres


def _check_steepness(path: Path, cases: dict[str, dict[str, Any]], case: dict[str, Any]) -> None:
    """Heights that were taken for periods, or feet for metres, make a sea that cannot stand."""
    first = next(iter(cases.values()))
    period = next((SEA_KEYS[name] for name in ("Tp", "Tz") if SEA_KEYS[name] in first), None)
    if period and SEA_KEYS["Hs"] in first:
        gravity = in_case_units("g", length_unit_of(case) or "m")
        too_steep = (
            each
            for each in cases.values()
            if 2 * np.pi * each[SEA_KEYS["Hs"]] > _BREAKING * gravity * each[period] ** 2
        )
        share = sum(each["weight"] for each in too_steep) / sum(each["weight"] for each in cases.values())
        if share > _MOST_TOO_STEEP:
            doubt(f"{path}: {share:.0%} of its seas are too steep to stand. Are its axes swapped, or its Hs in feet?")
