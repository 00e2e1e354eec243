"""The papers' estimators for a heavy-tailed wait or ruin, which aim at one large jump.

With Poisson arrivals at the load ρ, the wait is a sum of N draws from the service time's integrated tail, where
P(N = n) = (1 − ρ) ρⁿ (Pollaczek and Khinchine). `hazard_twist` and `asmussen_kroese` estimate that sum's tail.
`algorithm_4_1` takes any independent gaps, and twists the first k0 service times of the walk of work less gaps.

A twist raises the survival function to the power 1 − θ above x*, and divides the density by 1 + w below it. With Λ
the cumulative hazard and u the level, θ = 1 − 1 / Λ(u) and Λ(x*) = b log Λ(u). Symbols and numbers of equations are
those of Boots and Shahabuddin, "Simulating GI/GI/1 queues and insurance risk processes with subexponential
distributions".
"""

import dataclasses
import math
from typing import Any, NamedTuple

from estimators.plan import Plan
from estimators.samplers.cells import tabulate
from estimators.schemes.conditional import plain_plan
from estimators.schemes.hazard_twist import fraction, twisted_plan
from estimators.schemes.queue.guided_walk import ladder_guide
from ldtools.core.description import counting, nonnegative, optional, positive, require
from ldtools.laws import Law, measure
from ldtools.models.queue.subexponential import refuses_light
from ldtools.models.queue.workload import WorkEvent, Workload, level_of, workload_of
from ldtools.numerics.arrays import floats

_FAR_FROM_ASYMPTOTICS = 2.0  # the probability over its subexponential limit
_B_MARGIN = 1.05  # over the least b that is allowed; it gives the paper's 2.1 at a Weibull shape of 1/2
_LEAST_SHAPE = 0.25  # a power tail's local shape tends to 0, and b would grow without bound
_W_EXPONENT = -0.25  # 1 + w is the load to this power; at −1 the second moment is infinite
_LEAST_K0 = 50  # as in the paper's experiments
_NO_TRUNCATION = 2**62  # more terms than any sum has, and still a machine integer


class _Twist(NamedTuple):
    theta: float
    delay: float  # the cumulative hazard at x*


def _twist(law: Law, level: float, theta: Any, b: Any, x_star: Any) -> _Twist:
    """Unless they are given, θ by the paper's (16) and x* by its (18)."""
    depth = max(float(law.cumulative_hazard(level)), 1.0)
    theta = 1 - 1 / depth if theta is None else require("theta", theta, fraction)
    if x_star is not None:
        return _Twist(theta, float(law.cumulative_hazard(require("x_star", x_star, nonnegative))))
    # Assumption 3 asks for b above one over the Weibull shape, here the local one.
    shape = level * float(law.hazard(level)) / depth if level else 0.0  # at 0 the hazard may be infinite
    shape = min(max(shape, _LEAST_SHAPE), 1)
    b = require("b", b, optional(positive)) or _B_MARGIN / shape
    return _Twist(theta, b * math.log(depth))


def _truncation_bias(k0: int, scale: float, power: float) -> float:
    """The limiting chance that the large jump comes after k0 customers; `scale` is a(u) over the drift."""
    if math.isinf(power):
        return math.exp(-k0 / scale)
    return (1 + k0 / scale / (power - 1)) ** (1 - power)


def _too_low_a_level(work: Workload, level: float) -> tuple[str, ...]:
    """These twists aim at one large jump. Where that is not the main way up, they run low without showing it."""
    guide = ladder_guide(work, level).guide
    log_one_jump = float(work.service.log_excess(level)) - math.log(work.mean_gap - work.mean_work)
    log_factor = float(guide.log_value(guide.before_gap, floats(level))) - log_one_jump
    if log_factor < math.log(_FAR_FROM_ASYMPTOTICS):
        return ()
    return (
        f"one large jump explains only about {math.exp(-log_factor):.0%} of the probability at this level, so this "
        "method tends to run low by more than its error bar; use the default",
    )


def _infinite_variance(load: float, twist: _Twist, w: float) -> tuple[str, ...]:
    """Each further term multiplies the second moment by the load times the mean of its likelihood ratio."""
    large = math.exp(-twist.delay)
    twisted_large = 1 - (1 - large) / (1 + w)
    mean_ratio = (1 - large) * (1 + w) + large**2 / (twisted_large * (1 - twist.theta**2))
    if load * mean_ratio < 1:
        return ()
    return (
        f"at w = {w:g} and theta = {twist.theta:g} the weights grow faster than long sums become rare, so no error "
        "bar can be trusted; lower w or raise x_star",
    )


def hazard_twist(event: WorkEvent, theta: Any = None, w: Any = None, b: Any = None, x_star: Any = None) -> Plan:
    work = workload_of(event.model)
    level = level_of(event)
    rises = measure.integrated_tail(work.service)
    twist = _twist(rises, level, theta, b, x_star)
    w = work.load**_W_EXPONENT - 1 if w is None else require("w", w, nonnegative)
    made = twisted_plan(rises, level, twist.theta, w, twist.delay, _NO_TRUNCATION, work.load)
    return dataclasses.replace(made, warnings=_infinite_variance(work.load, twist, w) + _too_low_a_level(work, level))


def algorithm_4_1(
    event: WorkEvent,
    delta: Any = 0.001,
    beta: Any = 1.0,
    b: Any = None,
    c1: Any = 0.5,
    theta: Any = None,
    w: Any = None,
    x_star: Any = None,
    k0: Any = None,
) -> Plan:
    """`delta` is the share of the probability that truncation may lose, as the level goes to infinity."""
    work = workload_of(event.model)
    level = level_of(event)
    assert work.gaps is not None
    delta = require("delta", delta, positive)
    delta = require("delta", delta, fraction)
    beta = require("beta", beta, positive)
    drift = work.mean_gap - work.mean_work
    scale = measure.auxiliary(work.service, max(level, work.service.mean)) / drift  # in customers
    twist = _twist(work.service, level, theta, b, x_star)
    w = require("c1", c1, positive) / scale if w is None else require("w", w, nonnegative)
    k0 = require("k0", k0, optional(counting)) or max(math.ceil(-beta * scale * math.log(delta)), _LEAST_K0)
    gaps = tabulate(work.gaps).scaled(work.drain).pieces
    made = twisted_plan(work.service, level, twist.theta, w, twist.delay, k0, gaps=gaps)

    power = measure.power_index(work.service)
    bias = _truncation_bias(k0, scale, power)
    note = (
        f"walks are truncated after {k0} customers, so the estimate is too low: by a share of {bias:.2g} as the "
        "level goes to infinity, and by more at a finite level and a high load"
    )
    warning = "the paper advises against this method for Pareto-type tails; use the default"
    return dataclasses.replace(
        made,
        guarantee="large-set asymptotically optimal for Weibull-type tails (Boots and Shahabuddin, Theorem 4.2)",
        bias=bias,
        settings=made.settings | {"k0": k0},
        notes=(note,),
        warnings=(warning,) if math.isfinite(power) else _too_low_a_level(work, level),
    )


def refuses_other_arrivals(event: WorkEvent) -> str | None:
    if reason := refuses_light(event):
        return reason
    return None if workload_of(event.model).is_poisson else "needs single Poisson arrivals"


def refuses_walk(event: WorkEvent) -> str | None:
    if reason := refuses_light(event):
        return reason
    work = workload_of(event.model)
    return None if work.gaps and not work.batch else "needs single arrivals with independent gaps"


def asmussen_kroese(event: WorkEvent) -> Plan:
    work = workload_of(event.model)
    return plain_plan(measure.integrated_tail(work.service), level_of(event), 1, work.load)
