"""Arbitrary precision without touching mpmath's global context."""

import functools
import math
import re
import threading
from decimal import Decimal
from typing import Any

import mpmath

Context = Any
_STEP = 10  # contexts come in steps of this many digits, so that few are made
_FLOAT_DIGITS = 15


@functools.lru_cache(maxsize=64)
def _context(digits: int, thread: int) -> Context:
    context = mpmath.MPContext()
    context.dps = digits
    return context


def context(digits: float) -> Context:
    """A private context with at least `digits` digits.

    mpmath's functions change their context's precision while they run, so each thread has its own.
    """
    return _context(_STEP * math.ceil(digits / _STEP), threading.get_ident())


def decimal(ctx: Context, value: float) -> mpmath.mpf:
    """The decimal that the user typed: 0.1 means one tenth, not the nearest double."""
    return ctx.mpf(repr(float(value)))


def public(number: Any) -> mpmath.mpf:
    """A number of a private context as a plain `mpmath.mpf`, with all its digits."""
    return mpmath.mp.make_mpf(context(20).convert(number)._mpf_)


def from_log(log_value: Any) -> mpmath.mpf:
    return public(context(20).exp(log_value))


def to_log(number: Any) -> float:
    return float(context(20).log(number))


def digits_of(number: Any, digits: int) -> str:
    """A decimal string with `digits` significant digits."""
    ctx = context(digits + 5)
    return str(ctx.nstr(ctx.convert(number), digits, min_fixed=-4, max_fixed=digits + 1))


def quotient(above: Any, below: Any) -> mpmath.mpf:
    """Dividing public numbers themselves would round to whatever global precision the caller has set."""
    ctx = context(20)
    return public(ctx.convert(above) / ctx.convert(below))


def _formatted(number: mpmath.mpf, spec: str) -> str:
    """As a float would be formatted, but with every digit and at any size."""
    if not spec:
        return str(number)
    places = re.search(r"\.(\d+)", spec)
    digits = int(places[1]) if places else 0
    if not mpmath.isnormal(number) or (digits < _FLOAT_DIGITS and 1e-300 < abs(number) < 1e300):
        return format(float(number), spec)
    enough = max(number._mpf_[3] // 3, digits) + _FLOAT_DIGITS  # the last entry counts the mantissa's bits
    text = format(Decimal(digits_of(number, enough)), spec if places else _six_places(spec))
    return re.sub(r"([eE][+-])(\d)\b", r"\g<1>0\2", text)  # a float's exponent has two digits at least


def _six_places(spec: str) -> str:
    """A float has six places by default, and a Decimal all of them."""
    return f"{spec[:-1]}.6{spec[-1]}" if spec[-1] in "eEfFgG%" else spec


# Results are plain mpmath numbers, which before mpmath 1.4 refuse a format such as f"{p:.3e}". Filling that gap,
# rather than returning a subclass, also serves what users compute from them.
if mpmath.mpf.__format__ is object.__format__:
    mpmath.mpf.__format__ = _formatted
