"""Tables of plain text, which the terminal and the report share, and how their numbers are written."""

import math
from collections.abc import Sequence
from typing import Any

TextTable = tuple[str, list[str], list[list[str]]]  # title, headings, rows
LEAST_SHOWN = 0.0005  # a smaller share would be printed as 0.0 %
_ROUNDING = 1e-9  # by which shares that are added up may miss 1


def printable(text: str) -> str:
    """Users' text without the control characters that a terminal would obey."""
    return "".join(character if character.isprintable() or character == "\n" else " " for character in text)


def estimate(value: float, std_error: float | None) -> str:
    return f"{value:.3e}" + ("" if std_error is None else f" ± {std_error:.1e}")


def upper_bound(value: float) -> str:
    return f"< {value:.2e}"


def percent(share: float) -> str:
    """A share that is nearly none or nearly all does not round to that."""
    if 0 < share < LEAST_SHOWN:
        return "< 0.1%"
    return "> 99.9%" if _ROUNDING < 1 - share < LEAST_SHOWN else f"{share:.1%}"


def thinned(items: list[Any], most: int) -> list[Any]:
    """Evenly, from the first."""
    return items[:: max(math.ceil(len(items) / most), 1)]


def telling_keys(rows: Sequence[Any]) -> list[str]:
    """Those of "case" and "method" that the rows do not all share."""
    return [key for key in ("case", "method") if len({getattr(row, key) for row in rows}) > 1]


def without_empty_columns(headings: list[str], rows: list[list[str]]) -> tuple[list[str], list[list[str]]]:
    kept = [index for index in range(len(headings)) if any(row[index] for row in rows)]
    return [headings[index] for index in kept], [[row[index] for index in kept] for row in rows]
