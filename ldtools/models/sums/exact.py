"""The tail of a sum, by inverting its transform through the saddle point."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ldtools.errors import NoMethodError
from ldtools.laws import measure
from ldtools.laws.capped import capped_kappa
from ldtools.laws.law import Law
from ldtools.models.sums.model import Tail, threshold
from ldtools.numerics import contour, precision
from ldtools.numerics.arrays import floats
from ldtools.numerics.contour import Transform, Value


def _floor_of_sum(term: Law, count: int) -> float:
    """A level below which a sum of `count` terms falls with probability under e^-45 (Chernoff)."""
    tilts = -(2.0 ** np.arange(-20, 8)) / term.spread
    return max(float(((count * term.kappa(tilts) + 45) / tilts).max()), count * term.support[0])


def _capped(event: Tail) -> tuple[Transform, bool]:
    """A term above the cap puts the sum over the level anyway, so it may as well equal the cap."""
    term, count = event.model.term, event.model.count
    enough = event.above - _floor_of_sum(term, count - 1)
    if not math.isfinite(enough):
        raise NoMethodError("the terms are heavy-tailed on both sides")
    enough = max(enough, sum(measure.bulk(term)))
    depth = max(-float(term.log_survival(enough)), 8.0)
    # The margin keeps the atom at the cap from the level, where it would slow the series.
    kappa = capped_kappa(term, enough + 2 * abs(enough) / depth)
    spread = max(term.spread * math.sqrt(count), abs(enough) / depth)
    transform = Transform(lambda s: count * kappa(s), spread, noise=count * measure.QUADRATURE_NOISE, max_terms=2**17)
    step = 1e-3 / spread
    return transform, event.above > count * float(np.diff(kappa(floats([-step, step])))[0]) / (2 * step)


def _transform(event: Tail) -> tuple[Transform, bool]:
    """The sum's transform, and whether the level is above the mean."""
    term, count = event.model.term, event.model.count
    closed = measure.has_closed_kappa(term)
    if term.domain.closed and math.isfinite(term.domain.high):
        return _capped(event)

    def precise(ctx: precision.Context) -> Callable[[Any], Any]:
        kappa = measure.precise_kappa(term, ctx)
        return lambda s: count * kappa(s)

    def kappa(s: np.ndarray) -> np.ndarray:
        return count * term.kappa(s)

    noise = count * measure.kappa_noise(term)
    spread, terms = term.spread * math.sqrt(count), 2**20 if closed else 2**16
    transform = Transform(kappa, spread, term.span, noise, precise if closed else None, terms)
    return transform, threshold(event) > count * term.mean


def by_inversion(event: Tail, digits: int) -> Value:
    if event.model.count == 1:
        return measure.tail(event.model.term, event.above, digits)
    transform, rare = _transform(event)
    return contour.tail_to(digits, transform, threshold(event), rare)
