"""One column of a table's body, a block at a time.

polars reads a block that is proved regular: a row a line, no cell too many and no stray quote. Any other block is read
row by row, which finds the line at fault, or the comment or the cell of several lines that is none.
"""

import csv
import io
import itertools
from collections.abc import Iterator
from typing import TextIO

import numpy as np
import polars as pl

from ldtools.data.reading.cells import PADDING, Cells
from ldtools.data.reading.layout import Layout
from ldtools.data.reading.lines import Row, cell_at, dialect, filled, is_data, is_hashed, split
from ldtools.data.reading.record import COMMENTED, EMPTY, HASHED, HEADERS, TOTALS, Record
from ldtools.data.reading.totals import is_summary, labelled_lines

BLOCK = 2**20  # characters; larger blocks are no faster, and take more memory
_WIDEST = 500  # columns, beyond which the pattern of a row is too large to compile
_FOOT = 2000  # characters at the end, in which a total is looked for
_OPEN_QUOTE = "a quote opens here and is not closed in its cell, so it would swallow the rows below; close or remove it"


def _regular_block(layout: Layout) -> str:
    delimiter = rf"\x{ord(layout.delimiter or chr(0)):02x}"
    cell = rf'(?:"(?:[^"\n]|"")*"|[^"\n{delimiter}]*)'
    fewest = layout.width - 1 if layout.delimiter == " " else 0  # spaces leave no trace of an empty cell
    return rf"\A(?:(?:{cell}(?:{delimiter}{cell}){{{fewest},{layout.width - 1}}}{delimiter}*)?\n)*\z"


def _in_bulk(text: str, layout: Layout) -> pl.Series | None:
    """The cell of each line, and null for an empty line; None if the block is not regular."""
    whole = pl.Series([text])
    if layout.width > _WIDEST or ("#" in text and whole.str.contains(r'(?m)^[ "]*#[^N]')[0]):
        return None
    if layout.delimiter == " ":
        whole = whole.str.replace_all(r"(?m)^[ \t]+|[ \t]+$", "").str.replace_all("  +", " ")
    if layout.delimiter is None and '"' not in text:
        cells = whole.str.split("\n")[0][:-1].str.strip_chars(PADDING)
        return cells.scatter((cells == "").arg_true(), None)
    if not whole.str.contains(_regular_block(layout))[0]:
        return None
    separator = layout.delimiter or "\0"
    names = separator.join(f"c{k}" for k in range(layout.width))
    table = pl.read_csv(
        f"{names}\n{whole[0]}".encode(),
        separator=separator,
        columns=[f"c{layout.position}"],
        infer_schema=False,
        truncate_ragged_lines=True,  # only empty cells, as the pattern has shown
    )
    cells = table.to_series().rechunk().str.strip_chars(PADDING).fill_null("")
    if len(cells) != text.count("\n"):
        return None
    if (is_empty := cells == "").any():
        lines = whole.str.split("\n")[0][:-1]
        is_blank = lines.str.strip_chars(PADDING + separator + '"' * (layout.width > 1)) == ""
        cells = cells.scatter((is_empty & is_blank).arg_true(), None)
    return cells


def _swallows_rows(lines: list[str], layout: Layout) -> bool:
    """For a quoted cell that spans these lines. Two stray quotes can make one that is well formed."""
    try:
        list(csv.reader(lines, strict=True, **dialect(layout.delimiter)))
    except csv.Error:
        return True
    rows = [split(line.replace('"', ""), layout.delimiter) for line in lines[:2]]
    return all(len(row) == layout.width and is_data(row[layout.position]) for row in rows)


def _is_comment(row: Row, line: int, layout: Layout, record: Record) -> bool:
    """For a row that begins with #, as an identifier may."""
    cell = cell_at(row, layout.position).lstrip("# ").strip(PADDING)
    after_hash = row[0][1:2]
    is_row = len(row) > layout.position and (is_data(cell) or after_hash.isdigit())
    if is_row and layout.has_hashed_ids and after_hash.strip():
        record.count(HASHED, [line])
        return False
    if is_row and len(row) == layout.width:
        record.count(COMMENTED, [line])
    return True


def _row_by_row(text: str, rest: TextIO, above: int, layout: Layout, record: Record) -> tuple[Cells, int]:
    """The cells, and how many lines they took. The last row may go on in the rest of the file."""
    taken: list[str] = []

    def lines() -> Iterator[str]:
        for line in itertools.chain(io.StringIO(text), rest):
            is_remark = not taken and line.lstrip().startswith("# ")  # whose quotes open no cell
            line = line.replace('"', "") if is_remark else line
            taken.append(line.strip() + "\n" if layout.delimiter == " " else line)
            yield taken[-1]

    reader = csv.reader(lines(), **dialect(layout.delimiter))
    cells: list[str | None] = []
    numbers = []
    count = text.count("\n")
    while reader.line_num < count:
        line = above + reader.line_num + 1
        taken.clear()
        try:
            row = next(reader)
        except csv.Error as error:
            raise record.origin.fault(line, _OPEN_QUOTE if len(taken) > 1 else str(error)) from None
        if (len(taken) > 1 or (row and row[-1].endswith("\n"))) and _swallows_rows(taken, layout):
            raise record.origin.fault(line, _OPEN_QUOTE)
        if row and is_hashed(row[0]) and _is_comment(row, line, layout, record):
            continue
        cell = cell_at(row, layout.position).strip(PADDING)
        if len(row) != layout.width and filled(row) and (filled(row)[-1] >= layout.width or layout.delimiter == " "):
            cause = f"it has {len(row)} cells, not {layout.width}; is a delimiter inside a value unquoted?"
            raise record.origin.fault(line, cause)
        cells.append(cell if cell or filled(row) or taken == ['""\n'] else None)
        numbers.append(line)
    return Cells(pl.Series(cells, dtype=pl.String), np.array(numbers, int), record.origin), reader.line_num


def _refuse_total(foot: str, last_line: int, layout: Layout, record: Record) -> None:
    """The last row with a value must not be one."""
    for back, line in enumerate(reversed(foot.splitlines())):
        row = split(line, layout.delimiter)
        if is_data(cell_at(row, layout.position)) and not is_hashed(row[0]):
            if is_summary(row):
                raise record.origin.fault(last_line - back, "it looks like a total, not an observation; remove the row")
            return


def blocks_of(stream: TextIO, layout: Layout, record: Record) -> Iterator[Cells]:
    """From a stream at the top of the file. Empty rows, comments and repeats of the header are left out."""
    for _ in range(layout.skipped):
        stream.readline()
    above, foot = layout.skipped, ""
    first, last, empty = 0, 0, []  # the first and last lines that are filled, and those that are not
    while text := stream.read(BLOCK):
        text += stream.readline()
        text += "\n" * (not text.endswith("\n"))
        if (found := _in_bulk(text, layout)) is not None:
            cells, count = Cells(found, np.arange(len(found)) + above + 1, record.origin), len(found)
        else:
            cells, count = _row_by_row(text, stream, above, layout, record)
        if len(labelled := labelled_lines(text) + above + 1):
            has_value = cells.text.str.contains("[0-9]").fill_null(False).to_numpy()
            record.count(TOTALS, np.intersect1d(labelled, cells.lines[has_value]))
        above += count
        foot = (foot + text[-_FOOT:])[-_FOOT:]
        if layout.counts_empty_lines:
            empty.append(cells.lines[cells.text.is_null().to_numpy()])
        cells = cells.where(cells.text.is_not_null())
        if layout.name and not is_data(layout.name):
            record.count(HEADERS, cells.lines[(cells.text == layout.name).to_numpy()])
            cells = cells.where(cells.text != layout.name)
        if cells.lines.size:
            first, last = first or cells.lines[0], cells.lines[-1]
            yield cells
    for lines in empty:
        record.count(EMPTY, lines[(first < lines) & (lines < last)])
    _refuse_total(foot, above, layout, record)
