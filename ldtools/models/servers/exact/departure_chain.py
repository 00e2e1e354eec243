"""M/G/1/K, from the chain of the numbers that departures leave behind.

With N arrivals in a service, `renewal`'s uₘ is the weight of a service that starts with m + 1 customers present. An
admitted customer finds what a departure leaves: none and one with the weights P(N = 0) and P(N > 0), and j with uⱼ₋₁.
Those who are turned away have the weight

    Σ uₘ E (N − (K − 1 − m))⁺,

so the loss needs no subtraction. For the chain see Tijms, "A first course in stochastic models", section 9.8.
"""

import math

import numpy as np

from ldtools.arrivals.process import poisson_rate
from ldtools.models.servers.exact import counts, renewal, residuals
from ldtools.models.servers.exact.no_wait import past_ties
from ldtools.models.servers.exact.question import BACKLOG, LOSS, RESPONSE, Question, Route, from_log, log_backlog
from ldtools.numerics.arrays import Array, log, log_sum
from ldtools.numerics.contour import Value


def _log_plain_delay(question: Question, log_found: Array) -> float:
    """At the level 0. The mean wait is the mean number waiting over the rate of admission (Little)."""
    service = question.queue.service
    if question.excess:
        log_waiting = log_sum(log_found[1:] + log(np.arange(log_found.size - 1)))
        log_wait = log_waiting - log_sum(log_found[:-1]) - math.log(poisson_rate(question.queue.arrivals))
        log_own = math.log(service.mean)
    else:
        log_wait = log_sum(log_found[1:-1]) - log_sum(log_found[:-1])
        log_own = float(log_found[0] - log_sum(log_found[:-1]) + service.log_survival(past_ties(question)))
    return float(np.logaddexp(log_wait, log_own) if question.kind == RESPONSE else log_wait)


def _solve(question: Question, digits: int) -> Value:
    queue = question.queue
    room, rate = int(queue.waiting_room), poisson_rate(queue.arrivals)
    steps = renewal.steps_of(queue.service, rate, room)
    log_starts = renewal.log_sequence(steps, room)
    log_masses, log_tails, log_excesses, _ = steps.counts
    log_lost = log_sum(log_starts[::-1][: log_excesses.size - 1] + log_excesses[1:])
    log_first = log_starts[0] + np.array([log_masses[0], log_tails[0]])
    log_found = np.concatenate([log_first, log_starts[1:], [log_lost]])
    error = 0.0
    if question.kind == LOSS:
        log_value = float(log_lost - log_sum(log_found))
    elif question.kind == BACKLOG:
        log_value = log_backlog(question, np.arange(log_found.size), log_found)
    elif not question.level:
        log_value = _log_plain_delay(question, log_found)
    else:
        log_admitted = log_sum(log_starts)
        services = residuals.Services(rate, log_starts - log_admitted, log_found[:-1] - log_admitted, log_excesses)
        log_value, error = residuals.log_delay(question, services)
    return from_log(log_value, error + renewal.error(steps, question.log_size(log_value), room))


def _covers(question: Question) -> bool:
    queue = question.queue
    is_finite = 0 < queue.waiting_room < math.inf
    return bool(queue.servers == 1 and is_finite and poisson_rate(queue.arrivals))


def _work(question: Question) -> float:
    queue = question.queue
    room = queue.waiting_room
    if room > renewal.MOST_LEVELS:
        return math.inf
    is_far_reaching = queue.service.heavy_tailed and queue.load < 1
    work = counts.work(queue.service, room if is_far_reaching else 0) + renewal.LEVEL_COST * room
    work += is_far_reaching * renewal.TERM_COST * room**2
    return work + (residuals.work(question) if question.is_delay and question.level else 0.0)


ROUTE = Route("departure-chain", "Poisson arrivals, one server and a finite room", _covers, _work, _solve)
