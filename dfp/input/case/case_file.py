"""Reading a TOML case file."""

import os
from pathlib import Path

from dfp.errors import InputError
from dfp.input.case.case_table import read_cases
from dfp.input.case.linked_files import with_files_read
from dfp.input.case.method_options import make_method
from dfp.input.case.scatter import read_scatter
from dfp.input.case.validation import parse_toml, validate
from dfp.input.context import TomlTable, parent_of, value_at
from dfp.input.text import read_text
from dfp.model.problem import Problem

# What word processors put in place of the characters that TOML needs.
_TYPOGRAPHIC_CHARACTERS = {
    "“": "curly quotes",
    "”": "curly quotes",
    "\xa0": "non-breaking spaces",
    "−": "typographic minus signs",
}


def read_toml(file: Path) -> TomlTable:
    text = read_text(file)
    try:
        return parse_toml(text, str(file))
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{file}: is not valid TOML: {error}{_typographic_hint(text)}") from None


def load(path: str | os.PathLike[str]) -> Problem:
    """Read a case file as a `Problem`, with the files that it names, which are found relative to it.

    Args:
        path: The TOML file.

    Example:
        problem = load("frame.toml")
    """
    file = Path(path)
    case = read_toml(file)
    case.setdefault("name", file.stem)
    try:
        _read_load_cases(case, file.parent)
        with_contents = with_files_read("", case, file.parent)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    problem = validate(Problem, with_contents, str(file))
    for name, options in problem.methods.items():
        make_method(name, options, str(file))  # so that a wrong option is refused now
    return problem


def _typographic_hint(text: str) -> str:
    for character, name in _TYPOGRAPHIC_CHARACTERS.items():
        if character in text:
            return f". Replace its {name} with plain ones"
    return ""


def _flattened(table: TomlTable, prefix: str = "") -> TomlTable:
    """Restore dotted keys, which TOML nests unless they are quoted. A table with a `kind` or a `law` is one value."""
    flat: TomlTable = {}
    for key, value in table.items():
        if isinstance(value, dict) and not value.keys() & {"kind", "law"}:
            flat |= _flattened(value, f"{prefix}{key}.")
        else:
            flat[prefix + key] = value
    return flat


def _read_load_cases(case: TomlTable, folder: Path) -> None:
    """Give `cases` and `sweep` dotted keys in place, and read the files that they name."""
    if "scatter" in case:
        if "cases" in case:
            raise InputError("scatter: cannot stand beside cases, which it gives; keep one")
        case["cases"] = read_scatter(case.pop("scatter"), folder, case)
    elif isinstance(file_name := case.get("cases"), str):
        case["cases"] = read_cases(folder / file_name, case)
    raw_sweep = case.get("sweep")
    sweep = _flattened(raw_sweep) if isinstance(raw_sweep, dict) else {}
    swept_lists = {key: values for key, values in sweep.items() if isinstance(values, list) and values}

    # A key that is swept, or that every sea state sets, need not be given twice: its first value fills it in.
    first_values = _set_by_every_state(case.get("cases")) | {key: values[0] for key, values in swept_lists.items()}
    case |= with_changes(case, {key: value for key, value in first_values.items() if _is_missing(case, key)})

    load_cases = case.get("cases")
    if isinstance(load_cases, dict):
        for name, changes in load_cases.items():
            if isinstance(changes, dict):
                load_cases[name] = _changes_with_files_read(_flattened(changes), case, folder)
    if sweep:
        for key, values in swept_lists.items():
            sweep[key] = [_changes_with_files_read({key: value}, case, folder)[key] for value in values]
        case["sweep"] = sweep


def _set_by_every_state(cases: object) -> TomlTable:
    """The first case's values of the keys that all set, if the cases are weighted states such as a sea's."""
    if not isinstance(cases, dict) or not cases or not all(isinstance(changes, dict) for changes in cases.values()):
        return {}
    first, *others = map(_flattened, cases.values())
    if not first.keys() & {"weight", "rate"}:
        return {}
    return {key: value for key, value in first.items() if "." in key and all(key in other for other in others)}


def _is_missing(case: TomlTable, key: str) -> bool:
    parent = parent_of(key, case)
    return isinstance(parent, dict) and key.rpartition(".")[2] not in parent


def with_changes(case: TomlTable, changes: TomlTable) -> TomlTable:
    for key, value in changes.items():
        first, *rest = key.split(".")
        case = case | {first: _with_value(case.get(first), rest, value)}
    return case


def _with_value(parent: object, parts: list[str], value: object) -> object:
    """A copy with one value replaced. A key that leads nowhere is refused later, when the load case is built."""
    if not parts:
        return value
    first, *rest = parts
    child = _with_value(value_at(parent, first), rest, value)
    if isinstance(parent, list):
        return [child if str(number) == first else item for number, item in enumerate(parent, 1)]
    return (parent if isinstance(parent, dict) else {}) | {first: child}


def _changes_with_files_read(changes: TomlTable, case: TomlTable, folder: Path) -> TomlTable:
    """A load case's files are checked against the keys as that load case has them."""
    changed_case = with_changes(case, changes)
    return {key: with_files_read(key, value, folder, changed_case) for key, value in changes.items()}
