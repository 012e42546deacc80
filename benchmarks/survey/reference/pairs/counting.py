"""The reference for a paired problem: a count of plain paths, with the error of its step and of any matching."""

import math

import numpy as np
from scipy import linalg

from .. import loads, structures
from ..curve import Curve, Reference, as_typed, barriers
from . import motions, verlet

MOST_PATHS, FEWEST_PATHS, PILOT_SHARE = 8000, 600, 0.08
STEPS_IN_ALL = 6e7  # over all paths, which bounds the time that a reference takes
VALUES_AT_ONCE = 4e6
CHECKED_SHARE = 0.2  # of the paths, which are run at half the step too
MARKS = 200
GROUND_INTERVAL = 0.01  # s, between the values of a ground motion
# Radians in a step: of the lowest mode or a wave, and of the quickest motion with every member at its stiffest.
SLOW_RADIANS, QUICK_RADIANS = 0.06, 0.25
LEAD_DECAYS = 5  # time constants of the slowest mode, before a stationary start
# A design spectrum defines the response only so closely: the manual allows the median spectrum 5 %.
MATCHING_ERROR = 0.02
RECORD_MARGIN = 0.015  # the least distance of a threshold from any record's peak, relative to it
ORDERS = {"displacement": 0, "drift": 0, "velocity": 1, "acceleration": 2}


def _between(size: int, ends: list[int]) -> np.ndarray:
    with_ground = np.eye(size + 1)[:, 1:]
    return with_ground[ends[1]] - with_ground[ends[0]]


def _member(element: dict) -> tuple[int, tuple[float, float, float]]:
    kind = element["kind"]
    if kind == "bilinear":
        return verlet.YIELDING, (element["stiffness"], element["yield_force"], element["alpha"])
    if kind == "viscous":
        return verlet.DAMPER, (element["coefficient"], element["exponent"], 0.0)
    if kind == "gap":
        return verlet.STOP, (element["stiffness"], element["gap"], float(element.get("side") == "upper"))
    if kind == "morison":
        return verlet.MORISON, (element["inertia"], element["drag"], float(element["relative"]))
    return {"cubic": verlet.CUBIC, "parametric": verlet.PARAMETRIC}[kind], (element["stiffness"], 0.0, 0.0)


def _parts(structure: dict) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, list[dict]]:
    """Mass, damping, stiffness, the force of a unit load, and the elements. Those given come first."""
    elements = list(structure.get("elements", []))
    if structure["kind"] == "python":
        p, ground = structure["parameters"], {"between": [0, 1]}
        elements.append(ground | {"kind": "viscous", "coefficient": p["quadratic"], "exponent": 2})
        elements.append(ground | {"kind": "parametric", "stiffness": p["stiffness"] * p["change"]})
        linear = (np.full((1, 1), value) for value in (1.0, p["dashpot"], p["stiffness"]))
        return *linear, np.ravel(structure["loading"]), elements
    if structure["kind"] == "shear-frame" and structure["stiffness"][0] == 0:
        # On isolators, the damping is proportional to the storeys' stiffness, with its ratio in the higher mode.
        mass, stiffness = np.diag(structure["mass"]), structures.chain(np.array(structure["stiffness"], float))
        mode = max(structure["damping"].get("modes", [2]))
        omega = math.sqrt(linalg.eigh(stiffness, mass, eigvals_only=True)[mode - 1])
        return mass, 2 * structure["damping"]["ratio"] / omega * stiffness, stiffness, -np.diag(mass), elements
    mass, damping, stiffness, forces = structures.matrices(structure)
    if structure.get("cubic"):
        elements.append({"kind": "cubic", "between": [0, 1], "stiffness": stiffness[0, 0] * structure["cubic"]})
    if "hysteresis" in structure:
        storeys = zip(structure["stiffness"], structure["hysteresis"]["yield_force"], strict=True)
        for floor, (spring, strength) in enumerate(storeys):
            keys = {"between": [floor, floor + 1], "stiffness": spring, "yield_force": strength}
            elements.append(structure["hysteresis"] | keys)
        stiffness = 0 * stiffness
    if any(element["kind"] == "morison" for element in elements):
        forces = 0 * forces
    return mass, damping, stiffness, forces, elements


def _watched(failure: dict, dofs: int, members: int) -> tuple[np.ndarray, np.ndarray]:
    rows, residual = [], []
    for limit in failure.get("limits", [failure | {"limit": 1.0}]):
        response = limit.get("response", "displacement")
        motion = response.removeprefix("residual-")
        if motion == "force":
            places = np.eye(3 * dofs + members)[[3 * dofs + limit["elements"] - 1]]
        else:
            on_floors = structures.watched({"response": motion, "at": limit.get("at", 1)}, dofs)
            places = np.pad(np.kron(np.eye(3)[ORDERS[motion]], on_floors), ((0, 0), (0, members)))
        for sign, ratio in zip(*barriers(limit), strict=True):
            rows += list(places * sign / (ratio * limit["limit"]))
            residual += [motion != response] * len(places)
    return np.array(rows), np.array(residual)


class Simulation:
    def __init__(self, case: dict, seed: int) -> None:
        self.case, self.load, self.generator = case, case["excitation"], np.random.default_rng(seed)
        mass, damping, stiffness, forces, self.elements = _parts(case["structure"])
        rows = np.reshape([_between(len(mass), element["between"]) for element in self.elements], (-1, len(mass)))
        kinds = np.array([_member(element)[0] for element in self.elements], int)
        constants = np.reshape([_member(element)[1] for element in self.elements], (-1, 3)).astype(float)
        watched = _watched(case["failure"], len(mass), len(kinds))
        masses = np.diag(mass).astype(float)
        self.model = verlet.Model(masses, damping, stiffness, forces.astype(float), kinds, rows, constants, *watched)

        springs = np.where(np.isin(kinds, (verlet.YIELDING, verlet.STOP)), constants[:, 0], 0.0)
        stiffest = stiffness + rows.T @ (springs[:, None] * rows)
        quickest = math.sqrt(linalg.eigh(stiffest, mass, eigvals_only=True)[-1])
        lead_time = 0.0
        self.interval = GROUND_INTERVAL
        if self.load["kind"] == "jonswap":
            waves = 1.5 * 2 * np.pi / self.load["peak_period"]
            self.interval = SLOW_RADIANS / max(waves, math.sqrt(stiffness[0, 0] / masses[0]) / 2)
            lead_time = LEAD_DECAYS * 2 * masses[0] / damping[0, 0] * (case.get("start") == "stationary")
        intervals = math.ceil(case["duration"] / self.interval - 1e-9)
        self.interval = case["duration"] / intervals
        self.substeps = math.ceil(self.interval * quickest / QUICK_RADIANS)
        self.lead = math.ceil(lead_time / self.interval)
        self.times = self.interval * np.arange(-self.lead, intervals + 1)
        self.marks = self.lead + np.unique(np.linspace(0, intervals, MARKS + 1).round().astype(int))

        # The load has died away by the last fifth, so that any window there gives the same residual.
        later = np.clip((self.times / case["duration"] - 0.8) / 0.2, 0, 1)
        self.window = np.sin(np.pi * later) ** 2 / np.sum(np.sin(np.pi * later) ** 2)
        self.density = lambda omega: loads.density(self.load, omega)
        if self.load["kind"] == "design-spectrum":
            self.density = motions.matched_density(case, self.interval, self.generator)

    def inputs(self, paths: int) -> np.ndarray:
        if self.load["kind"] == "records":
            return motions.record_paths(self.load, self.times)[None].astype(np.float32)
        transfers = [np.ones_like]
        for element in self.elements:
            if element["kind"] == "morison":
                transfers += motions.water_motion(element["depth"])
            elif element["kind"] == "parametric":
                transfers += [np.ones_like]
        if self.load["kind"] != "jonswap":
            transfers = [motions.as_straight_lines(self.interval)]
        values = motions.gaussian_paths(self.density, transfers, paths, len(self.times), self.interval, self.generator)
        if "polynomial" in self.load:
            values[0] = np.polynomial.polynomial.polyval(values[0], np.float32(self.load["polynomial"]))
        values *= motions.envelope(self.case, self.times).astype(np.float32)
        return values

    def peaks(self, inputs: np.ndarray, fineness: int = 1) -> np.ndarray:
        substeps = fineness * self.substeps
        return verlet.running_peaks(self.model, inputs, self.interval, substeps, self.lead, self.marks, self.window)


def _of_records(simulation: Simulation, targets: list[float]) -> Reference:
    """Exact, for thresholds that lie clear of every record's peak."""
    peaks = simulation.peaks(simulation.inputs(0), fineness=8)
    finals = np.sort(peaks[:, -1]).astype(float)
    middles = (finals[1:] + finals[:-1]) / 2
    is_clear = np.diff(finals) > 2 * RECORD_MARGIN * middles + 0.01 * finals[-1]
    shares = 1 - np.arange(1, len(finals)) / len(finals)
    nearest = {int(np.argmin(np.abs(shares - target) + ~is_clear)) for target in targets}
    thresholds = sorted(float(f"{middles[index]:.4g}") for index in nearest)
    times = simulation.times[simulation.marks]
    # Earlier in time, a peak may lie at the threshold, which the error allows for.
    error = np.where(times < times[-1], 1 / len(finals), 0.0)
    return Reference(thresholds, [Curve(times, np.mean(peaks >= level, axis=0), error) for level in thresholds])


def solve(case: dict, targets: list[float], seed: int, effort: float = 1.0) -> Reference:
    simulation = Simulation(case, seed)
    if simulation.load["kind"] == "records":
        return _of_records(simulation, targets)
    points = len(simulation.times)
    count = int(effort * np.clip(STEPS_IN_ALL / (points * simulation.substeps), FEWEST_PATHS, MOST_PATHS))
    batch = min(max(int(VALUES_AT_ONCE / points), 8), count // 12)
    batches, peaks, finer = count // batch, [], []
    for number in range(batches):
        inputs = simulation.inputs(batch)
        peaks.append(simulation.peaks(inputs))
        if number < CHECKED_SHARE * batches:
            finer.append(simulation.peaks(inputs, fineness=2)[:, -1])
    peaks, finer = np.concatenate(peaks), np.concatenate(finer)
    checked = peaks[: len(finer), -1]

    # The thresholds come from paths that are not counted.
    pilot_size = max(int(PILOT_SHARE * len(peaks)), 100)
    pilot, peaks = peaks[-pilot_size:, -1], peaks[:-pilot_size]
    pilot = pilot[pilot > 0] if np.any(pilot > 0) else np.array([0.5, 1.5])
    spread = max(float(pilot.std()), 0.01 * float(pilot.mean()))
    thresholds = case["failure"].get("thresholds") or sorted(
        {as_typed(np.quantile(pilot, 1 - target), spread) for target in targets}
    )
    curves = []
    for threshold in thresholds:
        share = np.mean(peaks >= threshold, axis=0)
        variance = np.maximum(share * (1 - share), 1 / len(peaks)) / len(peaks)
        change = np.mean(finer >= threshold) - np.mean(checked >= threshold)
        variance += (share * change / max(share[-1], 1e-300)) ** 2
        if simulation.load["kind"] == "design-spectrum":
            lower, higher = (np.mean(peaks >= threshold * (1 + sign * MATCHING_ERROR), axis=0) for sign in (-1, 1))
            variance += ((lower - higher) / 2) ** 2
        curves.append(Curve(simulation.times[simulation.marks], share, np.sqrt(variance)))
    return Reference(thresholds, curves)
