"""Writing a case file that is another with a few values changed."""

import json
import re
from collections.abc import Mapping
from pathlib import Path

from dfp.input.case.case_file import read_toml, with_changes
from dfp.input.context import TomlTable

_BARE_KEY = re.compile(r"[A-Za-z0-9_-]+")
_LONGEST_LINE = 100  # characters; a longer list has a line for each entry


def _key_text(key: str) -> str:
    return key if _BARE_KEY.fullmatch(key) else _value_text(key)


def _value_text(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key_text(key)} = {_value_text(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value_text, value))}]"
    if isinstance(value, str | bool):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    return str(value)


def _assignment(key: str, value: object) -> str:
    line = f"{_key_text(key)} = {_value_text(value)}"
    if len(line) > _LONGEST_LINE and isinstance(value, list) and isinstance(value[0], dict | list):
        return "\n".join([f"{_key_text(key)} = [", *(f"    {_value_text(item)}," for item in value), "]"])
    return line


def as_toml(case: TomlTable) -> str:
    lines = [_assignment(key, value) for key, value in case.items() if not isinstance(value, dict)]
    for name, table in case.items():
        if isinstance(table, dict):
            lines += ["", f"[{_key_text(name)}]", *(_assignment(key, value) for key, value in table.items())]
    return "\n".join(lines) + "\n"


def changed_case(file: Path, changes: Mapping[str, object], removed: str) -> str:
    """The text of `file` with these values by dotted key, and without one top-level key. Comments are not kept."""
    case = with_changes(read_toml(file), dict(changes))
    return as_toml({key: value for key, value in case.items() if key != removed})
