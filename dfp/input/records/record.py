"""A recorded ground acceleration, from a file in any format: its channel, step, unit and baseline."""

import math
import numbers
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.errors import InputError
from dfp.input.notes import doubt, listed, tell
from dfp.input.records.baseline import drifts, offset_of
from dfp.input.records.formats import cosmos, csmip, esm, geonet, knet, peer, plain, smc
from dfp.input.records.formats.channel import Channel
from dfp.input.tables.table import LARGEST, pick, read_numbers
from dfp.input.tables.workbook import is_workbook
from dfp.input.text import read_text, refuse_documents
from dfp.input.unit_names import ACCELERATION, Unit, parse_unit
from dfp.model.units import UNITS

Column = str | int | None
_FORMATS: tuple[Any, ...] = (cosmos, esm, knet, geonet, smc, csmip, peer)
_LEAST_POINTS, _MOST_POINTS = 128, 2_000_000
_MOST_LINES = 3 * _MOST_POINTS
_HIGHEST_PEAK, _LOWEST_PEAK = 4.1, 1e-6  # in g: the strongest motion on record, and less than an accelerograph feels
_LONGEST_STEP, _SHORTEST_STEP = 0.1, 1e-4  # in seconds; accelerographs take 0.001 to 0.02
_PEAK_SLACK = 0.03  # of a header's peak, which is rounded, and may be that of the record before resampling


class Motion(NamedTuple):
    dt: float
    acceleration: Array  # m/s²


class Keys(NamedTuple):
    """What the user calls each option, for messages."""

    units: str = "--units"
    dt: str = "--dt"
    column: str = "--column"


def read_record(path: Path, units: str | None = None, dt: float | None = None, column: Column = None) -> Motion:
    """`units` and `dt` overrule the file's."""
    given, keys = None if units is None else parse_unit(str(units)), Keys()
    if units is not None and (given is None or given.kind != ACCELERATION):
        raise InputError(f"--units: must be a unit of acceleration, such as {', '.join(UNITS)}, not '{units}'")
    check_step(dt, keys)
    source, channel = read_channel(path, column, keys, overruled=given is not None, has_dt=dt is not None)
    stated = channel.unit.unit
    if given and channel.unit.states_a_unit and not (stated and math.isclose(stated.size, given.size, rel_tol=1e-3)):
        doubt(f"{path} says '{channel.unit.text}', but is read in {given.text}, as --units asks.")
    if dt and channel.dt and not math.isclose(dt, channel.dt, rel_tol=1e-3):
        doubt(f"{path} has steps of {channel.dt:g} s, but is read with {dt:g} s, as --dt asks. It is not resampled.")
    unit = given or stated_unit(path, channel, keys)
    if unit is None:
        missing = f"--units with one of {', '.join(UNITS)}" + (", and --dt" if (dt or channel.dt) is None else "")
        raise InputError(f"{path}: its header does not name one unit; add {missing}")
    step, values = finished(path, source, channel._replace(dt=dt or channel.dt), unit, keys)
    return Motion(step, values * unit.size)


def _is_a_step(seconds: float) -> bool:
    return 1e-9 < seconds < 1e9


def check_step(dt: Any, keys: Keys) -> None:
    if dt is not None and (isinstance(dt, bool) or not isinstance(dt, numbers.Real) or not _is_a_step(float(dt))):
        raise InputError(f"{keys.dt}: must be a positive number of seconds, not {dt!r:.40}")


def read_channel(path: Path, column: Column, keys: Keys, *, overruled: bool, has_dt: bool) -> tuple[str, Channel]:
    """The format's name, and the channel as the file has it."""
    lines = [] if is_workbook(path) else _lines(path)
    for kind in _FORMATS:
        if channels := kind.channels(path, lines):
            return kind.NAME, _chosen(path, channels, column, keys)
    try:
        table = read_numbers(path, gaps="end", may_count=True)
    except InputError as error:
        if path.suffix.lower() == ".at2":
            raise InputError(f"{path}: has no line that gives NPTS and DT; the header is damaged or missing") from None
        if not lines or str(error).endswith("is empty"):
            raise
        fault, known = str(error).removeprefix(f"{path}: "), ", ".join(kind.NAME for kind in _FORMATS)
        raise InputError(f"{path}: is in no format that dfp knows ({known}). Read as a plain table, {fault}") from None
    return "a table", plain.channel(table, column, overruled, has_dt, keys.column)


def stated_unit(path: Path, channel: Channel, keys: Keys) -> Unit | None:
    return channel.unit.checked_unit(
        path, f"an acceleration such as m/s2, or overrule it with {keys.units}", ACCELERATION
    )


def finished(path: Path, source: str, channel: Channel, unit: Unit | None, keys: Keys) -> tuple[float, Array]:
    """The step and the values, checked and without an offset. `unit` is None for the case's own."""
    values, dt, name = channel.values, channel.dt, f" {unit.text}" if unit else ""
    if dt is None:
        raise InputError(f"{path}: gives neither times nor a time step; add {keys.dt}, in seconds")
    is_sound = _LEAST_POINTS <= len(values) <= _MOST_POINTS and np.abs(values).max() < LARGEST and np.ptp(values) > 0
    if not (_is_a_step(dt) and is_sound):
        raise InputError(f"{path}: needs a positive time step and {_LEAST_POINTS} to {_MOST_POINTS:,} values that vary")
    _check_stated_peak(path, channel)
    offset = offset_of(values)
    values = values - offset
    peak = float(np.abs(values).max())
    tell(
        f"{path}: {', '.join(filter(None, [source, channel.name]))}; {len(values):,} values{name and ' in' + name}, "
        f"every {dt:g} s for {len(values) * dt:g} s, with a peak of {peak:.6g}{name}."
        + (f" A baseline offset of {offset:.4g}{name} was removed." if offset else "")
    )
    if drifts(values):
        doubt(f"{path} has a mean of {values.mean():.3g}{name} but rests at zero, so the ground never stops moving.")
    if unit and not _LOWEST_PEAK < (in_g := peak * unit.size / UNITS["g"]) < _HIGHEST_PEAK:
        doubt(f"{path} has a peak of {in_g:.3g} g, which no recorded earthquake has. Is it in{name}? See {keys.units}.")
    if not dt * (1 + 1e-6) >= _SHORTEST_STEP or dt > _LONGEST_STEP * (1 + 1e-6):
        doubt(f"{path} has steps of {dt:g} s, which no accelerograph takes. Are its times in seconds? See {keys.dt}.")
    return float(dt), values


def _lines(path: Path) -> list[str]:
    text = read_text(path, has_names=False)
    refuse_documents(path, text)
    if text.count("\n") > _MOST_LINES:
        raise InputError(f"{path}: has over {_MOST_LINES:,} lines, and a record may have {_MOST_POINTS:,} values")
    return text.lower().replace("\xa0", " ").replace("−", "-").split("\n")


def _chosen(path: Path, channels: list[Channel], column: Column, keys: Keys) -> Channel:
    names = [each.name for each in channels]
    if column is not None:
        index = pick(names, column, f"{keys.column}: {path}", "channel")
    else:
        index = next((index for index, each in enumerate(channels) if not each.is_vertical), 0)
        if len(channels) > 1:
            choices = listed(f"{number} '{name}'" for number, name in enumerate(names, 1))
            doubt(f"{path} has the channels {choices}. Number {index + 1} was read; choose with {keys.column}.")
    label = f"channel {index + 1} " * (len(channels) > 1) + (f"'{names[index]}'" if names[index] else "")
    return channels[index]._replace(name=label.strip())


def _check_stated_peak(path: Path, channel: Channel) -> None:
    """Agencies state the peak with the offset or without it."""
    if channel.peak:
        peaks = [np.abs(channel.values - offset).max() for offset in (0.0, channel.values.mean())]
        rounding = 0.5 * 10.0 ** -len(f"{channel.peak:.6f}".rstrip("0").partition(".")[2])
        if not any(math.isclose(peak, abs(channel.peak), rel_tol=_PEAK_SLACK, abs_tol=rounding) for peak in peaks):
            doubt(f"{path} has a peak of {peaks[0]:.4g}, but its header says {abs(channel.peak):.4g}. Was it edited?")
