"""Numbers and timestamps from the cells of a column."""

import contextlib
import re
from datetime import UTC, datetime

import numpy as np

from ldtools.data.columns import Column
from ldtools.numerics.arrays import Array

_DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}(?!\d)(?!\.\d)|\d\d?:\d\d")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+") for mark in ".,"}
_CLEAN = str.maketrans({"−": "-", "\xa0": " ", "\u202f": " ", "'": " ", "’": " "})


def _decimal_mark(column: Column) -> str:
    """From the cells that settle it; a column of 1,234 or 1.234 alone may not."""
    unsure = None
    for position, cell in enumerate(column.cells):
        if "." in cell and "," in cell:
            return max(".,", key=cell.rfind)
        for mark, other in (".,", ",."):
            if mark in cell and not _GROUPED[mark].fullmatch(cell):
                return mark
            if cell.count(mark) > 1:
                return other
            if mark in cell:
                unsure = unsure or (position, mark)
    if unsure is None:
        return "."
    position, mark = unsure
    if (mark == ",") == (column.delimiter == ";"):  # the mark that such files usually have for decimals
        return mark
    raise column.fault(
        position,
        f'the {mark!r} in {column.cells[position]!r} may mark decimals or thousands; set decimal to "." or ","',
    )


def _number(cell: str, mark: str) -> float:
    whole, point, fraction = cell.translate(_CLEAN).strip().partition(mark)
    grouping = "," if mark == "." else "."
    if grouping in whole or " " in whole:
        if not _GROUPED[grouping].fullmatch(whole.replace(" ", grouping)):
            raise ValueError
        whole = whole.replace(grouping, "").replace(" ", "")
    return float(whole + "." * bool(point) + fraction)


def numbers(column: Column, decimal: str | None) -> Array:
    mark, values = decimal or _decimal_mark(column), None
    if mark == ".":
        with contextlib.suppress(ValueError):
            values = np.array(column.cells, float)
    if values is None:
        values = np.empty(len(column.cells))
        for position, cell in enumerate(column.cells):
            try:
                values[position] = _number(cell, mark)
            except ValueError:
                hint = "; for dates, set timestamps = true" * bool(_DATE.match(cell))
                raise column.fault(position, f"{cell[:40]!r} is not a number{hint}") from None
    if not (fine := np.isfinite(values)).all():
        raise column.fault(int(fine.argmin()), f"{column.cells[fine.argmin()]!r} is not a finite number")
    return values


def holds_dates(column: Column) -> bool:
    return bool(_DATE.match(column.cells[0]))


def seconds(column: Column) -> Array:
    """Since the first of the column's ISO 8601 dates or times of day."""
    moments = []
    for position, cell in enumerate(column.cells):
        try:
            moment = datetime.fromisoformat(f"2000-01-01T{cell}" if cell[2:3] == ":" else cell.replace("/", "-"))
        except ValueError:
            cause = f"{cell[:40]!r} is not an ISO date; write it year first, as in 2024-01-31 14:05:00"
            raise column.fault(position, cause) from None
        moments.append(moment if moment.tzinfo else moment.replace(tzinfo=UTC))
    return np.array([(moment - moments[0]).total_seconds() for moment in moments])
