"""The kinds that a case file may name. A new structure or load is added here."""

from typing import Annotated

from pydantic import Field

from dfp.model.extensible import OrAnySubclass
from dfp.model.loads.components import Components
from dfp.model.loads.design import DesignSpectrum
from dfp.model.loads.impulses import Impulses
from dfp.model.loads.point_source import PointSource
from dfp.model.loads.records import Records
from dfp.model.loads.spectra import BandLimited, CloughPenzien, KanaiTajimi, WhiteNoise
from dfp.model.loads.tables import CrossSpectrum, Spectrum
from dfp.model.loads.waves import Jonswap, PiersonMoskowitz, TwoPeaked
from dfp.model.loads.wind import Davenport, EurocodeGusts, Kaimal, VonKarman, Wind
from dfp.model.structures.equations import Equations
from dfp.model.structures.external import External
from dfp.model.structures.frame import ShearFrame
from dfp.model.structures.histories import Histories
from dfp.model.structures.matrices import Matrices
from dfp.model.structures.oscillator import Oscillator
from dfp.model.structures.structure import Structure
from dfp.model.structures.transfer import TransferFunction

AnyStructure = Annotated[
    Oscillator | ShearFrame | Matrices | TransferFunction | Equations | External | Histories,
    Field(discriminator="kind"),
    OrAnySubclass(Structure),
]
# The kinds that are a Gaussian process with a given spectrum. Any other needs its entry in dynamics/loads/registry.py.
GaussianExcitation = (
    WhiteNoise
    | KanaiTajimi
    | CloughPenzien
    | BandLimited
    | Spectrum
    | Davenport
    | Kaimal
    | VonKarman
    | EurocodeGusts
    | Wind
    | Jonswap
    | PiersonMoskowitz
    | TwoPeaked
    | CrossSpectrum
    | PointSource
    | DesignSpectrum
    | Components
)
AnyExcitation = Annotated[GaussianExcitation | Records | Impulses, Field(discriminator="kind")]
