"""The store's results as plain zarr arrays, for xarray and other programs. dfp itself never reads them.

The files are encoded here, since zarr spends milliseconds and a dozen requests on each array.
"""

import contextlib
import itertools
import json
import math
import zlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numcodecs import VLenUTF8

from dfp.arrays import Array
from dfp.engine.store.legacy import attributes_of
from dfp.engine.store.packs import ZSTD, Damaged
from dfp.engine.store.store import CURVES, PRIMARY_FOLDERS, DamagedResult, Store, group_file
from dfp.engine.store.summary import ANALYSES, CURVE_DIMS, Summary
from dfp.methods.estimate import Variable
from dfp.model.problem import digest

_SLAB_VALUES = 2**19  # in a chunk of curves: 4 MB, which bounds the memory for any number of cases
_REQUESTS_AT_ONCE = 16  # to a bucket, whose latency would otherwise add up
_ARRAY = {"zarr.json", "c"}  # what the folder of an array holds
Files = dict[str, bytes]


def _metadata(variable: Variable, shape: tuple[int, ...], chunk: tuple[int, ...]) -> bytes:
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
        "attributes": {"long_name": variable.description},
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


def _arrays(prefix: str, variables: dict[str, Variable]) -> Files:
    files = {}
    for name, variable in variables.items():
        values = np.asarray(variable.values)
        files[f"{prefix}{name}/zarr.json"] = _metadata(variable, values.shape, values.shape)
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
            yield {f"{group}/zarr.json": group_file(attributes)} | _arrays(f"{group}/", summary.store.read_result(key))


def _is_current(store: Store, stamp: str) -> bool:
    with contextlib.suppress(Damaged):
        manifest = attributes_of(store.location, ANALYSES) or {}
        if manifest.get("stamp") == stamp and "zarr.json" in manifest.get("files", ()):
            with ThreadPoolExecutor(_REQUESTS_AT_ONCE if store.location.is_remote else 1) as pool:
                checksums = pool.map(lambda key: zlib.crc32(store.location.read(key) or b""), manifest["files"])
                return list(checksums) == list(manifest["files"].values())
    return False


def write_view(store: Store) -> None:
    """Rebuild it from the results, unless it is intact and up to date."""
    if _is_current(store, _stamp(summary := Summary(store, store.plan()))):
        return
    try:
        _rebuild(summary)
    except DamagedResult:  # of a case that this run did not have
        store.find_damage()
        _rebuild(Summary(store, store.plan()))


def _stamp(summary: Summary) -> str:
    return digest(
        [summary.plan.cases, [[outcome["state"], outcome.get("final")] for outcome in summary.outcomes.values()]]
    )


def _rebuild(summary: Summary) -> None:
    location, checksums = summary.store.location, dict[str, int]()
    summary.store.mark_incomplete()
    for name, size in location.listing().items():
        if (
            name not in PRIMARY_FOLDERS
            and size is None
            and (name == ANALYSES or location.listing(name).keys() <= _ARRAY)
        ):
            location.remove(name)
    coordinates = summary.coordinates()
    for files in itertools.chain([_arrays("", coordinates | summary.finals())], _curves(summary), _analyses(summary)):
        location.put(files)
        checksums |= {key: zlib.crc32(data) for key, data in files.items()}
    labels = " ".join(name for name in coordinates if name not in CURVE_DIMS)
    root = group_file(summary.attributes() | {"coordinates": labels})
    location.write("zarr.json", [root])
    manifest = {"stamp": _stamp(summary), "files": checksums | {"zarr.json": zlib.crc32(root)}}
    location.put({f"{ANALYSES}/zarr.json": group_file(manifest)})
