"""Random variables, and parameters that may be one."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, Discriminator, Field, PrivateAttr, Tag, model_validator
from scipy import special

from dfp.arrays import Array
from dfp.model.families import ALWAYS_POSITIVE, BY_MOMENTS, disc, gutenberg_richter
from dfp.model.spec import BadValue, NonNegative, Number, Positive, Spec, suggestion

RARE_RANK = 6.0  # a chance of 1e-9: a law may leave its parameter's range that rarely
FARTHEST_RANK = 7.5  # a chance of 3e-14, which no draw is expected to pass
_LAST_RANK = -37.0  # a chance that a float can only just hold
_FLOOR = 1e-3  # of the median: what stands in for such a negative value
_OF_EVENTS = ("gutenberg-richter", "disc")
_SHARED_WITH_SCIPY = ("uniform", "gamma", "beta")


class Distribution(Spec):
    """A continuous random variable, which may stand for a number of a structure or a load. It has that number's units.

    Args:
        law: "normal", "lognormal", "gumbel" (of maxima), "gumbel-min", "weibull", "frechet", "gamma", "uniform" or
            "beta", given by their moments; "gutenberg-richter" for magnitudes; "disc" for the distance to a point that
            is uniform in a circle; or any continuous law of scipy.stats, with its `parameters`.
        mean: The mean of the variable itself, and not of its logarithm.
        std: Its standard deviation.
        cov: In place of `std`: the standard deviation over the mean.
        low: The lower end of a uniform, beta (by default 0), gutenberg-richter or disc law.
        high: The upper end of a uniform, beta (by default 1) or gutenberg-richter law.
        b: The b-value of a gutenberg-richter law: each magnitude is exceeded 10^b times as often as the next.
        radius: The greatest distance of a disc law.
        parameters: Those of a scipy.stats law, by their names there.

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
    def from_scipy(cls, frozen: Any) -> Self:
        """Describe a frozen scipy.stats law, such as `scipy.stats.weibull_min(8, scale=1.1)`."""
        names = [*(frozen.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
        return cls(law=frozen.dist.name, parameters=dict(zip(names, frozen.args, strict=False)) | frozen.kwds)

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = {key for key, value in self if value is not None} - {"law"}
        if self.law == "gutenberg-richter":
            if given != {"b", "low", "high"} or not 0 < self._bounds[1] - self._bounds[0] <= 10:
                raise BadValue("law", "a gutenberg-richter law takes b, and the magnitudes low and high, in that order")
        elif self.law == "disc":
            if given - {"low"} != {"radius"} or not 0 <= self._bounds[0] < (self.radius or 0):
                raise BadValue("law", "a disc law takes radius, and perhaps a nearest distance low within it")
        elif self.law == "uniform" and given != {"parameters"} and "mean" not in given:
            if given != {"low", "high"} or (self.low or 0) >= (self.high or 0):
                raise BadValue("law", "a uniform law takes low and high, with low below high, or mean and std or cov")
        elif self.law in BY_MOMENTS and not (self.law in _SHARED_WITH_SCIPY and given == {"parameters"}):
            self._check_moments(given - {"low", "high"} if self.law == "beta" else given)
        elif given - {"parameters"}:
            advice = suggestion(self.law, {*BY_MOMENTS, *_OF_EVENTS})
            raise BadValue("law", f"a scipy.stats law takes only parameters = {{ ... }}; for mean and cov, {advice}")
        elif not np.isfinite(self._scipy_law().median()):
            raise BadValue("parameters", f"are not valid for scipy.stats.{self.law}")
        return self

    def _check_moments(self, given: set[str]) -> None:
        if self.mean is None or given not in ({"mean", "std"}, {"mean", "cov"}):
            raise BadValue("law", f"a {self.law} law takes mean and one of std and cov")
        if (self.law in ALWAYS_POSITIVE or self.cov) and self.mean <= 0:
            raise BadValue("mean", "must be greater than 0")
        if self.law == "beta":
            low, high = self._bounds
            if not low < self.mean < high:
                raise BadValue("mean", f"must lie between low and high, which are {low:g} and {high:g}")
            if self._deviation >= (most := math.sqrt((self.mean - low) * (high - self.mean))):
                key = "std" if self.std else "cov"
                raise BadValue(key, f"is too large: between these bounds the standard deviation is below {most:.4g}")

    @property
    def _deviation(self) -> float:
        return self.std or (self.mean or 0) * (self.cov or 0)

    @property
    def _bounds(self) -> tuple[float, float]:
        return self.low or 0.0, 1.0 if self.high is None else self.high

    def _scipy_law(self) -> Any:
        from scipy import stats

        laws = {name for name, law in vars(stats).items() if isinstance(law, stats.rv_continuous)}
        if self.law not in laws:
            raise BadValue("law", f"unknown law; {suggestion(self.law, {*BY_MOMENTS, *_OF_EVENTS, *laws})}")
        law = getattr(stats, self.law)
        try:
            return law(**(self.parameters or {}))
        except TypeError:
            names = ", ".join(filter(None, [law.shapes, "loc", "scale"]))
            raise BadValue("parameters", f"scipy.stats.{self.law} takes {names}") from None

    def from_normal(self, normal: Array | float) -> Array:
        """The value that has the same rank as a standard `normal` number."""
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
            return low + width * BY_MOMENTS["beta"](u, (self.mean - low) / width, self._deviation / width)
        if self.mean is not None:
            return BY_MOMENTS[self.law](u, self.mean, self._deviation)
        if self.high is not None:
            return low + (high - low) * special.ndtr(u)
        law, tail = self._scipy_law(), special.ndtr(-np.abs(u))
        return np.where(u < 0, law.ppf(tail), law.isf(tail))


def at_rank(value: Any, rank: float = 0.0) -> float:
    """A law's value at this many standard normal deviations from its median, or the number itself."""
    return float(value.from_normal(rank)) if isinstance(value, Distribution) else value


def _shape(value: Any) -> str:
    if isinstance(value, dict | Distribution):
        return "<law>"
    return "<list>" if isinstance(value, list | tuple) else "<number>"


def _never_negative(law: Distribution) -> Distribution:
    """The few negative values that are let pass are raised to a small positive one, since a search may reach them."""
    with np.errstate(all="ignore"):
        lowest, rare, median = law.from_normal(np.array([_LAST_RANK, -RARE_RANK, 0.0]))
    if rare < 0:
        advice = "use a lognormal, gamma or weibull law, or a bounded one"
        if law.mean is not None and law.mean > 0 and law.law != "beta":
            widest = law._deviation / (law.mean - rare)
            advice += f", or a cov of at most {math.floor(1000 * widest) / 1000:g}"
        raise ValueError(f"this law can give negative values, with a chance above 1e-9; {advice}")
    if lowest < 0:
        law = law.model_copy()
        law._floor = float(min(rare, _FLOOR * median))
    return law


def _at_most_one(value: Any) -> Any:
    if at_rank(value, FARTHEST_RANK) > 1:
        raise ValueError("must lie between 0 and 1")
    return value


_Law = Annotated[Distribution, Tag("<law>")]
_PositiveLaw = Annotated[Distribution, AfterValidator(_never_negative), Tag("<law>")]
_ONE = Discriminator(_shape, custom_error_type="one", custom_error_message="must be one number or a distribution")
Uncertain = Annotated[Annotated[Number, Tag("<number>")] | _Law, _ONE]
UncertainPositive = Annotated[Annotated[Positive, Tag("<number>")] | _PositiveLaw, _ONE]
UncertainNonNegative = Annotated[Annotated[NonNegative, Tag("<number>")] | _PositiveLaw, _ONE]
UncertainFraction = Annotated[UncertainNonNegative, AfterValidator(_at_most_one)]


def _own_fields(value: Spec) -> dict[str, Any]:
    """Without those that its class sets `apart`, such as a solver's stand-in, whose laws are not drawn with it."""
    fields, apart = type(value).model_fields, getattr(type(value), "apart", ())
    return {name: field for name, field in fields.items() if name not in apart} if apart else fields


def distributions_in(value: Any, key: str = "") -> Iterator[tuple[str, Distribution]]:
    """Every distribution inside `value` with its dotted key, in the order that `replace_distributions` visits them."""
    parts: Iterable[tuple[Any, Any]] = ()
    if isinstance(value, Distribution):
        yield key, value
    elif isinstance(value, Spec):
        parts = ((field.alias or name, getattr(value, name)) for name, field in _own_fields(value).items())
    elif isinstance(value, dict):
        parts = ((name, value[name]) for name in sorted(value))
    elif isinstance(value, tuple):
        parts = enumerate(value, 1)
    for name, part in parts:
        if not isinstance(part, float):
            yield from distributions_in(part, f"{key}.{name}" if key else str(name))


def replace_distributions(value: Any, draw: Callable[[Distribution], Any]) -> Any:
    """A copy of `value` with `draw(law)` in place of each distribution."""
    if isinstance(value, Distribution):
        return draw(value)
    if isinstance(value, Spec):
        fields = {name: replace_distributions(getattr(value, name), draw) for name in _own_fields(value)}
        return type(value).model_construct(**fields)
    if isinstance(value, dict):
        return {key: replace_distributions(value[key], draw) for key in sorted(value)}
    if isinstance(value, tuple):
        return tuple(replace_distributions(item, draw) for item in value)
    return value
