"""The mean of the quantity that an event is about, and its mean excess over the event's level."""

from ldtools.core.description import optional, require
from ldtools.core.event import Event, at_level, foregone, level_of, levels_of, reduced
from ldtools.core.exact import DEFAULT_DIGITS, Quantity, digit_count
from ldtools.core.methods import Method
from ldtools.errors import InputError
from ldtools.models import family_of
from ldtools.numerics import precision
from ldtools.numerics.contour import Value
from ldtools.numerics.isolation import isolated
from ldtools.verbs.cautions import cautions, data_cautions
from ldtools.verbs.routes import DOUBLE_DIGITS, Answer, best_of, shortfall

_GUARD_DIGITS = 20
_INFINITE = "it is infinite: the tail of the distribution falls too slowly to have a mean"


def _routes_for(event: Event, routes: tuple[Method[Value], ...], what: str, events: str) -> list[Method[Value]]:
    found = [route for route in routes if isinstance(event, route.events)]
    if not found:
        raise InputError(f"the {what} is given for {events}, and not for this {event.key} event", what)
    return found


def _mean_routes(event: Event) -> list[Method[Value]]:
    events = "a sum, a count, occupancy, ruin, a first passage and a queue's wait, response and backlog"
    return _routes_for(event, family_of(event).mean_routes, "mean", events)


def _by_first(routes: list[Method[Value]], event: Event, digits: int | None) -> Answer:
    value, error = routes[0].run(event, digits or DEFAULT_DIGITS)
    return Answer(value, float(error), routes[0].name)


def _mean(event: Event, digits: int | None) -> Answer:
    routes = _mean_routes(event)
    if family_of(event).any_sign:
        return _by_first(routes, event, digits)
    has_own_level = not levels_of(event).key.startswith("model.")  # else another level is another model
    if has_own_level and (known := foregone(at_level(event, 0))) is not None and not known.probability:
        return Answer(0, 0.0, "foregone")
    return best_of(routes, event, digits, is_probability=False)


def _above_certain_level(event: Event, digits: int | None) -> Answer:
    found = _mean(event, digits)
    ctx = precision.context((digits or DEFAULT_DIGITS) + _GUARD_DIGITS)
    whole = ctx.convert(found.value)
    value = whole - precision.decimal(ctx, level_of(event))
    return Answer(value, found.error * float(whole / value) if found.error else 0.0, found.route)


def _quantity(answer: Answer, digits: int | None, warnings: tuple[str, ...] = ()) -> Quantity:
    ctx = precision.context((digits or DEFAULT_DIGITS) + _GUARD_DIGITS)
    value = ctx.convert(answer.value)
    if ctx.isinf(value):
        return Quantity(precision.public(value), precision.public(0), answer.route, (_INFINITE, *warnings))
    warnings = shortfall(answer, digits) + warnings
    # An error of 0 would be printed as one digit.
    error = abs(value) * (answer.error or 10.0 ** -max(digits or 0, DOUBLE_DIGITS + 2))
    return Quantity(precision.public(value), precision.public(error), answer.route, warnings)


@isolated
def mean(event: Event, digits: int | None = None) -> Quantity:
    """E X, where the event is that X exceeds a level. The level plays no part.

    Parameters
    ----------
    event : Event
        A sum's tail, a count, an occupancy, a queue's wait, response or backlog, or a first passage, whose X is the
        time that it takes. For a loss, X is the backlog.
        For ruin it is the most that claims exceed premiums within the horizon.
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
    return _quantity(_mean(solved, digits), digits, data_cautions(event))


@isolated
def excess(event: Event, digits: int | None = None) -> Quantity:
    """E (X − level)⁺, where the event is that X exceeds the level.

    Divided by the event's probability, it is the mean overshoot when the event happens.

    Parameters
    ----------
    event : Event
        A count, an occupancy, a queue's wait, response or backlog, ruin, or either tail of a sum, for which this is
        the stop-loss premium.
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
    events = "a sum, a count, occupancy, ruin and a queue's wait, response and backlog"
    routes = _routes_for(solved, family_of(solved).excess_routes, "excess", events)
    if family_of(solved).any_sign:
        answer = _by_first(routes, solved, digits)
    elif known is None:
        answer = best_of(routes, solved, digits, is_probability=False)
    else:
        answer = _above_certain_level(solved, digits) if known.probability else Answer(0, 0.0, "foregone")
    return _quantity(answer, digits, cautions(event))
