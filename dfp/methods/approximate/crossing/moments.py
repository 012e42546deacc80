"""The second moments that crossing rates need, for any linear structure, envelope and stationary spectrum.

A stationary response has them from its spectrum. Any other has them from the covariance of the analytic signal: the
load plus i times the Hilbert transform of its stationary part, as in He (2009), eq. 7. Closed forms replace
them where they exist.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np
from scipy import fft, special

from dfp.arrays import Array, Times
from dfp.dynamics.discretisation import HELD, SPLINE, SPLINE_BAND, spline_gain
from dfp.dynamics.extreme_loads import with_load
from dfp.dynamics.linear.covariance import InitialMoments
from dfp.dynamics.linear.spectrum import ResponseSpectrum
from dfp.dynamics.linear.state_space import OutputMatrices
from dfp.dynamics.loads.strength import LoadLevel
from dfp.dynamics.setup import Setup
from dfp.dynamics.timestep.error_estimate import TOLERANCE, StepError, longest_within
from dfp.dynamics.traits import Traits

_LEAST_TIMES = 400  # in the strong part of the load, so that the trapezoidal rule follows the hazard rate
_PROFILE_TIMES = 20 * _LEAST_TIMES  # over the duration, to follow a barrier that moves
_DEVIATION_ERROR = 5e-5  # relative; moves P by a quarter of a per cent
_RATE_VARIANCE_ERROR = 5e-3  # likewise
_MOST_DAMPING = 0.95  # of critical; the closed forms divide by the damped frequency
_MOST_POWER = 16  # of t in the squared envelope; the closed forms' alternating sum loses digits as it grows
_SERIES_TERMS = 50  # enough for double precision, with an argument of at most 1 + _MOST_POWER / 2
_TRANSIENT_MEMORIES = 2  # the moments are stepped for so many of the response's memories,
_MEMORIES_FOR_MEAN = 0.2  # and so many more for each factor of e in the mean, whose transient is larger

# The transform that gives a load's autocovariance is periodic, so it must be far longer than the lags that are used.
_PERIOD_IN_LAGS = 12
_PERIOD_IN_CORRELATION_TIMES = 100
_SHORTEST_PERIOD = 2**14  # steps; so short a transform costs next to nothing
_LONGEST_PERIOD = 2**22  # steps that the correlation time may ask for; bounds the memory


class Moments(NamedTuple):
    """Of the response and its rate, at times that need not be evenly spaced."""

    time: Times
    mean: Times
    mean_rate: Times
    variance: Times
    covariance: Times  # of the response with its rate
    rate_variance: Times
    quadrature: Times  # covariance of the response with the Hilbert transform of its rate


def analytic_autocovariance(problem: Setup, step: float, lags: int) -> Annotated[Array, "lag"]:
    """R − i R̂ of G's values: the means over steps of white noise, or the coefficients of any other load's spline."""
    excitation = problem.excitation
    if excitation.is_white:
        # The Hilbert transform of the white noise's delta is 1 / (π s), averaged here over two steps.
        d = np.arange(lags + 1.0)
        hilbert = np.append(0.0, np.diff(special.xlogy(d, d), 2)) / math.pi
        return excitation.white_intensity / step * (np.eye(1, lags)[0] - 1j * hilbert)
    decorrelated = int(_PERIOD_IN_CORRELATION_TIMES * LoadLevel.of(problem).correlation_time / step)
    period = fft.next_fast_len(max(_PERIOD_IN_LAGS * lags, _SHORTEST_PERIOD, min(decorrelated, _LONGEST_PERIOD)))
    spacing = 2 * math.pi / (period * step)
    count = int(min(SPLINE_BAND / step, excitation.band_end) / spacing) + 2
    variances = excitation.band_variances(np.maximum(np.arange(count + 1) - 0.5, 0.0) * spacing)
    transform = fft.rfft(variances * spline_gain(np.arange(count) * spacing * step), period)[:lags]
    # Giving a band's variance to its centre tapers the result, which the division undoes.
    return transform / np.sinc(np.arange(lags) / period)


def _stepped_moments(
    problem: Setup, traits: Traits, step: float, lead: int, steps: int
) -> Annotated[Array, "moment, time"]:
    """The fields of `Moments` after `time`, from t = 0 through each of the `steps`."""
    excitation = problem.excitation
    model = traits.linearised
    output_matrices = traits.output_matrices
    hold = HELD if excitation.is_white else SPLINE
    discrete = model.discretised(step, hold)
    preload = hold.preload
    inputs = np.eye(problem.structure.inputs)
    response = discrete.on_slots(output_matrices)
    rate = discrete.on_slots(model.rate_of(output_matrices.states))
    if hold.taps:
        rate += discrete.on_slots(
            OutputMatrices(0 * output_matrices.states, output_matrices.direct), hold.rate_at_end / step
        )
    envelope = excitation.modulation((np.arange(preload + lead + steps) - hold.before - lead + 0.5) * step)

    # The variance, the covariance with the rate, and the rate's variance, of the analytic signal.
    lags = np.arange(len(envelope)) - np.arange(preload)[:, None]
    output_pairs = np.vstack([response, response, rate]), np.vstack([response, rate, rate])
    second_moments = np.zeros((3, lead + steps + 1), complex)
    for load, mixing in zip(excitation.by_spectrum, excitation.mixings, strict=True):
        covariance = excitation.slope**2 * analytic_autocovariance(with_load(problem, load), step, len(envelope))
        cross = np.where(lags >= 0, covariance[np.abs(lags)], covariance[np.abs(lags)].conj())
        columns = discrete.initial_columns(mixing) * envelope[:preload, None, None]
        initial = InitialMoments(columns, cross[:, :preload], cross[:, preload:])
        recurrence = discrete.recurrence(mixing)
        second_moments += recurrence.products(envelope[preload:], covariance, 1, output_pairs, initial).T

    means = np.zeros((2, lead + steps + 1))
    if excitation.offset:
        mean_load = excitation.offset * envelope
        initial_state = np.tensordot(mean_load[:preload], discrete.initial_columns(inputs).sum(axis=1), 1)
        if problem.start == "stationary":
            initial_state[-model.size :] = model.at_rest_under(mean_load[0])
        means = discrete.recurrence(inputs).response(mean_load[preload:], np.vstack([response, rate]), initial_state).T
    return np.vstack([means, second_moments.real, -second_moments[1].imag])[:, lead:]


def _longest_step(problem: Setup, spectrum: ResponseSpectrum) -> float:
    """The longest step that resolves the response, its rate and the changes of the hazard rate."""
    is_white = problem.excitation.is_white
    error = StepError(spectrum, HELD if is_white else SPLINE)
    rate_spectrum = spectrum.omega**2 * spectrum.variances[:, 0]
    rate_shares = rate_spectrum / max(rate_spectrum.sum(), 1e-300)
    # Ringing that is too small to move the peaks may still multiply the crossings.
    pole_frequencies = np.abs(spectrum.poles.values)
    ringing_rates = error.transient_amplitudes[0] * pole_frequencies / spectrum.frequency

    def relative_error(step: float) -> float:
        phase = spectrum.omega * step
        lost_share = np.minimum(phase**2 / 24, 1.0) if is_white else phase > SPLINE_BAND
        lost_ringing = np.minimum((pole_frequencies * step) ** 2 / 4, 1.0)
        load_error = 0.0 if is_white else error.on_grid(step) / _DEVIATION_ERROR
        rate_error = lost_share @ rate_shares + ringing_rates @ lost_ringing
        return max(error.continuous(step) / TOLERANCE, load_error, rate_error / _RATE_VARIANCE_ERROR)

    return longest_within(relative_error, 1.0, spectrum.level.strong_duration / _LEAST_TIMES)


class _TimeGrid(NamedTuple):
    step: float
    lead: int
    steps: int


def transient_grid(problem: Setup, traits: Traits) -> _TimeGrid:
    """The steps over which the moments change. After them the response is stationary."""
    if traits.is_stationary:
        return _TimeGrid(problem.duration, 0, 0)
    spectrum = traits.spectrum
    span = problem.duration
    if traits.has_steady_load:
        relative_mean = abs(spectrum.mean[0]) / max(spectrum.scale[0], 1e-300)
        memories = _TRANSIENT_MEMORIES + _MEMORIES_FOR_MEAN * math.log1p(relative_mean)
        span = min(span, spectrum.memory * memories or span)
    interval = problem.duration / problem.stepping.intervals
    step = interval / math.ceil(0.999 * interval / _longest_step(problem, spectrum))
    return _TimeGrid(step, math.ceil(2 * problem.stepping.lead / step), math.ceil(span / step * (1 - 1e-9)))


def _stationary_moments(problem: Setup, traits: Traits) -> Annotated[Array, "moment"]:
    spectrum = traits.steady_spectrum
    offset = problem.excitation.offset
    zeroth, first, second = (spectrum.omega**power @ spectrum.variances[:, 0] for power in range(3))
    mean = spectrum.mean[0]
    if traits.is_resumable and offset:  # free of the rounding that the poles leave
        loads = offset * spectrum.level.scales
        output_matrices = traits.output_matrices
        mean = (
            output_matrices.states.ravel() @ traits.linearised.at_rest_under(loads) + output_matrices.direct[0] @ loads
        )
    return np.array([mean, 0.0, zeroth, 0.0, second, first])


def general_moments(problem: Setup) -> Moments:
    """Stepped through the transient, and from the spectrum after it."""
    traits = Traits(problem)
    step, lead, steps = transient_grid(problem, traits)
    time: Array = np.empty(0)
    moments: Array = np.empty((6, 0))
    if steps:
        time = np.arange(steps + 1) * step
        moments = _stepped_moments(problem, traits, step, lead, steps)
        if problem.excitation.is_white:  # the error of a held load is of second order, and can be extrapolated away
            finer = _stepped_moments(problem, traits, step / 2, 2 * lead, 2 * steps)[:, ::2]
            moments = finer + (finer - moments) / 3
    if steps * step < problem.duration * (1 - 1e-9):
        later = problem.stored_times
        if problem.failure.profile is not None:
            later = np.union1d(later, np.linspace(0, problem.duration, _PROFILE_TIMES + 1))
            later = later[np.diff(later, prepend=-np.inf) > 1e-9 * problem.duration]
        later = later[later > (time[-1] + step / 2 if steps else -1)]
        time = np.append(time, later)
        moments = np.hstack([moments, np.tile(_stationary_moments(problem, traits)[:, None], len(later))])
    return Moments(time, *moments)


def moments_of(problem: Setup) -> Moments:
    """With He's closed forms where they exist. His eq. 44 and 49 for `quadrature` are approximate, and not used."""
    moments = general_moments(problem)
    if not has_closed_form(problem):
        return moments
    variance, covariance, rate_variance = closed_form_moments(problem, moments.time)
    return moments._replace(variance=variance, covariance=covariance, rate_variance=rate_variance)


def has_closed_form(problem: Setup) -> bool:
    """Whether it is an underdamped oscillator from rest, under white noise with a step or gamma envelope."""
    oscillator = Traits(problem).oscillator
    shape = problem.excitation.gamma_shape
    if oscillator is None or shape is None or not Traits(problem).reads_the_coordinate:
        return False
    is_plain = problem.start == "rest" and problem.excitation.is_white and 2 * shape[1] in range(_MOST_POWER + 1)
    return is_plain and oscillator.viscous < 2 * _MOST_DAMPING * math.sqrt(oscillator.linear)


def _convolution(time: Times, power: int, decay: float, kernel_rate: complex) -> Times:
    """∫ exp(−kernel_rate (t − τ)) τ^power exp(−decay τ) dτ from 0 to t.

    He's finite sum divides by kernel_rate − decay, which vanishes when the envelope decays as the oscillator
    does. Where that rate times t is small, the same function is summed as a series instead.
    """
    rate = kernel_rate - decay
    integral = np.empty(len(time), dtype=complex)
    is_small = np.abs(rate * time) < 1 + power / 2
    t = time[is_small]
    y = -rate * time[is_small]
    series = np.ones_like(y)
    for k in range(_SERIES_TERMS, 0, -1):
        series = 1 + series * y / (power + 1 + k)
    integral[is_small] = np.exp(-decay * t) * t ** (power + 1) / (power + 1) * series
    if not is_small.all():
        t = time[~is_small]
        terms = sum((-1) ** k * math.perm(power, k) * t ** (power - k) / rate ** (k + 1) for k in range(power + 1))
        start = (-1) ** power * math.factorial(power) / rate ** (power + 1)
        integral[~is_small] = np.exp(-decay * t) * terms - np.exp(-kernel_rate * t) * start
    return integral


def closed_form_moments(problem: Setup, time: Times) -> tuple[Times, Times, Times]:
    """Var x, Cov(x, x') and Var x' (He 2009, eq. 26-43).

    The paper's misprints are corrected: its eq. 29-30 take 2ω_d, and eq. 42 has ω_d / (2ω²) as its constant.
    """
    oscillator = Traits(problem).oscillator
    excitation = problem.excitation
    assert oscillator is not None and excitation.gamma_shape is not None
    scale, power, decay = excitation.gamma_shape
    decay_rate = oscillator.viscous / 2
    omega_d = math.sqrt(oscillator.linear - oscillator.viscous**2 / 4)

    squared_envelope = (round(2 * power), 2 * decay)
    oscillating = _convolution(time, *squared_envelope, oscillator.viscous - 2j * omega_d)
    i1 = oscillating.real
    i2 = oscillating.imag
    i3 = _convolution(time, *squared_envelope, oscillator.viscous).real
    factor = excitation.white_intensity / 2 * (excitation.slope * scale / omega_d) ** 2
    return (
        factor * (i3 - i1),
        factor * (decay_rate * (i1 - i3) + omega_d * i2),
        factor * ((omega_d**2 - decay_rate**2) * i1 - 2 * decay_rate * omega_d * i2 + oscillator.linear * i3),
    )
