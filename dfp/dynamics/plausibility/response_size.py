"""A response that is absurd for its structure, or so far from its limit that only a slip of units explains it.

The sizes are those of the linearised structure, so every margin is wide.
"""

import math

import numpy as np

from dfp.dynamics.plausibility.units import PEAK_FACTOR, implied_length_unit
from dfp.dynamics.setup import Caution, Setup
from dfp.dynamics.traits import Traits
from dfp.model.distribution import EXTREME_NORMAL, normal_quantile
from dfp.model.limit import Limit
from dfp.model.problem import is_forced
from dfp.model.units import METRES, in_case_units

_LARGEST_DISPLACEMENT = 500.0  # m: several times the offset of a vessel that is moored in deep water
_MOST_SAG = 5.0  # g / ω² over the height. A frame buckles near 1, and only an isolated one stands beyond that
_FAR_BELOW = 500.0  # a limit over the usual peak: half the factor between metres and millimetres, or kN and N
_FAR_ABOVE = 250.0  # the deviation's usual peak over a limit: that factor, with a limit at up to four such peaks
_UNREACHABLE = 1e10  # a limit further off is switched off on purpose, or its response is zero but for rounding
_PROPORTIONATE_ELEMENTS = ("spring", "dashpot", "viscous", "bilinear", "bouc-wen", "peak-oriented", "morison")


def response_size_cautions(setup: Setup) -> list[Caution]:
    if not _linearisation_gives_size(setup):
        return []
    traits = Traits(setup)
    if not traits.has_spectrum:
        return []
    cautions = _period_cautions(setup, traits)
    spectrum = traits.spectrum
    channels = traits.limit_states.channels
    for index, limit in enumerate(setup.failure.as_limits):
        if limit.is_residual or limit.accumulates:
            continue
        chosen = [number for number, channel in enumerate(channels) if channel.failure_mode == index]
        # As shares of the limit.
        swings = PEAK_FACTOR * spectrum.deviation[chosen]
        means = np.abs(spectrum.mean[chosen])
        peak = float(np.max((swings + means) / [channels[number].factor for number in chosen]))
        key = setup.failure.key_of(index)
        absurd = _absurd_size_cautions(setup, limit, key, peak)
        cautions += absurd or _far_limit_cautions(setup, limit, key, peak, float(swings.max()), float(means.max()))
    return cautions


def _linearisation_gives_size(setup: Setup) -> bool:
    """A stop, friction, a cubic spring or a user's code may change the response by any factor."""
    structure = setup.structure
    if structure.is_linear:
        return True
    is_proportionate = all(element.kind in _PROPORTIONATE_ELEMENTS for element in structure.attached_elements)
    return structure.kind in ("shear-frame", "matrices") and is_proportionate


def _units_advice(setup: Setup) -> str:
    if setup.structure.kind == "oscillator" and is_forced(setup):
        return "An oscillator's load is per unit mass; divide excitation.polynomial by the mass."
    if setup.structure.kind == "transfer-function":
        return "Check that the load and the transfer function are in one system of units."
    return "Check that the load, the mass and the stiffness are in one system of units."


def _period_cautions(setup: Setup, traits: Traits) -> list[Caution]:
    """An earthquake moves a very soft frame no further than the ground, so there the response looks sound."""
    heights, unit = setup.structure.heights, implied_length_unit(setup)
    if not heights or unit is None:
        return []
    poles = traits.spectrum.poles.values
    omega = float(np.abs(poles[poles.imag > 0]).min(initial=math.inf))
    if in_case_units("g", unit) <= _MOST_SAG * sum(heights) * omega**2:
        return []
    text = (
        f"structure: a frame {sum(heights):g} {unit} tall with a period of {2 * math.pi / omega:.3g} s could not carry "
        "its weight. Check that mass is no weight, and is in the units of stiffness: kg with N/m, t with kN/m or N/mm."
    )
    return [Caution(text, is_unreliable=True)]


def _absurd_size_cautions(setup: Setup, limit: Limit, key: str, peak: float) -> list[Caution]:
    """Weights and transfer functions may give any quantity, such as a stress."""
    if limit.weights is not None or setup.structure.kind == "transfer-function":
        return []
    heights, unit = setup.structure.heights, setup.length_unit
    is_length = limit.response in ("displacement", "drift")
    if limit.response == "drift-ratio" and peak > 1:
        excess = ", more than the storey's height"
    elif is_length and heights and peak > (max(heights) if limit.response == "drift" else sum(heights)):
        excess = f", more than the {'storey' if limit.response == 'drift' else 'frame'}'s height"
    elif is_length and unit and peak * METRES[unit] > _LARGEST_DISPLACEMENT:
        excess = f" {unit}, which no structure survives"
    else:
        return []
    text = f"{key}: the {limit.response} reaches about {peak:.2g}{excess}. {_units_advice(setup)}"
    return [Caution(text, is_unreliable=True)]


def _far_limit_cautions(setup: Setup, limit: Limit, key: str, peak: float, swing: float, mean: float) -> list[Caution]:
    """`swing` and `mean` are the random and the steady part of a usual `peak`, as shares of the limit."""
    failure = setup.failure
    if not failure.thresholds or failure.thresholds[0] <= 0 or not swing:
        return []
    factor = 1.0 if failure.profile is None else min(failure.profile.values)
    weakest = factor  # a capacity with a wide scatter may bring a distant limit within reach
    for capacity in filter(None, (failure.capacity, limit.capacity)):
        factor *= normal_quantile(capacity)
        weakest *= max(normal_quantile(capacity, -EXTREME_NORMAL), 0.0)
    margin = factor * failure.thresholds[0] / (swing + mean)
    excess = swing / (factor * failure.thresholds[-1] + mean)
    is_far_below = margin * weakest > _FAR_BELOW * factor and margin < _UNREACHABLE
    if is_far_below and not _may_be_calm(setup):
        distance = f"1/{margin:,.0f} of"
    elif excess > _FAR_ABOVE and setup.excitation.kind != "records":  # a suite may be run for its peaks alone
        distance = f"{excess:,.0f} times"
    else:
        return []
    barrier = "its limit" if failure.limits else "the nearest threshold"
    text = (
        f"{key}: the {limit.response} reaches about {peak:.2g}, which is {distance} {barrier}. "
        f"Are both in the same unit? {_units_advice(setup)}"
    )
    return [Caution(text)]


def _may_be_calm(setup: Setup) -> bool:
    """Whether it is one of many events, of which most are harmless, or only its collapse is meant to count."""
    load = setup.excitation
    is_one_of_many = setup.weight is not None or setup.rate is not None or bool(load.random_variables)
    return is_one_of_many or load.kind == "point-source" or any(member.collapses for member in setup.structure.members)
