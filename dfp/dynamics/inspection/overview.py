"""The modes, load and responses of a model, which reveal an input error before a run."""

import math
import weakref

import numpy as np

from dfp.dynamics.extreme_loads import with_load
from dfp.dynamics.inspection.modes_and_load import load_outline, mode_shapes
from dfp.dynamics.inspection.summary import (
    LoadSummary,
    ModelSummary,
    ModeSummary,
    ResponseSummary,
    SimulatedResponse,
    SimulatedSummary,
)
from dfp.dynamics.linear.poles import RIGID_BODY_PHASE
from dfp.dynamics.loads.strength import LoadLevel
from dfp.dynamics.plausibility.application import applied_as
from dfp.dynamics.readout import FORCE
from dfp.dynamics.setup import Setup
from dfp.dynamics.traits import Traits
from dfp.model.problem import is_forced

_MOST_LISTED = 10  # modes or responses, to keep the tables short
_MOST_DRAWN = 3  # mode shapes, to keep the plot legible
_ENOUGH_MASS = 0.9  # what seismic codes ask of the modes that are kept
_CRITICAL_DAMPING = 0.999  # a mode with this ratio does not oscillate, but for rounding
_NEGLIGIBLE_MEAN = 1e-4  # of a response's scale: a smaller mean is numerical error, and is shown as 0
_FREQUENCY_RATIOS = np.geomspace(1e-3, 1e3, 60)  # to a load's top frequency; coarse, as the deviation is only shown

_cached_responses: dict[tuple[object, ...], list[ResponseSummary]] = {}


def _cache_key(problem: Setup) -> tuple[object, ...]:
    identities = map(id, (problem.structure, problem.excitation, problem.failure))
    return (*identities, problem.duration, problem.dt, problem.start)


def cache_response_summary(problem: Setup) -> None:
    """Summarise the responses while planning still holds their spectrum, which is too large to keep for every case."""
    traits = Traits(problem)
    if traits.has_spectrum:
        key = _cache_key(problem)
        _cached_responses[key] = _responses(traits)
        weakref.finalize(problem, _cached_responses.pop, key, None).atexit = False


def overview(problem: Setup) -> ModelSummary:
    traits = Traits(problem)
    modes, mass_share = _modes(problem, traits) if traits.is_resumable else ([], None)
    responses = []
    if traits.has_spectrum:
        responses = _cached_responses.get(_cache_key(problem)) or _responses(traits)
    summary = ModelSummary(
        modes=modes,
        mass_share=mass_share,
        load=_load(problem),
        responses=responses,
        linearised=traits.is_resumable and not traits.is_linear,
        step=problem.step,
        judged_every=None if problem.is_continuous else problem.duration / problem.observations,
        remarks=_remarks(problem, traits, mass_share),
    )
    if problem.stepping.statistics:
        summary["simulated"] = _simulated(problem, traits)
    drawn = [mode["omega"] for mode in modes if mode["damping"] < _CRITICAL_DAMPING][:_MOST_DRAWN]
    shapes = mode_shapes(problem, traits.linearised, drawn) if drawn else None
    if shapes:
        summary["shapes"] = shapes
    summary["outline"] = load_outline(problem, drawn)
    return summary


def _remarks(problem: Setup, traits: Traits, mass_share: float | None) -> list[str]:
    remarks = []
    if mass_share and mass_share < _ENOUGH_MASS:
        remarks.append(f"The modes that are kept carry only {mass_share:.0%} of the mass.")
    if problem.excitation.random_variables:
        keys = ", ".join(problem.excitation.random_variables)
        remarks.append(f"The load is shown at the medians of its random variables: {keys}.")
    return remarks + sudden_mean_remarks(problem, traits)


def _load(problem: Setup) -> LoadSummary:
    level = LoadLevel.of(problem)
    deviation = intensity = None
    if problem.excitation.is_white:
        intensity = level.intensity
    else:
        components = problem.excitation.by_spectrum
        deviation = max(_largest_deviation(LoadLevel.of(with_load(problem, component))) for component in components)
    return LoadSummary(
        acts_as=applied_as(problem),
        mean=level.mean * float(level.scales.max()),
        deviation=deviation,
        intensity=intensity,
    )


def _largest_deviation(level: LoadLevel) -> float:
    """The largest standard deviation among the loads."""
    excitation = level.excitation
    if not excitation.has_coherence:
        return level.deviation
    edges = np.append(0.0, excitation.top_frequency * _FREQUENCY_RATIOS)
    relative_densities = excitation.coherence((edges[1:] + edges[:-1]) / 2).diagonal(0, 1, 2).real
    variances = level.band_variances(edges) @ (relative_densities * excitation.scales**2)
    return math.sqrt(float(np.max(variances)))


def _modes(problem: Setup, traits: Traits) -> tuple[list[ModeSummary], float | None]:
    """The lowest modes, and the share of the mass that all modes of the model carry."""
    blocks = traits.linearised.a
    is_uncoupled = blocks.shape[-1] == 2
    if is_uncoupled:  # exact even where a mode is overdamped
        frequencies = np.sqrt(np.abs(np.linalg.det(blocks)))
        decay_rates = -np.trace(blocks, axis1=-2, axis2=-1) / 2
    else:
        poles = np.linalg.eigvals(blocks).ravel()
        frequencies = np.abs(poles[poles.imag >= 0])
        decay_rates = -poles[poles.imag >= 0].real
    effective_masses = None if is_forced(problem) else traits.mechanics.effective_masses()

    def mass_share(index: int) -> float | None:
        if effective_masses is None:
            return None
        undamped_frequencies, shares = effective_masses
        if is_uncoupled:
            return float(shares[index])
        if decay_rates[index] < _CRITICAL_DAMPING * frequencies[index]:
            return float(shares[np.argmin(np.abs(undamped_frequencies - float(frequencies[index])))])
        return None

    elastic = np.flatnonzero(frequencies > RIGID_BODY_PHASE / problem.duration)
    modes = []
    for index in elastic[np.argsort(frequencies[elastic])][:_MOST_LISTED]:
        omega = float(frequencies[index])
        damping = float(decay_rates[index] / omega)
        modes.append(
            ModeSummary(period=2 * math.pi / omega, omega=omega, damping=damping, effective_mass=mass_share(index))
        )
    return modes, None if effective_masses is None else float(effective_masses[1].sum())


def _responses(traits: Traits) -> list[ResponseSummary]:
    """Those with the largest standard deviations, in the order of their channels."""
    spectrum = traits.spectrum
    channels = traits.limit_states.channels
    # Energy is of second order in the motion, so the linearised structure says nothing of it.
    candidates = [index for index in traits.limit_states.reported_channels if channels[index].order <= FORCE]
    largest = sorted(candidates, key=lambda index: -spectrum.deviation[index])[:_MOST_LISTED]
    means = spectrum.mean * (np.abs(spectrum.mean) > _NEGLIGIBLE_MEAN * spectrum.scale)
    return [
        ResponseSummary(
            name=channels[index].name,
            mean=float(means[index] / channels[index].factor),
            deviation=float(spectrum.deviation[index] / channels[index].factor),
            period=2 * math.pi / float(spectrum.frequencies[index] or spectrum.frequency),
            bandwidth=None if spectrum.roughness[index] else float(spectrum.bandwidths[index]),
        )
        for index in sorted(largest)
    ]


def _simulated(problem: Setup, traits: Traits) -> SimulatedSummary:
    responses = []
    for statistics in problem.stepping.statistics:
        channel = traits.limit_states.channels[statistics.channel]
        responses.append(
            SimulatedResponse(
                name=channel.name,
                mean=statistics.mean / channel.factor,
                deviation=statistics.deviation / channel.factor,
                period=statistics.period,
                peak=statistics.peak / channel.factor,
            )
        )
    return SimulatedSummary(paths=problem.stepping.measured_paths, responses=responses)


def sudden_mean_remarks(problem: Setup, traits: Traits) -> list[str]:
    """A remark, if a mean load is applied as a step to a structure at rest."""
    level = LoadLevel.of(problem)
    if problem.start != "rest" or not level.mean * level.initial_share or traits.recorded is not None:
        return []
    if problem.excitation.jumps and not problem.excitation.offset:  # the mean of impulses is no step
        return []
    largest = level.mean * level.initial_share * level.scales.max()
    advice = "use start = 'stationary'"
    if not traits.has_spectrum:  # an external solver always starts from rest
        advice = "drop the start of each run with structure.discard"
    return [
        f"The mean load, {largest:.4g}, is applied all at once to a structure at rest, so the response overshoots its "
        f"static value by up to as much again. If it was there before t = 0, {advice}."
    ]
