"""How likely is a randomly shaken structure to pass a limit at least once by time t?

`__all__` is the whole public interface; the submodules are private. Each name is imported on first use, so that
the command starts at once.
"""

import importlib
from typing import Any

from dfp._version import __version__ as __version__

_HOMES = {
    "api": "load solve open sample_loads",
    "result": "Result Row",
    "report.fragility": "Fragility",
    "errors": "DfpError InputError NotApplicable RunError DfpWarning",
    "model.problem": "Problem",
    "model.failure": "Failure",
    "model.distribution": "Distribution",
    "model.oscillator": "Oscillator Damper",
    "model.frame": "ShearFrame Damping BoucWen",
    "model.matrices": "Matrices ModalDamping",
    "model.equations": "Equations",
    "model.external": "External",
    "model.histories": "Histories",
    "model.spectra": "WhiteNoise BandLimited KanaiTajimi CloughPenzien",
    "model.environment": "Spectrum Davenport Kaimal Jonswap",
    "model.envelope": "GammaEnvelope AminAngEnvelope TableEnvelope",
    "methods.auto": "Auto",
    "methods.monte_carlo": "MonteCarlo",
    "methods.gdee.method": "GeGdee",
    "methods.path_integral": "PathIntegral",
    "methods.linear_sampling": "ImportanceSampling DomainDecomposition",
    "methods.equivalent_linear": "EquivalentLinear",
    "methods.subset.method": "Subset",
    "methods.steered.method": "SteeredSampling",
    "methods.crossing.method": "Poisson Vanmarcke",
    "methods.moment.method": "Moment",
}
_HOME_OF = {name: module for module, names in _HOMES.items() for name in names.split()}
__all__ = sorted(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'dfp' has no attribute '{name}'")
    return getattr(importlib.import_module(f"dfp.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
