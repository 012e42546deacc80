"""The kinds that a case file may name. A new structure or spectrum is added here."""

from typing import Annotated

from pydantic import Field

from dfp.model.frame import ShearFrame
from dfp.model.oscillator import Oscillator
from dfp.model.spectra import BandLimited, CloughPenzien, KanaiTajimi, WhiteNoise

AnyStructure = Annotated[Oscillator | ShearFrame, Field(discriminator="kind")]
AnyExcitation = Annotated[WhiteNoise | KanaiTajimi | CloughPenzien | BandLimited, Field(discriminator="kind")]
