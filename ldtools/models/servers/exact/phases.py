"""Arrivals with phases and phase-type service: the Markov chain of the queue, solved without subtraction.

An arrival finds level n with a chance in proportion to πₙ D₁ 1. With batches B and a capacity K,

    P(loss) = Σₙ πₙ D₁ 1 · E (B − (K − n))⁺ / (E B · Σₙ πₙ D₁ 1),

and the mean wait is the mean number waiting over the rate of admission (Little). `climb` gives π up to the number of
servers, and with batches all the way; `stretches` gives the rest. The chain is that of Neuts, "Matrix-geometric
solutions in stochastic models", with servers counted by phase.
"""

import math
from typing import NamedTuple

import numpy as np

from ldtools.errors import NoMethodError
from ldtools.laws import measure
from ldtools.models.servers import reach
from ldtools.models.servers.exact import climb, exponential_service, phase_delays, poisson, positive
from ldtools.models.servers.exact.blocks import Blocks, arrival_phases, configurations
from ldtools.models.servers.exact.phase_delays import Delay
from ldtools.models.servers.exact.question import (
    BACKLOG,
    LIMIT,
    LOSS,
    RESPONSE,
    ROUNDING,
    Question,
    Route,
    afford,
    from_log,
    log_backlog,
)
from ldtools.models.servers.exact.stretches import Room
from ldtools.models.servers.model import Queue
from ldtools.numerics.arrays import Array, exp, log, log_sum
from ldtools.numerics.contour import Value

# Within a level, weights below a share `faint` of the largest are dropped. Only a very small answer can rest on them,
# and that is solved again with a larger share, to see.
_FAINT, _LESS_FAINT = 1e-290, 1e-230
_SAFE = math.log(1e-200)
_RARE_BATCH = 1e-45  # likewise batches are first cut where the rest have this chance,
_BATCH_MARGIN = 1e-25  # which must be this far below the answer
_DECAY_LENGTHS = 30  # of room beyond the level, in a first try at an endless room with batches
_SETTLED = 1e-11  # the relative change, on doubling that room, at which it is long enough

_MOST_NUMBERS = 1.2e8  # held at one time: a gigabyte
_LEVEL_COST = 7e-5  # seconds for a level,
_PIVOT_COST = 1.2e-5  # for each of its states,
_PRODUCT_COST = 1e-10  # for each term in a product of matrices,
_ENTRY_COST = 1.5e-8  # for each entry of one,
_FILL_COST = 2e-7  # and for each weight of a room that is spelled out
_JOIN_PRODUCTS, _DELAY_PRODUCTS = 7, 50  # products of matrices in one join, and in the delay of an endless room


class _Answer(NamedTuple):
    log_value: float
    steps: float  # whose rounding errors add up
    log_full: float = -math.inf  # the share of customers who are lost


def _phase_counts(queue: Queue) -> tuple[int, int]:
    """Of the arrivals and of the service."""
    process, service = arrival_phases(queue), queue.service.phase_type()
    assert process is not None and service is not None
    return len(process.silent), len(service[0])


def _has_batches(queue: Queue) -> bool:
    return reach.largest_batch(queue.arrivals) > 1


def _largest_batch(queue: Queue, room: int, rare: float) -> int:
    """That is told apart from larger ones."""
    batch = queue.arrivals.batch
    if batch is None or not _has_batches(queue):
        return 1
    most = int(min(batch.support[1], queue.servers + room))
    if batch.log_survival(most - 1) > math.log(rare):
        return most
    return min(most, math.ceil(measure.quantile_beyond(batch, math.log(rare) + float(batch.log_survival(0)))))


def _batch_sizes(queue: Queue, largest: int) -> Array:
    if (batch := queue.arrivals.batch) is None:
        return np.ones(1)
    return exp(np.append(batch.log_density(np.arange(1, largest)), batch.log_survival(largest - 1)))


def _log_loss(queue: Queue, log_found: Array) -> float:
    batch = queue.arrivals.batch
    if batch is None:
        return float(log_found[-1] - log_sum(log_found))
    free = np.arange(log_found.size)[::-1]
    return float(log_sum(log_found + batch.log_excess(free)) - log_sum(log_found)) - math.log(batch.mean)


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


def _finite_delay(question: Question, blocks: Blocks, at_once: Array, waiting: positive.Rows, faint: float) -> _Answer:
    log_ahead = np.append(at_once, waiting.logs(np.ones(waiting.values.shape[1])))
    if blocks.servers.phases == 1:
        return _Answer(exponential_service.log_delay(question, log_ahead), log_ahead.size)
    waited = phase_delays.in_finite_room(question, blocks.servers, waiting, faint)
    return _Answer(_log_delay(question, waited, float(log_sum(at_once)), float(log_sum(log_ahead))), waited.steps)


def _level_by_level(question: Question, blocks: Blocks, room: int, rare: float, faint: float) -> _Answer:
    queue = question.queue
    sizes = positive.flushed(_batch_sizes(queue, _largest_batch(queue, room, rare)), faint)
    climbed = climb.climb(blocks, sizes, queue.servers + room, faint)
    top = climb.Level(positive.stationary(climbed.within + climbed.beyond, faint), 0)
    levels = climb.descend(climbed.descents, top, faint)
    likeliest = max(level.power for level in levels)  # logarithms near 0 keep more digits
    levels = [level._replace(power=level.power - likeliest) for level in levels]
    log_found, log_time = climb.log_weights(blocks, levels)
    log_loss = _log_loss(queue, log_found)
    if question.kind == LOSS:
        return _Answer(log_loss, room)
    if question.kind == BACKLOG:
        return _Answer(log_backlog(question, np.arange(len(levels)), log_found), room, log_loss)
    at_once, waiting = climb.entries(blocks, sizes, levels[:-1], faint)
    if question.is_mean:
        log_waiting = log_sum(log_time[queue.servers :] + log(np.arange(room + 1)))
        log_admitted = log_sum(np.append(at_once, waiting.logs(np.ones(waiting.values.shape[1]))))
        return _Answer(_log_mean_delay(question, float(log_waiting), float(log_admitted)), room, log_loss)
    delay = _finite_delay(question, blocks, at_once, waiting, faint)
    return _Answer(delay.log_value, delay.steps + room, log_loss)


def _places_asked(question: Question) -> int:
    """The places in the room that can bear on the level, beyond which weights only fall."""
    if question.is_delay:
        return poisson.reach(phase_delays.ticks_of(question)) if question.level else 0
    return max(question.fewest - question.queue.servers, 0)


def _by_doubling(question: Question, blocks: Blocks, faint: float) -> _Answer:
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
        log_value, steps, _ = _finite_delay(question, blocks, log_low[:-1] + log_filled, waiting, faint)
    # A rounded rate tilts each level by as much, so what counts is how far the event lies from the usual levels.
    rarity = 1 + abs(log_value - (question.excess and question.is_delay) * math.log(queue.service.mean))
    return _Answer(log_value, steps + min(stretch.length, rarity * stretch.decay_length))


def _decay_length(queue: Queue) -> float:
    """The diffusion's, in customers, without what correlated arrivals add; for forecasts."""
    batch, service = queue.arrivals.batch, queue.service
    clumping = batch.mean + min(batch.variance, batch.spread**2) / batch.mean if batch else 1.0
    return (clumping + service.variance / service.mean**2) / 2 / abs(math.log(queue.load) or ROUNDING)


def _first_room(question: Question) -> float:
    """With batches: the queue's own, or a shorter one that may be as good as endless."""
    queue = question.queue
    if question.kind == LOSS or queue.load >= 1:
        return queue.waiting_room
    ahead = question.level * queue.servers / queue.service.mean if question.is_delay else _places_asked(question)
    return min(queue.waiting_room, math.ceil(ahead + _DECAY_LENGTHS * (1 + _decay_length(queue))))


def _with_batches(question: Question, blocks: Blocks, faint: float) -> Value:
    """The room is doubled until it no longer matters, and rare batches are told apart until they do not."""
    queue = question.queue
    room, rare = int(_first_room(question)), _RARE_BATCH
    spent, shorter = 0.0, None
    while True:
        spent += _climb_work(queue, room, rare) + _delay_work(question, room)
        afford(spent)
        answer = _level_by_level(question, blocks, room, rare, faint)
        value = _value(question, answer)
        log_size = min(answer.log_value - (question.excess and question.is_delay) * math.log(queue.service.mean), 0.0)
        if (enough := max(_BATCH_MARGIN * math.exp(log_size), faint)) < rare:
            told_apart, rare = _largest_batch(queue, room, rare), max(enough * _BATCH_MARGIN, faint)
            if _largest_batch(queue, room, rare) > told_apart:
                continue
        if room == queue.waiting_room:
            return value
        longer = int(min(2 * room, queue.waiting_room))
        if shorter is not None:
            # Under a heavy tail the changes fall slowly, and a batch too rare to change anything yet is still lost.
            change = 4 * abs(answer.log_value - shorter) + room * float(exp(answer.log_full - log_size))
            is_last = spent + _climb_work(queue, longer, rare) + _delay_work(question, longer) > LIMIT / 4
            if change < max(_SETTLED, 4 * value.error) or is_last:
                return Value(value.probability, value.error + change)
        room, shorter = longer, answer.log_value


def _value(question: Question, answer: _Answer) -> Value:
    phases = sum(_phase_counts(question.queue))
    return from_log(answer.log_value, ROUNDING * phases / 2 * (1 + question.queue.servers + answer.steps))


def _solve_with(question: Question, blocks: Blocks, faint: float) -> Value:
    if not question.queue.waiting_room:
        if question.is_delay:
            raise NoMethodError("nobody waits")
        if not _has_batches(question.queue):
            return _value(question, _level_by_level(question, blocks, 0, faint, faint))
    if _has_batches(question.queue):
        return _with_batches(question, blocks, faint)
    return _value(question, _by_doubling(question, blocks, faint))


def _solve(question: Question, digits: int) -> Value:
    blocks = Blocks(question.queue)
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise", under="ignore"):
            value = _solve_with(question, blocks, _FAINT)
            if value.probability > math.exp(_SAFE):
                return value
            rougher = _solve_with(question, blocks, _LESS_FAINT)
    except FloatingPointError:
        raise NoMethodError("its numbers span a wider range than doubles hold; use `estimate`") from None
    return Value(value.probability, value.error + float(abs(rougher.probability / value.probability - 1)))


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
    sizes = _largest_batch(queue, int(room), rare)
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


def _work(question: Question) -> float:
    queue = question.queue
    if _has_batches(queue) or not queue.waiting_room:
        room = _first_room(question)
        rooms = [room] if room == queue.waiting_room else [room, min(2 * room, queue.waiting_room)]
        return sum(_climb_work(queue, each, _RARE_BATCH) + _delay_work(question, each) for each in rooms)
    states = _states(queue, queue.servers)
    endless = 2 * (2 * _DECAY_LENGTHS * (1 + _decay_length(queue)) + _places_asked(question))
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
    return has_phases and bool(queue.waiting_room or not question.is_delay)


ROUTE = Route("matrix-analytic", "arrivals with phases and phase-type service", _covers, _work, _solve)
