"""The state in which a simulation starts, and how soon a finite room forgets it.

It is that of the M/M/c/K queue with the same load, with the services under way drawn from their long-run residual law.
That is the steady state itself for M/M/c/K and M/G/c/c, and near it otherwise.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from estimators.samplers.bits import Stream, uniform
from estimators.schemes.servers.inflow import inflow_of
from estimators.schemes.servers.line import Goal
from ldtools.arrivals.process import poisson_rate
from ldtools.core.description import derived
from ldtools.laws import Law, measure
from ldtools.models.servers.model import Queue, is_overloaded
from ldtools.numerics.arrays import TINY, Array, floats, log_difference, log_sum
from ldtools.numerics.compiler import inlined

_WAITING_DEPTH = 30.0  # a queue whose log chance is this far below the likeliest is left out
_MOST_WAITING_STATES = 20_000
_RELAXATIONS = 15.0  # a walk with drift d and variance v forgets at the rate d² / 2v
_CROSSINGS = 2.0  # and between walls K apart at the rate π² v / 2K², so both leave under a thousandth
_MOST_VARIABILITY = 25.0  # of a service time, as its squared coefficient of variation: rarer ones are in the start
_LEAST_VARIABILITY = 0.01


class Counts(NamedTuple):
    values: Array
    log_masses: Array


@derived
def start_counts(queue: Queue) -> Counts:
    """The M/M/c/K law of the number of customers."""
    servers, log_load = queue.servers, math.log(queue.load)
    in_service = np.arange(servers + 1)
    log_masses = in_service * math.log(queue.offered_load) - special.gammaln(in_service + 1)
    reach = min(_WAITING_DEPTH / max(abs(log_load), TINY), _MOST_WAITING_STATES, queue.waiting_room)
    waiting = np.arange(1, math.ceil(reach) + 1)
    if log_load > 0:
        waiting += int(queue.waiting_room) - waiting.size
    log_masses = np.append(log_masses, log_masses[-1] + waiting * log_load)
    return Counts(np.append(in_service, servers + waiting), log_masses - log_sum(log_masses))


def is_steady_from_the_start(queue: Queue) -> bool:
    return bool(poisson_rate(queue.arrivals) and (not queue.waiting_room or measure.exponential_rate(queue.service)))


class Residuals(NamedTuple):
    """The law of what is left of a service, taken as uniform within each cell."""

    low: Array
    high: Array
    log_mass: Array


def residuals(service: Law, cuts: Array) -> Residuals:
    low = np.union1d(0.0, cuts[(cuts > 0) & (cuts < service.support[1])])
    high = np.append(low[1:], min(2 * low[-1] or math.inf, service.support[1]))
    log_tails = service.log_excess(low)
    log_masses = log_difference(log_tails, np.append(log_tails[1:], -np.inf))
    kept = np.isfinite(log_masses)
    return Residuals(low[kept], high[kept], log_masses[kept] - log_sum(log_masses))


@inlined
def residual(stream: Stream, goal: Goal, residuals: Residuals, cell: Any) -> float:
    left = residuals.low[cell] + (residuals.high[cell] - residuals.low[cell]) * uniform(stream)
    return math.ceil(left / goal.span) * goal.span if goal.span else left


def room_memory(queue: Queue) -> float:
    """The time in which a finite room forgets how full it was."""
    if math.isinf(queue.waiting_room):
        return math.inf
    inflow, service = inflow_of(queue), queue.service
    outflow = queue.servers / service.mean
    variability = service.variance / service.mean**2
    most = inflow.rate * inflow.dispersion + outflow * min(variability, _MOST_VARIABILITY)
    least = inflow.rate * np.clip(inflow.dispersion, _LEAST_VARIABILITY, 1) + outflow * min(variability, 1)
    # Very long services may hold any number of the servers.
    working = np.arange(queue.servers + 1) if service.heavy_tailed else floats([queue.servers])
    drift = max(abs(inflow.rate - working / service.mean).min(), TINY**0.5)
    crossing = 0.0 if is_overloaded(queue) else 2 * (queue.waiting_room + 1) / drift  # an overload starts full
    by_drift = crossing + _RELAXATIONS * most / drift**2
    return min(by_drift, _CROSSINGS * (queue.waiting_room + 1) ** 2 / least)
