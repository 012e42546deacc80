"""Arrays and groups that a user has added to a store. They stay when the view is rebuilt."""

import itertools
import json
import logging
from collections.abc import Collection, Mapping

import numpy as np

from dfp.engine.store.legacy import read_array
from dfp.engine.store.location import Location
from dfp.engine.store.packs import Damaged, Metadata
from dfp.engine.store.store import PRIMARY_FOLDERS
from dfp.methods.estimate import Variable

Nodes = dict[str, Metadata]  # the zarr.json of arrays and groups, by their paths


def nodes_at(location: Location, path: str) -> Nodes:
    """The array or group at `path`, and all that is in it. Empty if it is neither."""
    try:
        node = json.loads(location.read(f"{path}/zarr.json") or b"")
    except ValueError:
        return {}
    if not isinstance(node, dict) or node.get("node_type") not in ("array", "group"):
        return {}
    node.pop("consolidated_metadata", None)
    nodes = {path: node}
    if node["node_type"] == "group":
        for name in location.folders(path):
            nodes |= nodes_at(location, f"{path}/{name}")
    return nodes


def added_nodes(location: Location, view: Collection[str]) -> Nodes:
    """Those in the root and in the view's groups that dfp did not write. `view` has the paths that it did."""
    nodes = Nodes()
    for group in sorted({path.rpartition("/")[0] for path in view}):
        for name in location.folders(group):
            path = f"{group}/{name}".lstrip("/")
            if path not in view and path not in PRIMARY_FOLDERS:
                nodes |= nodes_at(location, path)
    return nodes


def _still_fits(location: Location, axis: str, size: int, new: Variable) -> bool:
    try:
        return read_array(location, axis, has_every_chunk=False).values.tolist() == np.asarray(new.values).tolist()
    except Damaged:
        return size == len(new.values)


def set_aside_misfits(location: Location, added: Nodes, axes: Mapping[str, Variable]) -> None:
    """Move the root's added arrays whose axes are about to change into a group, along with the old axes.

    At the root they would get wrong labels, or keep xarray from opening the store.
    """
    misfits: list[str] = []
    old_axes: set[str] = set()
    for path, node in added.items():
        if "/" in path or node["node_type"] != "array":
            continue
        sizes = dict(zip(node.get("dimension_names") or (), node["shape"], strict=False))
        if not all(_still_fits(location, axis, sizes[axis], axes[axis]) for axis in sizes.keys() & axes.keys()):
            misfits.append(path)
            old_axes.update(filter(None, sizes))
    if not misfits:
        return
    taken = location.listing()
    group = next(name for number in itertools.count(1) if (name := f"added-{number}") not in taken)
    location.write(f"{group}/zarr.json", [json.dumps({"zarr_format": 3, "node_type": "group"}).encode()])
    for path in sorted({*misfits, *old_axes}):
        for key in location.files(path):
            location.write(f"{group}/{key}", [location.read(key) or b""])
    for path in misfits:
        location.remove(path)
    logging.getLogger("dfp").warning(
        f"This run changed the axes of {location.name}, so what you had added along them ({', '.join(misfits)}) is now "
        f"in a group with the old axes. Read it with xarray.open_zarr(STORE, group='{group}')."
    )
