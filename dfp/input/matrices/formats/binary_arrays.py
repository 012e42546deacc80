"""Arrays in NumPy's and MATLAB's files."""

import math
import warnings
import zipfile
from pathlib import Path
from typing import BinaryIO

import numpy as np
from scipy import sparse

from dfp.arrays import Array
from dfp.errors import InputError
from dfp.input.matrices.formats.matlab_layout import check_layout
from dfp.input.matrices.formats.matrix_market import MOST_ENTRIES, check_shape
from dfp.input.notes import listed, warn
from dfp.input.text import first_bytes

MOST_DENSE_VALUES = 100_000_000  # in a file that holds the zeros too, which bounds the memory at 800 MB
_MOST_BYTES = 8 * MOST_DENSE_VALUES  # the same in double precision
# The variables that are looked for when the user names none.
_USUAL_NAMES = {"stiffness": ("k", "stiffness"), "mass": ("m", "mass"), "damping": ("c", "damping")}
# MATLAB's classes that hold no matrix.
_NOT_NUMBERS = ("char", "cell", "struct", "object", "function", "opaque", "unknown")


def read_npy(path: Path) -> Array:
    """The array is memory-mapped and not loaded, so that a wrong size can be refused at once."""
    first_bytes(path)  # for its message, if the file cannot be opened
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            array = np.lib.format.open_memmap(path, mode="r")
    except Exception:  # a damaged header fails in Python's parser, in many ways
        raise InputError(f"{path}: is cut short, or is not a plain array; write it with numpy.save") from None
    if array.dtype.kind not in "fiu":
        raise InputError(f"{path}: must hold one array of real numbers; write it with numpy.save")
    return array


def read_named_array(path: Path, wanted: str | None, role: str) -> tuple[Array | sparse.sparray, str]:
    """An array of a .mat or .npz file, dense or sparse, and its name."""
    head = first_bytes(path)
    if head.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise InputError(f"{path}: is a MATLAB 7.3 file; save it again with save(..., '-v7')")
    try:
        with warnings.catch_warnings(), path.open("rb") as file:
            warnings.simplefilter("ignore")
            read = _read_npz if head.startswith(b"PK") else _read_mat
            array, name = read(path, file, wanted, role)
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
    role_by_name = next((usual for usual, names in _USUAL_NAMES.items() if name.lower() in names), role)
    if role_by_name != role and role in _USUAL_NAMES and not wanted:
        warn(f"{path}: its only matrix is '{name}', which was read as the {role} and not the {role_by_name}.")
    return array, name


def _choose_variable(path: Path, names: list[str], wanted: str | None, role: str) -> str:
    """The one that the user names, or the only one, or the one with a usual name for its role."""
    if not names:
        raise InputError(f"{path}: holds no array of numbers; save the matrix itself, and not a struct or a cell")
    if wanted in names:
        return wanted
    if wanted is None and len(names) == 1:
        return names[0]
    accepted = _USUAL_NAMES.get(role, (role,)) if wanted is None else (wanted.lower(),)
    matches = [name for name in names if name.lower() in accepted]
    if len(matches) != 1:
        raise InputError(f"{path}: holds {listed(names)}; name the {role} as in '{path.name}#{names[0]}'")
    return matches[0]


def _too_large(path: Path) -> InputError:
    return InputError(f"{path}: holds over {MOST_DENSE_VALUES:,} values or {MOST_ENTRIES:,} entries; save it sparse")


def _read_npz(path: Path, file: BinaryIO, wanted: str | None, role: str) -> tuple[Array | sparse.sparray, str]:
    with zipfile.ZipFile(file) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MOST_BYTES:
            raise _too_large(path)
    file.seek(0)
    with np.load(file, allow_pickle=False) as arrays:
        is_scipy_sparse = {"format", "shape", "data"} <= set(arrays.files)
        if not is_scipy_sparse:
            name = _choose_variable(path, arrays.files, wanted, role)
            return np.asarray(arrays[name]), name
        check_shape(path, tuple(arrays["shape"].tolist()))
    file.seek(0)
    return sparse.load_npz(file), ""


def _read_mat(path: Path, file: BinaryIO, wanted: str | None, role: str) -> tuple[Array | sparse.sparray, str]:
    from scipy import io

    if path.stat().st_size > _MOST_BYTES:
        raise _too_large(path)
    check_layout(file.read(), _MOST_BYTES)
    file.seek(0)
    listing = {name: (shape, kind) for name, shape, kind in io.whosmat(file) if kind not in _NOT_NUMBERS}
    name = _choose_variable(path, list(listing), wanted, role)
    shape, matlab_class = listing[name]
    check_shape(path, shape)
    if matlab_class != "sparse" and math.prod(shape) > MOST_DENSE_VALUES:
        raise _too_large(path)
    file.seek(0)
    return io.loadmat(file, variable_names=[name])[name], name
