"""One step of any list of elements, whatever structure they stand in. `ElementSet` packs the arguments.

State: every element's deformation, then every rate, force and dissipated energy, then their models' slots.
Layout: the number of elements, then for each its model's number, first slot and first constant. Then the
number of slots that are fed a process of the load, and for each that slot and the input.
"""

import functools
import importlib
import pkgutil
from collections.abc import Callable
from typing import Any

from dfp.kernels.elements import constitutive
from dfp.kernels.simd.blocks import part
from dfp.kernels.simd.jit import inline

SHARED_SLOTS = 4  # that every element has
DEFORMATION, RATE, FORCE, ENERGY = range(SHARED_SLOTS)
MODELS = {
    name: importlib.import_module(f"{constitutive.__name__}.{name}")
    for name in sorted(module.name for module in pkgutil.iter_modules(constitutive.__path__))
}


@inline
def _no_model(number: int, state: Any, count: int, index: int, model_state: Any, p: Any, at: int, h: float) -> None:
    pass


def _or_else(position: int, model: Callable[..., Any], other: Callable[..., None]) -> Callable[..., None]:
    def apply(number: int, state: Any, count: int, index: int, model_state: Any, p: Any, at: int, h: float) -> None:
        if number == position:
            u, rate = state[DEFORMATION * count + index], state[RATE * count + index]
            force, dissipated = model(u, rate, state[FORCE * count + index], model_state, p, at, h)
            state[FORCE * count + index] = force
            state[ENERGY * count + index] += dissipated
        else:
            other(number, state, count, index, model_state, p, at, h)

    return inline(apply)


@functools.cache
def updater(*functions: Callable[..., Any]) -> Callable[..., None]:
    """The update for elements whose constitutive models are numbered as in `functions`."""
    apply = _no_model
    for number, model in enumerate(functions):
        apply = _or_else(number, model, apply)

    @inline
    def update(state: Any, first: int, p: Any, offset: int, layout: Any, start: int, load: Any, h: float) -> None:
        count = layout[start]
        slots = part(state, first, len(state) - first)
        feeds = start + 1 + 3 * count
        for entry in range(feeds + 1, feeds + 1 + 2 * layout[feeds], 2):
            slots[layout[entry]] = load[layout[entry + 1]]
        for index in range(count):
            entry = start + 1 + 3 * index
            model_state = part(slots, layout[entry + 1], len(slots) - layout[entry + 1])
            apply(layout[entry], slots, count, index, model_state, p, offset + layout[entry + 2], h)

    return update
