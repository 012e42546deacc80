"""The extension point for loads. A `LoadSource` turns standard normal numbers into the process G, one value a step.

`Load` then mixes the inputs and applies the polynomial and the envelope. `registry.py` says which source makes which
kind of load.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Annotated, ClassVar, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import DTypeLike

from dfp.arrays import Array, LoadValues, Normals, PerPath, Values
from dfp.dynamics.discretisation import HELD, Hold
from dfp.dynamics.loads.paging import paged
from dfp.dynamics.noise import Noise
from dfp.dynamics.setup import FirShape
from dfp.model.loads.excitation import Excitation

Memory = Annotated[Array, "..., path"]  # all that a source keeps of a batch of paths between two time chunks
FilterStep = Annotated[Array, "..., row, column"]  # [next state, mean output] = matrix · [state, innovation]

_QUARTER_MIDDLES = (-0.375, -0.125, 0.125, 0.375)  # of a step, from its middle: where the envelope is sampled
_WIDEST_RANK = 8.0  # standard deviations; a random band is wider than this draw with a chance of 6e-16


class LoadGrid(NamedTuple):
    """The time steps that a load is made for."""

    step: float
    values: int  # how many are made: one for each step, and those that the hold needs beforehand
    hold: Hold = HELD
    lead: int = 0  # how many of the steps come before t = 0
    period: float = 0.0  # of a sum of harmonics
    fir: FirShape | None = None  # of a filter that stands in for those harmonics
    band: float = 0.0  # the highest frequency that the harmonics must carry; zero for all that the steps can
    sharpening: int = 0  # how many averagings over a step a filter makes up for in advance
    layout: Excitation | None = None  # the load whose normals are taken, if this is a changed copy of it

    def times(self, indices: Array) -> Array:
        """The middles of the steps that these values belong to."""
        return (indices - self.hold.before - self.lead + 0.5) * self.step

    def modulation(self, excitation: Excitation, indices: Array) -> Array:
        """The envelope of `excitation` for these values."""
        time = self.times(indices)
        if not excitation.is_modulated or self.hold.is_smooth:
            return excitation.modulation(time)
        # The root mean square keeps the energy of an envelope that changes within a step.
        squares = sum(excitation.modulation(time + shift * self.step) ** 2 for shift in _QUARTER_MIDDLES)
        return np.sqrt(squares / len(_QUARTER_MIDDLES))


class LinearMap(Protocol):
    """A whole history of G as a linear function of the initial normals, followed by the innovations."""

    initial_count: int
    innovation_count: int

    def apply(self, normals: Normals, /) -> Annotated[Array, "step, path"]: ...

    def transpose(self, weights: Annotated[Array, "step, path"], /) -> Annotated[Array, "number, path"]: ...


class LoadSource(ABC):
    """Makes G for a batch of paths, a time chunk at once.

    A source must be a function of the normals that it is given, since subset simulation moves them. It sets
    `initial_count` and `innovation_count`, and writes `start` and `next`. Methods and the choice of step read the
    declarations below. None of them holds unless the source says so.

    Attributes:
        is_gaussian: G is a Gaussian process, and linear in the normals.
        is_recorded: G is given, and takes no normals.
        is_time_stepped: G is made as time advances, and held over each step. It needs no `LoadGrid.period`, and no
            history is kept, so the duration may be very long.
        is_joint: It makes all inputs together, with their correlation. Otherwise it makes independent copies, which
            `Load` mixes, and the two counts are those of one copy.
        initial_count: How many normals `start` is given for a path.
        innovation_count: How many normals it takes from `noise` for a path, in `start` and `next` together.
        memory_rows: The size of a path's memory, if that may exceed the number of steps. It limits a batch.
        deviation: For Gaussian white noise, the factor that turns an innovation into a value.
        first: For a Gaussian time-stepped source, its `FilterStep` at t = 0, with a leading axis of length 1.
    """

    is_gaussian: ClassVar[bool] = False
    is_recorded: ClassVar[bool] = False
    is_time_stepped: ClassVar[bool] = False
    is_joint: ClassVar[bool] = False

    initial_count: int = 0
    innovation_count: int = 0
    memory_rows: int = 0
    deviation: float | None = None
    first: FilterStep

    def __init__(self, excitation: Excitation, grid: LoadGrid) -> None:
        self.stated = excitation  # with its random variables
        self.excitation = excitation.nominal()  # with those at their medians
        self.grid = grid
        self.inputs = len(self.excitation.mixing)
        self.variable_count = len(excitation.random_variables)
        self.has_random_shape = excitation.has_random_shape
        self.has_random_envelope = any(key.startswith("envelope.") for key in excitation.random_variables)

    @abstractmethod
    def start(self, draw: "Draw", initial_normals: Normals, noise: Noise, dtype: DTypeLike) -> Memory:
        """The memory before the first value. The paths' parameters are in `draw.excitation`."""

    @abstractmethod
    def next(self, draw: "Draw", noise: Noise, first: int, count: int, dtype: DTypeLike) -> LoadValues:
        """`count` values of G from the index `first`, in an array that the caller may overwrite.

        Calls follow each other in time, and may change `draw.memory` in place. The values must not depend on how time
        is cut into chunks.
        """

    def original(self) -> Self | None:
        """For a changed copy of a load: the source that decides how many normals there are, and what each is for."""
        layout = self.grid.layout
        return None if layout is None else type(self)(layout, self.grid._replace(layout=None))

    @classmethod
    def start_seconds(cls, excitation: Excitation, span: float) -> float:
        """Roughly what a path costs beyond the usual work in each step. It sizes shards and forecasts."""
        return 0.0

    def times(self, indices: Array) -> Array:
        """The times that these values stand for."""
        return self.grid.times(indices)

    @property
    def delay(self) -> int:
        """For a load that is made as time advances: how many innovations follow one before its main effect comes."""
        return 0

    def innovations_for(self, first: int, count: int) -> int:
        """How many innovations `next` takes for these values, if it takes any."""
        return count * self.inputs

    @cached_property
    def median_envelope(self) -> Callable[[int, int], Annotated[Array, "step, 1"]]:
        """The envelope at the medians, between two indices."""
        grid, excitation = self.grid, self.excitation
        return paged(lambda indices: grid.modulation(excitation, indices[:, None]), grid.values)

    def widest_loads(self) -> list[Excitation]:
        """The fixed loads whose frequency bands cover that of any draw, the medians first."""
        if not self.variable_count:
            return [self.excitation]
        ranks = (0.0, -_WIDEST_RANK, _WIDEST_RANK)
        return [self.stated.drawn(np.full(self.variable_count, rank)) for rank in ranks]

    def variance(self, draw: "Draw") -> Values:
        """Of the values, before `draw.scale`. That of the medians will do, as it only shortens a lead-in."""
        return self.excitation.band_variances(np.array([0.0, np.pi / self.grid.step]))[0]

    # What the methods for linear structures ask of a Gaussian source.

    @property
    def linear_map(self) -> LinearMap:
        """Its columns are (input, path)."""
        raise NotImplementedError(f"{type(self).__name__} gives no linear map of its normals")

    @property
    def linear_maps(self) -> list[LinearMap]:
        """One for each of the excitation's `mixings`."""
        return [self.linear_map]

    def initial_filter_step(self, draw: "Draw") -> FilterStep:
        """`first` for these paths."""
        return self.first[0]


class Draw:
    """The loads of a batch of paths: the parameters that they drew, and their source's memory.

    Attributes:
        normals: One row for each random variable of the load. A fixed load has none.
        excitation: The load, with one value for each path in place of each random variable.
        scale: The factor that `Load` puts on G where only its level is random, and the source makes the median's.
    """

    memory: Memory

    def __init__(self, source: LoadSource, normals: Normals) -> None:
        self.source = source
        self.normals = normals
        self.width = normals.shape[1]
        self.excitation = source.stated.drawn(normals)
        self.scale: Values = 1.0
        if source.variable_count and not source.has_random_shape and source.excitation.amplitude:
            self.scale = self.excitation.amplitude / source.excitation.amplitude
        self._tables: dict[str, Array] = {}

    def path_loads(self) -> list[Excitation]:
        """The fixed load of each path."""
        return [self.source.stated.drawn(column) for column in self.normals.T]

    def table(self, name: str, compute: Callable[["Draw"], Array]) -> Array:
        """Something that the source derives from these parameters, computed once."""
        if name not in self._tables:
            self._tables[name] = compute(self)
        return self._tables[name]

    def envelope(self, first: int, count: int) -> Annotated[Array, "step, path"]:
        """For these values. Paths that share it get one column."""
        if self.source.has_random_envelope:
            return self.source.grid.modulation(self.excitation, np.arange(first, first + count)[:, None])
        return self.source.median_envelope(first, first + count)

    def envelope_at(self, time: float) -> PerPath:
        return np.broadcast_to(self.excitation.modulation(np.full((1, 1), time))[0], self.width)

    @property
    def initial_gain(self) -> PerPath:
        """The factor on the source's output at t = 0."""
        return self.scale * self.excitation.slope * self.envelope_at(0.0)

    @property
    def initial_filter_step(self) -> FilterStep:
        return self.source.initial_filter_step(self)

    def copy(self) -> "Draw":
        """The same loads, with a memory that changes independently."""
        duplicate = copy.copy(self)
        duplicate.memory = self.memory.copy()
        return duplicate

    def of_paths(self, indices: Array) -> "Draw":
        selection = Draw(self.source, self.normals[:, indices])
        selection.memory = np.take(self.memory, indices, axis=-1)
        return selection
