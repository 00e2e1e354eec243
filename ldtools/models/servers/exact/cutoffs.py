"""Showing that what a chain leaves out does not matter: numbers near underflow, and the far end of a long room."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ldtools.errors import NoMethodError
from ldtools.models.servers.exact.question import LIMIT, LOSS, OUT_OF_RANGE, ROUNDING, Question, afford, from_log
from ldtools.models.servers.model import Queue
from ldtools.numerics.arrays import exp
from ldtools.numerics.contour import Value

_FAINT, _LESS_FAINT = 1e-295, 1e-240
_SAFE = math.log(1e-250)  # no larger answer can rest on numbers so faint
_DECAY_LENGTHS = 40  # of room beyond the level, in a first try
_UNFELT = 1e-13  # the relative effect of the room's end at which it is long enough
_SLOW_FALL = 4  # the whole effect over that of the nearest part, under the heaviest batches


class Answer(NamedTuple):
    log_value: float
    error: float
    log_loss: float = -math.inf


def _solved(solve: Callable[[float], Answer], faint: float) -> Answer:
    """`solve` drops the numbers that are below this share of those beside them."""
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise", under="ignore"):
            return solve(faint)
    except FloatingPointError:
        raise NoMethodError(OUT_OF_RANGE) from None


def is_tiny(question: Question, log_value: float) -> bool:
    """Whether an answer could rest on numbers that were dropped."""
    return question.log_size(log_value) < _SAFE


def despite_underflow(question: Question, solve: Callable[[float], Answer]) -> Value:
    """For a chain that moves by small steps, where dropping more shows whether what was dropped matters."""
    log_value, error, _ = _solved(solve, _FAINT)
    if math.isfinite(log_value) and is_tiny(question, log_value):
        error += abs(_solved(solve, _LESS_FAINT).log_value - log_value)
    return from_log(log_value, error)


def above_underflow(question: Question, solve: Callable[[float], Answer]) -> Value:
    """For a chain with long jumps, where one that underflowed may be the likeliest way."""
    log_value, error, _ = _solved(solve, _FAINT)
    if is_tiny(question, log_value):
        raise NoMethodError(f"the answer is below {math.exp(_SAFE):.0e}, which is as far as it reaches; use `estimate`")
    return from_log(log_value, error)


def decay_length(queue: Queue) -> float:
    """The diffusion's, in customers, as if epochs were Poisson; for forecasts."""
    batch, service = queue.arrivals.batch, queue.service
    clumping = batch.mean + min(batch.variance, batch.spread**2) / batch.mean if batch else 1.0
    return (clumping + service.variance / service.mean**2) / 2 / abs(math.log(queue.load) or ROUNDING)


def first_room(question: Question) -> float:
    """The queue's own, or a shorter one that may be as good."""
    queue = question.queue
    if question.kind == LOSS or queue.load >= 1:
        return queue.waiting_room
    ahead = question.level * queue.servers / queue.service.mean if question.is_delay else question.level - queue.servers
    return min(queue.waiting_room, math.ceil(max(ahead, 0) + _DECAY_LENGTHS * (1 + decay_length(queue))))


def in_long_room(question: Question, solve: Callable[[int], Answer], work: Callable[[float], float]) -> Answer:
    """Double the room until it is the queue's own, or no longer matters."""
    room, spent, shorter = int(first_room(question)), 0.0, None
    while True:
        afford(spent := spent + work(room))
        log_value, error, log_loss = solve(room)
        if room == question.queue.waiting_room:
            return Answer(log_value, error)
        longer = int(min(2 * room, question.queue.waiting_room))
        # Each customer who was turned away would have been felt until the room had drained.
        felt = room / (1 - question.queue.load)
        missed = felt * float(exp(log_loss - min(question.log_size(log_value), 0.0)))
        if missed < max(_UNFELT, error):
            return Answer(log_value, error + _SLOW_FALL * missed)
        if shorter is not None and spent + work(longer) > LIMIT / 4:
            return Answer(log_value, error + _SLOW_FALL * (abs(log_value - shorter) + missed))
        room, shorter = longer, log_value
