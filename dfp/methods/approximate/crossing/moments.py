"""The second moments that crossing rates need, for any linear structure, envelope and stationary spectrum.

A stationary response has them from its spectrum. Any other has them from the covariance of the analytic signal: the
load plus i times the Hilbert transform of its stationary part, as in the paper's eq. 7.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from dfp.arrays import Array
from dfp.dynamics.discretisation import HELD, SPLINE, SPLINE_BAND, spline_gain
from dfp.dynamics.extreme_loads import with_load
from dfp.dynamics.linear.covariance import InitialMoments
from dfp.dynamics.linear.spectrum import ResponseSpectrum
from dfp.dynamics.linear.state_space import OutputMatrices
from dfp.dynamics.loads.strength import LoadLevel
from dfp.dynamics.setup import Setup
from dfp.dynamics.timestep.error_estimate import TOLERANCE, StepError, longest_within
from dfp.dynamics.traits import Traits
from dfp.methods.approximate.crossing.closed_form import closed_form_moments, has_closed_form

_LEAST_TIMES = 400
_DEVIATION_ERROR, _RATE_VARIANCE_ERROR = 5e-5, 5e-3  # each is worth a quarter of a per cent of P


class Moments(NamedTuple):
    """Over `time`, which need not be even."""

    time: Array
    mean: Array
    mean_rate: Array
    variance: Array
    covariance: Array  # of the response with its rate
    rate_variance: Array
    quadrature: Array  # covariance of the response with the Hilbert transform of its rate


def analytic_autocovariance(problem: Setup, step: float, lags: int) -> Array:
    """R − i R̂ of G's values: the means over steps of white noise, or the coefficients of any other load's spline."""
    excitation = problem.excitation
    if excitation.is_white:
        # The Hilbert transform of the white noise's delta is 1 / (π s), averaged here over two steps.
        d = np.arange(lags + 1.0)
        hilbert = np.append(0.0, np.diff(special.xlogy(d, d), 2)) / math.pi
        return excitation.white_intensity / step * (np.eye(1, lags)[0] - 1j * hilbert)
    period = fft.next_fast_len(max(12 * lags, 2**14, min(int(100 * LoadLevel(problem).correlation_time / step), 2**22)))
    spacing = 2 * math.pi / (period * step)
    count = int(min(SPLINE_BAND / step, excitation.band_end) / spacing) + 2
    variances = excitation.band_variances(np.maximum(np.arange(count + 1) - 0.5, 0.0) * spacing)
    transform = fft.rfft(variances * spline_gain(np.arange(count) * spacing * step), period)[:lags]
    # Giving a band's variance to its centre tapers the result, which the division undoes.
    return transform / np.sinc(np.arange(lags) / period)


def _stepped_moments(problem: Setup, traits: Traits, step: float, lead: int, steps: int) -> Array:
    """Mean, its rate, and the four second moments, after each of `steps` from t = 0 on."""
    excitation, model, output_matrices = problem.excitation, traits.linearised, traits.output_matrices
    hold = HELD if excitation.is_white else SPLINE
    discrete, preload, inputs = model.discretised(step, hold), hold.preload, np.eye(problem.structure.inputs)
    response, rate = discrete.on_slots(output_matrices), discrete.on_slots(model.rate_of(output_matrices.states))
    if hold.taps:
        rate += discrete.on_slots(
            OutputMatrices(0 * output_matrices.states, output_matrices.direct), hold.rate_at_end / step
        )
    envelope = excitation.modulation((np.arange(preload + lead + steps) - hold.before - lead + 0.5) * step)
    lags = np.arange(len(envelope)) - np.arange(preload)[:, None]
    pairs = np.vstack([response, response, rate]), np.vstack([response, rate, rate])
    second = np.zeros((3, lead + steps + 1), complex)
    for load, mixing in zip(excitation.by_spectrum, excitation.mixings, strict=True):
        covariance = excitation.slope**2 * analytic_autocovariance(with_load(problem, load), step, len(envelope))
        cross = np.where(lags >= 0, covariance[np.abs(lags)], covariance[np.abs(lags)].conj())
        columns = discrete.initial_columns(mixing) * envelope[:preload, None, None]
        opening = InitialMoments(columns, cross[:, :preload], cross[:, preload:])
        second += discrete.recurrence(mixing).products(envelope[preload:], covariance, 1, pairs, opening).T
    means = np.zeros((2, lead + steps + 1))
    if excitation.offset:
        mean_load = excitation.offset * envelope
        first = np.tensordot(mean_load[:preload], discrete.initial_columns(inputs).sum(axis=1), 1)
        if problem.start == "stationary":
            first[-model.size :] = model.at_rest_under(mean_load[0])
        means = discrete.recurrence(inputs).response(mean_load[preload:], np.vstack([response, rate]), first).T
    return np.vstack([means, second.real, -second[1].imag])[:, lead:]


def _longest_step(problem: Setup, spectrum: ResponseSpectrum) -> float:
    """It must carry the response and its rate, and follow the hazard's swings."""
    white = problem.excitation.is_white
    error, of_rate = StepError(spectrum, HELD if white else SPLINE), spectrum.omega**2 * spectrum.variances[:, 0]

    def excess(step: float) -> float:
        phase = spectrum.omega * step
        lost = np.minimum(phase**2 / 24, 1.0) if white else phase > SPLINE_BAND
        # A ring that is too small to move the peaks may still multiply the crossings.
        turns = np.abs(spectrum.poles.values)
        of_rings = error.ringing[0] @ (turns / spectrum.frequency * np.minimum((turns * step) ** 2 / 4, 1.0))
        of_load = 0.0 if white else error.on_grid(step) / _DEVIATION_ERROR
        of_rate_error = (lost @ of_rate / max(of_rate.sum(), 1e-300) + of_rings) / _RATE_VARIANCE_ERROR
        return max(error.continuous(step) / TOLERANCE, of_load, of_rate_error)

    return longest_within(excess, 1.0, spectrum.level.strong_duration / _LEAST_TIMES)


class _Grid(NamedTuple):
    step: float
    lead: int
    steps: int


def transient_grid(problem: Setup, traits: Traits) -> _Grid:
    """The steps over which the moments change. After them the response is stationary."""
    if traits.is_stationary:
        return _Grid(problem.duration, 0, 0)
    spectrum, span = traits.spectrum, problem.duration
    if traits.has_steady_load:
        sudden_mean = abs(spectrum.mean[0]) / max(spectrum.scale[0], 1e-300)
        span = min(span, spectrum.memory * (2 + 0.2 * math.log1p(sudden_mean)) or span)
    interval = problem.duration / problem.stepping.intervals
    step = interval / math.ceil(0.999 * interval / _longest_step(problem, spectrum))
    return _Grid(step, math.ceil(2 * problem.stepping.lead / step), math.ceil(span / step * (1 - 1e-9)))


def _stationary_moments(problem: Setup, traits: Traits) -> Array:
    spectrum, offset = traits.steady_spectrum, problem.excitation.offset
    zeroth, first, second = (spectrum.omega**power @ spectrum.variances[:, 0] for power in range(3))
    mean = spectrum.mean[0]
    if traits.is_resumable and offset:  # free of the rounding that the poles leave
        loads, output_matrices = offset * spectrum.level.scales, traits.output_matrices
        mean = (
            output_matrices.states.ravel() @ traits.linearised.at_rest_under(loads) + output_matrices.direct[0] @ loads
        )
    return np.array([mean, 0.0, zeroth, 0.0, second, first])


def general_moments(problem: Setup) -> Moments:
    traits = Traits(problem)
    step, lead, steps = transient_grid(problem, traits)
    time: Array = np.empty(0)
    moments: Array = np.empty((6, 0))
    if steps:
        time, moments = np.arange(steps + 1) * step, _stepped_moments(problem, traits, step, lead, steps)
        if problem.excitation.is_white:  # the error of a held load is of second order, and can be extrapolated away
            finer = _stepped_moments(problem, traits, step / 2, 2 * lead, 2 * steps)[:, ::2]
            moments = finer + (finer - moments) / 3
    if steps * step < problem.duration * (1 - 1e-9):
        later = problem.stored_times
        if problem.failure.profile is not None:
            later = np.union1d(later, np.linspace(0, problem.duration, 20 * _LEAST_TIMES + 1))
            later = later[np.diff(later, prepend=-np.inf) > 1e-9 * problem.duration]
        later = later[later > (time[-1] + step / 2 if steps else -1)]
        time = np.append(time, later)
        moments = np.hstack([moments, np.tile(_stationary_moments(problem, traits)[:, None], len(later))])
    return Moments(time, *moments)


def moments_of(problem: Setup) -> Moments:
    """The paper's closed forms where they exist. Its eq. 44 and 49 for the fourth are only approximations."""
    moments = general_moments(problem)
    if not has_closed_form(problem):
        return moments
    variance, covariance, rate_variance = closed_form_moments(problem, moments.time)
    return moments._replace(variance=variance, covariance=covariance, rate_variance=rate_variance)
