"""What one line or cell of a table looks like. This guides the search for the table, and never reads a value."""

import csv
import re
from typing import Any

from ldtools.data.reading.cells import ERROR_VALUE, MISSING_MARKS, PADDING
from ldtools.data.reading.dates import MONTH, WEEKDAY, is_date
from ldtools.data.reading.durations import is_duration
from ldtools.data.reading.numbers import CURRENCY, is_number
from ldtools.data.reading.units import NANOSECONDS

Row = list[str]
DELIMITERS = ("\t", ";", "|", ",")  # besides spaces

_HASHED_VALUE = rf"{ERROR_VALUE}|#{{4,}}\s*$"  # the second is a number too wide for its cell, which is not missing
_STARTS_LIKE_DATA = re.compile(
    rf"""[-+−–(\[<>~="'\s]*(?:{CURRENCY}[-(\s]*)?[.,]?\d"""
    rf"|(?:{WEEKDAY},? )?(?:(?:{MONTH}|Sept)[-. ]+)?\d\d?\b|PT\d|P\d+D"
    rf"|{_HASHED_VALUE}|[-+]?(?i:inf|infinity)$"
)
_UNIT = re.compile(rf"[\[(]\D*[\])]|(?:in )?(?:{CURRENCY}|{'|'.join(NANOSECONDS)})|:?[-=]{{3,}}:?")


def dialect(delimiter: str | None) -> dict[str, Any]:
    # No line of a table holds a NUL, so with that delimiter a line is one cell.
    return {"delimiter": delimiter or "\0", "skipinitialspace": True}


def split(line: str, delimiter: str | None) -> Row:
    line = line.strip() if delimiter == " " else line.rstrip("\n")
    return [cell.strip(PADDING) for cell in next(csv.reader([line], **dialect(delimiter)), [])]


def cell_at(row: Row, position: int) -> str:
    return row[position] if position < len(row) else ""


def filled(row: Row) -> list[int]:
    return [position for position, cell in enumerate(row) if cell.strip(PADDING)]


def is_blank(line: str) -> bool:
    return not line.strip(PADDING + ';,|"')


def is_hashed(cell: str) -> bool:
    return cell.startswith("#") and not re.match(_HASHED_VALUE, cell)


def starts_like_data(cell: str) -> bool:
    return bool(_STARTS_LIKE_DATA.match(cell))


def is_data(cell: str) -> bool:
    """Whether it is meant as a value, or says that one is missing."""
    return starts_like_data(cell) or (bool(cell) and cell.lower() in MISSING_MARKS)


def is_one_value(text: str) -> bool:
    return is_number(text) or is_duration(text) or is_date(text)


def is_unit(cell: str) -> bool:
    """Or a rule; either may stand between a header and its values."""
    return bool(_UNIT.fullmatch(cell)) and not is_data(cell)
