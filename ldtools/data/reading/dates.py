"""Dates and times. The first cell not yet read gives a format, in which all cells of its shape are read at once."""

import datetime
import functools
import re
from typing import NamedTuple

import numpy as np
import polars as pl

from ldtools.data.reading.cells import Cells, Column
from ldtools.data.reading.numbers import not_a
from ldtools.data.reading.times import Ticks

MONTH = "(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-zA-Z]*"
WEEKDAY = "(?i:mon|tue|wed|thu|fri|sat|sun)[a-zA-Z]*"
_SMALL = "[0-9]{1,2}"


class _Field(NamedTuple):
    pattern: str
    directive: str  # strptime's


_FIELDS = {
    "weekday": _Field(WEEKDAY, "%A"),
    "year": _Field("[0-9]{4}", "%Y"),
    "short_year": _Field("[0-9]{2}", "%y"),
    "month": _Field(_SMALL, "%m"),
    "month_name": _Field(MONTH, "%B"),
    "day": _Field(_SMALL, "%d"),
    "packed_date": _Field("[0-9]{8}", "%Y%m%d"),
    "packed_minute": _Field("[0-9]{4}", "%H%M"),
    "packed_second": _Field("[0-9]{2}", "%S"),
    "hour": _Field(_SMALL, "%H"),
    "minute": _Field("[0-9]{2}", "%M"),
    "second": _Field("[0-9]{2}", "%S"),
    "fraction": _Field(r"\.[0-9]+", "%.f"),
    "half": _Field("(?i:[ap]m)", "%p"),
    "offset": _Field("[-+][0-9]{2}(?::?[0-9]{2})?", "%#z"),
}
_TIME = "(?:{hour}:{minute}(?::{second})?|{packed_minute}{packed_second}?){fraction}?(?: ?{half})?"
_ZONE = "(?P<zone> ?(?:[Zz]|(?:UTC|GMT)?{offset}?))(?: UTC)?"
_AND_TIME = f"(?:(?:[Tt_:]|,? +){_TIME}{_ZONE})?"
_FORMS = (
    "{year}[-/.]{month}[-/.]{day}" + _AND_TIME,
    "{packed_date}(?:[T_ -]?" + _TIME + _ZONE + ")?",
    r"(?:{weekday},? )?{day}\.?[-/ ]?{month_name}[-/ ,.]*(?:{year}|{short_year})" + _AND_TIME,
    r"(?:{weekday},? )?{month_name}\.?[- ]+{day}[-, ]+{year}" + _AND_TIME,
    "{weekday} {month_name} +{day} " + _TIME + _ZONE + " {year}",
)
_ORDERED_FORMS = {
    "dmy": "{day}[-/.] ?{month}[-/.] ?(?:{year}|{short_year})" + _AND_TIME,
    "mdy": "{month}[-/.] ?{day}[-/.] ?(?:{year}|{short_year})" + _AND_TIME,
    "ymd": "{short_year}[-/.]{month}[-/.]{day}" + _AND_TIME,
}
_OPEN_DATE = "^[0-9]{1,2}[-/.] ?[0-9]{1,2}[-/.] ?[0-9]{1,4}"
_TIME_OF_DAY = r"^[0-9]{1,2}:[0-9]{2}[0-9:.,]* ?(?:[AaPp][Mm]|Z|UTC|[-+][0-9:]+)$"
# From 198001 to 19800131235959999.
_PACKED = (
    "^(?:1[89]|20)[0-9]{2}(?:0[1-9]|1[0-2])"
    "(?:(?:0[1-9]|[12][0-9]|3[01])(?:(?:[01][0-9]|2[0-3])(?:[0-5][0-9](?:[0-5][0-9](?:[0-9]{3})?)?)?)?)?$"
)
# Rarer spellings, and what they are rewritten as.
_REWRITES = (
    (r"^\[(.*)\]$", "${1}"),
    (r"[\u00a0\u202f]", " "),
    (r"(:[0-9]{2}),([0-9])", "${1}.${2}"),
    (r"^([0-9]{4}-[0-9]{2})$", "${1}-01"),
    (r"^([0-9]{6})$", "${1}01"),
    (r"^([0-9]{10})$", "${1}00"),
    (r"^([0-9]{14})([0-9]{3})$", "${1}.${2}"),
    (r"^([0-9]{4}-[0-9]{2}-[0-9]{2}[T ][0-9]{2})$", "${1}:00"),
    (r"^([0-9]{1,2}:)", "2000-01-01 ${1}"),
)
_NANOSECOND_YEARS = range(1700, 2250)  # in which a count of nanoseconds since 1970 fits 64 bits


@functools.cache
def _compiled(form: str) -> re.Pattern[str]:
    return re.compile(form.format(**{name: f"(?P<{name}>{field.pattern})" for name, field in _FIELDS.items()}))


def _match(cell: str, forms: tuple[str, ...]) -> re.Match[str] | None:
    return next(filter(None, (_compiled(form).fullmatch(cell) for form in forms)), None)


def is_date(cell: str) -> bool:
    """Whether it is one, and no number."""
    if re.fullmatch(r"[\d]*\.?\d*", cell):
        return False
    if re.match(r"\d\d?:", cell):
        return is_time_of_day(cell)
    for pattern, replacement in _REWRITES:
        cell = re.sub(pattern, replacement.replace("${", r"\g<").replace("}", ">"), cell)
    return _match(cell, (*_FORMS, *_ORDERED_FORMS.values())) is not None


def is_time_of_day(cell: str) -> bool:
    """With AM, PM or a zone. A bare 14:05 is read as a duration since midnight."""
    return bool(re.match(_TIME_OF_DAY, cell))


def are_packed(cells: Cells) -> bool:
    """Whether whole numbers such as 19800131 are dates. Few of a counter's values are."""
    if not re.fullmatch(r"\d{6,17}", cells.text[0]):
        return False
    distinct = cells.text.unique()
    return distinct.str.contains(_PACKED).sum() > len(distinct) / 2


def _exists(date: str, order: str) -> bool:
    fields = dict(zip(order, re.findall(r"\d+", date), strict=True))
    try:
        datetime.date(2000, int(fields["m"]), int(fields["d"]))  # a leap year
    except ValueError:
        return False
    return True


def _date_order(column: Column) -> str:
    """The only one in which the column's dates exist."""
    orders, unsure = list(_ORDERED_FORMS), None
    for cells in column.blocks():
        dates = cells.text.str.strip_prefix("[").str.extract(_OPEN_DATE, 0)
        for date in dates.drop_nulls().unique(maintain_order=True):
            unsure = unsure or cells.where(dates.is_not_null())
            orders = [order for order in orders if _exists(date, order)]
            if not orders:
                raise cells.fault("is not a date", dates == date)
            if len(orders) == 1:
                return orders[0]
    assert unsure is not None
    raise unsure.fault(f"can be read in more than one order; set date_order to {' or '.join(map(repr, orders))}")


class _Shape(NamedTuple):
    pattern: str
    format: str
    has_zone: bool


def _shape_of(found: re.Match[str]) -> _Shape:
    pattern, form, end = "", "", 0
    for name in sorted((name for name in found.re.groupindex if name in _FIELDS and found[name]), key=found.start):
        between = found.string[end : found.start(name)]
        pattern += pl.escape_regex(between) + _FIELDS[name].pattern
        form += between + _FIELDS[name].directive
        end = found.end(name)
    rest = found.string[end:]
    form = form.replace("%H", "%I") if found["half"] else form
    return _Shape(f"^{pattern}{pl.escape_regex(rest)}$", form + rest, bool(found["zone"]))


class Dates:
    """Reads a column's blocks, and holds what they must agree on: the order of day and month, and having a zone."""

    def __init__(self, column: Column, order: str | None) -> None:
        self._column, self._given_order = column, order
        self._has_zone: bool | None = None

    @functools.cached_property
    def _order(self) -> str:
        return self._given_order or _date_order(self._column)

    def ticks(self, cells: Cells) -> Ticks:
        """Seconds since 1970."""
        text = cells.text
        for pattern, replacement in _REWRITES:
            if text.str.contains(pattern).any():
                text = text.str.replace_all(pattern, replacement)
        has_nanoseconds = text.str.contains(r"\.[0-9]{7}").any()
        counts = np.zeros(len(text), np.int64)
        unread = pl.Series(np.ones(len(text), bool))
        while unread.any():
            shape = self._first_shape(cells.where(unread), text[unread.arg_true()[0]])
            alike = unread & text.str.contains(shape.pattern)
            counts[alike.to_numpy()] = self._parsed(cells.where(alike), text.filter(alike), shape, has_nanoseconds)
            unread &= ~alike
        return Ticks(counts, 9 if has_nanoseconds else 6)

    def _first_shape(self, cells: Cells, example: str) -> _Shape:
        is_open = re.match(_OPEN_DATE, example)
        found = _match(example, (_ORDERED_FORMS[self._order],) if is_open else _FORMS)
        if found is None:
            raise cells.fault(not_a("date such as 2024-01-31 14:05:00+01:00", cells))
        shape = _shape_of(found)
        if self._has_zone not in (None, shape.has_zone):
            difference = "a zone, and earlier times have none" if shape.has_zone else "no zone, and earlier times have"
            raise cells.fault(f"has {difference}; give all of them one, or none")
        self._has_zone = shape.has_zone
        return shape

    def _parsed(self, cells: Cells, text: pl.Series, shape: _Shape, has_nanoseconds: bool) -> np.ndarray:
        moments = text.str.to_datetime(shape.format, time_unit="us", strict=False, cache=False)
        order = f" in the order {self._order!r}, as set or as other dates are" if re.match(_OPEN_DATE, text[0]) else ""
        cells.require(moments.is_not_null(), f"is not a date{order}")
        counts = moments.to_physical().to_numpy()
        if not has_nanoseconds:
            return counts
        years = _NANOSECOND_YEARS
        cells.require(moments.dt.year().is_between(years[0], years[-1]), "is too far off to keep its nanoseconds")
        beyond = text.str.extract(r"\.[0-9]{6}[0-9]{1,3}", 0).str.slice(7).str.pad_end(3, "0")
        return counts * 1000 + beyond.cast(pl.Int64).fill_null(0).to_numpy()
