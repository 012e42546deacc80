"""A load with a record's envelope and its smoothed response spectrum."""

import numpy as np

from dfp.fitting.comparison import smoothed_spectrum
from dfp.fitting.envelope import fit_envelope
from dfp.fitting.filtered_load import Fit, strong_part
from dfp.input.records.record import Motion
from dfp.model.loads.design import DesignSpectrum

# Six to an octave resolve the smoothed spectrum. Records are seldom trustworthy beyond 5 s.
_PERIODS = np.array([float(f"{period:.3g}") for period in np.geomspace(0.02, 5, 49)])


def match_load(motion: Motion, envelope_kind: str | None) -> Fit:
    """A spectrum-compatible load, with its numbers rounded as a case file would give them."""
    envelope_fit = fit_envelope(motion, envelope_kind)
    strong_part(envelope_fit.modulation(motion))  # refuses a single pulse, for which no random load can stand
    smoothed = smoothed_spectrum(motion, _PERIODS).smoothed
    load = DesignSpectrum(
        periods=tuple(_PERIODS.tolist()),
        values=tuple(float(f"{value:.4g}") for value in smoothed),
        interpolation="log-log",
        envelope=envelope_fit.envelope,
    )
    return Fit(load, ["interpolation", "periods", "values"], {}, envelope_fit.delay, [])
