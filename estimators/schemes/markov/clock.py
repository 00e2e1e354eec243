"""The slices of time in each of which a twist is constant, and the knots between which it is learned."""

import math
from typing import NamedTuple

import numpy as np

from ldtools.models.markov.chain import Question
from ldtools.models.markov.evaluation import fault_at, moves_at
from ldtools.numerics.arrays import Array

_EVEN_KNOTS = 7
_SLICES_A_KNOT = 4
_NEARER = 3  # each knot before a deadline is this many times nearer to it than the last
_PASSAGE_DETAIL = 1 / 30  # of a window: a passage seldom leaves anything to a shorter last moment
_FINEST = 1e-12  # of the deadline, so that rounding leaves each slice some length
_PROBING_STEPS = 200
_LAST_MOVES = 10  # before a deadline, within which the population grows no more
_MOST_GROWTH = 12.0


class Clock(NamedTuple):
    edges: Array  # of the slices; empty if time does not matter
    positions: Array  # of their middles, counted in knots
    growth: Array  # the log of the factor by which paths should have multiplied in each


def _fast_rate(question: Question) -> float:
    """A high total rate, from a walk that takes every possible move alike."""
    random, slots = np.random.default_rng(0), question.chain.slots
    state, totals = question.start.copy(), [0.0]
    for _ in range(_PROBING_STEPS):
        rates, changes = moves_at(question, state)
        if fault_at(question, state) or not (rates > 0).any():
            break
        totals.append(rates[rates > 0].sum())
        move = random.choice(np.flatnonzero(rates > 0))
        part = slice(*slots.starts[move : move + 2])
        state[slots.variables[part]] += changes[part]
    return max(totals)


def _toward(start: float, deadline: float, finest: float) -> Array:
    """Even knots, and ever closer ones before the deadline, down to a distance of `finest`."""
    even, spacing = np.linspace(start, deadline, _EVEN_KNOTS, retstep=True)
    count = math.ceil(math.log(max(spacing / max(finest, _FINEST * deadline), _NEARER), _NEARER))
    return np.union1d(even, deadline - spacing / float(_NEARER) ** np.arange(1, count + 1))


def clock_of(question: Question) -> Clock:
    opens, closes = question.opens, question.closes
    if closes == math.inf and not (question.is_reach and opens):
        return Clock(np.zeros(0), np.zeros(0), np.zeros(1))
    if question.is_reach:
        spans = [(start, end) for start, end in ((0, opens), (opens, closes)) if start < end < math.inf]
        finest = _PASSAGE_DETAIL * min(end - start for start, end in spans)
    else:  # a state at a time is settled by the last few moves
        spans, finest = [(0, closes)], 1 / (_fast_rate(question) + 1 / closes)
    knots = np.unique(np.concatenate([_toward(start, end, finest) for start, end in spans]))
    marks = np.arange((knots.size - 1) * _SLICES_A_KNOT + 1) / _SLICES_A_KNOT
    edges, positions = np.interp(marks, np.arange(knots.size), knots), (marks[:-1] + marks[1:]) / 2
    if closes == math.inf:
        edges, positions = np.append(edges, math.inf), np.append(positions, positions[-1])
    if question.is_reach:
        return Clock(edges, positions, np.zeros(positions.size))
    # Variance arises at a rate of 1 / (time left), and paths are best spent as the root of that.
    left = closes - edges[:-1] + _LAST_MOVES * finest
    return Clock(edges, positions, np.minimum(np.log(left[0] / left) / 2, math.log(_MOST_GROWTH)))
