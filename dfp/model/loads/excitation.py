"""What all loads share: F(t) = envelope(t) · polynomial(G(t)), where G is usually a Gaussian process."""

import math
from collections.abc import Sequence
from typing import Annotated, ClassVar, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import DTypeLike
from pydantic import Field, model_validator
from pydantic.json_schema import SkipJsonSchema

from dfp.arrays import Array, Frequencies, Values
from dfp.model.distribution import Distribution, distributions_in, normal_quantile, replace_distributions
from dfp.model.loads.envelope import Envelope, GammaEnvelope
from dfp.model.loads.level import Level
from dfp.model.loads.numbers import LoadNonNegative, LoadNumber, LoadPositive
from dfp.model.loads.process import Process
from dfp.model.memo import remembered
from dfp.model.spec import BadValue, Matrix, Positive, Spec

CHANGES_THE_LEVEL = "would change the level or the response spectrum that is given; leave it out"
GROUND_MOTION = "the ground's acceleration"
_GAUSS_NODES = (-(3**-0.5), 3**-0.5)  # of the two-point Gauss-Legendre rule
_EIGENVALUE_ROUNDING = 1e-9  # a singular correlation matrix may have an eigenvalue this far below zero
_SPLITS = np.geomspace(1e-5, 1e3, 1200)  # times the top frequency: bands 1.5 % wide resolve any peak that a kind has


class Filter(NamedTuple):
    """s' = a s + b W and G = c s, for white noise W of unit intensity. A leading axis, if any, is of paths."""

    a: Array
    b: Array
    c: Array

    @classmethod
    def of(cls, a: Sequence[Sequence[Values]], b: Sequence[Values], c: Sequence[Values]) -> "Filter":
        """From entries that are numbers, or hold one for each path."""
        entries = [entry for row in (*a, b, c) for entry in row]
        if any(isinstance(entry, np.ndarray) for entry in entries):
            entries = list(np.broadcast_arrays(*entries))
        flat = np.array(entries).T
        rows = flat.reshape(*flat.shape[:-1], -1, len(b))
        return cls(rows[..., :-2, :], rows[..., -2, :], rows[..., -1, :])


def _check_correlation(rows: Matrix) -> None:
    if not rows or any(len(row) != len(rows) for row in rows):
        raise BadValue("correlation", "must be a square matrix")
    matrix = np.array(rows)
    if not (np.allclose(matrix, matrix.T) and np.allclose(matrix.diagonal(), 1)):
        raise BadValue("correlation", "must be symmetric, with ones on the diagonal")
    if np.linalg.eigvalsh(matrix)[0] < -_EIGENVALUE_ROUNDING:
        raise BadValue("correlation", "is not positive semi-definite, so no loads can have it")


class Jumps(NamedTuple):
    """What the choice of step must know of a G that consists of impulses, under which velocities jump."""

    rate: float  # in a unit of time
    rare_size: float  # the magnitude of an unusually large one


class Excitation(Spec):
    """A load: envelope(t) · polynomial(G(t)), where G is a random process. It is Gaussian for most kinds.

    A new kind gives `density` and `last_feature`, and `shaping` if that is rational. Any number but the correlations
    may be a `Distribution`, which is drawn once for each path. Only `nominal` and `drawn` copies of such a load have a
    spectrum and an envelope.

    Args:
        envelope: A factor on the load that varies in time.
        envelope_first: Whether the envelope shapes the white noise before it is filtered, and not the load after.
        polynomial: Coefficients from the constant term up, applied to the Gaussian process. They turn a gust or a wave
            height into a force, or add a mean.
        correlation: The correlation matrix of the loads' Gaussian processes, where the structure takes several.
        cutoff: The frequency above which the spectrum is zero, in rad/s.
        events_per_year: How often the load comes on average. Results then also give the annual rate of failure and its
            causes.
        acts_as: Whether the load is a force or the ground's acceleration, which decides what "acceleration" means.
    """

    envelope: Envelope | None = None
    envelope_first: bool = False
    polynomial: tuple[LoadNumber, ...] = Field((0.0, 1.0), min_length=1, max_length=10)
    correlation: Matrix | None = None
    cutoff: LoadPositive | None = None
    events_per_year: Positive | None = None
    acts_as: Literal["force", "ground"] | None = None
    # The processes that the structure's own code sees. They are filled in when a run is planned, and follow the loads.
    seen: SkipJsonSchema[tuple[Process, ...]] = Field((), exclude=True, repr=False, max_length=0)

    not_taken: ClassVar[dict[str, str]] = {}  # inherited keys that this kind refuses, each with its advice
    is_flat: ClassVar[bool] = False  # the spectrum is constant, up to any cutoff
    usually_acts_as: ClassVar[str] = "ground"  # unless `acts_as` or the structure says otherwise
    describes: ClassVar[str | None] = None  # what G is, for a kind that cannot stand for the sea's elevation
    level_keys: ClassVar[tuple[str, ...]] = ()  # those that only change `amplitude`
    has_coherence: ClassVar[bool] = False  # how alike its loads are depends on the frequency
    is_causal: ClassVar[bool] = False  # `transfer` lets no noise act before its time

    @model_validator(mode="after")
    def _check_load(self) -> Self:
        self.refuse(self.not_taken)
        if self.is_white and self.degree > 1:
            if not self.takes_cutoff:
                raise BadValue("polynomial", "powers of this load do not exist; give only a constant and a factor")
            raise BadValue("polynomial", "powers of white noise do not exist; give a cutoff or use a band-limited load")
        if self.cutoff is not None and not self.is_steady:
            raise BadValue("cutoff", "cannot end a spectrum that moves in time; leave out one of the two")
        if self.degree and not any(map(normal_quantile, self.polynomial[1:])):
            advice = "has no random part at the medians of its distributions; give one a median other than 0"
            raise BadValue("polynomial", advice)
        if self.envelope_first and (not self.is_modulated or self.offset or not self.is_affine):
            raise BadValue("envelope_first", "needs an envelope, and a polynomial with only its linear term")
        if self.correlation is not None:
            _check_correlation(self.correlation)
        return self

    def check_fits(self, inputs: int, duration: float) -> None:
        """Raise `BadValue` if the load cannot act for this `duration` on a structure with so many `inputs`."""

    @property
    def not_a_sea(self) -> str | None:
        """What the load is instead, if it cannot be the sea's elevation. A plain spectrum can."""
        return self.describes or (GROUND_MOTION if self.is_earthquake or self.acts_as == "ground" else None)

    def check_is_sea(self, reason: str) -> None:
        """Raise `BadValue` unless G may be the sea's elevation, as it must be for this `reason`."""
        if self.not_a_sea is None:
            return
        problem = f"{reason}, so the load must be the sea's elevation, and not {self.not_a_sea}"
        if self.acts_as == "ground":
            raise BadValue("excitation.acts_as", f"{problem}; leave this key out")
        kinds = "'jonswap', 'pierson-moskowitz' or 'two-peaked', or a 'spectrum' of the elevation"
        raise BadValue("excitation.kind", f"{problem}; use {kinds}")

    @property
    def takes_cutoff(self) -> bool:
        return "cutoff" not in self.not_taken

    def refuse(self, advice: dict[str, str], place: str = "") -> None:
        """Raise `BadValue` if a key of `advice` does not have its default. `place` goes before the key."""
        for key, text in advice.items():
            if getattr(self, key) != type(self).model_fields[key].default:
                raise BadValue(place + key, text)

    @property
    @remembered()
    def random_variables(self) -> dict[str, Distribution]:
        """By dotted key, in the order of their draws."""
        return dict(distributions_in(self))

    def drawn(self, draws: Annotated[Array, "variable, ..."]) -> Self:
        """A copy with a value, or one for each path, in place of each random variable. `draws` are standard normal."""
        if not len(draws):
            return self
        rows = iter(draws)
        return replace_distributions(self, lambda distribution: distribution.from_normal(next(rows))[()])

    def nominal(self) -> Self:
        """With every random variable at its median."""
        return self.drawn(np.zeros(len(self.random_variables)))

    @property
    def has_random_shape(self) -> bool:
        """Whether a random variable changes more of G than its amplitude."""
        scaling_keys = ("envelope", "polynomial", *self.level_keys)
        return any(key.split(".")[0] not in scaling_keys for key in self.random_variables)

    @property
    def amplitude(self) -> Values:
        """What G is proportional to."""
        return 1.0

    @property
    def named_units(self) -> set[str]:
        """The units of acceleration that `length_unit` must convert."""
        return set()

    @property
    def stated_length_unit(self) -> str | None:
        """That in which its strength is given, if it may differ from the case's."""
        return None

    @property
    def is_earthquake(self) -> bool:
        """Whether the load is given in terms that only the ground's acceleration has."""
        return False

    def density(self, omega: Frequencies) -> Array:
        """The two-sided spectral density of G at `omega` ≥ 0 in rad/s, as if there were no cutoff."""
        raise NotImplementedError

    @property
    def last_feature(self) -> float:
        """The highest frequency at which `density` has a feature, such as an edge or a peak."""
        raise NotImplementedError

    @property
    def corners(self) -> Array:
        """The frequencies at which `density` jumps or bends, if it ends at the last of them."""
        return np.empty(0)

    @property
    def usual_cutoff(self) -> float | None:
        """Where to end a tail that falls so slowly that a response which follows the load depends on all of it."""
        return None

    def shaping(self, time: Values) -> Filter | None:
        """The filter whose spectrum is `density`, if there is one."""
        return None

    def transfer(self, omega: Frequencies, dtype: DTypeLike) -> Array | None:
        """The filter on windowed noise as (path, frequency), if it is known. Its size squared is `density`."""
        return None

    @property
    def white_intensity(self) -> float:
        """D of the white noise behind G, where E[W(t) W(t + s)] = D δ(s)."""
        raise NotImplementedError

    @property
    def process_mean(self) -> Values:
        """The mean of G. That of a Gaussian process is zero."""
        return 0.0

    @property
    def jumps(self) -> Jumps | None:
        """None unless G consists of impulses."""
        return None

    @property
    def is_steady(self) -> bool:
        """Whether G is stationary. It is not if the filter changes in time."""
        return True

    @property
    def moving_time(self) -> Values | None:
        """A filter that is not steady changes smoothly until this time, and then no more."""
        return None

    @property
    def windows_noise(self) -> bool:
        """Whether the envelope acts before a filter."""
        return self.envelope_first and not self.is_white

    @property
    def is_separable(self) -> bool:
        """Whether the load is a function of a stationary process, times one of time."""
        return self.is_steady and not self.windows_noise

    @property
    def has_filter(self) -> bool:
        return self.cutoff is None and self.nominal().filter() is not None

    @property
    def is_white(self) -> bool:
        """Whether G is delta-correlated. It need not be Gaussian."""
        return self.is_flat and self.cutoff is None

    def filter(self, time: Values = 0.0) -> Filter | None:
        """The filter that makes G from white noise, if there is one."""
        return self.shaping(time) if self.cutoff is None and not self.seen else None

    @property
    def band_end(self) -> float:
        """The frequency above which the spectrum is zero. It may be infinite."""
        return min(self.cutoff or math.inf, float(self.corners[-1]) if len(self.corners) else math.inf)

    @property
    def top_frequency(self) -> float:
        """`last_feature`, with the cutoff."""
        return min(self.last_feature or self.cutoff or 0.0, self.band_end)

    def psd(self, omega: Frequencies) -> Array:
        return np.where(omega <= self.band_end, self.density(omega), 0.0)

    def band_variances(self, edges: Frequencies) -> Array:
        """The variance of G between each pair of ascending `edges`, both signs of frequency together.

        Bands are split at the corners and where they are wide, so that no narrow peak is missed.
        """
        top = self.top_frequency or edges[-1]
        inner = np.concatenate([top * _SPLITS, self.corners, [self.band_end]])
        points = np.union1d(edges, inner[(inner > edges[0]) & (inner < edges[-1])])
        middles = (points[1:] + points[:-1]) / 2
        halves = np.diff(points) / 2
        areas = sum(self.psd(middles + node * halves) for node in _GAUSS_NODES) * halves
        return 2 * np.add.reduceat(np.append(areas, 0.0), np.searchsorted(points, edges))[:-1]

    @property
    def is_modulated(self) -> bool:
        return self.envelope is not None

    @property
    def modulator(self) -> Envelope | None:
        """The envelope, whether it was given or belongs to the kind."""
        return self.envelope

    def modulation(self, time: Array) -> Array:
        """The envelope. Before t = 0, while a stationary start settles, it keeps its first value."""
        envelope = self.modulator
        return np.ones_like(time) if envelope is None else envelope.at(np.maximum(time, 0.0))

    @property
    def gamma_shape(self) -> tuple[float, float, float] | None:
        """The scale, power and decay, if the envelope is scale · t^power · exp(−decay · t)."""
        envelope = self.envelope or GammaEnvelope(power=0, decay=0)
        return (envelope.scale, envelope.power, envelope.decay) if isinstance(envelope, GammaEnvelope) else None

    def held_at(self, modulation: float) -> Self:
        """A copy whose envelope keeps this value."""
        return self.model_copy(update={"envelope": GammaEnvelope(scale=modulation, power=0, decay=0)})

    @property
    def degree(self) -> int:
        """Of the polynomial."""
        return max((power for power, factor in enumerate(self.polynomial) if factor), default=0)

    @property
    def offset(self) -> float:
        """The polynomial's constant term."""
        return self.polynomial[0]

    @property
    def slope(self) -> float:
        """The polynomial's linear coefficient."""
        return (*self.polynomial, 0.0)[1]

    @property
    def is_affine(self) -> bool:
        """Whether the polynomial has no square or higher power, so that a Gaussian G gives a Gaussian load."""
        return self.degree <= 1

    @property
    def is_symmetric(self) -> bool:
        """Whether the load and its negative have the same distribution."""
        return not any(self.polynomial[::2])

    @property
    def is_silent(self) -> bool:
        """Whether G has no effect at all."""
        return self.degree == 0

    @property
    @remembered()
    def mixing(self) -> Array:
        """The matrix that turns independent copies of G into the correlated ones. A field mixes its own."""
        if self.is_field:
            return np.eye((self.load_count or 1) + len(self.seen))
        values, vectors = np.linalg.eigh(np.array(self.correlation or [[1.0]]))
        return vectors * np.sqrt(np.maximum(values, 0.0)) @ vectors.T

    @property
    def load_count(self) -> int | None:
        """How many loads it has, unless the structure is to tell."""
        return len(self.correlation or [0])

    @property
    def is_field(self) -> bool:
        """Whether its loads and the processes that are `seen` are related by more than a correlation."""
        return self.has_coherence or bool(self.seen)

    def coherence(self, omega: Frequencies) -> Array:
        """The cross-spectrum of the loads' G over `psd`, as (frequency, load, load)."""
        return np.broadcast_to(self.correlation or [[1.0]], (len(omega), *[self.load_count or 1] * 2))

    @property
    def scales(self) -> Array:
        """The factor (load, …) on each load, after the polynomial."""
        return np.ones(self.load_count or 1)

    def reversal(self, process: Array) -> Values:
        """What is added to the polynomial of G where the flow reverses, as it may in a strong gust."""
        return 0.0

    def for_trial(self, gain: float, period: float) -> Self:
        """Amplified by this `gain`, so that trial paths of a few response periods move as much as failing ones."""
        polynomial = (self.offset, *(gain * factor for factor in self.polynomial[1:]))
        seen = tuple(
            process if process.is_load else process.model_copy(update={"scale": gain * process.scale})
            for process in self.seen
        )
        return self.model_copy(update={"polynomial": polynomial, "seen": seen})

    @property
    def by_spectrum(self) -> list["Excitation"]:
        """Independent loads with one spectrum each, which add up to this one."""
        return [self]

    @property
    def mixings(self) -> list[Array]:
        """The `mixing` of each of those."""
        return [self.mixing]


class ScalableExcitation(Excitation):
    """A load whose strength may be an earthquake's `level`. It is scaled to that when a run is planned.

    Args:
        level: An earthquake's strength, as its median peak or spectral acceleration. The load is scaled to it.
    """

    level: Level | None = None

    @model_validator(mode="after")
    def _check_level(self) -> Self:
        if self.is_earthquake and self.polynomial != (0, 1):
            raise BadValue("polynomial", CHANGES_THE_LEVEL)
        if self.is_white and self.level and not self.level.spectral_period:
            raise BadValue("level.pga", "white noise has no finite peak; give a cutoff, or the level as sa")
        return self

    @property
    def named_units(self) -> set[str]:
        return {str(self.level.unit)} - {"case"} if self.level else set()

    @property
    def is_earthquake(self) -> bool:
        return self.level is not None


# The factor that turns each convention for the level of white noise into its intensity D.
_TO_INTENSITY = {"intensity": 1.0, "psd_two_sided": 2 * math.pi, "psd_one_sided": math.pi, "psd_one_sided_hz": 0.5}


class ScaledExcitation(ScalableExcitation):
    """White noise, perhaps shaped, whose level is given in exactly one of four conventions, or as `level`.

    Args:
        intensity: D of the white noise W, where E[W(t) W(t + s)] = D δ(s), in load² · time. Give exactly one of this,
            the three densities and `level`.
        psd_two_sided: The noise's two-sided density per rad/s, which is intensity / 2π.
        psd_one_sided: The noise's one-sided density per rad/s, which is intensity / π.
        psd_one_sided_hz: The noise's one-sided density per hertz, which is 2 · intensity.
    """

    intensity: LoadNonNegative | None = None
    psd_two_sided: LoadNonNegative | None = None
    psd_one_sided: LoadNonNegative | None = None
    psd_one_sided_hz: LoadNonNegative | None = None

    level_keys: ClassVar[tuple[str, ...]] = tuple(_TO_INTENSITY)

    @model_validator(mode="after")
    def _one_convention(self) -> Self:
        given = [key for key in (*_TO_INTENSITY, "level") if getattr(self, key) is not None]
        if not given:
            raise BadValue("intensity", f"missing; give exactly one of {', '.join(_TO_INTENSITY)}, or level")
        if len(given) > 1:
            raise BadValue(given[1], f"cannot stand beside {given[0]}; give the noise level in one convention")
        return self

    @property
    def white_intensity(self) -> float:
        levels = ((factor, getattr(self, key)) for key, factor in _TO_INTENSITY.items())
        return sum(factor * level for factor, level in levels if level is not None)

    @property
    def amplitude(self) -> Values:
        return np.sqrt(self.white_intensity)

    @property
    def is_silent(self) -> bool:
        return super().is_silent or any(getattr(self, key) == 0 for key in _TO_INTENSITY)

    def gain(self, omega: Frequencies) -> Array:
        """The spectrum's shape: the factor on the white noise's density."""
        raise NotImplementedError

    def density(self, omega: Frequencies) -> Array:
        return self.white_intensity / (2 * math.pi) * self.gain(omega)
