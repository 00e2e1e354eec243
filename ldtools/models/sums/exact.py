"""The tail of a sum, by inverting its transform through the saddle point.

A sum of n terms with the cumulant κ has the cumulant nκ, which `contour` inverts. Where κ is still finite at
the end of its domain, as for a heavy tail, there may be no saddle point. The terms are then capped, which
leaves the probability as it is and makes κ finite everywhere. `atomic` takes terms with finitely many values,
and `inversion` those that are heavy-tailed on both sides or have atoms beside a density.

Random counts and lower tails go to `inversion` too, after `laplace` or `by_count` where those do better.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ldtools.core.event import level_of
from ldtools.errors import NoMethodError
from ldtools.laws import measure
from ldtools.laws.capped import capped_kappa
from ldtools.laws.discrete import Table
from ldtools.models.sums import atomic, by_count, inversion, laplace, thinning
from ldtools.models.sums.attempts import best_of
from ldtools.models.sums.caps import cap_for
from ldtools.models.sums.model import Lattice, Tail, is_plain, lattice_of, threshold
from ldtools.models.sums.question import Question, is_only_zeros, question_of
from ldtools.models.sums.terms import MAX_TERMS_CAPPED, MAX_TERMS_CLOSED, MAX_TERMS_NUMERIC, capped_table
from ldtools.numerics import contour, precision
from ldtools.numerics.arrays import floats
from ldtools.numerics.contour import Transform, Value

_CANCELLED = 0.01  # below this, a probability found as 1 less its complement has lost digits
_MASS_TOLERANCE = 1e-6  # a capped law whose mass is further from 1 has lost a part of the law
_WORTH_THINNING = 1e-5  # an error above this is worth an inversion for each number of terms
_SHORT = 30  # a mean count below which sums of so few atoms are likely that listing them comes first
_SLOPE_STEP = 1e-3  # over the sum's spread, for the capped mean; only its side of the level matters


class _Inversion(NamedTuple):
    transform: Transform  # of the sum
    rare: bool  # whether the level is above its mean


def capped_inversion(event: Tail) -> _Inversion:
    """A term above the cap puts the sum over the level anyway, so it may as well equal the cap."""
    term, count = event.model.term, event.model.count
    cap = cap_for(question_of(event))
    kappa = capped_kappa(term, cap.value)
    spread = max(min(term.spread, cap.value - term.support[0]) * math.sqrt(count), cap.length)
    noise = count * measure.quadrature_noise(term)
    transform = Transform(lambda s: count * kappa(s), spread, noise=noise, max_terms=MAX_TERMS_CAPPED, count=count)

    step = _SLOPE_STEP / spread
    below, log_mass, above = kappa(floats([-step, 0, step]))
    if not abs(log_mass) < _MASS_TOLERANCE:
        raise NoMethodError(f"quadrature finds {math.exp(log_mass):.6g} of the law's mass")
    mean = count * float(above - below) / (2 * step)
    return _Inversion(transform, rare=event.above > mean)


def uncapped_inversion(event: Tail) -> _Inversion:
    term, count = event.model.term, event.model.count
    closed = measure.has_closed_kappa(term)

    def precise(ctx: precision.Context) -> Callable[[Any], Any]:
        kappa = measure.precise_kappa(term, ctx)
        return lambda s: count * kappa(s)

    transform = Transform(
        kappa=lambda s: count * term.kappa(s),
        spread=term.spread * math.sqrt(count),
        span=term.span,
        noise=count * measure.kappa_noise(term),
        precise=precise if closed else None,
        max_terms=MAX_TERMS_CLOSED if closed else MAX_TERMS_NUMERIC,
        count=count,
    )
    return _Inversion(transform, rare=threshold(event) > count * term.mean)


def capped_atoms(event: Tail) -> Table:
    """A lattice law without end, with all the values that put the sum over the level anyway as one."""
    term, count = event.model.term, event.model.count
    return capped_table(term, threshold(event) - (count - 1) * term.support[0])


def _from_either_side(made: _Inversion, level: float, digits: int) -> Value:
    """A rare large value can put the mean above a level that is seldom exceeded, and the complement then cancels."""
    from_side = functools.partial(contour.tail_to, digits, made.transform, level)
    if made.rare:
        return from_side(True)

    def is_enough(found: Value) -> bool:
        return found.error <= 10.0**-digits or found.probability > _CANCELLED

    return best_of([lambda: from_side(False), lambda: from_side(True)], is_enough)


def _of_plain_sum(event: Tail, digits: int) -> Value:
    term, count = event.model.term, event.model.count
    level = threshold(event)
    if count == 1:
        return measure.tail(term, level, digits)
    if measure.is_finite(term):
        return atomic.tail(measure.atoms(term), count, level, lattice_of(term))
    needs_cap = term.domain.closed and math.isfinite(term.domain.high)
    is_left_heavy = term.domain.low == 0
    if measure.is_discrete(term):
        if term.heavy_tailed:
            return atomic.tail(capped_atoms(event), count, level, lattice_of(term))
        ways = [uncapped_inversion]
    elif needs_cap and is_left_heavy:
        return inversion.beyond(question_of(event), digits)
    elif needs_cap:
        ways = [capped_inversion]
    elif inversion.has_slow_branch(question_of(event)):
        ways = [capped_inversion, uncapped_inversion]
    else:
        ways = [uncapped_inversion]

    def invert(way: Callable[[Tail], _Inversion]) -> Value:
        made = way(event)
        # With a heavy left tail, no line lies to the left of the pole.
        return _from_either_side(made._replace(rare=made.rare or is_left_heavy), level, digits)

    goal = inversion.goal_for(digits)
    return best_of((functools.partial(invert, way) for way in ways), lambda found: found.error <= goal)


def _lower_tail_of_table(event: Tail) -> Value:
    """The upper tail of the negated terms."""
    term = event.model.term
    lattice = lattice_of(term)
    table = by_count.negated(measure.atoms(term))
    level = float(np.nextafter(-threshold(event), -np.inf))
    return atomic.tail(table, event.model.count, level, lattice and Lattice(-lattice.origin, lattice.span))


def _of_any_sum(question: Question, digits: int) -> Value:
    if measure.is_finite(question.term) and question.term.span is None:  # fewer terms can be listed
        question = thinning.thinned(question, most_expected=math.inf)
    attempts = [lambda: inversion.tail(question, digits)]
    if laplace.applies(question) and not is_only_zeros(question):
        attempts.insert(0, lambda: laplace.tail(question))
    if measure.is_finite(question.term) and not is_only_zeros(question):
        listing = functools.partial(by_count.tail, question, digits)
        if question.term.span is None and question.count.mean < _SHORT:
            return best_of([listing, *attempts], lambda found: True)
        attempts.append(listing)
    together = functools.partial(best_of, attempts, lambda found: found.error <= inversion.goal_for(digits))
    apart = functools.partial(thinning.tail, question, digits)
    ways = [apart, together] if thinning.has_rare_terms(question) else [together, apart]
    return best_of(ways, lambda found: found.error <= _WORTH_THINNING)


def by_inversion(event: Tail, digits: int) -> Value:
    term = event.model.term
    is_pure = measure.is_finite(term) or term.span is not None or not measure.has_atoms(term)
    if is_plain(event) and (is_pure or event.model.count == 1):
        return _of_plain_sum(event, digits)
    if measure.is_finite(term) and isinstance(event.model.count, int):
        return _lower_tail_of_table(event)
    question = question_of(event)
    if not measure.is_discrete(term):  # a density would feel the move past ties, so its atoms get that by themselves
        question = question._replace(level=level_of(event))
    return _of_any_sum(question, digits)
