"""Everyday nonlinear problems, drawn from their numbers. Units are metres and seconds.

A family gives a case whose first limit lies well inside the nonlinear range. The load's level is found afterwards, so
that P is near the problem's target, and so are any further limits, so that the failure modes compete.
"""

import copy
import math

import numpy as np
from survey.draws import Draw, typed

GRAVITY = 9.81
HELD_OUT, TUNING = range(60), range(100, 115)
VARIANTS = 4
# The key that sets each load's level, and the power of the load's amplitude that it is.
LEVEL_KEYS = {"intensity": 2, "significant_height": 1, "std": 1}


def _ground(draw: Draw, strong: float, *kinds: str) -> dict:
    kind = draw.one_of(*(kinds or ("kanai-tajimi", "kanai-tajimi", "clough-penzien", "spectrum")))
    envelope = draw.one_of(
        *[{"kind": "amin-ang", "rise_end": draw.one_of(1.0, 1.5), "decay_start": strong, "decay": 0.9}] * 3,
        {"kind": "gamma", "scale": typed((2 * math.e / strong) ** 2), "power": 2, "decay": typed(4 / strong)},
    )
    load = {"kind": kind, "intensity": 0.05, "envelope": envelope}
    if kind == "spectrum":
        values = [0.0, *(draw.between(0.4, 1.5) for _ in range(3)), 0.0]
        return load | {"frequencies": [0.5, 3, 10, 20, 40], "values": values, "frequency_unit": "rad/s"}
    load |= {"omega": draw.between(8, 20), "zeta": draw.between(0.4, 0.8)}
    return load | ({"omega_f": 1.5, "zeta_f": 0.6} if kind == "clough-penzien" else {})


def _frame(draw: Draw, storeys: int, law: str, period: float | None = None, strength: float | None = None) -> dict:
    """`strength` is the base shear at yield over the weight. It tapers so that the storeys compete."""
    mass, period = draw.one_of(1e5, 2e5, 4e5), period or draw.between(0.4, 0.6) + 0.11 * storeys
    spring = 1.1 * mass * (math.pi / period / math.sin(math.pi / (4 * storeys + 2))) ** 2
    shear = (strength or draw.between(0.15, 0.3)) * GRAVITY * mass * storeys
    heights, taper = np.arange(storeys) / storeys, draw.between(0.75, 1) if storeys > 1 else 1
    forces = [typed(shear * (1 - height) ** taper * draw.between(0.93, 1.07), 3) for height in heights]
    return {
        "kind": "shear-frame",
        "mass": [mass] * storeys,
        "stiffness": [typed(spring * (1 - 0.45 * height) * draw.between(0.9, 1.1)) for height in heights],
        "height": 3.5,
        "damping": {"ratio": draw.one_of(0.02, 0.03, 0.05, 0.05)},
        "hysteresis": {"kind": law, "yield_force": forces, "alpha": draw.between(0.02, 0.15)},
    }


def _drift_limit(draw: Draw, frame: dict, low: float = 3, high: float = 6) -> dict:
    """At a ductility of the ground storey between `low` and `high`."""
    drift = draw.between(low, high) * frame["hysteresis"]["yield_force"][0] / frame["stiffness"][0]
    return {"response": "drift-ratio", "at": "any", "limit": typed(drift / frame["height"])}


def _earthquake(draw: Draw, structure: dict, limits: list[dict], *kinds: str, calm: float = 2.0) -> dict:
    strong = draw.one_of(5.0, 6.0, 8.0)
    case = {"duration": strong + calm, "dt": 0.02, "structure": structure, "failure": {"limits": limits}}
    return case | {"excitation": _ground(draw, strong, *kinds)}


def _oscillator(draw: Draw, cubic: float, limit: float, kind: str, periods: float) -> dict:
    period = draw.one_of(0.5, 1.0, 2.0)
    omega = typed(2 * math.pi / period, 4)
    load = {"kind": kind, "intensity": typed(0.02 * omega**3)}
    if kind == "kanai-tajimi":
        load |= {"omega": typed(omega * draw.between(0.9, 2)), "zeta": draw.between(0.2, 0.6)}
    if kind == "spectrum":
        load |= {"frequencies": [typed(omega * ratio) for ratio in (0.2, 0.7, 1.6, 3)], "frequency_unit": "rad/s"}
        load["values"] = [0.0, 1.0, draw.between(0.4, 1), 0.0]
    structure = {"kind": "oscillator", "omega": omega, "zeta": draw.between(0.03, 0.12), "cubic": cubic}
    case = {"duration": typed(periods) * period, "dt": period / 25, "structure": structure, "excitation": load}
    return case | {"failure": {"limits": [{"response": "displacement", "limit": limit}]}}


def hardening(draw: Draw, variant: int) -> dict:
    kind = ("kanai-tajimi", "white-noise", "spectrum", "kanai-tajimi")[variant]
    periods = 200 if variant == 3 else draw.between(10, 30)
    case = _oscillator(draw, draw.between(0.3, 1.5), 1.0, kind, periods)
    return case | ({"start": "stationary"} if variant % 2 else {})


def softening(draw: Draw, variant: int) -> dict:
    """The potential's hilltop is at 1, so the last variant fails by escape."""
    kind = ("kanai-tajimi", "spectrum", "white-noise", "kanai-tajimi")[variant]
    case = _oscillator(draw, -1.0, 1.5 if variant == 3 else draw.between(0.6, 0.9), kind, draw.between(10, 30))
    if variant == 1:
        case["structure"]["damper"] = {"coefficient": draw.between(0.05, 0.3), "exponent": 2.0}
    return case


def bilinear(draw: Draw, variant: int) -> dict:
    frame = _frame(draw, (1, 2, 4, 6)[variant], "bilinear")
    return _earthquake(draw, frame, [_drift_limit(draw, frame)])


def bouc_wen(draw: Draw, variant: int) -> dict:
    frame = _frame(draw, (5, 3, 2, 1)[variant], "bouc-wen")
    frame["hysteresis"]["n"] = draw.one_of(1, 2)
    return _earthquake(draw, frame, [_drift_limit(draw, frame)])


def peak_oriented(draw: Draw, variant: int) -> dict:
    frame = _frame(draw, (2, 1, 3, 2)[variant], "peak-oriented")
    frame["hysteresis"] |= {"cap": 8.0, "falling": 0.05}
    if variant % 2:
        frame["hysteresis"] |= {"cap": draw.between(2, 3), "falling": draw.between(0.05, 0.15), "residual": 0.3}
    return _earthquake(draw, frame, [_drift_limit(draw, frame)])


def collapse(draw: Draw, variant: int) -> dict:
    """The limit lies beyond the drift of collapse."""
    law = "peak-oriented" if variant == 2 else "bilinear"
    frame = _frame(draw, (1, 2, 2, 3)[variant], law, draw.between(1.1, 1.5), draw.between(0.07, 0.11))
    frame["gravity"] = GRAVITY
    frame["hysteresis"]["alpha"] = draw.one_of(0.0, 0.01, 0.02)
    if law == "peak-oriented":
        frame["hysteresis"] |= {"cap": 3.0, "falling": 0.1}
    return _earthquake(draw, frame, [{"response": "drift-ratio", "at": "any", "limit": 0.5}], calm=4.0)


def residual(draw: Draw, variant: int) -> dict:
    frame = _frame(draw, (1, 2, 3, 2)[variant], "bouc-wen" if variant == 3 else "bilinear", draw.between(0.45, 0.65))
    frame["hysteresis"]["alpha"], frame["damping"]["ratio"] = draw.one_of(0.01, 0.02), 0.05
    limit = _drift_limit(draw, frame, 4, 7) | {"response": "residual-drift-ratio", "window": 3.0}
    case = _earthquake(draw, frame, [limit], "kanai-tajimi", "clough-penzien")
    case["excitation"]["envelope"] = {"kind": "amin-ang", "rise_end": 1.0, "decay_start": 5.0, "decay": 1.2}
    return case | {"duration": 12.0}


def several_limits(draw: Draw, variant: int) -> dict:
    storeys = (2, 3, 3, 4)[variant]
    frame = _frame(draw, storeys, "bouc-wen" if variant % 2 else "bilinear")
    limits = [_drift_limit(draw, frame, 2, 4), {"response": "acceleration", "at": storeys, "limit": 1.0}]
    if variant in (1, 2):
        mass = typed(0.03 * storeys * frame["mass"][0])
        omega = 1.7 * math.sqrt(frame["stiffness"][0] / frame["mass"][0]) * math.sin(math.pi / (4 * storeys + 2))
        link = {"stiffness": typed(mass * omega**2), "dashpot": typed(0.25 * mass * omega)}
        frame["tuned_masses"] = [{"floor": storeys, "mass": mass} | link]
        stroke = {"at": [storeys, storeys + 1], "weights": [-1, 1]}
        limits[variant:] = [{"name": "stroke", "weights": stroke, "limit": 1.0}]
    return _earthquake(draw, frame, limits)


def dampers(draw: Draw, variant: int) -> dict:
    storeys = (1, 2, 3, 4)[variant]
    frame = _frame(draw, storeys, "bilinear")
    frame["elements"] = []
    for storey in range(max(storeys - 1, 1)):
        force, brace = frame["hysteresis"]["yield_force"][storey], typed(0.8 * frame["stiffness"][storey])
        element = {"kind": "viscous", "coefficient": typed(force * draw.between(0.25, 0.5)), "exponent": 0.5}
        frame["elements"].append(element | {"between": [storey, storey + 1], "stiffness": brace})
    limits = [_drift_limit(draw, frame, 2, 4)]
    if variant % 2:
        frame["gravity"] = GRAVITY
    if variant == 2:
        limits.append({"response": "acceleration", "at": 2, "limit": 1.0})
    return _earthquake(draw, frame, limits)


def isolator(draw: Draw, variant: int) -> dict:
    masses = [typed(4e5 * draw.between(0.7, 1.4)) for _ in range(2 + variant % 2)]
    sliding = sum(masses) * (2 * math.pi / draw.one_of(2.0, 2.5, 3.0)) ** 2
    bearing = {"kind": "bouc-wen" if variant == 1 else "bilinear", "between": [0, 1], "alpha": 0.1}
    bearing |= {
        "stiffness": typed(10 * sliding),
        "yield_force": typed(GRAVITY * sum(masses) * draw.between(0.04, 0.08)),
    }
    springs = [0.0] + [typed(2e8 * draw.between(0.7, 1.4)) for _ in masses[1:]]
    structure = {"kind": "shear-frame", "mass": masses, "stiffness": springs, "elements": [bearing]}
    structure["damping"] = {"dashpots": [typed(0.003 * spring) for spring in springs]}
    limits = [{"response": "displacement", "at": 1, "limit": draw.between(0.2, 0.4)}]
    if variant == 2:
        wall = {"kind": "gap", "gap": typed(0.8 * limits[0]["limit"]), "stiffness": typed(10 * sliding)}
        structure["elements"].append(wall | {"between": [0, 1]})
    if variant == 3:
        limits.append({"response": "acceleration", "at": len(masses), "limit": 1.0})
    return _earthquake(draw, structure, limits, "clough-penzien", "kanai-tajimi")


def _lognormal(mean: float, cov: float) -> dict:
    return {"law": "lognormal", "mean": mean, "cov": cov}


def uncertain(draw: Draw, variant: int) -> dict:
    frame = _frame(draw, (2, 3, 1, 2)[variant], draw.one_of("bilinear", "bouc-wen"))
    case = _earthquake(draw, frame, [_drift_limit(draw, frame)], "kanai-tajimi", "clough-penzien")
    law = frame["hysteresis"]
    if variant != 3:
        law["yield_force"] = [_lognormal(force, draw.one_of(0.1, 0.15)) for force in law["yield_force"]]
    if variant == 2:
        frame["damping"] = {"dashpots": [typed(0.08 * math.sqrt(frame["stiffness"][0] * frame["mass"][0]))]}
        frame["stiffness"] = [_lognormal(frame["stiffness"][0], 0.15)]
    if variant in (0, 3):
        frame["damping"]["ratio"] = _lognormal(0.04, 0.3)
        case["excitation"]["intensity"] = _lognormal(0.05, draw.between(0.15, 0.4))
    if variant != 0:
        case["failure"]["limits"][0]["capacity"] = _lognormal(1.0, draw.one_of(0.1, 0.2))
    return case


def equations(draw: Draw, variant: int) -> dict:
    if variant % 2:
        values = {"radius": draw.between(1.5, 3), "friction": draw.between(0.04, 0.08), "presliding": 0.01}
        structure = {"function": "pendulum", "states": 1, "parameters": values | {"dashpot": 0.05}}
        limit = {"response": "displacement", "limit": draw.between(0.2, 0.4)}
    else:
        spring = draw.between(100, 250)
        values = {"stiffness": spring, "dashpot": typed(0.15 * math.sqrt(spring)), "gap": 0.03}
        structure = {"function": "stops", "dofs": 2, "parameters": values | {"contact": typed(3 * spring)}}
        limit = {"response": "drift", "at": "any", "limit": draw.between(0.05, 0.07)}
    structure |= {"kind": "python", "symmetric": True}
    return _earthquake(draw, structure, [limit], "kanai-tajimi", "clough-penzien")


def _sea(draw: Draw, waves: float, points: int) -> tuple[dict, float]:
    """A case without a structure, which is observed at that many points in a wave, and the peak frequency."""
    period = draw.one_of(8.0, 10.0, 12.0)
    load = {"kind": "jonswap", "significant_height": 6.0, "peak_period": period, "gamma": draw.one_of(1, 2, 3.3)}
    load["cutoff"] = typed(6 * math.pi / period)
    return {"duration": typed(waves * period), "dt": period / points, "excitation": load}, 2 * math.pi / period


def sea(draw: Draw, variant: int) -> dict:
    """Slow drift under the square of the waves, or a pile under Morison's force."""
    waves = (200, 40, 25, 100)[variant]
    case, peak = _sea(draw, waves, 16 if variant < 2 else 40)
    limit = {"response": "displacement", "side": "upper"}
    if variant < 2:
        omega = typed(peak * draw.between(0.12, 0.2))
        case["excitation"]["polynomial"] = [0.0, typed(variant * omega**2), typed(omega**2)]
        structure = {"kind": "oscillator", "omega": omega, "zeta": draw.between(0.1, 0.2)}
        structure |= {"cubic": draw.between(2e-4, 6e-4)} if variant else {}
        limit["limit"] = 40.0
    else:
        omega = peak * draw.between(1.5, 2.2)
        member = {"kind": "morison", "between": [0, 1], "depth": draw.one_of(3.0, 6.0), "relative": variant == 2}
        member |= {"inertia": 0.2, "drag": draw.between(0.08, 0.15), "current": draw.one_of(0.3, 0.6)}
        structure = {"kind": "matrices", "mass": [1.0], "stiffness": [[typed(omega**2)]], "elements": [member]}
        structure["damping"] = {"ratio": draw.between(0.03, 0.06)}
        limit["limit"] = typed(6 / omega**2)
    case |= {"structure": structure, "failure": {"limits": [limit]}}
    return case | ({"start": "stationary"} if variant in (0, 3) else {})


def parametric(draw: Draw, variant: int) -> dict:
    """Roll near the principal parametric resonance. The waves also heel the ship a little, which starts it."""
    case, peak = _sea(draw, (30, 50, 40, 150)[variant], 16)
    omega = peak * draw.between(0.48, 0.6)
    values = {"stiffness": typed(omega**2), "dashpot": typed(2 * draw.between(0.04, 0.08) * omega)}
    values |= {"quadratic": draw.between(0.15, 0.4), "softening": 0.5 * (variant % 2), "change": draw.between(0.1, 0.2)}
    structure = {"kind": "python", "function": "roll", "parameters": values}
    structure |= {"processes": {"wave": {"quantity": "elevation"}}, "loading": [[typed(0.02 * omega**2)]]}
    limit = {"response": "displacement", "limit": draw.between(0.25, 0.45)}
    return case | {"structure": structure, "failure": {"limits": [limit]}}


def wind(draw: Draw, variant: int) -> dict:
    """A guyed mast, whose stays stiffen, under the square of the wind's speed."""
    period, speed = draw.one_of(2.0, 4.0, 5.0), draw.one_of(25.0, 30.0, 35.0)
    omega, kind = typed(2 * math.pi / period, 4), "kaimal" if variant % 2 else "davenport"
    load = {"kind": kind, "mean_speed": speed, "std": 0.15 * speed, "length_scale": 100 if variant % 2 else 1200}
    static = 0.2 * omega**2
    load |= {"cutoff": typed(3 * omega), "polynomial": [typed(static * c) for c in (1, 2 / speed, 1 / speed**2)]}
    structure = {"kind": "oscillator", "omega": omega, "zeta": draw.between(0.03, 0.06)}
    structure |= {"cubic": draw.between(0.1, 0.5)}
    if variant >= 2:
        structure["damper"] = {"coefficient": draw.between(0.05, 0.2), "exponent": 2.0}
    case = {"duration": period * (30, 40, 200, 60)[variant], "dt": period / 25, "start": "stationary"}
    limit = {"response": "displacement", "side": "upper", "limit": 1.0}
    return case | {"structure": structure, "excitation": load, "failure": {"limits": [limit]}}


FAMILIES = (
    *(hardening, softening, bilinear, bouc_wen, peak_oriented, collapse, residual, several_limits),
    *(dampers, isolator, uncertain, equations, sea, parametric, wind),
)


def family_of(number: int) -> str:
    return FAMILIES[number % len(FAMILIES)].__name__.replace("_", "-")


def target_of(number: int) -> float:
    """Evenly spaced in the logarithm, in an order that gives each family the whole range."""
    rank = number * 23 % len(HELD_OUT)
    return 10 ** (-4 - 6 * (rank + 0.5) / len(HELD_OUT))


def drawn(number: int) -> dict:
    turn, family = divmod(number, len(FAMILIES))
    return FAMILIES[family](Draw(24_000 + number), turn % VARIANTS) | {"length_unit": "m"}


def with_load(case: dict, factor: float) -> dict:
    """The case with its Gaussian process multiplied by a factor."""
    case = copy.deepcopy(case)
    (key,) = LEVEL_KEYS.keys() & case["excitation"].keys()
    table, name = case["excitation"], key
    if isinstance(table[key], dict):
        table, name = table[key], "mean"
    table[name] = typed(table[name] * factor ** LEVEL_KEYS[key], 4)
    return case


def case_of(number: int, load: float, sizes: list[float]) -> dict:
    """With that factor on its load, and limits of those sizes."""
    case = with_load(drawn(number), load)
    limits = [limit | {"limit": size} for limit, size in zip(case["failure"]["limits"], sizes, strict=True)]
    return case | {"failure": {"limits": limits}}
