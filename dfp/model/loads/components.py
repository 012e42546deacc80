"""Independent loads, each with a separate spectrum, such as an earthquake's two horizontal components."""

from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from dfp.arrays import Array, Frequencies
from dfp.model.loads.design import DesignSpectrum
from dfp.model.loads.excitation import Excitation, ScalableExcitation
from dfp.model.loads.spectra import BandLimited, CloughPenzien, KanaiTajimi, WhiteNoise
from dfp.model.loads.tables import Spectrum
from dfp.model.spec import BadValue

Component = Annotated[
    WhiteNoise | KanaiTajimi | CloughPenzien | BandLimited | Spectrum | DesignSpectrum, Field(discriminator="kind")
]
_NOT_TAKEN = {
    "polynomial": "components are Gaussian; leave it out",
    "correlation": "components are independent; leave it out, and turn their axes with structure.influence",
    "envelope_first": "the envelope of components comes last; leave it out",
}
_SHARED_KEYS = dict.fromkeys(
    ("envelope", "acts_as", "events_per_year"), "is shared by the components; give it once, in [excitation]"
)
NOT_IN_A_COMPONENT = _NOT_TAKEN | _SHARED_KEYS


class Components(ScalableExcitation):
    """Independent loads that share an envelope, such as an earthquake's two horizontal components.

    Args:
        components: One spectrum for each load that the structure takes.
        level: An intensity measure. One factor scales all components, so that the geometric mean of their medians
            equals it.

    Example:
        Components(components=[KanaiTajimi(omega=15.6, zeta=0.6, intensity=value) for value in (0.02, 0.015)])
    """

    kind: Literal["components"] = "components"
    components: tuple[Component, ...] = Field(min_length=2)
    not_taken: ClassVar[dict[str, str]] = _NOT_TAKEN | {"cutoff": "belongs to a component; give it there"}

    @model_validator(mode="after")
    def _check(self) -> Self:
        for number, component in enumerate(self.components, 1):
            place = f"components.{number}."
            component.refuse(NOT_IN_A_COMPONENT, place)
            for key in component.random_variables:
                raise BadValue(place + key, "must be a number; only the shared level and envelope may be random")
            if component.is_white:
                raise BadValue(place + "cutoff", "missing; white noise needs one to be a component")
            if not component.is_steady:
                raise BadValue(place + "omega_end", "a component's spectrum cannot change in time; leave it out")
            if self.level and component.is_silent:
                raise BadValue("level", f"cannot be reached, as component {number} is zero; give it an intensity")
        return self

    @property
    def by_spectrum(self) -> list[Excitation]:
        shared = {"envelope": self.envelope, "polynomial": self.polynomial}
        return [component.model_copy(update=shared) for component in self.components]

    @property
    def mixings(self) -> list[Array]:
        return [np.diag(row) for row in self.mixing]

    @property
    def mixing(self) -> Array:
        return np.eye(len(self.components))

    @property
    def load_count(self) -> int:
        return len(self.components)

    def coherence(self, omega: Frequencies) -> Annotated[Array, "frequency, load, load"]:
        densities = np.array([component.psd(omega) for component in self.components])
        relative = densities / np.maximum(densities.max(axis=0), 1e-300)
        return relative.T[..., None] * np.eye(len(densities))

    @model_validator(mode="after")
    def _check_stated_units(self) -> Self:
        for number, component in enumerate(self.components, 1):
            if component.stated_length_unit:
                key = f"components (entry {number}).stated_in"
                raise BadValue(key, "is not for a component; give its strength in the case's units, and leave it out")
        return self

    @property
    def named_units(self) -> set[str]:
        return super().named_units.union(*(component.named_units for component in self.components))

    @property
    def is_earthquake(self) -> bool:
        return super().is_earthquake or any(component.is_earthquake for component in self.components)

    @property
    def has_design_spectrum(self) -> bool:
        return any(component.kind == "design-spectrum" for component in self.components)

    @property
    def is_silent(self) -> bool:
        return all(component.is_silent for component in self.components)

    # The members below bound the components' spectra from above. That guides the choice of step, and gives no P.

    def density(self, omega: Array) -> Array:
        return np.max([component.psd(omega) for component in self.components], axis=0)

    @property
    def last_feature(self) -> float:
        return max(component.top_frequency for component in self.components)

    @property
    def band_end(self) -> float:
        return max(component.band_end for component in self.components)

    @property
    def corners(self) -> Array:
        corners = np.concatenate([[*component.corners, component.band_end] for component in self.components])
        return np.unique(corners[np.isfinite(corners)])
