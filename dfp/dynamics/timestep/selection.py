"""Choosing the grids from the linearised structure. Nothing is simulated, and the seed plays no part."""

import math

import numpy as np

from dfp.dynamics.calibration.level import calibrate_load, modal_misfit_cautions, target_fit
from dfp.dynamics.extreme_loads import extreme_load_cases, short_duration_cautions, with_load
from dfp.dynamics.linear.spectrum import ResponseSpectrum
from dfp.dynamics.loads.filtered import LEAST_SINGLE_DECAY
from dfp.dynamics.loads.records import with_scaled_records
from dfp.dynamics.loads.strength import LoadLevel
from dfp.dynamics.plausibility import plausibility_cautions
from dfp.dynamics.readout import VELOCITY
from dfp.dynamics.residual_window import residual_cautions
from dfp.dynamics.rough_probability import likely_threshold
from dfp.dynamics.setup import Caution, FirShape, Setup, Stepping
from dfp.dynamics.timestep.discard import with_start_after_discard
from dfp.dynamics.timestep.error_estimate import BETA, TOLERANCE, StepError, longest_within
from dfp.dynamics.timestep.fir_fit import fit_fir_shape, load_band
from dfp.dynamics.timestep.grids import (
    MOST_RECORDED,
    MOST_STEPS,
    MOST_STREAMED_STEPS,
    NEVER_SETTLES,
    RARE_ENERGY,
    SHARPENED_PHASE,
    USUAL_PHASE,
    coarse_grid_cautions,
    extreme_draws,
    round_down,
    round_up,
    steps_within,
    storage_stride,
)
from dfp.dynamics.timestep.harmonic_period import period_for
from dfp.dynamics.timestep.model_reduction import place_load, with_reduced_model
from dfp.dynamics.timestep.outside import outside_stepping
from dfp.dynamics.timestep.records import suite_stepping
from dfp.dynamics.traits import Traits
from dfp.errors import InputError
from dfp.model.problem import Problem, interval_count, with_thresholds

_PLACEHOLDER_PROBABILITY = 1e-3  # gives a first threshold to a problem that names neither thresholds nor probabilities
_SIGNIFICANT_MODE = 0.1  # of a response's standard deviation: a chosen cutoff must leave such a mode its resonance
_CUTOFF_MARGIN = 3  # times the frequency of the highest such mode

_LEAST_STEPS = 400  # in continuous time, so that P is right at early times too
_LEAST_STEPS_ON_GRID = 40  # the same on a given dt, and within a short pulse of the load
_LEAST_STORED_TIMES = 100  # without a dt; enough for a smooth plot
_MOST_STORED_TIMES = 5000  # without a dt; more would only enlarge the store
_ERROR_MARGIN = 1.1  # times the tolerance: an error within this is not reported

_FULL_WEIGHT_SHARE = 1 / 3  # a draw of the load with less of the largest response has less weight in the step
_LEAST_WEIGHT = 0.1  # of any draw, since a weak one may still be the likeliest
# A structure drawn 4 standard deviations out leaves the load only 24 of the β² = 40 by which an error moves P.
_EXTREME_DRAW_WEIGHT = 0.75  # more than that 0.6, to cover the draws between
_FILTER_AVERAGINGS = 2  # a filter holds its noise over the step, and gives the mean of its output
_SEEN_SHARE = 0.95  # of the variance of a process that the structure sees: the step must resolve this much
_SEEN_PHASE = 0.5  # per step, at the frequency below which that share lies
_ENDLESS_TAIL = 30.0  # times a spectrum's last feature; a process with variance beyond that needs a cutoff
_POLYNOMIAL_PHASE = 1.0  # per step at the top of a polynomial's band, so that none of it is aliased
_FILTERED_POLYNOMIAL_PHASE = 0.05  # the same for a filter, whose spectrum has a long tail beyond its last feature
_DIP_CHANGE = 0.3  # the most that a sloping barrier may change ln(rate of failure) in a step
_MOST_DIP_REFINEMENT = 16  # the factor by which that may shorten the step, which bounds its cost

_SINGLE_PRECISION_RANGE = 1e4  # a size within this factor of 1 has every power that a polynomial may take in range
_SINGLE_PRECISION_MEAN = 10.0  # standard deviations; rounding the recurrence moves the mean by up to 3e-5 of itself

_FIR_FROM_STEPS = 20_000  # from so many steps, a load of harmonics is better made in time chunks by an FIR filter
_MOST_FIR_LOADS = 3  # that filter's cost grows with their square
_NONLINEAR_LEAD_PERIODS = (5, 100)  # bounds on the first guess of a lead-in, which trial runs then lengthen
_MOST_LEAD = 50  # times the lead-in at the medians, which bounds the cost of very lightly damped draws
_LOAD_MEMORY = 3  # correlation times, after which the load has forgotten the start


def prepare_setup(problem: Problem) -> Setup:
    """`problem` with its load scaled and placed, and its steps. `verification` then checks those by trial runs."""
    calibration = calibrate_load(problem)
    is_calibrated = calibration.load is not problem.excitation
    plain = Problem.model_construct(**{key: getattr(problem, key) for key in Problem.model_fields})
    setup = _with_steps(with_reduced_model(place_load(with_scaled_records(with_load(plain, calibration.load)))))
    stated: dict[str, object] = {}
    if setup.start != problem.start:
        stated["start"] = problem.start
    if setup.structure.takes_load_as != problem.structure.takes_load_as:
        stated["structure"] = setup.structure.model_copy(update={"forces": None})  # a large one stays reduced
    if problem.excitation.is_field or setup.excitation.seen or is_calibrated:
        stated["excitation"] = problem.excitation
    if is_calibrated:
        traits = Traits(setup)
        unmet = modal_misfit_cautions(calibration.matches, traits.spectrum) if traits.is_resumable else []
        setup = setup.with_cautions(*calibration.cautions, *unmet)
        setup = setup.stepped(targets=tuple(map(target_fit, calibration.matches)))
    setup = setup.with_cautions(*plausibility_cautions(problem, setup))
    if not problem.failure.thresholds:
        stated["failure"] = problem.failure
        probability = min(problem.failure.probabilities, default=_PLACEHOLDER_PROBABILITY)
        setup = with_thresholds(setup, [likely_threshold(setup, probability)])
    return setup.model_copy(update={"stated": stated}) if stated else setup


def longest_step_at_any_frequency(problem: Setup) -> float:
    """What the scheme and the load require, however slowly the structure moves."""
    return _StepChooser(problem, Traits(problem), []).step_without_response()


def _with_steps(problem: Problem) -> Setup:
    problem = with_start_after_discard(problem)
    traits = Traits(problem)
    if traits.records:
        stepping = suite_stepping(problem, traits)
    elif not traits.has_spectrum:
        stepping = outside_stepping(problem, traits)
    else:
        if traits.mechanics.is_tabulated and not traits.is_gaussian:
            raise InputError(
                "excitation.kind: a transfer function gives only spectra, which settle P for a Gaussian load alone; "
                "give the structure's equations"
            )
        cautions = traits.mechanics.cautions() + residual_cautions(traits)
        if traits.holds_load:
            _check_load_has_values(problem, traits)
            if problem.excitation.cutoff is None and problem.excitation.nominal().usual_cutoff:
                problem, caution = _with_usual_cutoff(problem, traits.spectrum)
                traits = Traits(problem)
                cautions.append(caution)
        stepping = _StepChooser(problem, traits, cautions).stepping()
    return Setup.model_construct(**dict(problem), stepping=stepping)


def _check_load_has_values(problem: Problem, traits: Traits) -> None:
    """For a problem in which a monitored acceleration holds the load itself."""
    excitation = problem.excitation
    direct = traits.output_matrices.direct
    if excitation.is_white and direct.any():
        channel = traits.limit_states.channels[int(direct.any(axis=1).argmax())]
        if excitation.takes_cutoff:
            advice = "and white noise has no finite value; give excitation.cutoff, or watch another response"
        else:
            advice = "which has no finite value; watch another response"
        key = problem.failure.key_of(channel.failure_mode)
        raise InputError(f"{key}.response: this acceleration holds the load itself, {advice}")
    if len(excitation.mixings) > 1 and math.isinf(excitation.band_end):
        raise InputError(
            "excitation.components: a watched acceleration holds the load itself, and so depends on where each "
            "spectrum ends; give every component a cutoff"
        )


def _with_usual_cutoff(problem: Problem, spectrum: ResponseSpectrum) -> tuple[Problem, Caution]:
    is_significant = spectrum.transients(True) > _SIGNIFICANT_MODE * spectrum.deviation[:, None]
    resonances = np.abs(spectrum.poles.values.imag[is_significant.any(axis=0)])
    cutoff = max(spectrum.level.excitation.usual_cutoff or 0.0, _CUTOFF_MARGIN * resonances.max(initial=0.0))
    cutoff = float(f"{cutoff:.3g}")
    caution = Caution(
        f"This acceleration follows even the fastest gusts, so it depends on where their spectrum ends. It was "
        f"ended at {cutoff:g} rad/s; give excitation.cutoff to suit the structure's size."
    )
    return with_load(problem, problem.excitation.model_copy(update={"cutoff": cutoff})), caution


def _top_seen_frequency(level: LoadLevel) -> float:
    """The frequency below which most of each process lies that the structure sees."""
    edges, variances = level.seen_variances
    tails = variances[edges[1:] > _ENDLESS_TAIL * level.excitation.top_frequency].sum(axis=0)
    totals = variances.sum(axis=0)
    for process, tail, total in zip(level.excitation.seen, tails, totals, strict=True):
        if tail > (1 - _SEEN_SHARE) * total:
            raise InputError(
                f"excitation.cutoff: missing; the {process.quantity} that the structure sees depends on where the "
                "spectrum ends. Give the highest frequency that acts on it, in rad/s"
            )
    is_enough = np.cumsum(variances, axis=0) >= _SEEN_SHARE * totals
    return float(edges[1:][is_enough.argmax(axis=0)].max())


def _mean_square_velocity(velocities: ResponseSpectrum) -> float:
    """The largest one. Under rare impulses it is raised, until `RARE_ENERGY` times it covers one large impulse."""
    mean_square = float(velocities.deviation.max() ** 2)
    level = velocities.level
    jumps = level.excitation.jumps
    if jumps is None:
        return mean_square
    jump = float(velocities.rate_gain.max()) * jumps.rare_size * level.strongest * level.excitation.slope
    return max(mean_square, jump**2 / RARE_ENERGY)


def _sharpening(traits: Traits) -> int:
    """How many averagings a filtered load makes up for, so that a nonlinear structure may take longer steps.

    That raises the variance of the values themselves, so it does not suit a polynomial or a response that holds them.
    """
    is_filtered = traits.is_gaussian and traits.is_time_stepped and not traits.problem.excitation.is_white
    if traits.is_linear or traits.holds_load or not is_filtered:
        return 0
    return _FILTER_AVERAGINGS + traits.mechanics.load_averagings


class _StepChooser:
    """The steps of a structure that dfp integrates. They must suit the medians, and each extreme draw."""

    def __init__(self, problem: Problem, traits: Traits, cautions: list[Caution]) -> None:
        self.problem = problem
        self.traits = traits
        self.cautions = cautions + short_duration_cautions(problem)
        self.draws = extreme_draws(problem)
        self.nominal = traits.spectrum
        models = [traits.mechanics.linearised(draws) for draws in self.draws[1:]]
        of_structures = [
            ResponseSpectrum(problem, model, model.observed(traits.readout), groups=traits.groups) for model in models
        ]
        of_loads = [Traits(case).spectrum for case in extreme_load_cases(problem)[1:]]
        self.spectra = [self.nominal, *of_structures, *of_loads]
        self.load_spectra = [self.nominal, *of_loads]
        self.load_weights = [1.0]
        if of_loads:
            sizes = np.array([np.max(spectrum.scale * spectrum.importance) for spectrum in self.load_spectra])
            self.load_weights = np.clip(sizes / (_FULL_WEIGHT_SHARE * sizes.max() or 1.0), _LEAST_WEIGHT, 1.0).tolist()
        self.sharpening = _sharpening(traits)
        self.errors = [StepError(spectrum, traits.hold, self.sharpening > 0) for spectrum in self.spectra]
        self.energy = 0.0
        if not traits.is_linear or (traits.oscillator is not None and problem.start == "stationary"):
            readout = traits.limit_states.readout(scaled=False).of_order(VELOCITY)
            velocities = (Traits(spectrum.problem, readout).spectrum for spectrum in self.load_spectra)
            self.energy = max(map(_mean_square_velocity, velocities))

    def stepping(self) -> Stepping:
        problem = self.problem
        is_continuous = problem.dt is None
        intervals = self._intervals()
        lead = self._lead()
        interval = problem.duration / intervals
        count = self._with_given_substeps(self._steps_per_interval(interval, lead), interval)
        step = interval / count
        substeps = 1 if is_continuous else count
        error = self._error(step)
        period = self._period(lead + problem.duration)
        # The continuity correction is that of Brownian motion, so it is for Gaussian sources alone.
        is_rough = any(spectrum.roughness.any() for spectrum in self.spectra)
        is_corrected = is_continuous and is_rough and self.traits.source_type.is_gaussian
        return Stepping(
            intervals=intervals,
            stride=1 if is_continuous else storage_stride(problem, intervals, self.traits.channels),
            observations=count if is_continuous else 1,
            substeps=substeps,
            lead=lead,
            period=period,
            band=load_band(self.spectra, step) if self._takes_band else 0.0,
            causal=self._fir_shape(step, substeps) if period else None,
            sharpening=self.sharpening,
            single=self._suits_single_precision(step),
            roughness=tuple(self.nominal.roughness.tolist()) if is_corrected else None,
            error=error if error > _ERROR_MARGIN * TOLERANCE else 0.0,
            frequency=self.nominal.frequency,
            energy=self.energy,
            cautions=tuple(self.cautions),
        )

    def _intervals(self) -> int:
        """Those of `dt`, or else a round length for the stored curves."""
        problem = self.problem
        if problem.dt is not None:
            return interval_count(problem.duration, problem.dt)
        interval = round_down(min(USUAL_PHASE / self.nominal.frequency, problem.duration / _LEAST_STORED_TIMES))
        shortest = problem.duration / min(_MOST_STORED_TIMES, MOST_RECORDED // self.traits.channels)
        if interval < shortest:
            interval = max(interval, round_up(shortest))
        return interval_count(problem.duration, problem.store_every or interval)

    def _steps_per_interval(self, interval: float, lead: float) -> int:
        """Enough to meet the tolerance if that is affordable, and never fewer than the schemes require."""
        problem = self.problem
        required = self._required_step()
        weighted = zip(self.load_spectra, self.load_weights, strict=True)
        shortest_pulse = min(spectrum.level.strong_duration / weight for spectrum, weight in weighted)
        longest = min(required, interval, shortest_pulse / _LEAST_STEPS_ON_GRID)
        accurate = self._step_for_barrier(longest_within(self._error, TOLERANCE, longest))
        if self.traits.is_spectral:
            affordable = problem.duration / MOST_STREAMED_STEPS
        else:
            affordable = (problem.duration + (0.0 if self.traits.starts_exactly else lead)) / MOST_STEPS
        most = max(int(interval / affordable), steps_within(interval, required))
        return min(steps_within(interval, accurate), most)

    def _with_given_substeps(self, count: int, interval: float) -> int:
        """The user's `substeps` are a least number in continuous time, and beside a `dt` they are obeyed."""
        given = self.problem.substeps
        if self.problem.dt is None:
            return max(count, given or 1)
        self.cautions += coarse_grid_cautions(self.errors[0], interval)
        if given is None:
            return count
        if given < count:
            text = f"substeps = {given} is too few; this problem needs at least {count}."
            self.cautions.append(Caution(text, of_paths=True))
        return given

    def _error(self, step: float) -> float:
        errors = [error.continuous(step) if self.problem.dt is None else error.on_grid(step) for error in self.errors]
        nominal, *of_loads = self.load_weights
        weights = [nominal, *[_EXTREME_DRAW_WEIGHT * nominal] * (len(self.draws) - 1), *of_loads]
        return max(error * weight for error, weight in zip(errors, weights, strict=True))

    def step_without_response(self) -> float:
        shortest_pulse = min(spectrum.level.strong_duration for spectrum in self.load_spectra)
        return min(self._required_step(follows_response=False), shortest_pulse / _LEAST_STEPS_ON_GRID)

    def _required_step(self, follows_response: bool = True) -> float:
        """What the schemes cannot do without, whatever it costs."""
        weighted = zip(self.load_spectra, self.load_weights, strict=True)
        steps = [self._step_for_load(spectrum, follows_response) / weight for spectrum, weight in weighted]
        if not self.traits.is_linear:
            steps += [self.traits.mechanics.longest_step(draws, RARE_ENERGY * self.energy) for draws in self.draws]
        return min(steps)

    def _step_for_load(self, spectrum: ResponseSpectrum, follows_response: bool) -> float:
        is_continuous = self.problem.dt is None
        excitation = spectrum.level.excitation
        longest = self.problem.duration / (_LEAST_STEPS if is_continuous else _LEAST_STEPS_ON_GRID)
        if follows_response and (is_continuous or not self.traits.hold.is_smooth):
            phase = SHARPENED_PHASE if self.sharpening and not is_continuous else USUAL_PHASE
            longest = min(longest, phase / spectrum.frequency)
        if excitation.seen:
            longest = min(longest, _SEEN_PHASE / _top_seen_frequency(spectrum.level))
        if not self.traits.has_polynomial_load:
            return longest
        phase = _FILTERED_POLYNOMIAL_PHASE if excitation.filter() else _POLYNOMIAL_PHASE
        unaliased = phase / (excitation.degree * excitation.top_frequency)
        if self.traits.hold.is_smooth and self._takes_band and (band := load_band([spectrum])):
            unaliased = max(unaliased, math.pi / (excitation.degree * band))  # the error estimate covers the rest
        return min(longest, unaliased)

    def _step_for_barrier(self, longest: float) -> float:
        """Failures gather near the bottom of a dip in the barrier, which therefore needs a few observations."""
        profile = self.problem.failure.profile
        if profile is None or self.problem.dt is not None:
            return longest
        steepest = np.max(np.abs(np.diff(np.log(profile.values))) / np.diff(profile.times))
        return float(np.clip(_DIP_CHANGE / (BETA**2 * max(steepest, 1e-300)), longest / _MOST_DIP_REFINEMENT, longest))

    def _lead(self) -> float:
        """How long a stationary start must run before t = 0."""
        is_loaded_at_start = self.traits.mechanics.depends_on_time or any(
            spectrum.level.initial_share for spectrum in self.load_spectra
        )
        if self.problem.start == "rest" or not self.traits.is_resumable or not is_loaded_at_start:
            return 0.0
        return self._linear_lead() if self.traits.is_linear else self._nonlinear_lead()

    def _nonlinear_lead(self) -> float:
        """Only a first guess, since yielding or friction may be all the damping there is."""
        spectrum = self.nominal
        period = 2 * math.pi / spectrum.frequency
        fewest, most = _NONLINEAR_LEAD_PERIODS
        lead = float(np.clip(spectrum.memory, fewest * period, most * period))
        relative_mean = float(np.max(np.abs(spectrum.mean) / np.maximum(spectrum.scale, 1e-300) * spectrum.importance))
        return lead * (1 + 0.5 * math.log1p(relative_mean))  # a larger mean sets off more that must decay

    def _linear_lead(self) -> float:
        if math.isinf(self.nominal.memory):
            raise InputError(NEVER_SETTLES)
        slowest = max(spectrum.memory for spectrum in self.spectra)
        longest = _MOST_LEAD * self.nominal.memory
        if slowest > longest and not self.traits.starts_exactly:
            text = (
                "Some draws of the damping are so light that no lead-in lets them settle; "
                "bound its distribution away from 0."
            )
            self.cautions.append(Caution(text, is_unreliable=True, of_paths=True))
        lead = min(slowest, longest)
        if self.problem.excitation.is_white:
            return lead
        # While the load is correlated with the start, what is left of a transient counts in full, not as its square.
        correlation_time = max(spectrum.level.correlation_time for spectrum in self.load_spectra)
        return float(np.clip(_LOAD_MEMORY * correlation_time, lead, 2 * lead))

    def _period(self, span: float) -> float:
        """Of the load's harmonics, or zero if it has none."""
        if self.traits.is_spectral:  # few methods will step it in time, so a generous period will do
            return max(period_for(spectrum.problem, span, None) for spectrum in self.spectra)
        if self.traits.is_time_stepped:
            return 0.0
        return max(period_for(spectrum.problem, span, spectrum) for spectrum in self.spectra)

    def _suits_single_precision(self, step: float) -> bool:
        """For a linear structure under a polynomial. No method needs its responses to be exact sums of the normals."""
        traits = self.traits
        if not (traits.is_linear and traits.has_polynomial_load and traits.is_fixed and traits.has_fixed_load):
            return False
        spectrum = self.nominal
        level = spectrum.level
        sizes = np.append(spectrum.scale, [level.deviation, math.sqrt(level.process_variance), step])
        is_in_range = np.all((sizes < _SINGLE_PRECISION_RANGE) & (sizes > 1 / _SINGLE_PRECISION_RANGE))
        has_small_mean = np.all(np.abs(spectrum.mean) < _SINGLE_PRECISION_MEAN * spectrum.scale)
        slowest_decay = np.min(-spectrum.poles.values.real, initial=math.inf) * step
        return bool(self._takes_band and is_in_range and has_small_mean and slowest_decay > LEAST_SINGLE_DECAY)

    @property
    def _takes_band(self) -> bool:
        """Whether the load is a sum of harmonics that may end where they no longer matter."""
        traits = self.traits
        is_linear_in_normals = traits.is_linear and traits.is_gaussian
        is_harmonic = traits.source_type.is_gaussian and not traits.is_time_stepped
        return is_harmonic and self.problem.excitation.is_separable and not is_linear_in_normals

    def _fir_shape(self, step: float, substeps: int) -> FirShape | None:
        """Of a filter in place of the harmonics, for a long run of a nonlinear structure."""
        excitation = self.problem.excitation
        if self.traits.is_linear or self.problem.duration < _FIR_FROM_STEPS * step:
            return None
        if not (self.traits.source_type.is_gaussian and excitation.is_separable):
            return None
        if (excitation.load_count or 1) > _MOST_FIR_LOADS:
            return None
        return fit_fir_shape(self.spectra, step, substeps, for_spline=False)
