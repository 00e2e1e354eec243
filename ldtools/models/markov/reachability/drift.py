"""A proof that a chain has no steady state.

In a steady state, a weighted sum w · x of the variables has no drift on average. So there is none if, in every state,
the sum is expected not to fall while some transition raises it (Tweedie, "Criteria for classifying general Markov
chains"). The least drift is bounded by taking each rate at its worst, and a linear program seeks the weights.
"""

import math
from collections import ChainMap
from typing import NamedTuple

import numpy as np

from ldtools.models.markov.chain import Question
from ldtools.models.markov.conditions import negated
from ldtools.models.markov.reachability.intervals import Interval
from ldtools.models.markov.reachability.ranges import Ranges
from ldtools.numerics.arrays import Array
from ldtools.numerics.ties import TIE

_MOST_TRIES = 6  # transitions that are tried as the one that raises the sum
_MOST_ENTRIES = 100_000
_NEGLIGIBLE = 1e-9  # a weight, over the largest


class _Push(NamedTuple):
    """Its part of the drift is `direction` times some number in `strength`."""

    direction: Array
    strength: Interval


class _Pushes(NamedTuple):
    pushes: list[_Push]
    unceasing: list[Array]  # the changes of the transitions that can happen in every state
    is_free: Array  # whether a variable may have a weight


def _pushes(question: Question, ranges: Ranges) -> _Pushes:
    """Transitions with one guard and one formula in their rates, as a server's routes have, make one push."""
    size = question.start.size
    is_free = question.matters & [
        ranges.of_variable(k).high - ranges.of_variable(k).low == math.inf for k in range(size)
    ]
    groups: dict[object, _Push] = {}
    unceasing = []
    for move in question.chain.moves:
        if (inner := ranges.where_it_happens(move, ranges.box)) is None:
            continue
        change = np.zeros(size)
        for k, amount in move.changes:
            low, high = ranges.interval(amount, inner).whole()
            is_free[k] &= low == high
            change[k] = low if low == high else 0
        constant, formula = move.rate.as_independent(
            *(move.rate.free_symbols - {*question.chain.parameters}), as_Add=False
        )
        if (factor := ranges.reader.constant(constant)) is None or factor < 0:
            factor, formula = 1.0, move.rate
        may_stop = ranges.narrow(negated(move.when), ChainMap({}, ranges.box))
        low, high = ranges.interval(formula, ranges.box)
        strength = Interval(0 if may_stop else max(low, 0), min(high, ranges.interval(formula, inner).high))
        groups.setdefault((move.when, formula), _Push(np.zeros(size), strength)).direction[:] += factor * change
        if strength.low > 0:
            unceasing.append(change)
    return _Pushes(list(groups.values()), [each for each in unceasing if each[is_free].any()], is_free)


def _weights(directions: Array, strengths: Array, raising: Array) -> Array | None:
    """Those that maximise the least drift, among those by which one change raises the sum by 1.

    Each push's w · direction is split into a rise and a fall, neither negative. A rise counts at the least strength,
    and a fall at the greatest.
    """
    from scipy import optimize

    count, size = directions.shape
    least, most = strengths.T
    is_bounded = np.isfinite(most)
    costs = np.concatenate([np.zeros(size), -least, np.where(is_bounded, most, 0)])
    split = np.block([[directions, -np.eye(count), np.eye(count)], [raising, np.zeros(2 * count)]])
    bounds = [(None, None)] * size + [(0, None)] * count + [(0, None if each else 0) for each in is_bounded]
    # Any drift of 0 or more will do, and this keeps the program bounded.
    found = optimize.linprog(costs, [-costs], [1.0], split, np.arange(count + 1) == count, bounds)
    return found.x[:size] if found.success else None


def _never_falls(directions: Array, strengths: Array, weights: Array) -> bool:
    pushes, sizes = directions @ weights, abs(directions) @ abs(weights)
    pushes[abs(pushes) <= TIE * sizes] = 0
    worst = pushes * np.where(pushes < 0, strengths[:, 1], strengths[:, 0])
    return bool(np.isfinite(worst).all() and worst.sum() >= -TIE * abs(worst).sum())


def instability(question: Question, ranges: Ranges) -> str | None:
    """Why there is no steady state, if that can be proved."""
    pushes, unceasing, is_free = _pushes(question, ranges)
    pushes = [push for push in pushes if push.direction[is_free].any()] or pushes
    if not unceasing or len(pushes) * (len(pushes) + is_free.sum()) > _MOST_ENTRIES:
        return None
    directions = np.array([push.direction[is_free] for push in pushes])
    sizes = abs(directions).max(axis=1, keepdims=True)
    sizes[sizes == 0] = 1
    directions, strengths = directions / sizes, np.array([push.strength for push in pushes]) * sizes
    strengths /= strengths[np.isfinite(strengths)].max() or 1  # so that the unit of time does not matter
    for change in unceasing[:_MOST_TRIES]:
        weights = _weights(directions, strengths, change[is_free])
        if weights is not None and _never_falls(directions, strengths, weights):
            weighed = np.flatnonzero(is_free)[abs(weights) > _NEGLIGIBLE * abs(weights).max()]
            names = ", ".join(str(question.chain.variables[k]) for k in weighed)
            subject = names if weighed.size == 1 else f"a weighted sum of {names}"
            return f"on average {subject} moves away at least as fast as it can come back"
    return None
