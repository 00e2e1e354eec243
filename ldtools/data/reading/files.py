"""Observations from a file: a table of text, perhaps compressed, or a workbook."""

import csv
import itertools
from pathlib import Path

from ldtools.data.reading import workbook
from ldtools.data.reading.cells import Column
from ldtools.data.reading.column import observations_of
from ldtools.data.reading.layout import HEAD, find_layout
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
    column = Column(origin, lambda counts: blocks_of(text.open(), layout, counts), layout.delimiter)
    return observations_of(column, options, record)
