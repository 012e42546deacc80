"""A case as a function from Gaussian inputs to the demand of each failure mode, as a share of its limit.

The inputs are the load's process, sampled at the observation times, and a standard normal variable for each random
parameter. The process has no power above the samples' Nyquist frequency, which lies far above every structure's modes.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from scipy import fft
from survey.reference import loads

from .links import collapse_drift, links_of
from .stepping import LANES, TAPS, simulate

GRAVITY = 9.80665
LEAD_IN = 5  # Time constants of the linear decay before a stationary start.
FORGOTTEN = 1e-3  # The correlation that may wrap round the period of a synthesised process.


class Mode(NamedTuple):
    """One limit at one link. Links count from 1."""

    limit: int
    link: int


def _with_values(table, normals: Iterator):
    """The table with each lognormal law replaced by its values at the next normal variable."""
    if isinstance(table, list):
        return [_with_values(entry, normals) for entry in table]
    if not isinstance(table, dict):
        return table
    if "law" not in table:
        return {key: _with_values(entry, normals) for key, entry in table.items()}
    assert table["law"] == "lognormal"
    variance = np.log1p(table["cov"] ** 2)
    return table["mean"] * np.exp(np.sqrt(variance) * next(normals) - variance / 2)


@functools.cache
def _lagrange(substeps: int, derivative: int) -> np.ndarray:
    """Weights over (substep, tap), for times between the two middle taps."""
    nodes = np.arange(TAPS) - (TAPS // 2 - 1)
    bases = [Polynomial.fromroots(nodes[nodes != node]) / np.prod(node - nodes[nodes != node]) for node in nodes]
    weights = [basis.deriv(derivative)(np.arange(substeps) / substeps) for basis in bases]
    return np.ascontiguousarray(np.transpose(weights), np.float32)


class Model:
    def __init__(self, case: dict) -> None:
        self.case, self.dt = case, case["dt"]
        self.variables = repr(case).count("'law'")
        self.median = _with_values(case, iter(np.zeros(self.variables)))
        self.links = links_of(self.median["structure"])
        self.has_drag = bool(self.links["drag"].any())
        self.lead_in = 0
        if case.get("start") == "stationary":  # Only of a single unit mass.
            self.lead_in = int(LEAD_IN / (self.links["dashpot"][1, 0] / 2) / self.dt)
        self.observations = round(case["duration"] / self.dt) + 1
        assert np.isclose((self.observations - 1) * self.dt, case["duration"])
        self.samples = self.lead_in + self.observations + TAPS
        self.limits = case["failure"]["limits"]
        self.modes = [Mode(i, link) for i, limit in enumerate(self.limits) for link in self._places(limit)]
        self._period, self._lines = self._harmonics()
        self._window = self._residual_window()
        self._envelope = functools.cache(self._envelope_at)

    def _places(self, limit: dict) -> list[int]:
        if "weights" in limit:  # The stroke of a tuned mass.
            return [limit["weights"]["at"][1]]
        floors = len(self.links) - 2 - len(self.case["structure"].get("tuned_masses", []))
        assert limit["response"] != "displacement" or limit.get("at", 1) == 1
        return list(range(1, floors + 1)) if limit.get("at") == "any" else [limit.get("at", 1)]

    def _density(self, omega: np.ndarray) -> np.ndarray:
        """Under Morison's force, the process is the water's velocity at the member."""
        density = loads.density(self.median["excitation"], omega)
        if not self.has_drag:
            return density
        depth = self.case["structure"]["elements"][0]["depth"]
        return density * (omega * np.exp(-(omega**2) * depth / GRAVITY)) ** 2

    def _harmonics(self) -> tuple[int, np.ndarray]:
        """The period in samples, and each harmonic's factor in the inverse transform."""
        covariance = fft.irfft(self._density(np.linspace(0, np.pi / self.dt, 8 * self.samples + 1)))
        memory = np.flatnonzero(np.abs(covariance[: 2 * self.samples]) > FORGOTTEN * covariance[0])[-1]
        period = 2 * fft.next_fast_len((self.samples + max(memory, self.samples // 3)) // 2 + 1, real=True)
        spacing = 2 * np.pi / (period * self.dt)
        omega = spacing * np.arange(period // 2)
        # The last harmonic below a cutoff stands for all the power up to it.
        widths, density = np.full(len(omega), spacing), np.trim_zeros(self._density(omega), "b")
        if "cutoff" in self.case["excitation"]:
            widths[len(density) - 1] = self.case["excitation"]["cutoff"] - omega[len(density) - 1] + spacing / 2
        widths[0] *= 2
        return period, (np.sqrt(density * widths[: len(density)]) * period / 2).astype(np.float32)

    def _residual_window(self) -> np.ndarray:
        window = np.zeros(self.observations, np.float32)
        for limit in self.limits:
            if "window" in limit:
                hann = np.hanning(round(limit["window"] / self.dt) + 1)
                window[-len(hann) :] = hann / hann.sum()
        return window

    def _envelope_at(self, substeps: int) -> np.ndarray:
        times = np.arange(-self.lead_in * substeps, (self.observations - 1) * substeps + 1) * self.dt / substeps
        envelope = loads.envelope(self.case["excitation"], np.maximum(times, 0)).astype(np.float32)
        envelope[0] /= 2  # The first kick lasts half a step.
        return envelope

    def process(self, generator: np.random.Generator, lanes: int = LANES) -> np.ndarray:
        """Independent periodic paths over (time, lane). Any `samples` times in a row are a path of the load."""
        # Rayleigh amplitudes and uniform phases are Box and Muller's normals, and quicker than numpy's.
        bits = generator.bit_generator.random_raw(len(self._lines) * lanes).view(np.uint32)
        uniform = (bits.reshape(2, -1, lanes).astype(np.float32) + np.float32(0.5)) * np.float32(2**-32)
        sizes, phases = np.sqrt(-2 * np.log(uniform[0])) * self._lines[:, None], np.float32(2 * np.pi) * uniform[1]
        harmonics = np.zeros((self._period // 2 + 1, lanes), np.complex64)
        np.multiply(sizes, np.cos(phases), out=harmonics.real[: len(sizes)])
        np.multiply(sizes, np.sin(phases), out=harmonics.imag[: len(sizes)])
        return fft.irfft(harmonics, axis=0)

    def _demand(self, limit: dict, link: np.void) -> np.ndarray:
        response, size = limit.get("response", "drift"), limit["limit"] * limit.get("capacity", 1.0)
        if response.endswith("ratio"):
            size = size * self.case["structure"]["height"]
        if response == "acceleration":
            return link["shaking"] / size
        if response.startswith("residual"):
            return np.abs(link["residual"]) / size
        if "gravity" in self.case["structure"]:  # Such frames have a limit on every storey's drift.
            size = min(size, collapse_drift(link))
        return (
            link["highest"] if limit.get("side") == "upper" else np.maximum(link["highest"], -link["lowest"])
        ) / size

    def demands(self, process: np.ndarray, normals: np.ndarray, substeps: int) -> np.ndarray:
        """Over (mode, lane), from the process over (time, lane) and the normals over (variable, lane)."""
        case, amplitude = self.case, np.ones(LANES, np.float32)
        if self.variables:
            case = _with_values(case, iter(normals))
            links = links_of(case["structure"])
            amplitude *= np.sqrt(case["excitation"]["intensity"] / self.median["excitation"]["intensity"])
        else:
            links = self.links.view(np.float32).copy().view(self.links.dtype)
        polynomial = np.float32([*loads.polynomial(case["excitation"]), 0.0])
        values = _lagrange(substeps, 0)
        slopes = _lagrange(substeps, 1) / np.float32(self.dt) if self.has_drag else values[:0]
        load = (process.ravel(), amplitude, polynomial, self._envelope(substeps), values, slopes)
        simulate(links, *load, np.float32(self.dt / substeps), self.lead_in, self._window)
        limits = case["failure"]["limits"]
        return np.array([self._demand(limits[mode.limit], links[mode.link]) for mode in self.modes])
