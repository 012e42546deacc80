"""The base of every immutable description, and the number types they use."""

import inspect
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Discriminator, Field, Tag, ValidationError, model_validator

from dfp.model.docstrings import parsed
from dfp.model.messages import BadValue as BadValue
from dfp.model.messages import reworded
from dfp.model.messages import suggestion as suggestion

_KIND = "Says which kind of table this is in a case file."


def _refuse_booleans(value: Any) -> Any:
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


def _as_rows(value: Any) -> Any:
    return [value] if isinstance(value, list | tuple) and value and np.isscalar(value[0]) else value


Rows = Annotated[Matrix, Field(min_length=1), BeforeValidator(_as_rows)]  # a plain list is one row


if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)  # pydantic does not export it


class _Constructor(ModelMetaclass):
    """What a user meets on calling a class. Tables within it are validated without coming through here."""

    if not TYPE_CHECKING:  # an editor would take these arguments for those of every class

        def __call__(cls, *positional: Any, **keys: Any) -> Any:
            if positional:
                raise TypeError(f"{cls.__name__} takes its arguments by name; see help(dfp.{cls.__name__})")
            try:
                return super().__call__(**keys)
            except ValidationError as invalid:
                raise reworded(invalid, keys) from None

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
        def __signature__(cls, _: Any) -> None:
            pass


def stated_fields(kind: type[BaseModel]) -> dict[str, Any]:
    """Those that a user may give, with the ones that are needed first, and then a class's own before inherited ones."""
    ranks = {
        name: rank
        for rank, base in reversed(list(enumerate(kind.__mro__)))
        for name in vars(base).get("__annotations__", ())
    }
    left_out = {"kind", *getattr(kind, "not_taken", ())}
    fields = {name: field for name, field in kind.model_fields.items() if name not in left_out and not field.exclude}
    return dict(sorted(fields.items(), key=lambda pair: (not pair[1].is_required(), ranks.get(pair[0], 0))))


def _describe_table(schema: dict[str, Any], kind: type[BaseModel]) -> None:
    schema["description"] = parsed(kind.__doc__).summary


class Spec(BaseModel, metaclass=_Constructor):
    """A frozen, validated table of a case file. Each field is described once, under "Args:" in a docstring."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", populate_by_name=True, defer_build=True, json_schema_extra=_describe_table
    )

    @classmethod
    def __pydantic_init_subclass__(cls, **keys: Any) -> None:
        """Hand the descriptions to the fields, and the inherited ones to `help`."""
        super().__pydantic_init_subclass__(**keys)
        own, bases = parsed(cls.__doc__), [base for base in reversed(cls.__bases__) if issubclass(base, Spec)]
        texts = {name: field.description for base in bases for name, field in base.model_fields.items()}
        texts |= {"kind": _KIND} | own.fields
        for name, field in cls.model_fields.items():
            field.description = texts.get(name)
        if cls.__doc__:
            fields = {name: field.description for name, field in stated_fields(cls).items() if field.description}
            cls.__doc__ = str(own._replace(fields=fields))

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        keys = {field.alias or name for name, field in cls.model_fields.items()}
        for key in data:
            if key not in keys and key not in cls.model_fields:
                raise BadValue(str(key), f"unknown key; {suggestion(str(key), keys)}")
        return {key: cls._plain(key, value) for key, value in data.items()}

    @classmethod
    def _plain(cls, key: str, value: Any) -> Any:
        return value.tolist() if isinstance(value, np.ndarray) else value
