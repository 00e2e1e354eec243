"""Hazard-rate twisting: P(X > x) is raised to the power 1 − θ.

Boots and Shahabuddin, "Simulating GI/GI/1 queues and insurance risk processes with subexponential
distributions": for sums (section 3.2), weighted and delayed on the Pollaczek-Khinchine sum (after Juneja
and Shahabuddin), and on the GI/GI/1 walk (Algorithm 4.1).
"""

import dataclasses
import math
from typing import Any

from estimators.plan import Job, Plan
from estimators.samplers.bits import finish, new_stream, start, uniform
from estimators.samplers.cells import draw, draw_in_cell, tabulate
from estimators.samplers.curve import evaluate, inverse_hazard, inverse_hazard_curve
from estimators.samplers.ziggurat import exponential
from estimators.schemes.guided_walk import ladder_guide
from ldtools.asymptotics.subexponential import refuses_light
from ldtools.description import chance, counting, nonnegative, optional, positive, require
from ldtools.errors import InputError
from ldtools.laws import Law, measure
from ldtools.methods import Method
from ldtools.models import Ruin, Tail, Wait
from ldtools.models.risk import level_of
from ldtools.models.single_server import workload_of
from ldtools.models.workload import Workload
from ldtools.numerics.arrays import Array, floats
from ldtools.numerics.compiler import Kernel

_FAR_FROM_ASYMPTOTICS = 2.0  # the probability over its subexponential limit


@Kernel
def _walks(
    state: Array,
    logs: Array,
    pieces: Array,
    curve: Array,
    gaps: Array,
    twist: tuple[float, float, float],
    level: float,
    most: int,
    go_on: float,
) -> None:
    stream = new_stream()
    start(stream, state)
    theta, weight, delay = twist
    small = -math.expm1(-delay) / (1 + weight)
    log_small, log_large = math.log1p(weight), -delay - math.log((1 - small) * (1 - theta))
    for row in range(len(logs)):
        height, log_ratio, result = 0.0, 0.0, -math.inf
        for _ in range(most):
            if go_on < 1 and uniform(stream) >= go_on:
                break
            if uniform(stream) < small:
                height, log_ratio = height + draw_in_cell(stream, pieces, 0, len(pieces)), log_ratio + log_small
            else:
                beyond = exponential(stream) / (1 - theta)
                height += math.exp(evaluate(curve, math.log(delay + beyond)))
                log_ratio += log_large - theta * beyond
            if len(gaps):
                height -= draw(stream, gaps)
            if height > level:
                result = log_ratio
                break
        logs[row, 0] = result
    finish(stream, state)


def _fraction(value: Any) -> float:
    if (number := chance(value)) == 1:
        raise InputError("must be below 1")
    return number


def _plan(
    law: Law,
    level: float,
    theta: float,
    w: float,
    delay: float,
    most: int,
    go_on: float = 1.0,
    gaps: Array | None = None,
) -> Plan:
    """`delay` is the cumulative hazard at x*."""
    x_star = float(inverse_hazard(law, floats([delay]))[0]) if delay else law.support[0]
    below = tabulate(law, [x_star])
    # Any value beyond the curve's end is far over the level.
    top = max(float(law.cumulative_hazard(1e6 * (level + law.spread))), 2 * delay)
    curve = inverse_hazard_curve(law, max(delay, 1e-13), top)
    pieces = below.pieces[: below.count[0]]
    arguments = (pieces, curve, pieces[:0] if gaps is None else gaps, (theta, w, delay), level, most, go_on)
    return Plan(
        Job(_walks, arguments, 2 * min(most, 1 / (1 - go_on) if go_on < 1 else math.inf)),
        "above x*, the survival function is raised to the power 1 − theta; below it, the density is divided by 1 + w",
        "unbiased and asymptotically optimal (Juneja and Shahabuddin)",
        settings={"theta": theta, "w": w, "x_star": x_star},
    )


def _settings(law: Law, level: float, theta: Any, b: Any, x_star: Any) -> tuple[float, float]:
    """θ by the paper's (16), and the cumulative hazard at x* by its (18)."""
    depth = max(float(law.cumulative_hazard(level)), 1.0)
    theta = 1 - 1 / depth if theta is None else require("theta", theta, _fraction)
    if x_star is not None:
        return theta, float(law.cumulative_hazard(require("x_star", x_star, nonnegative)))
    # Assumption 3 asks for b above one over the Weibull shape, here the local one.
    shape = level * float(law.hazard(level)) / depth
    b = require("b", b, optional(positive)) or 1.05 / min(max(shape, 0.25), 1)
    return theta, b * math.log(depth)


def _sum(event: Tail, theta: Any = None) -> Plan:
    term, count = event.model.term, event.model.count
    best = max(1 - count / max(float(term.cumulative_hazard(event.above)), 1.0), 0.0)
    made = _plan(term, event.above, best if theta is None else require("theta", theta, _fraction), 0.0, 0.0, count)
    change = "each term's survival function is raised to the power 1 − theta"
    return dataclasses.replace(made, change_of_measure=change, settings={"theta": made.settings["theta"]})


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


def _pollaczek_khinchine(
    event: Wait | Ruin, theta: Any = None, w: Any = None, b: Any = None, x_star: Any = None
) -> Plan:
    work = workload_of(event.model)
    rises, level = measure.integrated_tail(work.service), level_of(event)
    theta, delay = _settings(rises, level, theta, b, x_star)
    # The second moment is finite while (1 + w) times the load is below 1.
    w = work.load**-0.25 - 1 if w is None else require("w", w, nonnegative)
    made = _plan(rises, level, theta, w, delay, 2**62, work.load)
    return dataclasses.replace(made, warnings=_too_low_a_level(work, level))


def _algorithm_4_1(
    event: Wait | Ruin,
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
    delta, beta = require("delta", require("delta", delta, positive), _fraction), require("beta", beta, positive)
    scale = measure.auxiliary(work.service, max(level, work.service.mean)) / (work.mean_gap - work.mean_work)
    theta, delay = _settings(work.service, level, theta, b, x_star)
    w = require("c1", c1, positive) / scale if w is None else require("w", w, nonnegative)
    k0 = require("k0", k0, optional(counting)) or max(math.ceil(-beta * scale * math.log(delta)), 50)
    made = _plan(work.service, level, theta, w, delay, k0, gaps=tabulate(work.gaps).scaled(work.drain).pieces)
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


def refuses_sum(event: Tail) -> str | None:
    return refuses_light(event) or ("needs terms that cannot be negative" if event.model.term.support[0] < 0 else None)


def refuses_other_arrivals(event: Wait | Ruin) -> str | None:
    return refuses_light(event) or (None if workload_of(event.model).is_poisson else "needs single Poisson arrivals")


def _refuses_walk(event: Wait | Ruin) -> str | None:
    work = workload_of(event.model)
    return refuses_light(event) or (
        None if work.gaps and not work.batch else "needs single arrivals with independent gaps"
    )


HAZARD_TWISTS = (
    Method("hazard-twist", Tail, _sum, refuses_sum, automatic=False, from_paper=True),
    Method("boots-shahabuddin", (Wait, Ruin), _algorithm_4_1, _refuses_walk, automatic=False, from_paper=True),
    Method("hazard-twist", (Wait, Ruin), _pollaczek_khinchine, refuses_other_arrivals, automatic=False),
)
