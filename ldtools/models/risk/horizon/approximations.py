"""The saddle-point approximation of ruin within a horizon, and the check on all its approximations.

With w(q) the largest root of K(θ) = q, the time of ruin τ has E exp(−qτ) ~ C(q) exp(−w(q)u) as the capital u grows.
Lugannani and Rice's formula on the cumulant −w(q)u joins Segerdahl's normal law near the likeliest time to Arfwedson's
formula before it: Höglund, "An asymptotic expression for the probability of ruin within finite time". The constant is
taken at the saddle point, from the transform on a few coarse grids.
"""

import math

from ldtools.core.approximation import Approximated, saddle_point_tail
from ldtools.core.validity import Unjudgeable
from ldtools.errors import NoMethodError
from ldtools.models.queue.workload import Workload, workload_of
from ldtools.models.risk.horizon import asymptotics, chernoff, constant, inversion
from ldtools.models.risk.horizon.asymptotics import growth
from ldtools.models.risk.model import Ruin
from ldtools.numerics import precision
from ldtools.numerics.enclosure import Bounds
from ldtools.numerics.roots import solve_one

_STEP = 1e-5  # relative, of the difference that gives K″
_CHECK_DIGITS = 1
_CHECK_SAFETY = 2  # over the error that so rough a value claims


def refuses_saddle_point(event: Ruin) -> str | None:
    if reason := asymptotics.refuses_heavy(event) or chernoff.refuses_arrivals(event):
        return reason
    best = asymptotics.optimum(event)
    has_saddle = best.twist is not None and best.twist < event.model.claims.domain.high
    return None if has_saddle else "no twist inside the cumulant's domain reaches the capital in time"


def _root_at(work: Workload, discount: float, lowest: float) -> float:
    """w(q), which is above `lowest`."""
    scale = min(1 / (work.service.spread + work.mean_work), (work.service.domain.high - lowest) / 2)
    bounds = (lowest, work.service.domain.high)
    return solve_one(lambda theta: float(growth(work, theta)[0]) - discount, bounds, lowest + scale, scale)


def _log_in_time(event: Ruin, theta: float, w: float) -> float:
    """The log of the chance that ruin, if it comes, comes in time."""
    work = workload_of(event.model)
    if not (event.capital and math.isfinite(theta)):
        return 0.0
    step = _STEP * min(abs(theta) + 1 / work.service.spread, work.service.domain.high - theta)
    before, after = growth(work, [theta - step, theta + step], 1)
    (discount,) = growth(work, theta)
    variance = (after - before) / (2 * step) * event.horizon**3 / event.capital**2
    exponent = (theta - w) * event.capital - discount * event.horizon
    found = saddle_point_tail(discount, exponent, variance, None)
    return math.log(0.5) if found is None else found


def saddle_point(event: Ruin) -> Approximated:
    work = workload_of(event.model)
    w = asymptotics.adjustment_coefficient(event)
    assert w is not None
    theta = asymptotics.twist_for_speed(work, event.capital / event.horizon)
    # Past the likeliest time the saddle point is at a negative discount, and C hardly changes below 1 / T.
    discount = max(float(growth(work, theta)[0]) if theta > w else 0.0, 1 / event.horizon)
    root = _root_at(work, discount, w)
    log_constant = constant.log_transform(event, discount, root) + root * event.capital
    return Approximated(log_constant - w * event.capital + _log_in_time(event, theta, w))


def enclose(event: Ruin, log_claim: float) -> Bounds:
    if chernoff.refuses_arrivals(event):
        raise Unjudgeable("only the exponent is known; arrivals that are stated by `transitions` have an exact value")
    value, error = inversion.probability(event, _CHECK_DIGITS)
    if not error < 1:
        raise NoMethodError("a rough inversion has no digit")
    centre = precision.to_log(value)
    return Bounds(centre - _CHECK_SAFETY * error, min(centre + _CHECK_SAFETY * error, 0.0))
