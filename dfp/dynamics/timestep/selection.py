"""Choosing the grids from the linearised structure. Nothing is simulated, and the seed plays no part."""

import math
from typing import Any

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.calibration.level import resolved, unmet_at_modes
from dfp.dynamics.discretisation import HELD
from dfp.dynamics.extreme_loads import cut_short, far_loads, with_load
from dfp.dynamics.linear.spectrum import ResponseSpectrum
from dfp.dynamics.loads.load import is_time_stepped
from dfp.dynamics.loads.records import scaled, suite_of
from dfp.dynamics.loads.strength import LoadLevel
from dfp.dynamics.readout import VELOCITY
from dfp.dynamics.residual_window import residual_cautions
from dfp.dynamics.rough_probability import likely_threshold
from dfp.dynamics.setup import Caution, FirShape, Setup, Stepping, time_text
from dfp.dynamics.timestep.error_estimate import BETA, TOLERANCE, StepError, longest_within
from dfp.dynamics.timestep.fir_fit import fitted_shape
from dfp.dynamics.timestep.harmonic_period import period_for
from dfp.dynamics.timestep.model_reduction import placed, reduced
from dfp.dynamics.traits import Traits
from dfp.errors import InputError
from dfp.model.problem import Problem, interval_count, with_thresholds

MOST_STEPS = 1_000_000  # of a path that is held whole; also the most that is spent on accuracy alone
MOST_STREAMED_STEPS = 100_000_000
MOST_RECORDED = 2_000_000  # times × watched responses

_USUAL_PHASE = 0.07  # of the response, per step of a held load: it then loses 1 % of P at 1e-12
_COARSE = 0.35**2 / 24  # a grid that misses this share of the peaks' height is worth a warning
_LEAST_STEPS, _LEAST_STEPS_ON_GRID = 400, 40  # so that early times are right too; the latter in a short pulse as well
_CHOSEN_TIMES, _MOST_TIMES = 5000, 100_000  # that curves are stored at, without and with a given dt
_TIMES_UNDER_RECORDS = 500  # about so many are stored: a curve has only one jump for each record
_OUTSIDE_STEPS = 2  # for each of a record's own; held values then lose under 1 % up to a third of its band
_NO_DT = "dt: missing; it cannot be chosen for a structure that dfp does not integrate itself"
_NEVER_SETTLES = "start: 'stationary' needs a structure with known damping in every mode; use 'rest'"
_RARE_ENERGY = 20.0  # in mean squares: about the energy of a failure at 1e-9
_FAR_DRAW = 4.0  # deviations: the step and the lead-in must suit parameters this far out
_MOST_LAWS_APART = 6
_TELLING, _LEAST_SAY = 1 / 3, 0.1  # a draw of the load with less of the largest response has less say in the step
_SEEN_SHARE, _SEEN_PHASE = 0.95, 0.5  # of a seen process's variance, and per step at the frequency below which it lies
_ENDLESS = 30.0  # times a spectrum's last feature
_LONG = 20_000  # steps, from which a load made of harmonics is better made a stretch at a time
_MOST_CAUSAL_SOURCES = 3  # a filter's cost grows with their square
_MOST_LEAD = 50  # times the nominal structure's


def prepared(problem: Problem) -> Setup:
    """`problem` with its steps. Those of a nonlinear structure are then checked by `probe.refined`."""
    earthquake = resolved(problem)
    plain = Problem.model_construct(**{key: getattr(problem, key) for key in Problem.model_fields})
    setup = _with_steps(reduced(placed(scaled(with_load(plain, earthquake.load)))))
    stated: dict[str, Any] = {}
    if setup.structure.takes_load_as != problem.structure.takes_load_as:
        stated["structure"] = setup.structure.model_copy(update={"forces": None})  # a large one stays reduced
    if problem.excitation.is_field or setup.excitation.seen or earthquake.load is not problem.excitation:
        stated["excitation"] = problem.excitation
    if earthquake.load is not problem.excitation:
        traits = Traits(setup)
        unmet = unmet_at_modes(earthquake.matches, traits.spectrum) if traits.is_resumable else []
        setup = setup.cautioned(*earthquake.cautions, *unmet)
    if not problem.failure.thresholds:
        stated["failure"] = problem.failure
        setup = with_thresholds(setup, [likely_threshold(setup, min(problem.failure.probabilities, default=1e-3))])
    return setup.model_copy(update={"stated": stated}) if stated else setup


def _with_steps(problem: Problem) -> Setup:
    traits = Traits(problem)
    if traits.records:
        return _setup(problem, _for_records(problem))
    if not traits.has_spectrum:
        return _setup(problem, _for_outside(problem, traits))
    cautions = traits.mechanics.cautions() + residual_cautions(traits)
    if traits.holds_load:
        if problem.excitation.is_white and traits.output_matrices.direct.any():
            failure_mode = traits.limit_states.channels[
                int(traits.output_matrices.direct.any(axis=1).argmax())
            ].failure_mode
            raise InputError(
                f"{problem.failure.key_of(failure_mode)}.response: this acceleration holds the load itself, "
                "and white noise has no finite value; give excitation.cutoff, or watch another response"
            )
        if len(problem.excitation.mixings) > 1 and math.isinf(problem.excitation.band_end):
            raise InputError(
                "excitation.components: a watched acceleration holds the load itself, and so depends on where each "
                "spectrum ends; give every component a cutoff"
            )
        if problem.excitation.cutoff is None and problem.excitation.nominal().usual_cutoff:
            problem, caution = _with_usual_cutoff(problem, traits.spectrum)
            traits, cautions = Traits(problem), [*cautions, caution]
    return _setup(problem, _Chooser(problem, traits, cautions).stepping())


def _setup(problem: Problem, stepping: Stepping) -> Setup:
    return Setup.model_construct(**dict(problem), stepping=stepping)


def far_draws(problem: Problem) -> list[Array]:
    """The medians of the uncertain parameters first, and then draws far out in their tails."""
    count = problem.structure.variable_count
    mixing = problem.structure.correlated(np.eye(count))  # its row is the likeliest way to move one parameter
    together = [np.full(count, 0.75 * _FAR_DRAW / max(mixing.sum(axis=1).max(), 1.0))] if count > 1 else []
    apart = list(_FAR_DRAW * mixing) if count <= _MOST_LAWS_APART else []
    return [np.zeros(count), *(sign * draws for draws in together + apart for sign in (-1, 1))]


def _with_usual_cutoff(problem: Problem, spectrum: ResponseSpectrum) -> tuple[Problem, Caution]:
    felt = spectrum.transients(True) > 0.1 * spectrum.deviation[:, None]
    resonances = np.abs(spectrum.poles.values.imag[felt.any(axis=0)])
    cutoff = float(f"{max(spectrum.level.excitation.usual_cutoff or 0.0, 3 * resonances.max(initial=0.0)):.3g}")
    caution = Caution(
        f"This acceleration follows even the fastest gusts, so it depends on where their spectrum ends. It was "
        f"ended at {cutoff:g} rad/s; give excitation.cutoff to suit the structure's size."
    )
    return with_load(problem, problem.excitation.model_copy(update={"cutoff": cutoff})), caution


def _round_below(value: float) -> float:
    decade = 10.0 ** math.floor(math.log10(value))
    return max(number * decade for number in (1, 2, 2.5, 5, 10) if number * decade <= value * 1.001)


def _stride(problem: Problem, intervals: int, channels: int) -> int:
    if problem.store_every is not None:
        return max(int(problem.store_every * intervals / problem.duration * 1.001), 1)
    least = intervals / min(_MOST_TIMES, MOST_RECORDED // channels)
    return 1 if least <= 1 else math.ceil(_round_below(2.5 * least))


def lost_band(problem: Problem, step: float, fix: str) -> list[Caution]:
    """What to say if values held for a `step` each cannot carry the load. `fix` has a place for a factor."""
    excitation = problem.excitation
    if excitation.random_variables:
        # Only a loss at the medians spoils every result.
        found = [lost_band(each, step, fix) for each in far_loads(problem)]
        rare = [Caution(f"In rare draws of the load: {own.text}") for each in found[1:] for own in each]
        return found[0] or rare[:1]
    if excitation.is_white or excitation.is_silent:
        return []
    level, nyquist = LoadLevel(problem), math.pi / step
    lost = 1 - excitation.band_variances(np.array([0.0, nyquist]))[0] / level.process_variance
    top = excitation.degree * excitation.top_frequency
    if lost < 0.1 and top * step < 1.5:
        return []
    if top > nyquist or lost >= 0.1:
        harm = f"{lost:.0%} of its variance lies above {nyquist:.3g} rad/s and is lost"
    else:
        harm = f"its variance at {top:.3g} rad/s is weakened by {1 - np.sinc(top * step / (2 * math.pi)) ** 2:.0%}"
    factor = math.ceil(step * max(top / 0.3, level.frequency_below(0.95) / math.pi))
    steps = f"Steps of {time_text(problem, step)}"
    text = f"{steps} cannot carry this load: {harm}. Unless the structure does not feel that, {fix}."
    return [Caution(text.format(factor), grave=lost >= 0.1)]


def outside_period(problem: Problem) -> float:
    """Of the harmonics, for a structure of which nothing is known."""
    return max(period_for(each, problem.duration, None) for each in far_loads(problem))


def _for_outside(problem: Problem, traits: Traits) -> Stepping:
    if problem.dt is None:
        raise InputError(_NO_DT)
    if problem.start == "stationary" and traits.recorded is None:
        raise InputError(_NEVER_SETTLES)
    intervals, substeps = interval_count(problem.duration, problem.dt), problem.substeps or 1
    cautions = residual_cautions(traits)
    if traits.recorded is None:
        step = problem.duration / (intervals * substeps)
        cautions += lost_band(problem, step, "multiply substeps by {}")
    return Stepping(
        intervals=intervals,
        stride=_stride(problem, intervals, traits.channels),
        substeps=substeps,
        period=0.0 if traits.is_time_stepped else outside_period(problem),
        cautions=(*cautions, *cut_short(problem)),
    )


def _for_records(problem: Problem) -> Stepping:
    """Steps that end on the finest record's values, if they can. `fitted_to_suite` then halves them."""
    traits, suite = Traits(problem), suite_of(problem)
    assert suite is not None
    intervals = interval_count(problem.duration, problem.dt or suite.finest_step)
    interval, longest, cautions = problem.duration / intervals, suite.finest_step, residual_cautions(traits)
    if traits.is_resumable:
        cautions += traits.mechanics.cautions()
        longest = min(longest, _USUAL_PHASE / traits.spectrum.frequency)
        if not traits.is_linear:
            velocities = Traits(problem, traits.limit_states.readout(scaled=False).of_order(VELOCITY)).spectrum
            energy = _RARE_ENERGY * float(velocities.deviation.max() ** 2)
            longest = min(longest, *(traits.mechanics.longest_step(draws, energy) for draws in far_draws(problem)))
        if problem.dt is not None:
            cautions += _coarse_grid(StepError(traits.spectrum, HELD), interval)
    elif problem.dt is None:
        raise InputError(_NO_DT)
    else:
        longest /= _OUTSIDE_STEPS
    count = math.ceil(0.999 * interval / longest)
    count = max(count, problem.substeps or 1) if problem.dt is None else problem.substeps or count
    if not traits.is_resumable and interval / count > 1.001 * suite.finest_step:
        step = time_text(problem, interval / count)
        text = f"Steps of {step} pass over some of the records' values; leave substeps out."
        cautions.append(Caution(text, grave=True))
    stride = _stride(problem, intervals, traits.channels)
    return Stepping(
        intervals=intervals,
        stride=stride if problem.dt or problem.store_every else max(stride, intervals // _TIMES_UNDER_RECORDS),
        observations=count if problem.dt is None else 1,
        substeps=1 if problem.dt is None else count,
        double=True,  # records are few, so nothing is gained by doubting single precision
        cautions=tuple(cautions),
    )


def _coarse_grid(error: StepError, interval: float) -> list[Caution]:
    missed = error.between_observations(interval)
    text = (
        f"dt = {interval:.3g} is coarse for this response: peaks between grid times are missed, by about "
        f"{min(missed, 0.5):.1%} of their height, so P is low. Leave dt out for continuous time."
    )
    return [Caution(text, of_paths=True)] if missed > _COARSE else []


def _top_of_seen(level: LoadLevel) -> float:
    """The frequency below which most of each process lies that the structure sees."""
    edges, variances = level.seen_variances
    beyond = variances[edges[1:] > _ENDLESS * level.excitation.top_frequency].sum(axis=0)
    for process, rest, whole in zip(level.excitation.seen, beyond, variances.sum(axis=0), strict=True):
        if rest > (1 - _SEEN_SHARE) * whole:
            raise InputError(
                f"excitation.cutoff: missing; the {process.quantity} that the structure sees depends on where the "
                "spectrum ends. Give the highest frequency that acts on it, in rad/s"
            )
    enough = np.cumsum(variances, axis=0) >= _SEEN_SHARE * variances.sum(axis=0)
    return float(edges[1:][enough.argmax(axis=0)].max())


class _Chooser:
    """The steps of a structure that dfp integrates."""

    def __init__(self, problem: Problem, traits: Traits, cautions: list[Caution]) -> None:
        self.problem, self.traits, self.cautions, self.draws = problem, traits, cautions, far_draws(problem)
        models = [traits.mechanics.linearised(draws) for draws in self.draws[1:]]
        self.nominal, self.level = traits.spectrum, traits.spectrum.level
        self.spectra = [
            self.nominal,
            *(ResponseSpectrum(problem, m, m.observed(traits.readout), groups=traits.groups) for m in models),
        ]
        self.cautions += cut_short(problem)
        loaded = [Traits(each).spectrum for each in far_loads(problem)[1:]]
        self.loads, self.spectra = [self.nominal, *loaded], self.spectra + loaded
        sizes = np.array([np.max(each.scale * each.importance) for each in self.loads])
        self.say = np.clip(sizes / (_TELLING * sizes.max() or 1.0), _LEAST_SAY, 1.0) if loaded else np.ones(1)
        self.errors = [StepError(spectrum, traits.hold) for spectrum in self.spectra]
        self.energy = 0.0
        if not traits.is_linear or (traits.oscillator is not None and problem.start == "stationary"):
            velocities = traits.limit_states.readout(scaled=False).of_order(VELOCITY)
            self.energy = max(
                float(Traits(each.problem, velocities).spectrum.deviation.max() ** 2) for each in self.loads
            )

    def _warn(self, text: str, grave: bool = False) -> None:
        self.cautions.append(Caution(text, grave, of_paths=True))

    def error(self, step: float) -> float:
        errors = [each.continuous(step) if self.problem.dt is None else each.on_grid(step) for each in self.errors]
        says = [self.say[0]] * len(self.draws) + list(self.say[1:])
        return float(max(error * say for error, say in zip(errors, says, strict=True)))

    def _lead(self) -> float:
        if (
            self.problem.start == "rest"
            or not self.traits.is_resumable
            or not any(each.level.initial_share for each in self.loads)
        ):
            return 0.0
        nominal, period = self.nominal.memory, 2 * math.pi / self.nominal.frequency
        if not self.traits.is_linear:
            # A first guess: the probe lengthens it. Yielding or friction may be all the damping there is.
            nominal = float(np.clip(nominal, 5 * period, 100 * period))
            mean = float(
                np.max(np.abs(self.nominal.mean) / np.maximum(self.nominal.scale, 1e-300) * self.nominal.importance)
            )
            return nominal * (1 + 0.5 * math.log1p(mean))
        if math.isinf(nominal):
            raise InputError(_NEVER_SETTLES)
        slowest = max(spectrum.memory for spectrum in self.spectra)
        if slowest > _MOST_LEAD * nominal and not self.traits.starts_exactly:
            advice = (
                "Some draws of the damping are so light that no lead-in lets them settle; bound its law away from 0."
            )
            self._warn(advice, grave=True)
        lead = min(slowest, _MOST_LEAD * nominal)
        # While the load still remembers the start, what is left of a ring counts in full and not as its square.
        load_memory = (
            0.0 if self.problem.excitation.is_white else max(each.level.correlation_time for each in self.loads)
        )
        return float(np.clip(3 * load_memory, lead, 2 * lead))

    @property
    def _least_steps(self) -> int:
        return _LEAST_STEPS if self.problem.dt is None else _LEAST_STEPS_ON_GRID

    def _required_step(self) -> float:
        """What the schemes cannot do without, whatever it costs."""
        traits = self.traits
        longest = min(self._step_for_load(each) / float(say) for each, say in zip(self.loads, self.say, strict=True))
        if not traits.is_linear:
            longest = min(longest, *(traits.mechanics.longest_step(d, _RARE_ENERGY * self.energy) for d in self.draws))
        return longest

    def _step_for_load(self, spectrum: ResponseSpectrum) -> float:
        problem, excitation = self.problem, spectrum.level.excitation
        longest = problem.duration / self._least_steps
        if problem.dt is None or not self.traits.hold.is_smooth:
            longest = min(longest, _USUAL_PHASE / spectrum.frequency)
        if excitation.seen:
            longest = min(longest, _SEEN_PHASE / _top_of_seen(spectrum.level))
        if (
            excitation.is_gaussian or excitation.has_coherence
        ):  # the square of a gust is small, and so is what folds back of it
            return longest
        # The polynomial needs all of G's variance, and its harmonics must not fold back. A filter has a long tail.
        return min(longest, (0.05 if excitation.filter() else 1.0) / (excitation.degree * excitation.top_frequency))

    def _barrier_step(self, longest: float) -> float:
        """Failure gathers near the bottom of a dip in the barrier, and that stretch needs a few looks."""
        profile = self.problem.failure.profile
        if profile is None or self.problem.dt is not None:
            return longest
        steepest = np.max(np.abs(np.diff(np.log(profile.values))) / np.diff(profile.times))
        return float(np.clip(0.3 / (BETA**2 * max(steepest, 1e-300)), longest / 16, longest))

    def _intervals(self) -> int:
        problem = self.problem
        if problem.dt is not None:
            return interval_count(problem.duration, problem.dt)
        usual = _round_below(min(_USUAL_PHASE / self.nominal.frequency, problem.duration / 100))
        coarsest = problem.duration / min(_CHOSEN_TIMES, MOST_RECORDED // self.traits.channels)
        return interval_count(
            problem.duration, problem.store_every or max(usual, _round_below(2.5 * coarsest) * (usual < coarsest))
        )

    def _causal(self, step: float, substeps: int) -> FirShape | None:
        excitation = self.problem.excitation
        if self.traits.is_linear or self.problem.duration < _LONG * step or not excitation.is_separable:
            return None
        if (excitation.load_count or 1) > _MOST_CAUSAL_SOURCES:
            return None
        return fitted_shape(self.spectra, step, substeps, for_spline=False)

    def stepping(self) -> Stepping:
        problem, intervals, lead = self.problem, self._intervals(), self._lead()
        interval, required = problem.duration / intervals, self._required_step()
        shortest = min(each.level.strong_duration / float(say) for each, say in zip(self.loads, self.say, strict=True))
        most = min(required, interval, shortest / _LEAST_STEPS_ON_GRID)
        accurate = self._barrier_step(longest_within(self.error, TOLERANCE, most))
        affordable = (problem.duration + lead * (not self.traits.starts_exactly)) / MOST_STEPS
        if self.traits.is_spectral:
            affordable = problem.duration / MOST_STREAMED_STEPS
        count = math.ceil(0.999 * interval / accurate)
        count = min(count, max(int(interval / affordable), math.ceil(0.999 * interval / required)))
        if problem.dt is None:
            count = max(count, problem.substeps or 1)
        else:
            self.cautions += _coarse_grid(self.errors[0], interval)
            if problem.substeps is not None:
                if problem.substeps < count:
                    self._warn(f"substeps = {problem.substeps} is too few; this problem needs at least {count}.")
                count = problem.substeps
        error, period = self.error(interval / count), 0.0
        if self.traits.is_spectral:  # few methods will step it in time, so a generous period will do
            period = max(period_for(spectrum.problem, lead + problem.duration, None) for spectrum in self.spectra)
        elif not is_time_stepped(problem.excitation):
            period = max(period_for(spectrum.problem, lead + problem.duration, spectrum) for spectrum in self.spectra)
        rough = problem.dt is None and any(each.roughness.any() for each in self.spectra)
        return Stepping(
            intervals=intervals,
            stride=1 if problem.dt is None else _stride(problem, intervals, self.traits.channels),
            observations=count if problem.dt is None else 1,
            substeps=1 if problem.dt is None else count,
            lead=lead,
            period=period,
            causal=self._causal(interval / count, count if problem.dt else 1) if period else None,
            roughness=tuple(self.nominal.roughness.tolist()) if rough else None,
            error=error if error > 1.1 * TOLERANCE else 0.0,
            frequency=self.nominal.frequency,
            energy=self.energy,
            cautions=tuple(self.cautions),
        )
