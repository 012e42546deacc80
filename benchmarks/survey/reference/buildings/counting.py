"""The reference for a structure with nonlinear members that starts at rest: a count of plain paths."""

import numpy as np

from .. import loads, stepping, structures
from ..curve import Curve, Reference, as_typed, barriers, judged_steps, mean_of_failures
from ..stepping import BATCH, CHECK_EVERY, PILOT_BATCHES
from . import joint, verlet
from .assembly import Assembly, assemble, limits, softening

PATHS = 8000
# Radians in a step: of the lowest mode, and of the quickest motion with every member at its stiffest.
SLOW_RADIANS, QUICK_RADIANS = 0.03, 0.15
# Rigid friction is a spring that turns by this angle in a step, so the check at twice the step measures its give too.
STICKING_RADIANS = 0.7
SIZE_KEYS = {"bilinear": "yield_force", "friction": "yield_force", "viscous": "coefficient", "gap": "gap"}
NEVER = 1e100


def _kind_and_shape(member: dict) -> tuple[int, float]:
    if member["kind"] == "viscous":
        return verlet.BRACED_DAMPER if "stiffness" in member else verlet.BARE_DAMPER, member["exponent"]
    if member["kind"] == "gap":
        return verlet.STOP, {"upper": 1, "both": 0, "lower": -1}[member.get("side", "both")]
    return verlet.YIELDING, member.get("alpha", 0)


def _model(case: dict, assembly: Assembly, step: float) -> verlet.Model:
    kinds, shapes = zip(*map(_kind_and_shape, assembly.members), strict=True)
    rows = np.array([member["row"] for member in assembly.members])
    sticking = (STICKING_RADIANS / step) ** 2 / (rows**2 @ (1 / assembly.mass))
    slopes = [member.get("stiffness", rigid) for member, rigid in zip(assembly.members, sticking, strict=True)]
    watched = [
        np.kron(np.eye(3)[stepping.RESPONSES[limit["response"]]], limit["weights"]) * sign / ratio
        for limit in limits(case, assembly)
        for sign, ratio in zip(*barriers(limit), strict=True)
    ]
    laws = np.array(kinds), rows, np.array(slopes, float), np.array(shapes, float)
    return verlet.Model(assembly.mass, assembly.damping, assembly.stiffness, *laws, np.vstack(watched))


def _longest_step(assembly: Assembly, load: dict) -> float:
    stiffest = assembly.stiffness + sum(m.get("stiffness", 0) * np.outer(m["row"], m["row"]) for m in assembly.members)
    omega = np.sqrt(np.linalg.eigvals(stiffest / assembly.mass[:, None]).real)
    return min(SLOW_RADIANS / omega.min(), QUICK_RADIANS / max(omega.max(), *loads.landmarks(load)))


def _sizes(structure: dict, assembly: Assembly, count: int, generator: np.random.Generator) -> np.ndarray:
    """Over (path, member). Only the storeys' yield forces may be laws, and then all are, with one correlation."""
    sizes = [member[SIZE_KEYS[member["kind"]]] for member in assembly.members]
    for correlation in structure.get("correlations", []):
        sizes[: assembly.floors] = joint.sample(sizes[: assembly.floors], correlation["coefficient"], count, generator)
    return np.column_stack([np.full(count, size, float) for size in sizes])


def _collapse_drifts(frame: dict, assembly: Assembly, sizes: np.ndarray) -> np.ndarray:
    """Where a slow push meets no resistance. A storey with a stop or a spring must fail its limits long before."""
    falls = np.full(sizes.shape, NEVER)
    if "gravity" not in frame or "hysteresis" not in frame:
        return falls
    heights, lost = structures.per_storey(frame, "height"), softening(frame)
    for i, storey in enumerate(assembly.members[: assembly.floors]):
        strength = (1 - storey["alpha"]) * sizes[:, i]
        for member in assembly.members:
            if member["kind"] == "friction" and np.array_equal(member["row"], storey["row"]):
                strength += member["yield_force"]
        falling = lost[i] - storey["alpha"] * storey["stiffness"]
        falls[:, i] = np.minimum(strength / falling if falling > 0 else NEVER, heights[i])
    return falls


def solve(case: dict, targets: list[float], seed: int, effort: float = 1.0) -> Reference:
    """The targets are shares of the paths that do not collapse."""
    structure, duration, generator = case["structure"], case["duration"], np.random.default_rng(seed)
    assembly, batches = assemble(structure), int(PATHS * effort / BATCH)
    count = (batches + PILOT_BATCHES) * BATCH
    load, factors = joint.split_level(case["excitation"], generator.standard_normal(count))
    sizes = _sizes(structure, assembly, count, generator)
    falls = _collapse_drifts(structure, assembly, sizes)
    intervals = judged_steps(case) if "dt" in case else 1
    substeps = 2 * int(np.ceil(duration / intervals / _longest_step(assembly, load) / 2))
    moments, step = np.linspace(0, duration, intervals * substeps + 1, retstep=True)
    stride = substeps if "dt" in case else 1
    level = loads.envelope(load, moments) * loads.polynomial(load)[1]
    models = {coarseness: _model(case, assembly, coarseness * step) for coarseness in (1, 2)}

    def batch(number: int, *coarsenesses: int) -> list[np.ndarray]:
        batch_paths = slice(number * BATCH, (number + 1) * BATCH)
        ground = stepping._synthesise(load, len(level), step, generator).T * level * factors[batch_paths, None]
        runs = []
        for n in coarsenesses:
            run = verlet.demands(
                models[n], sizes[batch_paths], falls[batch_paths], np.ascontiguousarray(ground[:, ::n]), n * step
            )
            runs.append(np.where(run < 0, np.inf, run)[:, :: max(stride // n, 1)])
        return runs

    thresholds = case["failure"].get("thresholds")
    if not thresholds:
        peaks = np.concatenate([batch(batches + k, 1)[0].max(axis=1) for k in range(PILOT_BATCHES)])
        peaks = peaks[np.isfinite(peaks)]
        thresholds = sorted({as_typed(np.quantile(peaks, 1 - target), peaks.std()) for target in targets})

    times, barrier = moments[::stride], np.array(thresholds)[:, None, None]
    firsts, changes = [], []
    for number in range(batches):
        runs = batch(number, 1) if number % CHECK_EVERY else batch(number, 1, 2)
        beyond, *doubled = (run >= barrier for run in runs)
        firsts.append(np.where(beyond.any(axis=2), beyond.argmax(axis=2), len(times)))
        changes += [beyond.any(axis=2) * 1.0 - other.any(axis=2) for other in doubled]
    curves = []
    for first, change in zip(np.hstack(firsts), np.hstack(changes).mean(axis=1), strict=True):
        share, variance = mean_of_failures(first, np.ones(len(first)), len(times))
        curves.append(Curve(times, share, np.hypot(np.sqrt(variance), share * change / 2 / share[-1])))
    return Reference(thresholds, curves)
