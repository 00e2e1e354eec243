"""Observations from a file: a table of text, perhaps compressed, or a workbook."""

import csv
import itertools
from pathlib import Path

from ldtools.data.reading import workbook
from ldtools.data.reading.cells import HEAD, Column
from ldtools.data.reading.column import observations_of
from ldtools.data.reading.days import are_date_and_time, with_dates
from ldtools.data.reading.layout import Layout, find_layout
from ldtools.data.reading.lines import cell_at, split, starts_like_data
from ldtools.data.reading.options import Options
from ldtools.data.reading.record import Origin, Reading, Record
from ldtools.data.reading.rows import blocks_of
from ldtools.data.text import Text, as_text, read_bytes
from ldtools.errors import InputError

MAX_BYTES = 2**30


def _table_in(path: Path, options: Options) -> tuple[Text, Origin]:
    raw = read_bytes(path, MAX_BYTES)
    label = path.name if options.column is None else f"column {options.column!r} of {path.name}"
    if raw.startswith(workbook.SIGNATURES):
        sheet = workbook.read_sheet(raw, path, options)
        return Text(sheet.text, "utf-8"), Origin(f"{path}, sheet {sheet.name!r}", label, "row")
    if options.sheet is not None:
        raise InputError(f"{path} is not a workbook, so it has no sheets", "sheet")
    return as_text(raw, path, MAX_BYTES), Origin(str(path), label, "line")


def _column(text: Text, layout: Layout, origin: Origin) -> Column:
    return Column(origin, lambda counts: blocks_of(text.open(), layout, counts), layout.delimiter)


def _column_of_times(text: Text, head: list[str], layout: Layout, record: Record) -> Column:
    column, position = _column(text, layout, record.origin), layout.position
    rows = (split(line, layout.delimiter) for line in head[layout.skipped :])
    first = next((row for row in rows if starts_like_data(cell_at(row, position))), [])
    if are_date_and_time(first, position - 1):
        days = _column(text, layout._replace(position=position - 1, name=None), record.origin)
        return with_dates(column, days, record)
    if are_date_and_time(first, position):
        record.say(f"the dates were read without the times of day beside them; for both, set column = {position + 2}")
    return column


def read_file(path: Path, options: Options) -> Reading:
    text, origin = _table_in(path, options)
    record = Record(origin)
    head = list(itertools.islice(text.open(), HEAD + (options.header or 0)))
    if not any(map(str.strip, head)) and len(head) < HEAD:
        raise origin.fault(None, "it holds no values")
    try:
        layout = find_layout(head, options, record)
    except csv.Error as error:
        raise InputError(f"{path} cannot be read as a table: {error}", "file") from None
    column = _column_of_times(text, head, layout, record) if options.timestamps else _column(text, layout, origin)
    return observations_of(column, options, record)
