"""Validation of what a file or an option holds."""

from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from dfp.errors import InputError
from dfp.input.case.wrong_table import pointer
from dfp.methods.method import Method
from dfp.model.messages import explained
from dfp.model.problem import Problem

M = TypeVar("M", bound=BaseModel)


def checked(kind: type[M], data: Any, place: str, prefix: str = "") -> M:
    """`data` as a `kind`. `prefix` is the key under which `data` stands in the file `place`."""
    try:
        return kind.model_validate(data)
    except ValidationError as invalid:
        is_of_a_case = issubclass(kind, Problem | Method)
        raise InputError(explained(invalid, data, place, prefix, pointer if is_of_a_case else None)) from None
