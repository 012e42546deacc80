"""A sheet of an xlsx workbook as text, so that it is then read like any other table."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from dfp.errors import InputError
from dfp.input.notes import listed, warn
from dfp.input.text import MOST_BYTES, file_and_part, first_bytes

if TYPE_CHECKING:
    from openpyxl.cell import Cell
    from openpyxl.worksheet.worksheet import Worksheet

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
            title, other_titles, text = _read_sheet(file, stream, wanted)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(f"{file}: is a damaged workbook ({error!s:.80}); save it again, or as CSV") from None
    if other_titles:
        others = listed(other_titles)
        warn(f"{file}: sheet '{title}' was read, and not {others}; choose one as '{file.name}#{title}'")
    return text


def _read_sheet(file: Path, stream: BinaryIO, wanted: str | None) -> tuple[str, list[str], str]:
    """The sheet's title, the titles of the others that might have been meant, and its values with tabs between."""
    import openpyxl

    # One view of the workbook gives the saved values of formulas, and the other shows which cells are formulas.
    values = openpyxl.load_workbook(stream, read_only=True, data_only=True)
    formulas = openpyxl.load_workbook(stream, read_only=True, data_only=False)
    if wanted is None:
        visible = [sheet for sheet in formulas.worksheets if sheet.sheet_state == "visible"]
        titles = [sheet.title for sheet in visible if any(cell.value is not None for cell in _cells(file, sheet))]
        if not titles:
            raise InputError(f"{file}: is empty")
    else:
        titles = [title for title in values.sheetnames if title.lower() == wanted.lower()]
        if not titles:
            raise InputError(f"{file}: has no sheet '{wanted}'; choose from {listed(values.sheetnames)}")
    title, *other_titles = titles

    rows = []
    blanks = set()
    for row in _rows(file, values[title]):
        rows.append([_cell_text(cell) for cell in row])
        blanks |= {cell.coordinate for cell in row if _may_be_uncalculated(cell)}
    if blanks:
        _check_formulas_were_calculated(file, formulas[title], blanks)
    text = io.StringIO()
    # Each row ends in a separator, so that the separator is plain even with one column.
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows([*row, "", ""] for row in rows)
    return title, other_titles, text.getvalue()


def _may_be_uncalculated(cell: "Cell") -> bool:
    """A formula that gives an empty text has the type of text. One that was never calculated has the default, "n"."""
    return cell.value is None and hasattr(cell, "coordinate") and cell.data_type == "n"


def _check_formulas_were_calculated(file: Path, formulas: "Worksheet", blanks: set[str]) -> None:
    for cell in _cells(file, formulas):
        if cell.data_type == "f" and cell.coordinate in blanks:
            raise InputError(f"{file}: the formula in {cell.coordinate} has no saved value; open the file and save it")


def _rows(file: Path, sheet: "Worksheet") -> "Iterator[tuple[Cell, ...]]":
    sheet.reset_dimensions()  # some programs state them wrongly
    count = 0
    for row in sheet.iter_rows():
        count += len(row) + 1
        if count > _MOST_CELLS:
            raise InputError(f"{file}: sheet '{sheet.title}' has over {_MOST_CELLS:,} cells; save it as CSV")
        yield row


def _cells(file: Path, sheet: "Worksheet") -> "Iterator[Cell]":
    return (cell for row in _rows(file, sheet) for cell in row)


def _cell_text(cell: "Cell") -> str:
    if cell.value is None:
        return ""
    if isinstance(cell.value, bool):
        return str(cell.value).lower()
    if isinstance(cell.value, int | float) and "%" in cell.number_format.replace('"%"', "").replace("\\%", ""):
        return f"{100 * cell.value:.15g}%"  # as it is displayed, or a heading in % would divide it a second time
    return " ".join(str(cell.value).split())
