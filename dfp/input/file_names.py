"""Patterns that name many files."""

import glob
import re
from pathlib import Path

from dfp.errors import InputError


def is_pattern(name: str, folder: Path) -> bool:
    try:
        return bool(set(name) & set("*?[")) and not (folder / name).exists()
    except (OSError, ValueError):  # a name that no file can have
        return False


def matching_files(name: str, folder: Path) -> list[Path]:
    """The files that a name or a glob pattern stands for, in alphabetical order."""
    if not is_pattern(name, folder):
        return [folder / name]
    paths = [folder / match for match in sorted(glob.glob(name, root_dir=folder))]  # noqa: PTH207
    if not paths:
        raise InputError(f"no file matches {folder / name}; mind capitals, as in .AT2")
    return paths


def natural_sort_key(path: Path) -> list[str | int]:
    """The path's text and numbers in turn, so that run2 sorts before run10."""
    parts = re.split(r"([0-9]+)", str(path))
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]
