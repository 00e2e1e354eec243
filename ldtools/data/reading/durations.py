"""Lengths of time: 12 ms, 1h30m, 00:03:25, 2 days 03:04:05 and ISO 8601's PT3M25S."""

import re

import numpy as np
import polars as pl

from ldtools.data.reading.cells import Cells
from ldtools.data.reading.numbers import Numbers, not_a
from ldtools.data.reading.options import Options
from ldtools.data.reading.units import HOUR, MINUTE, NANOSECONDS, SECOND
from ldtools.numerics.arrays import Array

_UNITS = NANOSECONDS | {"m": MINUTE}
_AMOUNT = r"[.,]?[0-9]+(?:[.,][0-9]+|['’\s][0-9]{3})*(?:e[-+]?[0-9]+)?"
_TERM = rf"{_AMOUNT}\s*(?:{'|'.join(sorted(_UNITS, key=len, reverse=True))})"
_CLOCK = r"[0-9]+:[0-5][0-9](?::[0-5][0-9])?(?:[.,][0-9]+)?"
_DAYS_AND_CLOCK = r"^([0-9]+)[-.]([0-9]+:[0-9]+:)"  # as Slurm and .NET write it
_ISO = r"P(?:[0-9.,]+[WD])*(?:T(?:[0-9.,]+[HMS])+)?"  # without months and years, which have no one length
# A capital M is a million, or a month.
PATTERN = rf"^(?:(?i:(?:{_TERM}\.?,?\s*)+)(?:{_CLOCK})?|(?:[0-9]+[-.])?{_CLOCK}|P[0-9T][0-9.,WDTHMS]+)$"
_LETTERS = "abcdefghijklmnopqrstuvwxyz\u00b5\u03bc"


def is_duration(cell: str) -> bool:
    return bool(re.match(PATTERN, cell))


def is_clock(cell: str) -> bool:
    return bool(re.fullmatch(_CLOCK, cell))


class Durations:
    """Reads a column's blocks."""

    def __init__(self, numbers: Numbers, options: Options) -> None:
        self._numbers, self._options = numbers, options
        self._has_clear_unit = options.data_unit is not None

    def nanoseconds(self, cells: Cells) -> Array:
        has_unit = cells.text.str.contains(PATTERN)
        found = np.zeros(len(has_unit))
        if has_unit.any():
            found[has_unit.to_numpy()] = self._with_units(cells.where(has_unit))
        if not has_unit.all():
            found[~has_unit.to_numpy()] = self._bare(cells.where(~has_unit))
        return found

    def _bare(self, cells: Cells) -> Array:
        if len((odd := cells.where(cells.text.str.contains(r"[^0-9.,'’\seE+-]"))).text):
            raise odd.fault(not_a("duration", odd))
        values = self._numbers.floats(cells)
        if self._options.data_unit is None:
            cells.require(values == 0, "has no unit, though other cells have; set data_unit to the one that it is in")
        return values.to_numpy() * float(NANOSECONDS[self._options.data_unit or "s"])

    def _with_units(self, cells: Cells) -> Array:
        text = cells.text
        if text.str.contains(f"^{_TERM}$").all():
            return self._of_terms(cells, text)
        if text.str.contains(f"^{_CLOCK}$").all():
            return self._of_clocks(cells, text)
        if (is_iso := text.str.starts_with("P")).any():
            cells.require(~is_iso | text.str.contains(f"^{_ISO}$"), "is not a duration of a fixed length")
            text = text.str.replace("M", "min", literal=True).str.replace_all("[PT]", "").zip_with(is_iso, text)
        cells.require(~text.str.contains(r"[0-9]\s*M\.?$"), "is not a number; write millions out, and minutes as min")
        text = text.str.to_lowercase()
        found = np.zeros(len(text))
        if (has_clock := text.str.contains(":", literal=True)).any():
            text = text.str.replace(_DAYS_AND_CLOCK, "${1}d ${2}")
            clocks = text.filter(has_clock).str.extract(f"{_CLOCK}$", 0)
            found[has_clock.to_numpy()] = self._of_clocks(cells.where(has_clock), clocks)
            text = text.str.replace(f"{_CLOCK}$", "")
            self._has_clear_unit = True
        return found + self._of_terms(cells, text)

    def _of_terms(self, cells: Cells, text: pl.Series) -> Array:
        owners = np.arange(len(text))
        if not text.str.contains(f"^{_TERM}$").all():
            lists = text.str.extract_all(_TERM)
            owners = np.repeat(owners, lists.list.len().to_numpy())
            text = lists.explode().drop_nulls()
        if not owners.size:
            return np.zeros(len(cells.text))
        amounts = text.str.strip_chars_end(_LETTERS)
        units = text.str.strip_prefix(amounts)
        self._has_clear_unit = self._has_clear_unit or (units != "m").any()
        if not self._has_clear_unit:
            raise cells.fault('may be in minutes, metres or millions; for minutes, set data_unit = "min"')
        values = self._numbers.floats(Cells(amounts.str.strip_chars_end(), cells.lines[owners], cells.origin))
        lengths = units.replace_strict(_UNITS, return_dtype=pl.Int64)
        return np.bincount(owners, values.to_numpy() * lengths.to_numpy(), len(cells.text))

    def _of_clocks(self, cells: Cells, clocks: pl.Series) -> Array:
        fields = clocks.str.replace(",", ".", literal=True).str.split_exact(":", 2).struct.unnest()
        first, second, third = (field.cast(pl.Float64).to_numpy() for field in fields)
        leading = np.full(first.size, float(HOUR))
        if (is_short := np.isnan(third)).any():
            # Only seconds have decimals.
            has_decimals = clocks.str.contains("[.,]").to_numpy()
            leading[is_short & has_decimals] = MINUTE
            if (is_open := is_short & ~has_decimals).any():
                leading[is_open] = self._first_of_two_fields(cells.where(pl.Series(is_open)))
        return first * leading + second * (leading / 60) + np.nan_to_num(third) * SECOND

    def _first_of_two_fields(self, cells: Cells) -> int:
        if (unit := NANOSECONDS.get(self._options.data_unit or "")) in (MINUTE, HOUR):
            return unit
        if self._options.timestamps:
            return HOUR
        raise cells.fault('may be hours:minutes or minutes:seconds; set data_unit to "h" or "min"')
