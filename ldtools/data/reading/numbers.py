"""Numbers as they are written: with either decimal mark, thousands marks, currency signs and accountants' minuses."""

import functools
import re
import unicodedata

import polars as pl

from ldtools.data.reading.cells import HEAD, Cells, Column
from ldtools.data.reading.record import Record
from ldtools.data.reading.times import Ticks

_CODES = (
    "AED ARS AUD BGN BRL CAD CHF CLP CNY COP CZK DEM DKK EUR GBP HKD HUF IDR ILS INR ISK JPY KRW MXN MYR NGN NOK NZD "
    "PHP PLN RMB RON RUB SAR SEK SGD THB TRY TWD UAH USD ZAR kr Kr zł Kč Ft Fr Rs lei"
)
CURRENCY = rf"(?:[A-Z]{{0,2}}[$¢-¥\u20a0-\u20c0฿]|(?:{_CODES.replace(' ', '|')})\.?)"
_SAME_CURRENCY = {"EUR": "€", "GBP": "£", "USD": "$", "US$": "$", "JPY": "¥", "INR": "₹"}
_MINUS = "−–-"  # the hyphen last, where a class of characters takes it literally
# What stands around the digits, with a 0 in their place. Quotes and = are how spreadsheets keep a number as text.
_FRAME = re.compile(
    rf"""=?["']?(?P<before>[+({_MINUS}]?)(?P<prefix>{CURRENCY})?(?P<within>[+({_MINUS}]?)0(?:[.,][{_MINUS}]+)?"""
    rf"""(?P<after>[){_MINUS}]?)(?P<suffix>{CURRENCY})?(?P<last>[){_MINUS}]?)["']?"""
)
_SIGNS = {"": 1.0, "+": 1.0, "()": -1.0} | dict.fromkeys(_MINUS, -1.0)
_DIGITS = r"(?:(?-u:\B)[.,])?[0-9](?:[0-9.,'’_ ]*[0-9])?(?:\.?[eE][-+−]?[0-9]+)?"  # \B: the dot of "kr.5" is no mark
_ODD = ["\xa0", "\u2009", "\u202f", "\u3000", "\uffe5", *map(chr, range(0xFF01, 0xFF1A))]
_OTHER = {".": ",", ",": "."}
_MAX_DECIMALS = 9  # a timestamp with more is a float that was printed in full,
_NO_LONG_FLOATS = 1e8  # unless it is so large that a float has fewer


def is_number(cell: str) -> bool:
    frame = re.sub(r"[.,]?\d+(?:[.,]\d+|['’_\s]\d{3})*(?:[eE][-+]?\d+)?", "0", cell, count=1)
    return bool(_FRAME.fullmatch("".join(frame.split())))


def _well_formed(mark: str) -> str:
    """Thousands are in threes, or in India's twos and a three."""
    group = f"[{_OTHER[mark]}'’_ ]"
    whole = rf"[0-9]*|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+|[1-9][0-9]?(?:,[0-9]{{2}})+,[0-9]{{3}}"
    return rf"^(?:{whole})(?:[{mark}][0-9]*)?(?:[eE][-+−]?[0-9]+)?$"


def _normalized(text: pl.Series) -> pl.Series:
    """With plain spaces and digits for no-break and full-width ones. A power such as 10² must not become 102."""
    if not text.str.contains(f"[{''.join(_ODD)}]").any():
        return text
    return text.str.replace_many(_ODD, [unicodedata.normalize("NFKC", each) for each in _ODD])


def _taken_apart(text: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Each cell's frame and its digits. Most columns have one frame, which is quicker to strip than to search for."""
    if found := re.fullmatch(r"([^\d.,]*)\d(?:.*\d)?([^\d.,]*)", text[0]):
        prefix, suffix = found.groups()
        if text.str.contains(f"^{pl.escape_regex(prefix)}{_DIGITS}{pl.escape_regex(suffix)}$").all():
            frames = pl.repeat(f"{prefix}0{suffix}", len(text), eager=True)
            return frames, text.str.strip_prefix(prefix).str.strip_suffix(suffix)
    return text.str.replace(_DIGITS, "0"), text.str.extract(_DIGITS, 0)


def _settled_mark(cells: Cells) -> str | None:
    """The decimal mark of the first cell that can be read in one way only."""
    text = _normalized(cells.text)
    digits = _taken_apart(text)[1]
    with_point, with_comma = (digits.str.contains(_well_formed(mark)) for mark in ".,")
    if len(settling := (with_point != with_comma).arg_true()):
        return "." if with_point[settling[0]] else ","
    return "." if text.str.contains("^[-(]?[$£¥₹] *[-(]?[0-9]+,").any() else None


def _decimal_mark(column: Column, record: Record) -> str:
    """A column of 1,234 or 1.234 alone may not settle it."""
    unsure, has_whole, is_padded = None, False, False
    for cells in column.blocks():
        with_mark = cells.where(cells.text.str.contains("[.,][0-9]"))
        has_whole = has_whole or cells.text.str.contains("^[^.,]*[1-9][^.,]*$").any()
        if len(with_mark.text):
            if mark := _settled_mark(with_mark):
                return mark
            unsure = unsure or with_mark
            is_padded = is_padded or with_mark.text.str.ends_with("0").any()
    if unsure is None:
        return "."
    example = unsure.text[0]
    mark = "," if "," in example else "."
    is_usual = (mark == ",") == (column.delimiter == ";")
    is_money = re.search(CURRENCY, example) and not re.search("[$£]", example)
    # What writes 1.200 for 1.2 would write 950.000, not 950.
    if not is_usual or is_money or (has_whole and is_padded):
        raise unsure.fault(f'has a {mark!r} that may mark decimals or thousands; set decimal to "." or ","')
    if has_whole:
        taken = f"the {mark!r} in {example!r} was taken to mark decimals, not thousands"
        record.say(f"{taken}; set decimal to confirm or mend that")
    return mark


class Numbers:
    """Reads a column's blocks, and holds what they must agree on: the decimal mark and the currency."""

    def __init__(self, column: Column, decimal: str | None, record: Record) -> None:
        self._column, self._decimal, self._record = column, decimal, record
        self._currency: str | None = None

    @functools.cached_property
    def _mark(self) -> str:
        return self._decimal or _decimal_mark(self._column, self._record)

    def floats(self, cells: Cells) -> pl.Series:
        return self._read(cells)[1]

    def ticks(self, cells: Cells) -> Ticks:
        """With every digit kept, since a double cannot tell nanoseconds since 1970 apart."""
        if not (whole := cells.text.cast(pl.Int64, strict=False)).has_nulls():
            return Ticks(whole.to_numpy(), 0)
        text, values = self._read(cells)
        largest = abs(values.to_numpy()).max()
        written = int((text.str.len_bytes() - text.str.find(".", literal=True) - 1).fill_null(0).to_numpy().max())
        if text.str.contains("[eE]").any() or (written > _MAX_DECIMALS and largest < _NO_LONG_FLOATS):
            return Ticks(values.to_numpy(), 0)
        fitting = [decimals for decimals in range(min(written, _MAX_DECIMALS) + 1) if Ticks.can_hold(largest, decimals)]
        if not fitting:
            raise cells.fault(
                "has more digits than can be kept; subtract the first time from all", values.abs() == largest
            )
        counts = text.str.strip_prefix("+").cast(pl.Decimal(38, fitting[-1])).to_physical()
        return Ticks(counts.cast(pl.Int64).to_numpy(), fitting[-1])

    def _read(self, cells: Cells) -> tuple[pl.Series, pl.Series]:
        """The numbers as a program would write them, and their values."""
        text = cells.text
        mark = self._mark if text.str.contains("[.,]").any() else "."
        if mark == ",":  # a point is then left for `_tidied` to judge
            text = text.str.replace(".", " ", literal=True).str.replace(",", ".", literal=True)
        values = text.cast(pl.Float64, strict=False)
        if values.has_nulls():
            text = self._tidied(cells, mark)
            values = text.cast(pl.Float64, strict=False)
        cells.require(values.is_finite(), "is not a finite number")
        return text, values

    def _tidied(self, cells: Cells, mark: str) -> pl.Series:
        text = _normalized(cells.text)
        if (is_dash := text.str.contains(rf"^(?:{CURRENCY} *-|- *{CURRENCY})$")).any():  # an accountant's zero
            text = text.str.replace("-", "0", literal=True).zip_with(is_dash, text)
        frames, digits = _taken_apart(text)
        signs = {frame: self._sign(frame, cells, frames) for frame in frames.unique(maintain_order=True)}
        cells.require(digits.str.contains(_well_formed(mark)), f"is not a number with the decimal mark {mark!r}")
        digits = digits.str.replace_many(dict.fromkeys(_OTHER[mark] + "'’_ ", "") | {mark: ".", "−": "-"})
        negative = [frame for frame, sign in signs.items() if sign < 0]
        return ("-" + digits).zip_with(frames.is_in(negative), digits) if negative else digits

    def _sign(self, frame: str, cells: Cells, frames: pl.Series) -> float:
        """That of the cells with this frame, whose currency must be the column's."""
        found = _FRAME.fullmatch(re.sub(r"^0\.$", "0", frame).replace(" ", ""))
        sign = found and _SIGNS.get("".join(found.group("before", "within", "after", "last")))
        if not found or not sign:
            faulty = cells.where(frames == frame)
            raise faulty.fault(not_a("number", faulty))
        for written in filter(None, found.group("prefix", "suffix")):
            currency = _SAME_CURRENCY.get(written, written.rstrip("."))
            self._currency = self._currency or currency
            if currency != self._currency:
                raise cells.fault(f"is not in {self._currency}, as an earlier amount is; convert it", frames == frame)
        return sign


def not_a(kind: str, cells: Cells) -> str:
    """What is wrong with the first of these cells, and what may mend it."""
    cell, line = cells.text[0], cells.lines[0]
    if re.fullmatch("[-+]?inf(inity)?", cell, re.IGNORECASE):
        return f"is not a finite {kind}"
    if cells.origin.name and line <= HEAD and re.fullmatch(r"[^\W\d]\D*", cell):
        return f"is not a {kind}; write NA if it is missing, or set header = {line} if this is the header"
    return f"is not a {kind}"
