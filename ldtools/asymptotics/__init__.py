"""Rates, twists, optimal paths and approximations."""

import dataclasses
import math

import mpmath

from ldtools.asymptotics import occupancy, passage, queue, subexponential, sums
from ldtools.asymptotics.approximation import ORDER_OF_MAGNITUDE, Approximated, Approximation
from ldtools.asymptotics.data import cautions
from ldtools.asymptotics.rate_result import Rate
from ldtools.errors import InputError, NoMethodError
from ldtools.methods import Method, candidates, first_that_applies
from ldtools.models import Event, FirstPassage, Occupancy, Tail
from ldtools.models.event import foregone
from ldtools.models.risk import WORK_EVENTS
from ldtools.numerics import precision
from ldtools.transforms.exposure import refuses_dynamics
from ldtools.transforms.lundberg import refuses_heavy

RATES: tuple[Method[Rate], ...] = (
    Method("cramer", Tail, sums.rate, sums.refuses_twist),
    Method("subexponential", Tail, subexponential.sum_rate),
    Method("gartner-ellis", Occupancy, occupancy.rate),
    Method("sample-path", FirstPassage, passage.rate),
    Method("lundberg", WORK_EVENTS, queue.rate, refuses_heavy),
    Method("subexponential", WORK_EVENTS, subexponential.queue_rate),
)


def rate(event: Event, twist: float | None = None) -> Rate:
    """The large-deviations analysis of an event: exponent, optimal twist and path, and their formulas.

    Parameters
    ----------
    event : Event
    twist : float, optional
        For a backlog, wait or ruin: a twist other than the optimal one, whose cost exponent and
        predicted loss are then added to the result's `details`.

    Returns
    -------
    Rate

    Notes
    -----
    Sums follow Cramér's theorem. Occupancy follows Theorem 2.4 of Glynn, "Large deviations for the
    infinite server queue in heavy traffic", and the Gärtner-Ellis theorem. First passages follow
    the sample-path principle in Ridder, "Large deviations and importance sampling of the M/M/∞ queue".
    One server follows Theorems 4.1 and 5.1 of Kriman and Rubinstein, "Polynomial time algorithms for
    estimation of rare events in queueing models".
    """
    if (known := foregone(event)) is not None:
        limit = 0.0 if known.probability else math.inf
        found = Rate(twist=limit, exponent=limit, notes=(known.reason,))
    elif twist is None:
        found = first_that_applies(candidates(RATES, event, "auto"), event).run(event)
    elif isinstance(event, WORK_EVENTS) and not refuses_heavy(event):
        found = queue.rate(event, twist)
    else:
        raise InputError("has a cost exponent only for a backlog, wait or ruin with light tails", "twist")
    return dataclasses.replace(found, warnings=cautions(event))


def _from_exponent(event: Event) -> Approximated:
    exponent = rate(event).exponent
    if not math.isfinite(exponent):
        raise NoMethodError("the event has no finite exponent")
    return Approximated(-exponent, (ORDER_OF_MAGNITUDE,))


APPROXIMATIONS: tuple[Method[Approximated], ...] = (
    Method("saddle-point", Tail, sums.saddle_point, sums.refuses_twist),
    Method("large-deviations", Tail, _from_exponent, sums.refuses_twist, from_paper=True),
    Method("one-big-jump", Tail, subexponential.one_big_jump, subexponential.refuses_light),
    Method("gaussian", Tail, sums.gaussian, sums.refuses_gaussian, automatic=False),
    Method("saddle-point", Occupancy, occupancy.saddle_point, refuses_dynamics),
    Method("large-deviations", Occupancy, _from_exponent, from_paper=True),
    Method("gaussian", Occupancy, occupancy.gaussian, refuses_dynamics, automatic=False),
    Method("saddle-point", FirstPassage, passage.saddle_point),
    Method("large-deviations", FirstPassage, _from_exponent, from_paper=True),
    Method("cramer-lundberg", WORK_EVENTS, queue.cramer_lundberg, queue.refuses_constant),
    Method("pakes", WORK_EVENTS, subexponential.pakes, subexponential.refuses_light, from_paper=True),
    Method("large-deviations", WORK_EVENTS, _from_exponent, from_paper=True),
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
        return Approximation(mpmath.mpf(known.probability), "foregone", (known.reason,), warnings=cautions(event))
    chosen = first_that_applies(methods, event)
    found = chosen.run(event)
    if not math.isfinite(found.log_probability):
        raise NoMethodError(f"the {chosen.name} approximation breaks down on this problem")
    return Approximation(
        precision.from_log(min(found.log_probability, 0.0)), chosen.name, found.notes, found.details, cautions(event)
    )
