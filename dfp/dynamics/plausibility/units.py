"""Numbers that belong to another unit than the case's, judged by what exists on Earth."""

import math

from dfp.dynamics.loads.strength import LoadLevel
from dfp.dynamics.plausibility.application import is_ground_motion
from dfp.dynamics.setup import Caution
from dfp.model.distribution import normal_quantile
from dfp.model.loads.design import DesignSpectrum
from dfp.model.loads.excitation import Excitation, ScalableExcitation
from dfp.model.loads.point_source import PointSource
from dfp.model.loads.records import Records
from dfp.model.loads.waves import SeaState, TwoPeaked
from dfp.model.loads.wind import Wind
from dfp.model.problem import Problem
from dfp.model.structures.frame import ShearFrame
from dfp.model.structures.matrices import Matrices, ModalDamping
from dfp.model.structures.oscillator import Oscillator
from dfp.model.structures.transfer import TransferFunction
from dfp.model.units import METRES, UNITS, in_case_units

PEAK_FACTOR = 3.0  # standard deviations in a usual peak

_GRAVITY_ROUNDING = 1.1  # a gravity within this factor of the Earth's in some unit is taken to be in that unit
_GRAVITY_TOLERANCE = 1.5  # a load factor may raise it, but units of length differ by a factor of 2.5 or more
_LOWEST_STOREY = 0.1  # m: below that of a model on a shaking table
_TALLEST_FRAME = 1000.0  # m: above any building
_LARGEST_DRIFT_RATIO = 0.25  # no storey stands at this, while 0.25 % is among the lowest limits in use
_STRONGEST_SHAKING = 15.0  # g: several times any recorded peak, which leaves room for a fragility curve
_WEAKEST_SHAKING = 0.005  # g: a peak that people barely feel
_LARGEST_IN_CODES = {"ag": 1.0, "sds": 3.0, "alpha_max": 3.0}  # g: above the values of any hazard map
_STEEPNESS_RANGE = (5e-5, 1.0)  # of a sea, 2π Hs / (g Tp²): from far below the faintest swell to far beyond breaking
_WIND_SPEED_RANGE = (0.5, 150.0)  # m/s: from a calm to beyond a tornado


def implied_length_unit(problem: Problem) -> str | None:
    """The stated unit, or else the one in which the structure's gravity is the Earth's."""
    return problem.length_unit or _unit_of_gravity(problem.structure.p_delta_gravity)


def structure_unit_cautions(problem: Problem) -> list[Caution]:
    checks = (_gravity_cautions, _height_cautions, _damping_cautions, _ratio_cautions)
    return [caution for check in checks for caution in check(problem)]


def load_unit_cautions(stated: Problem, setup: Problem) -> list[Caution]:
    """`setup` has the load as it is run: scaled, and in the case's units."""
    unit = implied_length_unit(stated)
    if unit is None:
        return []
    load = stated.excitation
    if is_ground_motion(load):
        return _shaking_cautions(load, setup, unit) or _code_cautions(load)
    if isinstance(load, Wind):
        return _wind_cautions(load, unit)
    # Elsewhere the polynomial may convert the elevation from any unit.
    if setup.structure.seen or isinstance(setup.structure, TransferFunction):
        return _sea_cautions(load, unit)
    return []


def _is_within(value: float, expected: float, factor: float) -> bool:
    return expected / factor < value < expected * factor


def _unit_of_gravity(gravity: float) -> str | None:
    if not gravity:
        return None
    return next((unit for unit in METRES if _is_within(gravity, in_case_units("g", unit), _GRAVITY_ROUNDING)), None)


def _gravity_cautions(problem: Problem) -> list[Caution]:
    gravity, unit = problem.structure.p_delta_gravity, problem.length_unit
    if not gravity or unit is None:
        return []
    standard = in_case_units("g", unit)
    if _is_within(gravity, standard, _GRAVITY_TOLERANCE):
        return []
    text = (
        f"structure.gravity is {gravity:g}, but the Earth's is {standard:.4g} {unit}/s². Is the case in {unit}? "
        f"Give gravity = {standard:.4g}, or correct length_unit."
    )
    is_in_other_unit = gravity == 1 or _unit_of_gravity(gravity) is not None
    return [Caution(text, is_unreliable=is_in_other_unit)]


def _height_cautions(problem: Problem) -> list[Caution]:
    heights, unit = problem.structure.heights, implied_length_unit(problem)
    if not heights or unit is None:
        return []
    if max(heights) * METRES[unit] < _LOWEST_STOREY:
        size = f"no storey taller than {max(heights):g} {unit}"
    elif sum(heights) * METRES[unit] > _TALLEST_FRAME:
        size = f"the frame {sum(heights):g} {unit} tall"
    else:
        return []
    key = "length_unit" if problem.length_unit else "structure.gravity"
    text = f"structure.height makes {size}, in the unit of {key}. Give the heights in {unit}, or correct {key}."
    return [Caution(text, is_unreliable=True)]


def _damping_cautions(problem: Problem) -> list[Caution]:
    """Higher modes and bare oscillators are overdamped on purpose at times, so only the first ratio is judged."""
    structure = problem.structure
    if isinstance(structure, ShearFrame):
        key, ratio = "damping.ratio", structure.damping.ratio
    elif isinstance(structure, Matrices) and isinstance(structure.damping, ModalDamping):
        ratios = structure.damping.ratios
        key, ratio = ("damping.ratios", ratios[0]) if ratios else ("damping.ratio", structure.damping.ratio or 0.0)
    elif isinstance(structure, Oscillator) and problem.length_unit:
        key, ratio = "zeta", structure.zeta
    else:
        return []
    median = normal_quantile(ratio)
    if median < 1:
        return []
    text = f"structure.{key} is {median:g} times critical damping. For {median:g} %, give {median / 100:g}."
    return [Caution(text)]


def _ratio_cautions(problem: Problem) -> list[Caution]:
    """A drift ratio that was given in per cent."""
    failure = problem.failure
    cautions = []
    for index, limit in enumerate(failure.as_limits):
        if limit.motion != "drift-ratio" or limit.weights is not None or not failure.thresholds:
            continue
        lowest = failure.thresholds[0] * (min(limit.limit) if isinstance(limit.limit, tuple) else limit.limit)
        for capacity in (failure.capacity, limit.capacity):
            lowest *= 1.0 if capacity is None else normal_quantile(capacity)
        counts_only_collapse = lowest <= 1 and any(member.collapses for member in problem.structure.members)
        if lowest >= _LARGEST_DRIFT_RATIO and not counts_only_collapse:
            key = f"{failure.key_of(index)}.limit" if failure.limits else "failure.thresholds"
            text = f"{key}: a drift ratio of {lowest:g} is {lowest:.0%} of the storey's height."
            cautions.append(Caution(f"{text} For {lowest:g} %, give {lowest / 100:g}.", is_unreliable=True))
    return cautions


def _shaking_cautions(stated: Excitation, setup: Problem, unit: str) -> list[Caution]:
    """A point source sets its units itself, and may well be faint."""
    if isinstance(stated, PointSource):
        return []
    gravity = in_case_units("g", unit)
    level = stated.level if isinstance(stated, ScalableExcitation | Records) else None
    if level is not None:
        key, measure = "excitation.level", "level"
        size = normal_quantile(level.size) * in_case_units(level.unit, unit)
    elif setup.excitation.is_white:
        return []
    else:
        key, measure = "excitation", "peak"
        size = PEAK_FACTOR * LoadLevel.of(setup).deviation
    fact = f"{key}: the ground acceleration has a {measure} of about {size:.2g} {unit}/s², or {size / gravity:.2g} g"
    if size > _STRONGEST_SHAKING * gravity:
        return [Caution(f"{fact}, far beyond any earthquake. Check its unit, and length_unit.", is_unreliable=True)]
    if 0 < size < _WEAKEST_SHAKING * gravity and unit != "m" and not (stated.named_units or stated.stated_length_unit):
        if level is not None or stated.is_earthquake:
            fix = "state its unit, such as 'm/s2' or 'g'"
        else:
            fix = f"multiply its intensity by {METRES[unit] ** -2:.5g}, or give a level with its unit instead"
        return [Caution(f"{fact}, which can hardly be felt. If it was meant in metres, {fix}.", is_unreliable=True)]
    return []


def _code_cautions(load: Excitation) -> list[Caution]:
    """A code's accelerations are in g by default, though maps often give them in m/s²."""
    if not isinstance(load, DesignSpectrum) or load.unit or load.level:
        return []
    for key, largest in _LARGEST_IN_CODES.items():
        value = normal_quantile(getattr(load, key) or 0.0)
        if value > largest:
            text = f"excitation.{key} is taken as {value:g} g, more than any code asks for."
            return [Caution(f"{text} Give excitation.unit = 'm/s2' if that is meant, or else 'g'.")]
    return []


def _wind_cautions(wind: Wind, unit: str) -> list[Caution]:
    speed = normal_quantile(wind.mean_speed)
    slowest, fastest = _WIND_SPEED_RANGE
    if slowest <= speed * METRES[unit] <= fastest:
        return []
    text = f"excitation.mean_speed is taken as {speed:g} {unit}/s. Give the wind's speeds and lengths in {unit}."
    return [Caution(text, is_unreliable=True)]


def _sea_cautions(load: Excitation, unit: str) -> list[Caution]:
    sea = load.nominal()
    state = sea.wind_sea if isinstance(sea, TwoPeaked) else sea
    if not isinstance(state, SeaState) or sea.slope != 1:
        return []
    steepness = state.significant_height * METRES[unit] * state.peak**2 / (2 * math.pi * UNITS["g"])
    flattest, steepest = _STEEPNESS_RANGE
    if flattest <= steepness <= steepest:
        return []
    text = (
        f"excitation: no sea has a significant_height of {state.significant_height:g} {unit} at a peak period of "
        f"{2 * math.pi / state.peak:.3g} s. Give the height in {unit}, or correct length_unit."
    )
    return [Caution(text, is_unreliable=True)]
