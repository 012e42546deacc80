"""Calibration of an earthquake load: from its response spectrum or its intensity measure to a spectral density.

It is done once, when a run is planned. Any other load is only converted to the case's unit of length.
"""

import functools
import math
from typing import Annotated, NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.calibration.medians import StoppingRule, median_peak
from dfp.dynamics.calibration.spectral_matching import Match, Target, match_spectrum, target_periods
from dfp.dynamics.extreme_loads import with_load
from dfp.dynamics.linear.poles import RIGID_BODY_PHASE
from dfp.dynamics.linear.spectrum import ResponseSpectrum
from dfp.dynamics.setup import Caution, TargetFit
from dfp.model.distribution import Distribution
from dfp.model.loads.components import Components
from dfp.model.loads.design import DesignSpectrum, default_envelope
from dfp.model.loads.excitation import Excitation, ScalableExcitation
from dfp.model.loads.level import Level
from dfp.model.loads.tables import Spectrum
from dfp.model.problem import Problem
from dfp.model.units import METRES, in_case_units

_LEVEL_SAMPLING = StoppingRule(error=0.0015, values=2e7)  # takes about a second at the most
_WARNED_LEVEL_ERROR = 0.01  # a relative standard error of the level above this gives a warning
WARNED_MISFIT = 0.05  # a larger relative misfit to the target spectrum gives a warning
_UNRELIABLE_MISFIT = 0.15  # and one above this, at a period of the structure, makes the result unreliable
_PERIOD_TOLERANCE = 1.01  # a period within this factor of the target's ends counts as covered
_SIGNIFICANT_MODE = 0.2  # of a response's standard deviation: the target must be met at a mode that gives so much
_PERIOD_ELONGATION = 1.5  # the least multiple of a period up to which codes have a nonlinear analysis match its motions
CONTINUED_PERIODS = 5  # times a target's last period: how far it is carried on, to see whether that matters
_CONTINUED_SLOPES = (-2, -1)  # of log Sa there: from constant displacement to constant velocity
_CONTINUED_NODES = 12  # of the density there
_SHAPE_DIGITS = 10  # rounding to these gives one cached match to a shape at all levels and in all units

_cached_median_peak = functools.lru_cache(256)(median_peak)  # one result serves a whole sweep over the level


class CalibratedLoad(NamedTuple):
    """The `load` that is simulated, and the spectral `matches` that it comes from."""

    load: Excitation
    cautions: list[Caution]
    matches: list[Match]


def calibrate_load(problem: Problem) -> CalibratedLoad:
    """The problem's load, matched to its target spectrum and scaled to its level, if it has either."""
    stated = problem.excitation
    unit = stated.stated_length_unit
    conversion = METRES[unit] / METRES[problem.length_unit or unit] if unit else 1.0
    if not (stated.is_earthquake and isinstance(stated, ScalableExcitation)):
        if conversion == 1:
            return CalibratedLoad(stated, [], [])
        return CalibratedLoad(_amplified(stated, conversion).model_copy(update={"stated_in": None}), [], [])
    reference, cautions, matches = _reference_load(stated, problem)
    if reference.random_variables:
        keys = ", ".join(reference.random_variables)
        cautions.append(Caution(f"The load meets its level or target with {keys} at the median; other draws move it."))

    size: float | Distribution = 1.0
    gain = 1.0
    if stated.level is not None:
        median, level_cautions = _median_intensity(reference.nominal(), stated.level, problem.duration, matches)
        size = stated.level.size
        gain = in_case_units(stated.level.unit, problem.length_unit) / median
        cautions += level_cautions
    elif isinstance(stated, DesignSpectrum):
        size = stated.size
        gain = conversion * in_case_units(stated.target_unit, problem.length_unit)

    if isinstance(size, Distribution):  # each path draws it, as the polynomial's linear coefficient
        load = _amplified(reference, gain).model_copy(update={"polynomial": (0.0, size)})
    else:
        load = _amplified(reference, size * gain)
    return CalibratedLoad(load, cautions, matches)


def _reference_load(stated: ScalableExcitation, problem: Problem) -> CalibratedLoad:
    """The load at an intensity that does not depend on its level."""
    if isinstance(stated, Components):
        return _calibrate_components(stated, problem)
    if isinstance(stated, DesignSpectrum):
        return _match_design_spectrum(stated, problem)
    return CalibratedLoad(stated.model_copy(update={"level": None, "intensity": 1.0}), [], [])


def _match_design_spectrum(stated: DesignSpectrum, problem: Problem) -> CalibratedLoad:
    design = stated.nominal()
    shape = design.shape(target_periods(design.fitted_periods))
    target = Target(
        values=tuple(float(f"{value:.{_SHAPE_DIGITS}g}") for value in shape),
        fitted_periods=design.fitted_periods,
        checked_periods=design.checked_periods,
        damping=design.damping,
        includes_pga=design.includes_pga,
    )
    envelope = design.envelope or default_envelope(problem.duration)
    match = match_spectrum(target, envelope, problem.duration, design.cutoff)
    kept_keys = {
        "envelope": stated.envelope or match.load.envelope,
        "correlation": stated.correlation,
        "acts_as": stated.acts_as,
        "events_per_year": stated.events_per_year,
    }
    cautions = _target_cautions(stated, match, problem.length_unit)
    return CalibratedLoad(match.load.model_copy(update=kept_keys), cautions, [match])


def _calibrate_components(stated: Components, problem: Problem) -> CalibratedLoad:
    if stated.envelope is None and stated.has_design_spectrum:
        stated = stated.model_copy(update={"envelope": default_envelope(problem.duration)})
    loads = []
    cautions = []
    matches = []
    for number, component in enumerate(stated.nominal().by_spectrum, 1):
        calibrated = calibrate_load(with_load(problem, component))
        loads.append(calibrated.load.model_copy(update={"envelope": None}))  # the shared one applies
        cautions += [caution._replace(text=f"Component {number}: {caution.text}") for caution in calibrated.cautions]
        matches += calibrated.matches
    return CalibratedLoad(stated.model_copy(update={"components": tuple(loads), "level": None}), cautions, matches)


def _amplified(load: Excitation, gain: float) -> Excitation:
    """The `load` with its amplitude multiplied by `gain`, and so its spectral density by the square."""
    if isinstance(load, Components):
        components = tuple(_amplified(component, gain) for component in load.components)
        return load.model_copy(update={"components": components})
    return load.model_copy(update={key: gain**2 * getattr(load, key) for key in load.level_keys if getattr(load, key)})


def _median_intensity(
    load: Excitation, level: Level, duration: float, matches: list[Match]
) -> tuple[float, list[Caution]]:
    """The load's median PGA or Sa, whichever the `level` gives. For several components, their geometric mean."""
    estimates = []
    for component in load.by_spectrum:
        single = component.model_copy(update={"correlation": None})
        estimates.append(_cached_median_peak(single, duration, level.spectral_period, level.damping, _LEVEL_SAMPLING))
    medians, errors = np.transpose(estimates)
    cautions = []
    if errors.max() > _WARNED_LEVEL_ERROR:
        cautions.append(Caution(f"This load is so long that its level could be set only to ±{errors.max():.1%}."))
    for match in matches:
        if level.spectral_period > _PERIOD_TOLERANCE * match.periods[-1]:
            text = f"The level's period lies beyond the target's last, {match.periods[-1]:g}; extend the target."
            cautions.append(Caution(text, is_unreliable=True))
    return math.exp(np.log(medians).mean()), cautions


def _misfit_text(ratio: float, period: float) -> str:
    side = "above" if ratio > 1 else "below"
    return f"the load's median response spectrum is {abs(ratio - 1):.0%} {side} the target at a period of {period:.3g}"


def _target_cautions(design: DesignSpectrum, match: Match, length_unit: str | None) -> list[Caution]:
    """About the target's units and the worst misfit, whatever the structure."""
    cautions = []
    if length_unit and not (design.code or design.unit or design.stated_in or design.level):
        text = f"The spectrum's values are taken to be in {length_unit}/s2. Say so with excitation.unit, or give 'g'."
        cautions.append(Caution(text))
    shortest, longest = design.checked_periods
    checked = np.flatnonzero((match.periods >= shortest) & (match.periods <= longest))
    worst = checked[np.argmax(np.abs(match.ratios[checked] - 1))]
    if abs(match.ratios[worst] - 1) > WARNED_MISFIT:
        fix = "lengthen the strong motion, or smooth the target"
        if design.cutoff:
            fix = f"raise excitation.cutoff, {fix}"
        misfit = _misfit_text(match.ratios[worst], match.periods[worst])
        cautions.append(Caution(f"The target cannot be met everywhere: {misfit}. If that matters, {fix}."))
    return cautions


def modal_misfit_cautions(matches: list[Match], spectrum: ResponseSpectrum) -> list[Caution]:
    """A caution about the first significant mode at whose period a target is missed or is not defined."""
    for match in matches:
        for period in _significant_periods(match, spectrum):
            caution = caution_at_period(target_fit(match), period, spectrum.problem.structure.is_linear)
            if caution is not None:
                return [caution]
    return []


def target_fit(match: Match) -> TargetFit:
    slope = math.log(match.targets[-1] / match.targets[-2]) / math.log(match.periods[-1] / match.periods[-2])
    periods, ratios = tuple(match.periods.tolist()), tuple(match.ratios.tolist())
    return TargetFit(periods, ratios, match.includes_pga, match.load.frequencies[0], slope)


def load_beyond_targets(load: Excitation, targets: tuple[TargetFit, ...]) -> Excitation:
    """What a matched `load` would gain at low frequencies if its targets went on as they end."""
    if isinstance(load, Components):
        components = tuple(load_beyond_targets(component, targets) for component in load.components)
        return load.model_copy(update={"components": components})
    if isinstance(load, Spectrum):
        for target in targets:
            if load.frequencies[0] == target.lowest_frequency:
                return _continued(load, target)
    return _amplified(load, 0.0)


def _continued(load: Spectrum, target: TargetFit) -> Spectrum:
    """The density goes as Sa² / ω. Its level is that of the target's last octave."""
    power = -2 * float(np.clip(target.last_slope, *_CONTINUED_SLOPES)) - 1
    last = 2 * math.pi / target.periods[-1]
    octave = np.geomspace(last, 2 * last, _CONTINUED_NODES)
    level = np.interp(octave, load.frequencies, np.array(load.values, float)).sum() / np.sum(octave**power)
    omega = np.geomspace(target.lowest_frequency / CONTINUED_PERIODS, target.lowest_frequency, _CONTINUED_NODES)
    table = {"frequencies": tuple(omega.tolist()), "values": tuple((level * omega**power).tolist())}
    return load.model_copy(update=table)


def caution_at_period(match: TargetFit, period: float, is_linear: bool) -> Caution | None:
    """If the target is missed or is not defined at this period. That of a linear structure cannot lengthen."""
    shortest, longest = match.periods[0], match.periods[-1]
    is_covered = shortest / _PERIOD_TOLERANCE <= period <= _PERIOD_TOLERANCE * longest
    moves_with_ground = period < shortest and match.includes_pga
    if not (is_covered or moves_with_ground):
        text = f"The structure has a period of {period:.3g}, but the target only spans {shortest:.3g} to {longest:.3g}"
        return Caution(f"{text}; give a table of periods and values that covers it.", is_unreliable=True)
    if not is_linear and _PERIOD_ELONGATION * period > longest:
        text = f"Yielding may lengthen the period {period:.3g} beyond the target's last, {longest:.3g}"
        return Caution(f"{text}; give periods and values up to {2 * period:.3g}.", is_unreliable=True)
    ratio = float(np.interp(period, match.periods, match.ratios))
    if abs(ratio - 1) > WARNED_MISFIT:
        text = f"The target is missed at a mode of the structure: {_misfit_text(ratio, period)}."
        return Caution(text, is_unreliable=abs(ratio - 1) > _UNRELIABLE_MISFIT)
    return None


def _significant_periods(match: Match, spectrum: ResponseSpectrum) -> Annotated[Array, "mode"]:
    """Those of the modes that contribute to an SRSS response under the target, longest first.

    Beyond its ends the target is taken as constant.
    """
    poles = spectrum.poles
    frequencies = np.abs(poles.values)
    oscillates = (poles.values.imag > 0) & (frequencies > RIGID_BODY_PHASE / spectrum.problem.duration)
    periods = 2 * math.pi / frequencies[oscillates]
    accelerations = np.interp(periods, match.periods, match.targets)
    modal_responses = poles.residues[:, oscillates] / frequencies[oscillates] * accelerations
    shares = modal_responses / np.maximum(np.linalg.norm(modal_responses, axis=1, keepdims=True), 1e-300)
    return -np.sort(-periods[np.any(shares > _SIGNIFICANT_MODE, axis=0)])
