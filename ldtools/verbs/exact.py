"""The exact probability of any event."""

from dataclasses import replace
from functools import partial
from typing import Any

import mpmath

from ldtools.core.description import optional, require
from ldtools.core.event import Event, FoundForegone, foregone, reduced, require_event
from ldtools.core.exact import Exact, digit_count
from ldtools.core.methods import candidates
from ldtools.models import family_of
from ldtools.numerics import precision
from ldtools.numerics.isolation import isolated
from ldtools.verbs.bootstrap.ranges import RANGE_DIGITS, with_range_of_probability
from ldtools.verbs.bootstrap.resamples import bootstrap_of
from ldtools.verbs.cautions import cautions
from ldtools.verbs.routes import best_of, shortfall


@isolated
def exact(
    event: Event, method: str = "auto", digits: int | None = None, *, uncertainty: bool | int = False, rng: Any = None
) -> Exact:
    """The numerically exact probability of an event, with an estimate of its error.

    Parameters
    ----------
    event : Event
    method : str, default "auto"
        "auto" takes the best route that applies; the manual lists the others.
    digits : int, optional
        Significant digits to reach. The result warns if its route cannot. By default it aims at 10.
    uncertainty : bool or int, default False
        Whether to add a 95% range over resamples of the data in the model, or how many to take in place of 119.
    rng : int, numpy.random.Generator or None
        The seed of the resamples.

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
    bootstrap = bootstrap_of(require_event(event), uncertainty, rng)  # it may refuse, so it goes before a long solve
    result = _solved(event, method, digits)
    result = replace(result, warnings=result.warnings + cautions(event))
    if bootstrap is None:
        return result
    return with_range_of_probability(result, bootstrap, partial(rough_exact, method=method))


def rough_exact(event: Event, method: str) -> Exact:
    """For one of many resamples: few digits, and no word on its data."""
    return _solved(event, method, RANGE_DIGITS)


def _solved(event: Event, method: str, digits: int | None) -> Exact:
    known = foregone(event)
    solved = reduced(event)
    methods = candidates(family_of(solved).exact_routes, solved, method)
    digits = require("digits", digits, optional(digit_count))
    if known is None:
        try:
            answer = best_of(methods, solved, digits, is_probability=True)
            return Exact(precision.public(answer.value), answer.error, answer.route, warnings=shortfall(answer, digits))
        except FoundForegone as found:
            known = found.known
    return Exact(mpmath.mpf(known.probability), 0.0, "foregone", (known.reason,))
