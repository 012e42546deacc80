"""What the literature calls each method. A result of `auto` is credited to the method that it chose."""

from typing import Protocol

from dfp.report.cells import join_words
from dfp.results.auto_choice import AUTO
from dfp.results.fragility import Fragility
from dfp.results.row import Row
from dfp.results.stored import StoredResults
from dfp.results.sweeps import curves_over

# Each reads well after "by". A method that is not listed keeps its key.
_LITERATURE_NAMES = {
    "monte-carlo": "Monte Carlo simulation",
    "subset": "subset simulation",
    "importance-sampling": "importance sampling",
    "domain-decomposition": "domain decomposition",
    "learned-sampling": "cross-entropy importance sampling",
    "steered-sampling": "Girsanov importance sampling",
    "importance sampling of the laws": "importance sampling of the random variables",
    "multi-fidelity": "multi-fidelity stratified sampling",
    "ge-gdee": "GE-GDEE",
    "path-integral": "path integration",
    "poisson": "the Poisson approximation",
    "vanmarcke": "Vanmarcke's approximation",
    "moment": "the moment method",
    "equivalent-linear": "equivalent linearisation",
    AUTO: "an automatically chosen method",  # where the store does not say which
}


class ResultKey(Protocol):
    """A row of any table of results."""

    @property
    def case(self) -> str: ...
    @property
    def method(self) -> str: ...
    @property
    def threshold(self) -> float | None: ...


def literature_name(method: str) -> str:
    return _LITERATURE_NAMES.get(method, method)


def method_in_words(result: StoredResults, row: ResultKey) -> str:
    """For a sentence, such as "subset simulation"."""
    return literature_name(result.method_used(row.case, row.method, row.threshold))


def auto_choice(result: StoredResults, row: ResultKey) -> str:
    """The method that `auto` chose for this row, in words. Empty for any other method, or if it is not known."""
    used = result.method_used(row.case, row.method, row.threshold)
    return "" if used == row.method else literature_name(used)


def method_label(result: StoredResults, row: ResultKey) -> str:
    """For a table's column of methods: the key that the user gave, with the choice of `auto`."""
    choice = auto_choice(result, row)
    return f"{row.method}: {choice}" if choice else row.method


def method_heading(row: Row) -> str:
    """For a column or a curve that holds all of one method's results."""
    return f"{row.method} (approx.)" if row.approximate else row.method


def curve_methods(result: StoredResults, curve: Fragility) -> str:
    """The methods behind a fragility curve, in words. `auto` may choose another at each level."""
    if curve.method != AUTO:
        return literature_name(curve.method)
    names = []
    for label, points in curves_over(result, curve.key)[1]:
        first = points[0].row
        if (label, first.method, first.threshold) == (curve.label, curve.method, curve.threshold):
            names += [auto_choice(result, row) for _, row in points]
    return join_words(list(dict.fromkeys(filter(None, names))), "and") or literature_name(AUTO)
