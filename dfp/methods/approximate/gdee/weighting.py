"""Importance sampling of the ensemble, so that the drift is known near thresholds that plain paths do not reach.

A linear structure under a Gaussian load is sampled inside its half-spaces, which needs no training. Any other that dfp
integrates uses the controls of `learned-sampling`.
"""

from dataclasses import replace
from typing import Annotated, NamedTuple

import numpy as np
from scipy import special

from dfp.arrays import Array, PerPath, Responses
from dfp.dynamics.noise import normals
from dfp.dynamics.setup import Setup
from dfp.dynamics.traits import Traits
from dfp.errors import NotApplicable, RunError
from dfp.methods.approximate.gdee.grids import NODES, Levels, PathSampler
from dfp.methods.approximate.gdee.layout import Layout, Observer, WeightedPaths
from dfp.methods.approximate.lattice import barriers_of
from dfp.methods.importance.half_spaces import EARLY_EVERY, HalfSpaces, response_moments
from dfp.methods.importance.learned.learning import LearnedSampling
from dfp.methods.importance.learned.passes import Trainer
from dfp.methods.importance.learned.rollout import Control, Controller, Rollout, SteppedSystem, advance
from dfp.methods.importance.learned.schedule import schedule_for
from dfp.methods.work import Record, Reduce, Rounds, call, do

_LEAST_PILOT_FAILURES = 3  # a level with fewer is rare
_LEAST_FOR_TRAINING = 9900  # paths; 10,000 samples less the pilot paths are enough
_TRIAL_SHARE = 0.08  # of them are run plainly first, to see whether training is needed;
_LEAST_TRIAL_FAILURES = 2  # it is not, if so many fail
_TRAINING_SHARE = 0.55  # the most that training takes; the rest fill the grids
_MOST_WIDENING = 2.0  # of the cells; wider ones would blur the bulk

_PLAIN_SHARE = 0.4  # of a linear structure's paths are plain, for the bulk of the density
_LEVELS_SHARE = 0.4  # are drawn beyond the levels, and the rest beyond intermediate barriers
_BARRIER_SPACING = 2.5  # the fall in log P from one intermediate barrier to the next
_HIGHEST_BETA = 8.5  # weights from further out would underflow when they are squared
_HALF_SPACE_STREAM = "ge-gdee/half-spaces"

_UNCONTROLLED_SHARE = 0.3  # of any other structure's paths are plain
_TRAINED_SHARE_OF_LEARNING = 0.8  # of the samples of learned sampling, at most, go to its training
_CONTROL_STREAM = "ge-gdee/learned"


def choose_sampler(
    problem: Setup, layout: Layout, levels: Levels, pilot: Record, plain: Reduce
) -> Rounds[tuple[PathSampler | None, Layout, int]]:
    """A sampler if plain paths will not reach the levels, the layout that suits it, and the paths spent.

    `plain` is the work that fills the grids otherwise, with all the paths that are left.
    """
    traits = Traits(problem)
    rare = levels[np.interp(levels, problem.failure.thresholds, pilot["reached"]) < _LEAST_PILOT_FAILURES]
    if not (len(rare) and traits.is_resumable):
        return None, layout, 0
    if traits.is_linear and traits.is_fixed and traits.is_gaussian and traits.has_fixed_load:
        mixture = yield from call(barrier_mixture, problem, float(pilot["peaks"] / pilot["count"]), rare)
        barriers = mixture.pop("barriers")
        shares = mixture.pop("shares")
        return HalfSpaceSampler(mixture, barriers, shares) if len(barriers) else None, layout, 0
    # The control of a long, steady duration acts on pieces of paths, which fill no grid.
    if plain.paths < _LEAST_FOR_TRAINING or schedule_for(problem).has_windows:
        return None, layout, 0
    tried = plain.shards.round_up(int(_TRIAL_SHARE * plain.paths))  # whole shards, which a plain ensemble reuses
    if (yield from do(replace(plain, paths=tried)))["failures"][-1] >= _LEAST_TRIAL_FAILURES:
        return None, layout, 0
    try:
        sampler, spent = yield from _train_sampler(problem, int(_TRAINING_SHARE * plain.paths))
    except NotApplicable:
        return None, layout, 0
    return sampler, _widen_to_barrier(problem, layout, levels[-1]) if sampler else layout, tried + spent


def _widen_to_barrier(problem: Setup, layout: Layout, level: float) -> Layout:
    """With cells that go as far as the barrier, where the motion is strongest."""
    slab = int(layout.x_scale.argmax())
    sides = np.abs(np.ravel(barriers_of(problem.failure, level)(layout.middles[[slab]])) - layout.x_centre[slab])
    factor = sides.min() / (NODES[-1] * layout.x_scale[slab])
    return layout._replace(x_scale=layout.x_scale * np.clip(factor, 1.0, _MOST_WIDENING))


class HalfSpaceSampler(NamedTuple):
    """Draws each path plainly, or inside the failure domain of one of the `barriers`, by their `shares`."""

    moments: Record
    barriers: Annotated[Array, "barrier"]
    shares: Annotated[Array, "barrier"]

    def draw(self, observer: Observer, levels: Levels, paths: PerPath) -> WeightedPaths:
        problem = observer.problem
        system = observer.system
        spaces = [HalfSpaces(problem, self.moments, barrier, stepped=True) for barrier in self.barriers]
        # Reading an acceleration may take one more value of the load, which moves no displacement.
        dimension = spaces[0].system.dimension
        numbers = normals(problem.seed, _HALF_SPACE_STREAM, paths, max(dimension, system.dimension) + 4)
        component, early = special.ndtr(numbers[:2])
        selectors = numbers[2:4]
        noise = numbers[4:]
        component = np.searchsorted(np.cumsum(self.shares), component)
        for index, space in enumerate(spaces):
            members = np.flatnonzero(component == index)
            if len(members):
                moved = np.ascontiguousarray(noise[:dimension, members])
                space.draw(moved, selectors[:, members], early[members] < 1 / EARLY_EVERY)
                noise[:dimension, members] = moved
        histories = observer.histories(paths, levels, None, system.given(noise))
        fluctuation = (histories.x - self.moments["mean"])[:, None]
        density_ratio = 1 - self.shares.sum()
        for index, (share, space) in enumerate(zip(self.shares, spaces, strict=True)):
            inside = (space.demand_factor[:, 0, :, None] * fluctuation >= space.margin[:, 0, :, None]).sum(axis=1)
            # Rounding may leave the odd path just outside; more would make every weight wrong.
            if np.count_nonzero(~inside[:, component == index].any(axis=0)) > 1:
                raise RunError("ge-gdee's weighted paths missed the barrier they were drawn to; set weighted = false")
            density_ratio = density_ratio + share * (space.time_weight @ inside) / space.union_bound[-1]
        return WeightedPaths(histories, 1 / density_ratio[None], component == len(spaces))


def barrier_mixture(problem: Setup, usual_peak: float, rare: Levels) -> Record:
    """The barriers and shares of a `HalfSpaceSampler`, with the response moments. Empty if the levels are too rare.

    Intermediate barriers supply the paths that come near a level and turn back, without which the estimated drift
    would be that of failures.
    """
    moments = response_moments(problem, stepped=True)
    candidates = np.linspace(min(usual_peak, rare[0]), rare[-1], 32)
    candidates = np.union1d(candidates, np.geomspace(max(candidates[0], 1e-6 * candidates[-1]), candidates[-1], 32))
    betas = np.array([HalfSpaces(problem, moments, barrier, stepped=True).beta.min() for barrier in candidates])
    rare_betas = np.interp(rare, candidates, betas)
    rare = rare[(rare_betas < _HIGHEST_BETA) & (rare_betas > 0)]
    if not len(rare):
        return {"barriers": np.empty(0), "shares": np.empty(0)} | moments

    exponents = np.maximum(betas, 0.0) ** 2 / 2  # about −log P
    rare_exponents = np.interp(rare, candidates, exponents)
    steps = np.arange(exponents[0] + _BARRIER_SPACING / 2, rare_exponents[-1], _BARRIER_SPACING)
    is_apart = np.abs(steps[:, None] - rare_exponents).min(axis=1) > _BARRIER_SPACING / 3
    intermediate = np.interp(steps[is_apart], exponents, candidates)
    shares = [
        np.full(len(rare), _LEVELS_SHARE / len(rare)),
        np.full(len(intermediate), (1 - _PLAIN_SHARE - _LEVELS_SHARE) / max(len(intermediate), 2)),
    ]
    return {"barriers": np.append(rare, intermediate), "shares": np.concatenate(shares)} | moments


class ControlledSampler(NamedTuple):
    """Draws paths under a control of `learned-sampling`, and some without it.

    A point's weight is the likelihood ratio of the noise up to its time. It then hardly depends on what the path does
    later, and the points of one cell have similar weights.
    """

    problem: Setup
    control: Control

    def draw(self, observer: Observer, levels: Levels, paths: PerPath) -> WeightedPaths:
        schedule = self.control.schedule
        system = SteppedSystem(self.problem, schedule.prelude, observer.system.readout)
        controller = Controller(system, self.control)
        noise = controller.following(system.seeded(_CONTROL_STREAM, paths))
        rollout = Rollout(controller, noise)
        batch = rollout.start(noise)
        recorded = np.empty((system.observations + 1, system.channels, len(paths)))
        monitor, monitor_scan = system.monitor_for(noise, batch, levels)

        def scan(begin: int, responses: Responses) -> None:
            recorded[begin : begin + len(responses)] = responses[..., : len(paths)]
            monitor_scan(begin, np.ascontiguousarray(responses[:, :1]))

        if not system.lead:
            scan(0, batch.responses())
        advance(system, batch, noise, -system.lead, schedule.first_step(0, system.lead), scan)
        rollout.steer(batch, noise, 0, monitor, scan)
        observations = np.broadcast_to(np.arange(system.observations + 1)[:, None], (len(recorded), len(paths)))
        weights = np.nan_to_num(np.exp(rollout.log_weights(observations)))
        histories = observer.histories_from_state(recorded, monitor.passages(len(paths)), noise)
        return WeightedPaths(histories, weights, ~noise.follows[: len(paths)])


def _train_sampler(problem: Setup, budget: int) -> Rounds[tuple[ControlledSampler | None, int]]:
    """Train for the highest threshold that the chains reach, and count the paths. Any control is unbiased."""
    method = LearnedSampling(samples=int(budget / _TRAINED_SHARE_OF_LEARNING))
    exploration = yield from method.explore(problem)
    if not exploration.groups():
        return None, exploration.spent
    highest = exploration.groups()[0][-1:]
    verdict, spent = yield from Trainer(exploration, None).train(highest, None, method.samples - exploration.spent)
    control = verdict.control._replace(plain_share=_UNCONTROLLED_SHARE)
    return ControlledSampler(exploration.problem, control), exploration.spent + spent
