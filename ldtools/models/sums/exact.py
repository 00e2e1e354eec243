"""The tail of a sum, by inverting its transform through the saddle point.

A sum of n terms with the cumulant κ has the cumulant nκ, which `contour` inverts. Where κ is still finite at
the end of its domain, as for a heavy tail, there may be no saddle point. The terms are then capped, which
leaves the probability as it is and makes κ finite everywhere.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ldtools.errors import NoMethodError
from ldtools.laws import measure
from ldtools.laws.capped import capped_kappa
from ldtools.laws.law import Law
from ldtools.models.sums.model import Tail, threshold
from ldtools.numerics import contour, precision
from ldtools.numerics.arrays import floats
from ldtools.numerics.contour import Transform, Value

_NEGLIGIBLE_DEPTH = 45  # e^-45 is well below the rounding error of a double
_CHERNOFF_TILTS = -(2.0 ** np.arange(-20, 8))  # over a term's spread; any one gives a valid bound
_LEAST_DEPTH = 8.0  # keeps the cap's margin to a quarter of the cap at most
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


def _capped(event: Tail) -> _Inversion:
    """A term above the cap puts the sum over the level anyway, so it may as well equal the cap."""
    term, count = event.model.term, event.model.count
    enough = event.above - _floor_of_sum(term, count - 1)
    if not math.isfinite(enough):
        raise NoMethodError("the terms are heavy-tailed on both sides")
    enough = max(enough, sum(measure.bulk(term)))
    # The saddle point is near depth / enough, so enough / depth is the length over which the tilt acts.
    depth = max(-float(term.log_survival(enough)), _LEAST_DEPTH)
    # The margin keeps the atom at the cap from the level, where it would slow the series.
    margin = 2 * abs(enough) / depth
    kappa = capped_kappa(term, enough + margin)
    spread = max(term.spread * math.sqrt(count), abs(enough) / depth)
    noise = count * measure.QUADRATURE_NOISE
    transform = Transform(lambda s: count * kappa(s), spread, noise=noise, max_terms=_MAX_TERMS_CAPPED)

    step = _SLOPE_STEP / spread
    below, above = kappa(floats([-step, step]))
    mean = count * float(above - below) / (2 * step)
    return _Inversion(transform, rare=event.above > mean)


def _uncapped(event: Tail) -> _Inversion:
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
    )
    return _Inversion(transform, rare=threshold(event) > count * term.mean)


def by_inversion(event: Tail, digits: int) -> Value:
    term = event.model.term
    if event.model.count == 1:
        return measure.tail(term, event.above, digits)
    needs_cap = term.domain.closed and math.isfinite(term.domain.high)
    inversion = _capped(event) if needs_cap else _uncapped(event)
    return contour.tail_to(digits, inversion.transform, threshold(event), inversion.rare)
