"""Hazard-rate twisting: P(X > x) is raised to the power 1 − θ.

Boots and Shahabuddin, "Simulating GI/GI/1 queues and insurance risk processes with subexponential
distributions": for sums (section 3.2), weighted and delayed on the Pollaczek-Khinchine sum (after Juneja
and Shahabuddin), and on the GI/GI/1 walk (Algorithm 4.1).

With Λ(x) = −log P(X > x), Λ(X) is exponential with rate 1, and the twist makes that rate 1 − θ. It is delayed
until x*, below which the density is divided by 1 + w. With p = P(X ≤ x*) / (1 + w), a term has the likelihood ratio

    1 + w                                               if X ≤ x*,
    exp(−Λ(x*) − θ (Λ(X) − Λ(x*))) / ((1 − p) (1 − θ))   otherwise.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from estimators.plan import Job, Plan
from estimators.samplers.bits import finish, new_stream, start, uniform
from estimators.samplers.cells import PIECE, draw, draw_in_cell, tabulate
from estimators.samplers.curve import evaluate, inverse_hazard, inverse_hazard_curve
from estimators.samplers.ziggurat import exponential
from ldtools.core.description import chance
from ldtools.errors import InputError
from ldtools.laws import Law
from ldtools.numerics.arrays import Array, floats
from ldtools.numerics.compiler import Kernel

# The curve from Λ to x is constant beyond its ends, so those lie where that makes no difference.
_LEAST_HAZARD = 1e-13  # a draw falls below it with no more than this chance
_FAR_OVER = 1e6  # a term this many times the level ends the walk, whatever its exact size


class _Draws(NamedTuple):
    small: Array  # pieces of the law below x*
    inverse_hazard: Array  # a curve of log x against log Λ(x)
    gaps: Array  # pieces of what is taken off after each term; empty for a sum


class _Twist(NamedTuple):
    theta: float
    weight: float  # w
    delay: float  # Λ(x*)


class _Walk(NamedTuple):
    level: float
    most: int  # terms
    go_on: float  # the chance of each further term


@Kernel
def _walks(state: Array, logs: Array, draws: _Draws, twist: _Twist, walk: _Walk) -> None:
    stream = new_stream()
    start(stream, state)
    chance_small = -math.expm1(-twist.delay) / (1 + twist.weight)
    log_small = math.log1p(twist.weight)
    log_large = -twist.delay - math.log((1 - chance_small) * (1 - twist.theta))
    for row in range(len(logs)):
        height = 0.0
        log_ratio = 0.0
        result = -math.inf
        for _ in range(walk.most):
            if walk.go_on < 1 and uniform(stream) >= walk.go_on:
                break
            if uniform(stream) < chance_small:
                height += draw_in_cell(stream, draws.small, 0, len(draws.small))
                log_ratio += log_small
            else:
                beyond = exponential(stream) / (1 - twist.theta)  # Λ(X) − Λ(x*)
                height += math.exp(evaluate(draws.inverse_hazard, math.log(twist.delay + beyond)))
                log_ratio += log_large - twist.theta * beyond
            if len(draws.gaps):
                height -= draw(stream, draws.gaps)
            if height > walk.level:
                result = log_ratio
                break
        logs[row, 0] = result
    finish(stream, state)


def fraction(value: Any) -> float:
    """The check of a number in [0, 1)."""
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
    """The chance that a walk passes the level within `most` terms, each of which comes with the chance `go_on`.

    `delay` is the cumulative hazard at x*, and `gaps` the pieces of a law that is taken off after each term.
    """
    x_star = float(inverse_hazard(law, floats([delay]))[0]) if delay else law.support[0]
    table = tabulate(law, [x_star])
    small = table.pieces[: table.count[0]]
    top = max(float(law.cumulative_hazard(_FAR_OVER * (level + law.spread))), 2 * delay)
    curve = inverse_hazard_curve(law, max(delay, _LEAST_HAZARD), top)
    if gaps is None:
        gaps = np.empty(0, PIECE)
    draws = _Draws(np.ascontiguousarray(small), np.ascontiguousarray(curve), np.ascontiguousarray(gaps))
    twist = _Twist(float(theta), float(w), float(delay))
    walk = _Walk(float(level), int(most), float(go_on))
    mean_terms = 1 / (1 - go_on) if go_on < 1 else math.inf
    return Plan(
        Job(_walks, (draws, twist, walk), 2 * min(most, mean_terms)),
        "above x*, the survival function is raised to the power 1 − theta; below it, the density is divided by 1 + w",
        "unbiased and asymptotically optimal (Juneja and Shahabuddin)",
        settings={"theta": theta, "w": w, "x_star": x_star},
    )
