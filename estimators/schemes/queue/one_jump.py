"""The papers' estimators for a heavy-tailed wait or ruin, which aim at one large jump."""

import dataclasses
import math
from typing import Any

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


def _settings(law: Law, level: float, theta: Any, b: Any, x_star: Any) -> tuple[float, float]:
    """θ by the paper's (16), and the cumulative hazard at x* by its (18)."""
    depth = max(float(law.cumulative_hazard(level)), 1.0)
    theta = 1 - 1 / depth if theta is None else require("theta", theta, fraction)
    if x_star is not None:
        return theta, float(law.cumulative_hazard(require("x_star", x_star, nonnegative)))
    # Assumption 3 asks for b above one over the Weibull shape, here the local one.
    shape = level * float(law.hazard(level)) / depth
    b = require("b", b, optional(positive)) or 1.05 / min(max(shape, 0.25), 1)
    return theta, b * math.log(depth)


def _too_low_a_level(work: Workload, level: float) -> tuple[str, ...]:
    """These twists aim at one large jump. Where that is not the main way up, they run low without showing it."""
    guide = ladder_guide(work, level)[0]
    one_jump = float(work.service.log_excess(level)) - math.log(work.mean_gap - work.mean_work)
    log_factor = float(guide.log_value(guide.before_gap, floats(level))) - one_jump
    if log_factor < math.log(_FAR_FROM_ASYMPTOTICS):
        return ()
    return (
        f"one large jump explains only about {math.exp(-log_factor):.0%} of the probability at this level, so this "
        "method tends to run low by more than its error bar; use the default",
    )


def hazard_twist(event: WorkEvent, theta: Any = None, w: Any = None, b: Any = None, x_star: Any = None) -> Plan:
    work = workload_of(event.model)
    rises, level = measure.integrated_tail(work.service), level_of(event)
    theta, delay = _settings(rises, level, theta, b, x_star)
    # The second moment is finite while (1 + w) times the load is below 1.
    w = work.load**-0.25 - 1 if w is None else require("w", w, nonnegative)
    made = twisted_plan(rises, level, theta, w, delay, 2**62, work.load)
    return dataclasses.replace(made, warnings=_too_low_a_level(work, level))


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
    work, level = workload_of(event.model), level_of(event)
    assert work.gaps is not None
    delta, beta = require("delta", require("delta", delta, positive), fraction), require("beta", beta, positive)
    scale = measure.auxiliary(work.service, max(level, work.service.mean)) / (work.mean_gap - work.mean_work)
    theta, delay = _settings(work.service, level, theta, b, x_star)
    w = require("c1", c1, positive) / scale if w is None else require("w", w, nonnegative)
    k0 = require("k0", k0, optional(counting)) or max(math.ceil(-beta * scale * math.log(delta)), 50)
    made = twisted_plan(work.service, level, theta, w, delay, k0, gaps=tabulate(work.gaps).scaled(work.drain).pieces)
    power = measure.power_index(work.service)
    bias = math.exp(-k0 / scale) if math.isinf(power) else (1 + k0 / scale / (power - 1)) ** (1 - power)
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
    return refuses_light(event) or (None if workload_of(event.model).is_poisson else "needs single Poisson arrivals")


def refuses_walk(event: WorkEvent) -> str | None:
    work = workload_of(event.model)
    return refuses_light(event) or (
        None if work.gaps and not work.batch else "needs single arrivals with independent gaps"
    )


def asmussen_kroese(event: WorkEvent) -> Plan:
    work = workload_of(event.model)
    return plain_plan(measure.integrated_tail(work.service), level_of(event), 1, work.load)
