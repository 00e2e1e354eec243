"""The delimiter of a table in which no column is named."""

import re

from ldtools.data.reading.durations import is_duration
from ldtools.data.reading.lines import DELIMITERS, is_data, is_one_value, split, starts_like_data
from ldtools.data.reading.options import Options
from ldtools.data.reading.record import Record
from ldtools.errors import InputError


def _commonest(lines: list[str], decimal: str | None) -> str | None:
    """In the later lines, as titles come first. A tie goes to the header's, and then to the rarest in text."""
    bare = [re.sub(r'"[^"]*"', "", line.strip(" \n")) for line in lines]
    later = bare[len(bare) // 2 :]
    counts = {d: sum(d in line for line in later) for d in (*DELIMITERS, " ") if d != decimal}
    common = [d for d in counts if 2 * counts[d] >= len(later)]
    header = ""
    for line in bare:
        if any(map(starts_like_data, re.split(r"[\t;|,]", line))):
            break
        header = line
    return max(common, key=lambda d: (d != " ", counts[d], d in header), default=None)


def find_delimiter(lines: list[str], options: Options, record: Record) -> str | None:
    """From lines that are neither empty nor comments. There is none if each is one value, such as 1,5 or 12 ms."""
    delimiter = _commonest(lines, options.decimal)
    first = next((k for k, line in enumerate(lines) if is_data(line.strip())), len(lines))
    values = [line.strip() for line in lines[first:] if starts_like_data(line)]
    if delimiter not in (",", " ") or options.column not in (None, 1) or not values:
        return delimiter
    if 2 * len(values) < len(lines) - first or not all(map(is_one_value, values)):
        return delimiter
    example = next((value for value in reversed(values) if delimiter in value), "")
    if delimiter == " " and all(value.endswith(" -") for value in values):  # a log's empty field, and no minus
        return delimiter
    if delimiter == " " and options.column and options.time_unit == "s" and is_duration(example):
        record.say(f"{example!r} was read as one duration, in seconds; leave out column to confirm that")
    is_two_numbers = all(re.fullmatch(r"[-+]?[\d.]+", cell) for cell in split(example, delimiter))
    if re.search(r",\d{3}(\.|$)", example) and not all(delimiter in value for value in values):
        is_two_numbers = False  # only the thousands have a comma
    if first:
        return delimiter if delimiter in lines[first - 1].strip() and (is_two_numbers or delimiter == ",") else None
    if is_two_numbers and options.column is None:
        raise InputError(f'{example!r} could be one number or two; set decimal = "," or give the column', "file")
    if is_two_numbers and example and delimiter == "," and options.decimal is None:
        record.say(f'{example!r} was read as two columns; set decimal to "," if it is one number, and else to "."')
    return delimiter if is_two_numbers else None
