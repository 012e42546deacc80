"""Checks daskjob.yaml against the DaskJob schema in the dask-kubernetes wheel. Needs jsonschema and pyyaml."""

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


with tempfile.TemporaryDirectory() as folder:
    subprocess.run(
        [sys.executable, "-m", "pip", "download", "-q", "--no-deps", "-d", folder, "dask-kubernetes"], check=True
    )
    with zipfile.ZipFile(wheel := next(Path(folder).glob("*.whl"))) as archive:
        name = next(name for name in archive.namelist() if name.endswith("crds/daskjob.yaml"))
        definition = yaml.safe_load(archive.read(name))

schema = closed(definition["spec"]["versions"][0]["schema"]["openAPIV3Schema"]["properties"]["spec"])
validator = jsonschema.Draft4Validator(schema)
text = (Path(__file__).parent.parent / "daskjob.yaml").read_text()
validator.validate(yaml.safe_load(text)["spec"])
if validator.is_valid(yaml.safe_load(text.replace("volumeMounts", "volumeMount"))["spec"]):
    sys.exit("the schema passes a misspelt field, so this check proves nothing")
print(f"daskjob.yaml fits the schema in {wheel.name}")
