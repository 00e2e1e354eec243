"""A sum of independent terms, and the event that it exceeds a level."""

import math
from dataclasses import dataclass

from ldtools.core.description import checked, counting, real
from ldtools.core.event import AxisLabels, Event, Foregone, Levels, Model, certain, impossible
from ldtools.laws import measure
from ldtools.laws.law import Law, a_law
from ldtools.numerics import ties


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
        if ties.exceeds(count * low, self.above) or (tied and not measure.is_discrete(term)):
            return certain(f"the sum is at least {count * low:g}")
        return None

    def _levels(self) -> Levels:
        term, count = self.model.term, self.model.count
        return Levels("above", lowest=count * term.support[0], step=term.span, scale=term.spread * math.sqrt(count))


def threshold(event: Tail) -> float:
    """The level, moved on a lattice to halfway between the last value below and the first above."""
    return ties.threshold(event.above, event.model.term.span)
