"""A sum of independent terms, and the event that it exceeds a level."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ldtools.core.description import checked, counting, derived, real
from ldtools.core.event import AxisLabels, Event, Foregone, Levels, Model, certain, impossible
from ldtools.laws import measure
from ldtools.laws.law import Law, a_law
from ldtools.numerics import ties
from ldtools.numerics.arrays import EPSILON, exp


@dataclass(frozen=True)
class Sum(Model):
    """A sum of independent terms with one law.

    Parameters
    ----------
    term : Law
    count : int
        The number of terms.
    """

    key = "sum"
    _data_key = "term"
    term: Law = checked(a_law)
    count: int = checked(counting)

    def tail(self, above: float) -> "Tail":
        """The event that the sum exceeds `above`."""
        return Tail(self, above)


@dataclass(frozen=True)
class Tail(Event):
    """The event that a sum exceeds `above`."""

    key = "tail"
    _axis_labels = AxisLabels("terms", "partial sum")
    model: Sum
    above: float = checked(real)

    def _foregone(self) -> Foregone | None:
        term, count = self.model.term, self.model.count
        low, high = term.support
        if not ties.exceeds(count * high, self.above):
            return impossible(f"the sum is at most {count * high:g}")
        tied = not ties.exceeds(self.above, count * low)
        if ties.exceeds(count * low, self.above) or (tied and measure.log_mass_at(term, low) == -math.inf):
            return certain(f"the sum is at least {count * low:g}")
        return None

    def _levels(self) -> Levels:
        term, count = self.model.term, self.model.count
        return Levels("above", lowest=count * term.support[0], step=term.span, scale=term.spread * math.sqrt(count))


class Lattice(NamedTuple):
    """The points origin + k · span, for whole k."""

    origin: float
    span: float


@derived
def lattice_of(term: Law) -> Lattice | None:
    """The coarsest lattice that holds a term's values. It need not hold 0: any two values lie on one."""
    if measure.is_finite(term) and term.span is None:
        values = measure.atoms(term).values
        span = ties.common_step(values - values[0])
        return None if span is None else Lattice(float(values[0]), span)
    return None if term.span is None else Lattice(0.0, term.span)


def tie_slack(event: Tail) -> float:
    """By how much a sum of atoms can differ from the level and yet be meant to equal it."""
    term, count = event.model.term, event.model.count
    values, log_masses = measure.atoms(term)
    # Terms of both signs leave their rounding in a sum that is itself small.
    masses = exp(log_masses)
    cancelled = count * min(masses @ np.maximum(values, 0.0), masses @ np.maximum(-values, 0.0))
    return max(ties.TIE, count * EPSILON) * max(abs(event.above), float(cancelled))


@derived
def threshold(event: Tail) -> float:
    """A level that the same sums exceed, and at which rounding decides nothing.

    On a lattice it is halfway between the last value below and the first above. Among other atoms it is just past
    those that tie with the level.
    """
    term, count = event.model.term, event.model.count
    if term.span is not None or not measure.is_discrete(term):
        return ties.threshold(event.above, term.span)
    past_ties = event.above + tie_slack(event)
    if (lattice := lattice_of(term)) is None:
        return past_ties
    origin = count * lattice.origin
    return origin + ties.threshold(past_ties - origin, lattice.span)
