"""How long before the event a simulation must start.

The start is forgotten once no congestion that matters reaches back to it, and few who were in service then still are.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from estimators.schemes.servers.goal import goal_of
from estimators.schemes.servers.inflows import inflow_of
from estimators.schemes.servers.line import LOSS
from estimators.schemes.servers.start import (
    draining_time,
    is_steady_from_the_start,
    memoryless_counts,
    phase_memory,
    room_memory,
)
from estimators.schemes.servers.survey import MOST_CUSTOMERS, Survey, survey_of
from estimators.schemes.servers.ways import endings, log_guide
from estimators.schemes.sizes import Ages, ages_for, share_above
from ldtools.core.description import derived
from ldtools.models.servers.model import QueueEvent, is_overloaded
from ldtools.numerics.arrays import Array, exp, floats, log_sum

_BIAS = 5e-4  # aimed at, for each of the two causes
_DEARER_BIAS = 5e-3  # accepted instead where that would take more customers than these,
_CHEAP_CUSTOMERS = 3e4  # for a congestion
_CHEAP_OLD_CUSTOMERS = 3e3  # or for the services under way
DOUBTFUL_BIAS = 0.02  # from which on a result warns
_LEAST_GAIN = 1.5  # the relative change in a common event's chance, for a deviation more customers
_LEAST_MEMORY = 3.0  # in mean service times, or 1 where the start is the steady state
_PHASE_CUSTOMERS = 1e5  # that may be spent on forgetting the servers' phases
_MEMORY_GAPS = 10.0  # over 1 − correlation: how many AR(1) gaps forget the first


class Horizon(NamedTuple):
    length: float
    settling: float  # the part of it that does not depend on how long a congestion lasts
    bias: float  # a rough figure for the relative effect of the start
    warnings: tuple[str, ...]


def _congestion_memory(event: QueueEvent, survey: Survey) -> tuple[float, float]:
    """The longest congestion that matters, and the share of the probability that comes from longer ones."""
    queue = event.model
    rate = inflow_of(queue).rate
    likeliest = survey.ways.likeliest.lead
    forgotten = min(likeliest, room_memory(queue)) + room_memory(queue)
    longest = min(forgotten, MOST_CUSTOMERS / rate)
    if is_overloaded(queue):
        return longest, 0.0 if longest == forgotten else _BIAS ** (longest / forgotten)

    def reaching(bias: float) -> float:
        return float(np.interp(-math.log(bias), survey.extra_costs, survey.leads))

    length = reaching(_BIAS)
    if length * rate > _CHEAP_CUSTOMERS:
        length = max(reaching(_DEARER_BIAS), _CHEAP_CUSTOMERS / rate)
    if length >= forgotten:
        return forgotten, 0.0
    return length, math.exp(-np.interp(length, survey.leads, survey.extra_costs)) * (survey.leads.size > 1)


class _Old(NamedTuple):
    """Under the likeliest way, the customers who began service before each age and still matter."""

    ages: Ages
    gains: Array  # by how much one more of each age raises the event's chance
    in_service: Array  # their mean number
    squares: Array  # the same, with each counted by the square of its chance


def _old_customers(event: QueueEvent, before: float) -> _Old:
    """Ages are counted from so long before the arrival."""
    survey, rate = survey_of(event), inflow_of(event.model).rate
    service = survey.service
    way = survey.ways.at(np.array([survey.ways.cost.argmin()]))
    ages = ages_for(service)
    starts = -(before + ages.points)[None, :, None]
    guide = log_guide(way, endings(way, starts, starts, service.low, service.high))[0]
    gains = abs((exp(service.log_mass + guide) - exp(service.log_mass)).sum(axis=1))
    # An event that is not rare has no twist, but still feels one more customer, by about one over their deviation.
    staying = share_above(service.low, service.high, before + ages.points[:, None]) @ exp(service.log_mass)
    gains = np.maximum(gains, staying * _LEAST_GAIN / math.sqrt(1 + event.model.offered_load))

    def from_each_age_on(values: Array) -> Array:
        return rate * np.cumsum((values * ages.widths)[::-1])[::-1]

    return _Old(ages, gains, from_each_age_on(gains), from_each_age_on(gains**2))


def share_from_before(event: QueueEvent, lengths: Array) -> Array:
    """Roughly, of the probability: what a queue that starts empty each of these lengths earlier would miss."""
    survey = survey_of(event)
    in_service = floats([_old_customers(event, length).in_service[0] for length in lengths])
    return exp(-np.interp(lengths, survey.leads, survey.extra_costs)) + in_service


def _service_memory(event: QueueEvent, congestion: float) -> tuple[float, float]:
    """How much earlier still to start, and the effect of those in service then not being drawn quite right."""
    queue = event.model
    inflow = inflow_of(queue)
    ages, gains, in_service, squares = _old_customers(event, congestion)
    counts = memoryless_counts(queue)
    burstiness = max(inflow.dispersion, 1.0)
    all_busy = exp(log_sum(counts.log_masses[counts.values >= queue.servers]) / burstiness)
    some_idle = exp(log_sum(counts.log_masses[counts.values < queue.servers]) / burstiness)
    turned_away = exp(counts.log_masses[-1] / burstiness) * goal_of(event).is_finite
    # Their mean number is wrong by what is lost or idle, and their variance by what queues, or comes in bursts.
    errors = min(turned_away, some_idle) * in_service
    errors += min(all_busy, some_idle) * in_service**2 / 2 * (queue.servers > 1)
    errors += abs(inflow.dispersion - 1) * some_idle * squares / 2
    # On the way to the event the servers may have been all busy at the start, and who was waiting then is not right.
    load = queue.offered_load + in_service
    was_full = special.ndtr((load - queue.servers) / np.sqrt(load * burstiness))
    errors += was_full * np.minimum(gains, 1.0) * some_idle
    errors *= not is_steady_from_the_start(queue)
    customers = inflow.rate * ages.edges[:-1]
    allowed = np.where(customers < _CHEAP_OLD_CUSTOMERS, _BIAS, _DEARER_BIAS)
    is_enough = (errors < allowed) | (customers > MOST_CUSTOMERS)
    if not is_enough.any():
        return float(ages.edges[-1]), 0.0
    first = is_enough.argmax()
    return float(ages.edges[first]), float(errors[first])


def _phase_memory(event: QueueEvent) -> tuple[float, float]:
    """The time spent on forgetting how the servers are spaced, and the effect that is left."""
    queue = event.model
    needed = phase_memory(queue, survey_of(event).service)
    affordable = _PHASE_CUSTOMERS / inflow_of(queue).rate
    if needed <= affordable:
        return needed, 0.0
    if goal_of(event).kind != LOSS or queue.load <= 1:
        return affordable, _BIAS ** (affordable / needed)
    # An overload's loss follows from the idle time, to which the spacing adds about one service in all.
    for_a_time = queue.service.mean / (queue.load - 1)
    spent = min(for_a_time / _DEARER_BIAS, affordable)
    return spent, for_a_time / spent


@derived
def horizon_of(event: QueueEvent) -> Horizon:
    queue, survey = event.model, survey_of(event)
    inflow = inflow_of(queue)
    congestion, from_congestion = _congestion_memory(event, survey)
    services, from_services = _service_memory(event, congestion)
    phases, from_phases = _phase_memory(event)
    least = queue.service.mean * (1 if is_steady_from_the_start(queue) else _LEAST_MEMORY)
    settling = max(services, least, phases, min(draining_time(queue), MOST_CUSTOMERS / inflow.rate))
    length = congestion + settling
    if inflow.memory:
        length += _MEMORY_GAPS / (1 - inflow.memory) / inflow.epoch_rate
    is_drained = draining_time(queue) <= settling
    bias = min(from_congestion + from_services + from_phases, 1.0) if is_drained else 1.0
    warnings: tuple[str, ...] = ()
    if bias > DOUBTFUL_BIAS:
        warnings = (
            f"this queue forgets its start so slowly that a run-in of {length * inflow.rate:.0e} customers may leave "
            f"the estimate off by {bias:.0%} or more",
        )
    if queue.arrivals.batch and queue.arrivals.batch.heavy_tailed and math.isinf(queue.waiting_room):
        warnings += ("the batches are heavy-tailed, so a run may miss the huge ones that matter, and be far too low",)
    return Horizon(float(length), settling, bias, warnings)
