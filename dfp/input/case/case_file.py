"""Reading a TOML case file."""

import os
from pathlib import Path
from typing import Any

from dfp.errors import InputError
from dfp.input.case.case_table import read_cases
from dfp.input.case.linked_files import with_files_read
from dfp.input.case.method_options import method_from
from dfp.input.case.nesting import parse_toml
from dfp.input.case.scatter import read_scatter
from dfp.input.case.validation import checked
from dfp.input.context import owner_of, with_change
from dfp.input.text import read_text
from dfp.model.problem import Problem


def read_toml(file: Path) -> dict[str, Any]:
    text = read_text(file)
    try:
        return parse_toml(text, str(file))
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{file}: is not valid TOML: {error}{_hint(text)}") from None


def load(path: str | os.PathLike[str]) -> Problem:
    """Read a case file as a `Problem`, with the files that it names, which are found relative to it.

    Args:
        path: The TOML file.

    Example:
        problem = load("frame.toml")
    """
    file = Path(path)
    data = read_toml(file)
    data.setdefault("name", file.stem)
    try:
        _read_load_cases(data, file.parent)
        data = with_files_read("", data, file.parent)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    problem = checked(Problem, data, str(file))
    for name, options in problem.methods.items():
        method_from(name, options, str(file))
    return problem


def _hint(text: str) -> str:
    odd = {"“": "curly quotes", "”": "curly quotes", "\xa0": "non-breaking spaces", "−": "typographic minus signs"}
    found = next((name for character, name in odd.items() if character in text), None)
    return f". Replace its {found} with plain ones" if found else ""


def _dotted(table: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """TOML nests a dotted key that is not in quotes."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        whole = not isinstance(value, dict) or value.keys() & {"kind", "law"}
        flat |= {prefix + key: value} if whole else _dotted(value, f"{prefix}{key}.")
    return flat


def _read_load_cases(data: dict[str, Any], folder: Path) -> None:
    if "scatter" in data:
        if "cases" in data:
            raise InputError("scatter: cannot stand beside cases, which it gives; keep one")
        data["cases"] = read_scatter(data.pop("scatter"), folder, data)
    elif isinstance(data.get("cases"), str):
        data["cases"] = read_cases(folder / data["cases"], data)
    sweep = _dotted(data["sweep"]) if isinstance(data.get("sweep"), dict) else {}
    lists = {key: values for key, values in sweep.items() if isinstance(values, list) and values}
    # A key that is swept, or that every sea state sets, need not be given twice.
    firsts = _set_by_all(data.get("cases")) | {key: values[0] for key, values in lists.items()}
    data |= _with_changes(data, {key: value for key, value in firsts.items() if _is_missing(data, key)})
    if isinstance(data.get("cases"), dict):
        for name, changes in data["cases"].items():
            if isinstance(changes, dict):
                data["cases"][name] = _with_files(_dotted(changes), data, folder)
    if sweep:
        read = {
            key: [_with_files({key: value}, data, folder)[key] for value in values] for key, values in lists.items()
        }
        data["sweep"] = sweep | read


def _set_by_all(cases: Any) -> dict[str, Any]:
    """The first case's values of the keys that all set, if the cases are weighted states such as a sea's."""
    if not isinstance(cases, dict) or not cases or not all(isinstance(each, dict) for each in cases.values()):
        return {}
    first, *others = map(_dotted, cases.values())
    if not first.keys() & {"weight", "rate"}:
        return {}
    return {key: value for key, value in first.items() if "." in key and all(key in other for other in others)}


def _is_missing(data: dict[str, Any], key: str) -> bool:
    owner = owner_of(key, data)
    return isinstance(owner, dict) and key.rpartition(".")[2] not in owner


def _with_changes(data: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    for key, value in changes.items():
        data = with_change(data, key.split("."), value)
    return data


def _with_files(changes: dict[str, Any], data: dict[str, Any], folder: Path) -> dict[str, Any]:
    """A load case's files are checked against that case's own keys."""
    case = _with_changes(data, changes)
    return {key: with_files_read(key, value, folder, case) for key, value in changes.items()}
