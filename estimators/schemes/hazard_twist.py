"""Hazard-rate twisting: P(X > x) is raised to the power 1 − θ.

Boots and Shahabuddin, "Simulating GI/GI/1 queues and insurance risk processes with subexponential
distributions": for sums (section 3.2), weighted and delayed on the Pollaczek-Khinchine sum (after Juneja
and Shahabuddin), and on the GI/GI/1 walk (Algorithm 4.1).
"""

import math
from typing import Any

from estimators.plan import Job, Plan
from estimators.samplers.bits import finish, new_stream, start, uniform
from estimators.samplers.cells import draw, draw_in_cell, tabulate
from estimators.samplers.curve import evaluate, inverse_hazard, inverse_hazard_curve
from estimators.samplers.ziggurat import exponential
from ldtools.core.description import chance
from ldtools.errors import InputError
from ldtools.laws import Law
from ldtools.numerics.arrays import Array, floats
from ldtools.numerics.compiler import Kernel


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


def fraction(value: Any) -> float:
    if (number := chance(value)) == 1:
        raise InputError("must be below 1")
    return number


def twisted_plan(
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
