"""The JSON Schema of case files: that of the model, plus the shorthands and the file names that a case file allows.

Every kind of structure, load and method comes from the model. A class is named here only if it reads files.
"""

from typing import get_args

from pydantic import BaseModel
from pydantic.json_schema import JsonSchemaValue, models_json_schema

from dfp.input.case.scatter import Scatter
from dfp.methods.registry import METHODS, method_class
from dfp.model.loads.components import NOT_IN_A_COMPONENT
from dfp.model.problem import Problem

Definitions = dict[str, JsonSchemaValue]  # by the name of the model's class

# Keys whose value may be a file's name instead. So may any `correlation`.
_FILE_KEYS = {
    "Matrices": ("mass", "stiffness", "damping", "influence", "forces"),
    "Equations": ("function",),
    "External": ("function",),
    "OwnElement": ("function",),
    "Failure": ("weights",),
    "Limit": ("weights",),
    "Problem": ("cases",),
}
# Tables that take a `file`, and the keys that are then not required.
_FILLED_BY_FILE = {
    "TableEnvelope": ("times", "values"),
    "DesignSpectrum": ("periods", "values"),
    "Spectrum": ("frequencies", "values", "frequency_unit"),
    "TransferFunction": ("frequencies", "amplitudes", "frequency_unit"),
    "Histories": ("values",),
}
# Of keys that are no fields of the model.
_FILE_DESCRIPTIONS = {
    "file": "A file that holds this table, relative to the case file.",
    "files": "Files or patterns, relative to the case file.",
    "column": "The column or the channel to read from each file, by its name or its number from 1.",
    "dt": "The time step of files that state none, in seconds.",
    "scatter": "A scatter diagram, each cell of which becomes a weighted load case.",
}
_CODE_DESCRIPTIONS = {
    ("Code", "source"): "The text of a Python module.",
    ("Code", "name"): "The function in it to call.",
}
# Matrices that may be written as a plain list of numbers.
_MAY_BE_ONE_ROW = {"mass", "stiffness", "damping", "influence", "forces", "loading", "weights", "amplitudes", "phases"}
# Keys that may be written as a sparse combination of degrees of freedom.
_MAY_BE_COMBINATION = {"Matrices": ("mass", "influence", "forces"), "Failure": ("weights",), "Limit": ("weights",)}
# Structures with no parameter that could be random, and so none to correlate.
_WITHOUT_PARAMETERS = ("TransferFunction", "Histories")
_ONE_ROW: JsonSchemaValue = {"type": "array", "items": {"type": "number"}}


def case_schema() -> JsonSchemaValue:
    methods = {name: method_class(name) for name in METHODS}
    models: list[type[BaseModel]] = [Problem, Scatter, *methods.values()]
    _, schema = models_json_schema([(model, "validation") for model in models])
    tables: Definitions = schema["$defs"]
    descriptions = {
        (name, key): key_schema.get("description")
        for name, table in tables.items()
        for key, key_schema in table.get("properties", {}).items()
    }
    tables.pop("SolverFile", None)  # a case file gives only their names
    _drop_refused_keys(tables)
    _allow_file_names(tables)
    _allow_shorthands(tables)
    _allow_lists_of_files(tables)
    tables["Problem"]["properties"] |= {
        "scatter": {"anyOf": [{"$ref": "#/$defs/Scatter"}, {"type": "string"}]},
        "sweep": {"type": "object", "additionalProperties": {"type": ["array", "object"]}},
        "methods": {
            "type": "object",
            "additionalProperties": False,
            "properties": {name: {"$ref": f"#/$defs/{model.__name__}"} for name, model in methods.items()},
        },
    }
    _restore_descriptions(tables, descriptions | _CODE_DESCRIPTIONS)
    problem = tables.pop("Problem")
    return _without_discriminators(
        {"$schema": "https://json-schema.org/draft/2020-12/schema", **problem, "$defs": tables}
    )


def _drop_refused_keys(tables: Definitions) -> None:
    """A kind inherits keys that it refuses. As a component, a load refuses some more."""
    for name in _WITHOUT_PARAMETERS:
        del tables[name]["properties"]["correlations"]
    for kind in get_args(Problem.model_fields["excitation"].annotation):
        for key in kind.not_taken:
            tables[kind.__name__]["properties"].pop(key, None)
    refused = dict.fromkeys((*NOT_IN_A_COMPONENT, "omega_end", "omega_end_time"), False)
    tables["Components"]["properties"]["components"]["items"]["properties"] = refused


def _allow_file_names(tables: Definitions) -> None:
    for name, table in tables.items():
        keys = table.get("properties", {})
        for key in {*_FILE_KEYS.get(name, ()), "correlation"} & keys.keys():
            keys[key] = {"anyOf": [keys[key], {"type": "string", "description": "a file, relative to this one"}]}
        if name in _FILLED_BY_FILE:
            keys["file"] = {"type": "string"}
            table["required"] = [key for key in table.get("required", []) if key not in _FILLED_BY_FILE[name]]


def _allow_shorthands(tables: Definitions) -> None:
    for name, table in tables.items():
        if name == "ShearFrame":  # whose mass and stiffness are lists already
            continue
        keys = table.get("properties", {})
        for key in _MAY_BE_ONE_ROW & keys.keys():
            keys[key] = {"anyOf": [keys[key], _ONE_ROW]}
        for key in _MAY_BE_COMBINATION.get(name, ()):
            keys[key]["anyOf"].append({"$ref": "#/$defs/Combination"})
    tables["Failure"]["properties"]["thresholds"] = {"anyOf": [_ONE_ROW | {"minItems": 1}, {"type": "number"}]}


def _allow_lists_of_files(tables: Definitions) -> None:
    pattern = {"type": "string", "description": "a file or a pattern, relative to this one"}
    pair: JsonSchemaValue = {"type": "array", "items": pattern, "minItems": 1, "maxItems": 2}
    column = {"type": ["integer", "string"]}
    tables["Records"]["required"].remove("records")
    tables["Records"]["properties"] |= {
        "files": {"anyOf": [pattern, {"type": "array", "items": {"anyOf": [pattern, pair]}}]},
        "column": {"anyOf": [column, pair | {"items": column}]},
        "dt": {"type": "number"},
    }
    tables["Histories"]["properties"] |= {
        "files": {"anyOf": [pattern, {"type": "array", "items": pattern}]},
        "column": column,
    }


def _restore_descriptions(tables: Definitions, descriptions: dict[tuple[str, str], str | None]) -> None:
    """An editor looks for a key's description at its top, from where wrapping it in `anyOf` has moved it."""
    for name, table in tables.items():
        keys = table.get("properties", {})
        for key in keys:
            if text := descriptions.get((name, key)) or _FILE_DESCRIPTIONS.get(key):
                keys[key] = keys[key] | {"description": text}


def _without_discriminators(schema: JsonSchemaValue) -> JsonSchemaValue:
    """pydantic tells alternatives apart in Python. In the schema they may overlap, so `oneOf` becomes `anyOf`."""

    def convert(node: object) -> object:
        if isinstance(node, list):
            return [convert(item) for item in node]
        return _without_discriminators(node) if isinstance(node, dict) else node

    return {"anyOf" if key == "oneOf" else key: convert(node) for key, node in schema.items() if key != "discriminator"}
