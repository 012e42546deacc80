"""Tables of plain text, which the terminal and the report share, and how their numbers are written."""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

LEAST_PRINTED_SHARE = 0.0005  # a smaller share would be printed as 0.0 %
_ROUNDING = 1e-9  # by which shares that are added up may miss 1
_Item = TypeVar("_Item")


class TextTable(NamedTuple):
    """A line break in a cell sets what follows as a remark. A table without headings lists keys and values."""

    title: str
    headings: list[str]
    rows: list[list[str]]

    def without_empty_columns(self) -> "TextTable":
        kept = [index for index in range(len(self.headings)) if any(row[index] for row in self.rows)]
        rows = [[row[index] for index in kept] for row in self.rows]
        return TextTable(self.title, [self.headings[index] for index in kept], rows)


def printable(text: str) -> str:
    """Users' text without the control characters that a terminal would obey."""
    return "".join(character if character.isprintable() or character == "\n" else " " for character in text)


def with_error(value: float, std_error: float | None) -> str:
    return f"{value:.3e}" + ("" if std_error is None else f" ± {std_error:.1e}")


def upper_bound(value: float) -> str:
    return f"< {value:.2e}"


def percent(share: float) -> str:
    """A share that is nearly none or nearly all does not round to that."""
    if 0 < share < LEAST_PRINTED_SHARE:
        return "< 0.1%"
    return "> 99.9%" if _ROUNDING < 1 - share < LEAST_PRINTED_SHARE else f"{share:.1%}"


def join_words(items: list[str], conjunction: str = "or") -> str:
    """Such as "a, b or c"."""
    return f"{', '.join(items[:-1])} {conjunction} {items[-1]}" if len(items) > 1 else "".join(items)


def subsample(items: Sequence[_Item], most: int) -> Sequence[_Item]:
    """Evenly spaced items, from the first."""
    return items[:: max(math.ceil(len(items) / most), 1)]
