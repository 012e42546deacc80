"""Correlated random parameters by the Nataf model: each is a function of one of several jointly normal variables."""

import itertools
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from dfp.arrays import Array
from dfp.model.distribution import Distribution
from dfp.model.spec import BadValue, Number, Spec, suggestion

Variables = dict[str, Distribution]  # by dotted key, in the order in which they are drawn
VariableMatrix = Annotated[Array, "variable, variable"]

_NORMAL_GRID = np.linspace(-20.0, 20.0, 2001)  # wide enough to integrate the variance of a heavy tail
_HERMITE_TERMS = 100  # trades the accuracy for strongly skewed variables against time
_TAIL_VARIANCE_SHARE = 1e-6  # if an end of the grid holds more, the variance is taken to be infinite
_BISECTIONS = 50  # narrow the interval from −1 to 1 to rounding error
_ROUNDING = 1e-9  # the tolerance on correlations and eigenvalues
_BLAMED_SHARE = 0.05  # of the largest entry of an offending eigenvector: a message names the variables above it
_MOST_NAMED = 6  # variables in one message, to keep it readable
_CACHE_SIZE = 64  # matrices; bounds the memory of a long sweep

_mixing_cache: dict[str, VariableMatrix] = {}


class Correlation(Spec):
    """The correlation coefficient of random parameters, such as a storey's stiffness and strength (Nataf model).

    Args:
        between: The keys, below `structure`, of parameters that are correlated pairwise, such as "stiffness.2".
            Entries of a list count from 1.
        among: In place of `between`: the key of a list, such as "stiffness", whose entries are correlated pairwise.
        coefficient: The correlation of the parameters themselves, from −1 to 1. At 1 they are fully dependent,
            whatever their distributions.

    Example:
        Correlation(among="stiffness", coefficient=0.6)
    """

    between: tuple[str, ...] | None = Field(None, min_length=2)
    among: str | None = None
    coefficient: Annotated[Number, Field(ge=-1, le=1)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.between is None) == (self.among is None):
            raise BadValue("between", "give either between, with two keys or more, or among, with the key of one list")
        if self.between and len(set(self.between)) < len(self.between):
            raise BadValue("between", "names a parameter twice; name different ones")
        return self

    def keys_in(self, variables: Variables, place: str) -> list[str]:
        """The keys of the variables that it correlates. Errors name it as `place`."""
        if self.among is not None:
            keys = _list_entries(self.among, variables)
            if len(keys) > 1:
                return keys
            if self.among in variables:
                advice = "is one random variable, shared by all entries; give a list with a distribution for each"
            else:
                advice = "is not a list with two distributions or more"
            raise BadValue(f"{place}.among", f"'{self.among}' {advice}")
        for key in self.between or ():
            if key not in variables:
                raise BadValue(f"{place}.between", f"'{key}' {_why_not_random(key, variables)}")
        return list(self.between or ())


def _list_entries(list_key: str, variables: Variables) -> list[str]:
    entries = []
    for key in variables:
        parent, _, last = key.rpartition(".")
        if parent == list_key and last.isdecimal():
            entries.append(key)
    return entries


def _why_not_random(key: str, variables: Variables) -> str:
    entries = _list_entries(key, variables)
    if entries:
        return f"is a list; name one entry, such as '{entries[0]}', or join them all with among"
    parent = key.rpartition(".")[0]
    if parent in variables:
        return f"is not a separate variable, as one draw of '{parent}' serves all; name that, or give a list"
    if not variables:
        return "is not random; give it a distribution, such as { law = 'lognormal', mean = 1, cov = 0.1 }"
    return f"is not random; give it a distribution, or {suggestion(key, variables):.300}"


def nataf_root(variables: Variables, correlations: tuple[Correlation, ...]) -> VariableMatrix:
    """The symmetric square root of the underlying normals' correlation matrix, which correlates independent ones."""
    cache_key = repr((variables, correlations))
    root = _mixing_cache.get(cache_key)
    if root is None:
        keys = list(variables)
        stated = _stated_matrix(variables, correlations)
        _square_root(stated, keys, "are not positive semi-definite, so no parameters can have them")
        of_normals = _normal_correlations(stated, variables)
        root = _square_root(of_normals, keys, "are not positive semi-definite after the Nataf transformation")
        if len(_mixing_cache) >= _CACHE_SIZE:
            _mixing_cache.clear()
        _mixing_cache[cache_key] = root
    return root


def _stated_matrix(variables: Variables, correlations: tuple[Correlation, ...]) -> VariableMatrix:
    index = {key: number for number, key in enumerate(variables)}
    matrix = np.eye(len(variables))
    given: dict[tuple[str, str], float] = {}
    for number, correlation in enumerate(correlations, 1):
        place = f"correlations (entry {number})"
        for one, other in itertools.combinations(sorted(correlation.keys_in(variables, place)), 2):
            coefficient = given.setdefault((one, other), correlation.coefficient)
            if coefficient != correlation.coefficient:
                raise BadValue(place, f"'{one}' and '{other}' already have {coefficient:g}; give each pair once")
            matrix[index[one], index[other]] = matrix[index[other], index[one]] = coefficient
    return matrix


def _hermite_coefficients(key: str, distribution: Distribution) -> Annotated[Array, "order"]:
    """The standardised variable's expansion in orthonormal Hermite polynomials, from the first order up."""
    with np.errstate(all="ignore"):
        values = distribution.from_normal(_NORMAL_GRID)
    is_finite = np.isfinite(values)
    normals = _NORMAL_GRID[is_finite]
    weights = np.exp(-(normals**2) / 2)
    centred = values[is_finite] - np.average(values[is_finite], weights=weights)
    variances = (np.sqrt(weights) * centred) ** 2
    if not max(variances[0], variances[-1]) < _TAIL_VARIANCE_SHARE * variances.sum():
        raise BadValue("correlations", f"'{key}' has too heavy a tail for a correlation; choose another distribution")
    coefficients = np.empty(_HERMITE_TERMS)
    previous, polynomial = np.ones_like(normals), normals
    for order in range(1, _HERMITE_TERMS + 1):
        coefficients[order - 1] = np.sum(weights * centred * polynomial)
        previous, polynomial = polynomial, (normals * polynomial - np.sqrt(order) * previous) / np.sqrt(order + 1)
    return coefficients / np.linalg.norm(coefficients)


def _normal_correlations(stated: VariableMatrix, variables: Variables) -> VariableMatrix:
    """The correlations of the underlying normals that give the variables the `stated` ones.

    By Mehler's formula, normals of correlation r give two variables the correlation Σ aₖ bₖ rᵏ, where a and b are
    their Hermite coefficients. It rises with r, so bisection inverts it.
    """
    keys = list(variables)
    rows, columns = np.nonzero(np.triu(stated, 1) * (stated < 1))
    coefficients = np.zeros((_HERMITE_TERMS, len(keys)))
    for index in {*rows, *columns}:
        coefficients[:, index] = _hermite_coefficients(keys[index], variables[keys[index]])
    products = coefficients[:, rows] * coefficients[:, columns]
    targets = stated[rows, columns]

    def correlation_of_variables(of_normals: Annotated[Array, "pair"]) -> Annotated[Array, "pair"]:
        return of_normals * np.polynomial.polynomial.polyval(of_normals, products, tensor=False)

    low, high = -np.ones(len(rows)), np.ones(len(rows))
    lowest = correlation_of_variables(low) - _ROUNDING
    highest = correlation_of_variables(high) + _ROUNDING
    for pair in np.flatnonzero((targets < lowest) | (targets > highest)):
        attainable = f"{np.ceil(1e3 * lowest[pair]) / 1e3:g} to {np.floor(1e3 * highest[pair]) / 1e3:g}"
        raise BadValue(
            "correlations",
            f"the distributions of '{keys[rows[pair]]}' and '{keys[columns[pair]]}' cannot have a correlation of "
            f"{targets[pair]:g}; give one from {attainable}, or 1 to make them fully dependent",
        )
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_too_low = correlation_of_variables(middle) < targets
        low = np.where(is_too_low, middle, low)
        high = np.where(is_too_low, high, middle)
    matrix = stated.copy()
    matrix[rows, columns] = matrix[columns, rows] = (low + high) / 2
    return matrix


def _square_root(matrix: VariableMatrix, keys: list[str], fault: str) -> VariableMatrix:
    """Raises `BadValue`, which says `fault` of the variables to blame, if the `matrix` has a negative eigenvalue."""
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -_ROUNDING * len(keys):
        shares = np.abs(vectors[:, 0])
        blamed = [f"'{keys[index]}'" for index in np.flatnonzero(shares > _BLAMED_SHARE * shares.max())]
        names = ", ".join(blamed[:_MOST_NAMED])
        if len(blamed) > _MOST_NAMED:
            names += " and others"
        advice = "weaken them, or give the pairs left out, which are 0"
        raise BadValue("correlations", f"those of {names} {fault}; {advice}")
    return vectors * np.sqrt(np.where(values > _ROUNDING, values, 0.0)) @ vectors.T
