"""Observations from a column of text. Its first block tells whether it holds numbers, durations or dates."""

import itertools
import re
from collections.abc import Iterable, Iterator

import numpy as np

from ldtools.data.reading import dates, durations
from ldtools.data.reading.cells import Cells, Column
from ldtools.data.reading.numbers import Numbers
from ldtools.data.reading.options import Options
from ldtools.data.reading.record import Reading, Record
from ldtools.data.reading.times import Ticks, converted, gaps_between, joined, plain_unit
from ldtools.data.reading.totals import remark_on_sum
from ldtools.data.reading.units import SECOND
from ldtools.numerics.arrays import Array

_SAMPLED = 20  # cells, of which one must be a date; the first may be a faulty one
_JITTER = 1800  # seconds; a time of day that goes back by more may belong to the next day
_HALF_A_DAY = 43_200
_COUNTER_DIGITS = 10  # a plain time with more is unlikely to look like a date


def _gathered(parts: Iterable[Array]) -> Array:
    """Unlike concatenation, this never holds the values twice."""
    memory = bytearray()
    for part in parts:
        memory += np.asarray(part, float).tobytes()
    return np.frombuffer(memory)


def _holds_dates(first: Cells) -> bool:
    return any(dates.is_date(cell) or re.match(r"\d{4}-\d\d-", cell) for cell in first.text.head(_SAMPLED))


def _values(column: Column, first: Cells, blocks: Iterator[Cells], options: Options, record: Record) -> Array:
    numbers = Numbers(column, options.decimal, record)
    if dates.is_date(first.text[0]):
        raise first.fault("is not a number; for dates, set timestamps = true")
    if first.text.str.contains(durations.PATTERN).any():
        values, length = _gathered(map(durations.Durations(numbers, options).nanoseconds, blocks)), 1
    else:
        values = _gathered(numbers.floats(cells).to_numpy() for cells in blocks)
        length = plain_unit(values[0], values[-1], options, record)
    remark_on_sum(values, record)
    return converted(values, length, options)


def _require_one_day(ticks: Ticks, column: Column) -> None:
    """Sorting times of day from several days would lay the days on top of each other."""
    steps = np.diff(ticks.counts) / 10**ticks.decimals
    is_doubtful = steps < -(_JITTER if (steps > 0).any() else _HALF_A_DAY)
    if is_doubtful.any():
        lines = np.concatenate([cells.lines for cells in column.blocks()])
        cause = "the time of day goes back, perhaps to another day; add the dates, or sort the times"
        raise column.origin.fault(int(lines[is_doubtful.argmax() + 1]), cause)


def _gaps(column: Column, first: Cells, blocks: Iterator[Cells], options: Options, record: Record) -> Array:
    numbers, example, length = Numbers(column, options.decimal, record), first.text[0], SECOND
    seem_packed = not (options.date_order or options.data_unit) and dates.are_packed(first)
    if seem_packed and options.time_unit == "s" and len(example.partition(".")[0]) <= _COUNTER_DIGITS:
        settle = "set time_unit or date_order to confirm that, or data_unit if they are plain numbers"
        record.say(f"times such as {example} were read as dates, with gaps in seconds; {settle}")
    if seem_packed or options.date_order or _holds_dates(first):
        ticks = dates.Dates(column, options.date_order).ticks(blocks)
    elif first.text.str.contains(durations.PATTERN).any():
        parts = map(durations.Durations(numbers, options).nanoseconds, blocks)
        ticks = joined([Ticks(part / SECOND, 0) for part in parts])
    else:
        ticks = joined(list(map(numbers.ticks, blocks)))
        if options.data_unit is None and dates.may_be_short_dates(first):
            record.say(f'times such as {example} were read as numbers; set data_unit, or for dates date_order = "ymd"')
        start, end = ticks.counts[[0, -1]] / 10**ticks.decimals
        length = plain_unit(start, end, options, record)
    if durations.is_clock(example) or dates.is_time_of_day(example):
        _require_one_day(ticks, column)
    return gaps_between(ticks, length, options, record)


def _first_cells(blocks: Iterator[Cells], column: Column) -> Cells:
    """As many blocks as tell what the column holds."""
    taken = []
    for cells in blocks:
        taken.append(cells)
        if sum(len(each.text) for each in taken) >= _SAMPLED:
            break
    if not taken:
        raise column.origin.fault(None, "the column holds no values")
    return Cells.joined(taken)


def observations_of(column: Column, options: Options, record: Record) -> Reading:
    blocks = column.blocks(record)
    first = _first_cells(blocks, column)
    found = (_gaps if options.timestamps else _values)(column, first, itertools.chain([first], blocks), options, record)
    return record.reading(found, options.timestamps)
