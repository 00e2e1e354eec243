"""From timestamps to the gaps between them, with no digit lost, and from one unit of time to another."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ldtools.data.reading.options import Options
from ldtools.data.reading.record import Record
from ldtools.data.reading.units import DAY, NANOSECONDS, SECOND
from ldtools.errors import InputError
from ldtools.numerics.arrays import Array

_DAY_NUMBERS = (20_000, 80_000)  # a spreadsheet's, from 1954 to 2119


class Ticks(NamedTuple):
    """The numbers counts / 10^decimals. The counts are integers where those can hold them, and else floats."""

    counts: Array
    decimals: int

    @staticmethod
    def can_hold(largest: float, decimals: int) -> bool:
        return largest < 9.2e18 / 10**decimals


def joined(parts: list[Ticks]) -> Ticks:
    """It empties the list, to free the memory."""
    decimals = max(part.decimals for part in parts)
    is_exact = all(
        part.counts.dtype.kind == "i" and Ticks.can_hold(abs(part.counts).max() / 10**part.decimals, decimals)
        for part in parts
    )
    counts = np.empty(sum(part.counts.size for part in parts), np.int64 if is_exact else float)
    end = counts.size
    while parts:
        part = parts.pop()
        rescaled = part.counts * 10 ** (decimals - part.decimals) if is_exact else part.counts / 10**part.decimals
        counts[end - rescaled.size : end] = rescaled
        end -= rescaled.size
    return Ticks(counts, decimals if is_exact else 0)


def converted(values: Array, length: Fraction | int, options: Options) -> Array:
    """In place, from a unit of `length` nanoseconds to the one that is wanted."""
    ratio = Fraction(length) / NANOSECONDS[options.time_unit]
    values *= float(ratio.numerator)
    values /= float(ratio.denominator)
    return values


def plain_unit(example: float, options: Options, record: Record) -> int:
    """The length in nanoseconds of the unit that plain numbers are in. Unless it is given, they stay as they are."""
    wanted = NANOSECONDS[options.time_unit]
    if options.data_unit is not None:
        return NANOSECONDS[options.data_unit]
    is_day_number = _DAY_NUMBERS[0] < example < _DAY_NUMBERS[1]
    if wanted != SECOND and not (options.timestamps and is_day_number and wanted == DAY):
        advice = "set data_unit to the unit that they are in"
        if options.timestamps:
            hint = ' ("d" for a spreadsheet\'s day numbers)' if is_day_number else ""
            raise InputError(f"cannot apply to plain numbers such as {example:.15g}; {advice}{hint}", "time_unit")
        record.say(f"the values are plain numbers, which time_unit did not change; {advice}")
    return wanted


def _in_order(times: Array, record: Record) -> Array:
    if not (early := np.count_nonzero(times[1:] < times[:-1])):
        return times
    late = np.count_nonzero(times[1:] > times[:-1])
    if not late:
        record.say(f"the {times.size:,} times were listed newest first, and were sorted")
        record.order = slice(None, None, -1)
        return times[record.order]
    were = "was earlier than the one before it" if early == 1 else "were earlier than the one before them"
    record.say(f"{early:,} of {times.size:,} times {were}, so the times were sorted")
    record.order = np.argsort(times, kind="stable")
    return times[record.order]


def _without_rounding_error(gaps: Array, largest: float) -> Array:
    """Differences of decimals carry an error, which would hide that they lie on a lattice."""
    sure_digits = 14 - math.floor(math.log10(largest or 1))
    for digits in (sure_digits, sure_digits + 1) if sure_digits < 300 else ():
        rounded = np.round(gaps, digits)
        if abs(rounded - gaps).max() <= 2 * np.spacing(largest):
            return rounded
    return gaps


def gaps_between(ticks: Ticks, length: Fraction | int, options: Options, record: Record) -> Array:
    """Oldest first, for times in a unit of `length` nanoseconds."""
    if ticks.counts.size < 2:
        raise record.origin.fault(None, "one timestamp gives no gap")
    times = _in_order(ticks.counts, record)
    if times.dtype.kind == "f":
        gaps = _without_rounding_error(np.diff(times), max(abs(times[0]), abs(times[-1])))
    else:  # unsigned, as a gap may be too long for a signed integer
        unsigned = times.view(np.uint64)
        gaps = np.subtract(unsigned[1:], unsigned[:-1], out=np.empty(times.size - 1))
    return converted(gaps, Fraction(length, 10**ticks.decimals), options)
