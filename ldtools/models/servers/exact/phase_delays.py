"""Delays under phase-type service, as sums of positive terms. Time is measured in mean service times.

While all servers are busy their configuration moves at the rates S₀, and with a departure at the rates S₁. Let xⱼ(t) be
the weight of customers who still need j + 1 departures after a time t. In a finite room xⱼ' = xⱼ S₀ + xⱼ₊₁ S₁ is solved
by uniformization. In an endless room with single arrivals D₁, the wait has the density

    π(c) D₁ exp(Tt) S₁ 1,   with T = S₀ + G D₁,

which is that of the age of the first in line as it leaves: Sengupta, "Markov processes whose steady state distribution
is matrix-exponential with an application to the GI/PH/1 queue". For a response, the customer's own phases follow.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ldtools.errors import NoMethodError
from ldtools.models.servers.exact import poisson, positive
from ldtools.models.servers.exact.blocks import Blocks, Servers, Service
from ldtools.models.servers.exact.positive import LOG_2, Rows
from ldtools.models.servers.exact.question import RESPONSE, Question
from ldtools.numerics.arrays import EPSILON, Array, log, log_sum

_DENSE = 48  # configurations, up to which a dense product is the faster
_RESCALE_EVERY = 8  # ticks, over which no weight grows or falls out of range
_TAYLOR_TERMS = 20  # for one tick, as 1/20! is below a double's rounding
_TICKS_PER_MOVE = 8  # so that the moves on the longest way between two states all but never crowd into one tick
_MOST_SQUARINGS = 64
_TICK_COST = 2.5e-5  # seconds for a tick,
_ENTRY_COST = 6e-9  # and for each weight in it


class Delay(NamedTuple):
    log_weight: float
    steps: float  # whose rounding errors add up


def _time(question: Question) -> float:
    return question.level / question.queue.service.mean


def ticks_of(question: Question) -> float:
    """The mean number of ticks up to the level, at the fastest rate of all servers together."""
    phase_type = question.queue.service.phase_type()
    assert phase_type is not None
    return -question.level * question.queue.servers * float(phase_type[1].diagonal().min())


def finite_work(question: Question, room: float, configurations: int) -> float:
    ticks = poisson.reach(ticks_of(question))
    return (
        ticks * (_TICK_COST + _ENTRY_COST * min(room, ticks) * configurations) + question.excess * room * _TICK_COST / 4
    )


def _service_left(service: Service, excess: bool, faint: float) -> Array:
    """What a customer in each phase of its own service counts for."""
    if not excess:
        return np.ones(len(service.exits))
    return positive.times(np.maximum(service.generator, 0.0), service.exits, faint).sum(axis=1)


def _wait_left(question: Question, moves: Array, ends: Array, room: int, faint: float) -> Array:
    """What a customer at each place of the room counts for, by configuration."""
    if not question.excess:
        return np.broadcast_to(1.0, (room, len(moves)))
    spent = positive.times(moves, ends.sum(axis=1), faint)
    first, onwards = spent.sum(axis=1), spent @ ends
    left = np.empty((room, len(moves)))
    later = np.full(len(moves), float(question.kind == RESPONSE))
    for place in range(room):
        left[place] = later = first + onwards @ later
    return left


def _product_with(matrix: Array) -> Any:
    """The matrix in the form that multiplies columns fastest."""
    if len(matrix) <= _DENSE:
        return matrix.T.copy()
    from scipy import sparse  # slow to import, and seldom needed

    return sparse.csr_array(matrix.T)


def in_finite_room(question: Question, servers: Servers, waiting: Rows, faint: float) -> Delay:
    """Of the customers who enter at each place of the room with these weights."""
    service, time = servers.service, _time(question)
    moves, ends = servers.moves(servers.count), servers.ends(servers.count + 1)
    leaving = moves.sum(axis=1) + ends.sum(axis=1)
    clock = leaving.max()
    ticks = poisson.reach(clock * time)
    left = _wait_left(question, moves, ends, len(waiting.powers), faint)
    # Those further back than there are ticks are still waiting at the end.
    far = waiting.part(slice(ticks, None))
    log_far = log((far.values * (left[ticks:] - question.excess * time)).sum(axis=1)) + LOG_2 * far.powers
    waiting, left = waiting.part(slice(ticks)), left[:ticks].T.copy()

    stay, advance = _product_with((moves + np.diag(clock - leaving)) / clock), _product_with(ends / clock)
    starting = ends.sum(axis=1) / clock * (question.kind == RESPONSE)
    own_step = np.maximum(np.eye(len(service.exits)) + service.generator / clock, 0.0)
    own_left = _service_left(service, question.excess, faint)
    own, own_power = np.zeros(len(own_left)), int(waiting.powers[0])
    totals, scales = np.zeros((2, ticks + _RESCALE_EVERY))
    for first in range(0, ticks, _RESCALE_EVERY):
        # Each place takes at least the scale of those that can reach it before the next rescaling.
        powers = waiting.powers.copy()
        for ahead in range(1, _RESCALE_EVERY + 1):
            powers[:-ahead] = np.maximum(powers[:-ahead], waiting.powers[ahead:])
        weights = positive.shifted(waiting.values, (waiting.powers - powers)[:, None]).T.copy()
        ratios = positive.shifted(1.0, np.minimum(np.diff(powers), np.finfo(float).maxexp - 1))
        own_scale = max(own_power + math.frexp(own.sum())[1], int(powers[0])) if own.any() else int(powers[0])
        own, own_power = positive.Matrix(own, own_power - own_scale).plain, own_scale
        top = max(own_power, int(powers.max()))
        counted = left * positive.shifted(1.0, powers - top)
        own_counted = positive.Matrix(own_left, own_power - top).plain
        into_service = positive.Matrix(starting, int(powers[0]) - own_power).plain
        for tick in range(first, first + _RESCALE_EVERY):
            totals[tick], scales[tick] = np.vdot(weights, counted) + own @ own_counted, top
            own = own @ own_step + (into_service @ weights[:, 0]) * service.initial
            advanced = (advance @ weights)[:, 1:] * ratios
            weights = stay @ weights
            weights[:, :-1] += advanced
        waiting = positive.rows(weights.T, powers, faint)
    terms = log(totals) + LOG_2 * scales + poisson.log_mass(np.arange(totals.size), clock * time)
    return Delay(float(log_sum(np.append(terms, log_far))), ticks)


def _resolved(step: Array, times: int, vector: Array, faint: float) -> tuple[list[Array], float]:
    """(I − step)⁻¹ applied to the vector once, twice, …, as the product of all I + step^(2^k); and the mean steps."""
    powers = [step]
    while powers[-1].sum(axis=1).max() > EPSILON:
        if len(powers) > _MOST_SQUARINGS:
            raise NoMethodError("the load is too near 1")
        powers.append(positive.flushed(powers[-1] @ powers[-1], faint))
    results = []
    for _ in range(times):
        for power in powers:
            vector = vector + power @ vector
        results.append(vector)
    return results, 2.0 ** len(powers) / -math.log(EPSILON)


def _exponential(step: Array, ticks: float, squarings: int, faint: float) -> positive.Matrix:
    """exp(ticks · (step − I))."""
    share = ticks / 2**squarings
    term = total = np.eye(len(step))
    for order in range(1, _TAYLOR_TERMS):
        term = positive.flushed(term @ step * (share / order), faint)
        total = total + term
    power = positive.matrix(total * math.exp(-share), 0, faint)
    for _ in range(squarings):
        power = positive.matrix(power.values @ power.values, 2 * power.power, faint)
    return power


def in_endless_room(question: Question, blocks: Blocks, first: Rows, returns: Array, faint: float) -> Delay:
    """`first` is the rate of entering an empty room, by state, and `returns` is G D₁."""
    servers, service = blocks.servers, blocks.servers.service
    moves, ends = blocks.lifted(servers.moves(servers.count)), blocks.down(servers.count + 1).sum(axis=1)
    leaving = moves.sum(axis=1) + ends
    clock = leaving.max()
    step = (moves + returns + np.diag(clock - leaving)) / clock
    resolved, steps = _resolved(step, 1 + question.excess, ends / clock, faint)
    counted = resolved[1] / clock if question.excess else resolved[0]
    start = first.values[0]
    if question.kind == RESPONSE:
        own_step = np.maximum(np.eye(len(service.exits)) + service.generator / clock, 0.0)
        no_way_back = np.zeros((len(own_step), len(step)))
        step = np.block([[step, np.outer(ends / clock, service.initial)], [no_way_back, own_step]])
        counted = np.append(counted + question.excess * resolved[0], _service_left(service, question.excess, faint))
        start = np.append(start, np.zeros(len(own_step)))
    ticks = clock * _time(question)
    squarings = math.ceil(math.log2(max(ticks, _TICKS_PER_MOVE * (servers.count + 1) * servers.phases)))
    power = _exponential(step, ticks, squarings, faint)
    log_weight = float(log(start @ power.values @ counted)) + LOG_2 * (power.power + int(first.powers[0]))
    return Delay(log_weight, steps + 2.0**squarings)
