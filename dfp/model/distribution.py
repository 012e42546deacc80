"""Random variables, and parameters that may be one."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Annotated, Protocol, Self, TypeVar, overload

import numpy as np
from pydantic import AfterValidator, Discriminator, Field, PrivateAttr, Tag, model_validator
from pydantic.fields import FieldInfo
from scipy import special

from dfp.arrays import Array
from dfp.model.families import ALWAYS_POSITIVE, BY_MOMENTS, disc, gutenberg_richter
from dfp.model.spec import BadValue, NonNegative, Number, Positive, Spec, suggestion

# Quantiles are named by the standard normal value u that has the same probability, Φ(u).
RARE_NORMAL = 6.0  # exceeded with a probability of 1e-9: a variable may leave its parameter's range that rarely
EXTREME_NORMAL = 7.5  # exceeded with a probability of 3e-14, so no sample is expected beyond it
_LOWEST_NORMAL = -37.0  # Φ(u) is near the smallest float
_FLOOR_SHARE = 1e-3  # of the median: replaces the rare negative values of a positive parameter
_MAGNITUDE_SPAN = 10  # the widest range of a Gutenberg-Richter distribution; no magnitude scale is wider
_SEISMIC_SOURCE_NAMES = ("gutenberg-richter", "disc")
_SHARED_WITH_SCIPY = ("uniform", "gamma", "beta")  # these names mean scipy's distribution if `parameters` is given

Table = TypeVar("Table", bound=Spec)


class _ScipyFamily(Protocol):
    name: str
    shapes: str | None


class FrozenScipyDistribution(Protocol):
    """What dfp uses of a scipy.stats distribution whose parameters are fixed."""

    @property
    def dist(self) -> _ScipyFamily: ...
    @property
    def args(self) -> tuple[float, ...]: ...
    @property
    def kwds(self) -> dict[str, float]: ...
    def median(self) -> float: ...
    def ppf(self, probability: Array, /) -> Array: ...
    def isf(self, probability: Array, /) -> Array: ...


class Distribution(Spec):
    """A continuous random variable in place of a parameter of a structure or a load, in that parameter's units.

    Args:
        law: The name of the distribution. "normal", "lognormal", "gumbel" (of maxima), "gumbel-min", "weibull",
            "frechet", "gamma", "uniform" and "beta" take `mean` with `std` or `cov`. "gutenberg-richter" is for
            magnitudes, and "disc" for the distance to a point that is uniform over a circular area. Any continuous
            distribution of scipy.stats takes its `parameters`.
        mean: The mean of the variable itself, not of its logarithm.
        std: The standard deviation of the variable itself.
        cov: In place of `std`: the coefficient of variation, std / mean.
        low: The lower bound of a uniform, beta (by default 0), gutenberg-richter or disc (by default 0) distribution.
        high: The upper bound of a uniform, beta (by default 1) or gutenberg-richter distribution.
        b: The Gutenberg-Richter b-value: the rate of exceedance falls by a factor of 10^b for each unit of magnitude.
        radius: The largest distance of a disc distribution.
        parameters: The arguments of a scipy.stats distribution, by their names in scipy.

    Example:
        Distribution(law="lognormal", mean=1.5e8, cov=0.1)
    """

    law: str
    mean: Number | None = None
    std: Positive | None = None
    cov: Positive | None = None
    low: Number | None = None
    high: Number | None = None
    b: Annotated[Positive, Field(le=5)] | None = None
    radius: Positive | None = None
    parameters: dict[str, Number] | None = None

    _floor: float | None = PrivateAttr(None)  # set where the parameter must be positive

    @classmethod
    def from_scipy(cls, frozen: FrozenScipyDistribution) -> Self:
        """Convert a frozen scipy.stats distribution, such as `scipy.stats.weibull_min(8, scale=1.1)`."""
        names = [*(frozen.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
        return cls(law=frozen.dist.name, parameters=dict(zip(names, frozen.args, strict=False)) | frozen.kwds)

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = {key for key, value in self if value is not None} - {"law"}
        by_scipy = given == {"parameters"} and self.law in _SHARED_WITH_SCIPY
        if self.law == "gutenberg-richter":
            self._check_gutenberg_richter(given)
        elif self.law == "disc":
            self._check_disc(given)
        elif self.law not in BY_MOMENTS or by_scipy:
            self._check_scipy(given)
        elif self.law == "uniform" and "mean" not in given:
            self._check_uniform_bounds(given)
        elif self.law == "beta":
            self._check_beta(given)
        else:
            self._check_moments(given)
        return self

    def _check_gutenberg_richter(self, given: set[str]) -> None:
        low, high = self._bounds
        if given != {"b", "low", "high"} or not 0 < high - low <= _MAGNITUDE_SPAN:
            raise BadValue("law", "gutenberg-richter takes b, and the magnitudes low and high, in that order")

    def _check_disc(self, given: set[str]) -> None:
        if given - {"low"} != {"radius"} or not 0 <= self._bounds[0] < (self.radius or 0):
            raise BadValue("law", "disc takes radius, and optionally a nearest distance low within it")

    def _check_uniform_bounds(self, given: set[str]) -> None:
        if given != {"low", "high"} or (self.low or 0) >= (self.high or 0):
            raise BadValue("law", "uniform takes low and high, with low below high, or mean and std or cov")

    def _check_scipy(self, given: set[str]) -> None:
        if given - {"parameters"}:
            advice = f"for mean and cov, {suggestion(self.law, {*BY_MOMENTS, *_SEISMIC_SOURCE_NAMES})}"
            raise BadValue("law", f"a scipy.stats distribution takes only parameters = {{ ... }}; {advice}")
        if not np.isfinite(self._scipy_distribution().median()):
            raise BadValue("parameters", f"are not valid for scipy.stats.{self.law}")

    def _check_moments(self, given: set[str]) -> float:
        """Returns the mean."""
        if self.mean is None or given not in ({"mean", "std"}, {"mean", "cov"}):
            raise BadValue("law", f"a {self.law} distribution takes mean and one of std and cov")
        if (self.law in ALWAYS_POSITIVE or self.cov) and self.mean <= 0:
            raise BadValue("mean", "must be greater than 0")
        return self.mean

    def _check_beta(self, given: set[str]) -> None:
        mean = self._check_moments(given - {"low", "high"})
        low, high = self._bounds
        if not low < mean < high:
            raise BadValue("mean", f"must lie between low and high, which are {low:g} and {high:g}")
        largest_std = math.sqrt((mean - low) * (high - mean))
        if self._std >= largest_std:
            advice = f"is too large: between these bounds the standard deviation is below {largest_std:.4g}"
            raise BadValue("std" if self.std else "cov", advice)

    @property
    def _std(self) -> float:
        return self.std or (self.mean or 0) * (self.cov or 0)

    @property
    def _bounds(self) -> tuple[float, float]:
        return self.low or 0.0, 1.0 if self.high is None else self.high

    def _scipy_distribution(self) -> FrozenScipyDistribution:
        from scipy import stats

        names = {name for name, member in vars(stats).items() if isinstance(member, stats.rv_continuous)}
        if self.law not in names:
            raise BadValue(
                "law", f"unknown distribution; {suggestion(self.law, {*BY_MOMENTS, *_SEISMIC_SOURCE_NAMES, *names})}"
            )
        family = getattr(stats, self.law)
        try:
            return family(**(self.parameters or {}))
        except TypeError:
            arguments = ", ".join(filter(None, [family.shapes, "loc", "scale"]))
            raise BadValue("parameters", f"scipy.stats.{self.law} takes {arguments}") from None

    def from_normal(self, normal: Array | float) -> Array:
        """The isoprobabilistic transformation F⁻¹(Φ(u)) of standard `normal` values, of any shape."""
        values = self._quantiles(np.asarray(normal, dtype=float))
        return values if self._floor is None else np.maximum(values, self._floor)

    def _quantiles(self, u: Array) -> Array:
        low, high = self._bounds
        if self.b is not None:
            return gutenberg_richter(u, self.b, low, high)
        if self.radius is not None:
            return disc(u, low, self.radius)
        if self.mean is not None and self.law == "beta":
            width = high - low
            return low + width * BY_MOMENTS["beta"](u, (self.mean - low) / width, self._std / width)
        if self.mean is not None:
            return BY_MOMENTS[self.law](u, self.mean, self._std)
        if self.high is not None:
            return low + (high - low) * special.ndtr(u)
        frozen = self._scipy_distribution()
        tail = special.ndtr(-np.abs(u))
        return np.where(u < 0, frozen.ppf(tail), frozen.isf(tail))


def normal_quantile(value: float | Distribution, rank: float = 0.0) -> float:
    """The quantile at the probability Φ(`rank`), by default the median. A number is returned as it is."""
    return float(value.from_normal(rank)) if isinstance(value, Distribution) else value


def _union_tag(value: object) -> str:
    if isinstance(value, dict | Distribution):
        return "<law>"
    return "<list>" if isinstance(value, list | tuple) else "<number>"


def _never_negative(distribution: Distribution) -> Distribution:
    """Refuse a distribution whose negative tail matters, and clip one whose tail does not.

    The clipping is needed because a search for the design point may go far into that tail.
    """
    with np.errstate(all="ignore"):
        lowest, rare, median = distribution.from_normal(np.array([_LOWEST_NORMAL, -RARE_NORMAL, 0.0]))
    if rare < 0:
        advice = "use a lognormal, gamma or weibull distribution, or a bounded one"
        if distribution.mean is not None and distribution.mean > 0 and distribution.law != "beta":
            largest_cov = distribution._std / (distribution.mean - rare)
            advice += f", or a cov of at most {math.floor(1000 * largest_cov) / 1000:g}"
        raise ValueError(f"this distribution can give negative values, with a probability above 1e-9; {advice}")
    if lowest < 0:
        distribution = distribution.model_copy()
        distribution._floor = float(min(rare, _FLOOR_SHARE * median))
    return distribution


def _at_most_one(value: float | Distribution) -> float | Distribution:
    if normal_quantile(value, EXTREME_NORMAL) > 1:
        raise ValueError("must lie between 0 and 1")
    return value


_Random = Annotated[Distribution, Tag("<law>")]
_PositiveRandom = Annotated[Distribution, AfterValidator(_never_negative), Tag("<law>")]
_NUMBER_OR_RANDOM = Discriminator(
    _union_tag, custom_error_type="one", custom_error_message="must be one number or a distribution"
)
Uncertain = Annotated[Annotated[Number, Tag("<number>")] | _Random, _NUMBER_OR_RANDOM]
UncertainPositive = Annotated[Annotated[Positive, Tag("<number>")] | _PositiveRandom, _NUMBER_OR_RANDOM]
UncertainNonNegative = Annotated[Annotated[NonNegative, Tag("<number>")] | _PositiveRandom, _NUMBER_OR_RANDOM]
UncertainFraction = Annotated[UncertainNonNegative, AfterValidator(_at_most_one)]


def _drawn_fields(table: Spec) -> dict[str, FieldInfo]:
    """The fields that are sampled with a table: all but those that its class sets `apart`, such as `stand_in`."""
    fields = type(table).model_fields
    apart = getattr(type(table), "apart", ())
    return {name: field for name, field in fields.items() if name not in apart} if apart else fields


def distributions_in(value: object, key: str = "") -> Iterator[tuple[str, Distribution]]:
    """Every distribution inside `value` with its dotted key, in the order that `replace_distributions` visits them."""
    children: Iterable[tuple[str | int, object]] = ()
    if isinstance(value, Distribution):
        yield key, value
    elif isinstance(value, Spec):
        children = ((field.alias or name, getattr(value, name)) for name, field in _drawn_fields(value).items())
    elif isinstance(value, dict):
        children = ((name, value[name]) for name in sorted(value))
    elif isinstance(value, tuple):
        children = enumerate(value, 1)
    for name, child in children:
        if not isinstance(child, float):
            yield from distributions_in(child, f"{key}.{name}" if key else str(name))


@overload
def replace_distributions(value: Table, draw: Callable[[Distribution], object]) -> Table: ...
@overload
def replace_distributions(value: object, draw: Callable[[Distribution], object]) -> object: ...
def replace_distributions(value: object, draw: Callable[[Distribution], object]) -> object:
    """An unvalidated copy of `value` with `draw(distribution)` in place of each distribution."""
    if isinstance(value, Distribution):
        return draw(value)
    if isinstance(value, Spec):
        fields = {name: replace_distributions(getattr(value, name), draw) for name in _drawn_fields(value)}
        return type(value).model_construct(None, **fields)
    if isinstance(value, dict):
        return {key: replace_distributions(value[key], draw) for key in sorted(value)}
    if isinstance(value, tuple):
        return tuple(replace_distributions(item, draw) for item in value)
    return value
