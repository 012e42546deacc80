"""Checks the manifests against the operator's schemas in the dask-kubernetes wheel. Needs jsonschema and pyyaml."""

import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import jsonschema
import yaml


def closed(schema):
    """The schema as shipped lets misspelt fields through."""
    if isinstance(schema, list):
        return [closed(item) for item in schema]
    if not isinstance(schema, dict):
        return schema
    schema = {key: closed(value) for key, value in schema.items()}
    is_object = schema.get("type") == "object" and "properties" in schema
    return {"additionalProperties": False} | schema if is_object else schema


# Each manifest, the operator's schema for it, and a field to misspell.
MANIFESTS = [("daskjob.yaml", "daskjob.yaml", "volumeMounts"), ("autoscaler.yaml", "daskautoscaler.yaml", "maximum")]

with tempfile.TemporaryDirectory() as folder:
    subprocess.run(
        [sys.executable, "-m", "pip", "download", "-q", "--no-deps", "-d", folder, "dask-kubernetes"], check=True
    )
    with zipfile.ZipFile(wheel := next(Path(folder).glob("*.whl"))) as archive:
        files = {Path(name).name: archive.read(name) for name in archive.namelist() if "/crds/" in name}

for manifest, definition, field in MANIFESTS:
    version = yaml.safe_load(files[definition])["spec"]["versions"][0]
    validator = jsonschema.Draft4Validator(closed(version["schema"]["openAPIV3Schema"]["properties"]["spec"]))
    text = (Path(__file__).parent.parent / manifest).read_text()
    validator.validate(yaml.safe_load(text)["spec"])
    if validator.is_valid(yaml.safe_load(text.replace(field, field[:-1]))["spec"]):
        sys.exit("the schema passes a misspelt field, so this check proves nothing")
    print(f"{manifest} fits the schema in {wheel.name}")
