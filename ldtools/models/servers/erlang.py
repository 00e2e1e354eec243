"""Erlang's formulas for M/M/c/K in logarithms, at any load, with servers and places that need not be whole.

Hayward's approximation carries them over to arrivals of peakedness z, by taking customers z at a time.
"""

import math

import numpy as np
from scipy import special

from ldtools.models.servers import filling
from ldtools.models.servers.model import Queue
from ldtools.numerics.arrays import log, log_sum

_TAIL_DEVIATIONS = 12  # further terms of a Poisson tail are lost in rounding
_LARGE_LOAD = 500  # beyond it the incomplete gamma function underflows, and two terms of its series will do


def log_erlang_b(servers: float, offered: float) -> float:
    """By the recursion 1 / B(c) = 1 + c / (a B(c − 1)), unrolled down to the fraction of a server."""
    fraction = servers % 1
    log_last = math.log1p(fraction / offered)
    if offered < _LARGE_LOAD:
        upper_gamma = special.gammaincc(fraction + 1, offered) * special.gamma(fraction + 1)
        log_last = math.log(upper_gamma) + offered - fraction * math.log(offered)
    terms = np.append(0.0, np.cumsum(np.log((servers - np.arange(math.floor(servers))) / offered)))
    terms[-1] += log_last
    return -float(log_sum(terms))


def log_geometric(log_ratio: float, count: float) -> float:
    """The log of 1 + ratio + ratio² + …, with `count` terms."""
    if not (log_ratio and count):
        return float(log(count))
    largest = (count - 1) * log_ratio if log_ratio > 0 else 0.0
    return largest + math.log(math.expm1(-abs(log_ratio) * count) / math.expm1(-abs(log_ratio)))


def log_blocking(queue: Queue, peakedness: float) -> float:
    """The loss with no room."""
    return log_erlang_b(queue.servers / peakedness, queue.offered_load / peakedness)


def log_all_busy(queue: Queue) -> float:
    """Erlang's C, for an endless room."""
    log_b = log_blocking(queue, filling.peakedness(queue, queue.servers))
    return log_b - math.log1p(queue.load * math.expm1(log_b))


def log_share_from(queue: Queue, peakedness: float, customers: int) -> float:
    """The chance of at least so many customers, given that a server is free."""
    groups = np.arange(queue.servers) / peakedness
    logs = groups * math.log(queue.offered_load / peakedness) - special.gammaln(groups + 1)
    return float(log_sum(logs[customers:]) - log_sum(logs))


def log_poisson_tail(least: int, mean: float) -> float:
    """The chance that the infinite-server queue holds at least so many, however small."""
    if least <= mean:
        return math.log(special.gammainc(least, mean))
    counts = least + np.arange(math.ceil(_TAIL_DEVIATIONS * (math.sqrt(mean) + 1)))
    return float(log_sum(counts * math.log(mean) - mean - special.gammaln(counts + 1)))
