"""Where the table is in a file: its delimiter, its header and the column, from the first lines."""

import csv
import re
import statistics
from typing import NamedTuple

from ldtools.data.reading.delimiters import find_delimiter
from ldtools.data.reading.headers import header_line
from ldtools.data.reading.lines import (
    DELIMITERS,
    Row,
    cell_at,
    dialect,
    filled,
    is_blank,
    is_data,
    is_hashed,
    is_unit,
    split,
    starts_like_data,
)
from ldtools.data.reading.names import positions_of
from ldtools.data.reading.options import Options
from ldtools.data.reading.record import Record
from ldtools.data.reading.row_names import delimiter_after_row_names
from ldtools.errors import InputError, unknown

_A_TABLE = 3  # so many values under a name make it a header, whatever follows
_IS_COMMENT = re.compile(r'\s*"?(#+\s|#(?!\d)[^\t;,|]*$)').match
_BEFORE_NAMES = re.compile(r"^#[Ff]ields:?\s|^[# ]+")  # the first as web servers and Zeek write it
_NAMES_DELIMITER = re.compile(r'"?sep=."?\s*$').match  # a first line that Excel understands


class Layout(NamedTuple):
    skipped: int  # lines above the first row of data
    delimiter: str | None
    position: int
    width: int
    name: str | None  # the column's, in the header
    has_hashed_ids: bool  # whether a row such as "#17,2.5" is data
    counts_empty_lines: bool  # in a single column, they may be missing values


class _Header(NamedTuple):
    line: int  # from 1; 0 if there is none
    delimiter: str | None
    position: int
    cells: Row


def _header_on(line: str, number: int, name: str) -> _Header | None:
    for delimiter in (*(d for d in DELIMITERS if d in line), None, " "):
        cells = split(_BEFORE_NAMES.sub("", line), delimiter)
        if len(found := positions_of(name, cells)) > 1:
            raise InputError(f"line {number} has {len(found)} columns called {name!r}; give its number", "column")
        if found:
            return _Header(number, delimiter if len(cells) > 1 else None, found[0], cells)
    return None


def _no_such_column(lines: list[str], name: str) -> InputError:
    rows = [split(line.lstrip("# "), d) for line in lines for d in (None, *(d for d in DELIMITERS if d in line))]
    names = [[cell for cell in row if cell] for row in rows if not any(map(starts_like_data, row))]
    if not any(names):
        return InputError(f"the file has no header, so no column {name!r}; give the column's number", "column")
    longest = sorted(names, key=len)[-1]  # and of those the last, as titles come first
    return unknown("column", name, longest, "column")


def _only_mentions(line: str, header: _Header, other: _Header) -> bool:
    """Whether it is a row under the header, with the column's name among the words of a cell."""
    is_a_row = header.delimiter in DELIMITERS and len(split(line, header.delimiter)) == len(header.cells)
    return is_a_row and other.delimiter != header.delimiter


def _named_header(lines: list[str], name: str, given: int | None) -> _Header:
    """A title may hold the name too, so this is the last line that does before the values begin."""
    header, values = None, 0
    numbers = range(1, len(lines) + 1) if given is None else range(max(given, 1), given + 1)
    for number in numbers:
        line = lines[number - 1]
        values += header is not None and is_data(cell_at(split(line, header.delimiter), header.position))
        if values >= _A_TABLE:
            break
        if (other := _header_on(line, number, name)) and not (header and _only_mentions(line, header, other)):
            if header and values and len(other.cells) == len(header.cells):
                break
            header, values = other, 0
    if header is None:
        raise _no_such_column([lines[number - 1] for number in numbers], name)
    return header


def _past_row_names(header: _Header, lines: list[str], record: Record) -> _Header:
    delimiter = delimiter_after_row_names(lines[header.line - 1], len(header.cells), lines[header.line :], record)
    if delimiter is None:
        return header
    return _Header(header.line, delimiter, header.position + 1, ["", *header.cells])


def _too_many(count: int, names: Row) -> InputError:
    listed = f": {', '.join(filter(None, names))}" if any(names) else ""
    return InputError(f"is needed, as the file has {max(count, len(names))} columns{listed}", "column")


def _only_column(rows: list[Row]) -> int:
    used = {position for row in rows[len(rows) // 2 :] for position in filled(row)}
    if len(used) > 1:
        titles = [row for row in rows if not any(map(starts_like_data, row))]
        raise _too_many(len(used), max(titles, key=lambda row: len(filled(row)), default=[]))
    return min(used, default=0)


def _is_about_the_file(line: str) -> bool:
    return bool(_NAMES_DELIMITER(line) or (_IS_COMMENT(line) and not is_data(line)))


def _unnamed_header(lines: list[str], options: Options, record: Record) -> _Header:
    assert not isinstance(options.column, str)
    kept = {
        number: line
        for number, line in enumerate(lines, 1)
        if number >= (options.header or 0) and not (is_blank(line) or _is_about_the_file(line))
    }
    if not kept:
        raise record.origin.fault(None, "it holds no values")
    delimiter = find_delimiter(list(kept.values()), options, record)
    rows = {number: split(line, delimiter) for number, line in kept.items()}
    position = options.column - 1 if options.column else _only_column(list(rows.values()))
    rows = {n: row for n, row in rows.items() if not is_hashed(row[0]) or is_data(cell_at(row, position))} or rows
    line = header_line(rows, position, record) if options.header is None else options.header
    cells = rows.get(line, [])
    if options.column is None and delimiter != " " and len(filled(cells)) > 1:
        raise _too_many(0, cells)
    return _Header(line, delimiter, position, cells)


def _usual_width(lines: list[str], delimiter: str | None) -> int:
    rows = csv.reader((line.strip() if delimiter == " " else line for line in lines), **dialect(delimiter))
    return max(statistics.multimode(len(row) for row in rows if filled(row)), default=0)


def find_layout(lines: list[str], options: Options, record: Record) -> Layout:
    if (options.header or 0) > len(lines):
        raise InputError(f"is beyond the file's {len(lines)} lines", "header")
    if isinstance(options.column, str):
        header = _past_row_names(_named_header(lines, options.column, options.header), lines, record)
    else:
        header = _unnamed_header(lines, options, record)
    skipped, delimiter, position, names = header
    skipped = max(skipped, bool(_NAMES_DELIMITER(lines[0])))
    if names and skipped < len(lines):
        under = split(lines[skipped], delimiter)
        skipped += is_unit(cell_at(under, position)) and not any(map(is_data, under))
    body = [split(line, delimiter) for line in lines[skipped:] if not is_blank(line)]
    unhashed = [row for row in body if not is_hashed(row[0])]
    if isinstance(options.column, str) or (delimiter == "," and len(names) > max(position, 1)):
        width = len(names)
    else:  # a header's words may be more than the columns, and R writes no name above its row names
        width = max(_usual_width(lines[skipped:], delimiter), position + 1, len(names) * (delimiter != " "))
    is_double_spaced = len(lines) > skipped + 3 and all(map(is_blank, lines[1::2]))
    return Layout(
        skipped=skipped,
        delimiter=delimiter,
        position=position,
        width=width,
        name=cell_at(names, position) or None,
        has_hashed_ids=position > 0 and not any(starts_like_data(row[0]) for row in unhashed),
        counts_empty_lines=all(len(filled(row)) <= 1 for row in (names, *unhashed)) and not is_double_spaced,
    )
