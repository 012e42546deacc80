"""Arrays in NumPy's and MATLAB's files."""

import math
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from dfp.arrays import Array
from dfp.errors import InputError
from dfp.input.matrices.formats.mat_layout import check_layout
from dfp.input.matrices.formats.matrix_market import MOST_ENTRIES, check_shape
from dfp.input.notes import doubt, listed
from dfp.input.text import first_bytes

MOST_DENSE_VALUES = 100_000_000  # in a file that holds the zeros too
_MOST_BYTES = 8 * MOST_DENSE_VALUES
_USUAL_NAMES = {"stiffness": ("k", "stiffness"), "mass": ("m", "mass"), "damping": ("c", "damping")}
_NOT_NUMBERS = ("char", "cell", "struct", "object", "function", "opaque", "unknown")


def read_npy(path: Path) -> Array:
    """Mapped, not loaded, so that a wrong size is refused at once."""
    first_bytes(path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            array = np.lib.format.open_memmap(path, mode="r")
    except Exception:  # a damaged header fails in Python's parser, in many ways
        raise InputError(f"{path}: is cut short, or is not a plain array; write it with numpy.save") from None
    if array.dtype.kind not in "fiu":
        raise InputError(f"{path}: must hold one array of real numbers; write it with numpy.save")
    return array


def read_named(path: Path, wanted: str | None, role: str) -> tuple[Any, str]:
    """An array of a .mat or .npz file, dense or sparse, and its name."""
    head = first_bytes(path)
    if head.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise InputError(f"{path}: is a MATLAB 7.3 file; save it again with save(..., '-v7')")
    try:
        with warnings.catch_warnings(), path.open("rb") as file:
            warnings.simplefilter("ignore")
            array, name = (_from_npz if head.startswith(b"PK") else _from_mat)(path, file, wanted, role)
        if sparse.issparse(array):
            check_shape(path, array.shape)
            if hasattr(array, "check_format"):
                array.check_format(full_check=True)  # scipy trusts the indices, and would read outside its memory
    except InputError:
        raise
    except Exception as error:  # neither library keeps to one kind of error for a damaged file
        raise InputError(f"{path}: is damaged, or is not from MATLAB or NumPy ({error!s:.80}); save it again") from None
    if array.dtype.kind not in "fiub":
        raise InputError(f"{path}: '{name}' must hold real numbers")
    other = next((own for own, names in _USUAL_NAMES.items() if name.lower() in names), role)
    if other != role and role in _USUAL_NAMES and not wanted:
        doubt(f"{path}: its only matrix is '{name}', which was read as the {role} and not the {other}.")
    return array, name


def _chosen(path: Path, names: list[str], wanted: str | None, role: str) -> str:
    if wanted is None:
        found = (
            names if len(names) == 1 else [name for name in names if name.lower() in _USUAL_NAMES.get(role, (role,))]
        )
    else:
        found = [name for name in names if name == wanted] or [name for name in names if name.lower() == wanted.lower()]
    if not names:
        raise InputError(f"{path}: holds no array of numbers; save the matrix itself, and not a struct or a cell")
    if len(found) != 1:
        raise InputError(f"{path}: holds {listed(names)}; name the {role} as in '{path.name}#{names[0]}'")
    return found[0]


def _too_large(path: Path) -> InputError:
    return InputError(f"{path}: holds over {MOST_DENSE_VALUES:,} values or {MOST_ENTRIES:,} entries; save it sparse")


def _from_npz(path: Path, file: Any, wanted: str | None, role: str) -> tuple[Any, str]:
    with zipfile.ZipFile(file) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MOST_BYTES:
            raise _too_large(path)
    file.seek(0)
    with np.load(file, allow_pickle=False) as arrays:
        if not {"format", "shape", "data"} <= set(arrays.files):
            name = _chosen(path, arrays.files, wanted, role)
            return np.asarray(arrays[name]), name
        check_shape(path, tuple(arrays["shape"].tolist()))
    file.seek(0)
    return sparse.load_npz(file), ""


def _from_mat(path: Path, file: Any, wanted: str | None, role: str) -> tuple[Any, str]:
    from scipy import io

    if path.stat().st_size > _MOST_BYTES:
        raise _too_large(path)
    check_layout(file.read(), _MOST_BYTES)
    file.seek(0)
    listing = {name: (shape, kind) for name, shape, kind in io.whosmat(file) if kind not in _NOT_NUMBERS}
    name = _chosen(path, list(listing), wanted, role)
    shape, kind = listing[name]
    check_shape(path, shape)
    if kind != "sparse" and math.prod(shape) > MOST_DENSE_VALUES:
        raise _too_large(path)
    file.seek(0)
    return io.loadmat(file, variable_names=[name])[name], name
