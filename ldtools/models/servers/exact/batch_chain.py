"""GI/M/c and GI/M/c/K with batches, from the whole matrix of the chain of the numbers that batches find.

A step adds a batch, as far as it fits, and then a gap's departures. With N ticks at the rate cμ in a gap, and vₙ the
law of the number busy after n ticks from c (see `deaths`), s ≥ c customers become j with the chance

    P(N = s − j) for j ≥ c,   and Σₙ P(N = s − c + n) vₙ(j) for j < c.

The chain is that of Laxmi and Gupta, "Analysis of finite-buffer multi-server queues with group arrivals: GI^X/M/c/N".
"""

import itertools
import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ldtools.laws.law import Law
from ldtools.models.servers.exact import batches, counts, cutoffs, deaths, exponential_service, positive
from ldtools.models.servers.exact.arrival_chain import gap_law, most_ticks
from ldtools.models.servers.exact.cutoffs import Answer
from ldtools.models.servers.exact.question import BACKLOG, LOSS, ROUNDING, Question, Route, log_backlog
from ldtools.models.servers.model import Queue
from ldtools.numerics.arrays import TINY, Array, exp
from ldtools.numerics.contour import Value

_DEPTH = 45.0  # ticks are followed until a server is still busy e^-45 as often as it outlasts a whole gap
_TICKS_AT_ONCE = 256
_TERM_COST = 1e-10  # seconds for each term in a product of matrices


def _ticks(queue: Queue, gaps: Law) -> int:
    log_outlasts = max(counts.log_transform(gaps, np.array([1 / queue.service.mean]))[0], math.log(TINY))
    return int(min(most_ticks(queue, gaps), deaths.emptying_ticks(queue.servers, _DEPTH - log_outlasts)))


def _by_rise(chances: Array) -> Array:
    """The matrix with chances[k] from each number to the one k above it."""
    return sliding_window_view(np.append(np.zeros(chances.size - 1), chances), chances.size)[::-1].copy()


def _after_gap(queue: Queue, gaps: Law, room: int, faint: float) -> tuple[Array, float]:
    """The chances from each number to each, and their noise."""
    servers, ticks = queue.servers, _ticks(queue, gaps)
    found = counts.poisson_counts(gaps, servers / queue.service.mean, ticks + room)
    masses = positive.flushed(exp(found.log_masses), faint)
    chances = np.zeros((servers + room + 1, servers + room + 1))
    from_full = chances[servers:, : servers + 1]
    laws = deaths.busy_after(servers, ticks, faint)
    for first in range(0, ticks, _TICKS_AT_ONCE):
        busy = np.zeros((min(_TICKS_AT_ONCE, ticks - first), servers + 1))
        for row, (numbers, law) in zip(busy, itertools.islice(laws, len(busy)), strict=True):
            row[numbers] = law
        weights = sliding_window_view(masses[first:], len(busy))[: room + 1].copy()
        from_full += weights @ positive.flushed(busy, faint)
    from_full[:, 0] += exp(found.log_tails[ticks - 1 : ticks + room])
    chances[servers:, servers:] = _by_rise(masses[: room + 1]).T
    for number in range(servers, 0, -1):
        shares = np.arange(1, number + 1) / number
        chances[number - 1, :number] = (
            chances[number, :number] * shares[::-1] + chances[number, 1 : number + 1] * shares
        )
    return positive.flushed(chances, faint), found.noise + ROUNDING * math.sqrt(ticks)


def _after_batch(queue: Queue, capacity: int, faint: float) -> Array:
    batch = queue.arrivals.batch
    assert batch is not None
    sizes = np.arange(capacity + 1)
    chances = _by_rise(exp(batch.log_density(sizes)))
    chances[:, -1] = exp(batch.log_survival(sizes[::-1] - 1))
    return positive.flushed(chances, faint)


def _in_room(question: Question, gaps: Law, room: int, faint: float) -> Answer:
    queue = question.queue
    capacity = queue.servers + room
    after_gap, noise = _after_gap(queue, gaps, room, faint)
    log_found = positive.log_stationary(_after_batch(queue, capacity, faint) @ after_gap, faint)
    log_value = log_loss = batches.log_loss(queue, log_found)
    if question.kind == BACKLOG:
        log_value = log_backlog(question, np.arange(capacity + 1), log_found)
    elif question.kind != LOSS:
        log_value = exponential_service.log_delay(question, batches.log_ahead(queue, log_found))
    depth = -float(log_found[np.isfinite(log_found)].min())
    return Answer(log_value, (noise + ROUNDING) * (capacity + 2) + ROUNDING * depth, log_loss)


def _room_work(queue: Queue, gaps: Law, room: float) -> float:
    states, ticks = queue.servers + room + 1, _ticks(queue, gaps)
    if math.isinf(solving := positive.stationary_work(states)):
        return solving
    products = _TERM_COST * (states**3 + ticks * queue.servers * room)
    return solving + products + counts.work(gaps, ticks + room) + 2 * deaths.TICK_COST * ticks


def _solve(question: Question, digits: int) -> Value:
    gaps = gap_law(question.queue)
    assert gaps is not None

    def solve(faint: float) -> Answer:
        return cutoffs.in_long_room(
            question,
            lambda room: _in_room(question, gaps, room, faint),
            lambda room: _room_work(question.queue, gaps, room),
        )

    return cutoffs.above_underflow(question, solve)


def _covers(question: Question) -> bool:
    return question.queue.arrivals.batch is not None and gap_law(question.queue) is not None and question.needs_chain


def _work(question: Question) -> float:
    gaps = gap_law(question.queue)
    assert gaps is not None
    return _room_work(question.queue, gaps, cutoffs.first_room(question))


ROUTE = Route("batch-chain", "exponential service, and batches with independent gaps", _covers, _work, _solve)
