"""Turning a load that is given by its response spectrum or its level into an ordinary one, when a run is planned."""

import functools
import math
from typing import NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.calibration.medians import Effort, median_peak
from dfp.dynamics.calibration.spectral_matching import Match, Target, matched, target_periods
from dfp.dynamics.extreme_loads import with_load
from dfp.dynamics.linear.spectrum import ResponseSpectrum
from dfp.dynamics.setup import Caution
from dfp.model.distribution import Distribution
from dfp.model.loads.components import Components
from dfp.model.loads.design import DesignSpectrum, usual_envelope
from dfp.model.loads.excitation import Excitation, ScalableExcitation
from dfp.model.loads.level import Level
from dfp.model.problem import Problem
from dfp.model.units import in_case_units

_LEVEL_EFFORT = Effort(0.0015, 2e7)  # about a second at the most
_LOOSE_LEVEL = 0.01  # a level's standard error that is worth a warning
_MISFIT, _GRAVE_MISFIT = 0.05, 0.15
_FELT = 0.2  # of a response's deviation: a mode that gives so much must be driven as the target says
_SOFTENING = 1.5  # the least multiple of a period up to which codes have a nonlinear analysis match its motions
_SHAPE_DIGITS = 10  # so that rounding does not tell a shape from itself at another level or in other units


class Resolved(NamedTuple):
    """The `load` that is simulated, and the `matches` behind it."""

    load: Excitation
    cautions: list[Caution]
    matches: list[Match]


def resolved(problem: Problem) -> Resolved:
    stated = problem.excitation
    if not (isinstance(stated, ScalableExcitation) and stated.is_earthquake):
        return Resolved(stated, [], [])
    unit, cautions, matches = _unit_load(stated, problem)
    if unit.random_variables:
        keys = ", ".join(unit.random_variables)
        text = f"The load meets its level or target with {keys} at the median; other draws move it."
        cautions.append(Caution(text))
    size, gain = 1.0, 1.0
    if stated.level is not None:
        median, doubts = _median_of(unit.nominal(), stated.level, problem.duration, matches)
        size, gain = stated.level.size, in_case_units(stated.level.unit, problem.length_unit) / median
        cautions += doubts
    elif isinstance(stated, DesignSpectrum):
        size, gain = stated.size, in_case_units(stated.target_unit, problem.length_unit)
    if isinstance(size, Distribution):
        return Resolved(_amplified(unit, gain).model_copy(update={"polynomial": (0.0, size)}), cautions, matches)
    return Resolved(_amplified(unit, size * gain), cautions, matches)


def _unit_load(stated: ScalableExcitation, problem: Problem) -> Resolved:
    """The load at a strength that does not depend on its own level."""
    if isinstance(stated, Components):
        return _of_components(stated, problem)
    if not isinstance(stated, DesignSpectrum):
        return Resolved(stated.model_copy(update={"level": None, "intensity": 1.0}), [], [])
    match = _match_for(stated.nominal(), problem.duration)
    kept = {"envelope": stated.envelope or match.load.envelope, "correlation": stated.correlation}
    load = match.load.model_copy(update=kept | {"acts_as": stated.acts_as, "events_per_year": stated.events_per_year})
    return Resolved(load, _of_design(stated, match, problem.length_unit), [match])


def _of_components(stated: Components, problem: Problem) -> Resolved:
    if stated.envelope is None and any(isinstance(each, DesignSpectrum) for each in stated.components):
        stated = stated.model_copy(update={"envelope": usual_envelope(problem.duration)})
    parts = [resolved(with_load(problem, each)) for each in stated.nominal().by_spectrum]
    loads = tuple(part.load.model_copy(update={"envelope": None}) for part in parts)
    cautions = [
        caution._replace(text=f"Component {number}: {caution.text}")
        for number, part in enumerate(parts, 1)
        for caution in part.cautions
    ]
    matches = [match for part in parts for match in part.matches]
    return Resolved(stated.model_copy(update={"components": loads, "level": None}), cautions, matches)


def _amplified(load: Excitation, gain: float) -> Excitation:
    if isinstance(load, Components):
        return load.model_copy(update={"components": tuple(_amplified(each, gain) for each in load.components)})
    return load.model_copy(update={key: gain**2 * getattr(load, key) for key in load.level_keys if getattr(load, key)})


def _match_for(design: DesignSpectrum, duration: float) -> Match:
    values = tuple(float(f"{value:.{_SHAPE_DIGITS}g}") for value in design.shape(target_periods(design.reach)))
    target = Target(values, design.reach, design.band, design.damping, design.reaches_ground)
    return matched(target, design.envelope or usual_envelope(duration), duration, design.cutoff)


_remembered_peak = functools.lru_cache(256)(median_peak)  # one serves a whole sweep over the level


def _median_of(load: Excitation, level: Level, duration: float, matches: list[Match]) -> tuple[float, list[Caution]]:
    """What the `level` measures. For several components, the geometric mean."""
    singles = [each.model_copy(update={"correlation": None}) for each in load.by_spectrum]
    found = [_remembered_peak(each, duration, level.spectral_period, level.damping, _LEVEL_EFFORT) for each in singles]
    (medians, errors), cautions = np.transpose(found), []
    if errors.max() > _LOOSE_LEVEL:
        cautions.append(Caution(f"This load is so long that its level could be set only to ±{errors.max():.1%}."))
    for match in matches:
        if level.spectral_period > 1.01 * match.periods[-1]:
            text = f"The level's period lies beyond the target's last, {match.periods[-1]:g}; extend the target."
            cautions.append(Caution(text, grave=True))
    return math.exp(np.log(medians).mean()), cautions


def _misfit(ratio: float, period: float) -> str:
    side = "above" if ratio > 1 else "below"
    return f"the load's median response spectrum is {abs(ratio - 1):.0%} {side} the target at a period of {period:.3g}"


def _of_design(design: DesignSpectrum, match: Match, length_unit: str | None) -> list[Caution]:
    cautions = []
    if length_unit and not (design.code or design.unit or design.level):
        text = f"The spectrum's values are taken to be in {length_unit}/s2. Say so with excitation.unit, or give 'g'."
        cautions.append(Caution(text))
    inside = np.flatnonzero((match.periods >= design.band[0]) & (match.periods <= design.band[1]))
    worst = inside[np.argmax(np.abs(match.ratios[inside] - 1))]
    if abs(match.ratios[worst] - 1) > _MISFIT:
        fix = "raise excitation.cutoff, " * bool(design.cutoff) + "lengthen the strong motion, or smooth the target"
        misfit = _misfit(match.ratios[worst], match.periods[worst])
        cautions.append(Caution(f"The target cannot be met everywhere: {misfit}. If that matters, {fix}."))
    return cautions


def unmet_at_modes(matches: list[Match], spectrum: ResponseSpectrum) -> list[Caution]:
    """What to say if the structure responds at a period where a target is missed, or says nothing."""
    for match in matches:
        for period in _felt_periods(match, spectrum):
            ratio = float(np.interp(period, match.periods, match.ratios))
            if not match.periods[0] / 1.01 <= period <= 1.01 * match.periods[-1] and not _is_rigid(match, period):
                span = f"{match.periods[0]:.3g} to {match.periods[-1]:.3g}"
                text = f"The structure has a period of {period:.3g}, but the target only spans {span}"
                return [Caution(f"{text}; give a table of periods and values that covers it.", grave=True)]
            if not spectrum.problem.structure.is_linear and _SOFTENING * period > match.periods[-1]:
                text = (
                    f"Yielding may lengthen the period {period:.3g} beyond the target's last, {match.periods[-1]:.3g}"
                )
                return [Caution(f"{text}; give periods and values up to {2 * period:.3g}.", grave=True)]
            if abs(ratio - 1) > _MISFIT:
                text = f"The structure feels that {_misfit(ratio, period)}."
                return [Caution(text, grave=abs(ratio - 1) > _GRAVE_MISFIT)]
    return []


def _is_rigid(match: Match, period: float) -> bool:
    """Whether this period lies below a target that has come down to the ground's own peak."""
    return period < match.periods[0] and match.reaches_ground


def _felt_periods(match: Match, spectrum: ResponseSpectrum) -> Array:
    """Of the modes that the target would have matter, longest first. Past its ends it is taken as flat."""
    sizes = np.abs(spectrum.poles.values)
    swings = (spectrum.poles.values.imag > 0) & (sizes > 1e-4 / spectrum.problem.duration)
    periods = 2 * math.pi / sizes[swings]
    parts = spectrum.poles.residues[:, swings] / sizes[swings] * np.interp(periods, match.periods, match.targets)
    shares = parts / np.maximum(np.linalg.norm(parts, axis=1, keepdims=True), 1e-300)
    return -np.sort(-periods[np.any(shares > _FELT, axis=0)])
