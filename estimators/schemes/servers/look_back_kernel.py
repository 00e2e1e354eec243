"""The kernel of `look_back`: the past of one arrival, drawn in one of several ways and weighed against them all."""

import math
from typing import NamedTuple

from estimators.samplers.alias import pick
from estimators.samplers.bits import Stream, finish, new_stream, start, uniform
from estimators.schemes.guided import Drawn, Guided, choose, draw, draw_in_row
from estimators.schemes.servers.goal import OwnService, log_add, log_chance_late
from estimators.schemes.servers.line import (
    BACKLOG,
    LOSS,
    Goal,
    admit,
    advance,
    empty,
    is_delay,
    is_full,
    next_start,
    present,
)
from estimators.schemes.servers.serving import Serving, log_mixture, next_service, opening
from ldtools.numerics.arrays import Array
from ldtools.numerics.compiler import Kernel, inlined

ADMITTED, HITS = 0, 1  # the columns of the output
_MOST_EPOCHS = 2**23  # in a path, which is far past any horizon; the memory is only touched as far as it is used


class Moves(NamedTuple):
    """The arrival process in reverse. Entries are in rows: one for each state, and then the opening row."""

    choice: Guided
    arrival: Array  # by entry
    next_row: Array
    next_width: Array
    gap_row: Array  # among the cells of all gaps
    gap_width: Array
    opening_row: int
    opening_width: int


class Past(NamedTuple):
    """The tables of all ways."""

    present_bin: int  # the one that ends at time 0
    memory: float  # the share of a gap that is carried over from the one before
    mean_gap: float
    log_mean_batch: float
    has_batches: bool
    moves: Moves
    gaps: Drawn
    batches: Drawn
    own_batch: Drawn
    serving: Serving


class Design(NamedTuple):
    """How replications are spread over the strata and the ways."""

    horizons: Array  # of the strata, rising
    stratum_slots: Array
    log_stratum_chances: Array
    cumulative_shares: Array  # by stratum and way
    log_shares: Array  # the same, padded with −inf
    group: int  # paths in a replication, whose ways are spread evenly over the shares
    window: int  # the latest epochs, which are scored
    least_run_in: float  # before the first of them


class _Space(NamedTuple):
    log_ratios: Array  # of the path so far, by way
    heap: Array
    ring: Array
    inner_heap: Array  # of the queue that starts empty at the horizon of the stratum before
    inner_ring: Array
    times: Array  # of the epochs, from the latest back; at first, the gap after each
    sizes: Array


def scratch_size(goal: Goal, design: Design) -> int:
    return design.log_shares.shape[1] + 2 * (goal.servers + goal.places + _MOST_EPOCHS)


@inlined
def _space_in(scratch: Array, goal: Goal, design: Design) -> _Space:
    heap = design.log_shares.shape[1]
    ring = heap + goal.servers
    inner_heap = ring + goal.places
    inner_ring = inner_heap + goal.servers
    times = inner_ring + goal.places
    sizes = times + _MOST_EPOCHS
    return _Space(
        scratch[:heap],
        scratch[heap:ring],
        scratch[ring:inner_heap],
        scratch[inner_heap:inner_ring],
        scratch[inner_ring:times],
        scratch[times:sizes],
        scratch[sizes:],
    )


@inlined
def _arrivals(
    stream: Stream, goal: Goal, past: Past, design: Design, space: _Space, way: int, horizon: float
) -> tuple[int, float]:
    """Back to the horizon, which moves if the window comes near it. Returns the number of epochs, and the horizon."""
    moves, totals = past.moves, space.log_ratios
    time_bin = past.present_bin
    row, width = moves.opening_row, moves.opening_width
    epochs = 0
    age = gap = 0.0
    while (age < horizon or epochs < design.window) and epochs < _MOST_EPOCHS:
        while -age < past.serving.edges[time_bin]:
            time_bin -= 1
        entry = choose(stream, moves.choice, totals, way, time_bin, row, width)
        if moves.arrival[entry]:
            space.times[epochs] = gap
            if past.has_batches and epochs:
                space.sizes[epochs] = draw(stream, past.batches, totals, way, time_bin)
            elif past.has_batches and goal.kind != BACKLOG:
                space.sizes[epochs] = draw(stream, past.own_batch, totals, way, 0)
            epochs += 1
            gap = 0.0
            if epochs == design.window:
                horizon = max(horizon, age + design.least_run_in)
        length = draw_in_row(stream, past.gaps, totals, way, time_bin, moves.gap_row[entry], moves.gap_width[entry])
        gap += length
        age += length
        row, width = moves.next_row[entry], moves.next_width[entry]
    return epochs, horizon


@inlined
def _to_times(past: Past, gaps: Array, epochs: int) -> None:
    """Replace each gap by the time of the epoch before it. With memory, what was drawn are the innovations."""
    if past.memory:
        gap = past.mean_gap
        for epoch in range(epochs - 1, 0, -1):
            gap = past.memory * gap + (1 - past.memory) * gaps[epoch]
            gaps[epoch] = gap
    time = 0.0
    for epoch in range(epochs):
        time -= gaps[epoch]
        gaps[epoch] = time


@inlined
def _path(
    stream: Stream, goal: Goal, past: Past, design: Design, own: OwnService, space: _Space, way: int, stratum: int
) -> tuple[float, int]:
    """The log of the hits in the window, and the customers who are admitted in it."""
    epochs, horizon = _arrivals(stream, goal, past, design, space, way, design.horizons[stratum])
    _to_times(past, space.times, epochs)
    inner_horizon = design.horizons[stratum - 1] if stratum else -math.inf
    line = inner = empty()
    time_bin = 0
    if stratum == len(design.horizons) - 1:
        line, time_bin = opening(stream, goal, past.serving, space.heap, space.ring, space.log_ratios, way, -horizon)

    log_hits = -math.inf
    counted = admitted = 0
    for epoch in range(epochs - 1, -1, -1):
        now = space.times[epoch]
        if now <= -horizon:
            continue
        is_scored = epoch < design.window
        is_inner = now > -inner_horizon
        line = advance(goal, line, space.heap, space.ring, now)
        if is_inner:
            inner = advance(goal, inner, space.inner_heap, space.inner_ring, now)
        if is_scored and goal.kind == BACKLOG:
            counted += present(line) >= goal.found > present(inner)
            if not epoch:
                break
        size = int(space.sizes[epoch]) if past.has_batches else 1
        while size and not is_full(goal, line):
            size -= 1
            begins = next_start(goal, line, space.heap, now)
            if is_scored and is_delay(goal):
                shorter_wait = next_start(goal, inner, space.inner_heap, now) - now if is_inner else -math.inf
                log_hits = log_add(log_hits, log_chance_late(stream, goal, own, begins - now, shorter_wait))
                admitted += 1
            if not (size or epoch):  # the last customer's service changes nothing
                break
            length, time_bin = next_service(stream, past.serving, space.log_ratios, way, time_bin, begins)
            line = admit(goal, line, space.heap, space.ring, now, length)
            if is_inner:
                inner = admit(goal, inner, space.inner_heap, space.inner_ring, now, length)
        if is_scored and goal.kind == LOSS:
            counted += size
    return log_add(log_hits, math.log(counted)), admitted


@Kernel
def look_back(
    state: Array, logs: Array, scratch: Array, goal: Goal, past: Past, design: Design, own: OwnService
) -> None:
    stream = new_stream()
    start(stream, state)
    space = _space_in(scratch, goal, design)
    totals = space.log_ratios
    log_scale = math.log(design.group * design.window) + (0.0 if goal.kind == BACKLOG else past.log_mean_batch)
    for row in range(len(logs)):
        logs[row, ADMITTED] = logs[row, HITS] = -math.inf
        stratum = int(pick(stream, design.stratum_slots, 0, len(design.horizons)))
        offset = uniform(stream)
        way = 0
        for member in range(design.group):
            while design.cumulative_shares[stratum, way] < (member + offset) / design.group:
                way += 1
            for other in range(len(totals)):
                totals[other] = design.log_shares[stratum, other]
            log_hits, admitted = _path(stream, goal, past, design, own, space, way, stratum)
            log_weight = -log_mixture(totals) - design.log_stratum_chances[stratum] - log_scale
            logs[row, ADMITTED] = log_add(logs[row, ADMITTED], log_weight + math.log(admitted))
            logs[row, HITS] = log_add(logs[row, HITS], log_weight + log_hits)
    finish(stream, state)
