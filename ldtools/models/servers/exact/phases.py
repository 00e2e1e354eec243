"""Arrivals with phases and phase-type service: the Markov chain of the queue, solved without subtraction.

An arrival finds level n with a chance in proportion to πₙ D₁ 1, and the mean wait is the mean number waiting over the
rate of admission (Little). `climb` gives π up to the number of servers, and with batches all the way; `stretches` gives
the rest. The chain is that of Neuts, "Matrix-geometric solutions in stochastic models", with servers counted by phase.
"""

import math

import numpy as np

from ldtools.models.servers.exact import batches, climb, cutoffs, exponential_service, phase_delays, poisson, positive
from ldtools.models.servers.exact.blocks import Blocks, arrival_phases, configurations
from ldtools.models.servers.exact.cutoffs import Answer
from ldtools.models.servers.exact.phase_delays import Delay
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
from ldtools.models.servers.exact.stretches import Room
from ldtools.models.servers.model import Queue
from ldtools.numerics.arrays import Array, log, log_sum
from ldtools.numerics.contour import Value

_RARE_BATCH = 1e-45  # batches are first told apart until the rest have this chance,
_BATCH_MARGIN = 1e-25  # which must be this far below the answer
_ENDLESS = 60  # decay lengths, in a forecast of the room that is as good as endless

_MOST_NUMBERS = 1.2e8  # held at one time: a gigabyte
_LEVEL_COST = 1.3e-4  # seconds for a level,
_PIVOT_COST = 1.2e-5  # for each of its states,
_PRODUCT_COST = 1e-10  # for each term in a product of matrices,
_ENTRY_COST = 1.5e-8  # for each entry of one,
_FILL_COST = 2e-7  # and for each weight of a room that is spelled out
_JOIN_PRODUCTS, _DELAY_PRODUCTS = 7, 50  # products of matrices in one join, and in the delay of an endless room


def _phase_counts(queue: Queue) -> tuple[int, int]:
    """Of the arrivals and of the service."""
    process, service = arrival_phases(queue), queue.service.phase_type()
    assert process is not None and service is not None
    return len(process.silent), len(service[0])


def _rounding(queue: Queue, steps: float) -> float:
    """The relative error from the levels up to the number of servers, and from so many more steps."""
    return ROUNDING * sum(_phase_counts(queue)) / 2 * (1 + queue.servers + steps)


def _log_mean_delay(question: Question, log_waiting: float, log_admitted: float) -> float:
    log_wait = log_waiting - log_admitted
    log_mean = float(np.logaddexp(log_wait, 0.0)) if question.kind == RESPONSE else log_wait
    return log_mean + math.log(question.queue.service.mean)


def _log_delay(question: Question, waited: Delay, log_at_once: float, log_admitted: float) -> float:
    service = question.queue.service
    log_weight = waited.log_weight + question.excess * math.log(service.mean)
    if question.kind == RESPONSE:
        own = service.log_excess(question.level) if question.excess else service.log_survival(question.level)
        log_weight = float(np.logaddexp(log_weight, log_at_once + own))
    return float(log_weight - log_admitted)


def _finite_delay(question: Question, blocks: Blocks, at_once: Array, waiting: positive.Rows, faint: float) -> Delay:
    log_ahead = np.append(at_once, waiting.logs(np.ones(waiting.values.shape[1])))
    if blocks.servers.phases == 1:
        return Delay(exponential_service.log_delay(question, log_ahead), log_ahead.size)
    waited = phase_delays.in_finite_room(question, blocks.servers, waiting, faint)
    return Delay(_log_delay(question, waited, float(log_sum(at_once)), float(log_sum(log_ahead))), waited.steps)


def _level_by_level(question: Question, blocks: Blocks, room: int, rare: float, faint: float) -> Answer:
    queue = question.queue
    sizes = positive.flushed(batches.sizes(queue, batches.largest(queue, room, rare)), faint)
    climbed = climb.climb(blocks, sizes, queue.servers + room, faint)
    top = climb.Level(positive.stationary(climbed.within + climbed.beyond, faint), 0)
    levels = climb.descend(climbed.descents, top, faint)
    likeliest = max(level.power for level in levels)  # logarithms near 0 keep more digits
    levels = [level._replace(power=level.power - likeliest) for level in levels]
    log_found, log_time = climb.log_weights(blocks, levels)
    log_loss = batches.log_loss(queue, log_found)
    steps: float = room
    if question.kind == LOSS:
        log_value = log_loss
    elif question.kind == BACKLOG:
        log_value = log_backlog(question, np.arange(len(levels)), log_found)
    else:
        at_once, waiting = climb.entries(blocks, sizes, levels[:-1], faint)
        if question.is_mean:
            log_waiting = log_sum(log_time[queue.servers :] + log(np.arange(room + 1)))
            log_admitted = log_sum(np.append(at_once, waiting.logs(np.ones(waiting.values.shape[1]))))
            log_value = _log_mean_delay(question, float(log_waiting), float(log_admitted))
        else:
            log_value, ticks = _finite_delay(question, blocks, at_once, waiting, faint)
            steps += ticks
    error = _rounding(queue, steps)
    if cutoffs.is_tiny(question, log_value):
        error += batches.error_from_dropped(queue, log_found, faint)
    return Answer(log_value, error, log_loss)


def _places_asked(question: Question) -> int:
    """The places in the room that can bear on the level, beyond which weights only fall."""
    if question.is_delay:
        return poisson.reach(phase_delays.ticks_of(question)) if question.level else 0
    return max(question.fewest - question.queue.servers, 0)


def _by_doubling(question: Question, blocks: Blocks, faint: float) -> Answer:
    queue = question.queue
    room = Room(blocks, faint)
    length = queue.waiting_room
    if question.kind != LOSS and queue.load < 1:
        length = min(length, 2 * (room.unseen_length(length / 2) + _places_asked(question)))
    is_endless = length < queue.waiting_room
    if is_endless and question.is_delay:
        length = room.unseen_length(length)
    stretch = room.stretch(int(length))
    climbed = climb.climb(blocks, np.array([blocks.filled]), queue.servers, faint)
    whole = room.solved(stretch, climbed.within)
    levels = climb.descend(climbed.descents, climb.Level(whole.lower.values[0], int(whole.lower.powers[0])), faint)
    log_low, _ = climb.log_weights(blocks, levels)
    lumps = room.lumps(whole, stretch.length if question.kind != BACKLOG else question.fewest - queue.servers)
    numbers = np.append(np.arange(len(levels)), queue.servers + lumps.heights)
    log_found = np.append(log_low, lumps.log_weights)
    is_full = numbers == queue.servers + stretch.length
    log_filled = math.log(blocks.filled)
    log_admitted = float(log_sum(log_found[~is_full])) + log_filled
    steps = 0.0
    if question.kind == LOSS:
        log_value = float(log_found[is_full][0] - log_sum(log_found))
    elif question.kind == BACKLOG:
        log_value = log_backlog(question, numbers, log_found)
    elif question.is_mean:
        heights, log_time = room.lumps(whole, 0, by_time=True)
        log_value = _log_mean_delay(question, float(log_sum(log_time + log(heights))), log_admitted)
    elif is_endless:
        first = positive.Matrix(room.up, 0).after(whole.lower, faint)
        waited = phase_delays.in_endless_room(question, blocks, first, room.first_passage(stretch) @ room.up, faint)
        log_value = _log_delay(question, waited, float(log_sum(log_low[:-1])) + log_filled, log_admitted)
        steps = waited.steps
    else:
        afford(_delay_work(question, length))
        weights = room.levels(whole)
        waiting = positive.rows(blocks.filled * blocks.seen(weights.values), weights.powers, faint)
        log_value, steps = _finite_delay(question, blocks, log_low[:-1] + log_filled, waiting, faint)
    # A rounded rate tilts each level by as much, so what counts is how far the event lies from the usual levels.
    rarity = 1 + abs(question.log_size(log_value))
    return Answer(log_value, _rounding(queue, steps + min(stretch.length, rarity * stretch.decay_length)))


def _with_batches(question: Question, blocks: Blocks, room: int, faint: float) -> Answer:
    """Rare batches are told apart until they no longer matter."""
    queue, rare = question.queue, _RARE_BATCH
    while True:
        answer = _level_by_level(question, blocks, room, rare, faint)
        enough = max(_BATCH_MARGIN * math.exp(min(question.log_size(answer.log_value), 0.0)), faint)
        if enough >= rare or batches.largest(queue, room, enough) == batches.largest(queue, room, rare):
            return answer
        rare = max(enough * _BATCH_MARGIN, faint)
        afford(_climb_work(queue, room, rare))


def _is_climbed(queue: Queue) -> bool:
    return batches.are_several(queue) or not queue.waiting_room


def _solve(question: Question, digits: int) -> Value:
    blocks = Blocks(question.queue)

    def solve(faint: float) -> Answer:
        if not _is_climbed(question.queue):
            return _by_doubling(question, blocks, faint)
        return cutoffs.in_long_room(
            question, lambda room: _with_batches(question, blocks, room, faint), lambda room: _room_work(question, room)
        )

    return cutoffs.despite_underflow(question, solve)


def _states(queue: Queue, level: int) -> float:
    arrival, service = _phase_counts(queue)
    return float(min(arrival * configurations(level, service), _MOST_NUMBERS))


def _matrix_work(states: float, products: float) -> float:
    return _LEVEL_COST + _PIVOT_COST * states + products * states**2 * (_PRODUCT_COST * states + _ENTRY_COST / 3)


def _climb_work(queue: Queue, room: float, rare: float) -> float:
    full = _states(queue, queue.servers)
    # The sizes of the lower levels grow like a power, so their sums are known from the last.
    order = _phase_counts(queue)[1] - 1
    levels = [1 + queue.servers / (1 + power * order) + room for power in range(4)]
    if levels[0] > _MOST_NUMBERS or levels[2] * full**2 > _MOST_NUMBERS:
        return math.inf
    sizes = batches.largest(queue, int(room), rare)
    if 4 * (1 + sizes) * full**2 > _MOST_NUMBERS:
        return math.inf
    costs = _LEVEL_COST, _PIVOT_COST, _ENTRY_COST * (2 + sizes / 2), _PRODUCT_COST * (2 + 2 * sizes)
    return sum(count * cost * full**power for power, (count, cost) in enumerate(zip(levels, costs, strict=True)))


def _delay_work(question: Question, room: float) -> float:
    """In a room that is spelled out."""
    if not question.is_delay or question.is_mean:
        return 0.0
    queue = question.queue
    arrival, service = _phase_counts(queue)
    weights = room * (2 + _states(queue, queue.servers))
    if 4 * weights > _MOST_NUMBERS:
        return math.inf
    ticking = phase_delays.finite_work(question, room, int(_states(queue, queue.servers)) // arrival)
    return _FILL_COST * weights + (ticking if service > 1 else 0.0)


def _room_work(question: Question, room: float) -> float:
    return _climb_work(question.queue, room, _RARE_BATCH) + _delay_work(question, room)


def _work(question: Question) -> float:
    queue = question.queue
    if _is_climbed(queue):
        return _room_work(question, cutoffs.first_room(question))
    states = _states(queue, queue.servers)
    endless = 2 * (_ENDLESS * (1 + cutoffs.decay_length(queue)) + _places_asked(question))
    is_endless = question.kind != LOSS and queue.load < 1 and endless < queue.waiting_room
    joins = 1.5 * math.log2(1 + (endless if is_endless else queue.waiting_room))
    if 6 * joins * states**2 > _MOST_NUMBERS:
        return math.inf
    work = _climb_work(queue, 0, _RARE_BATCH) + joins * _matrix_work(states, _JOIN_PRODUCTS)
    if is_endless:
        return work + question.is_delay * _matrix_work(states, _DELAY_PRODUCTS)
    return work + _delay_work(question, queue.waiting_room)


def _covers(question: Question) -> bool:
    queue = question.queue
    has_phases = arrival_phases(queue) is not None and queue.service.phase_type() is not None
    return has_phases and question.needs_chain


ROUTE = Route("matrix-analytic", "arrivals with phases and phase-type service", _covers, _work, _solve)
