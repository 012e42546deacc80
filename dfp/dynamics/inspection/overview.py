"""The figures that show a slip in a model before a million paths are spent on it."""

import math
import weakref
from typing import Any

import numpy as np

from dfp.dynamics.extreme_loads import with_load
from dfp.dynamics.inspection.modes_and_load import load_outline, mode_shapes
from dfp.dynamics.loads.strength import LoadLevel
from dfp.dynamics.readout import FORCE
from dfp.dynamics.setup import Setup
from dfp.dynamics.traits import Traits
from dfp.model.problem import is_forced

_MOST_SHOWN, _MOST_DRAWN = 10, 3
_ENOUGH_MASS = 0.9  # what seismic codes ask of the modes that are kept
_foreseen: dict[tuple[Any, ...], list[dict[str, Any]]] = {}


def _sources(problem: Setup) -> tuple[Any, ...]:
    parts = map(id, (problem.structure, problem.excitation, problem.failure))
    return (*parts, problem.duration, problem.dt, problem.start)


def foresee(problem: Setup) -> None:
    """Note the responses while planning still holds their spectrum, which is too large to keep for every case."""
    if (traits := Traits(problem)).has_spectrum:
        _foreseen[key := _sources(problem)] = _responses(traits)
        weakref.finalize(problem, _foreseen.pop, key, None).atexit = False


def overview(problem: Setup) -> dict[str, Any]:
    """JSON for `report.model`. The load and the responses are taken at the strongest part of the envelope."""
    traits, level, white = Traits(problem), LoadLevel(problem), problem.excitation.is_white
    loads = problem.excitation.by_spectrum
    model: dict[str, Any] = {
        "modes": [],
        "mass_share": None,
        "load": {
            "acts_as": "force" if is_forced(problem) else "ground",
            "mean": level.mean * float(level.scales.max()),
            "deviation": None if white else max(_deviation(LoadLevel(with_load(problem, each))) for each in loads),
            "intensity": level.intensity if white else None,
        },
        "responses": [],
        "linearised": traits.is_resumable and not traits.is_linear,
        "step": problem.step,
        "judged_every": None if problem.is_continuous else problem.duration / problem.observations,
        "remarks": [],
    }
    if traits.is_resumable:
        model["modes"], model["mass_share"] = _modes(problem, traits)
        if (model["mass_share"] or 1.0) < _ENOUGH_MASS:
            model["remarks"].append(f"The modes that are kept carry only {model['mass_share']:.0%} of the mass.")
    drawn = [mode["omega"] for mode in model["modes"] if mode["damping"] < 0.999][:_MOST_DRAWN]
    if drawn and (shapes := mode_shapes(problem, traits.linearised, drawn)):
        model["shapes"] = shapes | {"omega": drawn}
    model["outline"] = load_outline(problem, drawn)
    if traits.has_spectrum:
        model["responses"] = _foreseen.get(_sources(problem)) or _responses(traits)
    if laws := problem.excitation.random_variables:
        model["remarks"].append(f"The load is shown at the medians of its laws: {', '.join(laws)}.")
    model["remarks"] += sudden_mean(problem, traits)
    return model


def _deviation(level: LoadLevel) -> float:
    """Of the largest load."""
    excitation = level.excitation
    if not excitation.has_coherence:
        return level.deviation
    edges = np.append(0.0, excitation.top_frequency * np.geomspace(1e-3, 1e3, 60))
    own = excitation.coherence((edges[1:] + edges[:-1]) / 2).diagonal(0, 1, 2).real * excitation.scales**2
    return math.sqrt(float(np.max(level.band_variances(edges) @ own)))


def _modes(problem: Setup, traits: Traits) -> tuple[list[dict[str, Any]], float | None]:
    model = traits.linearised
    if model.a.shape[-1] == 2:  # exact even where a mode is overdamped
        omega = np.sqrt(np.abs(np.linalg.det(model.a)))
        rates = -np.trace(model.a, axis1=-2, axis2=-1) / 2
    else:
        poles = np.linalg.eigvals(model.a).ravel()
        omega, rates = np.abs(poles[poles.imag >= 0]), -poles[poles.imag >= 0].real
    moving = np.flatnonzero(omega > 1e-4 / problem.duration)
    masses = None if is_forced(problem) else traits.mechanics.effective_masses()
    modes = []
    for index in moving[np.argsort(omega[moving])][:_MOST_SHOWN]:
        own, share = float(omega[index]), None
        if masses is not None and (model.a.shape[-1] == 2 or rates[index] < 0.999 * own):
            share = float(masses[1][index if model.a.shape[-1] == 2 else np.argmin(np.abs(masses[0] - own))])
        modes.append(
            {"period": 2 * math.pi / own, "omega": own, "damping": float(rates[index] / own), "effective_mass": share}
        )
    return modes, None if masses is None else float(masses[1].sum())


def _responses(traits: Traits) -> list[dict[str, Any]]:
    spectrum, channels = traits.spectrum, traits.limit_states.channels
    # Energy is of second order in the motion, so small motions say nothing of it.
    shown = [index for index in traits.limit_states.shown if channels[index].order <= FORCE]
    means = spectrum.mean * (np.abs(spectrum.mean) > 1e-4 * spectrum.scale)
    return [
        {
            "name": channels[channel].name,
            "mean": float(means[channel] / channels[channel].factor),
            "deviation": float(spectrum.deviation[channel] / channels[channel].factor),
            "period": 2 * math.pi / float(spectrum.frequencies[channel] or spectrum.frequency),
            "bandwidth": None if spectrum.roughness[channel] else float(spectrum.bandwidths[channel]),
        }
        for channel in sorted(sorted(shown, key=lambda index: -spectrum.deviation[index])[:_MOST_SHOWN])
    ]


def sudden_mean(problem: Setup, traits: Traits) -> list[str]:
    """A remark, if a mean load hits a structure at rest."""
    level = LoadLevel(problem)
    if problem.start != "rest" or not level.mean * level.initial_share or traits.recorded is not None:
        return []
    largest = level.mean * level.initial_share * level.scales.max()
    return [
        f"The mean load, {largest:.4g}, is applied all at once to a structure at rest, so the response overshoots its "
        "static value by up to as much again. If it was there before t = 0, use start = 'stationary'."
    ]
