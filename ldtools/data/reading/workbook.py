"""A sheet of a workbook, as the text of a table with a line for each row."""

import csv
import io
from pathlib import Path
from typing import NamedTuple

import python_calamine as calamine

from ldtools.data.reading.cells import HEAD
from ldtools.data.reading.names import chosen, positions_of
from ldtools.data.reading.options import Options
from ldtools.data.reading.spelling import spelled
from ldtools.errors import InputError

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # of .xlsx and .ods, and of .xls


class Sheet(NamedTuple):
    name: str
    text: bytes


def _has_column(sheet: calamine.CalamineSheet, name: str) -> bool:
    return any(positions_of(name, list(map(spelled, row))) for row in sheet.to_python(nrows=HEAD))


def _choose(book: calamine.CalamineWorkbook, options: Options) -> calamine.CalamineSheet:
    """The one that is asked for, or else the only visible one that can be meant."""
    if options.sheet is not None:
        return book.get_sheet_by_index(chosen(options.sheet, book.sheet_names, "sheet"))
    visible = [each.name for each in book.sheets_metadata if each.visible == calamine.SheetVisibleEnum.Visible]
    sheets = [sheet for sheet in map(book.get_sheet_by_name, visible) if sheet.height]
    if not sheets:
        raise InputError("the workbook holds no values", "file")
    if isinstance(options.column, str):
        sheets = [sheet for sheet in sheets if _has_column(sheet, options.column)] or sheets
    return sheets[chosen(None, [sheet.name for sheet in sheets], "sheet")]


def read_sheet(raw: bytes, path: Path, options: Options) -> Sheet:
    try:
        sheet = _choose(calamine.CalamineWorkbook.from_filelike(io.BytesIO(raw)), options)
        rows = sheet.to_python(skip_empty_area=False)
    except calamine.CalamineError as error:
        raise InputError(f"{path} cannot be read as a workbook ({error}); save it as .xlsx or .csv", "file") from None
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n", quoting=csv.QUOTE_ALL)
    writer.writerows(map(spelled, row) for row in rows)  # an error such as #DIV/0! comes as an empty cell
    return Sheet(sheet.name, text.getvalue().encode())
