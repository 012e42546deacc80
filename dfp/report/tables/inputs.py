"""The keys of a case as tables to read, one for each table of its file."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from dfp.report.cells import TextTable

# These keep the appendix readable; the store holds the input in full.
_MOST_ITEMS = 40  # values of one list
_MOST_ENTRIES = 100  # rows of a list of tables, such as the elements
_MOST_CODE = 5000  # characters of a text or a function
_TITLES = {"structure": "Structure", "excitation": "Load", "failure": "Failure"}


class UserFunction(NamedTuple):
    name: str
    source: str


def _text(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return f"{value:.10g}" if abs(value) < 1e5 else _short_exponent(value)
    if isinstance(value, dict):
        return _table_text(value)
    if not isinstance(value, list):
        return str(value)[:_MOST_CODE]
    if value and isinstance(value[0], list) and len(value) * len(value[0]) > _MOST_ITEMS:
        return f"{len(value):,} × {len(value[0]):,} values, kept in the store"
    items = [_nested(item) for item in value[:_MOST_ITEMS]]
    return _listing(items, len(value))


def _listing(first_items: list[str], count: int) -> str:
    return ", ".join(first_items) + (f", … ({count:,} in all)" if count > len(first_items) else "")


def _short_exponent(value: float) -> str:
    digits, _, power = f"{value:.9e}".partition("e")
    return f"{digits.rstrip('0').rstrip('.')}e{int(power)}"


def _table_text(table: Mapping[str, object]) -> str:
    shape = table.get("shape")
    if "sha256" in table and isinstance(shape, list):  # a large matrix, of which the store holds a fingerprint
        return f"{' × '.join(f'{size:,}' for size in shape)} values, SHA-256 {str(table['sha256'])[:12]}…"
    named = [str(table[key]) for key in ("kind", "law") if key in table]
    keys = ", ".join(f"{key} = {_nested(value)}" for key, value in table.items() if key not in ("kind", "law"))
    return ": ".join(filter(None, [*named, keys]))


def _nested(value: object) -> str:
    return f"({_text(value)})" if isinstance(value, list | dict) else _text(value)


def _subtables(value: object) -> list[dict[str, object]]:
    """`value` if it is a list of tables, such as the elements. A distribution for each storey is not one."""
    if isinstance(value, list) and all(isinstance(entry, dict) and "law" not in entry for entry in value):
        return value
    return []


def _kind_first(table: Mapping[str, object]) -> list[str]:
    return sorted(table, key=lambda key: key not in ("name", "kind"))


def _tables(title: str, table: Mapping[str, object]) -> Iterator[TextTable]:
    """The table's keys and values, and then one table for each list of tables in it."""
    subtables = {key: _subtables(value) for key, value in table.items() if _subtables(value)}
    yield TextTable(title, [], [[key, _text(table[key])] for key in _kind_first(table) if key not in subtables])
    for key, entries in subtables.items():
        columns = _kind_first({name: None for entry in entries for name in entry})
        rows = [
            [str(number), *(_text(entry.get(name, "")) for name in columns)]
            for number, entry in enumerate(entries[:_MOST_ENTRIES], 1)
        ]
        cut = f", the first {len(rows)} of {len(entries):,}" if len(entries) > len(rows) else ""
        yield TextTable(f"{title}: {key}{cut}", ["", *columns], rows)


def _extract_code(data: object, functions: list[UserFunction]) -> Any:
    """`data` with each function's name in place of its source, which is added to `functions`."""
    if isinstance(data, list):
        return [_extract_code(item, functions) for item in data]
    if not isinstance(data, dict):
        return data
    source = data.get("source")
    if isinstance(source, str):
        name = str(data.get("name", "function"))
        functions.append(UserFunction(name, source if len(source) <= _MOST_CODE else f"{source[:_MOST_CODE]}\n…"))
        return name
    return {key: _extract_code(value, functions) for key, value in data.items()}


def input_tables(
    problem: Mapping[str, object], options: dict[str, dict[str, object]]
) -> tuple[list[TextTable], list[UserFunction]]:
    """The tables, and the user's functions. Of weighted load cases, the first one's structure and load are listed."""
    functions: list[UserFunction] = []
    keys = _extract_code(dict(problem), functions)
    states = keys.pop("states", None)
    tables: list[TextTable] = []
    for key, title in _TITLES.items():
        tables += _tables(f"{title} of “{states[0][0]}”" if states and key != "failure" else title, keys.pop(key))
    if states:
        first_states = [f"{name} ({per_year:.4g} a year)" for name, per_year, _ in states[:_MOST_ITEMS]]
        keys["duration"] = "one year"
        keys["load cases"] = _listing(first_states, len(states))
    methods = {name: given or "defaults" for name, given in options.items()}
    tables += _tables("Analysis", {"seed": 0} | keys | methods)
    return [table for table in tables if table.rows], list(dict.fromkeys(functions))
