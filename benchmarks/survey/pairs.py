"""Families that pair features from the whole manual. Each fixes one feature, and draws its partners.

Units are metres and seconds. A case's `typed` holds tables that dfp gets in place of those that the reference reads,
such as a table of RAOs for the oscillator that it was made from.
"""

import math
from collections.abc import Callable

import numpy as np

from .draws import Draw, linear_deviation, typed
from .reference import loads
from .reference.pairs import motions

GRAVITY = 9.81
STRUCTURES = ("isolated", "moat", "pounding", "yielding", "damped")
GROUND_MOTIONS = ("kanai-tajimi", "clough-penzien", "design-spectrum", "records")
RECORDS = 12


def _isolated(draw: Draw, with_moat: bool) -> tuple[dict, list[dict]]:
    """A structure and the limits that suit it. The first is its usual one."""
    masses = [typed(4e5 * draw.between(0.7, 1.4)) for _ in range(draw.one_of(2, 3))]
    weight, alpha = GRAVITY * sum(masses), draw.one_of(0.01, 0.03, 0.1)
    sliding_stiffness = sum(masses) * (2 * math.pi / draw.one_of(2.0, 3.0, 4.0)) ** 2
    bearing = {"kind": "bilinear", "between": [0, 1], "stiffness": typed(sliding_stiffness / alpha), "alpha": alpha}
    bearing["yield_force"] = typed(weight * draw.one_of(0.03, 0.05, 0.08))
    springs = [0.0] + [typed(4e8 * draw.between(0.6, 1.6)) for _ in masses[1:]]
    damping = {"ratio": draw.one_of(0.02, 0.05)}
    structure = {"kind": "shear-frame", "mass": masses, "stiffness": springs, "damping": damping, "elements": [bearing]}
    limits = [{"at": 1, "limit": 0.15}, {"response": "acceleration", "at": len(masses), "limit": 3.0}]
    if with_moat:
        stiffness = typed(sliding_stiffness * draw.one_of(30, 300))
        wall = {"kind": "gap", "between": [0, 1], "gap": draw.one_of(0.04, 0.08), "stiffness": stiffness}
        structure["elements"].append(wall)
        limits = [{"response": "force", "elements": 2, "limit": typed(weight)}, limits[1]]
    return structure, limits


def _pounding(draw: Draw) -> tuple[dict, list[dict]]:
    masses, springs = [2e5, 3e5], [typed(3e7 * draw.between(0.7, 1.4)), typed(1.5e7 * draw.between(0.7, 1.4))]
    joint = {"kind": "gap", "between": [2, 1], "side": "upper", "gap": draw.one_of(0.02, 0.04)}
    joint["stiffness"] = draw.one_of(3e8, 1e9, 3e9)
    structure = {"kind": "matrices", "mass": masses, "stiffness": np.diag(springs).tolist(), "elements": [joint]}
    limits = [{"response": "force", "elements": 1, "limit": 1e7}, {"at": 1, "limit": 0.08}]
    return structure | {"damping": {"ratio": 0.05}}, limits


def _frame(draw: Draw, with_dampers: bool) -> tuple[dict, list[dict]]:
    count, omega = draw.one_of(2, 3), draw.one_of(6.2832, 10.0, 15.0)
    spring = 2e5 * (omega / (2 * math.sin(math.pi / (4 * count + 2)))) ** 2
    springs = [typed(spring * draw.between(0.8, 1.25)) for _ in range(count)]
    strength = draw.one_of(0.15, 0.3) * GRAVITY * 2e5
    hysteresis = {"kind": "bilinear", "alpha": draw.one_of(0.02, 0.1)}
    hysteresis["yield_force"] = [typed(strength * (count - floor / 2)) for floor in range(count)]
    structure = {"kind": "shear-frame", "mass": [2e5] * count, "stiffness": springs, "hysteresis": hysteresis}
    structure["damping"] = {"ratio": 0.05}
    if with_dampers:
        damper = {"kind": "viscous", "between": [0, 1], "exponent": draw.one_of(0.7, 2.0)}
        structure["elements"] = [damper | {"coefficient": typed(0.1 * spring / omega)}]
    drift = {"response": "drift", "at": "any", "limit": 0.04}
    return structure, [drift, {"response": "acceleration", "at": count, "limit": 6.0}]


def _record(draw: Draw, shaking: float) -> dict:
    """Smoothed noise that rises and fades, sometimes with a pulse, in g."""
    dt = draw.one_of(0.01, 0.02)
    time = np.arange(0, shaking * draw.one_of(0.7, 1.0), dt)
    soil = {"kind": "clough-penzien", "omega": draw.between(8, 20), "zeta": 0.6, "omega_f": 1.0, "zeta_f": 0.6}
    soil |= {"intensity": 1.0, "cutoff": 100.0}
    noise = motions.gaussian_paths(
        lambda omega: loads.density(soil, omega), [np.ones_like], 1, len(time), dt, draw.generator
    )[0, 0]
    phase = (time - 0.4 * time[-1]) * draw.between(2, 6)
    values = noise / noise.std() + draw.one_of(0, 0, 2) * np.sin(phase) * np.exp(-((phase / 3) ** 2))
    values *= draw.between(0.08, 0.2) * np.sin(np.pi * time / time[-1]) ** 2
    return {"acceleration": values.round(5).tolist(), "dt": dt}


def _design_spectrum(draw: Draw, case: dict, shaking: dict | None) -> None:
    code = draw.one_of(
        {"code": "eurocode-8", "ground": draw.one_of("A", "B", "C"), "ag": draw.one_of(0.25, 0.35)},
        {"code": "asce-7", "sds": draw.one_of(1.0, 1.5), "sd1": draw.one_of(0.5, 0.8), "tl": draw.one_of(4.0, 8.0)},
    )
    common = {"kind": "design-spectrum"} | ({"envelope": shaking} if shaking else {})
    case["excitation"] = common | code
    if draw.chance(0.35):  # as a table, which may end too early
        periods = np.geomspace(0.02, draw.one_of(10.0, 10.0, 4.0, 2.0), 60)
        table = {"periods": periods.tolist(), "values": motions.code_spectrum(code, periods).tolist()}
        case["typed"] = {"excitation": common | table | {"unit": "g", "interpolation": "log-log"}}


def _earthquake(draw: Draw, kind: str | None = None, motion: str | None = None, residual: bool = False) -> dict:
    kind = kind or draw.one_of(*STRUCTURES)
    motion = motion or draw.one_of(*GROUND_MOTIONS)
    if kind == "pounding":
        structure, limits = _pounding(draw)
    elif kind in ("isolated", "moat"):
        structure, limits = _isolated(draw, with_moat=kind == "moat")
    else:
        structure, limits = _frame(draw, with_dampers=kind == "damped")
    limits = draw.one_of(limits[:1], limits[:1], limits[1:], limits)
    if residual:
        response = "residual-displacement" if kind == "isolated" else "residual-drift"
        limits = [{"response": response, "at": 1, "limit": 0.02}, *draw.one_of([], [], limits[:1])]
    strong = draw.one_of(8.0, 12.0)
    case = {"duration": strong + (24.0 if residual else 6.0), "length_unit": "m", "structure": structure}
    case["failure"] = {"limits": limits}
    shaking = {"kind": "amin-ang", "rise_end": 1.5, "decay_start": 0.6 * strong, "decay": 0.8}
    if motion == "records":
        records = [_record(draw, strong) for _ in range(RECORDS)]
        case["excitation"] = {"kind": motion, "records": records, "units": "g", "scale": draw.one_of(1.0, 1.5)}
    elif motion == "design-spectrum":
        _design_spectrum(draw, case, shaking if residual or draw.chance(0.5) else None)
    else:
        case["excitation"] = {"kind": motion, "omega": 15.6, "zeta": 0.6, "envelope": shaking}
        case["excitation"]["intensity"] = draw.one_of(0.04, 0.08)
        if motion == "clough-penzien":
            case["excitation"] |= {"omega_f": 1.0, "zeta_f": 0.6}
    return case


def isolator(draw: Draw) -> dict:
    return _earthquake(draw, "isolated")


def stops(draw: Draw) -> dict:
    return _earthquake(draw, draw.one_of("moat", "pounding"))


def design_spectrum(draw: Draw) -> dict:
    return _earthquake(draw, motion="design-spectrum")


def records(draw: Draw) -> dict:
    return _earthquake(draw, motion="records")


def residual(draw: Draw) -> dict:
    return _earthquake(draw, draw.one_of("isolated", "yielding", "damped"), residual=True)


def _sea(draw: Draw) -> tuple[dict, float]:
    period = draw.one_of(8.0, 10.0, 12.0, 14.0)
    load = {"kind": "jonswap", "significant_height": draw.between(3, 10), "peak_period": period}
    load |= {"gamma": draw.one_of(1, 3.3), "cutoff": typed(draw.one_of(3, 4) * 2 * math.pi / period)}
    return load, 2 * math.pi / period


def _one_mass(omega: float, zeta: float, elements: list[dict]) -> dict:
    structure = {"kind": "matrices", "mass": [1.0], "stiffness": [[typed(omega**2, 4)]], "damping": {"ratio": zeta}}
    return structure | {"elements": elements}


def _with_nonlinearity(draw: Draw, omega: float, zeta: float, size: float, *kinds: str) -> dict:
    """An oscillator whose nonlinearity matters at a displacement of that size."""
    kind, oscillator = draw.one_of(*kinds), {"kind": "oscillator", "omega": omega, "zeta": zeta}
    if kind in ("linear", "hardening"):
        return oscillator | ({"cubic": typed(draw.between(0.05, 0.5) / size**2)} if kind == "hardening" else {})
    if kind == "fender":
        element = {"kind": "gap", "gap": typed(2 * size), "stiffness": typed(draw.one_of(5, 20) * omega**2)}
    else:
        element = {"kind": "viscous", "exponent": 2.0, "coefficient": typed(draw.between(0.03, 0.2) / size)}
    return _one_mass(omega, zeta, [element | {"between": [0, 1]}]) | {"forces": [[1.0]]}


def _storm(draw: Draw, structure: dict, load: dict, is_long: bool) -> dict:
    duration = draw.one_of(1800.0, 3600.0, 10800.0) if is_long else draw.one_of(200.0, 600.0)
    case = {"duration": duration, "length_unit": "m", "structure": structure, "excitation": load}
    case["failure"] = draw.one_of({}, {}, {"side": "upper"})
    return case | ({"start": "stationary"} if is_long or draw.chance(0.6) else {})


def polynomial_load(draw: Draw, is_long: bool = False) -> dict:
    """Slow drift under the square of the waves, or ringing under their cube."""
    load, peak = _sea(draw)
    deviation, zeta = load["significant_height"] / 4, draw.one_of(0.05, 0.1)
    if draw.chance(0.6):
        omega = typed(peak * draw.one_of(0.1, 0.2))
        load["polynomial"] = [0.0, draw.one_of(0.0, typed(omega**2 * deviation)), typed(omega**2)]
        size = 2 * deviation**2
    else:
        omega = typed(peak * draw.one_of(1.5, 3))
        load["polynomial"] = [0.0, typed(omega**2), 0.0, typed(draw.between(0.03, 0.2) * omega**2 / deviation**2)]
        size = 2.5 * deviation
    structure = _with_nonlinearity(draw, omega, zeta, size, "linear", "linear", "hardening", "fender", "drag")
    return _storm(draw, structure, load, is_long)


def morison(draw: Draw, is_long: bool = False) -> dict:
    load, peak = _sea(draw)
    member = {"kind": "morison", "between": [0, 1], "depth": draw.one_of(3.0, 8.0), "relative": draw.chance(0.5)}
    member |= {"inertia": draw.one_of(0.1, 0.25), "drag": draw.one_of(0.05, 0.15)}
    structure = _one_mass(typed(peak * draw.one_of(1.5, 2.5, 3.5)), draw.one_of(0.02, 0.05), [member])
    return _storm(draw, structure, load, is_long)


def parametric(draw: Draw, is_long: bool = False) -> dict:
    """Roll whose stiffness follows the waves, near the principal parametric resonance."""
    load, peak = _sea(draw)
    omega, deviation = peak * draw.one_of(0.45, 0.5, 0.6), load["significant_height"] / 4
    parameters = {"stiffness": typed(omega**2), "dashpot": typed(2 * draw.one_of(0.03, 0.06) * omega)}
    parameters |= {"quadratic": draw.one_of(0.2, 0.4), "change": typed(draw.one_of(0.1, 0.2) / deviation)}
    structure = {"kind": "python", "function": "roll", "parameters": parameters}
    structure |= {"processes": {"wave": {"quantity": "elevation"}}, "loading": [[typed(0.02 * omega**2 / deviation)]]}
    return _storm(draw, structure, load, is_long)


def _moored(draw: Draw, is_long: bool) -> dict:
    load, peak = _sea(draw)
    omega, zeta = typed(peak * draw.one_of(0.6, 1, 1.5)), draw.one_of(0.03, 0.1)
    size = linear_deviation(load, omega, zeta)
    return _storm(draw, _with_nonlinearity(draw, omega, zeta, size, "hardening", "fender", "drag"), load, is_long)


def long_duration(draw: Draw) -> dict:
    family: Callable[[Draw, bool], dict] = draw.one_of(polynomial_load, morison, parametric, _moored)
    return family(draw, True)


def rao(draw: Draw) -> dict:
    """A table of an oscillator's RAO, fine or coarse, in either unit of frequency."""
    load, peak = _sea(draw)
    omega, zeta = typed(peak * draw.one_of(0.7, 1, 1.5)), draw.one_of(0.05, 0.1, 0.2)
    duration = typed(draw.one_of(300.0, 600.0) * draw.shortening)
    case = {"duration": duration, "start": "stationary", "excitation": load, "failure": draw.sides()}
    grid = np.linspace(0.2 * peak, load["cutoff"], draw.one_of(30, 400, 1000, 1000))
    response = 1 / (omega**2 - grid**2 + 2j * zeta * omega * grid)
    unit, size = draw.one_of(("rad/s", 1), ("Hz", 2 * math.pi))
    table = {"kind": "transfer-function", "frequencies": (grid / size).tolist(), "frequency_unit": unit}
    table |= {"amplitudes": [np.abs(response).tolist()], "phases": [np.degrees(np.angle(response)).tolist()]}
    return case | {"structure": {"kind": "oscillator", "omega": omega, "zeta": zeta}, "typed": {"structure": table}}
