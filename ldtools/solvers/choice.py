"""Trying exact routes in order until one is accurate enough."""

from typing import Any

from ldtools.description import counting
from ldtools.errors import InputError, NoMethodError
from ldtools.methods import Method, first_that_applies
from ldtools.numerics.contour import Value

MAX_DIGITS = 300
DEFAULT_DIGITS = 10
_GOOD_ENOUGH = 1e-8  # where no digits are asked for
_USELESS = 0.2


def digit_count(value: Any) -> int:
    if (digits := counting(value)) > MAX_DIGITS:
        raise InputError(f"must be at most {MAX_DIGITS}, not {digits}")
    return digits


def best_of(methods: list[Method[Value]], event: object, digits: int | None) -> tuple[Any, float, str]:
    """The value, its relative error and the route's name."""
    first_that_applies(methods, event)
    found, failures = [], []
    for method in (method for method in methods if method.refusal(event) is None):
        try:
            value, error = method.run(event, digits or DEFAULT_DIGITS)
        except NoMethodError as failure:
            failures.append(f"{method.name}: {failure}")
            continue
        if not (error < _USELESS and value > 0):
            failures.append(f"{method.name}: it cannot reach one correct digit")
            continue
        found.append((value, max(float(error), 10.0 ** -(max(digits or 0, 14) + 2)), method.name))
        if error <= (10.0**-digits if digits else _GOOD_ENOUGH):
            break
    if not found:
        raise NoMethodError("no exact route succeeded. " + "; ".join(failures))
    return min(found, key=lambda answer: answer[1])
