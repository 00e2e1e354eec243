"""Where the table is in a file: its delimiter, its header and the column, from the first lines."""

import re
from typing import NamedTuple

from ldtools.data.reading.lines import (
    Row,
    cell_at,
    filled,
    is_blank,
    is_data,
    is_hashed,
    is_one_value,
    is_unit,
    split,
    starts_like_data,
)
from ldtools.data.reading.names import positions_of
from ldtools.data.reading.options import Options
from ldtools.data.reading.record import Record
from ldtools.errors import InputError, unknown

HEAD = 100  # lines in which the header is looked for
_DELIMITERS = ("\t", ";", ",", "|")
_A_TABLE = 3  # so many values under a name make it a header, whatever follows
_YEAR = re.compile(r"(19|20)\d\d")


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
    for delimiter in (*(d for d in _DELIMITERS if d in line), None, " "):
        cells = split(re.sub(r"^[# ]+", "", line), delimiter)
        if len(found := positions_of(name, cells)) > 1:
            raise InputError(f"line {number} has {len(found)} columns called {name!r}; give its number", "column")
        if found:
            return _Header(number, delimiter, found[0], cells)
    return None


def _no_such_column(lines: list[str], name: str) -> InputError:
    rows = [split(line.lstrip("# "), d) for line in lines for d in (None, *(d for d in _DELIMITERS if d in line))]
    names = [[cell for cell in row if cell] for row in rows if not any(map(starts_like_data, row))]
    if not any(names):
        return InputError(f"the file has no header, so no column {name!r}; give the column's number", "column")
    return unknown("column", name, max(reversed(names), key=len), "column")


def _named_header(lines: list[str], name: str, given: int | None) -> _Header:
    """A title may hold the name too, so this is the last line that does before the values begin."""
    header, values = None, 0
    numbers = range(1, len(lines) + 1) if given is None else range(max(given, 1), given + 1)
    for number in numbers:
        line = lines[number - 1]
        values += header is not None and is_data(cell_at(split(line, header.delimiter), header.position))
        if values >= _A_TABLE:
            break
        if other := _header_on(line, number, name):
            if header and values and len(other.cells) == len(header.cells):
                break
            header, values = other, 0
    if header is None:
        raise _no_such_column([lines[number - 1] for number in numbers], name)
    return header


def _delimiter(lines: list[str], options: Options) -> str | None:
    """That of most of the later lines, as titles come first. There is none if each line is one value, such as 1,5."""
    later = [re.sub(r'"[^"]*"', "", line.strip(" \n")) for line in lines[len(lines) // 2 :]]
    candidates = (d for d in (*_DELIMITERS, " ") if d != options.decimal)
    counts = {d: sum(d in line for line in later) for d in candidates}
    delimiter = max(
        (d for d in counts if 2 * counts[d] >= len(later)), key=lambda d: (d != " ", counts[d]), default=None
    )
    first = next((k for k, line in enumerate(lines) if is_data(line.strip())), len(lines))
    values = [line.strip() for line in lines[first:] if starts_like_data(line)]
    if delimiter not in (",", " ") or options.column not in (None, 1) or not values:
        return delimiter
    if 2 * len(values) < len(lines) - first or not all(map(is_one_value, values)):
        return delimiter
    example = next((value for value in reversed(values) if delimiter in value), "")
    is_two_numbers = all(re.fullmatch(r"[-+]?[\d.]+", cell) for cell in split(example, delimiter))
    if first:
        return delimiter if delimiter in lines[first - 1].strip() and (is_two_numbers or delimiter == ",") else None
    if is_two_numbers and options.column is None:
        raise InputError(f'{example!r} could be one number or two; set decimal = "," or give the column', "file")
    return delimiter if is_two_numbers else None


def _too_many(row: Row, names: Row) -> InputError:
    listed = f": {', '.join(filter(None, names))}" if any(names) else ""
    return InputError(f"is needed, as the file has {max(len(row), len(names))} columns{listed}", "column")


def _only_column(rows: list[Row]) -> int:
    used = {position for row in rows[len(rows) // 2 :] for position in filled(row)}
    if len(used) > 1:
        titles = [row for row in rows if not any(map(starts_like_data, row))]
        raise _too_many(rows[-1], max(titles, key=lambda row: len(filled(row)), default=[]))
    return min(used, default=0)


def _names_numbers(row: Row, below: list[Row], position: int) -> bool:
    """Whether another of its cells is no value, and stands above values."""
    others = (k for k, cell in enumerate(row) if k != position and (cell or k == 0) and not is_data(cell))
    return bool(below) and any(all(starts_like_data(cell_at(each, k)) for each in below) for k in others)


def _is_number_a_header(rows: dict[int, Row], line: int, position: int, record: Record) -> bool:
    """For a first row whose cell looks like a value, as 2025 does."""
    row, below = rows[line], [other for number, other in rows.items() if number > line]
    is_lone_year = (
        bool(below and _YEAR.fullmatch(row[position]))
        and any(cell and not is_data(cell) for cell in row)
        and not any(re.fullmatch(r"\d{4}", cell_at(other, position)) for other in below)
    )
    if is_lone_year == _names_numbers(row, below, position):
        return is_lone_year
    settle = f"set header = {line} if it is the header, and else header = {line - 1}"
    raise record.origin.fault(line, f"{row[position]!r} may be a value or the column's name; {settle}")


def _header_line(rows: dict[int, Row], position: int, record: Record) -> int:
    """Of the lines above the first value, the one below which all are data, good or bad."""
    first = next((line for line, row in rows.items() if is_data(cell_at(row, position))), max(rows) + 1)
    below = [row for line, row in rows.items() if line >= first]
    width = len(filled(below[0])) if below else 1
    shaped = [
        n for n, row in rows.items() if n < first and cell_at(row, position) and len(filled(row)) >= min(width, 2)
    ]
    if not shaped:
        if not below:
            raise InputError(f"the file has no numbers in column {position + 1}", "column")
        if _is_number_a_header(rows, first, position, record):
            return first
        return max((line for line, row in rows.items() if line < first and len(row) != len(below[0])), default=0)

    step = min((b - a for a, b in zip(rows, list(rows)[1:], strict=False)), default=1)  # lines may be double-spaced
    run = [shaped.pop()]
    while shaped and run[0] - shaped[-1] <= step:
        run.insert(0, shaped.pop())
    if _names_numbers(rows[run[-1]], below, position):
        line = run[-1]
    else:
        is_title = (lambda row: " " in row[position]) if width == 1 else (lambda row: len(filled(row)) < width)
        line = next((n for n in run if not is_title(rows[n]) and not rows[n][0].endswith(":")), run[-1])
    numbers = [word for cell in rows[line] for word in cell.split() if is_data(word) and not _YEAR.fullmatch(word)]
    has_rival = any(len(filled(rows[n])) >= width for n in run if n < line) and not is_unit(rows[line][position])
    if has_rival or any(map(is_one_value, numbers)):
        place = f"{record.origin.place} {line} ({rows[line][position]!r})"
        record.say(
            f"{place} was taken for the header, and nothing above it for data; set header to confirm or mend that"
        )
    return line


def _unnamed_header(lines: list[str], options: Options, record: Record) -> _Header:
    assert not isinstance(options.column, str)
    is_comment = re.compile(r"\s*\"?(#+\s|#[^\t;,|]*$|sep=.\s*$)").match
    kept = {
        number: line
        for number, line in enumerate(lines, 1)
        if number >= (options.header or 0) and not is_blank(line) and (is_data(line) or not is_comment(line))
    }
    if not kept:
        raise record.origin.fault(None, "it holds no values")
    delimiter = _delimiter(list(kept.values()), options)
    rows = {number: split(line, delimiter) for number, line in kept.items()}
    position = options.column - 1 if options.column else _only_column(list(rows.values()))
    rows = {n: row for n, row in rows.items() if not is_hashed(row[0]) or is_data(cell_at(row, position))} or rows
    line = _header_line(rows, position, record) if options.header is None else options.header
    cells = rows.get(line, [])
    if options.column is None and delimiter != " " and len(filled(cells)) > 1:
        raise _too_many([], cells)
    return _Header(line, delimiter, position, cells)


def find_layout(lines: list[str], options: Options, record: Record) -> Layout:
    if (options.header or 0) > len(lines):
        raise InputError(f"is beyond the file's {len(lines)} lines", "header")
    if isinstance(options.column, str):
        header = _named_header(lines, options.column, options.header)
    else:
        header = _unnamed_header(lines, options, record)
    skipped, delimiter, position, names = header
    if names and skipped < len(lines):
        under = split(lines[skipped], delimiter)
        skipped += is_unit(cell_at(under, position)) and not any(map(is_data, under))
    body = [split(line, delimiter) for line in lines[skipped:] if not is_blank(line)]
    unhashed = [row for row in body if not is_hashed(row[0])]
    first_row = next(iter(unhashed or body), [])
    if isinstance(options.column, str) or (delimiter == "," and len(names) > max(position, 1)):
        width = len(names)
    else:  # a header's words may be more than the columns, and R writes no name above its row names
        width = max(len(first_row), position + 1, len(names) * (delimiter != " "))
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
