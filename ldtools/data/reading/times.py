"""From timestamps to the gaps between them, with no digit lost, and from one unit of time to another."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ldtools.data.reading.options import Options
from ldtools.data.reading.record import Record
from ldtools.data.reading.units import NANOSECONDS, SECOND
from ldtools.errors import InputError
from ldtools.numerics.arrays import Array

_LARGEST_COUNT = 9.2e18  # just below 2^63
_SURE_DIGITS = 14  # after the first, in a double
_MOST_DIGITS = 300  # beyond which rounding overflows
_COARSE = 0.01  # of the mean gap; rounding by more distorts the short gaps


class _Epoch(NamedTuple):
    """A common way to write a moment as a number, with its range in our time."""

    name: str
    unit: str
    low: float
    high: float


_EPOCHS = (
    _Epoch("a spreadsheet's day numbers", "d", 29_000, 52_000),  # 1979 to 2042
    _Epoch("seconds since 1970", "s", 6e8, 2.5e9),  # 1989 to 2049
    _Epoch("milliseconds since 1970", "ms", 6e11, 2.5e12),
    _Epoch("microseconds since 1970", "us", 6e14, 2.5e15),
    _Epoch("nanoseconds since 1970", "ns", 6e17, 2.5e18),
)


class Ticks(NamedTuple):
    """The numbers counts / 10^decimals. The counts are integers where those can hold them, and else floats."""

    counts: Array
    decimals: int

    @staticmethod
    def can_hold(largest: float, decimals: int) -> bool:
        return largest < _LARGEST_COUNT / 10**decimals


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


def _likely_unit(time: float) -> _Epoch | None:
    return next((epoch for epoch in _EPOCHS if epoch.low < time < epoch.high), None)


def plain_unit(first: float, last: float, options: Options, record: Record) -> int:
    """The length in nanoseconds of the unit that plain numbers are in. Unless it is given, they stay as they are."""
    wanted = NANOSECONDS[options.time_unit]
    if options.data_unit is not None:
        return NANOSECONDS[options.data_unit]
    advice = "set data_unit to the unit that they are in"
    if not options.timestamps:
        if wanted != SECOND:
            record.say(f"the values are plain numbers, which time_unit did not change; {advice}")
        return wanted
    likely = _likely_unit(first) if _likely_unit(first) == _likely_unit(last) else None
    if likely and NANOSECONDS[likely.unit] == wanted:
        return wanted
    if likely is None:
        if wanted != SECOND:
            record.say(f"the times are plain numbers, and were taken to be in {options.time_unit} already; {advice}")
        return wanted
    advice = f'they look like {likely.name}, and if so, set data_unit = "{likely.unit}"'
    if wanted != SECOND:
        cause = f"cannot apply to times that are plain numbers, such as {first:.15g}"
        raise InputError(f'{cause}; {advice}, or to "{options.time_unit}" if they are in that already', "time_unit")
    record.say(f"the gaps are in the times' own unit, which may not be seconds; {advice}")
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
    sure_digits = _SURE_DIGITS - math.floor(math.log10(largest or 1))
    for digits in (sure_digits, sure_digits + 1) if sure_digits < _MOST_DIGITS else ():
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
        largest = max(abs(times[0]), abs(times[-1]))
        gaps = _without_rounding_error(np.diff(times), largest)
        if np.spacing(largest) > _COARSE * gaps.mean():
            record.say(f"the times are floats, good only to {np.spacing(largest):.2g}; give them as integers or dates")
    else:  # unsigned, as a gap may be too long for a signed integer
        unsigned = times.view(np.uint64)
        gaps = np.subtract(unsigned[1:], unsigned[:-1], out=np.empty(times.size - 1))
    return converted(gaps, Fraction(length, 10**ticks.decimals), options)
