"""Each kind of event, on the states of one region.

A `reach` is the total flow into the target. A long-run share is, in each closed class, the time in the target between
two visits to one state over all the time between them (the renewal-reward theorem).
"""

import math
from typing import NamedTuple

import numpy as np

from ldtools.models.markov.chain import Question
from ldtools.models.markov.enumeration import solvers
from ldtools.models.markov.enumeration.flows import Flows, columns, only_first
from ldtools.models.markov.enumeration.states import Region
from ldtools.models.markov.enumeration.wide import Number, Wide, number
from ldtools.models.markov.reachability.graph import closed_classes, leading_to
from ldtools.numerics import precision
from ldtools.numerics.arrays import Array

_FIRST_DEPTH = 100.0  # chances below exp(−this) are dropped, until the answer proves to be nearly as small
_DEEPEST = 1e7  # the depth at which the error is reported as it is
_DEPTH_MARGIN = 30  # for a loss that recurs in each of many spans
_LEAST_SHARE = 1e-200  # of the largest long-run share, that another class's is rounded up to


class Answer(NamedTuple):
    value: Number  # if no path that escapes meets the event
    error: float  # relative, of the solver
    doubts: list[Number]  # for each face, what the paths that escape through it might add
    escapes: Number  # the chance of an escape; in the steady state, between two visits to one state


def _flows(region: Region, *rewards: Array) -> Flows:
    """With the escapes as leaks, and as the last columns of the rewards."""
    leaks = region.escapes.sum(axis=1)
    return Flows(region.rates, leaks, columns(*rewards, region.escapes), region.offsets, region.depth)


def _in_time(
    question: Question, flows: Flows, in_target: Array, tolerance: float, depth: float
) -> tuple[Answer, Number]:
    """Also an absolute error, from the chances that were dropped."""
    law, error, lost = only_first(flows.size), 0.0, number(0)
    value, doubts = number(0), [number(0)] * (flows.rewards.shape[1] - 1)
    if question.opens > 0:
        law, (_, *doubts), error, lost = solvers.evolve(flows, law, question.opens, depth, needs_law=True)
    if not question.is_reach:
        return Answer(law.dot(columns(in_target))[0], error, doubts, sum(doubts)), lost
    if question.closes == math.inf:
        (value, *later), more_error = solvers.totals(flows, law, tolerance)
    else:
        span = question.closes - question.opens
        _, (value, *later), more_error, more_lost = solvers.evolve(flows, law, span, depth, needs_law=False)
        lost += more_lost
    doubts = [early + late for early, late in zip(doubts, later, strict=True)]
    return Answer(value, error + more_error, doubts, sum(doubts)), lost


def _from_start(question: Question, region: Region, tolerance: float) -> Answer:
    ends = region.in_target & question.is_reach
    flows = _flows(region, region.rates @ ends.astype(float))
    hopeful = leading_to(region.rates, region.in_target | (flows.leaks > 0)) & ~ends
    flows, depth = flows.within(hopeful), _FIRST_DEPTH
    while True:
        answer, lost = _in_time(question, flows, region.in_target[hopeful], tolerance, depth)
        scale = answer.value if region.in_target.any() else answer.escapes
        if lost <= tolerance * max(scale, answer.escapes) or depth > _DEEPEST:
            return answer._replace(error=answer.error + (float(lost / scale) if scale else math.inf))
        needed = _DEPTH_MARGIN - precision.to_log(tolerance * scale) if scale else math.inf
        depth = max(min(needed, 8 * depth), depth + _DEPTH_MARGIN)


def _share_in_class(flows: Flows, tolerance: float, reflects: bool) -> Answer:
    """The rewards are 1, the target and the escapes.

    A path that escapes starts again from the first state. That would drain a second mode, so if there may be one the
    region `reflects`: the path stays where it is.
    """
    own = flows.rewards[[0]].toarray()[0]
    others = np.arange(flows.size) > 0
    away = Wide.of(flows.rates[[0]].toarray()[0, 1:])
    kept = flows._replace(leaks=np.zeros(flows.size)) if reflects else flows
    found = solvers.totals(kept.within(others), away, tolerance / 2)
    time, in_target, *escapes = (value + number(rate) for value, rate in zip(found.values, own, strict=True))
    # How long an escape would really last is not known. This allows for a way back made of the slowest moves.
    rates = np.concatenate([flows.rates.data, flows.leaks[flows.leaks > 0]])
    absence = (1 + flows.depth) / number(rates.min())
    doubts = [escape * absence / time for escape in escapes]
    return Answer(in_target / time, 2 * found.error, doubts, sum(escapes) / float(flows.exits[0]))


def _without_fringe(region: Region) -> Flows:
    """States near the faces that can only escape would pass for closed classes. A move to one counts as an escape."""
    flows = _flows(region, np.ones(region.size), region.in_target)
    if region.is_whole:
        return flows
    width, limits = region.offsets.shape[1], region.limits
    is_inner = ((region.offsets <= limits[:width] // 2) & (-region.offsets <= limits[width:-1] // 2)).all(axis=1)
    is_inner &= abs(region.offsets).sum(axis=1) <= limits[-1] // 2
    kept = leading_to(region.rates, is_inner | ~leading_to(region.rates, flows.leaks > 0))
    # Each face that the fringe touches gets the blame for all of it.
    touched = region.escapes[~kept].sum(axis=0) > 0
    blamed = columns(region.rates @ (~kept).astype(float)) @ columns(touched).T
    return flows._replace(rewards=columns(flows.rewards[:, :2], region.escapes + blamed)).within(kept)


def _in_the_long_run(region: Region, tolerance: float, reflects: bool) -> Answer:
    flows = _without_fringe(region)
    labels = closed_classes(flows.rates)
    if labels[0] >= 0:
        return _share_in_class(flows, tolerance, reflects)
    lasting = labels >= 0
    in_target = flows.rewards[:, [1]].toarray()[:, 0]
    sizes, hits, leaks = (
        np.bincount(labels[lasting], each[lasting]) for each in (1.0 * lasting, in_target, flows.leaks)
    )
    shares = Wide.of(1.0 * (hits > 0))  # which is right for a class that is all in the target, or all outside it
    error, doubts, escapes = 0.0, [number(0)] * region.limits.size, number(0)
    for label in np.flatnonzero(((hits > 0) & (hits < sizes)) | (leaks > 0)):
        found = _share_in_class(flows.within(labels == label), tolerance / 2, reflects)
        shares.mantissas[[label]], shares.exponents[[label]] = Wide.from_numbers([found.value])
        error, doubts = max(error, found.error), list(map(max, doubts, found.doubts))
        escapes = max(escapes, found.escapes)
    unit = int(shares.exponents.max())
    relative = np.where(shares.mantissas > 0, np.maximum(shares.doubles(unit), _LEAST_SHARE), 0)
    worth = flows.rates @ np.where(lasting, relative[labels], 0)
    passing = flows._replace(rewards=columns(worth, flows.rewards[:, 2:])).within(~lasting)
    (value, *early), more_error = solvers.totals(passing, only_first(passing.size), tolerance / 2)
    if value and (relative == _LEAST_SHARE).any():
        more_error += float(_LEAST_SHARE / value)
    doubts = [late + each for late, each in zip(doubts, early, strict=True)]
    return Answer(value * number(1, unit), error + more_error, doubts, escapes + sum(early))


def answer_in(question: Question, region: Region, tolerance: float, reflects: bool = False) -> Answer:
    if question.is_steady:
        return _in_the_long_run(region, tolerance, reflects)
    return _from_start(question, region, tolerance)
