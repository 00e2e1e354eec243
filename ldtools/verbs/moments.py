"""The mean of the quantity that an event is about, and its mean excess over the event's level."""

import math
from typing import Any, NamedTuple

from ldtools.core.description import optional, require
from ldtools.core.event import Event, at_level, foregone, level_of, levels_of, reduced
from ldtools.core.exact import DEFAULT_DIGITS, Quantity, digit_count
from ldtools.core.methods import Method, first_that_applies
from ldtools.errors import InputError, NoMethodError
from ldtools.laws import measure
from ldtools.models import family_of
from ldtools.numerics import precision
from ldtools.numerics.contour import Value
from ldtools.numerics.isolation import isolated
from ldtools.verbs.cautions import cautions, laws_in

_GOOD_ENOUGH = 1e-8  # where no digits are asked for, a route with this error ends the search
_USELESS = 0.2  # an error that leaves no correct digit
_DOUBLE_DIGITS = 14  # no answer claims more than two digits beyond these, or beyond those asked for
_GUARD_DIGITS = 20
_INFINITE = "it is infinite: the tail of the distribution falls too slowly to have a mean"


class _Answer(NamedTuple):
    value: Any
    error: float  # relative
    route: str


def _routes_for(event: Event, routes: tuple[Method[Value], ...], what: str, events: str) -> list[Method[Value]]:
    found = [route for route in routes if isinstance(event, route.events)]
    if not found:
        raise InputError(f"the {what} is given for {events}, and not for this {event.key} event", what)
    return found


def _mean_routes(event: Event) -> list[Method[Value]]:
    events = "a first passage and for a queue's wait, response and backlog"
    return _routes_for(event, family_of(event).mean_routes, "mean", events)


def _best_of(routes: list[Method[Value]], event: Event, digits: int | None) -> _Answer:
    first_that_applies(routes, event)  # raises, with every route's reason, if none does
    goal = 10.0**-digits if digits else _GOOD_ENOUGH
    least_error = 10.0 ** -(max(digits or 0, _DOUBLE_DIGITS) + 2)
    noise = sum(measure.given_noise(law) for _, law in laws_in(event.model, ""))
    found, failures = [], []
    for route in routes:
        if route.refusal(event) is not None:
            continue
        try:
            value, error = route.run(event, digits or DEFAULT_DIGITS)
        except NoMethodError as failure:
            failures.append(f"{route.name}: {failure}")
            continue
        if value == math.inf:
            return _Answer(value, 0.0, route.name)
        if not (error < _USELESS and value > 0):
            failures.append(f"{route.name}: it cannot reach one correct digit")
            continue
        from_laws = noise * (1 + abs(precision.to_log(value)))
        found.append(_Answer(value, max(float(error), least_error, from_laws), route.name))
        if error <= goal:
            break
    if not found:
        raise NoMethodError("no exact route succeeded. " + "; ".join(failures))
    return min(found, key=lambda answer: answer.error)


def _mean(event: Event, digits: int | None) -> _Answer:
    routes = _mean_routes(event)
    has_own_level = not levels_of(event).key.startswith("model.")  # else another level is another model
    if has_own_level and (known := foregone(at_level(event, 0))) is not None and not known.probability:
        return _Answer(0, 0.0, "foregone")
    return _best_of(routes, event, digits)


def _above_certain_level(event: Event, digits: int | None) -> _Answer:
    found = _mean(event, digits)
    ctx = precision.context((digits or DEFAULT_DIGITS) + _GUARD_DIGITS)
    whole = ctx.convert(found.value)
    value = whole - precision.decimal(ctx, level_of(event))
    return _Answer(value, found.error * float(whole / value) if found.error else 0.0, found.route)


def _quantity(answer: _Answer, digits: int | None, warnings: tuple[str, ...] = ()) -> Quantity:
    ctx = precision.context((digits or DEFAULT_DIGITS) + _GUARD_DIGITS)
    value = ctx.convert(answer.value)
    if ctx.isinf(value):
        return Quantity(precision.public(value), precision.public(0), answer.route, (_INFINITE, *warnings))
    if digits is not None and answer.error > 10.0**-digits:
        short = f"{digits} digits were asked for, but this route only reaches a relative error of {answer.error:.0e}"
        warnings = (short, *warnings)
    # An error of 0 would be printed as one digit.
    error = value * (answer.error or 10.0 ** -max(digits or 0, _DOUBLE_DIGITS + 2))
    return Quantity(precision.public(value), precision.public(error), answer.route, warnings)


@isolated
def mean(event: Event, digits: int | None = None) -> Quantity:
    """E X, where the event is that X exceeds a level. The level plays no part.

    Parameters
    ----------
    event : Event
        A queue's wait, response or backlog, or a first passage, whose X is the time that it takes. For a loss,
        X is the backlog.
    digits : int, optional
        Significant digits to reach. The result warns if its route cannot. By default it aims at 10.

    Returns
    -------
    Quantity
        Infinite if X has no mean, like the wait when service times have no variance.

    Raises
    ------
    InputError
        For any other kind of event.
    NoMethodError
        If no route covers the model, or none reaches even one digit.
    """
    foregone(event)  # checks that it is an event, and that its model has a steady state
    digits = require("digits", digits, optional(digit_count))
    solved = reduced(event)
    if (own_mean := family_of(solved).own_mean) is not None:
        return own_mean(solved, digits or DEFAULT_DIGITS)
    return _quantity(_mean(solved, digits), digits)


@isolated
def excess(event: Event, digits: int | None = None) -> Quantity:
    """E (X − level)⁺, where the event is that X exceeds the level.

    Divided by the event's probability, it is the mean overshoot when the event happens.

    Parameters
    ----------
    event : Event
        A queue's wait, response or backlog.
    digits : int, optional
        Significant digits to reach. The result warns if its route cannot. By default it aims at 10.

    Returns
    -------
    Quantity
        Infinite if X has no mean.

    Raises
    ------
    InputError
        For any other kind of event.
    NoMethodError
        If no route covers the model, or none reaches even one digit.
    """
    known = foregone(event)
    digits = require("digits", digits, optional(digit_count))
    solved = reduced(event)
    routes = _routes_for(solved, family_of(solved).excess_routes, "excess", "a queue's wait, response and backlog")
    if known is None:
        answer = _best_of(routes, solved, digits)
    else:
        answer = _above_certain_level(solved, digits) if known.probability else _Answer(0, 0.0, "foregone")
    return _quantity(answer, digits, cautions(event))
