"""Spectra of along-wind turbulence at one point, and partially coherent drag forces over a structure."""

import math
from collections.abc import Callable
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from dfp.arrays import Array, Frequencies, Values
from dfp.model.loads.excitation import Excitation
from dfp.model.loads.numbers import LoadNonNegative, LoadPositive
from dfp.model.spec import BadValue, Count, Number, OneOrList, Positive

MOST_POINTS = 500  # loaded by wind; their coherence matrix grows with the square of this
_CUTOFF_REDUCED_FREQUENCY = (
    50.0  # in f · length_scale / mean_speed: a few hertz, where gusts are smaller than a structure
)
_KARMAN = (2 * math.sqrt(math.pi) * math.gamma(1 / 3) / math.gamma(5 / 6)) ** 2  # the usual 70.8, for a unit area

# Densities over the reduced frequency f · length_scale / mean_speed, with unit area.
_SHAPES: dict[str, Callable[[Array], Array]] = {
    "davenport": lambda reduced: 2 / 3 * reduced / (1 + reduced**2) ** (4 / 3),
    "kaimal": lambda reduced: 4 / (1 + 6 * reduced) ** (5 / 3),
    "von-karman": lambda reduced: 4 / (1 + _KARMAN * reduced**2) ** (5 / 6),
    "eurocode": lambda reduced: 6.8 / (1 + 10.2 * reduced) ** (5 / 3),
}


class _Gusts(Excitation):
    """Turbulence with the standard deviation `std` about `mean_speed`.

    Args:
        mean_speed: The mean wind speed, in length / time.
        std: The standard deviation of the wind speed, in length / time.
        length_scale: The length scale L of the turbulence, in the reduced frequency f · L / `mean_speed`.
    """

    kind: str
    mean_speed: LoadPositive
    std: LoadNonNegative
    length_scale: LoadPositive

    usually_acts_as: ClassVar[str] = "force"
    describes: ClassVar[str | None] = "the wind's speed"
    level_keys: ClassVar[tuple[str, ...]] = ("std",)

    @property
    def amplitude(self) -> Values:
        return self.std

    def shape(self, reduced: Array) -> Array:
        return _SHAPES[self.kind](reduced)

    def density(self, omega: Array) -> Array:
        scale = self.length_scale / (2 * math.pi * self.mean_speed)
        return self.std**2 / 2 * scale * self.shape(omega * scale)

    @property
    def last_feature(self) -> float:
        return 20 * math.pi * self.mean_speed / self.length_scale

    @property
    def usual_cutoff(self) -> float:
        return 2 * math.pi * _CUTOFF_REDUCED_FREQUENCY * self.mean_speed / self.length_scale

    @property
    def is_silent(self) -> bool:
        return super().is_silent or self.std == 0


class Davenport(_Gusts):
    """Davenport's gust spectrum. His `length_scale` is 1200 m.

    Example:
        Davenport(mean_speed=30.0, std=4.5, length_scale=1200.0)
    """

    kind: Literal["davenport"] = "davenport"


class Kaimal(_Gusts):
    """Kaimal's gust spectrum, in terms of the integral `length_scale`.

    Example:
        Kaimal(mean_speed=30.0, std=4.5, length_scale=340.0)
    """

    kind: Literal["kaimal"] = "kaimal"


class VonKarman(_Gusts):
    """Von Kármán's spectrum of gusts along the wind, in terms of the integral `length_scale`.

    Example:
        VonKarman(mean_speed=30.0, std=4.5, length_scale=150.0)
    """

    kind: Literal["von-karman"] = "von-karman"


class EurocodeGusts(_Gusts):
    """The gust spectrum of EN 1991-1-4, Annex B, whose L(z) is the `length_scale`.

    Example:
        EurocodeGusts(mean_speed=30.0, std=4.5, length_scale=150.0)
    """

    kind: Literal["eurocode"] = "eurocode"


class Wind(_Gusts):
    """Drag forces at several `heights`, by default a frame's floors.

    The mean speed there is U = `mean_speed` · (height / `reference_height`)^`profile_exponent`. The gusts u at two
    points have the coherence exp(−f · distance / their mean U). That distance is the root of the sum of the squares of
    `coherence_decay` times the difference in height and `lateral_decay` times that in `positions`.

    Args:
        spectrum: The turbulence spectrum. It is the same at all points, and is evaluated with `mean_speed`.
        reference_height: The height at which the mean speed is `mean_speed`.
        profile_exponent: The exponent of the power-law profile of the mean speed.
        coherence_decay: The dimensionless decay coefficient of the coherence over vertical distances.
        drag: ½ ρ C A, in mass / length: one value, or one for each point. The force is `drag` · (U² + 2 U u).
        full_drag: Whether to use the quadratic force, `drag` · (U + u) |U + u|, instead of the linearised one.
        heights: The heights of the loaded points. The default is a frame's floors.
        positions: The across-wind coordinate of each point, a length.
        lateral_decay: The dimensionless decay coefficient of the coherence over across-wind distances.
        at: For a structure of matrices, the degree of freedom that each point loads, counted from 1.

    Example:
        Wind(
            spectrum="kaimal",
            mean_speed=35.0,
            std=5.0,
            length_scale=340.0,
            reference_height=100.0,
            profile_exponent=0.25,
            coherence_decay=10.0,
            drag=137.0,
        )
    """

    kind: Literal["wind"] = "wind"
    spectrum: Literal["davenport", "kaimal", "von-karman", "eurocode"]
    reference_height: LoadPositive
    profile_exponent: LoadNonNegative
    coherence_decay: LoadNonNegative
    drag: OneOrList[LoadNonNegative]
    full_drag: bool = False
    heights: OneOrList[Positive] | None = None
    positions: tuple[Number, ...] | None = None
    lateral_decay: LoadNonNegative | None = None
    at: OneOrList[Count] | None = None

    has_coherence: ClassVar[bool] = True
    not_taken: ClassVar[dict[str, str]] = dict.fromkeys(
        ("polynomial", "correlation", "envelope_first"),
        "does not go with wind, whose drag and coherence determine it; leave it out",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.acts_as == "ground":
            raise BadValue("acts_as", "wind is a force; leave it out")
        if (self.positions is None) != (self.lateral_decay is None):
            raise BadValue("lateral_decay", "goes together with positions, where the points lie across the wind")
        return self

    @property
    def load_count(self) -> int | None:
        return len(self.heights) if isinstance(self.heights, tuple) else None

    def placed(self, heights: tuple[float, ...]) -> Self:
        """A copy that acts at these `heights`. Its Gaussian process G is u / U at each point."""
        polynomial = (1.0, 2.0, 1.0) if self.full_drag else (1.0, 2.0)  # (1 + G)², or its linear part
        return self.model_copy(update={"heights": heights, "polynomial": polynomial})

    def shape(self, reduced: Array) -> Array:
        return _SHAPES[self.spectrum](reduced) / self.mean_speed**2

    @property
    def profile(self) -> Array:
        """The mean speed at each point over `mean_speed`, as (point,) or (point, path)."""
        ratios = np.array(self.heights) / np.expand_dims(self.reference_height, -1)
        return (ratios ** np.expand_dims(self.profile_exponent, -1)).T

    @property
    def lags(self) -> Annotated[Array, "point, point"]:
        """The coherence between two points is exp(−ω · lag / `mean_speed`)."""
        heights = np.array(self.heights)
        distances = [self.coherence_decay * np.subtract.outer(heights, heights)]
        if self.positions is not None:
            distances.append(self.lateral_decay * np.subtract.outer(self.positions, self.positions))
        return np.linalg.norm(distances, axis=0) / (math.pi * np.add.outer(self.profile, self.profile))

    def coherence(self, omega: Frequencies) -> Annotated[Array, "frequency, point, point"]:
        return np.exp(-omega[:, None, None] / self.mean_speed * self.lags) / np.outer(self.profile, self.profile)

    @property
    def scales(self) -> Array:
        """The mean drag force at each point, as (point,) or (point, path)."""
        drags = np.array(np.broadcast_arrays(*self.drag)) if isinstance(self.drag, tuple) else np.array([self.drag])
        mean_speeds = np.expand_dims(self.mean_speed, -1) * self.profile.T
        return (drags.T * mean_speeds**2).T

    def reversal(self, process: Array) -> Values:
        """What turns (1 + G)² into (1 + G) |1 + G| where the flow reverses."""
        return -2 * np.minimum(1 + process, 0.0) ** 2 if self.full_drag else 0.0
