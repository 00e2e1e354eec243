"""Any tail of any sum, in the form that solvers take and can vary: other terms, another count or the other side."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ldtools.core.description import derived
from ldtools.errors import NoMethodError
from ldtools.laws import measure
from ldtools.laws.continuous import ContinuousLaw
from ldtools.laws.cumulant import Domain
from ldtools.laws.law import Law
from ldtools.models.sums.model import Tail, count_of, product, range_of, side_of, threshold
from ldtools.numerics import ties
from ldtools.numerics.arrays import TINY, Array, log, log_sum

_SMALL_KAPPA = 0.01  # without a formula, a cumulant below this has lost two digits


class Question(NamedTuple):
    """P(S > level) on side 1, and P(S ≤ level) on side −1."""

    term: Law
    count: Law  # type: ignore[assignment]
    level: float
    side: int

    def holds_at(self, total: float) -> bool:
        return (total > self.level) == (self.side > 0)

    @property
    def opposite(self) -> "Question":
        return self._replace(side=-self.side)

    @property
    def mean(self) -> float:
        return product(self.count.mean, self.term.mean)

    @property
    def is_out_of_reach(self) -> bool:
        """Whether every sum lies strictly on the other side, or on the level for an upper tail."""
        low, high = range_of(self.term, self.count)
        return high <= self.level if self.side > 0 else low > self.level

    @property
    def has_heavy_terms(self) -> bool:
        """Towards the side that is asked about."""
        return (self.term.domain.high if self.side > 0 else self.term.domain.low) == 0

    @property
    def has_heavy_count(self) -> bool:
        """A long count matters only if the terms drift towards the side that is asked about."""
        return self.count.heavy_tailed and self.side * self.term.mean >= 0

    @property
    def log_chance_of_zeros(self) -> float:
        """That there are no terms, or only such as are 0."""
        return float(self.count.kappa(log_mass_at_zero(self.term)))

    @property
    def log_chance_of_others(self) -> float:
        """That some term is not 0."""
        count, log_zero = self.count, log_mass_at_zero(self.term)
        if log_zero > -TINY:
            return math.log(count.mean) + float(self.term.log_survival(0.0))
        if measure.has_closed_kappa(count) or self.log_chance_of_zeros < -_SMALL_KAPPA:
            return math.log(-math.expm1(self.log_chance_of_zeros))
        numbers, log_masses = measure.rule(count)
        return float(log_sum(log_masses[numbers > 0] + log(-np.expm1(numbers[numbers > 0] * log_zero))))


@derived
def log_mass_at_zero(term: Law) -> float:
    """With all its digits even if it is near 0, as for a layer that few claims reach."""
    log_mass = measure.log_mass_at(term, 0.0)
    if log_mass > math.log(0.5) and term.support[0] == 0:
        return math.log1p(-math.exp(term.log_survival(0.0)))
    return log_mass


def question_of(event: Tail) -> Question:
    return Question(event.model.term, count_of(event.model), threshold(event), side_of(event))


def is_only_zeros(question: Question) -> bool:
    """Whether every sum at or below the level is made of zeros."""
    term, level = question.term, question.level
    least = term.support[0]
    if least < 0 or level < 0:
        return False
    if term.span is not None:
        return level < max(least, term.span)
    _, continuous = measure.split(term)
    values = measure.atoms(term).values
    return (continuous is None or level <= continuous.law.support[0]) and not (
        (values > 0) & (values <= level * (1 + ties.TIE))
    ).any()


@dataclass(frozen=True)
class _Negated(ContinuousLaw):
    """The law of −X."""

    law: Law

    @property
    def support(self) -> tuple[float, float]:
        low, high = self.law.support
        return -high, -low

    @property
    def breakpoints(self) -> tuple[float, ...]:
        return tuple(-point for point in self.law.breakpoints)

    @property
    def _marks(self) -> tuple[float, ...]:
        return tuple(-point for point in self.law._marks)

    @property
    def domain(self) -> Domain:
        low, high, closed = self.law.domain
        return Domain(0.0 - high, 0.0 - low, closed)

    @property
    def _moments(self) -> tuple[float, float]:
        return -self.law.mean, self.law.variance

    @property
    def _bulk(self) -> tuple[float, float]:
        centre, spread = self.law._bulk
        return -centre, spread

    def _log_density(self, x: Array) -> Array:
        return self.law.log_density(-x)


def mirrored(question: Question) -> Question:
    """A lower tail as the upper one of the negated terms. A sum on the level still counts."""
    if measure.has_atoms(question.term):
        raise NoMethodError("the terms have both atoms and a heavy lower tail")
    level = float(np.nextafter(-question.level, -np.inf))
    return Question(_Negated(question.term), question.count, level, 1)
