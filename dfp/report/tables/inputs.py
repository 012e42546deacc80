"""The keys of a case as tables to read, one for each table of its file."""

from collections.abc import Iterator
from typing import Any

from dfp.report.cells import TextTable

_MOST_ITEMS, _MOST_ENTRIES, _MOST_CODE = 40, 100, 5000
_TITLES = {"structure": "Structure", "excitation": "Load", "failure": "Failure"}


def _text(value: Any) -> str:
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
    return ", ".join(items) + f", … ({len(value):,} in all)" * (len(value) > _MOST_ITEMS)


def _short_exponent(value: float) -> str:
    digits, _, power = f"{value:.9e}".partition("e")
    return f"{digits.rstrip('0').rstrip('.')}e{int(power)}"


def _table_text(table: dict[str, Any]) -> str:
    if "sha256" in table and "shape" in table:
        return f"{' × '.join(f'{size:,}' for size in table['shape'])} values, SHA-256 {table['sha256'][:12]}…"
    named = [str(table[key]) for key in ("kind", "law") if key in table]
    keys = ", ".join(f"{key} = {_nested(value)}" for key, value in table.items() if key not in ("kind", "law"))
    return ": ".join(filter(None, [*named, keys]))


def _nested(value: Any) -> str:
    return f"({_text(value)})" if isinstance(value, list | dict) else _text(value)


def _is_listing(value: Any) -> bool:
    """Whether it is a list of tables, such as the elements. One law for each storey is not."""
    return isinstance(value, list) and bool(value) and all(isinstance(x, dict) and "law" not in x for x in value)


def _kind_first(table: dict[str, Any]) -> list[str]:
    return sorted(table, key=lambda key: key not in ("name", "kind"))


def _tables(title: str, table: dict[str, Any]) -> Iterator[TextTable]:
    listings = {key: value for key, value in table.items() if _is_listing(value)}
    yield title, [], [[key, _text(table[key])] for key in _kind_first(table) if key not in listings]
    for key, entries in listings.items():
        columns = _kind_first({name: None for entry in entries for name in entry})
        rows = [
            [str(number), *(_text(entry.get(name, "")) for name in columns)]
            for number, entry in enumerate(entries[:_MOST_ENTRIES], 1)
        ]
        cut = f", the first {len(rows)} of {len(entries):,}" * (len(entries) > len(rows))
        yield f"{title}: {key}{cut}", ["", *columns], rows


def _take_code(data: Any, found: list[tuple[str, str]]) -> Any:
    """`data` with a function's name in place of its source, which is added to `found`."""
    if isinstance(data, list):
        return [_take_code(item, found) for item in data]
    if not isinstance(data, dict):
        return data
    if isinstance(data.get("source"), str):
        name, source = str(data.get("name", "function")), data["source"]
        found.append((name, source[:_MOST_CODE] + "\n…" * (len(source) > _MOST_CODE)))
        return name
    return {key: _take_code(value, found) for key, value in data.items()}


def input_tables(
    problem: dict[str, Any], options: dict[str, dict[str, Any]]
) -> tuple[list[TextTable], list[tuple[str, str]]]:
    """The tables, and the name and the source of each function of the user's."""
    code: list[tuple[str, str]] = []
    problem = _take_code(problem, code)
    states = problem.pop("states", None)
    tables: list[TextTable] = []
    for key, title in _TITLES.items():
        tables += _tables(f"{title} of “{states[0][0]}”" if states and key != "failure" else title, problem.pop(key))
    if states:
        problem["duration"] = "one year"
        problem["load cases"] = ", ".join(f"{name} ({count:.4g} a year)" for name, count, _ in states[:_MOST_ITEMS])
        problem["load cases"] += f", … ({len(states):,} in all)" * (len(states) > _MOST_ITEMS)
    tables += _tables("Analysis", {"seed": 0} | problem | {name: own or "defaults" for name, own in options.items()})
    filled = [(title, headings, rows) for title, headings, rows in tables if rows]
    return filled, list(dict.fromkeys(code))
