"""Which source makes which kind of load."""

from typing import get_args

from dfp.dynamics.loads.band_limited import BandLimitedSource, fits_band
from dfp.dynamics.loads.field import FieldSource
from dfp.dynamics.loads.filtered import FilteredSource
from dfp.dynamics.loads.fir import FirSource
from dfp.dynamics.loads.harmonic import HarmonicSource
from dfp.dynamics.loads.impulses import ImpulseSource
from dfp.dynamics.loads.records import RecordSource
from dfp.dynamics.loads.source import LoadGrid, LoadSource
from dfp.dynamics.loads.white import WhiteSource
from dfp.dynamics.loads.windowed import WindowedSource
from dfp.model.kinds import GaussianExcitation
from dfp.model.loads.excitation import Excitation
from dfp.model.loads.impulses import Impulses
from dfp.model.loads.records import Records
from dfp.model.problem import add_excitation_kind

_SOURCES: dict[type[Excitation], type[LoadSource]] = {
    Records: RecordSource,
    Impulses: ImpulseSource,
}
_GAUSSIAN_KINDS: set[type[Excitation]] = set(get_args(GaussianExcitation))


def register_load(kind: type[Excitation], source: type[LoadSource]) -> None:
    """Let problems take a load from outside the package, which this `source` makes."""
    add_excitation_kind(kind)
    _SOURCES[kind] = source


def register_spectrum(kind: type[Excitation]) -> None:
    """Let problems take a Gaussian process from outside the package. Its `density` is all that the sources need."""
    add_excitation_kind(kind)
    _GAUSSIAN_KINDS.add(kind)


def source_type(excitation: Excitation, grid: LoadGrid | None = None) -> type[LoadSource]:
    """The source of this load. A `grid` may name a filter that stands in for harmonics, or a band for them."""
    for kind in type(excitation).__mro__:
        if kind in _SOURCES:
            return _SOURCES[kind]
        if kind in _GAUSSIAN_KINDS:
            return _gaussian_source_type(excitation, grid)
    raise TypeError(f"{type(excitation).__name__} has no source; call register_load or register_spectrum")


def has_gaussian_source(excitation: Excitation) -> bool:
    """Whether the load is a Gaussian process, a function of one, or given records."""
    source = source_type(excitation)
    return source.is_gaussian or source.is_recorded


def _gaussian_source_type(excitation: Excitation, grid: LoadGrid | None) -> type[LoadSource]:
    if excitation.is_white:
        return WhiteSource
    if excitation.has_filter:
        return FilteredSource
    if grid is not None and grid.fir is not None:
        return FirSource
    if grid is not None and fits_band(excitation, grid.band * grid.step):
        return BandLimitedSource
    if excitation.is_field:
        return FieldSource
    if excitation.windows_noise:
        return WindowedSource
    return HarmonicSource
