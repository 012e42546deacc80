"""What a Markov chain evaluates: the outcome of a path, as a function of its standard normal numbers."""

from typing import Annotated, NamedTuple, Protocol

import numpy as np

from dfp.arrays import Array, Normals, PerPath
from dfp.dynamics.limit_states.demands import Collapse
from dfp.dynamics.limit_states.monitor import DemandSide, Passages
from dfp.dynamics.setup import Setup
from dfp.dynamics.spectral_system import system_of
from dfp.dynamics.system import System
from dfp.dynamics.traits import Traits
from dfp.methods.work import Record

ComponentPeaks = Annotated[Array, "path, component"]

_MOST_HELD_VALUES = 1_000_000  # normals in a batch; three such arrays then fit in a processor's last cache


class Model(Protocol):
    """The plain data from which a worker builds a simulator."""

    @property
    def problem(self) -> Setup: ...

    def simulator(self) -> "Simulator": ...


def is_odd(problem: Setup) -> bool:
    """Whether reversing the load reverses the response, and so leaves the demand as it is."""
    return problem.structure.is_odd and problem.excitation.is_symmetric and problem.failure.is_symmetric


def components_of(problem: Setup) -> list[DemandSide]:
    """The components of the series system: each limit at each place, and on each side unless those are alike.

    Collapse is one more component, which is not listed.
    """
    components = []
    for index, demand in enumerate(Traits(problem).limit_states.demands):
        if demand.has_sides and len(demand.signs) > 1 and not is_odd(problem):
            components += [DemandSide(index, 0), DemandSide(index, 1)]
        elif not isinstance(demand, Collapse):
            components.append(DemandSide(index, None))
    return components


def record_of(system: System, normals: Normals, passages: Passages) -> Record:
    """The outcomes of paths that have been simulated, with the paths on the first axis."""
    first = system.setup.stored_index(passages.first).T.astype(np.int32)
    unconfirmed = np.arange(len(first))[:, None] < passages.doubtful  # only their number is used
    record = {"peak": passages.peak, "first": first, "diverged": passages.diverged, "doubtful": unconfirmed}
    if system.load_draws.stop:
        record["draws"] = normals[: system.load_draws.stop].T.astype(float)
    if passages.failure_modes is not None:
        record["reached"] = passages.failure_modes.reached.T
        record["governs"] = passages.failure_modes.governing.T
    return record


class Simulator:
    """Runs paths from their normals. It gives each component's peak, or without `by_component` the largest."""

    def __init__(self, system: System, by_component: bool = True) -> None:
        self.system = system
        held_blocks = _MOST_HELD_VALUES // (system.dimension * system.block)
        self.batch = min(system.wide_batch, max(system.batch, held_blocks * system.block))
        self._levels = np.array(system.setup.failure.thresholds)
        self._components = components_of(system.setup)
        self._by_component = by_component and len(self._components) + system.limit_states.collapses > 1

    def fresh_normals(self, stream: str, paths: PerPath) -> Normals:
        """In the working precision, and padded to whole blocks."""
        system = self.system
        return system.seeded(stream, paths).take(system.dimension, None, system.dtype)

    def ancestor_normals(self, stream: str, paths: PerPath) -> Normals:
        """The same for the paths from which chains start."""
        return self.fresh_normals(stream, paths)

    def evaluate(self, normals: Normals) -> Record:
        """The outcomes, with the paths on their first axis."""
        system = self.system
        groups = [(component,) for component in self._components] if self._by_component else None
        passages = system.run(system.given(normals), self._levels, groups=groups)
        if self._by_component:
            peaks = self._component_peaks(passages)
            passages = self._by_limit(passages)
        else:
            peaks = passages.peak[:, None]
        record = record_of(system, normals, passages)
        del record["peak"]
        return record | {"peaks": peaks}

    def _component_peaks(self, passages: Passages) -> ComponentPeaks:
        modes = passages.failure_modes
        assert modes is not None
        peaks = modes.peaks.copy()
        if self.system.limit_states.collapses:
            # Collapse has no finite demand. The chains follow the nearness to it, mapped below the lowest threshold.
            lowest = self._levels[0]
            peaks[-1] = np.maximum(peaks[-1], lowest - (abs(lowest) or 1.0) * (1 - modes.collapse_ratio))
        return peaks.T

    def _by_limit(self, passages: Passages) -> Passages:
        """The monitor took the components for the failure modes, but results are given by limit and place."""
        limit_states = self.system.limit_states
        modes = passages.failure_modes
        if limit_states.is_plain or modes is None:
            return passages._replace(failure_modes=None)
        demands = [component.demand for component in self._components]
        limits = np.array([limit_states.demands[demand].failure_mode for demand in demands])
        reached = [modes.reached[: len(demands)][limits == limit].any(axis=0) for limit in np.unique(limits)]
        reached += list(modes.reached[len(demands) :])
        demands += [index for index, demand in enumerate(limit_states.demands) if isinstance(demand, Collapse)]
        governing = np.array([*demands, -1])[modes.governing]
        return passages._replace(failure_modes=modes._replace(reached=np.array(reached), governing=governing))


class PlainPaths(NamedTuple):
    """A problem's paths, made in the quickest way."""

    problem: Setup
    by_component: bool = True

    def simulator(self) -> Simulator:
        return Simulator(system_of(self.problem), self.by_component)
