"""Approximations of the occupancy's tail, from its finite-time cumulant."""

from ldtools.core.approximation import Approximated, gaussian_tail, saddle_point_tail
from ldtools.models.infinite_server import cumulant as finite_time
from ldtools.models.infinite_server.model import Occupancy

_MAX_STEP = 1.0  # in θ; the variance of a count can change by a factor e over it


def gaussian(event: Occupancy) -> Approximated:
    typical = finite_time.untilted(event)
    return gaussian_tail(finite_time.threshold(event), typical.mean, typical.variance)


def saddle_point(event: Occupancy) -> Approximated:
    found = finite_time.saddle(event)
    level = finite_time.threshold(event)
    # One more Newton step, taken on paper. Where the tilted law is nearly one point, its variance foretells nothing.
    miss = level - found.mean
    step = miss / found.variance if found.theta and abs(miss) <= _MAX_STEP * found.variance else 0.0
    exponent = found.theta * level - found.cumulant + found.variance * step**2 / 2
    log_tail = saddle_point_tail(found.theta + step, exponent, found.variance, span=1.0)
    return gaussian(event) if log_tail is None else Approximated(log_tail)
