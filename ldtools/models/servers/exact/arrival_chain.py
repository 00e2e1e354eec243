"""GI/M/c and GI/M/c/K, from the chain of the numbers that arrivals find.

Let wₛ be the weight of s customers just after an arrival. The chain rises by one at most, so crossings balance as

    wₛ E exp(−min(s, c) μT) = Σ wᵢ P(fewer than s of i are left after a gap T),   over i > s.

From the capacity down to c this is `renewal`'s recursion, and in an endless room wₛ is geometric. Below c the chances
come from `deaths`. The chain is Kendall's, "Stochastic processes occurring in the theory of queues and their analysis
by the method of the imbedded Markov chain"; Takács's closed form for it cancels.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ldtools.arrivals.process import dynamics_of
from ldtools.errors import NoMethodError
from ldtools.laws import measure
from ldtools.laws.law import Law
from ldtools.models.servers.exact import counts, deaths, exponential_service, poisson, renewal
from ldtools.models.servers.exact.question import (
    BACKLOG,
    LOSS,
    ROUNDING,
    WAIT,
    Question,
    Route,
    afford,
    from_log,
    log_backlog,
)
from ldtools.models.servers.model import Queue
from ldtools.numerics.arrays import Array, exp, log, log_sum
from ldtools.numerics.contour import Value

_DEPTH = 45.0  # flows downwards need only absolute accuracy, and those below e^-45 are left out
_FAINT = 1e-30  # likewise for the chances of the numbers busy
_MOST_DIRECT = 1e8  # terms of a correlation; a longer one takes Fourier transforms
_ENTRY_COST = 4e-9  # seconds for each pair of numbers below c,
_SERVER_COST = 4e-5  # and for each number


def gap_law(queue: Queue) -> Law | None:
    """If gaps are independent and service is exponential."""
    dynamics = dynamics_of(queue.arrivals)
    is_covered = dynamics is not None and dynamics.is_renewal and measure.exponential_rate(queue.service)
    return dynamics.laws[0] if dynamics is not None and is_covered else None


def most_ticks(queue: Queue, gaps: Law) -> float:
    """That a gap holds, but for a negligible chance."""
    rate = queue.servers / queue.service.mean
    try:
        return poisson.reach(rate * measure.quantile_beyond(gaps, min(math.log(rate * gaps.mean), 0.0) - _DEPTH))
    except NoMethodError:
        return math.inf


def _ticks(queue: Queue, gaps: Law) -> int:
    return int(min(most_ticks(queue, gaps), deaths.emptying_ticks(queue.servers, _DEPTH)))


class _Falls(NamedTuple):
    """For each j < c, of falling to at most j in a gap."""

    flows: Array  # from all numbers from c up, with their weights
    from_full: Array  # the chance from c
    noise: float


def _correlated(longer: Array, shorter: Array) -> Array:
    """Σ longer[n + k] shorter[k] for each n that fits."""
    count = longer.size - shorter.size + 1
    if count * shorter.size < _MOST_DIRECT:
        return np.correlate(longer, shorter)
    size = 1 << longer.size.bit_length()
    return np.maximum(np.fft.irfft(np.fft.rfft(longer, size) * np.fft.rfft(shorter, size).conj(), size)[:count], 0.0)


def _falls(queue: Queue, gaps: Law, log_above: Array) -> _Falls:
    servers, ticks = queue.servers, _ticks(queue, gaps)
    afford(counts.work(gaps, ticks + log_above.size))
    found = counts.poisson_counts(gaps, servers / queue.service.mean, ticks + log_above.size)
    above, masses, tails = exp(log_above), exp(found.log_masses), exp(found.log_tails)
    # The weight of each number of ticks that are left on coming down to c.
    left = _correlated(masses[: ticks + above.size - 1], above)
    weights = np.column_stack([left, masses[:ticks]])
    ends = np.zeros((2, servers + 1))
    for weight, (numbers, chances) in zip(weights[..., None], deaths.busy_after(servers, ticks, _FAINT), strict=True):
        ends[:, numbers] += weight * chances
    ends[:, 0] += above @ tails[ticks - 1 : ticks - 1 + above.size], tails[ticks - 1]
    flows, from_full = np.cumsum(ends[:, :-1], axis=1)
    return _Falls(flows, from_full, found.noise)


def _log_below(queue: Queue, gaps: Law, log_above: Array) -> tuple[Array, float]:
    """log wₛ for 0 < s < c, from log wₛ from c up, the largest of which is near 0; and the noise of each step."""
    if queue.servers == 1:
        return np.empty(0), 0.0
    flows, at_most, noise = _falls(queue, gaps, log_above)
    log_stays = counts.log_transform(gaps, np.arange(1, queue.servers) / queue.service.mean)
    logs, scale = np.empty(queue.servers - 1), 0  # a whole number, so that its sums are exact
    for number in range(queue.servers - 1, 0, -1):
        log_weight = float(log(flows[number - 1])) - log_stays[number - 1]
        logs[number - 1] = scale + log_weight
        rise = math.floor(max(log_weight, 0.0))
        at_most = deaths.with_one_fewer(at_most)
        flows = flows[:number] * math.exp(-rise) + math.exp(log_weight - rise) * at_most
        scale += rise
    return logs, noise


def _log_endless_delay(question: Question, log_at_once: float, log_waits: float, leaving: float) -> float:
    """A wait is exponential, and ends at a rate of `leaving` times cμ."""
    mean = question.queue.service.mean
    time, rate = question.level / mean, question.queue.servers * leaving
    log_tail = log_wait = log_waits - rate * time
    if question.kind != WAIT:
        log_served = float(log(rate * time * special.exprel(-abs(rate - 1) * time))) - min(rate, 1) * time
        log_tail = float(log_sum([log_wait, log_waits + log_served, log_at_once - time]))
    if not question.excess:
        return log_tail
    log_excess = log_wait - math.log(rate)
    return math.log(mean) + (log_excess if question.kind == WAIT else float(np.logaddexp(log_excess, log_tail)))


def _in_endless_room(question: Question, gaps: Law, tilt: float) -> tuple[float, float]:
    queue = question.queue
    reach = min(_DEPTH / -tilt + 1, most_ticks(queue, gaps))
    afford(counts.work(gaps, reach))
    log_below, noise = _log_below(queue, gaps, tilt * np.arange(int(reach)))
    leaving = -math.expm1(tilt)
    log_at_once, log_waits = float(log_sum(np.append(log_below, 0.0))), tilt - math.log(leaving)
    if question.is_delay:
        log_total = float(np.logaddexp(log_at_once, log_waits))
        return _log_endless_delay(question, log_at_once - log_total, log_waits - log_total, leaving), noise
    # The numbers from c on form two lumps, one on each side of the level.
    skipped = max(question.fewest - queue.servers, 0)
    numbers = np.append(np.arange(queue.servers), [0, queue.servers + skipped + math.exp(tilt) / leaving])
    log_lumps = log_waits + np.array([log(-math.expm1(tilt * skipped)), tilt * skipped])
    return log_backlog(question, numbers, np.concatenate([log_below, [0.0], log_lumps])), noise


def _in_finite_room(question: Question, gaps: Law, steps: renewal.Steps) -> tuple[float, float]:
    queue = question.queue
    log_above = renewal.log_sequence(steps, int(queue.waiting_room) + 1)[::-1]
    log_above = log_above - log_above.max()
    reach = min(np.flatnonzero(log_above > -_DEPTH)[-1] + 1, most_ticks(queue, gaps))
    log_below, noise = _log_below(queue, gaps, log_above[: int(reach)])
    log_last = log_above[-1] + np.array([steps.counts.log_tails[0], steps.counts.log_masses[0]])
    log_found = np.concatenate([log_below, log_above[:-1], log_last])
    if question.kind == LOSS:
        return float(log_found[-1] - log_sum(log_found)), noise
    if question.kind == BACKLOG:
        return log_backlog(question, np.arange(log_found.size), log_found), noise
    return exponential_service.log_delay(question, log_found[:-1]), noise


def _places_asked(question: Question) -> float:
    if question.is_delay:
        return poisson.reach(question.level * question.queue.servers / question.queue.service.mean)
    return question.fewest if question.kind == BACKLOG else math.inf


def _solve(question: Question, digits: int) -> Value:
    queue, gaps = question.queue, gap_law(question.queue)
    assert gaps is not None
    steps = renewal.steps_of(gaps, queue.servers / queue.service.mean, queue.waiting_room, rare_too=False)
    if steps.tilt < 0 and -steps.tilt * (queue.waiting_room - _places_asked(question)) > _DEPTH:
        log_value, noise = _in_endless_room(question, gaps, steps.tilt)
    elif math.isfinite(queue.waiting_room):
        log_value, noise = _in_finite_room(question, gaps, steps)
    else:
        raise NoMethodError("the load is too near 1")
    error = renewal.error(steps, question.log_size(log_value), queue.waiting_room)
    return from_log(log_value, error + (noise + ROUNDING) * queue.servers + ROUNDING * _ticks(queue, gaps))


def _covers(question: Question) -> bool:
    return question.queue.arrivals.batch is None and gap_law(question.queue) is not None and question.needs_chain


def _decay_length(queue: Queue, gaps: Law) -> float:
    """In heavy traffic, where gaps without a variance make it a higher power of the slack."""
    slack = max(abs(math.log(queue.load)), ROUNDING)
    if math.isfinite(gaps.variance):
        return (1 + min(gaps.variance / gaps.mean**2, 1 / slack)) / 2 / slack
    return float(exp(-math.log(min(slack, 1.0)) / max(min(measure.power_index(gaps), 2) - 1, ROUNDING)))


def _work(question: Question) -> float:
    queue, gaps = question.queue, gap_law(question.queue)
    assert gaps is not None
    decays = _DEPTH * _decay_length(queue, gaps)
    levels = queue.waiting_room
    if queue.load < 1 and levels > _places_asked(question) + decays:
        levels = 0
    if levels > renewal.MOST_LEVELS:
        return math.inf
    ticks = _ticks(queue, gaps)
    reach = min(decays if queue.load <= 1 else math.inf, most_ticks(queue, gaps), queue.waiting_room)
    work = counts.work(gaps, ticks + 2 * reach) + deaths.TICK_COST * ticks + renewal.LEVEL_COST * levels
    work += renewal.TERM_COST * reach * min(levels, 4 * reach)
    return work + queue.servers * (_SERVER_COST + _ENTRY_COST * queue.servers)


ROUTE = Route("arrival-chain", "exponential service, and single arrivals with independent gaps", _covers, _work, _solve)
