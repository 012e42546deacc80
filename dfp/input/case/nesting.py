"""A limit on nesting, which would otherwise exhaust the stack of everything that walks a case."""

import re
import tomllib
from typing import Any

from dfp.errors import InputError

MOST_LEVELS = 32  # a real case has under ten
# tomllib's time grows as the square of a key's parts, so a long key is refused before it is parsed.
_LONG_KEY = re.compile(rf"""\.(?:[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.){{{2 * MOST_LEVELS}}}""")


def parse_toml(text: str, place: str) -> dict[str, Any]:
    """A ValueError that is no InputError says that the text is not TOML."""
    if _LONG_KEY.search(text):
        raise _too_deep(place)
    try:
        data = tomllib.loads(text)
    except RecursionError:
        raise _too_deep(place) from None
    named_cases = data.get("cases") if isinstance(data.get("cases"), dict) else None
    check_nesting(data | {"cases": list(named_cases.values())} if named_cases else data, place)
    return data


def check_nesting(data: Any, place: str) -> None:
    """Each part of a dotted key counts as a level."""
    waiting = [(data, 0)]
    while waiting:
        value, depth = waiting.pop()
        if depth > MOST_LEVELS:
            raise _too_deep(place)
        if isinstance(value, dict):
            waiting += [(item, depth + 1 + str(key).count(".")) for key, item in value.items()]
        elif isinstance(value, list | tuple):
            waiting += [(item, depth + 1) for item in value if isinstance(item, dict | list | tuple)]


def _too_deep(place: str) -> InputError:
    return InputError(
        f"{place}: a key or a value is nested over {MOST_LEVELS} levels deep; check its dots and brackets"
    )
