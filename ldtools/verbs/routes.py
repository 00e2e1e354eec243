"""Trying a family's exact routes in order, until one is accurate enough."""

import math
from typing import Any, NamedTuple

from ldtools.arrivals.simulated import require_cumulant
from ldtools.core.event import Event
from ldtools.core.exact import DEFAULT_DIGITS
from ldtools.core.methods import Method, first_that_applies
from ldtools.errors import NoMethodError
from ldtools.laws import measure
from ldtools.numerics import precision
from ldtools.numerics.contour import Value
from ldtools.verbs.cautions import laws_in

DOUBLE_DIGITS = 14  # no answer claims more than two digits beyond these, or beyond those asked for
_GOOD_ENOUGH = 1e-8  # where no digits are asked for, a route with this error ends the search
_USELESS = 0.2  # an error that leaves no correct digit
_ERROR_SLACK = 3  # a value further above 1 than this many errors shows that its route has failed


class Answer(NamedTuple):
    value: Any
    error: float  # relative
    route: str


def require_mathematics(event: Event) -> None:
    """Arrivals that can only be simulated leave nothing to derive an answer from."""
    require_cumulant(getattr(event.model, "arrivals", None))


def _with_error_from_laws(event: Event, answer: Answer) -> Answer:
    """No route is more accurate than a user's law, whose error counts once for each e-folding of rarity."""
    noise = sum(measure.given_noise(law) for _, law in laws_in(event.model, ""))
    return answer._replace(error=max(answer.error, noise * (1 + abs(precision.to_log(answer.value)))))


def best_of(routes: list[Method[Value]], event: Event, digits: int | None, is_probability: bool) -> Answer:
    require_mathematics(event)
    first_that_applies(routes, event)  # raises, with every route's reason, if none does
    goal = 10.0**-digits if digits else _GOOD_ENOUGH
    least_error = 10.0 ** -(max(digits or 0, DOUBLE_DIGITS) + 2)
    found, failures = [], []
    for route in routes:
        if route.refusal(event) is not None:
            continue
        try:
            value, error = route.run(event, digits or DEFAULT_DIGITS)
        except NoMethodError as failure:
            failures.append(f"{route.name}: {failure}")
            continue
        if value == math.inf and not is_probability:
            return Answer(value, 0.0, route.name)
        if not (error < _USELESS and value > 0):
            failures.append(f"{route.name}: it cannot reach one correct digit")
            continue
        overshoot = float(value - 1) if is_probability else 0.0
        if overshoot > max(_ERROR_SLACK * error, _GOOD_ENOUGH):
            failures.append(f"{route.name}: it gives {float(value):.9g}, which is no probability")
            continue
        error = max(float(error), overshoot, least_error)
        found.append(Answer(min(value, 1) if is_probability else value, error, route.name))
        if error <= goal:
            break
    if not found:
        raise NoMethodError("no exact route succeeded. " + "; ".join(failures))
    return _with_error_from_laws(event, min(found, key=lambda answer: answer.error))


def shortfall(answer: Answer, digits: int | None) -> tuple[str, ...]:
    """A warning, if one is due."""
    if digits is None or answer.error <= 10.0**-digits:
        return ()
    return (f"{digits} digits were asked for, but this route only reaches a relative error of {answer.error:.0e}",)
