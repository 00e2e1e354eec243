"""Rows that add up the others. Taken for an observation, a total would be the largest, and rule the tail."""

import math
import re

import numpy as np
import polars as pl

from ldtools.data.reading.lines import Row
from ldtools.data.reading.record import Record
from ldtools.numerics.arrays import Array

_SUMMARY = re.compile(r"\W*((grand |sub-?)?totals?|sum|summe|gesamt|average|mean)\W*", re.IGNORECASE)
_HINT = "(?i-u)tota|summe|gesamt"  # quick to search for, and part of every label
# A whole cell, such as "Subtotal", "East Total" or "Total for 2024", but not a claim's "Total loss".
_LABEL = (
    r'(?i)(?:^|[\t;,|"]) *(?:(?:[\w -]+ |sub-?|sous-)?tota(?:ls?|le|al)|(?:zwischen|gesamt)?summe|gesamt)'
    r'(?: (?:for |of |[0-9])[^\t;,|"]*)?:? *(?:$|[\t;,|"])'
)
_FEWEST = 3  # values that are worth a total
_CHANCE = 5  # among up to so many small whole numbers, one may well be the sum of the others
_SMALL = 100
_ROUNDING = 1e-3  # relative; a sheet adds its values before it rounds them


def is_summary(row: Row) -> bool:
    return any(map(_SUMMARY.fullmatch, row))


def labelled_lines(text: str) -> Array:
    """Those that call themselves a total, from 0."""
    whole = pl.Series([text])
    if not whole.str.contains(_HINT)[0]:
        return np.empty(0, int)
    return whole.str.split("\n")[0].str.contains(_LABEL).arg_true().to_numpy()


def remark_on_sum(values: Array, record: Record) -> None:
    """For a total without a label, at either end."""
    for which, total, others in (("last", values[-1], values[:-1]), ("first", values[0], values[1:])):
        is_chance = values.size <= _CHANCE and total < _SMALL and total.is_integer()
        is_sum = others.size >= _FEWEST and math.isclose(total, others.sum(), rel_tol=_ROUNDING)
        if is_sum and not is_chance and total > (1 + 2 * _ROUNDING) * others.max():
            record.say(f"the {which} value is the sum of the others, and was kept; remove it if it is a total")
