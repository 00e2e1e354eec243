"""The exact probability of any event: its family's routes are tried in order until one is accurate enough."""

from typing import Any, NamedTuple

import mpmath

from ldtools.core.description import optional, require
from ldtools.core.event import Event, foregone, reduced
from ldtools.core.exact import DEFAULT_DIGITS, Exact, digit_count
from ldtools.core.methods import Method, candidates, first_that_applies
from ldtools.errors import NoMethodError
from ldtools.laws import measure
from ldtools.models import family_of
from ldtools.numerics import precision
from ldtools.numerics.contour import Value
from ldtools.numerics.isolation import isolated
from ldtools.verbs.cautions import cautions, laws_in

_GOOD_ENOUGH = 1e-8  # where no digits are asked for, a route with this error ends the search
_USELESS = 0.2  # an error that leaves no correct digit
_ERROR_SLACK = 3  # a value further above 1 than this many errors shows that its route has failed
_DOUBLE_DIGITS = 14  # no answer claims more than two digits beyond these, or beyond those asked for


class _Answer(NamedTuple):
    probability: Any
    error: float
    route: str


def _best_of(methods: list[Method[Value]], event: object, digits: int | None) -> _Answer:
    first_that_applies(methods, event)  # raises, with every route's reason, if none does
    goal = 10.0**-digits if digits else _GOOD_ENOUGH
    least_error = 10.0 ** -(max(digits or 0, _DOUBLE_DIGITS) + 2)
    found, failures = [], []
    for method in methods:
        if method.refusal(event) is not None:
            continue
        try:
            value, error = method.run(event, digits or DEFAULT_DIGITS)
        except NoMethodError as failure:
            failures.append(f"{method.name}: {failure}")
            continue
        if not (error < _USELESS and value > 0):
            failures.append(f"{method.name}: it cannot reach one correct digit")
            continue
        if (overshoot := float(value - 1)) > max(_ERROR_SLACK * error, _GOOD_ENOUGH):
            failures.append(f"{method.name}: it gives {float(value):.9g}, which is no probability")
            continue
        error = max(float(error), overshoot, least_error)
        found.append(_Answer(min(value, 1), error, method.name))
        if error <= goal:
            break
    if not found:
        raise NoMethodError("no exact route succeeded. " + "; ".join(failures))
    return min(found, key=lambda answer: answer.error)


def _error_from_laws(event: Event, probability: Any) -> float:
    """No route is more accurate than a user's law, whose error counts once for each e-folding of rarity."""
    noise = sum(measure.given_noise(law) for _, law in laws_in(event.model, ""))
    return noise * (1 - precision.to_log(probability))


@isolated
def exact(event: Event, method: str = "auto", digits: int | None = None) -> Exact:
    """The numerically exact probability of an event, with an estimate of its error.

    Parameters
    ----------
    event : Event
    method : str, default "auto"
        "auto" takes the best route that applies; the manual lists the others.
    digits : int, optional
        Significant digits to reach. The result warns if its route cannot. By default it aims at 10.

    Returns
    -------
    Exact

    Raises
    ------
    NoMethodError
        If no route covers the model, or none reaches even one digit.

    Notes
    -----
    Transforms are inverted by the trapezoidal rule as in Abate and Whitt, "The Fourier-series method
    for inverting transforms of probability distributions", on a contour through the saddle point.
    """
    known = foregone(event)
    solved = reduced(event)
    methods = candidates(family_of(solved).exact_routes, solved, method)
    digits = require("digits", digits, optional(digit_count))
    if known is not None:
        return Exact(mpmath.mpf(known.probability), 0.0, "foregone", (known.reason,), cautions(event))
    probability, error, name = _best_of(methods, solved, digits)
    error = max(error, _error_from_laws(event, probability))
    warnings: tuple[str, ...] = ()
    if digits is not None and error > 10.0**-digits:
        warnings = (f"{digits} digits were asked for, but this route only reaches a relative error of {error:.0e}",)
    return Exact(precision.public(probability), error, name, warnings=warnings + cautions(event))
