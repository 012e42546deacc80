"""The kinds that a case file may name. A new structure or spectrum is added here."""

from typing import Annotated

from pydantic import Field

from dfp.model.environment import Davenport, Jonswap, Kaimal, Spectrum
from dfp.model.equations import Equations
from dfp.model.external import External
from dfp.model.frame import ShearFrame
from dfp.model.histories import Histories
from dfp.model.matrices import Matrices
from dfp.model.oscillator import Oscillator
from dfp.model.spectra import BandLimited, CloughPenzien, KanaiTajimi, WhiteNoise

AnyStructure = Annotated[
    Oscillator | ShearFrame | Matrices | Equations | External | Histories, Field(discriminator="kind")
]
AnyExcitation = Annotated[
    WhiteNoise | KanaiTajimi | CloughPenzien | BandLimited | Spectrum | Davenport | Kaimal | Jonswap,
    Field(discriminator="kind"),
]
