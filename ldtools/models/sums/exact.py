"""The tail of a sum, by inverting its transform through the saddle point.

A sum of n terms with the cumulant κ has the cumulant nκ, which `contour` inverts. Where κ is still finite at
the end of its domain, as for a heavy tail, there may be no saddle point. The terms are then capped, which
leaves the probability as it is and makes κ finite everywhere. `atomic` takes terms with finitely many values,
and `two_sided` those that are heavy-tailed on both sides.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ldtools.core.exact import DEFAULT_DIGITS
from ldtools.errors import NoMethodError
from ldtools.laws import measure
from ldtools.laws.capped import capped_kappa
from ldtools.laws.discrete import MAX_ATOMS, Table
from ldtools.laws.law import Law
from ldtools.models.sums import atomic, two_sided
from ldtools.models.sums.attempts import best_of
from ldtools.models.sums.model import Tail, lattice_of, threshold
from ldtools.numerics import contour, precision
from ldtools.numerics.arrays import floats
from ldtools.numerics.contour import Transform, Value

_NEGLIGIBLE_DEPTH = 45  # e^-45 is well below the rounding error of a double
_CHERNOFF_TILTS = -(2.0 ** np.arange(-20, 8))  # over a term's spread; any one gives a valid bound
_LEAST_DEPTH = 8.0  # keeps the cap's margin to a quarter of the cap at most
_CANCELLED = 0.01  # below this, a probability found as 1 less its complement has lost digits
_MAX_RAISE = 3  # of a cap towards the bulk, in its distances from the least value
# A light tail is as good as heavy if its final slope takes it down by less than the first of these on the way to the
# level, in the logarithm, and it is lower by the second than that slope accounts for.
_SLOW_FALL = 10
_RARE_BRANCH = 7
_GOOD_ENOUGH = 1e-8  # where no more digits than usual are asked for, a second way is not worth its time
_MASS_TOLERANCE = 1e-6  # a capped law whose mass is further from 1 has lost a part of the law
_SLOPE_STEP = 1e-3  # over the sum's spread, for the capped mean; only its side of the level matters
# The longest series, by what a value of κ costs.
_MAX_TERMS_CLOSED = 2**20
_MAX_TERMS_CAPPED = 2**17
_MAX_TERMS_NUMERIC = 2**16


class _Inversion(NamedTuple):
    transform: Transform  # of the sum
    rare: bool  # whether the level is above its mean


def _floor_of_sum(term: Law, count: int) -> float:
    """A level below which a sum of `count` terms falls with negligible probability (Chernoff)."""
    tilts = _CHERNOFF_TILTS / term.spread
    floors = (count * term.kappa(tilts) + _NEGLIGIBLE_DEPTH) / tilts
    return max(float(floors.max()), count * term.support[0])


def capped_inversion(event: Tail) -> _Inversion:
    """A term above the cap puts the sum over the level anyway, so it may as well equal the cap."""
    term, count = event.model.term, event.model.count
    enough = event.above - _floor_of_sum(term, count - 1)
    low, _ = term.support
    # A cap within the bulk would hold much of the mass, but a rare large value can put the bulk far above the level.
    enough = max(enough, min(sum(measure.bulk(term)), enough + _MAX_RAISE * (enough - low)))
    # The saddle point is near depth / enough, so enough / depth is the length over which the tilt acts.
    depth = max(-float(term.log_survival(enough)), _LEAST_DEPTH)
    # The margin keeps the atom at the cap from the level, where it would slow the series.
    margin = 2 * abs(enough) / depth
    kappa = capped_kappa(term, enough + margin)
    spread = max(min(term.spread, enough - low) * math.sqrt(count), abs(enough) / depth)
    noise = count * measure.quadrature_noise(term)
    transform = Transform(lambda s: count * kappa(s), spread, noise=noise, max_terms=_MAX_TERMS_CAPPED, count=count)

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
        max_terms=_MAX_TERMS_CLOSED if closed else _MAX_TERMS_NUMERIC,
        count=count,
    )
    return _Inversion(transform, rare=threshold(event) > count * term.mean)


def capped_atoms(event: Tail) -> Table:
    """A lattice law without end, with all the values that put the sum over the level anyway as one."""
    term, count = event.model.term, event.model.count
    low, _ = term.support
    assert term.span is not None
    steps = (threshold(event) - count * low) / term.span
    if not steps < MAX_ATOMS:
        raise NoMethodError(f"more than {MAX_ATOMS:,} values of a term matter, which is the limit")
    values = low + term.span * np.arange(math.ceil(steps) + 1)
    log_masses = np.append(term.log_density(values[:-1]), term.log_survival(values[-2]))
    return Table(values[log_masses > -np.inf], log_masses[log_masses > -np.inf])


def _from_either_side(inversion: _Inversion, level: float, digits: int) -> Value:
    """A rare large value can put the mean above a level that is seldom exceeded, and the complement then cancels."""
    from_side = functools.partial(contour.tail_to, digits, inversion.transform, level)
    if inversion.rare:
        return from_side(True)

    def is_enough(found: Value) -> bool:
        return found.error <= 10.0**-digits or found.probability > _CANCELLED

    return best_of([lambda: from_side(False), lambda: from_side(True)], is_enough)


def _has_slow_branch(event: Tail) -> bool:
    """Whether rare terms far above the level would stretch the series' period, and so make it long."""
    term, count = event.model.term, event.model.count
    low, _ = term.support
    reach = event.above - count * low
    fall = term.domain.high * reach
    return fall < _SLOW_FALL and float(term.log_survival(low + reach)) + fall < -_RARE_BRANCH


def by_inversion(event: Tail, digits: int) -> Value:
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
        return two_sided.tail(term, count, level)
    elif needs_cap:
        ways = [capped_inversion]
    elif _has_slow_branch(event):
        ways = [capped_inversion, uncapped_inversion]
    else:
        ways = [uncapped_inversion]

    def invert(way: Callable[[Tail], _Inversion]) -> Value:
        inversion = way(event)
        # With a heavy left tail, no line lies to the left of the pole.
        return _from_either_side(inversion._replace(rare=inversion.rare or is_left_heavy), level, digits)

    goal = _GOOD_ENOUGH if digits == DEFAULT_DIGITS else 10.0**-digits
    return best_of((functools.partial(invert, way) for way in ways), lambda found: found.error <= goal)
