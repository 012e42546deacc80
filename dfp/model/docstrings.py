"""The parts of a class's docstring, which `help`, the editor's schema and the reference page all show."""

import functools
import inspect
import re
import textwrap
from typing import NamedTuple

_LINE_WIDTH = 110  # leaves room for the margin that `help` adds
_HEADING = re.compile(r"^(Args|Attributes|Example):\n", re.MULTILINE)
_ENTRY = re.compile(r"^    (\w+): ", re.MULTILINE)


class Docstring(NamedTuple):
    """A Google-style docstring. `str` gives its text back."""

    summary: str
    fields: dict[str, str]  # from "Args:" or "Attributes:"
    example: str

    def __str__(self) -> str:
        parts = [self.summary]
        if self.fields:
            parts.append("Args:\n" + "\n".join(_entry(name, text) for name, text in self.fields.items()))
        if self.example:
            parts.append("Example:\n" + textwrap.indent(self.example, "    "))
        return "\n\n".join(parts)


@functools.cache  # most entries are inherited by many classes
def _entry(name: str, description: str) -> str:
    line = f"    {name}: {description}"
    if len(line) <= _LINE_WIDTH:
        return line
    return textwrap.fill(line, _LINE_WIDTH, subsequent_indent=" " * 8, break_on_hyphens=False)


def _split_at(heading: re.Pattern[str], text: str) -> tuple[str, dict[str, str]]:
    """The text before the first `heading`, and the text under each heading."""
    preamble, *pieces = heading.split(text)
    return preamble, dict(zip(pieces[::2], pieces[1::2], strict=True))


def parse_docstring(text: str | None) -> Docstring:
    """Split a docstring into its summary, its field descriptions and its example."""
    summary, sections = _split_at(_HEADING, inspect.cleandoc(text or ""))
    _, entries = _split_at(_ENTRY, sections.get("Args") or sections.get("Attributes", ""))
    fields = {name: " ".join(description.split()) for name, description in entries.items()}
    example = textwrap.dedent(sections.get("Example", "")).strip()
    return Docstring(summary.strip(), fields, example)
