"""The results of formats 1 and 2, each a zarr group of its own. They are read where they lie."""

import json
from typing import Any

import numpy as np

from dfp.engine.store.location import Location
from dfp.engine.store.packs import Damaged, Metadata
from dfp.methods.estimate import Variable

_ALWAYS_THERE = {"time", "threshold", "probability", "std_error", "lower", "upper"}


def attributes_of(location: Location, group: str) -> Metadata | None:
    """Those of any zarr group. None if it is not there."""
    if (data := location.read(f"{group}/zarr.json".lstrip("/"))) is None:
        return None
    try:
        return dict(json.loads(data).get("attributes", {}))
    except (ValueError, TypeError, AttributeError):
        raise Damaged from None


def read_group(location: Location, group: str, outcome: Metadata) -> dict[str, Variable]:
    names = sorted(name for name, size in location.listing(group).items() if size is None)
    if not _ALWAYS_THERE.issubset(names):
        raise Damaged
    variables = {name: read_array(location, f"{group}/{name}", "model" in outcome) for name in names}
    # Format 1 leaves out a chunk of zeros, so that only the final values show whether one has been lost.
    for name in outcome["final"].keys() & variables.keys() - {"samples", "status"}:
        if not np.array_equal(variables[name].values[:, -1], np.array(outcome["final"][name], float), equal_nan=True):
            raise Damaged
    if not variables["time"].values.any() or (len(levels := variables["threshold"].values) > 1 and not levels.any()):
        raise Damaged
    return variables


def read_array(location: Location, path: str, has_every_chunk: bool) -> Variable:
    import zarr
    from zarr.buffer import cpu

    try:
        metadata = location.read(f"{path}/zarr.json") or b""
        shape = json.loads(metadata)["shape"]
        key = "/".join(["c", *"0" * len(shape)])
        files = {"zarr.json": metadata, key: location.read(f"{path}/{key}")}
        if files[key] is None and all(shape) and (has_every_chunk or "c" in location.listing(path)):
            raise Damaged
        buffers: Any = {name: cpu.Buffer.from_bytes(data) for name, data in files.items() if data is not None}
        array: Any = zarr.open_array(zarr.storage.MemoryStore(buffers), mode="r", zarr_format=3)
        return Variable(tuple(array.metadata.dimension_names or ()), array[...], array.attrs["long_name"])
    except (ValueError, TypeError, KeyError, RuntimeError):
        raise Damaged from None
