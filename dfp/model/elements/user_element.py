"""An element given as one Python function, which numba compiles."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from dfp.arrays import Values
from dfp.model.code import Code
from dfp.model.distribution import Uncertain
from dfp.model.elements.element import Element
from dfp.model.elements.parameters import flat_values
from dfp.model.loads.process import Process, check_names
from dfp.model.solver_files import Depends
from dfp.model.spec import NonNegative, OneOrList
from dfp.model.user_functions.identity import with_values


class OwnElement(Element):
    """An element whose force is a Python function that you write.

    Args:
        function: `function(u, v, z, p, dz)` returns the force at the deformation u and the rate v, and fills the rates
            `dz`. `p.t` is the time.
        states: How many internal states z it has. All are zero at the start.
        parameters: Numbers, lists or distributions, which `p` holds by name.
        processes: Quantities that follow from the load, whose present values `p` holds by name.
        stiffness: The force's rough slope at rest, in force / length. It chooses the first step, and adds no force.
        dashpot: Likewise its slope on the rate, in force · time / length.
        symmetric: Whether reversing the motion and the processes reverses the force.
        degrading: Whether damage accumulates without end.
        depends: Data files and helper modules that the function's file reads. Copies travel to the workers.

    Example:
        def hardening(u, v, z, p, dz):
            return p.k * u**3

        OwnElement(between=(0, 1), function=hardening, parameters={"k": 4e10}, symmetric=True)
    """

    kind: Literal["python"] = "python"
    function: Code
    states: Annotated[int, Field(ge=0, le=100)] = 0
    parameters: dict[str, OneOrList[Uncertain]] = {}
    processes: dict[str, Process] = {}
    stiffness: NonNegative = 0.0
    dashpot: NonNegative = 0.0
    symmetric: bool = False
    degrading: bool = False
    depends: Depends = ()

    constitutive_model: ClassVar[str] = "python"  # no such module: the model is compiled from `function`

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_names(self.parameters, self.processes)
        self.__dict__["function"] = with_values(self.function, self.depends)
        return self

    @property
    def seen(self) -> tuple[Process, ...]:
        return tuple(process for _, process in sorted(self.processes.items()))

    @property
    def is_odd(self) -> bool:
        return self.symmetric

    @property
    def degrades(self) -> bool:
        return self.degrading

    def constants(self) -> tuple[Values, ...]:
        return tuple(flat_values(self.parameters))

    @property
    def initial_stiffness(self) -> Values:
        return self.stiffness

    def equivalent_dashpot(self, rate_deviation: float) -> Values:
        return self.dashpot
