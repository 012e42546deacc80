"""Rounds of paths, each under the control that was fitted to the highest paths of the rounds before."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.setup import Setup
from dfp.methods.importance.learned import network
from dfp.methods.importance.learned.features import Features
from dfp.methods.importance.learned.pilot_runs import Part
from dfp.methods.importance.learned.rollout import Control, sizes_of
from dfp.methods.importance.learned.rounds import ELITE, Elite, round_shard
from dfp.methods.importance.learned.schedule import Schedule, clocks
from dfp.methods.importance.mixture import Mixture, fitted
from dfp.methods.work import Record, Reduce, Rounds, Shards, call, do, join

ROUND = 1024
_POOLED, _FEWEST_ELITE = 7, 12
_CLIPPED = 0.97  # weights above this quantile would let a few paths decide a fit
_STEPS, _POLISHING_STEPS = 250, 350  # for a round of the usual size
_POLISHES, _MOST_POLISHES = 3, 7
_GOOD_COV = 3.3  # of one path; beyond it, another round is likely to save more paths than it takes
_WANTED_EFFECTIVE, _LARGEST_ROUND = 40, 3  # failures in a round that polishes, and its size in usual ones
# The mean squared push, weighted by itself. A burst that is stronger than the first needs feedback while it lasts.
_STRONG_BURST, _MILD_BURST = 1.3, 0.5
_MOST_ROUNDS, _MOST_STALLS = 60, 8
_STALLED = 0.7  # a round that leaves this much of the probability has hardly climbed
_NEGLIGIBLE = 2e-3  # of the likeliest part's P: a climb stops here
_LONGEST_STRIDE = 100.0  # by which P may fall in one round
_SMALLEST = 1e-25


class Setting(NamedTuple):
    """What all the rounds share. The `problem` is the one that is trained on."""

    problem: Setup
    schedule: Schedule
    senses: Features
    shards: Shards
    gain: float  # on the noise, under which many paths fail


class Rung(NamedTuple):
    level: float
    probability: float
    control: Control


@dataclass
class Floor:
    """A climb gives up below this probability, which one that arrives may raise for the others."""

    probability: float


@dataclass
class Training:
    """One part's control on its way up. `probability` is that of `level`, roughly, in one window."""

    setting: Setting
    part: Part
    stream: str
    control: Control
    level: float = -math.inf
    probability: float = 1.0
    unit_cov: float = 0.0
    spent: int = 0
    is_stuck: bool = False
    is_taught: bool = False  # its control comes from another load case, and has not been fitted here
    pool: list[Record] = field(default_factory=list)
    ladder: list[Rung] = field(default_factory=list)

    @classmethod
    def untrained(cls, setting: Setting, part: Part, stream: str) -> "Training":
        problem = setting.problem
        laws = problem.structure.variable_count + problem.failure.capacity_count(problem.structure)
        mixture = Mixture.true(laws + len(problem.excitation.random_variables))
        start = network.untrained(sizes_of(*setting[:3]), problem.seed)
        return cls(setting, part, stream, Control(start, mixture, setting.schedule.every))

    @property
    def schedule(self) -> Schedule:
        return self.setting.schedule._replace(every=self.control.every)

    def slope(self) -> float:
        """How fast the logarithm of P has been falling with the level."""
        lower = [rung for rung in self.ladder if rung.level < self.level and rung.probability > 2 * self.probability]
        return (
            math.log(lower[-1].probability / self.probability) / (self.level - lower[-1].level) if lower else math.inf
        )

    def to(self, threshold: float, floor: Floor, budget: int) -> Rounds[bool]:
        """Climb, and then polish. Returns whether it arrived."""
        polished = stalls = 0
        while self.probability > max(floor.probability, _SMALLEST) or (self.level >= threshold and not polished):
            had_arrived, before = self.level >= threshold, self.probability
            # Uneven weights leave a fit too little to go on, and it then makes them more uneven.
            wanted = self.unit_cov**2 * _WANTED_EFFECTIVE if polished or stalls else 0.0
            size = ROUND * int(np.clip(wanted / ROUND + 0.5, 1, _LARGEST_ROUND))
            if self.spent + size > budget or stalls >= _MOST_STALLS or len(self.ladder) >= _MOST_ROUNDS:
                self.is_stuck = not had_arrived
                break
            yield from self._round(threshold, size)
            polished += had_arrived
            if self.level >= threshold:
                floor.probability = max(floor.probability, _NEGLIGIBLE * self.probability)
            if self.is_taught or polished >= (
                _POLISHES if self.unit_cov < _GOOD_COV and len(self.pool) >= _POLISHES else _MOST_POLISHES
            ):
                break
            stalls = stalls + 1 if self.level < threshold and self.probability > _STALLED * before else 0
        return self.level >= threshold

    def _next_level(self, record: Record, threshold: float) -> float:
        peaks = np.sort(record["peak"])
        level = float(peaks[-round(ELITE * len(peaks))])
        if level <= self.level or level == peaks[len(peaks) // 2]:  # no gain, or a tie: ask for more
            higher = peaks[peaks > max(level, self.level)]
            level = float(higher[0]) if len(higher) >= _FEWEST_ELITE else max(self.level, level)
        level = max(min(level, threshold), self.level)
        # A climb that outruns its training never catches up.
        for tried in np.linspace(level, self.level, 9)[:-1].tolist() if self.ladder else ():
            reaching = np.exp(Elite.of(record, tried, self.schedule).log_weights).sum() / len(peaks)
            if reaching * _LONGEST_STRIDE >= self.probability:
                return tried
        return level

    def _round(self, threshold: float, size: int) -> Rounds[None]:
        (problem, _, senses, shards, _), schedule = self.setting, self.schedule
        arguments = (
            problem,
            schedule,
            senses,
            self.part,
            self.control,
            (self.level, threshold),
            f"{self.stream}/{self.spent}",
        )
        record = yield from do(Reduce(round_shard, arguments, size, shards, join))
        self.spent, self.pool = self.spent + size, [*self.pool[1 - _POOLED :], record]
        level, says = self._next_level(record, threshold), clocks(problem, schedule)[1]
        elites = [Elite.of(each, level, schedule) for each in self.pool]
        usable = [pair for pair in zip(self.pool, elites, strict=True) if len(pair[1].paths) >= _FEWEST_ELITE]
        weights = [_worth(elite.log_weights) for _, elite in usable]
        parts = [elite.rows(each, own, says) for (each, elite), own in zip(usable, weights, strict=True)]
        was_taught, self.is_taught = self.is_taught, False
        if not sum(len(part["weight"]) for part in parts):
            return
        if len(latest := np.exp(elites[-1].log_weights)) and latest.sum() > 0:
            self.probability = float(latest.sum() / size)
            self.unit_cov = math.sqrt(max(size * float(np.sum((latest / latest.sum()) ** 2)) - 1, 0.0))
        if was_taught and level >= threshold and self.unit_cov < _GOOD_COV:
            self.level, self.is_taught = level, True
            self.ladder.append(Rung(level, self.probability, self.control))
            return
        steps = (_POLISHING_STEPS if self.level >= threshold else _STEPS) * (1 + size // ROUND) // 2
        rows = {name: np.concatenate([each[name] for each in parts]) for name in parts[0] if name != "efforts"}
        sizes, self.level = sizes_of(problem, schedule, senses), level
        found = yield from call(network.fit, sizes, self.control.network, rows, steps, problem.seed)
        draws = np.vstack([each["draws"][elite.paths] for each, elite in usable])
        self.control = Control(
            found["network"], Mixture.around([fitted(draws, np.concatenate(weights))]), schedule.every
        )
        self._follow_bursts(parts[-1], sizes)
        self.ladder.append(Rung(level, self.probability, self.control))

    def _follow_bursts(self, rows: Record, sizes: network.Sizes) -> None:
        efforts = rows["efforts"].astype(float)
        burst = rows["weight"] @ efforts**2 / max(rows["weight"] @ efforts, 1e-300)
        if burst > _STRONG_BURST and (finer := self.schedule.finer(burst / _MILD_BURST)).every < self.control.every:
            self.control = Control(self.control.for_schedule(sizes, finer), self.control.mixture, finer.every)
            self.pool = []


def _worth(log_weights: Array) -> Array:
    """Clipped, and scaled to add up to their effective number."""
    clipped = np.minimum(log_weights, np.quantile(log_weights, _CLIPPED))
    weights = np.exp(clipped - clipped.max())
    return weights * weights.sum() / (weights @ weights)
