"""The kernel of `excursions`: a plain run-in, one twist from time 0 to the level, and plain again from there."""

import math
from typing import NamedTuple

from estimators.samplers.bits import Stream, finish, new_stream, start, uniform
from estimators.samplers.heap import replace_least
from estimators.schemes.clusters.flow import HEAP_SIZE, advance, begin, excess_so_far, switch
from estimators.schemes.clusters.tables import Twisted
from estimators.schemes.guided import LANES, Drawn, draw
from estimators.schemes.servers import line as queue
from estimators.schemes.servers.goal import OwnService, log_add, log_chance_late
from estimators.schemes.servers.line import BACKLOG, LOSS, RESPONSE, Goal, Line
from ldtools.numerics.arrays import Array
from ldtools.numerics.compiler import Kernel, inlined

PLAIN, TWISTED = 0, 1  # the ways; also the two bins of the customers' tables, before time 0 and after it
SURVIVAL = 0.3  # of each roulette


class Course(NamedTuple):
    window: float  # in which the scored excursions begin
    log_scored: float  # the mean number of customers in it
    summit: float  # the customers or the wait at which the twist ends
    step: float  # down from there to each roulette
    has_batches: bool
    scores_first: bool  # whether a batch counts as its first customer
    batches: Drawn
    services: Drawn
    own: OwnService


def scratch_size(goal: Goal) -> int:
    return LANES + goal.servers + goal.places + HEAP_SIZE


@inlined
def _serve_until(
    stream: Stream, goal: Goal, course: Course, line: Line, heap: Array, totals: Array, way: int, now: float
) -> Line:
    """For a number of customers. A service is drawn only as it begins, since no later one helps to make the event."""
    busy, waiting, _, _ = line
    passed = queue.just_after(goal, now)
    while busy > 0 and heap[0] <= passed:
        if waiting:
            waiting -= 1
            replace_least(heap, busy, heap[0] + draw(stream, course.services, totals, way, int(heap[0] >= 0)))
        else:
            busy -= 1
            replace_least(heap, busy, heap[busy])
    return Line(busy, waiting, 0, 0.0)


@inlined
def _excursions(stream: Stream, goal: Goal, arrivals: Twisted, course: Course, scratch: Array) -> float:
    """The log of the weighted hits."""
    totals, heap = scratch[:LANES], scratch[LANES : LANES + goal.servers]
    ring, unborn = scratch[LANES + goal.servers : -HEAP_SIZE], scratch[-HEAP_SIZE:]
    is_delay = queue.is_delay(goal)
    totals[TWISTED] = 0.0
    way, line, flow = TWISTED, queue.empty(), begin(stream, arrivals, TWISTED)
    is_scored, roulette_below = False, course.summit - course.step
    log_hits, log_weight = -math.inf, 0.0
    while True:
        flow = advance(stream, arrivals, flow, unborn, totals, way)
        now = flow.now
        if is_delay:
            line = queue.advance(goal, line, heap, ring, now)
        else:
            line = _serve_until(stream, goal, course, line, heap, totals, way, now)
        if line.busy < goal.servers:
            is_scored = 0 <= now <= course.window
        if now > course.window and not is_scored:
            return log_hits

        # The batch comes in one by one. The step before that is the epoch's own look at the queue.
        left, is_epoch = 1, True
        while left:
            height = queue.next_start(goal, line, heap, now) - now if is_delay else float(queue.present(line))
            is_looking = is_scored and is_epoch == (goal.kind == BACKLOG or course.scores_first)
            if is_looking and (height > course.summit or goal.kind == RESPONSE):
                if way == TWISTED:
                    log_weight = excess_so_far(arrivals, flow, TWISTED) - totals[TWISTED]
                if way == TWISTED and height > course.summit:
                    way, flow = PLAIN, switch(stream, arrivals, flow, PLAIN)
                log_score = log_chance_late(stream, goal, course.own, height, -math.inf) if is_delay else 0.0
                log_hits = log_add(log_hits, log_weight + log_score)
            if way == PLAIN and height < roulette_below:
                if uniform(stream) >= SURVIVAL:
                    return log_hits
                log_weight -= math.log(SURVIVAL)
                roulette_below -= course.step

            if is_epoch:
                is_epoch = False
                if course.has_batches:
                    left = int(draw(stream, course.batches, totals, way, int(now >= 0)) + 0.5)
            elif queue.is_full(goal, line):
                if goal.kind == LOSS and is_scored and left > 1:
                    log_hits = log_add(log_hits, log_weight + math.log(left - 1))
                left = 0
            else:
                left -= 1
                if is_delay or line.busy < goal.servers:
                    length = draw(stream, course.services, totals, way, int(now >= 0))
                    line = queue.admit(goal, line, heap, ring, now, length)
                else:
                    line = Line(line.busy, line.waiting + 1, 0, 0.0)


@Kernel
def excursions(state: Array, logs: Array, scratch: Array, goal: Goal, arrivals: Twisted, course: Course) -> None:
    stream = new_stream()
    start(stream, state)
    for row in range(len(logs)):
        logs[row, 0] = _excursions(stream, goal, arrivals, course, scratch) - course.log_scored
    finish(stream, state)
