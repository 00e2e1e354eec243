"""Delays under exponential service, from the law of the number ahead of an admitted customer.

One who finds c + j ahead waits for M = j + 1 departures. These come at the rate cμ, as a Poisson count N by time t, and
once the customer is in service each is its own with the chance 1/c. So, with q = 1 − 1/c,

    P(W > t) = P(M > N),   E (W − t)⁺ = E (M − N)⁺ / cμ,   P(W + S > t) = P(M > N) + E[q^(N − M); M ≤ N],

and E (W + S − t)⁺ = E (W − t)⁺ + P(W + S > t) / μ. All are sums of positive terms.
"""

import math

import numpy as np

from ldtools.laws.discrete import log_tail_sums
from ldtools.models.servers.exact import poisson
from ldtools.models.servers.exact.question import WAIT, Question
from ldtools.numerics.arrays import Array, log_sum


def _log_in_service(log_needed: Array, ticks: float, servers: int, counts: Array, log_counts: Array) -> float:
    if servers == 1:
        return float(log_sum(log_needed[: counts.size] + log_counts))
    log_stay = math.log1p(-1 / servers)
    started = np.logaddexp.accumulate(log_needed[: counts.size] - counts * log_stay)
    terms = started + counts * log_stay + log_counts
    # Beyond the last count everyone has started, and q^N tilts N to a Poisson count of mean q · ticks.
    tilted = ticks * (1 - 1 / servers)
    if tilted > poisson.reach(counts.size):
        log_beyond = 0.0
    else:
        log_beyond = float(
            log_sum(poisson.log_mass(np.arange(counts.size, poisson.reach(max(tilted, counts.size))), tilted))
        )
    return float(log_sum(np.append(terms, started[-1] - ticks / servers + log_beyond)))


def log_delay(question: Question, log_ahead: Array) -> float:
    """The answer, from weights for 0, 1, … customers ahead."""
    servers, mean = question.queue.servers, question.queue.service.mean
    ticks = question.level * servers / mean
    log_needed = np.append(log_sum(log_ahead[:servers]), log_ahead[servers:])
    log_needed -= log_sum(log_needed)
    counts = np.arange(min(log_needed.size, poisson.reach(ticks)))
    log_counts = poisson.log_mass(counts, ticks)
    log_more = np.append(log_tail_sums(log_needed)[1:], -math.inf)
    log_tail = float(log_sum(log_more[: counts.size] + log_counts))
    if question.kind != WAIT:
        log_tail = float(np.logaddexp(log_tail, _log_in_service(log_needed, ticks, servers, counts, log_counts)))
    if not question.excess:
        return log_tail
    log_excess = float(log_sum(log_tail_sums(log_more)[: counts.size] + log_counts)) + math.log(mean / servers)
    return log_excess if question.kind == WAIT else float(np.logaddexp(log_excess, log_tail + math.log(mean)))
