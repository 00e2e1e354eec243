"""One server with cluster arrivals: the Cramér-Lundberg constant, and how much the delays can matter.

Lundberg's root w does not depend on the delays. Without them a cluster is a batch, and the formula of Pollaczek and
Khinchine has a pole at w. With the load ρ, the twisted load ρ*, the rate λ of epochs, and an epoch's reward r,

    P(wait > u) ~ C exp(−wu),    C = (1 − ρ) / (ρ* − 1) · w / (λ (exp r − 1)).

The last factor is for the members of an arrival's own cluster who are ahead of it. A backlog has the same constant.
Delays hold back the work that is set off but has not arrived. Under the twist its mean is ρ* times the mean age of an
arrival's cluster, so by Jensen's inequality they lower the log of the constant by at most about w times that.
"""

import dataclasses
import math
from typing import Any, TypeVar

from ldtools.arrivals.cluster import clusters_of
from ldtools.core.approximation import Approximated
from ldtools.core.methods import Method, NotForThis
from ldtools.core.validity import Unjudgeable
from ldtools.models.queue import lundberg
from ldtools.models.queue.model import Backlog, Response
from ldtools.models.queue.workload import WorkEvent, Workload, level_of, workload_of
from ldtools.numerics.arrays import EPSILON, exp, floats
from ldtools.numerics.enclosure import FACTOR, Bounds

T = TypeVar("T")
_TWIST_STEP = 1e-5  # relative, for the slope of the twisted load
_LEAST_STEPS = 3.0  # twisted clusters on the way to the level, for the pole to tell the probability
_POLE_ERROR = 0.25  # in the log, that is then allowed for
_FELT_SHARE = 0.15  # of the exponent, from which on the delays are warned of,
_FELT_COST = 2.0  # if they may also cost this much
_LONG_DELAYS = (
    "the exponent leaves out the clusters' delays, which are long for this level, so the probability may be far below "
    "exp(-exponent); use an estimate"
)
NO_EXACT_VALUE = "a queue with cluster arrivals has no exact value; use an estimate"


def _twisted_load(work: Workload, theta: float) -> float:
    return float(work.arrivals.psi(work.service.kappa(theta), 1) * work.service.kappa(theta, 1)) / work.drain


def _reward(work: Workload, theta: float) -> float:
    return float(work.per_epoch(work.service.kappa(theta)))


def generations(work: Workload, customers: float) -> float:
    """From a centre to a twisted arrival, on average. A burst of so many customers has about their square root."""
    clusters = clusters_of(work.arrivals)
    assert clusters is not None
    in_a_burst = math.sqrt(1 + customers / work.mean_batch)
    if lundberg.is_in_a_burst(work):
        return in_a_burst
    worth = clusters.child_worth(floats([_reward(work, lundberg.required_root(work))]))
    children = float(clusters.offspring.kappa(worth, 1)[0])
    if not clusters.cascade:
        return children / (children + clusters.count_centres)
    return min((children if clusters.count_centres else 1.0) / max(1 - children, EPSILON), in_a_burst)


def _cost_of_delays(work: Workload, exponent: float) -> float:
    clusters = clusters_of(work.arrivals)
    assert clusters is not None
    w = lundberg.required_root(work)
    age = clusters.delay.mean * generations(work, exponent / float(work.service.kappa(w)))
    return w * work.drain * age * (1.0 if lundberg.is_in_a_burst(work) else _twisted_load(work, w))


def delay_warnings(work: Workload, exponent: float) -> tuple[str, ...]:
    """For a climb with this exponent, under the root."""
    if clusters_of(work.arrivals) is None or not exponent:
        return ()
    return (_LONG_DELAYS,) * (_cost_of_delays(work, exponent) > max(_FELT_COST, _FELT_SHARE * exponent))


def refuses_constant(event: WorkEvent) -> str | None:
    work = workload_of(event.model)
    if clusters_of(work.arrivals) is None:
        return NotForThis("it is for cluster arrivals")
    if reason := lundberg.refuses_heavy(event):
        return reason
    if lundberg.is_in_a_burst(work):
        return "Lundberg's equation has no root, since one burst reaches the level"
    return "the level is within a few twisted clusters" if _steps(event) < 1 else None


def _exponent(event: WorkEvent) -> float:
    work = workload_of(event.model)
    w = lundberg.required_root(work)
    return level_of(event) * (float(work.service.kappa(w)) if isinstance(event, Backlog) else w)


def _steps(event: WorkEvent) -> float:
    """The level, but at least 1 / w, over the work of a twisted arrival's whole cluster."""
    work = workload_of(event.model)
    w = lundberg.required_root(work)
    rise = math.log(_twisted_load(work, w) / _twisted_load(work, w * (1 - _TWIST_STEP))) / _TWIST_STEP
    return max(_exponent(event), 1.0) / rise


def cramer_lundberg(event: WorkEvent) -> Approximated:
    """Asmussen, "Applied probability and queues", chapter XIII, for a cluster as one batch."""
    work = workload_of(event.model)
    w = lundberg.required_root(work)
    ahead = w * work.mean_gap / math.expm1(_reward(work, w))
    log_constant = math.log((1 - work.load) / (_twisted_load(work, w) - 1) * ahead)
    if isinstance(event, Response):
        log_constant += float(work.service.kappa(w))
    note = "the constant is that of clusters whose members all come at once"
    return Approximated(log_constant - _exponent(event), (note,), {"constant": float(exp(log_constant))})


def enclose(event: WorkEvent) -> Bounds:
    if refuses_constant(event) or _steps(event) < _LEAST_STEPS:
        raise Unjudgeable("only the asymptotics are known for cluster arrivals. Use an estimate")
    cost = _cost_of_delays(workload_of(event.model), _exponent(event)) + _POLE_ERROR
    if cost > math.log(FACTOR):
        raise Unjudgeable("the clusters' delays are too long to be left out. Use an estimate")
    log_probability = cramer_lundberg(event).log_probability
    return Bounds(min(log_probability - cost, 0.0), min(log_probability + _POLE_ERROR, 0.0))


def with_one_reason(route: Method[T]) -> Method[T]:
    """An exact route that, where it refuses cluster arrivals, says what all the others say."""

    def refusal(event: Any) -> str | None:
        reason = route.refusal(event)
        return NO_EXACT_VALUE if reason and clusters_of(event.model.arrivals) else reason

    return dataclasses.replace(route, refusal=refusal)
