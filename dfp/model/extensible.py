"""Unions of built-in kinds that also accept objects of a subclass written outside dfp."""

from dataclasses import dataclass
from typing import get_args

from pydantic import BaseModel, GetCoreSchemaHandler
from pydantic_core import core_schema


@dataclass(frozen=True)
class OrAnySubclass:
    """Annotates a union that is discriminated by `kind`, so that an instance of any other subclass of `base` passes.

    A case file can name only the kinds in the union, and those are validated and serialised as usual.
    """

    base: type[BaseModel]

    def __get_pydantic_core_schema__(self, union: object, handler: GetCoreSchemaHandler) -> core_schema.CoreSchema:
        built_in_kinds = {member.model_fields["kind"].default for member in get_args(union)}
        union_schema = handler(union)

        def is_extension(value: object) -> bool:
            return isinstance(value, self.base) and vars(value)["kind"] not in built_in_kinds

        def validate(value: object, as_built_in: core_schema.ValidatorFunctionWrapHandler) -> object:
            return value if is_extension(value) else as_built_in(value)

        def serialise(value: object, as_built_in: core_schema.SerializerFunctionWrapHandler) -> object:
            # pydantic goes on to serialise the returned object by its actual class.
            return value if is_extension(value) else as_built_in(value)

        serialiser = core_schema.wrap_serializer_function_ser_schema(serialise, schema=union_schema)
        return core_schema.no_info_wrap_validator_function(validate, union_schema, serialization=serialiser)
