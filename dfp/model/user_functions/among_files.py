"""Running a user's file among copies of the files that it depends on.

The working directory belongs to the whole process, so changing it would mislead a worker's other threads. A child
process runs the file instead, and hands back the function with all the values and helpers that it uses.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import tempfile
import types
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from dfp.errors import InputError
from dfp.model.user_functions.loading import register_source, run_file
from dfp.model.user_functions.reads import is_users

if TYPE_CHECKING:  # the child imports little
    from dfp.model.solver_files import SolverFile

_REPLY = "reply.pickle"


def function_among(files: "Sequence[SolverFile]", source: str, name: str) -> object:
    """What the module text `source` calls `name`, or None. Raises `InputError` if it fails to run."""
    register_source(source)
    paths = [str(Path(path).absolute()) for path in sys.path]
    with tempfile.TemporaryDirectory(prefix="dfp-model-", ignore_cleanup_errors=True) as scratch:
        folder, reply = Path(scratch, "files"), Path(scratch, _REPLY)
        for file in files:
            (folder / file.name).parent.mkdir(parents=True, exist_ok=True)
            (folder / file.name).write_bytes(file.content)
        child = subprocess.run(
            [sys.executable, "-P", "-m", __name__],  # -P: no copy may stand in for a module that dfp needs
            input=pickle.dumps((source, name, reply)),
            cwd=folder,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(paths)},
            stdout=subprocess.DEVNULL,
            check=False,
        )
        if not reply.exists():
            raise InputError(f"its file fails to run: it ended its process, with the status {child.returncode}")
        function, fault = pickle.loads(reply.read_bytes())
    if fault:
        raise InputError(fault)
    return function


def _pickled_whole(function: object, module: types.ModuleType) -> bytes:
    """With the user's modules in it, and not just their names."""
    import cloudpickle

    loaded = list(sys.modules.items())  # looking at a lazy module imports others
    modules = [module, *(helper for name, helper in loaded if name != "__main__" and is_users(helper))]
    for helper in modules:
        cloudpickle.register_pickle_by_value(helper)
    with contextlib.suppress(Exception):
        return cloudpickle.dumps((function, None))
    # A module is pickled with all its variables, such as a file that it has closed. Compiled code can use none such.
    variables = [(vars(helper), name) for helper in modules for name in vars(helper) if not name.startswith("__")]
    for namespace, name in variables:
        if not (callable(namespace[name]) or isinstance(namespace[name], types.ModuleType)):
            try:
                cloudpickle.dumps(namespace[name])
            except Exception:
                del namespace[name]
    try:
        return cloudpickle.dumps((function, None))
    except Exception as error:
        raise InputError(f"it uses something that cannot be sent to a worker ({error})") from None


def _main() -> None:
    source, name, reply = pickle.load(sys.stdin.buffer)
    sys.path.insert(0, str(Path.cwd()))
    try:
        module = run_file(source)
        reply.write_bytes(_pickled_whole(getattr(module, name, None), module))
    except InputError as error:
        reply.write_bytes(pickle.dumps((None, str(error))))


if __name__ == "__main__":
    _main()
