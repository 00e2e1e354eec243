"""Typed values as text, so that a mixture of them and of text can be read as a file's column is."""

import datetime
import decimal
import math
from typing import Any


def spelled(value: Any) -> str:
    if isinstance(value, float | decimal.Decimal) and math.isfinite(value):
        if value == int(value):
            return str(int(value))
        # 1.234 becomes 1234e-3, which says nothing about the decimal mark of the text beside it.
        sign, digits, exponent = decimal.Decimal(str(value)).as_tuple()
        return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"
    if type(value) is datetime.timedelta:
        return f"{value // datetime.timedelta(microseconds=1)} us"
    return " ".join(str(value).split())
