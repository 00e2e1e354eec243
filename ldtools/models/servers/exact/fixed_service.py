"""M/D/c, with the service time D as the unit and the offered load a.

Those who wait, Q, become (Q + A − c)⁺ one unit later, with A Poisson of mean a (Crommelin). So Q is the maximum of a
random walk, an arrival finds Q + A, and for k − 1 ≤ t < k, with X = Q + a Poisson count of mean a(k − t),

    P(W > t) = P(X ≥ kc),   E (W − t)⁺ = E (X − kc)⁺ / a:

Franx, "A simple solution for the M/D/c waiting time distribution". The law of Q comes from the walk's ladder heights,
by the iteration of Grassmann and Jain, "Numerical solutions of the waiting time distribution and idle time
distribution of the arithmetic GI/G/1 queue". Where A all but never reaches c, the walk's last visit to the level gives
a direct sum.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ldtools.arrivals.process import poisson_rate
from ldtools.laws.discrete import log_tail_sums
from ldtools.models.servers.exact import poisson, positive, renewal
from ldtools.models.servers.exact.question import BACKLOG, LOSS, RESPONSE, ROUNDING, Question, Route, afford, from_log
from ldtools.numerics import ties
from ldtools.numerics.arrays import EPSILON, Array, exp, log, log_sum
from ldtools.numerics.contour import Value

_LIGHT = -45.0  # the log chance of A = c + 1 below which Q is 0 but for rounding
_FAINT = 1e-150  # ladder heights with a smaller chance are left out; products of two stay within range
_MOST_ROUNDS = 300  # of the iteration, which takes some tens at any load
_SLOWNESS = 10  # its error over its last change, at most
_DEVIATIONS = 12  # of the time of the last visit, on each side of the likeliest
_TERM_COST = 5e-8  # seconds for a Poisson term,
_SERVER_COST = 5e-5  # and for each server in the iteration


class _Walk(NamedTuple):
    servers: int
    offered: float
    tilt: float  # at which E exp(θ(A − c)) = 1


class _Tails(NamedTuple):
    """Of X at a whole level m."""

    log_tail: float  # P(X ≥ m)
    log_excess: float  # E (X − m)⁺
    error: float


def _walk(servers: int, offered: float) -> _Walk:
    log_load = math.log(offered / servers)

    def log_growth(tilt: float) -> tuple[float, float]:
        return tilt + math.log(special.exprel(-tilt)) + log_load, -1 / math.expm1(-tilt) - 1 / tilt

    return _Walk(servers, offered, renewal.root_from_above(log_growth, -2 * log_load))


def _accumulated(source: Array, feedback: Array) -> Array:
    """x with xₖ = sourceₖ + Σ feedbackⱼ xₖ₊ⱼ over j ≥ 1, scaled to a sum of 1."""
    feedback, echoes = positive.flushed(feedback, _FAINT), np.ones(1)
    while echoes.size < source.size:
        echoes = positive.flushed(renewal.extended(echoes, feedback, source.size), _FAINT)
    found = np.convolve(source[::-1], echoes)[source.size - 1 :: -1]
    return positive.flushed(found / found.sum(), _FAINT)


def _ladder(walk: _Walk) -> tuple[Array, float]:
    """The tilted chances of ascending ladder heights 1, 2, …, and their error."""
    servers, offered, tilt = walk
    tilted_mean = offered * math.exp(tilt)
    heights = np.arange(1, poisson.reach(tilted_mean) - servers)
    depths = np.arange(min(servers, servers - 2 * offered + poisson.reach(offered)) + 1)
    up = positive.flushed(exp(poisson.log_mass(servers + heights, tilted_mean)), _FAINT)
    down = positive.flushed(exp(poisson.log_mass(np.maximum(servers - depths, 0), offered)), _FAINT)
    rises, change = up / up.sum(), math.inf
    for _ in range(_MOST_ROUNDS):
        falls = _accumulated(down, rises * exp(-tilt * heights))[1:]
        before, rises = rises, _accumulated(up, falls / falls.sum() * exp(-tilt * depths[1:]))
        earlier, change = change, float(np.max(abs(rises - before) / np.maximum(rises, _FAINT / EPSILON)))
        if change < ROUNDING or earlier <= change < ROUNDING * heights.size:
            break
    return rises, _SLOWNESS * change


def _by_ladder(walk: _Walk, mean: float, level: int) -> _Tails:
    tilt = walk.tilt
    rises, error = _ladder(walk)
    log_empty = math.log(rises @ -np.expm1(-tilt * np.arange(1, rises.size + 1)))
    log_masses = log(renewal.visits(rises, math.inf))
    last = log_masses.size - 1
    log_masses += log_empty - tilt * np.arange(last + 1)
    # From the last mass on, all fall geometrically.
    log_rest = math.log(-math.expm1(-tilt))
    log_tails = log_tail_sums(np.append(log_masses[:-1], log_masses[-1] - log_rest))
    log_excesses = log_tail_sums(np.append(log_tails[1:], log_tails[-1] - tilt - log_rest))
    arrived = np.arange(poisson.reach(mean * math.exp(tilt)))
    needed = float(level) - arrived
    index = np.clip(needed, 0, last).astype(int)
    log_chances = poisson.log_mass(arrived, mean) - tilt * np.maximum(needed - last, 0)
    log_over = np.logaddexp(log_excesses[index], log(np.maximum(-needed, 0)))
    error += ROUNDING * (rises.size + 1 / tilt)
    return _Tails(float(log_sum(log_chances + log_tails[index])), float(log_sum(log_chances + log_over)), error)


def _last_visits(walk: _Walk, mean: float, level: int) -> range:
    """The steps at which the walk may last be at or above the level."""
    servers, offered, tilt = walk
    growth = 1 + servers * tilt / offered
    drift = offered * growth - servers
    likeliest = max(level - mean * growth, 0) / drift
    width = _DEVIATIONS * math.sqrt(level + (likeliest + 1) * servers) / drift + 3 + offered / (servers - offered)
    return range(max(math.floor(likeliest - width), 0), math.ceil(likeliest + width))


def _overshoots(walk: _Walk) -> int:
    return poisson.reach(2 * walk.offered)


def _by_last_visit(walk: _Walk, mean: float, level: int) -> _Tails:
    """From k above the level, the walk stays below it for good if A < c − k."""
    servers, offered, _ = walk
    over = np.arange(_overshoots(walk), dtype=float)
    stays_below = np.where(over < servers, special.pdtr(np.maximum(servers - 1 - over, 0), offered), 0.0)
    log_weights = log([stays_below, np.append(0.0, np.cumsum(stays_below)[:-1])])
    steps = _last_visits(walk, mean, level)
    afford(_TERM_COST * len(steps) * over.size)
    terms = [log_sum(poisson.log_mass(level + n * servers + over, mean + n * offered) + log_weights) for n in steps]
    log_tail, log_excess = log_sum(terms, axis=0)
    return _Tails(float(log_tail), float(log_excess), ROUNDING * steps[-1] * servers)


def _tails(walk: _Walk, mean: float, level: int) -> _Tails:
    is_light = poisson.log_mass(walk.servers + 1, walk.offered) < _LIGHT
    log_tail, log_excess, error = (_by_last_visit if is_light else _by_ladder)(walk, mean, level)
    return _Tails(log_tail, log_excess, error + ROUNDING * (level + walk.servers))


def _solve(question: Question, digits: int) -> Value:
    queue = question.queue
    time, rate = queue.service.mean, poisson_rate(queue.arrivals)
    walk = _walk(queue.servers, rate * time)
    if question.kind == BACKLOG:
        log_tail, log_excess, error = _tails(walk, walk.offered, question.fewest)
        log_excess = float(np.logaddexp(log_excess, log_tail + math.log(question.fewest - question.level)))
        return from_log(log_excess if question.excess else log_tail, error)
    wait = ties.steps_in(question.level, time) - (question.kind == RESPONSE)
    rounds = math.floor(max(wait, 0)) + 1
    log_tail, log_excess, error = _tails(walk, walk.offered * (rounds - max(wait, 0)), rounds * queue.servers)
    if not question.excess:
        return from_log(log_tail, error * (1 + walk.tilt))
    return from_log(
        float(np.logaddexp(log_excess - math.log(rate), log(max(-wait, 0) * time))), error * (1 + walk.tilt)
    )


def _covers(question: Question) -> bool:
    queue = question.queue
    is_fixed = not queue.service.variance and math.isinf(queue.waiting_room)
    return bool(question.kind != LOSS and is_fixed and poisson_rate(queue.arrivals))


ROUTE = Route(
    "ladder-heights",
    "Poisson arrivals, a fixed service time and an endless room",
    _covers,
    lambda question: _SERVER_COST * question.queue.servers,
    _solve,
)
