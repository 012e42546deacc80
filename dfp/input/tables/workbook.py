"""A sheet of an xlsx workbook as text, so that it is then read like any other table."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from dfp.errors import InputError
from dfp.input.notes import doubt, listed
from dfp.input.text import MOST_BYTES, file_and_part, first_bytes

_MOST_CELLS = 2_000_000  # openpyxl takes some ten seconds over so many


def is_workbook(path: Path) -> bool:
    file, _ = file_and_part(path)
    if not first_bytes(file).startswith(b"PK\x03\x04"):
        return False
    try:
        with zipfile.ZipFile(file) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        return False


def sheet_as_text(path: Path) -> str:
    """The sheet named after a "#" in the path, or else the first that holds anything."""
    file, wanted = file_and_part(path)
    try:
        with zipfile.ZipFile(file) as archive:
            if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
                raise InputError(f"{file}: unpacks to over {MOST_BYTES >> 20} MB; save the one sheet as CSV")
        with warnings.catch_warnings(), file.open("rb") as stream:
            warnings.simplefilter("ignore")  # of styles and extensions, which hold no values
            title, others, text = _read(file, stream, wanted)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(f"{file}: is a damaged workbook ({error!s:.80}); save it again, or as CSV") from None
    if others:
        doubt(f"{file}: sheet '{title}' was read, and not {listed(others)}; choose one as '{file.name}#{title}'")
    return text


def _read(file: Path, stream: Any, wanted: str | None) -> tuple[str, list[str], str]:
    import openpyxl

    values, formulas = (openpyxl.load_workbook(stream, read_only=True, data_only=flag) for flag in (True, False))
    if wanted is None:
        visible = [sheet for sheet in formulas.worksheets if sheet.sheet_state == "visible"]
        titles = [sheet.title for sheet in visible if any(cell.value is not None for cell in _cells(file, sheet))]
        if not titles:
            raise InputError(f"{file}: is empty")
    elif not (titles := [title for title in values.sheetnames if title.lower() == wanted.lower()]):
        raise InputError(f"{file}: has no sheet '{wanted}'; choose from {listed(values.sheetnames)}")
    rows, blanks = [], set()
    for row in _rows(file, values[titles[0]]):
        rows.append([_shown(cell) for cell in row])
        # A formula that gives an empty text has that type, and one that was never calculated has none.
        blanks |= {cell.coordinate for cell in row if cell.value is None and _is_uncalculated(cell)}
    for cell in _cells(file, formulas[titles[0]]) if blanks else ():
        if cell.data_type == "f" and cell.coordinate in blanks:
            raise InputError(f"{file}: the formula in {cell.coordinate} has no saved value; open the file and save it")
    text = io.StringIO()
    # Each row ends in a separator, so that the separator is plain even with one column.
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows([*row, "", ""] for row in rows)
    return titles[0], titles[1:], text.getvalue()


def _is_uncalculated(cell: Any) -> bool:
    return hasattr(cell, "coordinate") and cell.data_type == "n"


def _rows(file: Path, sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # some programs state them wrongly
    count = 0
    for row in sheet.iter_rows():
        count += len(row) + 1
        if count > _MOST_CELLS:
            raise InputError(f"{file}: sheet '{sheet.title}' has over {_MOST_CELLS:,} cells; save it as CSV")
        yield row


def _cells(file: Path, sheet: Any) -> Iterator[Any]:
    return (cell for row in _rows(file, sheet) for cell in row)


def _shown(cell: Any) -> str:
    if cell.value is None:
        return ""
    if isinstance(cell.value, bool):
        return str(cell.value).lower()
    if isinstance(cell.value, int | float) and "%" in cell.number_format.replace('"%"', "").replace("\\%", ""):
        return f"{100 * cell.value:.15g}%"  # as it is seen, or a heading in % would divide it a second time
    return " ".join(str(cell.value).split())
