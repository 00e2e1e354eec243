"""One server and a finite room, with any service law and arrivals with phases or batches: the chain at departures.

Let the arrivals' phases move at the ticks of a clock of rate Λ, let Pₙ(k) be the chances of k customers in n ticks, by
phase, and let a service hold N ticks. Then k customers arrive in a service with the chances Aₖ, and it spends the times
Oₖ with k arrived:

    Aₖ = Σ P(N = n) Pₙ(k),   Oₖ = Σ P(N > n) Pₙ(k) / Λ.

The first give the chain, and the second what arrivals find. See Lucantoni, "New results on the single server queue with
a batch Markovian arrival process".
"""

import math
from typing import NamedTuple

import numpy as np

from ldtools.models.servers.exact import batches, counts, cutoffs, poisson, positive
from ldtools.models.servers.exact.blocks import arrival_phases
from ldtools.models.servers.exact.cutoffs import Answer
from ldtools.models.servers.exact.question import (
    BACKLOG,
    LOSS,
    RESPONSE,
    ROUNDING,
    Question,
    Route,
    afford,
    log_backlog,
)
from ldtools.models.servers.model import Queue
from ldtools.numerics.arrays import EPSILON, Array, exp, log, log_sum
from ldtools.numerics.contour import Value

_IDLE_TICKS = 1.125  # the clock over the fastest rate, so that phases cannot alternate for ever
_FIRST_TICKS = 64
_TICK_COST, _ENTRY_COST = 4e-5, 2e-9  # seconds for a tick, and for each term in it


class _Arrivals(NamedTuple):
    silent: Array  # the rates of changing phase with no customer
    arriving: Array  # and those of arrival epochs
    sizes: Array  # the chances of 1, 2, … customers


class _Service(NamedTuple):
    """By the number that have arrived, the last of which stands for all larger ones too."""

    ends: Array  # A
    times: Array  # O
    error: float


def _arrivals(queue: Queue, faint: float) -> _Arrivals:
    process = arrival_phases(queue)
    assert process is not None
    silent = process.silent + batches.empty_chance(queue) * process.arriving
    np.fill_diagonal(silent, 0.0)
    sizes = batches.sizes(queue, batches.largest(queue, int(queue.waiting_room), faint))
    return _Arrivals(silent, process.arriving, positive.flushed(sizes, faint))


def _ticks_work(ticks: float, capacity: float, phases: int, sizes: int) -> float:
    return ticks * (_TICK_COST + _ENTRY_COST * capacity * phases**2 * (20 + phases + sizes / 4))


def _tail_sums(matrices: Array) -> Array:
    return np.cumsum(matrices[::-1], axis=0)[::-1]


def _with_batch(matrices: Array, sizes: Array) -> Array:
    return sizes * matrices if sizes.size == 1 else np.apply_along_axis(np.convolve, 0, matrices, sizes)


def _in_a_service(queue: Queue, arrivals: _Arrivals, capacity: int, faint: float) -> _Service:
    silent, arriving, sizes = arrivals
    phases = len(silent)
    leaving = silent.sum(axis=1) + sizes.sum() * arriving.sum(axis=1)
    clock = _IDLE_TICKS * leaving.max()
    stay, arrive = (silent + np.diag(clock - leaving)) / clock, arriving / clock
    filling = np.zeros(capacity + 1)  # the chance that a batch takes each number to the last
    filling[-1 - sizes.size :] = np.append(_tail_sums(sizes)[::-1], sizes.sum())
    now, ends, times = np.zeros((3, capacity + 1, phases, phases))
    now[0], done, last = np.eye(phases), 0, _FIRST_TICKS
    while True:
        afford(_ticks_work(last, capacity, phases, sizes.size) + 2 * counts.work(queue.service, last))
        found = counts.poisson_counts(queue.service, clock, last)
        masses, tails = exp(found.log_masses), exp(found.log_tails)
        for tick in range(done, last):
            ends += masses[tick] * now
            times += tails[tick] * now
            before, arrived = now, (now.reshape(-1, phases) @ arrive).reshape(now.shape)
            now = (now.reshape(-1, phases) @ stay).reshape(now.shape)
            now[1:-1] += _with_batch(arrived, sizes)[: capacity - 1]
            now[-1] += np.tensordot(filling, arrived, 1)
            positive.flushed(now, faint)
        # What a longer service adds is known once the room has filled and the phases have settled.
        has_settled = now[:-1].sum() < EPSILON**2 and np.allclose(now[-1], before[-1], rtol=ROUNDING, atol=0)
        if has_settled or tails[last - 1] < faint:
            ends[-1] += tails[last - 1] * now[-1]
            times[-1] += exp(found.log_excesses[last]) * now[-1]
            mean_ticks = min(last, clock * queue.service.mean)
            return _Service(
                ends, times / clock, found.noise * (capacity + 2) + ROUNDING * (last + capacity * mean_ticks)
            )
        done, last = last, 2 * last


def _solve_with(question: Question, faint: float) -> Answer:
    queue = question.queue
    capacity, arrivals = int(queue.waiting_room) + 1, _arrivals(queue, faint)
    silent, arriving, sizes = arrivals
    phases = len(silent)
    ends, times, error = _in_a_service(queue, arrivals, capacity, faint)
    # Row m is for a service that starts with m present, and row 0 for an empty queue.
    steps, filled = np.zeros((capacity + 1, phases, capacity, phases)), _tail_sums(ends)
    for present in range(1, capacity + 1):
        steps[present, :, present - 1 : -1] = ends[: capacity - present].swapaxes(0, 1)
        steps[present, :, -1] = filled[capacity - present]
    idle = positive.times(silent, sizes.sum() * arriving.sum(axis=1), faint)
    restart = idle @ arriving
    steps[0] = np.tensordot(restart, np.tensordot(sizes, steps[1 : sizes.size + 1], 1), 1)
    log_left = positive.log_stationary(steps[:-1].reshape(capacity * phases, -1), faint).reshape(capacity, phases)

    log_starts = np.vstack([log_left[1:], np.full(phases, -np.inf)])
    log_restarts = log(sizes)[:, None] + log_sum(log_left[0] + log(restart.T))
    log_starts[: sizes.size] = np.logaddexp(log_starts[: sizes.size], log_restarts)

    def log_levels(weights: Array) -> Array:
        """The time at each level, weighted by phase."""
        spent = times @ weights
        log_spent, log_full = log(spent), log(_tail_sums(spent))
        logs = [log_sum(log_left[0] + log(idle @ weights))]
        for level in range(1, capacity + 1):
            logs.append(
                log_sum((log_starts[:level] + (log_full if level == capacity else log_spent)[level - 1 :: -1]).ravel())
            )
        return np.array(logs)

    if question.is_delay:  # its mean, by Little's law
        counted = np.maximum(np.arange(capacity + 1) - (question.kind != RESPONSE), 0)
        log_value = float(log_sum(log_levels(np.ones(phases)) + log(counted)) - log_sum(log_left.ravel()))
    elif question.kind == BACKLOG:
        log_value = log_backlog(question, np.arange(capacity + 1), log_levels(arriving.sum(axis=1)))
    else:
        log_value = batches.log_loss(queue, log_levels(arriving.sum(axis=1)))
    return Answer(log_value, error + ROUNDING * (capacity * phases - float(log_left[np.isfinite(log_left)].min())))


def _solve(question: Question, digits: int) -> Value:
    return cutoffs.above_underflow(question, lambda faint: _solve_with(question, faint))


def _covers(question: Question) -> bool:
    queue = question.queue
    is_asked = question.kind in (LOSS, BACKLOG) or question.is_mean
    return is_asked and queue.servers == 1 and math.isfinite(queue.waiting_room) and arrival_phases(queue) is not None


def _work(question: Question) -> float:
    queue, process = question.queue, arrival_phases(question.queue)
    assert process is not None
    capacity, phases = queue.waiting_room + 1, len(process.silent)
    if math.isinf(solving := positive.stationary_work(capacity * phases)):
        return solving
    ticks_each = -process.silent.diagonal().min() / queue.arrivals.mean_rate
    ticks = 2 * poisson.reach(capacity * ticks_each) if queue.service.heavy_tailed else 8 * _FIRST_TICKS
    return solving + _ticks_work(ticks, capacity, phases, batches.largest(queue, int(capacity) - 1, EPSILON**2))


ROUTE = Route(
    "modulated-chain",
    "one server, a finite room and arrivals with phases, and gives no tail of a wait or response",
    _covers,
    _work,
    _solve,
)
