"""Kinds of problem. A family is a function from a Draw to a case without thresholds, and a line in a table."""

import math
from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple

import numpy as np

from . import buildings, earthquakes, pairs
from .draws import BANDED, FILTERED, Draw, linear_deviation, typed
from .reference import duffing, gaussian, loads, stepping, structures
from .reference.buildings import counting, linear, mass_and_stiffness
from .reference.earthquakes import point_source
from .reference.pairs import counting as pair_counting

MOTIONS = ("displacement", "displacement", "velocity", "acceleration")
COMMON = FILTERED + BANDED
BRIEF = (15, 50)  # Radians, for references that cost more for each.


def _oscillator(omega: float, zeta: float) -> dict:
    return {"kind": "oscillator", "omega": omega, "zeta": zeta}


def oscillator(draw: Draw) -> dict:
    omega = draw.omega()
    load = draw.spectrum(omega * draw.one_of(0.5, 1, 1, 2), "white-noise", *COMMON)
    return draw.case(_oscillator(omega, draw.zeta()), load, {"response": draw.one_of(*MOTIONS)}, omega)


def forced(draw: Draw) -> dict:
    omega = draw.omega()
    load = draw.spectrum(omega * draw.one_of(0.5, 1, 2), *COMMON) | {"acts_as": "force"}
    if load["kind"] == "white-noise" or draw.chance(0.3):
        load["cutoff"] = typed(omega * draw.one_of(2, 5))
    return draw.case(_oscillator(omega, draw.zeta()), load, {"response": "acceleration"}, omega)


def mean_load(draw: Draw) -> dict:
    omega, zeta, offset = draw.omega(), draw.zeta(), draw.one_of(0.5, 1, 3, 30, 200)
    load = draw.spectrum(omega, *COMMON)
    load["polynomial"] = [typed(offset * omega**2 * linear_deviation(load, omega, zeta)), 1.0]
    preloaded = {"stationary": 1, "envelope": 0} if offset > 3 else {}
    return draw.case(_oscillator(omega, zeta), load, {"side": draw.one_of("upper", "both")}, omega, **preloaded)


def stiff(draw: Draw) -> dict:
    """A mode far above the load, which it follows after any ringing."""
    pace, ratio = draw.one_of(0.5, 1.0, 2.0, 6.2832), draw.one_of(5, 10, 20, 50, 100, 300, 1000)
    load = draw.spectrum(pace, "jonswap", *BANDED)
    response = draw.one_of("displacement", "displacement", "velocity")
    if load["kind"] == "jonswap" and (ratio < 300 or response == "velocity"):
        load["cutoff"] = typed(4 * pace)
    structure = _oscillator(typed(pace * ratio, 5), draw.one_of(0.02, 0.05))
    radians = (15, 30) if ratio >= 100 else (20, 100)
    return draw.case(structure, load, {"response": response}, pace, radians=radians, stationary=0.6)


def soft(draw: Draw) -> dict:
    """A mode far below the load, as of an isolator."""
    pace, ratio = draw.one_of(6.2832, 10.0, 20.0, 100.0), draw.one_of(0.01, 0.03, 0.1, 0.2)
    structure = _oscillator(typed(pace * ratio, 4), draw.one_of(0.05, 0.1, 0.3))
    load = draw.spectrum(pace, "kanai-tajimi", "clough-penzien", *BANDED)
    return draw.case(structure, load, {"response": draw.one_of(*MOTIONS)}, pace, radians=(60, 500))


def frame(draw: Draw) -> dict:
    omega, count = draw.one_of(2.0, 3.1416, 6.2832, 10.0), draw.one_of(2, 3, 3, 5, 10)
    structure: dict = draw.storeys(count, omega) | {"damping": {"ratio": draw.one_of(0.02, 0.05), "modes": [1, 2]}}
    if draw.chance(0.25):
        structure["damping"]["dashpots"] = typed(0.1 * structure["stiffness"][0] / omega)
    failure = {"response": draw.one_of("drift", "drift", *MOTIONS)} | draw.places(count)
    if count == 10 and failure["at"] == "any":
        failure["at"] = [1, 5, 10]
    return draw.case(structure, draw.spectrum(omega * draw.one_of(1, 2, 4), *COMMON), failure, omega, radians=(20, 120))


def matrices(draw: Draw) -> dict:
    """Masses in a row, one of which may hang on a very stiff link."""
    omega, count, mass = draw.omega(), draw.one_of(2, 3, 4), draw.one_of(1.0, 1e3, 1e6)
    masses = [typed(mass * draw.between(0.3, 2)) for _ in range(count)]
    springs = [typed(mass * (omega * count) ** 2 / 2 * draw.between(0.5, 2)) for _ in range(count)]
    link = draw.one_of(1, 1, 1e2, 1e4, 1e5)
    springs[-1] *= link
    structure = {"kind": "matrices", "mass": masses, "stiffness": structures.chain(np.array(springs)).tolist()}
    structure["damping"] = {"ratio": draw.zeta()} | draw.one_of({}, {"modes": [1, 2]})
    pattern = [1.0] + [draw.one_of(0.0, 0.5, 1.0) for _ in range(count - 1)]
    structure |= draw.one_of({}, {"influence": [pattern]}, {"forces": [[mass * share for share in pattern]]})
    load = draw.spectrum(omega * draw.one_of(1, 2), *COMMON)
    response = draw.one_of(*MOTIONS) if link == 1 else "displacement"
    if response == "acceleration" and "forces" in structure and load["kind"] == "white-noise":
        response = "velocity"
    weights = {"weights": [[draw.one_of(-1.0, 0.5, 2.0) for _ in range(count - 1)] + [3.0]]}
    failure = {"response": response} | draw.one_of(draw.places(count), draw.places(count), weights)
    return draw.case(structure, load, failure, omega, radians=(20, 120))


def massless(draw: Draw) -> dict:
    """A mass, braced to the ground through a node without mass, which may have a dashpot on either side."""
    omega, mass = draw.omega(), draw.one_of(1.0, 1e3, 2e5)
    spring = typed(mass * omega**2)
    brace, dashpot = typed(spring * draw.one_of(0.5, 2, 10)), typed(mass * omega * draw.one_of(0.1, 0.5, 2))
    viscous = typed(2 * draw.zeta() * mass * omega)
    support, damping = draw.one_of(
        (brace, [[viscous, 0.0], [0.0, 0.0]]),
        (0.0, [[viscous, 0.0], [0.0, dashpot]]),
        (brace, [[viscous + dashpot, -dashpot], [-dashpot, dashpot]]),
    )
    stiffness = [[spring + brace, -brace], [-brace, brace + support]]
    structure = {"kind": "matrices", "mass": [mass, 0.0], "stiffness": stiffness, "damping": damping}
    structure |= draw.one_of({}, {"forces": [[mass, 0.0]]})
    failure = draw.one_of({"at": 1}, {"at": 2}, {"at": 1, "response": "velocity"}, {"weights": [[1.0, -1.0]]})
    return draw.case(structure, draw.spectrum(omega, *COMMON), failure, omega, radians=(20, 100))


def wind(draw: Draw) -> dict:
    omega, response = draw.one_of(0.6283, 1.0, 1.2566, 2.0), draw.one_of(*MOTIONS)
    load = draw.spectrum(omega, "davenport", "kaimal")
    load["polynomial"] = [typed(0.006 * load["mean_speed"]), 0.012]
    if response != "displacement":
        load["cutoff"] = typed(omega * draw.one_of(3, 5))
    failure = {"response": response, "side": draw.one_of("both", "upper")}
    structure = _oscillator(omega, draw.one_of(0.01, 0.02, 0.05))
    return draw.case(structure, load, failure, omega, radians=(60, 400), stationary=0.75, envelope=0.1)


def waves(draw: Draw) -> dict:
    pace, response = draw.one_of(0.45, 0.52, 0.63, 0.79), draw.one_of(*MOTIONS)
    omega = typed(pace * draw.one_of(0.3, 0.7, 1, 1.5, 3))
    load = draw.spectrum(pace, "jonswap") | {"polynomial": [0.0, draw.one_of(0.1, 1.0)]}
    if response != "displacement":
        load["cutoff"] = typed(pace * draw.one_of(4, 6))
    structure = _oscillator(omega, draw.zeta())
    return draw.case(structure, load, {"response": response}, pace, radians=(50, 300), stationary=0.75, envelope=0.1)


def capacity(draw: Draw) -> dict:
    case = draw.one_of(oscillator, oscillator, frame)(draw)
    case["failure"]["capacity"] = draw.capacity()
    return case


def uncertain(draw: Draw) -> dict:
    omega = draw.omega()

    def law(mean: float, cov: float) -> dict:
        bounds = {"low": typed(mean * (1 - 1.5 * cov), 3), "high": typed(mean * (1 + 1.5 * cov), 3)}
        return draw.one_of(*[{"law": "lognormal", "mean": mean, "cov": cov}] * 2, {"law": "uniform"} | bounds)

    storeys: dict = draw.storeys(2, omega, uniform=True) | {"damping": {"ratio": 0.05, "modes": [1, 2]}}
    structure = draw.one_of(
        _oscillator(omega, 0.05) | {"zeta": law(0.05, draw.one_of(0.2, 0.4))},
        _oscillator(omega, 0.05) | {"omega": law(omega, draw.one_of(0.05, 0.1))},
        storeys | {"stiffness": law(storeys["stiffness"], 0.1)},
    )
    return draw.case(structure, draw.spectrum(2 * omega, *FILTERED), {"at": 1}, omega, radians=BRIEF)


def _nonlinear_case(draw: Draw, structure: dict, load: dict, failure: dict, omega: float, stationary: float) -> dict:
    """Counting needs a smooth response, and under white noise only displacements are."""
    if load["kind"] != "white-noise" and draw.chance(0.4):
        failure = failure | {"response": draw.one_of("velocity", "acceleration")}
    if draw.chance(0.15):
        failure = failure | {"capacity": draw.capacity()}
    return draw.case(structure, load, failure, omega, radians=BRIEF, stationary=stationary)


def hardening(draw: Draw) -> dict:
    omega, zeta = draw.omega(), draw.one_of(0.05, 0.1, 0.2)
    load = draw.spectrum(omega * draw.one_of(1, 2), "white-noise", *COMMON)
    deviation = linear_deviation(load, omega, zeta)
    load["polynomial"] = [typed(draw.one_of(0, 0, 0.5) * omega**2 * deviation), 1.0]
    structure = _oscillator(omega, zeta) | {"cubic": typed(draw.between(0.03, 1) / deviation**2)}
    return _nonlinear_case(draw, structure, load, {}, omega, stationary=0.3)


def hardening_tail(draw: Draw) -> dict:
    omega, zeta = draw.omega(), draw.one_of(0.02, 0.05, 0.1, 0.3)
    load = draw.spectrum(omega, "white-noise")
    cubic = typed(draw.between(0.02, 1) / linear_deviation(load, omega, zeta) ** 2)
    case = draw.case(_oscillator(omega, zeta) | {"cubic": cubic}, load, {}, omega, radians=BRIEF, dt=0, envelope=0)
    return case | {"start": "stationary", "failure": {"side": draw.one_of("both", "upper", "lower")}}


def _damper(draw: Draw, omega: float, deviation: float) -> dict:
    """It adds up to some 5 % of critical damping at the usual speed."""
    exponent = draw.one_of(0.3, 0.5, 0.7, 1.5, 2.0)
    coefficient = draw.between(0.03, 0.1) * omega * (omega * deviation) ** (1 - exponent)
    return {"coefficient": typed(coefficient), "exponent": exponent}


def damper(draw: Draw) -> dict:
    omega, zeta = draw.omega(), draw.one_of(0.02, 0.05, 0.1)
    load = draw.spectrum(omega * draw.one_of(1, 2), *COMMON)
    structure = _oscillator(omega, zeta) | {"damper": _damper(draw, omega, linear_deviation(load, omega, 0.1))}
    return _nonlinear_case(draw, structure, load, {}, omega, stationary=0.5 * (zeta == 0.1))


def squared_load(draw: Draw) -> dict:
    omega = draw.omega()
    load = draw.spectrum(omega, *BANDED)
    deviation = math.sqrt(loads.intensity(load) * omega / math.pi)
    load["polynomial"] = [0.0, 1.0, typed(draw.between(0.1, 1) / deviation)]
    return _nonlinear_case(draw, _oscillator(omega, draw.one_of(0.1, 0.2)), load, {}, omega, stationary=0.4)


def bouc_wen(draw: Draw) -> dict:
    omega, count = draw.one_of(3.1416, 6.2832, 10.0), draw.one_of(2, 2, 3, 4)
    load = draw.spectrum(omega * draw.one_of(1, 2), *FILTERED)
    n, share = draw.one_of(1, 1, 2, 3, 5, 12), draw.one_of(0.5, 0.5, 0.75, 1.0)
    total = (draw.between(1, 3) * linear_deviation(load, omega, 0.05) / count) ** -n
    law = {"alpha": draw.one_of(0.05, 0.1, 0.3), "n": n}
    law |= {"beta": typed(share * total, 3), "gamma": typed((1 - share) * total, 3)}
    structure = draw.storeys(count, omega) | {"damping": {"ratio": 0.05, "modes": [1, 2]}, "hysteresis": law}
    failure = {"response": draw.one_of("displacement", "drift")} | draw.places(count)
    return _nonlinear_case(draw, structure, load, failure, omega, stationary=0)


def python(draw: Draw) -> dict:
    """The function is named, and stands in equations.py."""
    omega, function = draw.omega(), draw.one_of("dampers", "stops")
    load = draw.spectrum(omega * draw.one_of(1, 2), *FILTERED)
    deviation = linear_deviation(load, omega, 0.1)
    if function == "stops":
        dofs, spring = 1, omega**2
        law = {"gap": typed(1.5 * deviation), "contact": typed(spring * draw.one_of(10, 50))}
    else:
        dofs, spring, law = 2, 2.6 * omega**2, _damper(draw, omega, deviation)
    parameters = {"stiffness": typed(spring), "dashpot": typed(0.15 * spring / omega)} | law
    structure = {"kind": "python", "function": function, "dofs": dofs, "parameters": parameters}
    return _nonlinear_case(draw, structure, load, {"at": draw.one_of(1, dofs)}, omega, stationary=0.2)


class Family(NamedTuple):
    draw: Callable[[Draw], dict]
    reference: ModuleType
    weight: int


BASIC_FAMILIES = {
    "oscillator": Family(oscillator, gaussian, 3),
    "forced": Family(forced, gaussian, 1),
    "mean-load": Family(mean_load, gaussian, 2),
    "stiff": Family(stiff, gaussian, 3),
    "soft": Family(soft, gaussian, 2),
    "frame": Family(frame, gaussian, 3),
    "matrices": Family(matrices, gaussian, 3),
    "massless": Family(massless, gaussian, 2),
    "wind": Family(wind, gaussian, 1),
    "waves": Family(waves, gaussian, 1),
    "capacity": Family(capacity, gaussian, 2),
    "uncertain": Family(uncertain, gaussian, 2),
    "hardening": Family(hardening, stepping, 1),
    "hardening-tail": Family(hardening_tail, duffing, 1),
    "damper": Family(damper, stepping, 1),
    "squared-load": Family(squared_load, stepping, 1),
    "bouc-wen": Family(bouc_wen, stepping, 2),
    "python": Family(python, stepping, 1),
}
BUILDING_FAMILIES = {
    "devices": Family(buildings.devices, counting, 5),
    "collapse": Family(buildings.collapse, counting, 2),
    "random-strength": Family(buildings.random_strength, counting, 2),
    "several-limits": Family(buildings.several_limits, linear, 3),
    "random-level": Family(buildings.random_level, linear, 2),
    "correlated": Family(buildings.correlated, mass_and_stiffness, 1),
    "reduced": Family(buildings.reduced, gaussian, 3),
    "matrices-device": Family(buildings.matrices_device, counting, 2),
}
EARTHQUAKE_FAMILIES = {
    "point-source": Family(earthquakes.point_source, point_source, 1),
    "events": Family(earthquakes.events, point_source, 1),
}
PAIR_FAMILIES = {
    "isolator": Family(pairs.isolator, pair_counting, 1),
    "stops": Family(pairs.stops, pair_counting, 1),
    "design-spectrum": Family(pairs.design_spectrum, pair_counting, 1),
    "records": Family(pairs.records, pair_counting, 1),
    "residual": Family(pairs.residual, pair_counting, 1),
    "rao": Family(pairs.rao, gaussian, 1),
    "polynomial-load": Family(pairs.polynomial_load, pair_counting, 1),
    "morison": Family(pairs.morison, pair_counting, 1),
    "parametric": Family(pairs.parametric, pair_counting, 1),
    "long-duration": Family(pairs.long_duration, pair_counting, 1),
}
FAMILIES = BASIC_FAMILIES | BUILDING_FAMILIES | EARTHQUAKE_FAMILIES | PAIR_FAMILIES
