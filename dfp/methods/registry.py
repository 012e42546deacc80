"""Methods by name. Each is imported only when it is used."""

import pkgutil

from dfp.errors import InputError
from dfp.methods.method import Method
from dfp.model.spec import suggestion

METHODS = {
    "auto": "auto:Auto",
    "monte-carlo": "counting.monte_carlo:MonteCarlo",
    "ge-gdee": "approximate.gdee.evolution:GeGdee",
    "path-integral": "approximate.path_integral:PathIntegral",
    "importance-sampling": "importance.linear:ImportanceSampling",
    "domain-decomposition": "importance.linear:DomainDecomposition",
    "equivalent-linear": "approximate.equivalent_linear:EquivalentLinear",
    "subset": "markov.subset:Subset",
    "steered-sampling": "steered.steering:SteeredSampling",
    "multi-fidelity": "multi_fidelity.stratified:MultiFidelity",
    "learned-sampling": "importance.learned.learning:LearnedSampling",
    "poisson": "approximate.crossing.rates:Poisson",
    "vanmarcke": "approximate.crossing.rates:Vanmarcke",
    "moment": "approximate.moment.clumps:Moment",
}


def method_class(name: str) -> type[Method]:
    if name not in METHODS:
        raise InputError(f"unknown method '{name}'; {suggestion(name, METHODS)}")
    return pkgutil.resolve_name(f"dfp.methods.{METHODS[name]}")
