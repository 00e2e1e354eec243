"""Approximations of the occupancy's tail, and the exact value on one mesh that judges them."""

import math

from ldtools.core.approximation import Approximated, gaussian_tail, saddle_point_tail
from ldtools.errors import NoMethodError
from ldtools.models.infinite_server.model import Occupancy
from ldtools.models.infinite_server.varying import cumulant, exact
from ldtools.numerics import precision
from ldtools.numerics.arrays import TINY
from ldtools.numerics.enclosure import Bounds

_CHECK_SAFETY = 3  # over the error that the value claims


def gaussian(event: Occupancy) -> Approximated:
    typical = cumulant.untilted(event)
    if not math.isfinite(typical.variance):
        raise NoMethodError("the batches have infinite variance")
    return gaussian_tail(cumulant.threshold(event), math.exp(typical.log_mean), typical.variance)


def saddle_point(event: Occupancy) -> Approximated:
    """With batches the formula is applied to the law given Q > 0, as an atom at 0 would mislead it."""
    mesh, tilt = cumulant.saddle(event)
    law, level = cumulant.compound_on(event, mesh), cumulant.threshold(event)
    typical = law.tilt(0.0)
    if level < 1 and law.log_empty:
        return Approximated(law.given_any(typical).cumulant)
    if law.batch:
        typical, tilt = law.given_any(typical), law.given_any(tilt)
    exponent = tilt.theta * level - tilt.cumulant + typical.cumulant
    log_tail = saddle_point_tail(tilt.theta, exponent, tilt.variance, span=1.0)
    if log_tail is None:
        log_tail = gaussian_tail(level, math.exp(typical.log_mean), max(typical.variance, TINY)).log_probability
    return Approximated(typical.cumulant + log_tail)


def enclose(event: Occupancy, log_claim: float) -> Bounds:
    if event.model.arrivals.batch is None:
        value, error = exact.poisson_tail(event, digits=1)
    else:
        mesh, _ = cumulant.saddle(event)
        value, error = exact.tail_of(cumulant.compound_on(event, mesh), cumulant.threshold(event))
    centre = precision.to_log(value)
    return Bounds(centre - _CHECK_SAFETY * error, min(centre + _CHECK_SAFETY * error, 0.0))
