"""A target probability, as people write one: 1e-9, 0.5%, 1/200 or 1 in 200."""

import re
from fractions import Fraction
from typing import Any

import mpmath

from ldtools.errors import InputError
from ldtools.numerics import precision

_DIGITS = 20
_ODDS = re.compile(r"(.+?)(?:/|\sin\s)(.+)", re.IGNORECASE)
_THOUSANDS = re.compile(r"[1-9]\d{0,2}([, _]\d{3})+")


def _number(text: str) -> Any:
    text = text.strip()
    return precision.context(_DIGITS).mpf(re.sub(r"\D", "", text) if _THOUSANDS.fullmatch(text) else text)


def _read(written: Any) -> Any:
    if not isinstance(written, str | Fraction):
        return precision.context(_DIGITS).mpf(written)
    text = str(written).strip()
    if text.endswith("%"):
        return _number(text[:-1]) / 100
    if odds := _ODDS.fullmatch(text):
        return _number(odds[1]) / _number(odds[2])
    return _number(text)


def read_target(written: Any) -> mpmath.mpf:
    try:
        target = _read(written)
    except (TypeError, ValueError, ZeroDivisionError):
        cause = f"must be a number such as 1e-9, 0.5%, 1/200 or '1 in 200', not {written!r}"
        raise InputError(cause, "probability") from None
    if not 0 < target < 1:
        raise InputError(f"must lie strictly between 0 and 1, not {written}", "probability")
    return precision.public(target)
