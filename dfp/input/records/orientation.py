"""Channels that are not the horizontal motion at the ground's surface, which is what a record is taken for."""

import re
from pathlib import Path

from dfp.input.records.formats.channel import Channel

VERTICAL = "vertical"
BOREHOLE = "borehole"
ORIENTATIONS = (VERTICAL, BOREHOLE)  # as a column, each chooses such a channel and says that it is meant

# "up", "u-d", "vert", "z", "accz", or a SEED code such as "hnz".
_VERTICAL_WORD = r"up|down|dwn|u[-/]?d\d?|ver|vert\w*|v|(?:a|acc)?z|[hbe][nlgh]z|上下"
_BOREHOLE_WORD = r"borehole|downhole"
_IN_HEADER = {
    VERTICAL: re.compile(rf"(?<![^\W_])(?:{_VERTICAL_WORD})(?![^\W\d_])"),
    BOREHOLE: re.compile(_BOREHOLE_WORD),
}
# A file's name holds other words too, so a short one counts only at its end. PEER joins "dwn" to the station's code.
_IN_FILE_NAME = {
    VERTICAL: re.compile(rf"(?:(?<![a-z])(?:{_VERTICAL_WORD})|dwn)(?:\.\w+)*$|vertical|[._][hbe][nlgh]z[._]"),
    BOREHOLE: re.compile(rf"{_BOREHOLE_WORD}|\.(?:ns|ew)1\b"),
}
# A direction that is plainly horizontal: an azimuth, a point of the compass, an axis or a SEED code.
_HORIZONTAL = re.compile(r"(?<![^\W_])(?:\d{2,3}|\d+\s*deg|[ns][-/]?\d*[sewn]|[ew][-/]?[ew]|[xy]|[hbe][nlgh][en12])\b")


def orientation_in(text: str) -> str | None:
    """The one of `ORIENTATIONS` that a channel's name or a heading states."""
    return next((orientation for orientation, pattern in _IN_HEADER.items() if pattern.search(text.lower())), None)


def orientation_of(path: Path, channel: Channel) -> str | None:
    """One of `ORIENTATIONS`, or None for an ordinary channel. The header outranks the file's name."""
    stated = (channel.name if channel.direction is None else channel.direction).lower()
    if orientation := orientation_in(stated):
        return orientation
    if _HORIZONTAL.search(stated):
        return None
    return next((name for name, pattern in _IN_FILE_NAME.items() if pattern.search(path.name.lower())), None)


def unmeant_orientation(path: Path, channel: Channel, column: object) -> str | None:
    """The channel's orientation, unless the user has asked for it by name."""
    is_named = isinstance(column, str) and orientation_in(column) is not None
    return None if is_named else orientation_of(path, channel)
