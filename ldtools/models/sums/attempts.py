"""Several ways to one probability, tried in order; and arithmetic on values that keeps their errors."""

import math
from collections.abc import Callable, Iterable

from ldtools.core.exact import MAX_DIGITS
from ldtools.errors import NoMethodError
from ldtools.numerics import precision
from ldtools.numerics.arrays import EPSILON
from ldtools.numerics.contour import Value

NOTHING = Value(0, 0.0)
_DIGITS = MAX_DIGITS + 20  # so that the arithmetic loses none that may be asked for
_ROUNDING = 8 * EPSILON


def best_of(attempts: Iterable[Callable[[], Value]], is_enough: Callable[[Value], bool]) -> Value:
    """The value with the least error, of those up to the first that is enough."""
    found, failures = [], []
    for attempt in attempts:
        try:
            found.append(attempt())
        except NoMethodError as failure:
            failures.append(str(failure))
            continue
        if is_enough(found[-1]):
            break
    if not found:
        raise NoMethodError(", and ".join(dict.fromkeys(failures)))
    return min(found, key=lambda value: value.error)


def from_log(log_value: float, noise: float = _ROUNDING) -> Value:
    """`noise` is the relative error of the logarithm, or its absolute error if it is small."""
    return Value(precision.from_log(log_value), noise * (1 + abs(log_value))) if log_value > -math.inf else NOTHING


def scaled(value: Value, log_factor: float) -> Value:
    ctx = precision.context(_DIGITS)
    return Value(ctx.convert(value.probability) * ctx.exp(log_factor), value.error)


def total(parts: Iterable[Value]) -> Value:
    """Parts may be negative, but not their total."""
    ctx = precision.context(_DIGITS)
    values = [(ctx.convert(value), error) for value, error in parts]
    whole = ctx.fsum(value for value, _ in values)
    error = ctx.fsum(abs(value) * error for value, error in values)
    if not (whole or error):
        return NOTHING
    if not whole > 2 * error:
        raise NoMethodError("a difference lost all its digits")
    return Value(whole, float(error / whole))


def complement(value: Value) -> Value:
    return total([Value(1, 0.0), Value(-precision.context(_DIGITS).convert(value.probability), value.error)])
