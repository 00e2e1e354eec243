"""A sum of independent terms, and the event that it lies to one side of a level."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ldtools.core.description import checked, counting, derived, optional, real
from ldtools.core.event import AxisLabels, Event, Foregone, Levels, Model, certain, impossible, level_of
from ldtools.errors import InputError
from ldtools.laws import measure
from ldtools.laws.deterministic import Deterministic
from ldtools.laws.law import Law, a_law
from ldtools.numerics import ties
from ldtools.numerics.arrays import EPSILON, exp

_MAX_WIDENING = 50  # of a level's scale by a variance, which may lie far beyond any level of interest


def _takes_whole_values(law: Law) -> bool:
    if measure.is_finite(law):
        return not (measure.atoms(law).values % 1).any()
    return law.span is not None and float(law.span).is_integer()


def _a_count(value: Any) -> int | Law:
    if not isinstance(value, Law):
        return counting(value)
    if value.support[0] < 0:
        raise InputError(f"must be a law on 0, 1, 2, …, but this one can be negative: it reaches {value.support[0]:g}")
    if not _takes_whole_values(value):
        raise InputError("must be a law on 0, 1, 2, …, but this one can be fractional")
    return value


@dataclass(frozen=True)
class Sum(Model):
    """A sum of independent terms with one law.

    Parameters
    ----------
    term : Law
    count : int or Law
        The number of terms, or its law on 0, 1, 2, …. It is independent of the terms, and a sum of none is 0.
    """

    key = "sum"
    _data_key = "term"
    _more_data_keys = ("count",)
    term: Law = checked(a_law)
    count: Any = checked(_a_count)

    def tail(self, above: float | None = None, *, at_most: float | None = None) -> "Tail":
        """The event that the sum exceeds `above`, or else that it does not exceed `at_most`."""
        return Tail(self, above, at_most)


@dataclass(frozen=True)
class Tail(Event):
    """The event that a sum exceeds `above`, or else that it does not exceed `at_most`. The other is None."""

    key = "tail"
    _axis_labels = AxisLabels("terms", "partial sum")
    model: Sum
    above: Any = checked(optional(real), default=None)
    at_most: Any = checked(optional(real), default=None)

    def _validate(self) -> None:
        if self.above is None and self.at_most is None:
            raise InputError("tail needs the key 'above', or 'at_most' for a lower tail")
        if self.above is not None and self.at_most is not None:
            raise InputError("tail takes 'above' or 'at_most', not both")

    def _foregone(self) -> Foregone | None:
        term, count, level = self.model.term, count_of(self.model), level_of(self)
        low, high = range_of(term, count)
        never_above, always_above = (impossible, certain)[:: side_of(self)]
        if not ties.exceeds(high, level):
            return never_above(f"the sum is at most {high:g}")
        tied = not ties.exceeds(level, low)
        if ties.exceeds(low, level) or (tied and not _reaches_least(term, count)):
            return always_above(f"the sum is at least {low:g}")
        return None

    def _levels(self) -> Levels:
        term, count = self.model.term, count_of(self.model)
        typical_count, _ = measure.bulk(count)
        scale = term.spread * math.sqrt(max(typical_count, 1))
        if count.variance:
            scale = math.hypot(scale, measure.bulk(term)[0] * count.spread)
            # A heavy tail makes a sum much wider than its terms' bulk does.
            scale = min(max(scale, math.sqrt(product(typical_count, term.variance))), _MAX_WIDENING * scale)
        lowest, _ = range_of(term, count)
        atomic, continuous = measure.split(term)
        jumps = atomic.law.span if atomic and continuous and atomic.law.support != (0, 0) else None
        return Levels("above" if self.at_most is None else "at_most", lowest, term.span, scale, side_of(self), jumps)


@derived
def count_of(model: Sum) -> Law:
    return model.count if isinstance(model.count, Law) else Deterministic(model.count)


def side_of(event: Tail) -> int:
    """1 for an upper tail, and −1 for a lower one."""
    return 1 if event.at_most is None else -1


def is_plain(event: Tail) -> bool:
    """Whether it is the upper tail of a fixed number of terms, which has methods of its own."""
    return event.at_most is None and not isinstance(event.model.count, Law)


def product(first: float, second: float) -> float:
    """With 0 · ∞ = 0, as for no terms, or terms that are 0."""
    return first * second if first and second else 0.0


def range_of(term: Law, count: Law) -> tuple[float, float]:
    """The least and the greatest sum."""
    ends = [product(number, value) for number in count.support for value in term.support]
    return min(ends), max(ends)


def _reaches_least(term: Law, count: Law) -> bool:
    """Whether the least sum has a positive probability."""
    least = term.support[0]
    return (count.support[0] == 0 and least >= 0) or measure.log_mass_at(term, least) > -math.inf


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
    term = event.model.term
    count, _ = measure.bulk(count_of(event.model))
    values, log_masses = measure.atoms(term)
    # Terms of both signs leave their rounding in a sum that is itself small.
    masses = exp(log_masses)
    cancelled = max(count, 1) * min(masses @ np.maximum(values, 0.0), masses @ np.maximum(-values, 0.0))
    return max(ties.TIE, count * EPSILON) * max(abs(level_of(event)), float(cancelled))


@derived
def threshold(event: Tail) -> float:
    """A level that the same sums exceed, and at which rounding decides nothing.

    On a lattice it is halfway between the last value below and the first above. Among other atoms it is just past
    those that tie with the level.
    """
    term, count, level = event.model.term, event.model.count, level_of(event)
    if term.span is not None or not measure.has_atoms(term):
        return ties.threshold(level, term.span)
    past_ties = level + tie_slack(event)
    if isinstance(count, Law) or (lattice := lattice_of(term)) is None:
        return past_ties
    origin = count * lattice.origin
    return origin + ties.threshold(past_ties - origin, lattice.span)
