"""A solver that is a command: the files that it is given, and the one that it leaves."""

import json
import re
import shutil
import subprocess
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.external.solver_fault import SolverFault, ending
from dfp.model.solver_files import PARAMETER_FILE, SolverFile

_PLACEHOLDER = re.compile(rb"\{([\w.-]+)\}")
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[+-]?\d)")
_TIME_TOLERANCE = 0.3  # of a step; recorders print few digits


def _placed(folder: Path, name: str) -> Path:
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    return folder / name


def copy_files(files: Iterable[SolverFile], folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    for file in files:
        path = _placed(folder, file.name)
        path.write_bytes(file.content)
        path.chmod(0o700 if file.executable else 0o600)


def _filled(text: bytes, values: dict[str, str]) -> bytes:
    """Other braces are left alone, since Tcl and JSON are full of them."""

    def value(found: re.Match[bytes]) -> bytes:
        name = found[1].decode()
        return values[name].encode() if name in values else found[0]

    return _PLACEHOLDER.sub(value, text)


class Command:
    """Each run has a new `folder`, so that it cannot meet the output of the one before."""

    def __init__(self, structure: Any, folder: Path) -> None:
        self.structure, self.folder = structure, folder

    def run(self, load: Array, step: float, parameters: dict[str, Any]) -> Array:
        structure, folder = self.structure, self.folder
        shutil.rmtree(folder, ignore_errors=True)
        copy_files(structure.depends, folder)
        values = self._values(len(load), step, parameters)
        for name in structure.templates:
            (folder / name).write_bytes(_filled((folder / name).read_bytes(), values))
        if structure.input.endswith(".npy"):
            np.save(_placed(folder, structure.input), load)
        else:
            np.savetxt(
                _placed(folder, structure.input), load, "%.17g", "," if structure.input.endswith(".csv") else " "
            )
        (folder / PARAMETER_FILE).write_text(json.dumps({"dt": step, "steps": len(load), **parameters}))
        output = _placed(folder, structure.output)
        program, *arguments = structure.command
        arguments = [_filled(word.encode(), values).decode() for word in arguments]
        is_sent = any(Path(file.name) == Path(program) for file in structure.depends)
        try:
            status = subprocess.call([folder / program if is_sent else program, *arguments], cwd=folder)
        except OSError as error:
            advice = "give a program on the PATH, a full path, or an executable file that is listed in depends"
            raise SolverFault(f"cannot start '{program}': {error.strerror}; {advice}") from None
        if status:
            raise SolverFault(f"the command {ending(status)}", died=True)
        if not output.is_file():
            raise SolverFault(f"the command wrote no file '{structure.output}'")
        return self._without_times(_read_table(output), len(load), step)

    def _values(self, steps: int, step: float, parameters: dict[str, Any]) -> dict[str, str]:
        values = {"dt": repr(step), "steps": str(steps), "input": self.structure.input, "output": self.structure.output}
        for name, value in parameters.items():
            words = [repr(number).removesuffix(".0") for number in np.ravel(value).tolist()]
            values[name] = " ".join(words)
            values |= {f"{name}.{number}": word for number, word in enumerate(words, 1)}
        return values

    def _without_times(self, table: Array, steps: int, step: float) -> Array:
        """A first column of times proves which rows these are, so it may also start one step after rest."""
        if table.ndim != 2 or table.shape[1] != self.structure.outputs + 1:
            return table
        times = np.arange(steps + 1) * step
        if len(table) == steps:
            table = np.pad(table, ((1, 0), (0, 0)))
        if len(table) != len(times) or not np.allclose(table[:, 0], times, rtol=1e-5, atol=_TIME_TOLERANCE * step):
            raise SolverFault(
                f"'{self.structure.output}' has one column more than outputs, but the first is not the time at every "
                f"step of {step:g} up to {times[-1]:g}; it ends at {table[-1, 0]:g}"
            )
        return table[:, 1:]


def _read_table(path: Path) -> Array:
    """Numbers between spaces or commas, below any lines of headings."""
    if path.suffix == ".npy":
        return np.load(path, allow_pickle=False)
    rows: list[list[float]] = []
    for number, line in enumerate(path.read_text("utf-8-sig", errors="replace").splitlines(), 1):
        cells = _FORTRAN_EXPONENT.sub("e", line.partition("#")[0]).replace(",", " ").split()
        try:
            row = [float(cell) for cell in cells]
        except ValueError:
            if rows:
                raise SolverFault(f"line {number} of '{path.name}' is not numbers: {line.strip()[:80]}") from None
            continue
        if row and rows and len(row) != len(rows[0]):
            raise SolverFault(f"line {number} of '{path.name}' has {len(row)} numbers instead of {len(rows[0])}")
        if row:
            rows.append(row)
    return np.array(rows)
