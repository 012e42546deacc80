"""Where an element's compiled constitutive model comes from: the kernels, the element's class, or a user's function."""

import functools
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from typing import Annotated

import numpy as np
from numba.core.errors import NumbaError

from dfp.arrays import Array, Values
from dfp.dynamics.external.user_code import (
    TIME,
    compile_fault,
    named_tuple,
    parameter_lengths,
    plain_function,
    reads_time,
    user_fault,
)
from dfp.dynamics.external.user_compile import jitable, parameter_builder
from dfp.errors import InputError
from dfp.kernels.elements.update import MODELS
from dfp.kernels.elements.user_element import type_check, user_model
from dfp.kernels.simd.arrays import whole_blocks
from dfp.kernels.structures import clock
from dfp.model.elements.element import ConstitutiveModel, Element
from dfp.model.elements.user_element import OwnElement

ModelFunction = Callable[..., object]  # with the arguments that `ConstitutiveModel` describes
ProcessValues = Annotated[Array, "process"]

_compiling = threading.Lock()
_compiled: dict[Hashable, ModelFunction] = {}


class KernelModel(ABC):
    """The constitutive model of one nominal or drawn `element`, as the kernel takes it."""

    is_built_in = False

    def __init__(self, element: Element, number: int) -> None:
        self.element = element
        self.number = number  # of its entry in `structure.elements`, for messages

    @property
    @abstractmethod
    def key(self) -> Hashable:
        """Elements with the same key share their compiled function."""

    @property
    @abstractmethod
    def slots(self) -> int:
        """For its internal variables, and then the load processes that it reads."""

    @abstractmethod
    def _compile(self) -> ModelFunction: ...

    def function(self) -> ModelFunction:
        """Raises `InputError` if a user's code is broken."""
        with _compiling:
            if self.key not in _compiled:
                _compiled[self.key] = self._compile()
            return _compiled[self.key]

    def force_at_rest(self, process_values: ProcessValues) -> Values:
        return self.element.force_at_rest(process_values)

    @property
    def rests_unloaded(self) -> bool:
        return not self.force_at_rest(np.zeros(len(self.element.seen)))


def kernel_model(element: Element, number: int) -> KernelModel:
    model = element.constitutive_model
    if isinstance(model, ConstitutiveModel):
        return _SuppliedModel(element, number, model)
    if model in MODELS:
        return _BuiltInModel(element, number, model)
    if isinstance(element, OwnElement):
        return _UserFunctionModel(element, number)
    raise LookupError(f"{type(element).__name__} names the constitutive model '{model}'; choose from {sorted(MODELS)}")


def element_reads_time(element: Element, number: int) -> bool:
    return isinstance(element, OwnElement) and _UserFunctionModel(element, number).reads_time


class _BuiltInModel(KernelModel):
    """A module in `kernels/elements/constitutive`."""

    is_built_in = True

    def __init__(self, element: Element, number: int, name: str) -> None:
        super().__init__(element, number)
        self.name = name

    @property
    def key(self) -> str:
        return self.name

    @property
    def slots(self) -> int:
        return MODELS[self.name].STATES

    def _compile(self) -> ModelFunction:
        return MODELS[self.name].constitutive_step


class _SuppliedModel(KernelModel):
    """A function that the element's class brings along."""

    def __init__(self, element: Element, number: int, model: ConstitutiveModel) -> None:
        super().__init__(element, number)
        self.model = model

    @property
    def key(self) -> ConstitutiveModel:
        return self.model

    @property
    def slots(self) -> int:
        return self.model.state_count + len(self.element.seen)

    def _compile(self) -> ModelFunction:
        return jitable(self.model.function)

    @property
    def rests_unloaded(self) -> bool:
        return False  # the function may hold a preload that `force_at_rest` does not declare


class _UserFunctionModel(KernelModel):
    """The function `f(u, v, z, p, dz)` of an `OwnElement`, whose internal variables dfp integrates."""

    element: OwnElement

    @property
    def _case_key(self) -> str:
        return f"structure.elements (entry {self.number}).function"

    @functools.cached_property
    def reads_time(self) -> bool:
        element = self.element
        return reads_time(element.function, [*element.parameters, *element.processes], self._case_key)

    @functools.cached_property
    def key(self) -> Hashable:
        element = self.element
        lengths = tuple(parameter_lengths(element.parameters).items())
        return element.function.source, element.function.name, element.states, tuple(sorted(element.processes)), lengths

    @property
    def slots(self) -> int:
        """z, dz and the predicted z; the last deformation; and the processes."""
        return 3 * self.element.states + 1 + len(self.element.processes)

    def force_at_rest(self, process_values: ProcessValues) -> Values:
        return self._evaluate_at_rest(process_values)[0]

    @property
    def rests_unloaded(self) -> bool:
        return not (self.reads_time or self._evaluate_at_rest(np.zeros(len(self.element.processes))).any())

    def _evaluate_at_rest(self, process_values: ProcessValues) -> Annotated[Array, "1 + state"]:
        """The force and dz in plain Python, which catches a wrong index before it is compiled."""
        element, key = self.element, self._case_key
        values = {name: np.array(value)[()] for name, value in element.parameters.items()}
        values |= zip(sorted(element.processes), process_values, strict=True)
        if self.reads_time:
            values[TIME] = np.array(0.0)[()]
        parameters = named_tuple(list(values))(*values.values())
        function = plain_function(element.function, key)
        zero = np.float64(0)
        rates = np.zeros(element.states)
        try:
            with np.errstate(all="ignore"):
                force = np.asarray(function(zero, zero, np.zeros(element.states), parameters, rates), float)
        except Exception as error:
            raise InputError(f"{key}: {element.function.name}(u, v, z, p, dz) fails: {user_fault(error)}") from None
        if force.ndim or not np.isfinite([force, *rates]).all():
            raise InputError(f"{key}: must return the force as one finite number, even at rest, and fill dz likewise")
        return np.append(force, rates)

    def _compile(self) -> ModelFunction:
        element = self.element
        self._evaluate_at_rest(np.zeros(len(element.processes)))
        constant_count = len(element.constants())
        function = jitable(plain_function(element.function, self._case_key))
        lengths = parameter_lengths(element.parameters)
        build_parameters = parameter_builder(lengths, 0, sorted(element.processes), self.reads_time)
        model = user_model(function, build_parameters, element.states, constant_count)
        try:
            state = np.zeros((self.slots + clock.SLOTS, whole_blocks(1, np.float64)))
            type_check(model)(state, np.ones(constant_count + 1))
        except NumbaError as error:
            raise InputError(
                f"{self._case_key}: it cannot be compiled for many paths at once: {compile_fault(str(error)):.200}. "
                "Write np.where for `if`, and keep to arithmetic and the functions listed in docs/models.md"
            ) from None
        return model
