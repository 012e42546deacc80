"""Splitting at fixed levels, with Crank-Nicolson moves in the space of the Gaussian inputs.

Levels and step sizes come from a pilot that is then discarded, so each replicate is unbiased (Del Moral 2004). Each
failure mode has its own particles, so none can be lost, and counts only the failures that no earlier mode has.
"""

from typing import NamedTuple

import numpy as np

from .model import Model
from .stepping import LANES, compiled

MOVES = 3  # At each level, which half of the particles pass.
ACCEPTANCE = 0.35  # About the best for a random walk against a wall.
# The last level holds 2 ** 3 times the failures, so that it contains those of a finer integration too.
LAST_HALVINGS = 3
LAST_ROUNDS, LAST_MOVES = 2, 4
REFINEMENT = 8  # Failure is judged with this many times the substeps of the moves.
LONG_PATH, SHARING = 2000, 8  # From this many samples, that many lanes share a draw of the process.


@compiled
def _propose(present, noise, shift, keep, push, proposal):
    for k in range(len(present)):
        row = (k + shift) % len(noise)
        for p in range(LANES):
            proposal[k, p] = keep[p] * present[k, p] + push[p] * noise[row, p]


@compiled
def _accept(present, proposal, accepted):
    for k in range(len(present)):
        for p in range(LANES):
            old, new = present[k, p], proposal[k, p]
            present[k, p] = new if accepted[p] else old


@compiled
def _copy(paths, sources, targets):
    """Particles are numbered through the blocks of `paths`, which is over (block, time, lane)."""
    flat, samples = paths.ravel(), paths.shape[1]
    read = (sources // LANES * samples * LANES + sources % LANES).astype(np.uint64)
    write = (targets // LANES * samples * LANES + targets % LANES).astype(np.uint64)
    for k in range(samples):
        row = flat[k * LANES :]
        for j in range(len(read)):
            row[write[j]] = row[read[j]]


class Population:
    """Groups of particles. A group climbs the largest demand among its modes, and has whole blocks of lanes."""

    def __init__(
        self, model: Model, groups: list[list[int]], blocks: list[int], substeps: int, generator: np.random.Generator
    ) -> None:
        self.model, self.groups, self.substeps, self.generator = model, groups, substeps, generator
        self.group_of = np.repeat(np.arange(len(groups)), blocks)
        self.paths = np.array([model.process(generator)[: model.samples] for _ in self.group_of])
        self.normals = generator.standard_normal((len(self.group_of), model.variables, LANES))
        self.scores = np.array([self._score(b, self.paths[b], self.normals[b]) for b in range(len(self.group_of))])
        self._proposal = np.empty_like(self.paths[0])

    def _score(self, block: int, path: np.ndarray, normals: np.ndarray) -> np.ndarray:
        return self.model.demands(path, normals, self.substeps)[self.groups[self.group_of[block]]].max(axis=0)

    def demands(self, substeps: int) -> np.ndarray:
        """Over (block, mode, lane)."""
        return np.array(
            [self.model.demands(*inputs, substeps) for inputs in zip(self.paths, self.normals, strict=True)]
        )

    def medians(self) -> np.ndarray:
        return np.array([np.median(self.scores[self.group_of == group]) for group in range(len(self.groups))])

    def select(self, levels: np.ndarray) -> np.ndarray:
        """Replaces the particles below their group's level by copies of the rest. Returns the shares that passed."""
        shares, scores = np.zeros(len(levels)), self.scores.ravel()
        for group, level in enumerate(levels):
            members = np.flatnonzero(np.repeat(self.group_of == group, LANES))
            passed, failed = members[scores[members] >= level], members[scores[members] < level]
            shares[group] = len(passed) / len(members)
            if len(passed):
                sources = np.resize(self.generator.permutation(passed), len(failed))
                _copy(self.paths, sources, failed)
                self.normals[failed // LANES, :, failed % LANES] = self.normals[sources // LANES, :, sources % LANES]
                scores[failed] = scores[sources]
        return shares

    def _noise(self) -> np.ndarray:
        if self.model.samples < LONG_PATH:
            return self.model.process(self.generator)
        noise = self.model.process(self.generator, LANES // SHARING)
        shift = len(noise) // (SHARING * len(self.group_of))
        return np.hstack([np.roll(noise, shift * copy, axis=0) for copy in range(SHARING)])

    def move(self, levels: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """One move of every particle, which stays above its level. Returns each group's share of acceptances.

        The blocks share one draw of the process, at other shifts and signs. Each particle still sees a fresh path of
        the right distribution in each move, which is all that an unbiased estimate needs.
        """
        generator, noise, acceptance = self.generator, self._noise(), np.zeros(len(levels))
        for block, group in enumerate(self.group_of):
            sizes = np.minimum(steps[group] * generator.uniform(0.6, 1.4, LANES), 1)
            push, keep = np.copysign(sizes, generator.random(LANES) - 0.5), np.sqrt(1 - sizes**2)
            shift = block * len(noise) // len(self.group_of)
            _propose(self.paths[block], noise, shift, keep.astype("f4"), push.astype("f4"), self._proposal)
            normals = keep * self.normals[block] + push * generator.standard_normal(self.normals[block].shape)
            scores = self._score(block, self._proposal, normals)
            accepted = scores >= levels[group]
            _accept(self.paths[block], self._proposal, accepted)
            np.copyto(self.normals[block], normals, where=accepted)
            np.copyto(self.scores[block], scores, where=accepted)
            acceptance[group] += accepted.mean()
        return acceptance / np.bincount(self.group_of)


class Ladder(NamedTuple):
    """A pilot's levels and step sizes, over (stage, group). Stage k is passed with a probability of 2 ** -(k + 1)."""

    levels: np.ndarray
    steps: np.ndarray

    def halvings(self, group: int) -> float:
        """-log2 of the probability that the group's demand reaches its limit. Infinite if the pilot never got there."""
        levels = self.levels[:, group]
        return float(np.interp(1.0, levels, np.arange(1, len(levels) + 1), right=np.inf))

    def at(self, group: int, halvings: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        stages = np.arange(1, len(self.levels) + 1)
        return np.interp(halvings, stages, self.levels[:, group]), np.interp(halvings, stages, self.steps[:, group])


def climb(population: Population, stages: int, until: float = 1.0) -> Ladder:
    """The pilot, whose levels are medians. It ends early once every group is beyond `until`."""
    ladder, steps = [], np.full(len(population.groups), 0.8)
    for _ in range(stages):
        levels = population.medians()
        population.select(levels)
        for _ in range(MOVES):
            steps = np.minimum(steps * np.exp(population.move(levels, steps) - ACCEPTANCE), 1)
        ladder.append((levels, steps))
        if levels.min() >= until:
            break
    return Ladder(*np.transpose(ladder, (1, 0, 2)))


class Plan(NamedTuple):
    """The modes in falling order of probability, their blocks, and their levels and steps over (stage, mode)."""

    modes: list[int]
    blocks: list[int]
    levels: np.ndarray
    steps: np.ndarray
    substeps: int


def plan_for(ladder: Ladder, blocks: int, substeps: int) -> Plan:
    """`ladder` has a group for each of the model's modes. Those that never reached their limit are left out."""
    halvings = np.array([ladder.halvings(mode) for mode in range(ladder.levels.shape[1])])
    modes = [int(mode) for mode in np.argsort(halvings) if np.isfinite(halvings[mode])]
    shares = 2 ** -halvings[modes] / np.sum(2 ** -halvings[modes])
    stages = round(halvings[modes[0]]) - LAST_HALVINGS
    rungs = [ladder.at(mode, np.linspace(0, halvings[mode] - LAST_HALVINGS, stages + 1)[1:]) for mode in modes]
    levels, steps = np.transpose(rungs, (1, 2, 0))
    return Plan(modes, [max(round(blocks * share), 1) for share in shares], levels, steps, substeps)


class Replicate(NamedTuple):
    """P by mode, and three sums over one round's particles, each weighted as in P.

    `fine` and `halved` are P at the final step and at twice that step. `marginal` is the part of `fine` from the lowest
    quarter of the last level: if that is small, no failures are missed below the level.
    """

    by_mode: np.ndarray
    fine: float
    halved: float
    marginal: float


def replicate(model: Model, plan: Plan, generator: np.random.Generator) -> Replicate:
    population = Population(model, [[mode] for mode in plan.modes], plan.blocks, plan.substeps, generator)
    reached, group_of = np.ones(len(plan.modes)), population.group_of
    for levels, steps in zip(plan.levels, plan.steps, strict=True):
        reached *= population.select(levels)
        for _ in range(MOVES):
            population.move(levels, steps)
    weights = (reached / plan.blocks / LANES)[group_of, None]

    def contributions(refinement: int) -> np.ndarray:
        """Over (block, lane)."""
        failed = population.demands(refinement * plan.substeps)[:, plan.modes] >= 1
        return weights * (failed.any(axis=1) & (failed.argmax(axis=1) == group_of[:, None]))

    rounds = [contributions(REFINEMENT)]
    is_low = population.scores < np.quantile(population.scores, 0.25, axis=1, keepdims=True)
    checks = rounds[0].sum(), contributions(REFINEMENT // 2).sum(), rounds[0][is_low].sum()
    for _ in range(LAST_ROUNDS - 1):
        for _ in range(LAST_MOVES):
            population.move(plan.levels[-1], plan.steps[-1])
        rounds.append(contributions(REFINEMENT))
    return Replicate(np.bincount(group_of, np.mean(rounds, axis=0).sum(axis=1)), *checks)
