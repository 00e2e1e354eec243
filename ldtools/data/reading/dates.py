"""Dates and times. The first cell not yet read gives a format, in which all cells of its shape are read at once."""

import datetime
import functools
import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import polars as pl

from ldtools.data.reading import zones
from ldtools.data.reading.cells import Cells, Column
from ldtools.data.reading.numbers import not_a
from ldtools.data.reading.times import Ticks, joined

_MONTHS = "january february march april may june july august september october november december"
MONTH = f"(?i:{'|'.join(f'{name}|{name[:3]}' for name in _MONTHS.split())})"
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
    "offset": _Field("[-+][01][0-9](?::?[0-5][0-9])?", "%z"),
}
_TIME = "(?:{hour}:{minute}(?::{second})?|{packed_minute}{packed_second}?){fraction}?(?: ?{half})?"
_GLOSS = rf"(?: UTC| (?:{zones.NAME})|\[[\w/+-]+\]| \([\w ]+\))?"  # after an offset, as Go, Java and JavaScript write
_ZONE = f"(?P<zone> ?(?:[Zz]|(?P<zone_name>{zones.NAME})|(?:UTC|GMT)?{{offset}}?)){_GLOSS}"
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
_TIME_OF_DAY = rf"^[0-9]{{1,2}}:[0-9]{{2}}[0-9:.,]*\s?(?:[AaPp]\.?[Mm]\.?|Z|UTC|{zones.NAME}|[-+][0-9:]+)$"
_WITHOUT_DATE = "^[0-9]{1,2}:"
_WITHOUT_YEAR = rf"^({MONTH}) +([0-9]{{1,2}}) ([0-9]{{2}}:[0-9:.]+)$"  # as syslog writes
_MARCH = 951_868_800  # its first second in 2000, which stands in for a year that is not given
# From 198001 to 19800131235959999.
_PACKED = (
    "^(?:1[89]|20)[0-9]{2}(?:0[1-9]|1[0-2])"
    "(?:(?:0[1-9]|[12][0-9]|3[01])(?:(?:[01][0-9]|2[0-3])(?:[0-5][0-9](?:[0-5][0-9](?:[0-9]{3})?)?)?)?)?$"
)
_PACKED_YEAR_LAST = "^(0?[1-9]|[12][0-9]|3[01])(0[1-9]|[12][0-9]|3[01])((?:19|20)[0-9]{2})$"
_WHOLE_FLOAT = r"^([0-9]+)\.0+$"
_UNPACKED = "${1}/${2}/${3}"
# Rarer spellings, and what they are rewritten as.
_REWRITES = (
    (r"^\[(.*)\]$", "${1}"),
    (r"[\u00a0\u202f]", " "),
    (r"(:[0-9]{2}),([0-9])", "${1}.${2}"),
    (r"^([0-9]{4}-[0-9]{2})$", "${1}-01"),
    (r"Sept\b", "Sep"),
    (r"([AaPp])\.([Mm])\.?", "${1}${2}"),
    (r" (?:@|at) ", " "),
    (r"([0-9][ T][0-9]{1,2})\.([0-9]{2})\.([0-9]{2})", "${1}:${2}:${3}"),
    (_WITHOUT_YEAR, "${1} ${2} 2000 ${3}"),
    (_WHOLE_FLOAT, "${1}"),
    (_PACKED_YEAR_LAST, _UNPACKED),
    (r"^([0-9]{6})$", "${1}01"),
    (r"^([0-9]{10})$", "${1}00"),
    (r"^([0-9]{14})([0-9]{3})$", "${1}.${2}"),
    (r"^([0-9]{4}-[0-9]{2}-[0-9]{2}[T ][0-9]{2})$", "${1}:00"),
    (f"({_WITHOUT_DATE})", "2000-01-01 ${1}"),
)
_LAST_SHORT_YEAR = 2049  # so that 68 and 71 are three years apart
_NANOSECOND_YEARS = (1700, 2250)  # in which a count of nanoseconds since 1970 fits 64 bits


@functools.cache
def _compiled(form: str) -> re.Pattern[str]:
    return re.compile(form.format(**{name: f"(?P<{name}>{field.pattern})" for name, field in _FIELDS.items()}))


def _match(cell: str, forms: tuple[str, ...]) -> re.Match[str] | None:
    return next(filter(None, (_compiled(form).fullmatch(cell) for form in forms)), None)


def _rewritten(text: pl.Series) -> pl.Series:
    """In the ways that its first cell needs."""
    for pattern, replacement in _REWRITES:
        if re.search(pattern, text[0]):
            text = text.str.replace_all(pattern, replacement)
    return text


def is_date(cell: str) -> bool:
    """Whether it is one, and no number."""
    if re.fullmatch(r"\d*\.?\d*", cell):
        return False
    if re.match(r"\d\d?:", cell):
        return is_time_of_day(cell)
    return _match(_rewritten(pl.Series([cell]))[0], (*_FORMS, *_ORDERED_FORMS.values())) is not None


def is_time_of_day(cell: str) -> bool:
    """With AM, PM or a zone. A bare 14:05 is read as a duration since midnight."""
    return bool(re.match(_TIME_OF_DAY, cell))


def are_packed(cells: Cells) -> bool:
    """Whether whole numbers such as 19800131 are dates. Few of a counter's values are."""
    if not re.fullmatch(r"\d{6,17}(\.0+)?", cells.text[0]):
        return False
    if re.fullmatch(r"18\d{8}(\.0+)?", cells.text[0]):  # seconds since 1970, in 2027 to 2030
        return False
    distinct = cells.text.str.replace(_WHOLE_FLOAT, "${1}").unique()
    return distinct.str.contains(f"{_PACKED}|{_PACKED_YEAR_LAST}").sum() > len(distinct) / 2


def may_be_short_dates(cells: Cells) -> bool:
    """Such as 240131, which a counter too often resembles for it to be read so unasked."""
    return cells.text.str.contains("^[0-9]{2}(?:0[1-9]|1[0-2])(?:0[1-9]|[12][0-9]|3[01])$").all()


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
        dates = _rewritten(cells.text).str.extract(_OPEN_DATE, 0)
        for date in dates.drop_nulls().unique(maintain_order=True):
            unsure = unsure or cells.where(dates.is_not_null())
            orders = [order for order in orders if _exists(date, order)]
            if not orders:
                raise cells.fault("is not a date", dates == date)
            if len(orders) == 1:
                return orders[0]
    if unsure is None:
        raise column.origin.fault(None, "its dates are written in several ways; set date_order")
    raise unsure.fault(f"can be read in more than one order; set date_order to {' or '.join(map(repr, orders))}")


class _Shape(NamedTuple):
    pattern: str
    format: str
    has_nanoseconds: bool
    zone: str | None  # an offset or a name


def _field(name: str, example: str) -> _Field:
    """polars is five times as fast if it need not find a fraction's length or read an offset."""
    if name == "offset":
        return _Field(pl.escape_regex(example), example)
    if name == "fraction":
        digits = len(example) - 1
        return _Field(rf"\.[0-9]{{{digits}}}", f".%{digits}f" if digits in (3, 6, 9) else "%.f")
    return _FIELDS[name]


def _shape_of(found: re.Match[str]) -> _Shape:
    pattern, form, end = "", "", 0
    for name in sorted((name for name in found.re.groupindex if name in _FIELDS and found[name]), key=found.start):
        between, field = found.string[end : found.start(name)], _field(name, found[name])
        pattern += pl.escape_regex(between) + field.pattern
        form += between + field.directive
        end = found.end(name)
    rest = found.string[end:]
    return _Shape(
        pattern=f"^{pattern}{pl.escape_regex(rest)}$",
        format=(form.replace("%H", "%I") if found["half"] else form) + rest,
        has_nanoseconds=len(found["fraction"] or "") > len(".123456"),
        zone=(found["offset"] or found["zone_name"] or "+00") if found["zone"] else None,
    )


def _unlike_earlier(part: str, has_it: bool) -> str:
    difference = f"a {part}, and earlier times have none" if has_it else f"no {part}, and earlier times have"
    return f"has {difference}; give all of them one, or none"


class Dates:
    """Reads a column's blocks, and holds what they must agree on: the order of day and month, and the parts given."""

    def __init__(self, column: Column, order: str | None) -> None:
        self._column, self._given_order = column, order
        self._zones: set[str | None] = set()
        self._lacks: dict[str, bool] = {}  # by the part of a date, as the first time does

    @functools.cached_property
    def _order(self) -> str:
        return self._given_order or _date_order(self._column)

    def ticks(self, blocks: Iterable[Cells]) -> Ticks:
        """Seconds since 1970."""
        ticks = joined(list(map(self._of_block, blocks)))
        if self._lacks["year"] and ticks.counts.min() < _MARCH * 10**ticks.decimals <= ticks.counts.max():
            cause = "its dates have no year, and pass the end of February or of the year; add the years"
            raise self._column.origin.fault(None, cause)
        return ticks

    def _require_same_parts(self, cells: Cells) -> None:
        """What stands in for a missing date or year must not meet a real one."""
        for part, pattern in (("date", _WITHOUT_DATE), ("year", _WITHOUT_YEAR)):
            lacks = cells.text.str.contains(pattern)
            first_lacks = self._lacks.setdefault(part, lacks[0])
            cells.require(lacks == first_lacks, _unlike_earlier(part, has_it=first_lacks))

    def _of_block(self, cells: Cells) -> Ticks:
        self._require_same_parts(cells)
        text, parts, lines = cells.text, [], []
        if self._given_order and re.fullmatch(r"\d{6}", text[0]):
            text = text.str.replace("^([0-9]{2})([0-9]{2})([0-9]{2})$", _UNPACKED)
        while len(text):
            text = _rewritten(text)
            shape = self._first_shape(cells, text[0])
            alike = text.str.contains(shape.pattern)
            parts.append(self._parsed(cells.where(alike), text.filter(alike), shape))
            lines.append(cells.where(alike).lines)
            cells, text = cells.where(~alike), text.filter(~alike)
        counts, decimals = joined(parts)
        return Ticks(counts[np.concatenate(lines).argsort(kind="stable")], decimals)

    def _first_shape(self, cells: Cells, example: str) -> _Shape:
        is_open = re.match(_OPEN_DATE, example)
        found = _match(example, (_ORDERED_FORMS[self._order],) if is_open else _FORMS)
        if found is None:
            raise cells.fault(not_a("date such as 2024-01-31 14:05:00+01:00", cells))
        shape = _shape_of(found)
        self._zones.add(shape.zone)
        if None in self._zones and len(self._zones) > 1:
            raise cells.fault(_unlike_earlier("zone", has_it=shape.zone is not None))
        if name := zones.unclear_name(set(filter(None, self._zones))):
            raise cells.fault(f"is in another zone than earlier times, and {name} has no one offset; write the offsets")
        return shape

    def _parsed(self, cells: Cells, text: pl.Series, shape: _Shape) -> Ticks:
        moments = text.str.to_datetime(shape.format, time_unit="us", strict=False, cache=False)
        order = f" in the order {self._order!r}, as set or as other dates are" if re.match(_OPEN_DATE, text[0]) else ""
        cells.require(moments.is_not_null(), f"is not a date{order}")
        decimals = 6
        if shape.has_nanoseconds:
            cells.require(moments.dt.year().is_between(*_NANOSECOND_YEARS), "is too far off to keep its nanoseconds")
            moments, decimals = text.str.to_datetime(shape.format, time_unit="ns", cache=False), 9
        if "%y" in shape.format and (is_late := moments.dt.year() > _LAST_SHORT_YEAR).any():
            moments = moments.dt.offset_by("-100y").zip_with(is_late, moments)
        offset = zones.seconds_ahead(shape.zone or "+00")
        return Ticks(moments.to_physical().to_numpy() - offset * 10**decimals, decimals)
