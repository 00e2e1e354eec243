"""One column of a CSV, TSV or text file, as people really save them."""

import csv
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

from ldtools.data.text import read_text
from ldtools.errors import InputError, unknown

MAX_BYTES = 512 * 2**20
_DELIMITERS = ("\t", ";", ",", "|", " ")
_HEAD = 100  # lines in which the header is looked for
_STARTS_LIKE_DATA = re.compile(r"""["'\s]*[-+−]?[.,]?\d""")
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A|#{3,}\s*$)")  # but not a spreadsheet's error value
_TOTAL = re.compile(r"\W*(grand )?(totals?|sum|summe|average|mean)\W*", re.IGNORECASE)


class Column(NamedTuple):
    path: Path
    cells: list[str]
    lines: list[int]
    delimiter: str | None

    def fault(self, position: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[position]}: {cause}", "file")


def _split(lines: list[str], delimiter: str | None) -> list[list[str]]:
    if delimiter == " ":
        lines = [line.strip() for line in lines]
    # No line of a table holds a NUL, so with that delimiter a line is one cell.
    reader = csv.reader(lines, delimiter=delimiter or "\0", skipinitialspace=True)
    rows: list[list[str]] = []
    for row in reader:
        rows += [row] + [[]] * (reader.line_num - len(rows) - 1)  # a quoted cell may span lines
    return rows


def _plain(name: str) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def _width(row: list[str]) -> int:
    return max((k + 1 for k, cell in enumerate(row) if cell.strip()), default=0)


def _find_header(lines: list[str], name: str) -> tuple[int, str | None, int]:
    """The header's line, the delimiter and the column's position."""
    found = []
    seen: list[str] = []
    for number, line in enumerate(lines[:_HEAD]):
        for delimiter in (*(d for d in _DELIMITERS if d in line.strip(" ")), None):
            cells = _split([line.lstrip("# ")], delimiter)[0] if line.lstrip("# ") else []
            if not any(map(_STARTS_LIKE_DATA.match, cells)) and delimiter != " " and len(cells) >= len(seen):
                seen = cells
            matches = [k for k, cell in enumerate(cells) if cell.strip() == name]
            matches = matches or [k for k, cell in enumerate(cells) if _plain(cell) == _plain(name)]
            if len(matches) > 1:
                raise InputError(
                    f"line {number + 1} has {len(matches)} columns called {name!r}; give its number", "column"
                )
            if matches:
                found.append((number, delimiter, matches[0]))
                break
    if not found:
        if not seen:
            raise InputError(f"the file has no header, so no column {name!r}; give the column's number", "column")
        raise unknown("column", name, [cell.strip() for cell in seen if cell.strip()], "column")
    return found[-1]  # a title above the header may hold the name too


def _layout(lines: list[str], position: int | None, decimal: str | None) -> tuple[int, str | None, int]:
    """As `_find_header`, where no name is given; the line is the last before the data."""
    filled = [
        (number, line) for number, line in enumerate(lines[:_HEAD]) if line.strip(' \t;,"') and not _COMMENT.match(line)
    ]
    if not filled:
        return len(lines), None, 0
    last = filled[-1][1].strip()
    outside_quotes = re.sub(r'"[^"]*"', "", last)
    delimiter = next((d for d in _DELIMITERS if d in outside_quotes and d != decimal), None)
    titles = [line for _, line in filled if not _STARTS_LIKE_DATA.match(line) and line != filled[-1][1]]
    if (
        delimiter == ","
        and position is None
        and all(re.fullmatch(r"-?[\d.]+(,\d+)?", line.strip()) for _, line in filled[len(titles) :])
    ):
        if not titles:
            raise InputError(f'{last!r} could be one number or two; set decimal = "," or give the column', "file")
        delimiter = "," if "," in titles[-1] else None
    if delimiter == " " and position is None and re.match(r"\d{4}-\d\d-\d\d ", last):
        delimiter = None
    if position is None:
        if _width(row := _split([last], delimiter)[0]) > 1:
            names = f": {titles[-1].strip()}" if titles else ""
            raise InputError(f"is needed, as the file has {len(row)} columns{names}", "column")
        position = 0
    rows = ((number, _split([line], delimiter)[0]) for number, line in filled)
    first = next((n for n, row in rows if len(row) > position and _STARTS_LIKE_DATA.match(row[position])), None)
    if first is None:
        raise InputError(f"the file has no numbers in column {position + 1}", "column")
    return first - 1, delimiter, position


def read_column(path: Path, column: str | int | None, decimal: str | None) -> Column:
    """The column's cells, by its name or its number from 1. Empty rows and # comments are skipped."""
    lines = read_text(path, MAX_BYTES).split("\n")
    try:
        if isinstance(column, str):
            header, delimiter, position = _find_header(lines, column)
        else:
            header, delimiter, position = _layout(lines, column and column - 1, decimal)
        rows = _split(lines[header + 1 :], delimiter)
        above = _split([lines[header].lstrip("# ")], delimiter)[0] if isinstance(column, str) else None
    except csv.Error as error:
        raise InputError(f"{path} cannot be read as a table: {error}", "file") from None
    found, expected = Column(path, [], [], delimiter), len(above) if above else None
    for number, row in enumerate(rows, header + 2):
        cell = row[position].strip() if len(row) > position else ""
        if (not cell and not _width(row)) or _COMMENT.match(row[0]):
            continue
        found.cells.append(cell)
        found.lines.append(number)
        expected = expected or len(row)
        if not cell:
            raise found.fault(-1, "the cell is empty; fill it in or remove the row")
        if len(row) != expected and (_width(row) > expected or (len(row) < expected and delimiter == " ")):
            raise found.fault(-1, f"it has {len(row)} cells, not {expected}; is a delimiter inside a value unquoted?")
    if not found.cells:
        raise InputError(f"{path} holds no values", "file")
    if any(map(_TOTAL.fullmatch, rows[found.lines[-1] - header - 2])):
        raise found.fault(-1, "it looks like a total, not an observation; remove the row")
    return found
