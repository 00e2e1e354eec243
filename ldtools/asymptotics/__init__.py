"""Rates, twists, optimal paths and approximations."""

import math
from collections.abc import Callable
from typing import Any

import mpmath

from ldtools.asymptotics import occupancy, passage, sums
from ldtools.asymptotics.approximation import ORDER_OF_MAGNITUDE, Approximation, LogAndNotes
from ldtools.asymptotics.rate_result import Rate
from ldtools.errors import NoMethodError
from ldtools.methods import Method, candidates, first_that_applies
from ldtools.models import Event, FirstPassage, Occupancy, Tail
from ldtools.models.event import foregone
from ldtools.numerics import precision
from ldtools.transforms.exposure import refuses_dynamics

RATES: dict[type, Callable[[Any], Rate]] = {Tail: sums.rate, Occupancy: occupancy.rate, FirstPassage: passage.rate}


def rate(event: Event) -> Rate:
    """The large-deviations analysis of an event: exponent, optimal twist and path, and their formulas.

    Parameters
    ----------
    event : Event

    Returns
    -------
    Rate

    Notes
    -----
    Sums follow Cramér's theorem. Occupancy follows Theorem 2.4 of Glynn, "Large deviations for the
    infinite server queue in heavy traffic", and the Gärtner-Ellis theorem. First passages follow
    the sample-path principle in Ridder, "Large deviations and importance sampling of the M/M/∞ queue".
    """
    if (known := foregone(event)) is not None:
        limit = 0.0 if known.probability else math.inf
        return Rate(twist=limit, exponent=limit, notes=(known.reason,))
    return RATES[type(event)](event)


def _from_exponent(event: Event) -> LogAndNotes:
    exponent = rate(event).exponent
    if not math.isfinite(exponent):
        raise NoMethodError("the event has no finite exponent")
    return -exponent, (ORDER_OF_MAGNITUDE,)


APPROXIMATIONS: tuple[Method[LogAndNotes], ...] = (
    Method("saddle-point", Tail, sums.saddle_point, sums.refuses_twist),
    Method("large-deviations", Tail, _from_exponent, sums.refuses_twist, from_paper=True),
    Method("gaussian", Tail, sums.gaussian, sums.refuses_gaussian, automatic=False),
    Method("saddle-point", Occupancy, occupancy.saddle_point, refuses_dynamics),
    Method("large-deviations", Occupancy, _from_exponent, from_paper=True),
    Method("gaussian", Occupancy, occupancy.gaussian, refuses_dynamics, automatic=False),
    Method("saddle-point", FirstPassage, passage.saddle_point),
    Method("large-deviations", FirstPassage, _from_exponent, from_paper=True),
)


def approximate(event: Event, method: str = "auto") -> Approximation:
    """An asymptotic approximation of an event's probability.

    Parameters
    ----------
    event : Event
    method : str, default "auto"
        "auto" takes the sharpest that applies; the manual lists the others.

    Returns
    -------
    Approximation

    Notes
    -----
    For sums and occupancy the default is the formula of Lugannani and Rice, "Saddle point
    approximation for the distribution of the sum of independent random variables", on the
    finite-size cumulant and with a lattice correction.
    """
    known = foregone(event)
    methods = candidates(APPROXIMATIONS, event, method)
    if known is not None:
        return Approximation(mpmath.mpf(known.probability), "foregone", (known.reason,))
    chosen = first_that_applies(methods, event)
    log_probability, notes = chosen.run(event)
    if not math.isfinite(log_probability):
        raise NoMethodError(f"the {chosen.name} approximation breaks down on this problem")
    return Approximation(precision.from_log(min(log_probability, 0.0)), chosen.name, notes)
