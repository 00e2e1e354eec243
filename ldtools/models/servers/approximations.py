"""Approximations as the chance that all servers are busy, times that of the climb from there.

The first comes from Erlang's formulas, corrected for peakedness. The second is one of `climbs` or `busy_period`, and
enters Erlang's formulas as the number of places that M/M/c would climb with the same chance. For a loss that gives
Tijms's (1 − ρ) q / (1 − ρq), with q the chance that the queue with an endless room is as full.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ldtools.core.approximation import Approximated
from ldtools.errors import NoMethodError
from ldtools.laws import measure
from ldtools.models.servers import busy_period, climbs, departures, erlang, filling
from ldtools.models.servers.model import (
    Loss,
    Queue,
    QueueBacklog,
    QueueEvent,
    QueueResponse,
    QueueWait,
    fewest_found,
    is_overloaded,
    longest_wait,
    never_waits,
)
from ldtools.numerics.arrays import floats, log, log_sum

Climb = Callable[[Queue, float, float], float]

_WAIT_SHARES = floats([0, 1 / 256, 1 / 64, 1 / 16, 1 / 8, 1 / 4, 3 / 8, 1 / 2, 5 / 8, 3 / 4, 7 / 8, 1])  # of a response
_NEAR_END = np.geomspace(1e-7, 0.5, 1000)  # either part of a response may be far shorter than the whole
_CELL_SHARES = np.unique(np.concatenate([np.linspace(0, 1, 2001), _NEAR_END, 1 - _NEAR_END]))
_SHORT_CLIMB = 0.4  # the least that a place in it is worth, although a formula may give it a chance of 1
# A wait's chance p is taken to be at most 5 p^(3/4), which covers the formulas' errors with room to spare.
_PESSIMISTIC_FACTOR = 5
_PESSIMISTIC_POWER = 3 / 4
_SHORT_OF_BOUND = 1 - 1e-3  # keeps the last wait among those that are possible


@dataclass
class _Surrogate:
    """The M/M/c/K queue that stands in for a queue. Its weights are over the chance that nobody waits."""

    queue: Queue
    climb: Climb
    peakedness: float

    @cached_property
    def log_load(self) -> float:
        return math.log(self.queue.load)

    @cached_property
    def log_blocking(self) -> float:
        return erlang.log_blocking(self.queue, self.peakedness)

    def places(self, waiting: float) -> float:
        """Those that stand for so many customers waiting."""
        if not 0 < waiting < math.inf:
            return waiting
        # A short climb is over within a service time, before the services' variability is felt in full.
        least = _SHORT_CLIMB * min(waiting, math.sqrt(self.queue.servers)) / max(self.peakedness, 1.0)
        if is_overloaded(self.queue):
            return max(waiting / climbs.variability(self.queue, self.queue.waiting_room), least)
        return max(self.climb(self.queue, waiting, 0.0) / self.log_load, least)

    @cached_property
    def room(self) -> float:
        return self.places(self.queue.waiting_room)

    def log_weight(self, first: float, count: float) -> float:
        """Of so many places from the first, where place 0 is that of the last server."""
        return self.log_blocking + first * self.log_load + erlang.log_geometric(self.log_load, count)

    @cached_property
    def log_total(self) -> float:
        return float(np.logaddexp(0.0, self.log_weight(1, self.room)))

    @cached_property
    def log_free(self) -> float:
        """The weight of a free server."""
        return float(log(-math.expm1(min(self.log_blocking, 0.0))))

    def log_loss(self) -> float:
        return self.log_weight(self.room, 1) - self.log_total

    def log_backlog(self, customers: int) -> float:
        first = min(self.places(max(customers - self.queue.servers, 0)), self.room)
        log_weight = self.log_weight(first, self.room - first + 1)
        if customers < self.queue.servers:
            log_share = erlang.log_share_from(self.queue, self.peakedness, customers)
            log_weight = float(np.logaddexp(log_weight, self.log_free + log_share))
        return log_weight - self.log_total

    def log_wait(self, wait: float) -> float:
        queue = self.queue
        log_delayed = self.log_weight(0, self.room)
        log_admitted = float(np.logaddexp(self.log_free, log_delayed))
        if not wait:
            return log_delayed - log_admitted
        logs = [log_delayed]
        if not is_overloaded(queue):
            logs.append(self.log_weight(0, math.inf) + self.climb(queue, 0.0, wait))
        if math.isfinite(queue.waiting_room):
            log_slow = self._log_slow_service(wait)
            if not (is_overloaded(queue) or climbs.root(queue)):  # the services that are slow also fill the room
                log_slow = max(log_slow, climbs.blocked_within_room(queue, wait))
            logs.append(log_delayed + log_slow)
        return min(logs) - log_admitted

    def _log_slow_service(self, wait: float) -> float:
        """The chance that no more leave within the wait than a delayed customer finds waiting.

        Those are taken to be geometric in number. Long services that both fill the room and keep it full are then
        paid for only once.
        """
        queue, room = self.queue, self.queue.waiting_room
        found = climbs.root(queue)
        log_ratio = -found.per_customer if found else self.log_load / climbs.variability(queue, room)
        tilt = max(departures.slowdown(queue, wait, room - 1).tilt, -log_ratio)
        counts, logs = departures.total_by(queue, wait, tilt)
        few = counts < room
        if not few.any():
            return -math.inf
        log_ahead = [count * log_ratio + erlang.log_geometric(log_ratio, room - count) for count in counts[few]]
        return float(log_sum(logs[few] + log_ahead)) - erlang.log_geometric(log_ratio, room)

    def log_response(self, response: float, pessimistic: bool = False) -> float:
        """The wait's tail, interpolated, against the customer's own service."""
        queue = self.queue
        log_own = float(queue.service.log_survival(response))
        if never_waits(queue):
            return log_own
        if not response:
            log_delayed = 0.0 if pessimistic else self.log_wait(0.0)
            return float(np.logaddexp(log_own, log_delayed + log(-math.expm1(log_own))))
        waits = _WAIT_SHARES * min(response, _SHORT_OF_BOUND * longest_wait(queue))
        log_tails = np.minimum.accumulate([self.log_wait(wait) for wait in waits])
        if pessimistic:
            log_tails = np.minimum(_PESSIMISTIC_POWER * log_tails + math.log(_PESSIMISTIC_FACTOR), 0.0)
        if (possible := np.isfinite(log_tails)).sum() < 2:
            return log_own
        from scipy.interpolate import PchipInterpolator  # slow to import, and seldom needed

        log_tail = PchipInterpolator(waits[possible], log_tails[possible], extrapolate=False)
        edges = response * _CELL_SHARES
        log_beyond = np.append(0.0, queue.service.log_survival(edges[1:]))
        with np.errstate(invalid="ignore"):  # beyond the longest service, and the longest wait
            log_cells = log_beyond[:-1] + log(-np.expm1(np.minimum(np.diff(log_beyond), 0.0)))
            logs = log_cells + log_tail(response - (edges[1:] + edges[:-1]) / 2)
        return float(log_sum(np.append(logs[~np.isnan(logs)], log_own)))


def _approximated(event: QueueEvent, climb: Climb) -> Approximated:
    queue = event.model
    customers = fewest_found(event) if isinstance(event, QueueBacklog) else queue.servers
    surrogate = _Surrogate(queue, climb, filling.peakedness(queue, min(customers, queue.servers)))
    if isinstance(event, QueueBacklog):
        log_probability = surrogate.log_backlog(customers)
    elif isinstance(event, QueueWait):
        log_probability = surrogate.log_wait(event.above)
    elif isinstance(event, QueueResponse):
        log_probability = surrogate.log_response(event.above)
    else:
        log_probability = surrogate.log_loss()
    return Approximated(min(log_probability, 0.0), details={"peakedness": surrogate.peakedness})


def _closed_climb(queue: Queue, waiting: float, wait: float) -> float:
    if climbs.is_bounded(queue):
        return climbs.diffusion(queue, waiting, wait)
    return (climbs.cramer_lundberg if climbs.root(queue) else climbs.few_big_jumps)(queue, waiting, wait)


def _tabulated_climb(queue: Queue, waiting: float, wait: float) -> float:
    found = busy_period.log_climb(queue, waiting, wait)
    return _closed_climb(queue, waiting, wait) if found is None else found


def by_closed_forms(event: QueueEvent) -> Approximated:
    return _approximated(event, _closed_climb)


def by_busy_period(event: QueueEvent) -> Approximated:
    return _approximated(event, _tabulated_climb)


def _climb_asked(event: QueueEvent) -> tuple[float, float]:
    """The number waiting and the wait that the event is about; for a response, the shortest wait that counts."""
    queue = event.model
    if isinstance(event, Loss):
        return queue.waiting_room, 0.0
    if isinstance(event, QueueBacklog):
        return max(fewest_found(event) - queue.servers, 0), 0.0
    assert isinstance(event, QueueWait | QueueResponse)
    share = 1.0 if isinstance(event, QueueWait) else float(_WAIT_SHARES[1])
    return 0.0, 0.0 if never_waits(queue) else share * event.above


def refuses_erlang(event: QueueEvent) -> str | None:
    queue = event.model
    if not any(_climb_asked(event)) or is_overloaded(queue) or measure.exponential_rate(queue.service):
        return None
    return "it is for exponential service, overload, and events in which no queue builds up"


def _refuses_climb(event: QueueEvent) -> str | None:
    if is_overloaded(event.model):
        return "it needs a load below 1"
    try:
        return "the work in the system is bounded" if climbs.is_bounded(event.model) else None
    except NoMethodError as reason:
        return str(reason)


def refuses_busy_period(event: QueueEvent) -> str | None:
    if reason := _refuses_climb(event):
        return reason
    out_of_reach = busy_period.log_climb(event.model, *_climb_asked(event)) is None
    return "the climb takes too many service times to be tabulated" if out_of_reach else None


def refuses_cramer_lundberg(event: QueueEvent) -> str | None:
    too_heavy = "the tail is too heavy for an exponential twist"
    return _refuses_climb(event) or (None if climbs.root(event.model) else too_heavy)


def refuses_big_jumps(event: QueueEvent) -> str | None:
    return _refuses_climb(event) or ("it is for heavy tails" if climbs.root(event.model) else None)


def _sharpest_climb(event: QueueEvent) -> Climb:
    return _tabulated_climb if refuses_erlang(event) and not refuses_busy_period(event) else _closed_climb


def log_sharpest(event: QueueEvent) -> float:
    """What "auto" gives."""
    return _approximated(event, _sharpest_climb(event)).log_probability


def log_pessimistic_response(event: QueueResponse) -> float:
    queue = event.model
    surrogate = _Surrogate(queue, _sharpest_climb(event), filling.peakedness(queue, queue.servers))
    return min(surrogate.log_response(event.above, pessimistic=True), 0.0)
