"""`dfp.respond` and its `Response`: one history from `dfp.dynamics`, joined to the tables and plots of `dfp.report`."""

import itertools
import math
import numbers
import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.inspection.response_history import ResponseHistory, history_of_path, history_under_record
from dfp.dynamics.plausibility import structure_cautions
from dfp.dynamics.timestep.discard import discard_of
from dfp.errors import DfpWarning, InputError
from dfp.input.case.sweep import case_count, load_cases
from dfp.input.case.validation import validate
from dfp.input.notes import listening
from dfp.input.records.record import Motion, read_record
from dfp.model.problem import Problem, is_forced
from dfp.model.spec import suggestion
from dfp.model.units import METRES
from dfp.report.files import write_file
from dfp.report.tables.history import as_csv, as_json, as_text, columns
from dfp.report.wording import Wording
from dfp.results.history import History, Peak

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

File = str | os.PathLike[str]
Columns = str | int | Sequence[str | int] | None
_MOST_FREE_VALUES = 2_000_000  # steps of free vibration: bounds the memory that a mistyped `free` can take


class Response:
    """One history, made by `dfp.respond`."""

    def __init__(self, history: History) -> None:
        self.history = history  # for the command; not part of the public interface

    @property
    def peaks(self) -> list[Peak]:
        """The peak responses of the floors, the members and the limits."""
        return self.history.peaks

    @property
    def collapse_time(self) -> float | None:
        """When the structure collapsed, if it did. The history ends there."""
        return self.history.collapse_time

    @property
    def parameters(self) -> dict[str, float]:
        """The value that each random variable took, by its key."""
        return self.history.parameters

    @property
    def warnings(self) -> list[str]:
        """Warnings, such as of a time step that has not converged."""
        return self.history.warnings

    @property
    def notes(self) -> list[str]:
        """How the step and the parameters were chosen."""
        return self.history.notes

    @property
    def dataset(self) -> "xarray.Dataset":
        """The histories over `time`: "load", and one such as "floor 2 drift" for each of the `peaks`."""
        import xarray

        variables = {name: ("time", values) for name, values in columns(self.history).items()}
        return xarray.Dataset(variables, {"time": self.history.time})

    def plot(self) -> "Figure":
        """The load, the largest responses, the peaks over the height and the hysteresis loops."""
        from dfp.report.plots.history import history_figure

        return history_figure(self.history)

    def to_csv(self, path: File) -> None:
        """Write the histories."""
        write_file(path, as_csv(self.history))

    def to_json(self) -> str:
        """What `dfp respond --json` prints."""
        return as_json(self.history)

    def __repr__(self) -> str:
        return as_text(self.history)


def respond(
    problem: Problem,
    record: File | Sequence[File] | None = None,
    *,
    units: str | None = None,
    dt: float | None = None,
    column: Columns = None,
    length_unit: str | None = None,
    scale: float = 1.0,
    free: float = 0.0,
    path: int | None = None,
    seed: int | None = None,
    case: str | None = None,
) -> Response:
    """One history of the structure, to check a model, as a `Response`.

    Args:
        problem: The structure, and without a record its load too.
        record: A file of ground acceleration, or one for each load. Uncertain parameters are then at their medians.
        units: Of the record, such as "g". It overrules the file's.
        dt: The record's time step, in seconds. It overrules the file's.
        column: The column or the channel to read, or one for each file.
        length_unit: The problem's unit of length, if it names none. The record is converted to it.
        scale: A factor on the record.
        free: Seconds of free vibration to add after the record.
        path: Without a record: which of monte-carlo's paths to run, from 0, with the parameters that it drew.
        seed: Replaces the problem's for that path.
        case: The name of a load case of a sweep. The default is the first.

    Example:
        respond(load("frame.toml"), "record.AT2", length_unit="m").plot().savefig("history.png")
    """
    if not isinstance(problem, Problem):
        raise InputError("respond takes a Problem; read a case file with dfp.load(path)")
    response = compute_response(problem, record, units, length_unit, scale, free, path, seed, case, dt, column)
    for text in response.warnings:
        warnings.warn(text, DfpWarning, stacklevel=2)
    return response


def compute_response(
    problem: Problem,
    record: File | Sequence[File] | None,
    units: str | None,
    length_unit: str | None,
    scale: float,
    free: float,
    path: int | None,
    seed: int | None,
    case: str | None,
    dt: float | None,
    column: Columns,
) -> Response:
    """`respond`, without issuing the warnings."""
    problem, notes = _load_case(problem, case)
    if problem.structure.kind == "histories":
        raise InputError("structure.kind: stored histories cannot be run under a load; give the structure itself")
    files = [Path(record)] if isinstance(record, str | os.PathLike) else list(map(Path, record or ()))
    unit = _length_unit(problem, length_unit)
    chosen = [column] if isinstance(column, str | int) else list(column or ())
    if not files:
        changed = {"scale": None if scale == 1 else scale, "free": free or None}
        _refuse_options("applies to a record; give one", dt=dt, column=chosen or None, units=units, **changed)
        return Response(_sampled_history(problem, path or 0, seed, unit, notes))
    _refuse_options("picks a sampled load, and cannot stand beside a record", path=path, seed=seed)
    _check_record_fits(problem, len(files), unit, scale)
    if len(chosen) not in (0, 1, len(files)):
        raise InputError(f"column: give one, or one for each of the {len(files)} record(s)")
    read_warnings: list[str] = []
    with listening(lambda text: notes.append(f"Read {text}"), read_warnings.append):
        file_columns = zip(files, itertools.cycle(chosen or [None]))
        motions = [read_record(file, units, dt, file_column) for file, file_column in file_columns]
    run = history_under_record(problem, *_ground_motion(files, motions, scale / METRES[str(unit)], free))
    slips = structure_cautions(problem.model_copy(update={"length_unit": unit}))
    run.warnings.extend([*read_warnings, *(caution.text for caution in slips)])
    source = " and ".join(file.name for file in files) + (f" × {scale:g}" if scale != 1 else "")
    if run.layout.parameters:
        notes.append("Random variables are at their medians.")
    if discard_of(problem):
        notes.append("The structure starts at rest, and structure.discard is not used.")
    elif problem.start != "rest":
        notes.append("The structure starts at rest.")
    return Response(_history(problem, run, source, unit, notes))


def _sampled_history(
    problem: Problem, path: int = 0, seed: int | None = None, unit: str | None = None, notes: Sequence[str] = ()
) -> History:
    if isinstance(path, bool) or not isinstance(path, numbers.Integral) or not 0 <= int(path) < 2**63:
        raise InputError(f"path: must be a whole number from 0 up, not {path!r}")
    if seed is not None:
        problem = validate(Problem, dict(problem) | {"seed": seed}, problem.name)
    run = history_of_path(problem, path)
    notes = list(notes)
    if run.layout.parameters:
        notes.append("Random variables have the values drawn for this path.")
    return _history(problem, run, f"sampled path {path} of seed {problem.seed}", unit, notes)


def yielding_history(described: dict[str, Any]) -> History | None:
    """The first sampled path at median parameters, for a problem from a store, if it has a member that yields."""
    if not described["structure"].keys() & {"hysteresis", "elements"} or not _is_plain_data(described):
        return None
    problem = Problem.model_validate(described)
    if not any(member.yields for member in problem.structure.members):
        return None
    medians = {"structure": problem.structure.nominal(), "excitation": problem.excitation.nominal()}
    return _sampled_history(problem.model_copy(update=medians))


def _is_plain_data(data: object) -> bool:
    """A store's code must never be run, and of a large matrix it holds only a fingerprint."""
    if isinstance(data, dict):
        return not data.keys() & {"function", "sha256"} and all(map(_is_plain_data, data.values()))
    return not isinstance(data, list) or all(map(_is_plain_data, data))


def _refuse_options(why: str, **options: object) -> None:
    for name, value in options.items():
        if value is not None:
            raise InputError(f"{name}: {why}, or leave {name} out")


def _load_case(whole: Problem, name: str | None) -> tuple[Problem, list[str]]:
    names = []
    count = case_count(whole)
    for problem, _ in load_cases(whole):
        if name in (None, problem.name):
            notes = [f"This is '{problem.name}', one of {count:,} load cases."] if count > 1 else []
            return problem, notes
        names.append(problem.name)
    raise InputError(f"case: there is no such load case; {suggestion(name or '', names)}"[:500])


def _length_unit(problem: Problem, given: str | None) -> str | None:
    if given is not None and given not in METRES:
        raise InputError(f"length_unit: must be one of {', '.join(METRES)}, not '{given}'")
    if given and problem.length_unit not in (None, given):
        raise InputError(f"length_unit: the case is in {problem.length_unit}, not {given}; leave one of the two out")
    return given or problem.length_unit


def _check_record_fits(problem: Problem, count: int, unit: str | None, scale: float) -> None:
    if is_forced(problem):
        key = "structure.forces" if problem.structure.takes_load_as else "excitation.acts_as"
        fix = "give influence instead" if problem.structure.takes_load_as else "set it to 'ground'"
        raise InputError(f"{key}: this case's load is a force, but a record is the ground's acceleration; {fix}")
    inputs = problem.structure.inputs
    if count != inputs:
        raise InputError(f"record: the structure takes {inputs} load(s), so give as many records, not {count}")
    if unit is None:
        raise InputError(
            f"length_unit: missing; a record must be converted to the case's unit of length, one of "
            f'{", ".join(METRES)}. Add a line such as length_unit = "m" at the top, or give --length-unit'
        )
    if not math.isfinite(scale) or scale == 0:
        raise InputError(f"scale: must be a finite number other than 0, not {scale:g}")


def _ground_motion(files: list[Path], motions: list[Motion], factor: float, free: float) -> tuple[Array, float]:
    """The accelerations (value, input) times `factor`, and their spacing. A shorter record ends in zeros."""
    interval = motions[0].dt
    for file, motion in zip(files, motions, strict=True):
        if not math.isclose(motion.dt, interval, rel_tol=1e-5):
            raise InputError(f"{file}: has steps of {motion.dt:g} s, and the first record {interval:g} s; resample one")
    if not 0 <= free <= _MOST_FREE_VALUES * interval:
        raise InputError(f"free: must be from 0 to {_MOST_FREE_VALUES * interval:g} seconds, not {free:g}")
    length = max(len(motion.acceleration) for motion in motions) + math.ceil(free / interval - 1e-6)
    ground = np.zeros((length, len(motions)))
    for values, motion in zip(ground.T, motions, strict=True):
        values[: len(motion.acceleration)] = factor * motion.acceleration
    return ground, interval


def _history(problem: Problem, run: ResponseHistory, source: str, unit: str | None, notes: list[str]) -> History:
    channels = run.layout
    trace = run.trace
    time, values = trace.history()
    printed = np.flatnonzero(~channels.collapses)
    peak_values = np.column_stack([trace.peaks, trace.peak_times, trace.final]).tolist()
    peaks = [Peak(*channels.columns[index], *peak_values[index]) for index in printed]
    wording = Wording.of_places(problem)
    return History(
        title=problem.title or problem.name,
        source=source,
        length_unit=unit,
        time=time,
        load=run.load,
        load_name="load" if is_forced(problem) else "ground acceleration",
        values=values[:, printed],
        peaks=peaks,
        place_names={peak.place: wording.response_name(peak.place) for peak in peaks},
        parameters=channels.parameters,
        can_collapse=bool(channels.collapses.any()),
        collapse_time=trace.end if trace.collapsed else None,
        levels=channels.levels,
        loops=channels.loops,
        notes=[*notes, *channels.notes, *run.notes],
        warnings=run.warnings,
    )
