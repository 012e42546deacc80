"""A structure given as one Python function, which numba compiles."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from dfp.model.code import Code
from dfp.model.distribution import Uncertain
from dfp.model.loads.process import Process, check_names
from dfp.model.solver_files import Depends
from dfp.model.spec import BadValue, Count, OneOrList, Rows
from dfp.model.structures.structure import Structure
from dfp.model.user_functions.identity import with_values


class Equations(Structure):
    """Your own equations of motion, x'' = a + loading · F(t) and z' = dz, as a Python function.

    Args:
        function: `function(x, v, z, p, a, dz)` fills the accelerations `a` and the rates `dz`. `p.t` is the time.
        size: How many displacements x there are. All are zero at the start.
        states: How many internal states z there are. All are zero at the start.
        parameters: Numbers, lists or distributions, which `p` holds by name.
        processes: Quantities that follow from the load, whose present values `p` holds by name.
        loading: One row for each load, with its factor on each acceleration. The default is all −1, a ground
            acceleration, or with `processes` all 0.
        symmetric: Whether reversing the load reverses the response.
        precision: If left out, the faster single precision is used where it agrees with plain Python along a trial run.
        depends: Data files and helper modules that the function's file reads. Copies travel to the workers.

    Example:
        def duffing(x, v, z, p, a, dz):
            a[0] = -0.1 * v[0] - x[0] - p.cubic * x[0] ** 3

        Equations(function=duffing, parameters={"cubic": 0.5}, symmetric=True)
    """

    kind: Literal["python"] = "python"
    function: Code
    size: Count = Field(1, alias="dofs", le=1000)
    states: Annotated[int, Field(ge=0, le=10_000)] = 0
    parameters: dict[str, OneOrList[Uncertain]] = {}
    processes: dict[str, Process] = {}
    loading: Rows | None = None
    symmetric: bool = False
    precision: Literal["single", "double"] | None = None
    depends: Depends = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if any(len(row) != self.size for row in self.loading or ()):
            raise BadValue("loading", f"each load needs {self.size} values, one per degree of freedom")
        check_names(self.parameters, self.processes)
        self.__dict__["function"] = with_values(self.function, self.depends)
        return self

    @property
    def mechanics_class(self) -> str:
        return "dfp.dynamics.mechanics.equations:EquationMechanics"

    @property
    def dofs(self) -> int:
        return self.size

    @property
    def inputs(self) -> int:
        return len(self.loading) if self.loading else 1

    @property
    def seen(self) -> tuple[Process, ...]:
        return tuple(self.processes[name] for name in self.process_names)

    @property
    def process_names(self) -> list[str]:
        """In the order of the inputs: the loads themselves first, and then by name."""
        return sorted(self.processes, key=lambda name: (not self.processes[name].is_load, name))

    @property
    def is_odd(self) -> bool:
        return self.symmetric
