"""Units of time, in nanoseconds, so that each is a whole number."""

from typing import Any

from ldtools.errors import unknown

SECOND = 10**9
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
_SPELLINGS = {
    1: "ns nsec nanosecond nanoseconds",
    10**3: "us \u00b5s \u03bcs usec microsecond microseconds",
    10**6: "ms msec millisecond milliseconds",
    SECOND: "s sec secs second seconds",
    MINUTE: "min mins minute minutes",
    HOUR: "h hr hrs hour hours",
    DAY: "d day days",
    7 * DAY: "w week weeks",
    365 * DAY + 6 * HOUR: "y yr yrs year years",
}
NANOSECONDS = {name: length for length, names in _SPELLINGS.items() for name in names.split()}


def time_unit(value: Any) -> str:
    if not isinstance(value, str) or value not in NANOSECONDS:
        raise unknown("unit", value, (names.split()[0] for names in _SPELLINGS.values()))
    return value
