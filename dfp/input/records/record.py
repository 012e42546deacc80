"""A recorded ground acceleration, from a file in any format: its channel, time step, unit and baseline."""

import math
import numbers
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from dfp.errors import InputError
from dfp.input.headings import Heading
from dfp.input.notes import inform, listed, warn
from dfp.input.records.formats import cosmos, csmip, esm, geonet, knet, peer, plain, smc
from dfp.input.records.formats.channel import Accelerations, Channel
from dfp.input.records.orientation import ORIENTATIONS, orientation_in, orientation_of, unmeant_orientation
from dfp.input.tables.table import LARGEST_VALUE, Table, choose_by_name, read_numbers
from dfp.input.tables.workbook import is_workbook
from dfp.input.text import read_text, refuse_documents
from dfp.input.unit_names import ACCELERATION, Unit, parse_unit
from dfp.model.units import UNITS

STATED_TOLERANCE = 1e-3  # relative: a step or a unit that is typed with four digits still agrees with the file's


class RecordFormat(Protocol):
    """What a module in `formats` provides."""

    NAME: str

    def channels(self, path: Path, lines: list[str]) -> list[Channel]:
        """The channels in these lines, which are in lower case. There are none if the file has another format."""


_FORMATS: tuple[RecordFormat, ...] = (cosmos, esm, knet, geonet, smc, csmip, peer)  # tried in this order

_LEAST_POINTS = 128  # fewer are more likely a fragment, or another kind of table, than a record
_MOST_POINTS = 2_000_000  # which bounds memory and time: nearly three hours at 200 Hz
_MOST_LINES = 3 * _MOST_POINTS  # three components, at one value to a line
_HIGHEST_PEAK = 4.1  # g: the strongest motion on record
_LOWEST_PEAK = 1e-6  # g: less than an accelerograph resolves
_LONGEST_STEP = 0.1  # s: accelerographs take 0.001 to 0.02
_SHORTEST_STEP = 1e-4  # s: a tenth of their shortest
_STEP_ROUNDING = 1 + 1e-6  # so that a step computed from printed times may equal either bound
_PEAK_TOLERANCE = 0.03  # of a header's peak, which is rounded, and may be that of the record before resampling

_NEGLIGIBLE_OFFSET = 1e-4  # of the peak: a smaller mean is left in, so that processed records keep their values
_END_SHARE = 0.02  # of the record: short enough to lie within the quiet before an event
_DRIFT_RATIO = 4.0  # times the peak velocity; white noise drifts so far by chance about once in a thousand


class Motion(NamedTuple):
    dt: float
    acceleration: Accelerations  # m/s²


class OptionNames(NamedTuple):
    """What the user calls each option, for messages: flags by default, and keys in a case file."""

    units: str = "--units"
    dt: str = "--dt"
    column: str = "--column"
    overrule: bool = True  # whether units and dt also replace those that a file states


def read_record(
    path: Path, units: str | None = None, dt: float | None = None, column: str | int | None = None
) -> Motion:
    """Read one channel of a record. `units` and `dt` overrule the file's."""
    options = OptionNames()
    given_unit = None if units is None else parse_unit(str(units))
    if units is not None and (given_unit is None or given_unit.dimension != ACCELERATION):
        raise InputError(f"--units: must be a unit of acceleration, such as {', '.join(UNITS)}, not '{units}'")
    dt = checked_step(dt, options)
    format_name, channel = read_channel(path, column, options, has_units=given_unit is not None, has_dt=dt is not None)
    _warn_if_overruled(path, channel, given_unit, dt)
    if orientation := unmeant_orientation(path, channel, column):
        warn(
            f"{path}: a {orientation} channel was read, but is taken for the horizontal motion at the surface. Give "
            f"that motion, or add {options.column} {orientation} if this one is meant."
        )
    channel = channel._replace(dt=dt or channel.dt)
    unit = given_unit or stated_unit(path, channel, options)
    if unit is None:
        missing = f"--units with one of {', '.join(UNITS)}"
        if channel.dt is None:
            missing += ", and --dt"
        raise InputError(f"{path}: its header does not name one unit; add {missing}")
    step, values = check_and_correct(path, format_name, channel, unit, options)
    return Motion(step, values * unit.size)


def _warn_if_overruled(path: Path, channel: Channel, unit: Unit | None, dt: float | None) -> None:
    file_unit = channel.heading.unit
    units_agree = unit and file_unit and math.isclose(file_unit.size, unit.size, rel_tol=STATED_TOLERANCE)
    if unit and channel.heading.states_a_unit and not units_agree:
        warn(f"{path} says '{channel.heading.text}', but is read in {unit.text}, as --units asks.")
    if dt and channel.dt and not math.isclose(dt, channel.dt, rel_tol=STATED_TOLERANCE):
        warn(f"{path} has steps of {channel.dt:g} s, but is read with {dt:g} s, as --dt asks. It is not resampled.")


def _is_valid_step(seconds: float) -> bool:
    return 1e-9 < seconds < 1e9


def checked_step(dt: object, options: OptionNames) -> float | None:
    """The time step that the user gave, if any."""
    if dt is None:
        return None
    if isinstance(dt, bool) or not isinstance(dt, numbers.Real) or not _is_valid_step(float(dt)):
        raise InputError(f"{options.dt}: must be a positive number of seconds, not {dt!r:.40}")
    return float(dt)


def read_channel(
    path: Path, column: object, options: OptionNames, *, has_units: bool, has_dt: bool
) -> tuple[str, Channel]:
    """The format's name, and the channel as the file has it. The flags say what the user has given."""
    lines = [] if is_workbook(path) else _lower_case_lines(path)
    for record_format in _FORMATS:
        if channels := record_format.channels(path, lines):
            return record_format.NAME, _choose_channel(path, channels, column, options)
    try:
        table = read_numbers(path, gaps="end", may_count=True)
    except InputError as error:
        if path.suffix.lower() == ".at2":
            raise InputError(f"{path}: has no line that gives NPTS and DT; the header is damaged or missing") from None
        if not lines or str(error).endswith("is empty"):
            raise
        fault = str(error).removeprefix(f"{path}: ")
        known = ", ".join(record_format.NAME for record_format in _FORMATS)
        raise InputError(f"{path}: is in no format that dfp knows ({known}). Read as a plain table, {fault}") from None
    if column in ORIENTATIONS:
        column = _column_with_orientation(table, str(column))
    return "a table", plain.channel_from_table(table, column, options.column, has_units=has_units, has_dt=has_dt)


def _column_with_orientation(table: Table, orientation: str) -> int | None:
    """Its number from 1, or None if no heading shows it, as in a file of one channel."""
    for number, heading in enumerate(table.headings, 1):
        if orientation_in(heading.name) == orientation and heading.quantity in (None, "acceleration"):
            return number
    return None


def _lower_case_lines(path: Path) -> list[str]:
    text = read_text(path, has_names=False)
    refuse_documents(path, text)
    if text.count("\n") > _MOST_LINES:
        raise InputError(f"{path}: has over {_MOST_LINES:,} lines, and a record may have {_MOST_POINTS:,} values")
    return text.lower().replace("\xa0", " ").replace("−", "-").split("\n")


def _choose_channel(path: Path, channels: list[Channel], column: object, options: OptionNames) -> Channel:
    """The one that the user names, or else the first that is horizontal."""
    names = [channel.name for channel in channels]
    orientations = [orientation_of(path, channel) for channel in channels]
    if column in ORIENTATIONS:
        if column not in orientations:
            raise InputError(f"{options.column}: {path} has no {column} channel; leave that out, or give another file")
        index = orientations.index(str(column))
    elif column is not None:
        index = choose_by_name(names, column, f"{options.column}: {path}", "channel")
    else:
        index = orientations.index(None) if None in orientations else 0
        if len(channels) > 1:
            choices = listed(f"{number} '{name}'" for number, name in enumerate(names, 1))
            warn(f"{path} has the channels {choices}. Number {index + 1} was read; choose with {options.column}.")
    label = f"'{names[index]}'" if names[index] else ""
    if len(channels) > 1:
        label = f"channel {index + 1} {label}".strip()
    chosen = channels[index]
    return chosen._replace(name=label, direction=chosen.direction or chosen.name)


def stated_unit(path: Path, channel: Channel, options: OptionNames) -> Unit | None:
    """The unit that the file states, which must be one of acceleration."""
    heading = channel.heading
    if heading.unit and heading.unit.dimension != ACCELERATION:
        raise InputError(
            f"{path}: '{heading.text}' is in {heading.unit.text}, but a record is the ground's acceleration. Convert "
            "the values, as by dividing a force by the mass, and write a unit such as m/s2 in the header"
        )
    wanted = f"an acceleration such as m/s2, or overrule it with {options.units}"
    return heading.checked_unit(path, wanted, ACCELERATION)


def check_and_correct(
    path: Path, format_name: str, channel: Channel, unit: Unit | None, options: OptionNames
) -> tuple[float, Accelerations]:
    """The time step, and the values without any baseline offset. `unit` is None for the case's units."""
    values = channel.values
    dt = channel.dt
    if dt is None:
        raise InputError(f"{path}: gives neither times nor a time step; add {options.dt}, in seconds")
    has_valid_length = _LEAST_POINTS <= len(values) <= _MOST_POINTS
    if not (_is_valid_step(dt) and has_valid_length and np.abs(values).max() < LARGEST_VALUE and np.ptp(values) > 0):
        raise InputError(f"{path}: needs a positive time step and {_LEAST_POINTS} to {_MOST_POINTS:,} values that vary")
    _compare_with_stated_peak(path, channel)
    offset = _baseline_offset(values)
    values = values - offset
    peak = float(np.abs(values).max())

    source = f"{format_name}, {channel.name}" if channel.name else format_name
    suffix = f" {unit.text}" if unit else ""
    in_unit = f" in {unit.text}" if unit else ""
    note = f"{path}: {source}; {len(values):,} values{in_unit}, every {dt:g} s for {len(values) * dt:g} s, "
    note += f"with a peak of {peak:.6g}{suffix}."
    if offset:
        note += f" A baseline offset of {offset:.4g}{suffix} was removed."
    inform(note)
    if _velocity_drifts(values):
        warn(f"{path} has a mean of {values.mean():.3g}{suffix} but rests at zero, so the ground never stops moving.")
    _warn_if_implausible(path, channel.heading, peak, dt, unit, options)
    return float(dt), values


def _warn_if_implausible(
    path: Path, heading: Heading, peak: float, dt: float, unit: Unit | None, options: OptionNames
) -> None:
    """An impossible peak or time step usually comes from a wrong unit."""
    if unit:
        peak_in_g = peak * unit.size / UNITS["g"]
        if not _LOWEST_PEAK < peak_in_g < _HIGHEST_PEAK:
            fix = "If not, mend its header" if heading.unit and not options.overrule else f"See {options.units}"
            warn(
                f"{path} has a peak of {peak_in_g:.3g} g, which no recorded earthquake has. Is it in {unit.text}? "
                f"{fix}."
            )
    if dt * _STEP_ROUNDING < _SHORTEST_STEP or dt > _LONGEST_STEP * _STEP_ROUNDING:
        fix = f"See {options.dt}" if options.overrule else f"If not, mend the file, or {options.dt} if it has none"
        warn(f"{path} has steps of {dt:g} s, which no accelerograph takes. Are its times in seconds? {fix}.")


def _compare_with_stated_peak(path: Path, channel: Channel) -> None:
    """Agencies state the peak with the offset or without it, so either may match."""
    if not channel.peak:
        return
    stated = abs(channel.peak)
    peaks = [np.abs(channel.values - offset).max() for offset in (0.0, channel.values.mean())]
    decimals = len(f"{stated:.6f}".rstrip("0").partition(".")[2])
    rounding = 0.5 * 10.0**-decimals
    if not any(math.isclose(peak, stated, rel_tol=_PEAK_TOLERANCE, abs_tol=rounding) for peak in peaks):
        warn(f"{path} has a peak of {peaks[0]:.4g}, but its header says {stated:.4g}. Was it edited?")


def _baseline_offset(acceleration: Accelerations) -> float:
    """The instrument's offset: the level at which the record rests. A motion may have a mean without one."""
    mean = float(acceleration.mean())
    if abs(mean) < _NEGLIGIBLE_OFFSET * np.abs(acceleration).max():
        return 0.0
    end_length = max(int(_END_SHARE * len(acceleration)), 3)
    start = acceleration[:end_length]
    end = acceleration[-end_length:]
    if min(np.abs(start).max(), np.abs(end).max()) < abs(mean) / 4:
        return 0.0  # such as a pulse, which starts or ends at zero
    start_from_mean = abs(start.mean() - mean)
    rests_near_mean = start_from_mean < abs(mean) / 2 and start.std() < abs(mean) / 2
    if rests_near_mean and start_from_mean > start.std():
        return float(start.mean())  # the motion has a mean too, and the quiet before it shows the true zero
    return mean if rests_near_mean or _velocity_drifts(acceleration) else 0.0


def _velocity_drifts(acceleration: Accelerations) -> bool:
    """Whether the mean alone builds up a velocity far above that of the motion itself."""
    mean = acceleration.mean()
    drift = abs(mean) * len(acceleration)
    peak_velocity = np.abs(np.cumsum(acceleration - mean)).max()  # like the drift, in units of the time step
    return bool(drift > _DRIFT_RATIO * peak_velocity)
