"""The JSON Schema of case files."""

from typing import Any

from pydantic.json_schema import models_json_schema

from dfp.input.case.scatter import Scatter
from dfp.methods.registry import METHODS, method_class
from dfp.model.problem import Problem

# Keys that may name a file instead, and tables whose `file` key stands for others.
_FILE_KEYS = {
    "Matrices": ("mass", "stiffness", "damping", "influence", "forces"),
    "Equations": ("function",),
    "External": ("function",),
    "OwnElement": ("function",),
    "Failure": ("weights",),
    "Limit": ("weights",),
    "Problem": ("cases",),
}
_FILLED_BY_FILE = {
    "TableEnvelope": ("times", "values"),
    "DesignSpectrum": ("periods", "values"),
    "Spectrum": ("frequencies", "values", "frequency_unit"),
    "TransferFunction": ("frequencies", "amplitudes", "frequency_unit"),
    "Histories": ("values",),
}
_OF_FILES = {
    "file": "A file that holds this table, relative to the case file.",
    "files": "Files or patterns, relative to the case file.",
    "column": "The column or the channel to read from each file, by its name or its number from 1.",
    "dt": "The time step of files that state none, in seconds.",
    "scatter": "A scatter diagram, each cell of which becomes a weighted load case.",
}
_MAY_BE_ONE_ROW = {"mass", "stiffness", "damping", "influence", "forces", "loading", "weights", "amplitudes", "phases"}
_ONE_ROW = {"type": "array", "items": {"type": "number"}}


def case_schema() -> dict[str, Any]:
    classes: dict[str, Any] = {name: method_class(name) for name in METHODS}
    kinds: list[Any] = [Problem, Scatter, *classes.values()]
    _, schema = models_json_schema([(kind, "validation") for kind in kinds])
    tables = schema["$defs"]
    # Keys are wrapped or replaced below, and an editor looks for the description at the top of each.
    texts = {
        (name, key): own.get("description")
        for name, table in tables.items()
        for key, own in table.get("properties", {}).items()
    }
    texts |= {("Code", "source"): "The text of a Python module.", ("Code", "name"): "The function in it to call."}
    for name, table in tables.items():
        keys = table.get("properties", {})
        for key in {*_FILE_KEYS.get(name, ()), "correlation"} & keys.keys():
            keys[key] = {"anyOf": [keys[key], {"type": "string", "description": "a file, relative to this one"}]}
        for key in _MAY_BE_ONE_ROW & keys.keys():
            if name != "ShearFrame":
                keys[key] = {"anyOf": [keys[key], _ONE_ROW]}
        if name in _FILLED_BY_FILE:
            keys["file"] = {"type": "string"}
            table["required"] = [key for key in table.get("required", []) if key not in _FILLED_BY_FILE[name]]
    names = {"type": "string", "description": "a file or a pattern, relative to this one"}
    pair = {"type": "array", "items": names, "minItems": 1, "maxItems": 2}
    tables["Records"]["properties"]["files"] = {"anyOf": [names, {"type": "array", "items": {"anyOf": [names, pair]}}]}
    tables["Records"]["required"].remove("records")
    column = {"type": ["integer", "string"]}
    tables["Records"]["properties"]["column"] = {"anyOf": [column, pair | {"items": column}]}
    tables["Records"]["properties"]["dt"] = {"type": "number"}
    tables["Histories"]["properties"] |= {
        "files": {"anyOf": [names, {"type": "array", "items": names}]},
        "column": column,
    }
    for key in ("mass", "influence", "forces"):
        tables["Matrices"]["properties"][key]["anyOf"].append({"$ref": "#/$defs/Combination"})
    for name in ("Failure", "Limit"):
        tables[name]["properties"]["weights"]["anyOf"].append({"$ref": "#/$defs/Combination"})
    tables["Failure"]["properties"]["thresholds"] = {"anyOf": [_ONE_ROW | {"minItems": 1}, {"type": "number"}]}
    problem = tables.pop("Problem")
    problem["properties"]["scatter"] = {"anyOf": [{"$ref": "#/$defs/Scatter"}, {"type": "string"}]}
    problem["properties"]["sweep"] = {"type": "object", "additionalProperties": {"type": ["array", "object"]}}
    problem["properties"]["methods"] = {
        "type": "object",
        "additionalProperties": False,
        "properties": {name: {"$ref": f"#/$defs/{kind.__name__}"} for name, kind in classes.items()},
    }
    for kind_name, table in [*tables.items(), ("Problem", problem)]:
        for key, own in table.get("properties", {}).items():
            if text := texts.get((kind_name, key)) or _OF_FILES.get(key):
                table["properties"][key] = own | {"description": text}
    return _plain({"$schema": "https://json-schema.org/draft/2020-12/schema", **problem, "$defs": tables})


def _plain(node: Any) -> Any:
    """pydantic tells alternatives apart in Python, so in the schema they may overlap."""
    if isinstance(node, dict):
        return {
            "anyOf" if key == "oneOf" else key: _plain(item) for key, item in node.items() if key != "discriminator"
        }
    return [_plain(item) for item in node] if isinstance(node, list) else node
