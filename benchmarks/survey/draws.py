"""The parts of a case, drawn as users type them."""

import math
from typing import Any

import numpy as np

from .reference import loads

FILTERED = loads.FILTERED
BANDED = ("band-limited", "spectrum")
LENGTH_UNITS = (1e-3, 1.0, 1.0, 1e2, 1e3)  # A metre in kilometres, metres, centimetres and millimetres.


def typed(value: float, digits: int = 2) -> float:
    return float(f"{value:.{digits}g}")


def round_step(value: float) -> float:
    """The largest of 1, 2 and 5 times a power of ten that is not above the value."""
    decade = 10.0 ** math.floor(math.log10(value))
    return typed(decade * max(factor for factor in (1, 2, 5) if factor * decade <= value * (1 + 1e-9)))


def linear_deviation(load: dict, omega: float, zeta: float) -> float:
    """Of a linear oscillator. It gives means and nonlinear laws a size at which they matter."""
    grid = omega * np.geomspace(1e-3, 30, 6000)
    gain = 1 / ((omega**2 - grid**2) ** 2 + (2 * zeta * omega * grid) ** 2)
    return math.sqrt(np.trapezoid(gain * loads.density(load, grid), grid))


class Draw:
    def __init__(self, seed: int, shortening: float = 1.0) -> None:
        self.generator = np.random.default_rng(seed)
        self.shortening = shortening
        self.metre = self.one_of(*LENGTH_UNITS)

    def one_of(self, *choices: Any) -> Any:
        return choices[self.generator.integers(len(choices))]

    def chance(self, probability: float) -> bool:
        return bool(self.generator.random() < probability)

    def between(self, low: float, high: float) -> float:
        return typed(math.exp(self.generator.uniform(math.log(low), math.log(high))))

    def omega(self) -> float:
        """Round in rad/s or in hertz."""
        return self.one_of(0.5, 1.0, 2.0, 5.0, 10.0, 20.0, 100.0, 1.2566, 3.1416, 6.2832, 12.566, 31.416, 62.832)

    def zeta(self) -> float:
        return self.one_of(0.01, 0.02, 0.02, 0.05, 0.05, 0.1, 0.2)

    def spectrum(self, omega: float, *kinds: str) -> dict:
        """A load of one of the kinds, whose power lies near omega."""
        kind = self.one_of(*kinds)
        if kind == "jonswap":
            height, period = typed(self.between(2, 14) * self.metre), typed(2 * math.pi / omega)
            return {"kind": kind, "significant_height": height, "peak_period": period, "gamma": self.one_of(1, 3.3, 7)}
        if kind in ("davenport", "kaimal"):
            speed, length = self.one_of(20, 30, 40), 1200 if kind == "davenport" else self.one_of(100, 340)
            lengths = {"mean_speed": speed, "std": 0.15 * speed, "length_scale": length}
            return {"kind": kind} | {key: typed(value * self.metre) for key, value in lengths.items()}
        load = {"kind": kind, self.one_of(*loads.INTENSITY_PER_LEVEL): typed(self.between(1e-3, 1) * self.metre**2)}
        if kind in ("kanai-tajimi", "clough-penzien"):
            load |= {"omega": typed(omega, 3), "zeta": self.one_of(0.3, 0.6, 0.8)}
        if kind == "clough-penzien":
            load |= {"omega_f": typed(omega / 10), "zeta_f": 0.6}
        if kind == "band-limited":
            load["band"] = [typed(omega * self.one_of(0, 0.3, 0.7)), typed(omega * self.one_of(1.3, 2, 3))]
        if kind == "spectrum":
            unit, size = self.one_of(("rad/s", 1), ("Hz", 2 * math.pi))
            load["frequencies"] = [typed(omega * ratio / size) for ratio in (0.2, 0.6, 1.2, 2.5)]
            load |= {"values": [self.between(0.1, 1), 1.0, 1.0, self.one_of(0.0, 0.2)], "frequency_unit": unit}
        return load

    def envelope(self, duration: float) -> dict:
        peak = typed(duration * self.one_of(0.1, 0.2, 0.3))
        power, first = self.one_of(1, 2), self.one_of(0.0, 0.5, 1.0)
        return self.one_of(
            {"kind": "amin-ang", "rise_end": peak, "decay_start": typed(0.6 * duration), "decay": typed(6 / duration)},
            {"kind": "gamma", "scale": typed((math.e / peak) ** power), "power": power, "decay": typed(power / peak)},
            {"kind": "table", "times": [0.0, peak, typed(0.7 * duration), duration], "values": [first, 1.0, 0.8, 0.2]},
        )

    def sides(self) -> dict:
        return self.one_of({}, {}, {}, {"side": "upper"}, {"side": "lower"}, {"lower_ratio": self.one_of(0.8, 1.5)})

    def places(self, count: int) -> dict:
        places = self.one_of(1, count, count, int(self.generator.integers(count)) + 1, [1, count], "any")
        return {"at": places}

    def capacity(self) -> dict:
        return self.one_of(
            {"law": "lognormal", "mean": 1.0, "cov": self.one_of(0.05, 0.1, 0.3)},
            {"law": "normal", "mean": 1.0, "cov": self.one_of(0.05, 0.1)},
            {"law": "uniform", "low": 0.8, "high": 1.2},
            {"law": "weibull_min", "parameters": {"c": 20, "scale": 1.05}},
        )

    def storeys(self, count: int, omega: float, uniform: bool = False) -> dict:
        """The masses and springs of a frame whose lowest mode is near omega."""
        mass = self.one_of(1.0, 200.0, 2e5, 1e6)
        spring = mass * (omega / (2 * math.sin(math.pi / (4 * count + 2)))) ** 2
        springs = [typed(spring * self.between(0.8, 1.25)) for _ in range(count)]
        return {"kind": "shear-frame", "storeys": count, "mass": mass, "stiffness": springs[0] if uniform else springs}

    def case(self, structure: dict, load: dict, failure: dict, omega: float, **options: Any) -> dict:
        """Adds the timing, start, envelope and sides. omega is the pace of the response."""
        radians = self.between(*options.get("radians", (20, 200)))
        duration = typed(radians / omega * self.shortening)
        case: dict = {"duration": duration, "structure": structure, "excitation": dict(load)}
        if "forces" in structure and load["kind"] in ("kanai-tajimi", "clough-penzien"):
            case["excitation"]["acts_as"] = "force"
        case["failure"] = failure if "side" in failure else self.sides() | failure
        if self.chance(options.get("dt", 0.35)):
            case["dt"] = round_step(min(self.one_of(0.1, 0.2, 0.5, 1.0) / omega, duration / 20))
        if self.chance(options.get("stationary", 0.4)):
            case["start"] = "stationary"
        if self.chance(options.get("envelope", 0.35)):
            case["excitation"]["envelope"] = self.envelope(duration)
        return case
