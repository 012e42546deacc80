"""A numbered problem with its reference, which is kept on disk."""

import functools
import hashlib
import inspect
import json
import os
import time
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

import numpy as np

from .draws import Draw
from .families import BASIC_FAMILIES, BUILDING_FAMILIES, EARTHQUAKE_FAMILIES, FAMILIES, PAIR_FAMILIES
from .reference import gaussian, stepping
from .reference.buildings import counting
from .reference.curve import Curve, Reference
from .reference.earthquakes import point_source
from .reference.pairs import counting as pair_counting

SHORTENING, LEAST_SHORTENING = 0.6, 1e-4
# Each round of numbers is split among these tables, which end at these numbers.
ROUND = 500
TABLES = ((300, BASIC_FAMILIES), (360, BUILDING_FAMILIES), (372, EARTHQUAKE_FAMILIES), (ROUND, PAIR_FAMILIES))
# The ranges of P for a problem's two thresholds. Counting resolves no more than the second pair.
DEEP_TARGETS, COUNTED_TARGETS = ((1e-3, 0.3), (1e-10, 1e-4)), ((0.08, 0.3), (0.01, 0.04))
# The paths of paired problems are dearer, so fewer are counted.
PAIR_TARGETS = ((0.2, 0.5), (0.04, 0.1))
# With random variables, dfp reaches the tail by subset simulation, which is slow. These families stop short.
SHALLOW_FAMILIES, SHALLOW_TARGETS = ("correlated", "random-level"), ((0.03, 0.3), (3e-4, 3e-3))


@dataclass
class Problem:
    number: int
    family: str
    case: dict
    reference: Reference
    seconds: float


def family_of(number: int) -> str:
    """Each family bids for each number, so a new family takes over some problems and leaves the rest alone."""

    def bid(name: str) -> float:
        generator = np.random.default_rng([number, *name.encode()])
        return generator.exponential() / FAMILIES[name].weight

    return min(next(table for end, table in TABLES if number % ROUND < end), key=bid)


@functools.cache
def _reference_source(module: ModuleType) -> str:
    """A digest of the common references, and of the module's own folder."""
    folders = {Path(inspect.getfile(source)).parent for source in (gaussian, module)}
    files = sorted(file for folder in folders for file in folder.glob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def _save(file: Path, reference: Reference) -> None:
    arrays: dict = {"thresholds": reference.thresholds}
    for name, curves in (("truth", reference.truth), ("rice", reference.rice)):
        if curves:
            arrays[name] = [[curve.times, curve.probability, curve.error] for curve in curves]
    file.parent.mkdir(parents=True, exist_ok=True)
    partial = file.with_suffix(f".{os.getpid()}.npz")
    np.savez_compressed(partial, **arrays)
    partial.replace(file)


def _load(file: Path) -> Reference:
    with np.load(file) as arrays:
        curves = {name: [Curve(*rows) for rows in arrays[name]] for name in ("truth", "rice") if name in arrays}
        return Reference(arrays["thresholds"].tolist(), **curves)


def prepare(number: int, cache: Path | None, effort: float = 1.0) -> Problem:
    """Too long a problem is drawn again with a shorter duration."""
    started, name, shortening = time.process_time(), family_of(number), 1.0
    family = FAMILIES[name]
    ranges = COUNTED_TARGETS if family.reference in (stepping, counting, point_source) else DEEP_TARGETS
    if name in SHALLOW_FAMILIES:
        ranges = SHALLOW_TARGETS
    if family.reference is pair_counting:
        ranges = PAIR_TARGETS
    while True:
        draw = Draw(number, shortening)
        case = family.draw(draw)
        targets = [draw.between(*ends) for ends in ranges]
        key = json.dumps(
            [case, targets, number, effort, family.reference.__name__, _reference_source(family.reference)]
        )
        file = cache and cache / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.npz"
        if file and file.exists():
            reference = _load(file)
            break
        try:
            reference = family.reference.solve(case, targets, number, effort)
        except gaussian.TooLong:
            if shortening < LEAST_SHORTENING:
                raise
            shortening *= SHORTENING
            continue
        if file:
            _save(file, reference)
        break
    case["failure"]["thresholds"] = reference.thresholds
    return Problem(number, name, case | {"seed": number}, reference, time.process_time() - started)
