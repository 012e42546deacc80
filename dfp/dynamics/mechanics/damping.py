"""Whether a stated damping ratio holds in the modes that the structure really moves in.

The ratio refers to a frame's storeys, or to the matrices, without their elements and before anything yields.
"""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.setup import Caution
from dfp.model.elements.element import Element
from dfp.model.elements.parameters import by_path

_MAX_EXCESS = 1.5  # times the stated ratio: a resonant response is then a fifth too small
_MAX_SHORTFALL = 3.0  # the stated ratio over a mode's; an undamped tuned mass alone takes about half
_MIN_WORK_SHARE = 0.1  # of the loads' static work, which a mode must take to matter
_MIN_SPRING_SHARE = 0.5  # of a mode's strain energy: with less in the elements, they do not cause its lack of damping
_YIELDED_DUCTILITY = 20.0  # usual for an isolator in its design earthquake

PerMode = Annotated[Array, "mode"]


class ModeRatios(NamedTuple):
    """The undamped modes of a nominal structure with its elements, from the lowest up."""

    omega: PerMode
    ratio: PerMode  # from `damping.ratio` or `damping.ratios` alone
    loading: Annotated[Array, "mode, input"]  # on shapes of unit modal mass

    @property
    def matters(self) -> PerMode:
        """Judged on all inputs together, since one of many point forces may favour a mode that the rest do not."""
        work = np.sum((self.loading / self.omega[:, None]) ** 2, axis=1)
        return np.array(work > _MIN_WORK_SHARE * work.sum())

    def overdamped(self, stated: float) -> int | None:
        """The index of the lowest mode that matters and has far more than the `stated` ratio."""
        indices = np.flatnonzero(self.matters & (self.ratio > _MAX_EXCESS * stated))
        return int(indices[0]) if len(indices) else None

    def describe(self, index: int, stated: float) -> str:
        period = 2 * np.pi / self.omega[index]
        return (
            f"structure.damping puts {100 * self.ratio[index]:.3g} % of critical damping, not {100 * stated:.3g} %, "
            f"on mode {index + 1} (period {period:.3g})"
        )


def yielded_stiffness(parts: Sequence[Element]) -> Annotated[Array, "1, part"]:
    """The secant stiffness of each nominal part far beyond yield, or the initial one if it has no yield point."""
    secants = []
    for part in parts:
        secant = part.initial_stiffness
        if part.yields and np.all(secant > 0) and np.all((part.strength > 0) & np.isfinite(part.strength)):
            deformation = np.asarray(_YIELDED_DUCTILITY * part.strength / part.initial_stiffness)
            # A part that has lost its strength by then is taken at its yield force.
            secant = np.maximum(part.backbone(deformation), part.strength) / deformation
        secants.append(secant)
    return by_path(secants)


def rayleigh_cautions(
    at_rest: ModeRatios, yielded: ModeRatios, stated: float, named: tuple[int, ...], mode_count: int
) -> list[Caution]:
    """Rayleigh damping grows without bound on either side of the modes that are `named`, out of `mode_count`."""
    for modes, when in ((at_rest, ""), (yielded, " once the elements have yielded")):
        index = modes.overdamped(stated)
        if index is None or index >= mode_count:
            continue
        if index + 1 > max(named):
            advice = f"Set damping.modes = [{min(named)}, {index + 1}]"
        elif min(named) > 1:
            advice = f"Set damping.modes = [1, {max(named)}]"
        else:
            advice = f"Set damping.ratio = {stated**2 / modes.ratio[index]:.2g}"
        text = (
            f"{modes.describe(index, stated)}{when}, since Rayleigh damping grows away from the modes that it names. "
            f"The response may come out far too small. {advice}."
        )
        return [Caution(text)]
    return []


def undamped_spring_cautions(
    modes: ModeRatios,
    stated: float,
    elements: Sequence[Element],
    deformations: Annotated[Array, "element, mode"],
    other_ratio: PerMode,
) -> list[Caution]:
    """For a mode that springs among the `elements` hold, and that nothing damps. `other_ratio` is from other keys."""
    if not all(element.is_linear for element in elements):
        return []  # they dissipate, by an amount that depends on the motion
    stiffness = by_path(element.initial_stiffness for element in elements)[0]
    dashpots = by_path(element.equivalent_dashpot(1.0) for element in elements)[0]
    spring_share = stiffness @ deformations**2 / modes.omega**2
    total = modes.ratio + other_ratio + dashpots @ deformations**2 / (2 * modes.omega)
    indices = np.flatnonzero(modes.matters & (spring_share > _MIN_SPRING_SHARE) & (_MAX_SHORTFALL * total < stated))
    if not len(indices):
        return []
    index = int(indices[0])
    factor = 2 * (stated - total[index]) / (modes.omega[index] * spring_share[index])
    text = (
        f"{modes.describe(index, stated)}, since it does not act on the springs in structure.elements. To damp that "
        f"mode as stated, add beside each spring a dashpot whose coefficient is {factor:.3g} times its stiffness."
    )
    return [Caution(text)]
