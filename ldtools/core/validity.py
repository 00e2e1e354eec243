"""Whether to believe an approximation. Each is held against bounds on the probability of the problem at hand."""

import contextlib
import contextvars
import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import Any

from ldtools.core.approximation import Approximated, at_most_one
from ldtools.errors import NoMethodError
from ldtools.numerics import precision
from ldtools.numerics.enclosure import FACTOR, Bounds

Approximator = Callable[[Any], Approximated]
Enclosure = Callable[[Any, float], Bounds]  # of an event's probability, given the log of the value to be judged

_DOUBT = f"this approximation may be off by more than {FACTOR} times"
_REMEDY = "Use the exact value or an estimate"
_IS_JUDGING = contextvars.ContextVar("is_judging", default=True)


class Unjudgeable(NoMethodError):
    """Nothing can be held against an approximation, and `exact` is no remedy. The message says what is."""


def _shown(log_probability: float) -> str:
    return precision.digits_of(precision.from_log(log_probability), 2)


def _range(bounds: Bounds) -> str:
    low, high = _shown(bounds.low), _shown(bounds.high)
    if math.isinf(bounds.low):
        return f"below {high}"
    return f"near {high}" if low == high else f"between {low} and {high}"


def _warnings(event: Any, log_claim: float, enclose: Enclosure) -> tuple[str, ...]:
    try:
        bounds = enclose(event, log_claim)
    except Unjudgeable as reason:
        return (f"{_DOUBT}, and cannot be checked: {reason}",)
    except NoMethodError as reason:
        return (f"{_DOUBT}, and could not be checked: {reason}. {_REMEDY}",)
    if bounds.confirm(log_claim):
        return ()
    verdict = "puts the probability" if bounds.refute(log_claim) else "can only place the probability"
    return (f"{_DOUBT}: a quick check {verdict} {_range(bounds)}. {_REMEDY}",)


@contextlib.contextmanager
def unjudged() -> Iterator[None]:
    """For approximations whose warnings nobody will read, since a check may cost far more than its formula."""
    token = _IS_JUDGING.set(False)
    try:
        yield
    finally:
        _IS_JUDGING.reset(token)


def judged(approximate: Approximator, enclose: Enclosure) -> Approximator:
    """The same approximation, with a warning unless the bounds confirm it."""

    def run(event: Any) -> Approximated:
        found = approximate(event)
        if not math.isfinite(found.log_probability):
            raise NoMethodError("the approximation breaks down on this problem; use the exact value or an estimate")
        found = at_most_one(found)
        if not _IS_JUDGING.get():
            return found
        return dataclasses.replace(found, warnings=found.warnings + _warnings(event, found.log_probability, enclose))

    return run
