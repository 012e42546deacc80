"""What a release has offered keeps working: names, fields, arguments, members and flags.

`python tests/test_released_interface.py` adds the installed version's interface to the list, as a release must.
"""

import inspect
import json
from pathlib import Path

import click
from pydantic import BaseModel

import dfp
from dfp.cli import main

RELEASED = Path(__file__).parent / "data" / "released.json"
WITH_PUBLIC_MEMBERS = ("Result", "Response", "Fragility")


def parts_of(name, value):
    if inspect.isfunction(value):
        return list(inspect.signature(value).parameters)
    if inspect.isclass(value) and issubclass(value, BaseModel):
        return [field.alias or key for key, field in value.model_fields.items() if not field.exclude]
    if name in WITH_PUBLIC_MEMBERS:
        manual = (Path(dfp.__file__).parent.parent / "docs" / "api.md").read_text(encoding="utf-8")
        members = [*dir(value), *getattr(value, "__annotations__", ())]
        return [member for member in members if f"`{member}`" in manual or f"`{member}(" in manual]
    return list(getattr(value, "_fields", ()))


def interface():
    offered = {f"dfp.{name}": parts_of(name, getattr(dfp, name)) for name in dfp.__all__}
    for name, command in main.commands.items():
        options = [parameter for parameter in command.params if isinstance(parameter, click.Option)]
        offered[f"dfp {name}"] = [flag for option in options for flag in option.opts + option.secondary_opts]
    return offered


def test_nothing_that_was_released_is_gone():
    offered, released = interface(), json.loads(RELEASED.read_text(encoding="utf-8"))
    assert released.keys() - offered.keys() == set()
    assert [f"{name} {part}" for name, parts in released.items() for part in parts if part not in offered[name]] == []


if __name__ == "__main__":
    listed = json.loads(RELEASED.read_text(encoding="utf-8")) if RELEASED.exists() else {}
    for name, parts in interface().items():
        listed[name] = sorted({*listed.get(name, ()), *parts})
    lines = ",\n".join(f"  {json.dumps(name)}: {json.dumps(parts)}" for name, parts in sorted(listed.items()))
    RELEASED.write_text(f"{{\n{lines}\n}}\n", encoding="utf-8")
