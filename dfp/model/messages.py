"""From pydantic's errors to messages that name the place, the key and the fix."""

import difflib
import re
from collections.abc import Callable, Iterable
from typing import get_args

from pydantic import ValidationError
from pydantic_core import ErrorDetails, InitErrorDetails, PydanticCustomError
from pydantic_core.core_schema import ErrorType

Pointer = Callable[[str, str], str | None]  # from an unknown key and its table to where it belongs
_MOST_ERRORS_LISTED = 5  # later errors often follow from the first
# Replaces pydantic's wording, by its type of error.
_ADVICE = {
    "missing": "missing; add this key",
    "finite_number": "must be a finite number",
    "tuple_type": "must be a list, such as [1, 2]",
    "list_type": "must be a list, such as [1, 2]",
    "model_type": "must be a table of keys",
    "model_attributes_type": "must be a table of keys",
    "dict_type": "must be a table of keys",
    "float_parsing": "must be a number",
    "float_type": "must be a number",
    "int_parsing": "must be a whole number",
    "int_type": "must be a whole number",
    "int_from_float": "must be a whole number",
}


class BadValue(ValueError):
    """Raised by a validator to blame `key`, a dotted path from the object that it checks."""

    def __init__(self, key: str, advice: str) -> None:
        super().__init__(f"{key}: {advice}")
        self.key, self.advice = key, advice

    def __reduce__(self) -> tuple[object, ...]:
        return BadValue, (self.key, self.advice)


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown `word`: the closest known one, or else all of them."""
    names = sorted(known)
    close = difflib.get_close_matches(word.lower(), names, n=1)
    return f"did you mean '{close[0]}'?" if close else f"choose from {', '.join(names)}"


class InvalidArguments(ValidationError):
    """What a constructor raises: pydantic's error, worded as it would be for a case file."""

    def __str__(self) -> str:
        return self.__dict__.get("message") or super().__str__()

    __repr__ = __str__

    def __reduce__(self) -> tuple[object, ...]:
        return _with_message, (self.title, self.errors(include_url=False), str(self))


def _with_message(title: str, errors: list[ErrorDetails], message: str) -> InvalidArguments:
    builtin_types = get_args(ErrorType)
    details = []
    for error in errors:
        error_type = error["type"]
        detail = InitErrorDetails(
            type=error_type if error_type in builtin_types else PydanticCustomError(error_type, error["msg"]),
            loc=error["loc"],
            input=error["input"],
        )
        if "ctx" in error:
            detail["ctx"] = error["ctx"]
        details.append(detail)
    invalid = InvalidArguments.from_exception_data(title, details)
    invalid.__dict__["message"] = message
    return invalid


def constructor_error(invalid: ValidationError, arguments: object) -> InvalidArguments:
    """The error of a constructor that was called with these `arguments`, with dfp's message."""
    message = explain_errors(invalid, arguments, invalid.title)
    return _with_message(invalid.title, invalid.errors(include_url=False), message)


def explain_errors(
    invalid: ValidationError, data: object, place: str, prefix: str = "", pointer: Pointer | None = None
) -> str:
    """A line for each error in `data`, which stands under the key `prefix` in `place`."""
    errors = invalid.errors(include_url=False)
    # A list whose entries fail is also called too short, which only misleads.
    errors = [error for error in errors if error["type"] != "too_short"] or errors
    lines = [f"{place}: {_explain(error, data, prefix, pointer)}" for error in errors]
    distinct_lines = list(dict.fromkeys(lines))
    return "\n".join(distinct_lines[:_MOST_ERRORS_LISTED])


def _child(data: object, step: int | str) -> object:
    """The entry of a list or a table, or None."""
    if isinstance(data, list | tuple) and isinstance(step, int):
        return data[step] if step < len(data) else None
    return data.get(step) if isinstance(data, dict) else None


def _dotted_key(location: tuple[int | str, ...], data: object) -> str:
    """Pydantic's `location` as a case file's key, without the tags by which it chose a member of a union."""
    key = ""
    for step in location:
        kind = data.get("kind") if isinstance(data, dict) else getattr(data, "kind", None)
        if step == kind or str(step).startswith("<"):
            continue
        data = _child(data, step)
        if not isinstance(step, int):
            key += f".{step}"
            continue
        name = _child(data, "name")
        if key.endswith("limits") and isinstance(name, str):
            key += f" (entry {step + 1}, '{name:.60}')"
        else:
            key += f" (entry {step + 1})"
    return key


def _table_of(key: str) -> str:
    return re.sub(r" \(entry .*?\)", "", key).lstrip(".")


def _explain(error: ErrorDetails, data: object, prefix: str, pointer: Pointer | None) -> str:
    """One error as "key: advice"."""
    key = prefix + _dotted_key(error["loc"], data)
    context = error.get("ctx", {})
    cause = context.get("error")
    if isinstance(cause, BadValue):
        advice = cause.advice
        if pointer and advice.startswith("unknown key"):
            right_place = pointer(cause.key, _table_of(key))
            if right_place:
                advice = f"unknown key here; {right_place}"
        key += f".{cause.key}"
    elif error["type"] == "union_tag_invalid":
        kinds = re.findall(r"'([^']+)'", context["expected_tags"])
        key += ".kind"
        advice = f"unknown kind '{context['tag']}'; {suggestion(context['tag'], kinds)}"
    elif error["type"] == "union_tag_not_found":
        key += ".kind"
        advice = "missing; add this key. dfp init writes an example"
    else:
        advice = _ADVICE.get(error["type"]) or str(cause or error["msg"])
        advice = re.sub(r"^(Input|Tuple|List|String) should", "must", advice).replace(" after validation", "")
        if isinstance(error["input"], str | int | float):
            advice += f", not {error['input']!r:.60}"
    return f"{key.lstrip('.')}: {advice}"
