"""A structure that another program integrates."""

from typing import Annotated, ClassVar, Literal, NamedTuple, Self

from pydantic import AfterValidator, BeforeValidator, Field, PrivateAttr, WithJsonSchema, model_validator

from dfp.arrays import Times
from dfp.model.code import Code
from dfp.model.distribution import Uncertain
from dfp.model.factors import check_scalable
from dfp.model.solver_files import PARAMETER_FILE, SolverFile, inside_folder, read_depends
from dfp.model.spec import BadValue, Count, NonNegative, OneOrList, Positive, suggestion
from dfp.model.structures.equations import Equations
from dfp.model.structures.frame import ShearFrame
from dfp.model.structures.matrices import Matrices
from dfp.model.structures.oscillator import Oscillator
from dfp.model.structures.structure import Structure

_PLACEHOLDERS = ("dt", "steps", "input", "output")  # that are filled into a command, beside its parameters
_COMMAND_KEYS = ("input", "output", "templates")  # that mean nothing for a function
_MAX_CALIBRATED_KEYS = 20  # each is one more unknown to fit from a few solver runs


def _refuse_shell_line(value: object) -> object:
    if isinstance(value, str):
        raise ValueError('is never given to a shell, so write it as a list, such as ["OpenSees", "frame.tcl"]')
    return value


_FileName = Annotated[str, AfterValidator(inside_folder)]
_Files = Annotated[
    tuple[SolverFile, ...],
    BeforeValidator(read_depends),
    WithJsonSchema({"type": "array", "items": {"type": "string"}}),
]
_StandIn = Annotated[Oscillator | ShearFrame | Matrices | Equations, Field(discriminator="kind")]


class StandInSettings(NamedTuple):
    """How the low-fidelity model is run in the solver's place."""

    substeps: int = 1  # in each of the solver's steps
    double: bool = False  # it needs double precision
    solver_variables: tuple[int, ...] = ()  # for each of its random variables, the index of the solver's; -1 for none


class External(Structure):
    """An external solver: a Python `function` or a `command`, which turns one load history into `outputs` responses.

    `load[k]` is held from k·dt to (k + 1)·dt, so the responses have one more row, starting at t = 0. A run that fails
    on every try counts as a failure of the structure, and is kept with the result.

    Args:
        function: Called as `function(load, dt, **parameters)` in a separate process. It returns (time, output).
        command: The program and its arguments, run without a shell in a new scratch folder. `{dt}`, `{steps}`,
            `{input}`, `{output}` and `{name}` of a parameter are filled in.
        input: The file in which the command finds the load, with a row for each step.
        output: The file in which the command leaves the responses, with a row for each time.
        templates: Those of `depends` in which the command's placeholders are filled in too.
        depends: The files and folders that the solver reads. They are read now, and copied to its scratch folder.
        outputs: How many responses it gives.
        loads: How many columns the load has.
        parameters: Numbers, lists or distributions, which reach the solver as drawn numbers.
        symmetric: Whether reversing the load is known to reverse the response.
        discard: A start-up time. The solver runs for this long under the load before t = 0, and that part is dropped.
        timeout: Seconds for one run.
        retries: How often a run is tried again if its process dies or times out.
        stand_in: A cheap structure whose displacements stand for the outputs, for `multi-fidelity`.
        calibrate: Keys of the low-fidelity model, such as "stiffness", that are scaled to fit the solver's responses.

    Example:
        External(command=["OpenSees", "frame.tcl"], depends=["frame.tcl"], outputs=3)
    """

    kind: Literal["external"] = "external"
    function: Code | None = None
    command: Annotated[tuple[str, ...], BeforeValidator(_refuse_shell_line)] = ()
    input: _FileName = "load.txt"
    output: _FileName = "response.txt"
    templates: tuple[str, ...] = ()
    depends: _Files = ()
    outputs: Count = Field(1, le=2000)
    loads: Count = Field(1, le=2000)
    parameters: dict[str, OneOrList[Uncertain]] = {}
    symmetric: bool = False
    discard: NonNegative = 0.0
    timeout: Positive = Field(3600.0, le=1e6)
    retries: int = Field(1, ge=0, le=10, strict=True)
    stand_in: _StandIn | None = None
    calibrate: tuple[str, ...] = Field((), max_length=_MAX_CALIBRATED_KEYS)

    apart: ClassVar[tuple[str, ...]] = ("stand_in",)
    # What an analysis has determined, as opposed to what the user gave.
    _run_seconds: float | None = PrivateAttr(None)
    _stand_in_settings: StandInSettings = PrivateAttr(StandInSettings())

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.function is None) == (not self.command):
            raise BadValue("function", "give either this key or command")
        if self.command:
            self._check_command()
        else:
            self._check_function()
        if self.stand_in is not None:
            self._check_stand_in(self.stand_in)
        elif self.calibrate:
            raise BadValue("calibrate", "names keys of a low-fidelity model; add a table [structure.stand_in]")
        return self

    def _check_function(self) -> None:
        for key in _COMMAND_KEYS:
            if getattr(self, key) != External.model_fields[key].default:
                raise BadValue(key, "belongs to a command; a function is given the load and returns the responses")

    def _check_command(self) -> None:
        names = [file.name for file in self.depends]
        if not self.command[0] or any("\0" in word for word in self.command):
            raise BadValue("command", "must begin with a program's name, and hold no null character")
        for name in set(self.templates) - set(names):
            advice = suggestion(name, names) if names else "add it"
            raise BadValue("templates", f"'{name}' is not in depends; {advice}")
        for name in self.parameters.keys() & _PLACEHOLDERS:
            raise BadValue(f"parameters.{name}", "is the name of one of the command's placeholders; rename it")
        # A copied output would be read as the answer of every run that wrote none.
        for name in {self.input, self.output, PARAMETER_FILE}.intersection(names):
            raise BadValue("depends", f"holds '{name}', which each run writes afresh; leave it out")
        if self.output in (self.input, PARAMETER_FILE):
            raise BadValue("output", "is also a file that dfp writes; give it another name")

    def _check_stand_in(self, stand_in: Structure) -> None:
        if self.outputs not in (stand_in.dofs, stand_in.floors):
            advice = f"has {stand_in.dofs} degree(s) of freedom, but outputs = {self.outputs}"
            raise BadValue("stand_in", f"{advice}; have the solver return one displacement for each")
        if stand_in.inputs != self.loads:
            raise BadValue("stand_in", f"takes {stand_in.inputs} load(s), but loads = {self.loads}; make them agree")
        for key in self.calibrate:
            check_scalable(stand_in, key)
            if self.calibrate.count(key) > 1:
                raise BadValue("calibrate", f"names '{key}' twice; keep one")

    @property
    def mechanics_class(self) -> str:
        if self.has_solver:
            return "dfp.dynamics.mechanics.external:SolverMechanics"
        return "dfp.dynamics.mechanics.stand_in:StandInMechanics"

    @property
    def dofs(self) -> int:
        return self.outputs

    @property
    def inputs(self) -> int:
        return self.loads

    @property
    def is_odd(self) -> bool:
        return self.symmetric

    @property
    def key(self) -> str:
        """Where a case file names the solver."""
        return "structure.command" if self.command else "structure.function"

    @property
    def has_solver(self) -> bool:
        """False only in a copy in which the low-fidelity model has replaced the solver."""
        return bool(self.function or self.command)

    @property
    def run_seconds(self) -> float | None:
        """The time that one run of the solver takes, once it has been measured."""
        return self._run_seconds

    @property
    def stand_in_settings(self) -> StandInSettings:
        return self._stand_in_settings

    def with_run_seconds(self, seconds: float) -> Self:
        copy = self.model_copy()
        copy._run_seconds = seconds
        return copy

    def with_solver_replaced(self, stand_in: Structure, settings: StandInSettings) -> Self:
        """A copy whose responses come from `stand_in`, with the same random variables as the solver."""
        copy = self.model_copy(update={"function": None, "command": (), "depends": (), "stand_in": stand_in})
        copy._run_seconds = None
        copy._stand_in_settings = settings
        return copy

    def check_fits(self, grid: Times | None, response: str) -> None:
        if response not in ("displacement", "drift"):
            raise BadValue("failure.response", f"have the solver return the {response}, and leave this key out")
