"""A hazard curve in the terms of a sweep: the same measure of intensity, in the same unit."""

import math
import os
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dfp.errors import InputError
from dfp.input.case.key_units import acceleration_unit, factor_for_key, key_words
from dfp.input.context import TomlTable, length_unit_of, parent_of, value_at
from dfp.input.heading_words import check_words
from dfp.input.headings import quantity_words
from dfp.input.notes import inform, warn
from dfp.input.tables.hazard import Hazard, clean_curve, read_hazard
from dfp.input.tables.spectral_acceleration import SA_WORDS
from dfp.input.unit_names import ACCELERATION
from dfp.model.loads.level import DEFAULT_DAMPING
from dfp.results.risk import HazardCurve

HazardInput = str | os.PathLike[str] | ArrayLike  # a file, or rows of an intensity and its annual rate

_PERIOD_TOLERANCE = 0.02  # relative, since a heading rounds the period
# Measures that are made from Sa at several periods, or by another oscillator: "AvgSa(0.8)", "Sa_avg", "SaRatio".
_OTHER_SPECTRAL_MEASURE = re.compile(
    r"(?i)(avg|average[d]?)[\s_-]*(p?sa|spectral)|sa[\s_,(-]*(avg|ave|ratio)|inelastic"
)
_INTENSITY_WORDS = r"iml?|intensity|measure|level|ground|motion|peak"
# What each key measures, by its last part.
_MEASURES = {"pga": "PGA", "ag": "PGA", "sa": "Sa", "sds": "Sa", "sd1": "Sa", "alpha_max": "Sa"}


def hazard_from(given: HazardInput) -> Hazard:
    if isinstance(given, str | os.PathLike):
        return read_hazard(Path(given))
    try:
        table = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        table = np.empty(0)
    return Hazard(clean_curve(table, "hazard"), "hazard")


def _check_oscillator(hazard: Hazard, subject: str, key: str, problem: TomlTable) -> None:
    """Refuse a curve of Sa at another period or damping ratio than the level's."""
    level = parent_of(key, problem)
    period = value_at(level, "period")
    if not isinstance(period, int | float) or not period:
        return
    if hazard.period is not None and not math.isclose(hazard.period, period, rel_tol=_PERIOD_TOLERANCE):
        raise InputError(
            f"{subject}, at {hazard.period:.3g} s, but the level is Sa at {period:g} s; give both the same period"
        )
    damping = value_at(level, "damping")
    if not isinstance(damping, int | float):
        damping = DEFAULT_DAMPING
    if hazard.damping is not None and not math.isclose(hazard.damping, damping, rel_tol=_PERIOD_TOLERANCE):
        raise InputError(
            f"{subject}, at {hazard.damping:.1%} damping, but the level is Sa at {damping:.1%}; run the sweep with "
            f"{key.rpartition('.')[0]}.damping = {hazard.damping:g}"
        )


def hazard_in_sweep_units(hazard: Hazard, key: str, problem: dict[str, Any]) -> HazardCurve:
    """Rows of the swept `key`'s value and the annual rate of exceeding it. `problem` is one of the sweep's."""
    heading = hazard.intensity
    last = key.rpartition(".")[2]
    subject = f"{hazard.source}: is a curve of '{heading.text}'"
    is_of_motion = heading.quantity in ("Sa", "PGA", "velocity") or (
        heading.unit and heading.unit.dimension == ACCELERATION
    )
    if last in _MEASURES:
        if heading.quantity in ("Sa", "PGA", "velocity", "displacement") and heading.quantity != _MEASURES[last]:
            raise InputError(f"{subject}, but the sweep is over {key}; sweep that measure, or give a curve of {last}")
        if other := _OTHER_SPECTRAL_MEASURE.search(heading.text):
            raise InputError(
                f"{subject}, and '{other[0]}' is not the measure that {key} sets; give a curve of {_MEASURES[last]}"
            )
        _check_oscillator(hazard, subject, key, problem)
        known = quantity_words(_MEASURES[last], "acceleration"), SA_WORDS, r"sa\d+p\d+", _INTENSITY_WORDS
        check_words(Path(hazard.source), heading, f"values of {key}", *known, key_words(key))
    elif is_of_motion and last != "mean_speed":
        if last == "intensity" or last.startswith("psd"):
            raise InputError(f"{subject}, but {key} is a density of noise; sweep excitation.level.pga or .sa instead")
        warn(f"{subject}, and the sweep is over {key}. The rate holds only if the two are the same number.")
        return hazard.table
    else:
        check_words(Path(hazard.source), heading, f"values of {key}", key_words(key), _INTENSITY_WORDS)
    has_stated_unit = last in _MEASURES and acceleration_unit(key, problem) != "case"
    if heading.unit and heading.unit.dimension.length and not has_stated_unit and not length_unit_of(problem):
        # The store then holds no unit of length, even if the case gave one.
        if heading.unit.has_gravity:
            raise InputError(f"{subject}, but {key} is in the case's own units; convert the curve to them")
        if not math.isclose(heading.unit.size, 1):
            warn(f"{subject}, which is not converted. The rate holds only if {key} is in {heading.unit.text} too.")
        return hazard.table
    factor = factor_for_key(Path(hazard.source), heading, key, problem)
    if not math.isclose(factor, 1):
        inform(f"{hazard.source}: '{heading.text}' was multiplied by {factor:.6g}, for the unit of {key}.")
    return hazard.table * [factor, 1.0]
