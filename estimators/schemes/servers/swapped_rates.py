"""Exponential service and independent gaps, where the number of customers is all that matters.

With n in service at the rate μ each, let r(n) solve ψ(r) = nμ (1 − exp(−r)). The chance of climbing from n customers
grows as h(n), whose steps grow by the factors exp(r(n)). With β the slope of log h, gaps are tilted by −ψ(β) and
departures slowed by exp(−β). Far above the offered load β is r, which for Poisson arrivals swaps the rates of arrivals
and departures (Parekh and Walrand, "A quick simulation method for excessive backlogs in networks of queues").

An arrival who finds about the offered load starts a regenerative cycle, however many servers there are. A wait or a
response is not drawn: each arrival scores its chance.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from estimators.plan import Job, Plan, Readout
from estimators.samplers import ziggurat
from estimators.samplers.bits import Stream, finish, new_stream, start, uniform
from estimators.samplers.cells import draw_in_cell, pool, tabulate
from estimators.schemes.servers.goal import goal_of, log_add
from estimators.schemes.servers.line import BACKLOG, LOSS, WAIT
from estimators.schemes.servers.long_run_kernel import LOG_SPENT, LOG_THINNING
from estimators.schemes.servers.start import memoryless_counts
from ldtools.errors import NoMethodError
from ldtools.laws import Law, measure
from ldtools.models.queue import lundberg
from ldtools.models.queue.workload import Workload, workload_of
from ldtools.models.servers.model import Queue, QueueEvent, QueueResponse, capacity_of, is_overloaded, never_waits
from ldtools.numerics.arrays import Array, floats, log
from ldtools.numerics.compiler import Kernel, inlined

COUNTED, HITS = range(2)  # the columns of the output
_ROOTS = 8  # between which the others are interpolated
_TWIST_STEP = 0.08  # twists within this share of each other use the same table
_SETTLING = 12.0  # in 1 / r, beyond the servers: where β is r to five digits
_START_DEVIATIONS = 0.3  # h at the start, in steps of the count's deviation; with less, a return would weigh too much
_DEVIATIONS = 12  # of the departures during a wait, beyond which a queue is sure to outlast it
_MOST_COUNTS = 10**7


class Twists(NamedTuple):
    """The first is the plain measure."""

    beta: Array
    slowing: Array  # exp(−β)
    decay: Array  # ψ(β)
    gap_kappa: Array
    first: Array
    number: Array  # of the tilted gap's pieces
    pieces: Array


class Chain(NamedTuple):
    servers: int
    capacity: float
    service_rate: float
    typical: int  # what the arrival finds who starts a cycle
    plain_cycles: int  # for each twisted one; they measure a cycle's length
    counts_admitted: bool  # or else all arrivals
    twist_at: Array  # by the number of customers; the last holds from there on
    log_scores: Array  # by the number that an arrival finds; the last holds from there on


@inlined
def _cycle(stream: Stream, chain: Chain, twists: Twists, is_twisted: bool) -> tuple[float, int]:
    """Its log score and the customers that count. A twisted one covers the part above typical, a plain one the rest."""
    found = chain.typical
    log_weight = log_thinned = 0.0
    log_total = log_greatest = -math.inf
    counted = 0
    while True:
        is_admitted = found < chain.capacity
        counted += is_admitted or not chain.counts_admitted
        log_score = chain.log_scores[min(found, len(chain.log_scores) - 1)]
        if is_twisted == (found > chain.typical) and log_score > -math.inf:
            log_total = log_add(log_total, log_weight + log_score)
            log_greatest = max(log_greatest, log_weight + log_score)
        if is_twisted and log_weight + log_thinned < log_greatest + LOG_SPENT:
            if uniform(stream) >= math.exp(-LOG_THINNING):
                return log_total, counted
            log_weight += LOG_THINNING
            log_thinned += LOG_THINNING

        found += is_admitted
        twist = chain.twist_at[min(found, len(chain.twist_at) - 1)] if is_twisted else 0
        left = draw_in_cell(stream, twists.pieces, twists.first[twist], twists.number[twist])
        log_weight += twists.gap_kappa[twist] + twists.decay[twist] * left
        slowing = twists.slowing[twist]
        while found:
            rate = min(found, chain.servers) * chain.service_rate
            stay = ziggurat.exponential(stream) / (rate * slowing)
            log_weight -= rate * (1 - slowing) * min(stay, left)
            if stay >= left:
                break
            log_weight += twists.beta[twist]
            left -= stay
            found -= 1
        if found == chain.typical or (is_twisted and found < chain.typical):
            return log_total, counted


@Kernel
def cycles(state: Array, logs: Array, chain: Chain, twists: Twists) -> None:
    stream = new_stream()
    start(stream, state)
    for row in range(len(logs)):
        counted = 0
        log_low = -math.inf
        for _ in range(chain.plain_cycles):
            log_score, customers = _cycle(stream, chain, twists, False)
            log_low = log_add(log_low, log_score)
            counted += customers
        log_high, _ = _cycle(stream, chain, twists, True)
        logs[row, COUNTED] = math.log(counted / chain.plain_cycles)
        logs[row, HITS] = log_add(log_high, log_low - math.log(chain.plain_cycles))
    finish(stream, state)


def _log_delay_chances(event: QueueEvent, service_rate: float) -> Array:
    """By the number found. While all servers are busy, departures are Poisson."""
    goal = goal_of(event)
    mean = goal.servers * service_rate * goal.barrier
    most = math.ceil(mean + _DEVIATIONS * (math.sqrt(mean) + _DEVIATIONS))
    if most > _MOST_COUNTS:
        raise NoMethodError(f"more than {_MOST_COUNTS:,} customers would leave during that time")
    departures = np.arange(most + 1)
    log_masses = special.xlogy(departures, mean) - mean - special.gammaln(departures + 1)
    log_waiting = np.logaddexp.accumulate(log_masses)
    if goal.kind == WAIT:
        return np.append(np.full(goal.servers, -np.inf), log_waiting)
    # Once in service, the customer is each of the further departures with a chance of 1 in the servers.
    if goal.servers == 1:
        log_served = log_masses
    else:
        log_staying = departures * math.log1p(-1 / goal.servers)
        log_served = np.logaddexp.accumulate((log_masses + log_staying)[::-1])[::-1] - log_staying
    at_once = np.full(goal.servers, -service_rate * goal.barrier)
    return np.append(at_once, np.logaddexp(log_waiting[:-1], log_served[1:]))


def _log_scores(event: QueueEvent, service_rate: float) -> Array:
    goal, capacity = goal_of(event), capacity_of(event.model)
    if goal.kind in (LOSS, BACKLOG):
        least = int(capacity) if goal.kind == LOSS else goal.found
        return log(np.arange(least + 1) == least)
    chances = _log_delay_chances(event, service_rate)
    if not goal.is_finite:
        return chances
    return np.append(chances[np.minimum(np.arange(int(capacity)), chances.size - 1)], -np.inf)


def _twists(gaps: Law, beta: Array) -> Twists:
    decay = 0.0 - gaps.kappa_inverse(-beta)
    tables = [tabulate(gaps.tilted(-each)) for each in decay]
    pieces, first = pool(tables)
    number = np.array([len(table.pieces) for table in tables])
    return Twists(beta, np.exp(-beta), decay, gaps.kappa(-decay), np.concatenate(first), number, pieces)


def _slopes(queue: Queue, typical: int) -> Array:
    """β, for each number of customers above the typical one until it has settled."""
    lowest = min(math.floor(queue.offered_load + 0.5) + 1, queue.servers)
    busy = np.unique(np.geomspace(lowest, queue.servers, _ROOTS).round())
    twists = floats([lundberg.required_root(Workload(queue.arrivals, queue.service, count)) for count in busy])
    roots = queue.service.kappa(twists)
    settling = math.ceil(min(_SETTLING / roots[-1], _MOST_COUNTS))
    log_loads = np.log(
        np.minimum(np.arange(typical + 1, queue.servers + settling + 1), queue.servers) / queue.offered_load
    )
    of_poisson = np.log(busy / queue.offered_load)
    log_steps = np.cumsum(log_loads * np.interp(log_loads, of_poisson, roots / of_poisson))
    start = 1 + _START_DEVIATIONS * math.sqrt(queue.offered_load)
    log_values = np.logaddexp.accumulate(np.concatenate([[math.log(start), 0.0], log_steps]))
    return (log_values[2:] - log_values[:-2]) / 2


class _Design(NamedTuple):
    typical: int
    beta: Array  # the twists that have a table
    chosen: Array  # among them, for each number above the typical one
    twisted_length: float  # in arrivals, roughly


def _design(queue: Queue, highest: int) -> _Design:
    """An overloaded queue is typically full, and needs no twist."""
    if is_overloaded(queue):
        return _Design(int(capacity_of(queue)) - 1, np.zeros(1), np.zeros(1, np.int64), twisted_length=queue.load)
    typical = min(math.floor(queue.offered_load), queue.servers - 1)
    slopes = _slopes(queue, typical)
    # The last slope is kept as it is, since a long queue spends its time there.
    shared, chosen = np.unique(np.round(np.log(slopes / slopes[-1]) / _TWIST_STEP), return_inverse=True)
    # A twisted cycle that succeeds passes each level in about 1 / β arrivals.
    levels = np.arange(max(highest - typical, 0) + math.ceil(min(-LOG_SPENT / slopes[-1], _MOST_COUNTS)))
    length = min(slopes[0], 1.0) * float((1 + 1 / slopes[np.minimum(levels, slopes.size - 1)]).sum())
    return _Design(typical, slopes[-1] * np.exp(shared * _TWIST_STEP), chosen, length)


def plan(event: QueueEvent) -> Plan:
    queue, goal = event.model, goal_of(event)
    gaps = workload_of(queue).gaps
    assert gaps is not None
    service_rate = measure.exponential_rate(queue.service)
    log_scores = _log_scores(event, service_rate).astype(float)
    typical, beta, nearest, twisted_length = _design(queue, highest=log_scores.size)
    counts = memoryless_counts(queue)
    plain_length = math.exp(-counts.log_masses[counts.values.searchsorted(typical)])
    chain = Chain(
        servers=queue.servers,
        capacity=float(capacity_of(queue)) if goal.is_finite else math.inf,
        service_rate=service_rate,
        typical=typical,
        plain_cycles=math.ceil(twisted_length / plain_length),
        counts_admitted=goal.kind not in (LOSS, BACKLOG),
        twist_at=np.append(np.zeros(typical + 1, np.int64), nearest + 1),
        log_scores=log_scores,
    )
    twists = _twists(gaps, np.append(0.0, beta))
    steps = 4 * (twisted_length + chain.plain_cycles * plain_length)
    return Plan(
        Job(cycles, (chain, twists), steps, HITS + 1, coupled=COUNTED + 1),
        "above the offered load, gaps are shortened and departures slowed, by a twist for each number present",
        "consistent, as a ratio of two unbiased means; the work grows about linearly with the level",
        Readout(main=HITS, is_ratio=True),
        settings={"twist": 0.0 if is_overloaded(queue) else lundberg.required_root(workload_of(queue))},
    )


def refusal(event: QueueEvent) -> str | None:
    queue = event.model
    work = workload_of(queue)
    if work.gaps is None or work.batch or not measure.exponential_rate(queue.service):
        return "needs single arrivals with independent gaps, and exponential service"
    return "nobody waits" if never_waits(queue) and isinstance(event, QueueResponse) else None
