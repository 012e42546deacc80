"""The store's results as plain zarr arrays, for xarray and other programs. dfp itself never reads them.

The files are encoded here, since zarr spends milliseconds and a dozen requests on each array.
"""

import contextlib
import itertools
import json
import math
import zlib
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numcodecs import VLenUTF8

from dfp.arrays import Array
from dfp.engine.store.additions import Nodes, added_nodes, nodes_at, set_aside_misfits
from dfp.engine.store.legacy import attributes_of
from dfp.engine.store.location import REQUESTS_AT_ONCE, Location
from dfp.engine.store.packs import ZSTD, Damaged
from dfp.engine.store.store import CURVES, PRIMARY_FOLDERS, DamagedResult, Store, group_file
from dfp.engine.store.summary import ANALYSES, CURVE_DIMS, Summary, labels_of, units_of
from dfp.methods.estimate import Variable
from dfp.model.problem import digest

_SLAB_VALUES = 2**19  # in a chunk of curves: 4 MB, which bounds the memory for any number of cases
Files = dict[str, bytes]


def _metadata(variable: Variable, shape: tuple[int, ...], chunk: tuple[int, ...], unit: str | None = None) -> bytes:
    kind = np.asarray(variable.values).dtype
    is_text = kind.kind in "UTO"
    # A lost chunk must not read as a probability of zero.
    fill = "" if is_text else {"f": "NaN", "c": ["NaN", "NaN"], "b": False}.get(kind.kind, 0)
    layout = {"name": "vlen-utf8", "configuration": {}} if is_text else {"name": "bytes"}
    metadata = {
        "zarr_format": 3,
        "node_type": "array",
        "shape": shape,
        "data_type": "string" if is_text else kind.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [max(size, 1) for size in chunk]}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
        "fill_value": fill,
        "codecs": [
            {"configuration": {"endian": "little"}} | layout,
            {"name": "zstd", "configuration": {"level": ZSTD.level, "checksum": False}},
        ],
        "attributes": labels_of(variable, unit),
        "dimension_names": variable.dims,
    }
    return json.dumps(metadata).encode()


def _chunk(path: str, values: Array, index: int = 0) -> Files:
    if values.dtype.kind in "UTO":
        data = bytes(VLenUTF8().encode(values.astype(object).ravel()))
    else:
        data = values.astype(values.dtype.newbyteorder("<"), copy=False).tobytes()
    position = [str(index), *"0" * values.ndim][: values.ndim]
    return {"/".join([path, "c", *position]): ZSTD.encode(data)} if values.size else {}


def _arrays(prefix: str, variables: dict[str, Variable], units: dict[str, str]) -> Files:
    files = {}
    for name, variable in variables.items():
        values = np.asarray(variable.values)
        files[f"{prefix}{name}/zarr.json"] = _metadata(variable, values.shape, values.shape, units.get(name))
        files |= _chunk(f"{prefix}{name}", values)
    return files


def _curves(summary: Summary) -> Iterator[Files]:
    """A few cases at a time."""
    shape = (len(summary.cases), len(summary.methods), len(summary.thresholds), len(summary.time))
    slab = min(max(_SLAB_VALUES // max(math.prod(shape[1:]), 1), 1), shape[0])
    yield {
        f"{name}/zarr.json": _metadata(Variable(CURVE_DIMS, np.nan, text), shape, (slab, *shape[1:]))
        for name, text in CURVES.items()
    }
    for index, first in enumerate(range(0, shape[0], slab)):
        for name, curves in summary.curves(slice(first, first + slab)).items():
            padding = [(0, slab - len(curves.values)), (0, 0), (0, 0), (0, 0)]
            yield _chunk(name, np.pad(curves.values, padding, constant_values=np.nan), index)


def _analyses(summary: Summary) -> Iterator[Files]:
    for job, group in summary.groups.items():
        if group.startswith(ANALYSES):
            key = summary.jobs[job]["key"]
            attributes = summary.outcomes[job] | {"model": summary.store.read_model(key)}
            arrays = _arrays(f"{group}/", summary.store.read_result(key), units_of(summary.plan, job[0]))
            yield {f"{group}/zarr.json": group_file(attributes)} | arrays


def _manifest(location: Location) -> tuple[str | None, dict[str, int]]:
    """The stamp of the view that is there, and the checksum of each of its files."""
    with contextlib.suppress(Damaged):
        manifest = attributes_of(location, ANALYSES) or {}
        return manifest.get("stamp"), manifest.get("files", {})
    return None, {}


def _node_paths(keys: Iterable[str]) -> set[str]:
    """The arrays and groups that these files of a view make up."""
    return {ANALYSES} | {key.removesuffix("/zarr.json") for key in keys if key.endswith("/zarr.json")}


def _stamp(summary: Summary, added: Nodes) -> str:
    outcomes = [[outcome["state"], outcome.get("final")] for outcome in summary.outcomes.values()]
    return digest([summary.plan.cases, outcomes, json.dumps(added, sort_keys=True)])


def _is_current(summary: Summary) -> bool:
    location = summary.store.location
    stamp, checksums = _manifest(location)
    if "zarr.json" not in checksums or stamp != _stamp(summary, added_nodes(location, _node_paths(checksums))):
        return False
    with ThreadPoolExecutor(REQUESTS_AT_ONCE if location.is_remote else 1) as pool:
        return list(pool.map(lambda key: zlib.crc32(location.read(key) or b""), checksums)) == list(checksums.values())


def write_view(store: Store) -> None:
    """Rebuild it from the results, unless it is intact and up to date."""
    if _is_current(summary := Summary(store, store.plan())):
        return
    try:
        _rebuild(summary)
    except DamagedResult:  # of a case that this run did not have
        store.find_damage()
        _rebuild(Summary(store, store.plan()))


def _clear(location: Location, root_arrays: dict[str, Variable]) -> None:
    """Delete what dfp wrote of the old view, but for the analyses that a user has added to."""
    old_view = _node_paths(_manifest(location)[1]) | {*root_arrays, *CURVES}
    added = added_nodes(location, old_view)
    set_aside_misfits(location, added, {axis: root_arrays[axis] for axis in CURVE_DIMS})
    kept = {ANALYSES, *(path.rpartition("/")[0] for path in added)}
    for group in ("", ANALYSES):
        for name in location.folders(group):
            path = f"{group}/{name}".lstrip("/")
            if path in old_view and path not in kept:
                location.remove(path)


def _rebuild(summary: Summary) -> None:
    store, location = summary.store, summary.store.location
    coordinates = summary.coordinates()
    root_arrays = coordinates | summary.finals()
    store.mark_incomplete()
    _clear(location, root_arrays)

    checksums = dict[str, int]()
    contents: Nodes = {ANALYSES: json.loads(group_file({}))}
    for files in itertools.chain([_arrays("", root_arrays, summary.units())], _curves(summary), _analyses(summary)):
        location.put(files)
        checksums |= {key: zlib.crc32(data) for key, data in files.items()}
        contents |= {path: json.loads(files[f"{path}/zarr.json"]) for path in _node_paths(files) - {ANALYSES}}
    added = added_nodes(location, _node_paths(checksums))
    for folder in PRIMARY_FOLDERS:
        contents |= nodes_at(location, folder)

    labels = " ".join(name for name in coordinates if name not in CURVE_DIMS)
    root = group_file(store.added_attributes() | summary.attributes() | {"coordinates": labels}, contents | added)
    location.write("zarr.json", [root])
    manifest = {"stamp": _stamp(summary, added), "files": checksums | {"zarr.json": zlib.crc32(root)}}
    location.put({f"{ANALYSES}/zarr.json": group_file(manifest)})
