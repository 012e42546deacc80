"""One response history as tables, JSON and CSV."""

import csv
import io
import json
from typing import Annotated

import numpy as np

from dfp.arrays import Array
from dfp.report.cells import TextTable
from dfp.report.spreadsheet import encode_csv, escape_cell
from dfp.results.history import History, Peak

_TITLES = {"floor": "Peaks, and the residual drift or displacement", "member": "Peaks of the members"}
_MOST_PARAMETERS = 30  # listed; the JSON has them all


def _by_place(history: History, group: str) -> TextTable:
    places: dict[str, dict[str, float]] = {}
    for peak in history.peaks:
        if peak.group == group or (peak.group, group) == ("mass", "floor"):
            places.setdefault(peak.place, {})[peak.quantity] = peak.peak
    headings = list(dict.fromkeys(quantity for peaks in places.values() for quantity in peaks))
    if group == "floor":
        residual = history.peaks_of(group, "drift") or history.peaks_of(group, "displacement")
        headings += [f"final {peak.quantity}" for peak in residual[:1]]
        for peak in residual:
            places[peak.place][headings[-1]] = peak.final
    rows = []
    for place, peaks in places.items():
        rows.append([place, *(f"{peaks[heading]:.4g}" if heading in peaks else "" for heading in headings)])
    return TextTable(_TITLES[group], ["", *headings], rows)


def _limit_row(history: History, peak: Peak) -> list[str]:
    name = history.place_names[peak.place]
    return [name, f"{peak.peak:.4g}", f"{peak.time:.4g}", "reached" if peak.peak >= 1 else ""]


def history_tables(history: History) -> list[TextTable]:
    parameters = [[key, f"{value:.6g}"] for key, value in history.parameters.items()]
    if len(parameters) > _MOST_PARAMETERS:
        parameters[_MOST_PARAMETERS:] = [[f"and {len(parameters) - _MOST_PARAMETERS} more", ""]]
    limits = [_limit_row(history, peak) for peak in history.peaks_of("limit", "demand")]
    tables = [
        TextTable("Random variables", ["key", "value"], parameters),
        _by_place(history, "floor"),
        _by_place(history, "member"),
        TextTable("Limits", ["", "demand / limit", "at time", ""], limits),
    ]
    return [table for table in tables if table.rows]


def closing_lines(history: History) -> list[str]:
    if history.collapse_time is not None:
        return [f"Collapse at t = {history.collapse_time:.4g}. The history and its peaks end there.", *history.notes]
    return ["No collapse.", *history.notes] if history.can_collapse else history.notes


def as_text(history: History) -> str:
    lines = [f"{history.title}, under {history.source}"]
    for title, headings, rows in history_tables(history):
        widths = [max(map(len, column)) for column in zip(headings, *rows, strict=True)]
        lines += ["", title, *("  ".join(map(str.ljust, row, widths)).rstrip() for row in (headings, *rows))]
    return "\n".join([*lines, "", *closing_lines(history)])


def as_json(history: History) -> str:
    names = ("source", "length_unit", "parameters", "collapse_time", "warnings", "notes")
    data = {"peaks": [peak._asdict() for peak in history.peaks]} | {name: getattr(history, name) for name in names}
    return json.dumps(data, allow_nan=False)


def columns(history: History) -> dict[str, Annotated[Array, "time"]]:
    """The loads and then the responses, by name."""
    inputs = history.load.shape[1]
    names = ["load"] if inputs == 1 else [f"load {number}" for number in range(1, inputs + 1)]
    names += [f"{peak.place} {peak.quantity}" for peak in history.peaks]
    return dict(zip(names, [*history.load.T, *history.values.T], strict=True))


def as_csv(history: History) -> bytes:
    table = {"time": history.time} | columns(history)
    text = io.StringIO()
    csv.writer(text).writerow(map(escape_cell, table))
    np.savetxt(text, np.column_stack(list(table.values())), "%.9g", ",", newline="\r\n")
    return encode_csv(text.getvalue())
