"""The exact probability of any event."""

import mpmath

from ldtools.core.description import optional, require
from ldtools.core.event import Event, foregone, reduced
from ldtools.core.exact import Exact, digit_count
from ldtools.core.methods import candidates
from ldtools.models import family_of
from ldtools.numerics import precision
from ldtools.numerics.isolation import isolated
from ldtools.verbs.cautions import cautions
from ldtools.verbs.routes import best_of, shortfall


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
    answer = best_of(methods, solved, digits, is_probability=True)
    warnings = shortfall(answer, digits) + cautions(event)
    return Exact(precision.public(answer.value), answer.error, answer.route, warnings=warnings)
