"""Which line is the header, in a table in which no column is named.

To take a row of data for the header would drop it, so a doubt gets a remark or an error.
"""

import itertools
import re

from ldtools.data.reading.lines import Row, cell_at, filled, is_data, is_one_value, is_unit, starts_like_data
from ldtools.data.reading.record import Record
from ldtools.errors import InputError

_YEAR = re.compile(r"(19|20)\d\d")
_DIGITS = re.compile(r"\d+")
_QUOTED = 3  # lines above a header that a remark shows


def _names_numbers(row: Row, below: list[Row], position: int) -> bool:
    """Whether another of its cells is no value, and stands above values."""
    others = (k for k, cell in enumerate(row) if k != position and (cell or k == 0) and not is_data(cell))
    return bool(below) and any(all(starts_like_data(cell_at(each, k)) for each in below) for k in others)


def _has_own_word(row: Row, below: list[Row]) -> bool:
    """Whether a cell is no value, and unlike all those under it even if digits are set aside."""
    return any(
        _DIGITS.sub("0", cell) not in (_DIGITS.sub("0", cell_at(each, k)) for each in below)
        for k, cell in enumerate(row)
        if cell and not is_data(cell)
    )


def _is_year_above_fractions(cell: str, below: list[str]) -> bool:
    return bool(_YEAR.fullmatch(cell)) and len(below) > 1 and not any(map(str.isdigit, below))


def _is_number_a_header(rows: dict[int, Row], line: int, position: int, record: Record) -> bool:
    """For a first row whose cell looks like a value, as 2025 does."""
    row, below = rows[line], [other for number, other in rows.items() if number > line]
    values = [cell_at(other, position) for other in below]
    is_lone_year = (
        bool(below and _YEAR.fullmatch(row[position]))
        and _has_own_word(row, below)
        and not any(re.fullmatch(r"\d{4}", value) for value in values)
    )
    cell, settle = row[position], f"set header = {line} if it is the header, and else header = {line - 1}"
    if is_lone_year != _names_numbers(row, below, position):
        is_like_the_rest = not is_lone_year and row[0] and any(map(str.isdigit, values))
        if cell.isdigit() and not is_like_the_rest:
            raise record.origin.fault(line, f"{cell!r} may be a value or the column's name; {settle}")
        is_doubtful = True  # but a fraction, a time or a number like the rest is seldom a name
    else:
        is_doubtful = not is_lone_year and _is_year_above_fractions(cell, values)
    if is_doubtful:
        record.say(f"{record.origin.place} {line} ({cell!r}) was taken for data; {settle}")
    return is_lone_year


def _last_run(lines: list[int], rows: dict[int, Row]) -> list[int]:
    """The last of these lines that follow each other with no empty one between, or one in a double-spaced file."""
    step = min((later - earlier for earlier, later in itertools.pairwise(rows)), default=1)
    start = len(lines) - 1
    while start and lines[start] - lines[start - 1] <= step:
        start -= 1
    return lines[start:]


def _is_title(row: Row, position: int, width: int) -> bool:
    return row[0].endswith(":") or (" " in row[position] if width == 1 else len(filled(row)) < width)


def _doubt(rows: dict[int, Row], line: int, position: int, record: Record) -> None:
    def shown(number: int) -> str:
        return f"{record.origin.place} {number} ({cell_at(rows[number], position) or rows[number][0]!r})"

    above = [number for number in rows if number < line]
    left_out = ", ".join(map(shown, above)) if len(above) <= _QUOTED else f"{shown(above[0])} to {shown(above[-1])}"
    taken = f"{shown(line)} was taken for the header" + f", which leaves out {left_out}" * bool(above)
    record.say(f"{taken}; set header to confirm or mend that")


def _without_names(rows: dict[int, Row], first: int, position: int, record: Record) -> int:
    """Where no line above the first value has the table's shape. Those that lack only the value are data."""
    if _is_number_a_header(rows, first, position, record):
        return first
    above = {line: row for line, row in rows.items() if line < first}
    line = max((n for n, row in above.items() if len(row) != len(rows[first]) or row[position]), default=0)
    if line and line == first - 1 and (len(rows[line]) == len(rows[first]) or any(map(is_data, rows[line]))):
        _doubt(rows, line, position, record)
    return line


def header_line(rows: dict[int, Row], position: int, record: Record) -> int:
    """Of the lines above the first value, the one below which all are data, good or bad. It is 0 if there is none."""
    first = next((line for line, row in rows.items() if is_data(cell_at(row, position))), max(rows) + 1)
    below = [row for line, row in rows.items() if line >= first]
    width = len(filled(below[0])) if below else 1
    shaped = [
        line
        for line, row in rows.items()
        if line < first and cell_at(row, position) and len(filled(row)) >= min(width, 2)
    ]
    if not shaped and not below:
        raise InputError(f"the file has no numbers in column {position + 1}", "column")
    if not shaped:
        return _without_names(rows, first, position, record)

    run = _last_run(shaped, rows)
    line = next((n for n in run if not _is_title(rows[n], position, width)), run[-1])
    later = [n for n in run if n > line and not is_unit(rows[n][position])]
    # A single column's title looks like its header, and a wider table may have two rows of names. More are bad data.
    is_under_titles = bool(below and later) and (width == 1 or len(later) == 1)
    if is_under_titles or _names_numbers(rows[run[-1]], below, position):
        line = run[-1]
    words = [word for cell in rows[line] for word in cell.split()]
    has_number = any(is_one_value(word) and not _YEAR.fullmatch(word) for word in words)
    has_rival = any(len(filled(rows[n])) >= width for n in run if n < line) and not is_unit(rows[line][position])
    if has_number or has_rival or is_under_titles:
        _doubt(rows, line, position, record)
    return line
