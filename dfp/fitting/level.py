"""The strength of a fitted filter as an intensity measure, which states its unit."""

import math

from dfp.dynamics.calibration.level import calibrate_load
from dfp.fitting.filtered_load import FilteredLoad, Fit
from dfp.input.records.record import Motion
from dfp.model.failure import Failure
from dfp.model.loads.level import Level
from dfp.model.problem import Problem
from dfp.model.structures.oscillator import Oscillator


def equivalent_level(fit: Fit, motion: Motion) -> Level:
    """The median Sa at the soil's period. A run that scales the load to it gets the fitted intensity back."""
    assert isinstance(fit.load, FilteredLoad)
    period = float(f"{2 * math.pi / fit.load.omega:.2g}")
    unit_level = Level(sa=1.0, period=period, unit="m/s2")
    # Only the load is scaled, but a problem needs a structure and a threshold.
    problem = Problem(
        duration=fit.duration(motion),
        length_unit="m",
        structure=Oscillator(omega=2 * math.pi, zeta=0.05),
        excitation=fit.load.model_copy(update={"intensity": None, "level": unit_level}),
        failure=Failure(thresholds=(1.0,)),
    )
    intensity_at_unit_level = calibrate_load(problem).load.white_intensity
    return Level(sa=math.sqrt(fit.load.white_intensity / intensity_at_unit_level), period=period, unit="m/s2")
