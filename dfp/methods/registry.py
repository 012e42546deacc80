"""The one place where methods are registered, by the names that case files and `--method` use."""

import pkgutil
from typing import TypeVar

from dfp.errors import InputError
from dfp.methods.method import Method
from dfp.model.spec import suggestion

M = TypeVar("M", bound=Method)

# A built-in method is listed as "module:Class", so that it is imported only when it is used.
METHODS: dict[str, str | type[Method]] = {
    "auto": "dfp.methods.auto:Auto",
    "monte-carlo": "dfp.methods.counting.monte_carlo:MonteCarlo",
    "ge-gdee": "dfp.methods.approximate.gdee.method:GeGdee",
    "path-integral": "dfp.methods.approximate.path_integral:PathIntegral",
    "importance-sampling": "dfp.methods.importance.linear:ImportanceSampling",
    "domain-decomposition": "dfp.methods.importance.linear:DomainDecomposition",
    "equivalent-linear": "dfp.methods.approximate.equivalent_linear:EquivalentLinear",
    "subset": "dfp.methods.markov.subset:Subset",
    "steered-sampling": "dfp.methods.steered.method:SteeredSampling",
    "multi-fidelity": "dfp.methods.multi_fidelity.stratified:MultiFidelity",
    "learned-sampling": "dfp.methods.importance.learned.learning:LearnedSampling",
    "poisson": "dfp.methods.approximate.crossing.rates:Poisson",
    "vanmarcke": "dfp.methods.approximate.crossing.rates:Vanmarcke",
    "moment": "dfp.methods.approximate.moment.method:Moment",
}


def register(method: type[M]) -> type[M]:
    """A class decorator that lists a method from outside this package under its `name`, for this process."""
    missing = sorted(method.__abstractmethods__)
    if not hasattr(method, "name"):
        missing.insert(0, "name")
    if missing:
        raise TypeError(f"{method.__name__} must define {' and '.join(missing)}")
    if isinstance(METHODS.get(method.name), str):
        raise ValueError(f"'{method.name}' is a built-in method; give {method.__name__} another name")
    METHODS[method.name] = method
    return method


def method_class(name: str) -> type[Method]:
    if name not in METHODS:
        raise InputError(f"unknown method '{name}'; {suggestion(name, METHODS)}")
    entry = METHODS[name]
    return pkgutil.resolve_name(entry) if isinstance(entry, str) else entry
