"""A solver that is a command: writing its input files, running it, and reading its output file."""

import contextlib
import json
import re
import shutil
import subprocess
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.external.solver_fault import SolverFault, SolverLoad, SolverParameters, describe_exit
from dfp.dynamics.external.solver_supervisor import HAS_PROCESS_GROUPS, kill_group
from dfp.model.solver_files import PARAMETER_FILE, SolverFile

if TYPE_CHECKING:  # the child process is sent just the keys that it needs, and imports little
    from dfp.model.structures.external import External

_PLACEHOLDER = re.compile(rb"\{([\w.-]+)\}")
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[+-]?\d)")
_TIME_TOLERANCE = 0.3  # of a step; recorders print few digits
_RELATIVE_TIME_TOLERANCE = 1e-5  # late times lose more, when six significant digits are printed


def _path_with_parents(folder: Path, name: str) -> Path:
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    return folder / name


def copy_files(files: Iterable[SolverFile], folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    for file in files:
        path = _path_with_parents(folder, file.name)
        path.write_bytes(file.content)
        path.chmod(0o700 if file.executable else 0o600)


def _fill_placeholders(text: bytes, values: dict[str, str]) -> bytes:
    """Other braces are left alone, since Tcl and JSON are full of them."""

    def replacement(match: re.Match[bytes]) -> bytes:
        name = match[1].decode()
        return values[name].encode() if name in values else match[0]

    return _PLACEHOLDER.sub(replacement, text)


class Command:
    """The scratch `folder` is emptied before each run, so that no run can read the output of the one before."""

    def __init__(self, structure: "External", folder: Path) -> None:
        self.structure = structure
        self.folder = folder

    def run(self, load: SolverLoad, step: float, parameters: SolverParameters) -> Annotated[Array, "time, output"]:
        placeholders = self._placeholder_values(len(load), step, parameters)
        self._write_inputs(load, step, parameters, placeholders)
        output = _path_with_parents(self.folder, self.structure.output)
        with self._executed(placeholders):
            if not output.is_file():
                raise SolverFault(f"the command wrote no file '{self.structure.output}'")
            return self._without_time_column(_read_table(output), len(load), step)

    def _placeholder_values(self, steps: int, step: float, parameters: SolverParameters) -> dict[str, str]:
        values = {"dt": repr(step), "steps": str(steps), "input": self.structure.input, "output": self.structure.output}
        for name, value in parameters.items():
            words = [repr(number).removesuffix(".0") for number in np.ravel(value).tolist()]
            values[name] = " ".join(words)
            values |= {f"{name}.{number}": word for number, word in enumerate(words, 1)}
        return values

    def _write_inputs(
        self, load: SolverLoad, step: float, parameters: SolverParameters, placeholders: dict[str, str]
    ) -> None:
        structure, folder = self.structure, self.folder
        shutil.rmtree(folder, ignore_errors=True)
        copy_files(structure.depends, folder)
        for name in structure.templates:
            template = folder / name
            template.write_bytes(_fill_placeholders(template.read_bytes(), placeholders))
        load_file = _path_with_parents(folder, structure.input)
        if structure.input.endswith(".npy"):
            np.save(load_file, load)
        else:
            np.savetxt(load_file, load, fmt="%.17g", delimiter="," if structure.input.endswith(".csv") else " ")
        (folder / PARAMETER_FILE).write_text(json.dumps({"dt": step, "steps": len(load), **parameters}))

    @contextlib.contextmanager
    def _executed(self, placeholders: dict[str, str]) -> Iterator[None]:
        """Run the command to its end. What it left in the background ends with this context, before the next run."""
        program, *words = self.structure.command
        arguments = [_fill_placeholders(word.encode(), placeholders).decode() for word in words]
        is_copied = any(Path(file.name) == Path(program) for file in self.structure.depends)
        path = self.folder / program if is_copied else program
        try:
            process = subprocess.Popen(
                [path, *arguments], cwd=self.folder, process_group=0 if HAS_PROCESS_GROUPS else None
            )
        except OSError as error:
            advice = "give a program on the PATH, a full path, or an executable file that is listed in depends"
            raise SolverFault(f"cannot start '{program}': {error.strerror}; {advice}") from None
        try:
            if status := process.wait():
                raise SolverFault(f"the command {describe_exit(status)}", died=True)
            yield
        finally:
            kill_group(process.pid)

    def _without_time_column(
        self, table: Annotated[Array, "row, column"], steps: int, step: float
    ) -> Annotated[Array, "time, output"]:
        """A first column of times identifies the rows, so such a table may also leave out the row at t = 0."""
        if table.ndim != 2 or table.shape[1] != self.structure.outputs + 1:
            return table
        times = np.arange(steps + 1) * step
        if len(table) == steps:
            table = np.pad(table, ((1, 0), (0, 0)))
        has_every_step = len(table) == len(times) and np.allclose(
            table[:, 0], times, rtol=_RELATIVE_TIME_TOLERANCE, atol=_TIME_TOLERANCE * step
        )
        if not has_every_step:
            raise SolverFault(
                f"'{self.structure.output}' has one column more than outputs, but the first is not the time at every "
                f"step of {step:g} up to {times[-1]:g}; it ends at {table[-1, 0]:g}"
            )
        return table[:, 1:]


def _read_table(path: Path) -> Annotated[Array, "row, column"]:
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
