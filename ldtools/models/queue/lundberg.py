"""The positive root w of a workload's cumulant, and the points on the way to it.

With B an epoch's work, A a gap and c the drain, Lundberg's equation is

    g(w) = κ_B(w) + κ_A(−cw) = 0,

where κ_A is the gaps' long-run cumulant. g is convex, and falls from g(0) = 0 because the load is below 1. See
Asmussen, "Applied probability and queues", chapter XIII.
"""

import math
from collections.abc import Callable
from typing import Any

from ldtools.core.description import derived
from ldtools.errors import NoMethodError
from ldtools.laws import measure
from ldtools.models.queue.bounded import greatest_work
from ldtools.models.queue.model import Backlog
from ldtools.models.queue.workload import WorkEvent, Workload, level_of, workload_of
from ldtools.numerics.minimum import minimise
from ldtools.numerics.roots import solve_one

_ROOT_TOLERANCE = 1e-14  # relative; a probability's error is this times its exponent
_RETREATS = (0.0, 2e-16, 1e-15, 1e-14, 1e-13, 1e-11)  # relative; no further than the search can have overshot a pole
_ENDLESS = 1e12  # over an epoch's mean work: beyond this twist the sign of g is rounding error
_SLIGHT = 1e-20  # over the mean gap: a twist that only arrivals in heavy-tailed bursts can feel
_DEGENERATE_SPREAD = 20  # a twisted service time's standard deviation, over the tail's scale 1 / w
_FAR_LIMIT = 2  # over the level; the guides for heavy tails look somewhat beyond it,
_LEAST_REACH = 100  # and at least so many mean amounts of work ahead. Below that, one twist is quick anyway
_FLATNESS = 1e-10  # of g near its least, relative to its depth; that places the least to about five digits


def positive_root(growth: Callable[[float], Any], load: float, mean_work: float) -> float:
    """Of a convex function that is 0 and falling at 0; or where it becomes infinite, if that is sooner."""
    start = (1 - load) / mean_work

    def slope(theta: float) -> float:
        # Dividing out the root at 0 leaves an increasing function that is not flat in heavy traffic.
        return float(growth(theta)) / (theta * mean_work)

    return solve_one(slope, (0.0, math.inf), start=start / 2, scale=start, rtol=_ROOT_TOLERANCE)


@derived
def root(work: Workload) -> float | None:
    """None if the service time's tail is too heavy for there to be one, and infinite if the walk is bounded."""
    if math.isfinite(greatest_work(work)):
        return math.inf
    domain = work.service.domain
    if domain.closed and math.isfinite(domain.high) and work.growth(domain.high) <= 0:
        return None
    if work.batch and work.batch.heavy_tailed:
        raise NoMethodError("the batch size has a heavy tail, so no exponential rate exists; cap it with a layer")
    if work.dynamics is None and work.arrivals.kappa(-work.drain * _SLIGHT / work.mean_gap, 1) == 0:
        raise NoMethodError("the arrivals' cumulant is infinite at every positive twist, so no exponential rate exists")
    w = positive_root(work.growth, work.load, work.mean_work)
    if work.dynamics is None and math.isinf(domain.high) and w * work.mean_work > _ENDLESS:
        return math.inf
    for retreat in _RETREATS:  # in very light traffic the root is within rounding of a pole
        if math.isfinite(w) and math.isfinite(work.growth(w * (1 - retreat))):
            return w * (1 - retreat)
    raise NoMethodError("the root of Lundberg's equation could not be found")


def is_bounded(work: Workload) -> bool:
    """Whether the walk cannot climb for ever, so that g stays negative although the tails are light."""
    return root(work) == math.inf


def required_root(work: Workload) -> float:
    w = root(work)
    assert w is not None, "methods that need the root refuse events without one"
    return w


def is_in_a_burst(work: Workload) -> bool:
    """Whether ψ_N's domain ends before g is back at 0, so that w is that end, and one burst reaches the level."""
    return bool(work.arrivals.kappa(-work.drain * required_root(work), 1) == 0)


def refuses_heavy(event: WorkEvent) -> str | None:
    heavy = root(workload_of(event.model)) is None
    return "the tail is too heavy for an exponential twist" if heavy else None


def has_far_limit(event: WorkEvent) -> bool:
    """Whether a heavy tail is cut off far above a level of work. The root then tells only of values at the limit."""
    work = workload_of(event.model)
    limit = measure.heavy_up_to(work.service)
    reach = max(level_of(event), _LEAST_REACH * work.mean_work)
    return not isinstance(event, Backlog) and _FAR_LIMIT * reach < limit < math.inf


def is_degenerate(event: WorkEvent) -> bool:
    """Whether the root is so near a pole that twisted service times overshoot any level by far.

    That happens in very light traffic, where one long service makes the event, as with a heavy tail. A far limit on a
    heavy tail has the same effect.
    """
    work = workload_of(event.model)
    w = root(work)
    if w is None or math.isinf(w):
        return False
    if has_far_limit(event):
        return True
    if math.isinf(work.service.domain.high):
        return False
    twisted_variance = float(work.service.kappa(w, 2))
    return w**2 * twisted_variance > _DEGENERATE_SPREAD**2


@derived
def critical_twist(work: Workload) -> float:
    """Where the cumulant is least: the twist that brings the load to 1."""
    w = required_root(work)
    if math.isinf(w):
        raise NoMethodError("the work in the system is bounded, so no twist brings the load to 1")
    depth = -float(work.growth(w / 2))
    return minimise(lambda theta: float(work.growth(theta)) / depth, w / 2, flatness=_FLATNESS)
