"""A load with a record's envelope and its smoothed response spectrum."""

import numpy as np

from dfp.fitting.comparison import record_spectrum
from dfp.fitting.envelope import fit_envelope
from dfp.fitting.filtered_load import Fit, strong_part
from dfp.input.records.record import Motion
from dfp.model.loads.design import DesignSpectrum

# Six to an octave resolve the smoothed spectrum. Records are seldom trustworthy beyond 5 s.
_PERIODS = np.array([float(f"{period:.3g}") for period in np.geomspace(0.02, 5, 49)])


def match_load(motion: Motion, envelope_kind: str | None) -> Fit:
    shape = fit_envelope(motion, envelope_kind)
    strong_part(shape.over(motion))  # no random load stands for a single pulse
    smoothed = record_spectrum(motion, _PERIODS)[0]
    load = DesignSpectrum(
        periods=tuple(_PERIODS.tolist()),
        values=tuple(float(f"{value:.4g}") for value in smoothed),
        interpolation="log-log",
        envelope=shape.envelope,
    )
    return Fit(load, ["interpolation", "periods", "values"], {}, shape.delay, [])
