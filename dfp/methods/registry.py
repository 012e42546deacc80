"""Methods by name. Each is imported only when it is used."""

import pkgutil

from dfp.errors import InputError
from dfp.methods.method import Method
from dfp.model.spec import suggestion

METHODS = {
    "auto": "auto:Auto",
    "monte-carlo": "monte_carlo:MonteCarlo",
    "ge-gdee": "gdee.method:GeGdee",
    "path-integral": "path_integral:PathIntegral",
    "importance-sampling": "linear_sampling:ImportanceSampling",
    "domain-decomposition": "linear_sampling:DomainDecomposition",
    "equivalent-linear": "equivalent_linear:EquivalentLinear",
    "subset": "subset.method:Subset",
    "steered-sampling": "steered.method:SteeredSampling",
    "poisson": "crossing.method:Poisson",
    "vanmarcke": "crossing.method:Vanmarcke",
    "moment": "moment.method:Moment",
}


def method_class(name: str) -> type[Method]:
    if name not in METHODS:
        raise InputError(f"unknown method '{name}'; {suggestion(name, METHODS)}")
    return pkgutil.resolve_name(f"dfp.methods.{METHODS[name]}")
