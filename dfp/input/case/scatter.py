"""A scatter diagram in its matrix form, as one weighted load case for each cell that is not empty."""

import itertools
from pathlib import Path
from typing import Annotated

import numpy as np

from dfp.arrays import Array
from dfp.errors import InputError
from dfp.input.case.key_units import SEA_KEYS, factor_for_key, key_words, short_name
from dfp.input.case.scatter_layout import SEA_QUANTITIES, WAVE_PERIODS, Bin, read_diagram
from dfp.input.case.validation import validate
from dfp.input.context import TomlTable, length_unit_of
from dfp.input.heading_words import check_words
from dfp.input.headings import Heading
from dfp.input.notes import inform, warn
from dfp.model.spec import Spec
from dfp.model.units import in_case_units

_BREAKING_STEEPNESS = 1 / 7  # the height over the length at which a deep-water wave breaks
_MOST_TOO_STEEP = 0.25  # of the weight: a few such cells stand in any real diagram
# What a label may say of the bins or of the cells, whatever its key.
_BIN_WORDS = r"bins?|class(es)?|range|cent(re|er)s?|mid\w*|from|upper|lower|edges?|rows?|columns?|occurrences?|counts?"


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


def read_scatter(value: object, folder: Path, case: TomlTable) -> dict[str, dict[str, float]]:
    """The load cases, by name, for the `value` of the key `scatter`: a file's name, or a table."""
    scatter = validate(Scatter, {"file": value} if isinstance(value, str) else value, "scatter")
    path = folder / scatter.file
    diagram = read_diagram(path)
    row_key = _axis_key(path, "rows", scatter.rows, diagram.labels.rows)
    column_key = _axis_key(path, "columns", scatter.columns, diagram.labels.columns)
    if row_key == column_key:
        raise InputError(f"{path}: its rows and its columns would both set {row_key}; give scatter.rows and .columns")
    weights: Annotated[Array, "row, column"] = np.array(diagram.weights)
    all_labels = diagram.labels.rows + diagram.labels.columns + diagram.labels.title

    def axis_values(key: str, labels: list[Heading], bins: list[Bin], is_used: Annotated[Array, "bin"]) -> list[float]:
        for label in labels:
            if label not in diagram.labels.title:
                check_words(path, label, f"values of {key}", key_words(key), _BIN_WORDS)
        factor = factor_for_key(path, _label_with_unit(path, key, labels, all_labels), key, case)
        return [factor * centre for centre in _bin_centres(path, bins, is_used)]

    row_values = axis_values(row_key, diagram.labels.rows, diagram.row_bins, np.count_nonzero(weights, axis=1) > 0)
    column_values = axis_values(
        column_key, diagram.labels.columns, diagram.column_bins, np.count_nonzero(weights, axis=0) > 0
    )
    cases = {}
    for (row, column), weight in np.ndenumerate(weights):
        if weight:
            changes = {row_key: row_values[row], column_key: column_values[column]}
            name = ", ".join(f"{short_name(key)} {centre:.6g}" for key, centre in changes.items())
            cases[name] = changes | {"weight": float(weight)}
    if len(cases) < max(int(np.count_nonzero(weights)), 1):
        raise InputError(f"{path}: holds no weight above zero, or its bins cannot be told apart")
    _check_steepness(path, list(cases.values()), case)
    inform(
        f"{path}: {len(cases):,} load cases, with {row_key} from {min(row_values):g} to {max(row_values):g} down and "
        f"{column_key} from {min(column_values):g} to {max(column_values):g} across. They sum to {weights.sum():g}."
    )
    return cases


def _axis_key(path: Path, axis: str, given: str | None, labels: list[Heading]) -> str:
    """The key that the rows or the columns set. One that the case gives must agree with their labels."""
    named = set(SEA_QUANTITIES).intersection(label.quantity for label in labels)
    stated = next((label.text.strip() for label in labels if label.quantity in named), "")
    if named and not named & SEA_KEYS.keys() and (given is None or _symbol_of(given)):
        wanted = "Hs" if "other wave height" in named else "Tp or Tz"
        raise InputError(
            f"{path}: its {axis} are '{stated}', and a sea is given by {wanted}; convert their bins, and label them so"
        )
    if given is None:
        if len(named) != 1 or not named <= SEA_KEYS.keys():
            example = SEA_KEYS["Hs" if axis == "rows" else "Tp"]
            raise InputError(
                f"{path}: does not plainly say Hs, Tp or Tz for its {axis}; give their key, as in "
                f'scatter = {{ file = "{path.name}", {axis} = "{example}" }}'
            )
        return SEA_KEYS[named.pop()]
    symbol = _symbol_of(given)
    if named and symbol and symbol not in named:
        raise InputError(f"{path}: its {axis} are {min(named)}, which is not {given}; mend scatter.{axis}")
    return given


def _symbol_of(key: str) -> str | None:
    """Hs, Tp or Tz, by the key's last part, so that it may also be one of a component."""
    name = key.rpartition(".")[2]
    return next((symbol for symbol, sea_key in SEA_KEYS.items() if sea_key.rpartition(".")[2] == name), None)


def _label_with_unit(path: Path, key: str, axis_labels: list[Heading], all_labels: list[Heading]) -> Heading:
    """The label that gives this key's unit: one anywhere that names its quantity, or else one of its axis."""
    symbol = _symbol_of(key)
    periods = set(WAVE_PERIODS).intersection(label.quantity for label in all_labels)
    if symbol in WAVE_PERIODS and periods and symbol not in periods:
        raise InputError(f"{path}: its periods are {min(periods)}, which is not {key}; mend that key")
    candidates = [label for label in all_labels if symbol and label.quantity == symbol] + axis_labels
    return next((label for label in candidates if label.states_a_unit), Heading())


def _bin_centres(path: Path, bins: list[Bin], is_used: Annotated[Array, "bin"]) -> list[float]:
    """An open bin is taken to be as wide as its neighbour, but not to reach below zero."""
    closed_centres = [(low + high) / 2 for low, high in bins if low is not None and high is not None]
    if not closed_centres:
        raise InputError(f"{path}: has only open bins; write them as ranges, such as 1-2")

    def half_width(edge: float) -> float:
        return min(abs(edge - centre) for centre in closed_centres)

    centres = []
    for (low, high), has_weight in zip(bins, is_used, strict=True):
        if low is not None and high is not None:
            centres.append((low + high) / 2)
        elif high is not None:
            centres.append(max(high - half_width(high), high / 2))
        elif low is not None:
            centre = low + half_width(low)
            centres.append(centre)
            if has_weight:
                warn(f"{path}: the bin above {low:g} has no end, and is put at {centre:g}. The extremes depend on it.")
    steps = [after - before for before, after in itertools.pairwise(centres)]
    if not (all(step > 0 for step in steps) or all(step < 0 for step in steps)):
        raise InputError(f"{path}: its bins neither rise nor fall in order; give one diagram in a file or a sheet")
    return centres


def _check_steepness(path: Path, seas: list[dict[str, float]], case: TomlTable) -> None:
    """Heights that were taken for periods, or feet for metres, give waves that would break."""
    height = SEA_KEYS["Hs"]
    period = next((SEA_KEYS[symbol] for symbol in ("Tp", "Tz") if SEA_KEYS[symbol] in seas[0]), None)
    if not period or height not in seas[0]:
        return
    gravity = in_case_units("g", length_unit_of(case) or "m")
    # In deep water, the length of a wave is g T² / 2π.
    too_steep = [sea for sea in seas if 2 * np.pi * sea[height] > _BREAKING_STEEPNESS * gravity * sea[period] ** 2]
    share = sum(sea["weight"] for sea in too_steep) / sum(sea["weight"] for sea in seas)
    if share > _MOST_TOO_STEEP:
        warn(f"{path}: {share:.0%} of its seas are too steep to stand. Are its axes swapped, or its Hs in feet?")
