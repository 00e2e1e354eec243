"""The saddle-point approximation of a `state` event, where all rates are linear and unguarded.

For such a chain, Hamilton's equations are exact at any size: the least action J(b) to the level b of a linear quantity
is the Legendre transform of that quantity's cumulant. So the twist is θ = J'(b) and the twisted variance is 1 / J''(b),
which is all that Lugannani and Rice's formula needs. The branches of an `or` are added up.
"""

import math
from typing import Any

import numpy as np
from scipy import special

from ldtools.core.approximation import Approximated, saddle_point_tail
from ldtools.errors import NoMethodError
from ldtools.models.markov.asymptotics.action import Budget
from ldtools.models.markov.asymptotics.durations import refined
from ldtools.models.markov.asymptotics.fluid import Fluid
from ldtools.models.markov.asymptotics.goals import Goal, goals_of
from ldtools.models.markov.asymptotics.memory import tried_once
from ldtools.models.markov.asymptotics.optimum import attempt_at, window_of
from ldtools.models.markov.model import question_of

_SHIFT = 1e-3  # of the level, over the distance to it, to find J''; it is at least a quarter of a step
_ADDED = "the target's branches are added up, which counts their overlap more than once"


def _log_tail(fluid: Fluid, goal: Goal, budget: Budget) -> float:
    question, (span,) = fluid.question, goal.spans
    normal = goal.normals(question.start)[0] @ fluid.basis
    halfway = goal._replace(offsets=goal.offsets + span / 2)  # the continuity correction
    action, best, _ = attempt_at(question, halfway, fluid.basis, budget)
    shift = max(span / 4, _SHIFT * action.size)
    exponents, twists = [], []
    for offset in (shift, -shift):
        action.goal = halfway._replace(offsets=halfway.offsets + offset).measured_at(question.start)
        solved = refined(action, best, window_of(question))
        exponents.append(solved.action)
        twists.append(float(solved.node_twists[-1] @ normal / (normal @ normal)))
    if not 0 < twists[0] < twists[1]:
        raise NoMethodError("the event is not rare")
    variance = 2 * shift / (twists[1] - twists[0])
    exponent = float(np.mean(exponents)) - shift**2 / variance / 2
    if (log_tail := saddle_point_tail(float(np.mean(twists)), exponent, variance, span)) is None:
        raise NoMethodError("the event is not rare")
    return log_tail


@tried_once
def approximate(event: Any) -> Approximated:
    question = question_of(event)
    fluid = Fluid(question, question.start)
    if not fluid.is_linear:
        raise NoMethodError("it needs rates that are linear, without guards")
    goals = goals_of(question, question.target, fluid.changes)
    if not goals or any(goal.spans.size != 1 or goal.is_equation[0] or not goal.spans[0] for goal in goals):
        raise NoMethodError("each branch of the target must be one inequality, with whole factors")
    budget, logs = Budget(), []
    for goal in goals:
        logs.append(_log_tail(fluid, goal, budget))
        budget.require_room(len(goals) / len(logs))
    if not math.isfinite(total := float(special.logsumexp(logs))):
        raise NoMethodError("the formula breaks down")
    return Approximated(total, (_ADDED,) * (len(goals) > 1))


def refusal(event: Any) -> str | None:
    try:
        approximate(event)
    except NoMethodError as reason:
        return str(reason)
    return None
