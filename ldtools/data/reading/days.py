"""Timestamps in two columns, the date and then the time of day, as many logs and spreadsheets have them."""

import re
from collections.abc import Iterator

import numpy as np
import polars as pl

from ldtools.data.reading import dates, durations
from ldtools.data.reading.cells import Cells, Column
from ldtools.data.reading.lines import Row, cell_at
from ldtools.data.reading.record import Record


def are_date_and_time(row: Row, position: int) -> bool:
    """Of the cell at this position and the next."""
    day, time = cell_at(row, position), cell_at(row, position + 1)
    is_day = bool(re.fullmatch(r"(19|20)\d{6}", day)) or (":" not in day and dates.is_date(day))
    return position >= 0 and is_day and (durations.is_clock(time) or dates.is_time_of_day(time))


def _changes(days: Column) -> Cells:
    """The cells at which the date may change. They are few, so all are held at once."""
    parts = []
    for cells in days.blocks():
        cells = cells.where(cells.text.str.contains("[0-9]"))  # not a repeat of the header
        changed = cells.where(cells.text.ne_missing(cells.text.shift()))
        parts.append(changed._replace(text=pl.Series(changed.text.to_list(), dtype=pl.String)))  # frees the block
    return Cells.joined(parts)


def with_dates(times: Column, days: Column, record: Record) -> Column:
    """A row without a date has the one above it. A single date adds nothing, and its order need not be told."""
    changes = _changes(days)
    if changes.text.n_unique() == 1:
        return times
    record.say("the times of day were joined to the dates in the column before them")

    def read(counts: Record) -> Iterator[Cells]:
        for cells in times.blocks(counts):
            latest = np.searchsorted(changes.lines, cells.lines, "right") - 1
            cells.require(pl.Series(latest >= 0), "has no date beside it")
            yield cells._replace(text=changes.text.gather(latest) + " " + cells.text)

    return times._replace(read=read)
