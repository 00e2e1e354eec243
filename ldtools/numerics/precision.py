"""Arbitrary precision without touching mpmath's global context."""

import functools
import math
import threading
from fractions import Fraction
from typing import Any

import mpmath

Context = Any
_STEP = 10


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


def as_written(value: float) -> Fraction:
    """The decimal that the user typed: 0.1 means one tenth, not the nearest double."""
    return Fraction(repr(float(value)))


def decimal(ctx: Context, value: float) -> mpmath.mpf:
    """`as_written`, in a context."""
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
