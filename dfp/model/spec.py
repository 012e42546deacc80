"""The base of every immutable description, and the number types they use."""

import inspect
from typing import TYPE_CHECKING, Annotated, TypeVar

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Discriminator, Field, Tag, ValidationError, model_validator
from pydantic.config import JsonValue
from pydantic.fields import FieldInfo

from dfp.model.docstrings import parse_docstring
from dfp.model.messages import BadValue as BadValue
from dfp.model.messages import constructor_error
from dfp.model.messages import suggestion as suggestion

_KIND_DESCRIPTION = "Selects the kind of this table in a case file."


def _refuse_booleans(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("must be a number, not true or false")
    return value


Number = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_refuse_booleans)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False), BeforeValidator(_refuse_booleans)]
NonNegative = Annotated[float, Field(ge=0, allow_inf_nan=False), BeforeValidator(_refuse_booleans)]
Count = Annotated[int, Field(ge=1), BeforeValidator(_refuse_booleans)]
Matrix = tuple[tuple[Annotated[float, Field(allow_inf_nan=False)], ...], ...]

T = TypeVar("T")
OneOrList = Annotated[
    Annotated[T, Tag("<one>")] | Annotated[tuple[T, ...], Field(min_length=1), Tag("<list>")],
    Discriminator(lambda value: "<list>" if isinstance(value, list | tuple) else "<one>"),
]


def _as_rows(value: object) -> object:
    return [value] if isinstance(value, list | tuple) and value and np.isscalar(value[0]) else value


Rows = Annotated[Matrix, Field(min_length=1), BeforeValidator(_as_rows)]  # a plain list is one row


if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)  # pydantic does not export it


class _Constructor(ModelMetaclass):
    """Gives a class its keyword signature and dfp's error messages. Nested tables are validated without it."""

    if not TYPE_CHECKING:  # an editor would take these arguments for those of every class

        def __call__(cls, *positional: object, **keys: object) -> object:
            if positional:
                raise TypeError(f"{cls.__name__} takes its arguments by name; see help(dfp.{cls.__name__})")
            try:
                return super().__call__(**keys)
            except ValidationError as invalid:
                raise constructor_error(invalid, keys) from None

        @property
        def __signature__(cls) -> inspect.Signature:
            """Pydantic's is `**data` until the class is first used, and then spells out every validator."""
            parameters = [
                inspect.Parameter(
                    name,
                    inspect.Parameter.KEYWORD_ONLY,
                    default=inspect.Parameter.empty if field.is_required() else field.default,
                )
                for name, field in stated_fields(cls).items()
            ]
            return inspect.Signature(parameters)

        @__signature__.setter
        def __signature__(cls, _: object) -> None:
            pass


def stated_fields(kind: type[BaseModel]) -> dict[str, FieldInfo]:
    """The fields that a user may give. Required ones come first, and in each group inherited ones come last."""
    inheritance_depth: dict[str, int] = {}
    for depth, base in enumerate(kind.__mro__):
        for name in vars(base).get("__annotations__", ()):
            inheritance_depth.setdefault(name, depth)
    hidden = {"kind", *getattr(kind, "not_taken", ())}
    fields = kind.model_fields
    names = [name for name, field in fields.items() if name not in hidden and not field.exclude]
    names.sort(key=lambda name: (not fields[name].is_required(), inheritance_depth.get(name, 0)))
    return {name: fields[name] for name in names}


def _describe_table(schema: dict[str, JsonValue], kind: type[BaseModel]) -> None:
    schema["description"] = parse_docstring(kind.__doc__).summary


class Spec(BaseModel, metaclass=_Constructor):
    """A frozen, validated table of a case file. Each field is described once, under "Args:" in a docstring."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", populate_by_name=True, defer_build=True, json_schema_extra=_describe_table
    )

    @classmethod
    def __pydantic_init_subclass__(cls, **keys: object) -> None:
        """Copy the docstring's descriptions to the fields, and add the inherited ones to the docstring."""
        super().__pydantic_init_subclass__(**keys)
        docstring = parse_docstring(cls.__doc__)
        bases = [base for base in reversed(cls.__bases__) if issubclass(base, Spec)]
        descriptions = {name: field.description for base in bases for name, field in base.model_fields.items()}
        descriptions |= {"kind": _KIND_DESCRIPTION} | docstring.fields
        for name, field in cls.model_fields.items():
            field.description = descriptions.get(name)
        if cls.__doc__:
            fields = {name: field.description for name, field in stated_fields(cls).items() if field.description}
            cls.__doc__ = str(docstring._replace(fields=fields))

    @model_validator(mode="before")
    @classmethod
    def _check_keys_are_known(cls, data: object) -> object:
        if not isinstance(data, dict):
            return data
        keys = {field.alias or name for name, field in cls.model_fields.items()}
        for key in data:
            if key not in keys and key not in cls.model_fields:
                raise BadValue(str(key), f"unknown key; {suggestion(str(key), keys)}")
        return {key: cls._before_validation(key, value) for key, value in data.items()}

    @classmethod
    def _before_validation(cls, key: str, value: object) -> object:
        """Convert the value of `key` before validation: arrays become lists. A class overrides this to keep one."""
        return value.tolist() if isinstance(value, np.ndarray) else value
