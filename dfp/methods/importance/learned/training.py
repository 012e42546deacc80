"""Multilevel cross-entropy training: each round's control is fitted to the elite paths of the rounds before."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dfp.arrays import PerPath
from dfp.dynamics.setup import Setup
from dfp.methods.importance.learned import network
from dfp.methods.importance.learned.features import FeatureMap
from dfp.methods.importance.learned.pilot_runs import ModeCells
from dfp.methods.importance.learned.rollout import Control, sizes_of
from dfp.methods.importance.learned.rounds import ELITE, Elite, round_shard
from dfp.methods.importance.learned.schedule import Schedule, time_features
from dfp.methods.importance.mixture import Mixture, fit_gaussian
from dfp.methods.work import Record, Reduce, Rounds, Shards, call, do, join

ROUND = 1024  # paths; more give a better fit in each round, and fewer rounds for the same samples
_POOLED_ROUNDS = 7  # the latest, whose elite paths a fit reuses
_FEWEST_ELITE = 12  # paths, for a round to count in a fit
_CLIPPED = 0.97  # weights above this quantile would let a few paths decide a fit
_FIT_STEPS = 250  # of Adam, for a round of the usual size
_REFINING_FIT_STEPS = 350  # the same, once the threshold is reached
_REFINEMENTS = 3  # rounds at the threshold,
_MOST_REFINEMENTS = 7  # or up to so many while the weights stay uneven
_GOOD_COV = 3.3  # of one path; beyond it, another round is likely to save more paths than it takes
_WANTED_EFFECTIVE = 40  # failures in a refining round,
_LARGEST_ROUND = 3  # for which it may be so many times the usual size
_STRONG_BURST = 1.3  # a self-weighted mean squared shift beyond which decisions must come more often,
_MILD_BURST = 0.5  # so as to bring it down to this
_MOST_ROUNDS = 60  # ends a training that never arrives
_MOST_STALLS = 8  # rounds in a row; likewise
_STALLED = 0.7  # a round that leaves this much of the probability has stalled
_NEGLIGIBLE = 2e-3  # of the likeliest mode's P: a training stops here
_LONGEST_STRIDE = 100.0  # by which P may fall in one round
_SMALLEST = 1e-25  # no training goes below this probability


class Setting(NamedTuple):
    """What all the rounds share. The `problem` is the one that is trained on."""

    problem: Setup
    schedule: Schedule
    feature_map: FeatureMap
    shards: Shards
    amplification: float  # on the noise, under which many paths fail


class Stage(NamedTuple):
    level: float
    probability: float
    control: Control


@dataclass
class ProbabilityFloor:
    """A training gives up below this probability, which one that arrives may raise for the others."""

    probability: float


@dataclass
class Training:
    """One failure mode's control, as its level rises. `probability` is that of `level`, roughly, in one window."""

    setting: Setting
    mode: ModeCells
    stream: str
    control: Control
    level: float = -math.inf
    probability: float = 1.0
    unit_cov: float = 0.0
    spent: int = 0
    is_stuck: bool = False
    is_warm_started: bool = False  # its control comes from another load case, and has not been fitted here
    pool: list[Record] = field(default_factory=list)
    stages: list[Stage] = field(default_factory=list)

    @classmethod
    def untrained(cls, setting: Setting, mode: ModeCells, stream: str) -> "Training":
        problem = setting.problem
        variables = problem.structure.variable_count + problem.failure.capacity_count(problem.structure)
        mixture = Mixture.standard_normal(variables + len(problem.excitation.random_variables))
        start = network.untrained(sizes_of(*setting[:3]), problem.seed)
        return cls(setting, mode, stream, Control(start, mixture, setting.schedule.every))

    @property
    def schedule(self) -> Schedule:
        return self.setting.schedule._replace(every=self.control.every)

    def slope(self) -> float:
        """How fast the logarithm of P has been falling with the level."""
        lower = [
            stage for stage in self.stages if stage.level < self.level and stage.probability > 2 * self.probability
        ]
        return (
            math.log(lower[-1].probability / self.probability) / (self.level - lower[-1].level) if lower else math.inf
        )

    def train_to(self, threshold: float, floor: ProbabilityFloor, budget: int) -> Rounds[bool]:
        """Raise the level to `threshold`, then refine the control there. Returns whether it arrived."""
        refinements = stalls = 0
        while self.probability > max(floor.probability, _SMALLEST) or (self.level >= threshold and not refinements):
            had_arrived = self.level >= threshold
            before = self.probability
            # Uneven weights leave a fit too little to go on, and it then makes them more uneven.
            wanted = self.unit_cov**2 * _WANTED_EFFECTIVE if refinements or stalls else 0.0
            size = ROUND * int(np.clip(wanted / ROUND + 0.5, 1, _LARGEST_ROUND))
            if self.spent + size > budget or stalls >= _MOST_STALLS or len(self.stages) >= _MOST_ROUNDS:
                self.is_stuck = not had_arrived
                break
            yield from self._round(threshold, size)
            refinements += had_arrived
            if self.level >= threshold:
                floor.probability = max(floor.probability, _NEGLIGIBLE * self.probability)
            if self.is_warm_started or refinements >= (
                _REFINEMENTS if self.unit_cov < _GOOD_COV and len(self.pool) >= _REFINEMENTS else _MOST_REFINEMENTS
            ):
                break
            stalls = stalls + 1 if self.level < threshold and self.probability > _STALLED * before else 0
        return self.level >= threshold

    def _next_level(self, record: Record, threshold: float) -> float:
        peaks = np.sort(record["peak"])
        level = float(peaks[-round(ELITE * len(peaks))])
        if level <= self.level or level == peaks[len(peaks) // 2]:  # no progress, or a tie: ask for more
            higher = peaks[peaks > max(level, self.level)]
            level = float(higher[0]) if len(higher) >= _FEWEST_ELITE else max(self.level, level)
        level = max(min(level, threshold), self.level)
        # If the level rises faster than the control is fitted, the fit never catches up.
        for tried in np.linspace(level, self.level, 9)[:-1].tolist() if self.stages else ():
            reaching = np.exp(Elite.of(record, tried, self.schedule).log_weights).sum() / len(peaks)
            if reaching * _LONGEST_STRIDE >= self.probability:
                return tried
        return level

    def _round(self, threshold: float, size: int) -> Rounds[None]:
        problem, _, feature_map, shards, _ = self.setting
        schedule = self.schedule
        arguments = (
            problem,
            schedule,
            feature_map,
            self.mode,
            self.control,
            (self.level, threshold),
            f"{self.stream}/{self.spent}",
        )
        record = yield from do(Reduce(round_shard, arguments, size, shards, join))
        self.spent = self.spent + size
        self.pool = [*self.pool[1 - _POOLED_ROUNDS :], record]
        level = self._next_level(record, threshold)
        gains = time_features(problem, schedule)[1]
        elites = [Elite.of(pooled, level, schedule) for pooled in self.pool]
        usable = [pair for pair in zip(self.pool, elites, strict=True) if len(pair[1].paths) >= _FEWEST_ELITE]
        weights = [_fit_weights(elite.log_weights) for _, elite in usable]
        row_sets = [
            elite.rows(pooled, elite_weights, gains)
            for (pooled, elite), elite_weights in zip(usable, weights, strict=True)
        ]
        was_warm_started = self.is_warm_started
        self.is_warm_started = False
        if not sum(len(row_set["weight"]) for row_set in row_sets):
            return
        latest = np.exp(elites[-1].log_weights)
        if len(latest) and latest.sum() > 0:
            self.probability = float(latest.sum() / size)
            self.unit_cov = math.sqrt(max(size * float(np.sum((latest / latest.sum()) ** 2)) - 1, 0.0))
        if was_warm_started and level >= threshold and self.unit_cov < _GOOD_COV:
            self.level = level
            self.is_warm_started = True
            self.stages.append(Stage(level, self.probability, self.control))
            return
        steps = (_REFINING_FIT_STEPS if self.level >= threshold else _FIT_STEPS) * (1 + size // ROUND) // 2
        rows = {
            name: np.concatenate([row_set[name] for row_set in row_sets]) for name in row_sets[0] if name != "efforts"
        }
        sizes = sizes_of(problem, schedule, feature_map)
        self.level = level
        fit = yield from call(network.fit, sizes, self.control.network, rows, steps, problem.seed)
        draws = np.vstack([pooled["draws"][elite.paths] for pooled, elite in usable])
        mixture = Mixture.defensive([fit_gaussian(draws, np.concatenate(weights))], draws.shape[1])
        self.control = Control(fit["network"], mixture, schedule.every)
        self._follow_bursts(row_sets[-1], sizes)
        self.stages.append(Stage(level, self.probability, self.control))

    def _follow_bursts(self, rows: Record, sizes: network.Sizes) -> None:
        efforts = rows["efforts"].astype(float)
        burst = rows["weight"] @ efforts**2 / max(rows["weight"] @ efforts, 1e-300)
        if burst > _STRONG_BURST and (finer := self.schedule.finer(burst / _MILD_BURST)).every < self.control.every:
            self.control = Control(self.control.for_schedule(sizes, finer), self.control.mixture, finer.every)
            self.pool = []


def _fit_weights(log_weights: PerPath) -> PerPath:
    """Clipped, and scaled to add up to their effective sample size."""
    clipped = np.minimum(log_weights, np.quantile(log_weights, _CLIPPED))
    weights = np.exp(clipped - clipped.max())
    return weights * weights.sum() / (weights @ weights)
