"""The state in which a simulation starts, and how soon the queue forgets it.

The servers are busy as in the M/M/c/K queue with the same load, with the services under way drawn from their long-run
residual law. That is the steady state itself for M/M/c/K and M/G/c/c. Any other queue may be far more regular, so it
starts with nobody waiting, or full if it is overloaded.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from estimators.samplers.bits import Stream, uniform
from estimators.schemes.servers.inflows import inflow_of
from estimators.schemes.servers.line import Goal
from estimators.schemes.sizes import Sizes
from ldtools.arrivals.process import poisson_rate
from ldtools.core.description import derived
from ldtools.laws import Law, measure
from ldtools.models.servers.model import Queue, is_overloaded, span_of
from ldtools.numerics.arrays import TINY, Array, floats, log_difference, log_sum
from ldtools.numerics.compiler import inlined

_WAITING_DEPTH = 30.0  # a queue whose log chance is this far below the likeliest is left out
_MOST_WAITING_STATES = 20_000
_RELAXATIONS = 15.0  # a walk with drift d and variance v forgets at the rate d² / 2v
_CROSSINGS = 2.0  # and between walls K apart at the rate π² v / 2K², so both leave under a thousandth
_MOST_VARIABILITY = 25.0  # of a service time, as its squared coefficient of variation: rarer ones are in the start
_LEAST_VARIABILITY = 1e-12  # so that a queue with no chance in it, at a load of 1, never forgets
_DRAIN_DEVIATIONS = 8.0  # of the number of busy servers: twice the most by which the start is too full
# The servers' phases matter at these frequencies, in cycles for each mean service.
_PHASE_CYCLES = np.linspace(0.75, 10, 2000)
_LASTING = 0.5  # the share of a phase that one service keeps, below which the least run-in will do
_PHASE_DEPTH = 7.5  # in e-foldings
_IDLE_SPELLS = 10.0  # in mean services of idle time for each server, which scatter the phases too


class Counts(NamedTuple):
    values: Array
    log_masses: Array


@derived
def memoryless_counts(queue: Queue) -> Counts:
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


def start_counts(queue: Queue) -> Counts:
    counts = memoryless_counts(queue)
    if is_steady_from_the_start(queue):
        return counts
    if is_overloaded(queue):
        return Counts(counts.values[-1:], np.zeros(1))
    all_busy = log_sum(counts.log_masses[queue.servers :])
    return Counts(counts.values[: queue.servers + 1], np.append(counts.log_masses[: queue.servers], all_busy))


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
    most = inflow.rate * inflow.dispersion + outflow * np.clip(variability, _LEAST_VARIABILITY, _MOST_VARIABILITY)
    least = inflow.rate * min(inflow.dispersion, 1) + outflow * min(variability, 1) + TINY**0.5
    # Very long services may hold any number of the servers.
    working = np.arange(queue.servers + 1) if service.heavy_tailed else floats([queue.servers])
    drift = max(abs(inflow.rate - working / service.mean).min(), TINY**0.5)
    crossing = 0.0 if is_overloaded(queue) else 2 * (queue.waiting_room + 1) / drift  # an overload starts full
    by_drift = crossing + _RELAXATIONS * most / drift**2
    return min(by_drift, _CROSSINGS * (queue.waiting_room + 1) ** 2 / least)


def draining_time(queue: Queue) -> float:
    """In which the servers work off a start that is too full, as any is for a very regular queue."""
    if is_overloaded(queue) or is_steady_from_the_start(queue):
        return 0.0
    excess = min(2 * queue.servers, _DRAIN_DEVIATIONS * math.sqrt(queue.offered_load)) * queue.service.mean
    return excess / (queue.servers - queue.offered_load)


def phase_memory(queue: Queue, service: Sizes) -> float:
    """How long busy servers keep their spacing. With a fixed service time and no idle spells, that is for ever."""
    if queue.servers == 1 or is_steady_from_the_start(queue):
        return 0.0
    mean, span = queue.service.mean, span_of(queue)
    frequencies = 2 * np.pi * _PHASE_CYCLES / mean
    if span:  # all times share the lattice's own phase
        frequencies = frequencies[frequencies * span < 1.5 * np.pi]
    widths = np.sinc(np.outer(frequencies, service.high - service.low) / (2 * np.pi))
    kept = abs((np.exp(1j * np.outer(frequencies, service.mean)) * widths) @ np.exp(service.log_mass)).max(initial=0.0)
    if kept < _LASTING:
        return 0.0
    by_services = _PHASE_DEPTH * mean / max(1 - kept, TINY**0.5)
    return (
        by_services if is_overloaded(queue) else min(by_services, _IDLE_SPELLS * mean * queue.load / (1 - queue.load))
    )
