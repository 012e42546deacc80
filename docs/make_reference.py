"""Writes reference.md from the docstrings. Run `python docs/make_reference.py` after changing one."""

import inspect
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel

import dfp
from dfp.model.docstrings import parse_docstring
from dfp.model.spec import stated_fields

PAGE = Path(__file__).with_name("reference.md")
_OPENING = """# Reference

Every class and function of [the API](api.md), as `help` shows it. A class's fields are also the keys of its table in a
[case file](case-file.md). Any consistent units serve, so "length" and "time" are the case's own, and rad/s is radians
in its unit of time. In the examples, `dfp.` is left out. `docs/make_reference.py` writes this page."""
_SECTIONS = {  # by the start of a name's module; the first that fits counts
    "Functions and results": ("dfp.api", "dfp.designing", "dfp.input", "dfp.answer", "dfp.response", "dfp.results"),
    "Structures": ("dfp.model.structures",),
    "Elements": ("dfp.model.elements",),
    "Loads": ("dfp.model.loads",),
    "The problem, failure and random variables": ("dfp.model",),
    "Methods": ("dfp.methods",),
    "Errors": ("dfp.errors",),
}


def _cell(text: str) -> str:
    return text.replace("|", r"\|")


def _choices(annotation: Any) -> list[Any]:
    """The words that a field may be, if it can be nothing else."""
    if get_origin(annotation) is Literal:
        return [argument for argument in get_args(annotation) if isinstance(argument, str)]
    others = [argument for argument in get_args(annotation) if argument is not type(None)]
    return _choices(others[0]) if len(others) == 1 else []


def _field_rows(kind: type[BaseModel], inherited: bool) -> list[str]:
    rows = []
    for name, field in stated_fields(kind).items():
        if _is_shared(kind, name) == inherited:
            default = (
                "required" if field.is_required() else "" if field.default in (None, (), {}) else f"`{field.default!r}`"
            )
            choices = ", ".join(f'`"{argument}"`' for argument in _choices(field.annotation))
            key = f"`{name}`" + (f" (`{field.alias}` in a file)" if field.alias else "")
            rows.append(f"| {key} | {default} | {_cell(field.description or '')}{choices and f' One of {choices}.'} |")
    return rows


def _is_shared(kind: type[BaseModel], name: str) -> bool:
    """Whether it is one of the keys of all loads, which are listed once."""
    shared = dfp.WhiteNoise.model_fields
    is_load = "envelope" in kind.model_fields
    return is_load and name in shared and kind.model_fields[name].description == shared[name].description


def _fields(kind: type[BaseModel]) -> list[str]:
    rows = _field_rows(kind, False) + (_field_rows(kind, True) if kind is dfp.WhiteNoise else [])
    parts = [f'In a file: `kind = "{kind.model_fields["kind"].default}"`.'] if "kind" in kind.model_fields else []
    parts += ["\n".join(["| Field | Default | Meaning |", "| --- | --- | --- |", *rows])] * bool(rows)
    if kind is not dfp.WhiteNoise and (shared := [name for name in stated_fields(kind) if _is_shared(kind, name)]):
        parts.append(f"As for [`WhiteNoise`](#whitenoise): {', '.join(f'`{name}`' for name in shared)}.")
    return parts


def _entry(name: str, value: Any) -> list[str]:
    text = parse_docstring(value.__doc__)
    parts = [f"### {name}", text.summary]
    if isinstance(value, type) and issubclass(value, BaseModel):
        parts += _fields(value)
    else:
        meanings = text.fields | {
            key: " ".join(inspect.getdoc(member).split())
            for key, member in (vars(value).items() if name in ("Result", "Response") else ())
            if not key.startswith("_")
        }
        rows = [f"| `{key}` | {_cell(meaning)} |" for key, meaning in meanings.items()]
        parts += ["\n".join(["| Name | Meaning |", "| --- | --- |", *rows])] * bool(rows)
    return parts + [f"```py\n{text.example}\n```"] * bool(text.example)


def page() -> str:
    left = {name: getattr(dfp, name) for name in sorted(dfp.__all__) if not name.startswith("_")}
    parts = [_OPENING]
    for title, modules in _SECTIONS.items():
        parts.append(f"## {title}")
        for name in [name for name, value in left.items() if value.__module__.startswith(modules)]:
            parts += _entry(name, left.pop(name))
    assert not left, f"no section takes {list(left)}"
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
