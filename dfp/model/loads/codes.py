"""The elastic horizontal response spectra of seismic codes, against the period in seconds."""

import math
from typing import Annotated

import numpy as np

from dfp.arrays import Array

PerPeriod = Annotated[Array, "period"]

# S, T_B, T_C and T_D by spectrum type and ground type, as recommended in tables 3.2 and 3.3 of EN 1998-1:2004.
EUROCODE_GROUNDS = {
    (1, "A"): (1.0, 0.15, 0.4, 2.0),
    (1, "B"): (1.2, 0.15, 0.5, 2.0),
    (1, "C"): (1.15, 0.2, 0.6, 2.0),
    (1, "D"): (1.35, 0.2, 0.8, 2.0),
    (1, "E"): (1.4, 0.15, 0.5, 2.0),
    (2, "A"): (1.0, 0.05, 0.25, 1.2),
    (2, "B"): (1.35, 0.05, 0.25, 1.2),
    (2, "C"): (1.5, 0.1, 0.25, 1.2),
    (2, "D"): (1.8, 0.1, 0.3, 1.2),
    (2, "E"): (1.6, 0.05, 0.25, 1.2),
}
_GB_LONGEST_PERIOD = 6.0  # seconds; the code says nothing beyond


def _four_branches(period: PerPeriod, pga: float, plateau: float, tb: float, tc: float, td: float) -> PerPeriod:
    """A linear rise to `tb`, then constant acceleration, velocity from `tc`, and displacement from `td`."""
    rise = np.interp(period, [0.0, tb], [pga, plateau])
    return rise * tc / np.maximum(period, tc) * td / np.maximum(period, td)


def eurocode_8(period: PerPeriod, damping: float, soil: float, tb: float, tc: float, td: float) -> PerPeriod:
    """Per unit of a_g (EN 1998-1:2004, 3.2.2.2)."""
    eta = max(math.sqrt(10 / (5 + 100 * damping)), 0.55)
    return _four_branches(period, soil, 2.5 * soil * eta, tb, tc, td)


def asce_7(period: PerPeriod, damping: float, ts: float, tl: float) -> PerPeriod:
    """Per unit of S_DS (ASCE 7-16, 11.4.6), with ASCE 41's damping coefficient B_1 scaled to be 1 at 5 %."""
    eta = (5.6 - math.log(100 * damping)) / (5.6 - math.log(5))
    return _four_branches(period, 0.4, eta, 0.2 * ts, ts, tl)


def gb_50011(period: PerPeriod, damping: float, tg: float) -> PerPeriod:
    """Per unit of α_max (GB 50011-2010, 5.1.5). Beyond its end the displacement is kept constant."""
    damping_deficit = 0.05 - damping
    power = 0.9 + damping_deficit / (0.3 + 6 * damping)
    slope = max(0.02 + damping_deficit / (4 + 32 * damping), 0.0)
    plateau = max(1 + damping_deficit / (0.08 + 1.6 * damping), 0.55)
    within = np.minimum(period, _GB_LONGEST_PERIOD)
    curve = np.interp(within, [0.0, 0.1], [0.45, plateau]) * (tg / np.clip(within, tg, 5 * tg)) ** power
    return (curve - slope * np.maximum(within - 5 * tg, 0.0)) * (
        _GB_LONGEST_PERIOD / np.maximum(period, _GB_LONGEST_PERIOD)
    ) ** 2
