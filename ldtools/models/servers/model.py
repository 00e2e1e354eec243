"""The queue with several servers and a waiting room, and its events."""

import math
from dataclasses import dataclass

from ldtools.arrivals.process import ArrivalProcess, a_process, require_steady
from ldtools.arrivals.renewal import RenewalProcess
from ldtools.arrivals.simulated import require_clear_load
from ldtools.core.description import checked, counting, derived, real, whole_or_endless
from ldtools.core.event import AxisLabels, Event, Foregone, Levels, Model, certain, impossible
from ldtools.errors import InputError, UnstableError
from ldtools.laws import Deterministic, measure
from ldtools.laws.law import Law
from ldtools.models.queue.model import SingleServerQueue
from ldtools.models.queue.workload import LOAD_ROUNDING, Workload, servers_needed, work_law, workload_of
from ldtools.models.servers import reach
from ldtools.numerics import ties

MAX_SERVERS = 10_000


def _server_count(value: object) -> int:
    if (servers := counting(value)) > MAX_SERVERS:
        raise InputError(f"must be at most {MAX_SERVERS:,}, not {servers:,}; for more, use an infinite-server model")
    return servers


@dataclass(frozen=True)
class Queue(Model):
    """The G/GI/c/K queue, first come first served, in its steady state.

    A batch is admitted as far as it fits, and a customer who leaves at the very moment of an arrival makes room for it.

    Parameters
    ----------
    arrivals : ArrivalProcess
    service : Law
        The service time, light- or heavy-tailed.
    servers : int, default 1
        From 1 to 10,000.
    waiting_room : int, default inf
        Places besides those in service. With a finite room any load is valid. An endless room needs a load below 1:
        an overloaded queue can be sized, and every other verb refuses it.
    """

    key = "queue"
    _data_key = "service"
    arrivals: ArrivalProcess = checked(a_process)
    service: Law = checked(work_law)
    servers: int = checked(_server_count, default=1)
    waiting_room: float = checked(whole_or_endless, default=math.inf)

    def _validate(self) -> None:
        require_steady(self.arrivals, key="arrivals")

    @property
    def offered_load(self) -> float:
        """The arrival rate times the mean service time, in Erlangs."""
        return self.arrivals.mean_rate * self.service.mean

    @property
    def load(self) -> float:
        """The offered load over the number of servers."""
        return self.offered_load / self.servers

    def _workload(self) -> Workload:
        """While all servers are busy."""
        return Workload(self.arrivals, self.service, float(self.servers), drain_key="servers")

    def loss(self) -> "Loss":
        """The event that a customer is turned away. Its probability is the share of customers who are lost."""
        return Loss(self)

    def wait(self, above: float) -> "QueueWait":
        """The event that an admitted customer waits longer than `above` for service.

        With one server and an endless room, a batch counts as its first customer, as in `SingleServerQueue`.
        """
        return QueueWait(self, above)

    def response(self, above: float) -> "QueueResponse":
        """The event that an admitted customer's wait and service take longer than `above`.

        With one server and an endless room, a batch counts as its first customer, as in `SingleServerQueue`.
        """
        return QueueResponse(self, above)

    def backlog(self, above: float) -> "QueueBacklog":
        """The event that an arrival, or a batch, finds more than `above` customers in the system, admitted or not."""
        return QueueBacklog(self, above)


def capacity_of(queue: Queue) -> float:
    """The most customers in the system."""
    return queue.servers + queue.waiting_room


def is_overloaded(queue: Queue) -> bool:
    return queue.load >= 1 - LOAD_ROUNDING


def _require_steady_state(queue: Queue) -> None:
    if math.isinf(queue.waiting_room):
        require_clear_load(queue.arrivals, queue.load)
    if math.isinf(queue.waiting_room) and is_overloaded(queue):
        enough = servers_needed(queue.offered_load)
        raise UnstableError(
            f"the load is {queue.load:.6g}, so there is no steady state; it takes at least {enough:,} servers to be "
            "stable, or a finite waiting_room",
            "model",
        )


@derived
def _as_single_server(queue: Queue) -> SingleServerQueue | None:
    if queue.servers > 1 or math.isfinite(queue.waiting_room):
        return None
    _require_steady_state(queue)
    return SingleServerQueue(queue.arrivals, queue.service)


@derived
def _most_found(queue: Queue) -> float:
    return reach.most_found(workload_of(queue), queue.waiting_room)


def is_found_empty(queue: Queue) -> bool:
    """Whether everybody has left before the next arrival epoch."""
    return _most_found(queue) == 0


def never_waits(queue: Queue) -> bool:
    """Whether every admitted customer is served at once."""
    return not queue.waiting_room or reach.is_never_short_of_servers(workload_of(queue))


def longest_wait(queue: Queue) -> float:
    """A bound on an admitted customer's wait."""
    return 0.0 if never_waits(queue) else reach.longest_wait(workload_of(queue), queue.waiting_room)


@dataclass(frozen=True)
class QueueEvent(Event):
    model: Queue

    def _foregone(self) -> Foregone | None:
        if (single := self._reduced()) is not self:
            return single._foregone()
        _require_steady_state(self.model)
        return self._known()

    def _known(self) -> Foregone | None:
        """`_foregone`, for a queue that has a steady state and is not the single server."""
        raise NotImplementedError


@dataclass(frozen=True)
class Loss(QueueEvent):
    """The event that a customer is turned away."""

    key = "loss"
    _axis_labels = AxisLabels("time", "customers in the system")

    @derived
    def _reduced(self) -> Event:
        """Service in no time loses what any other does that ends before the next batch, and solvers need some."""
        queue = self.model
        if queue.service.mean or queue.arrivals.batch is None or math.isinf(queue.waiting_room):
            return self
        far_apart = RenewalProcess(gaps=Deterministic(capacity_of(queue) + 1), batch=queue.arrivals.batch)
        return Queue(far_apart, Deterministic(1), queue.servers, queue.waiting_room).loss()

    def _known(self) -> Foregone | None:
        queue = self.model
        if math.isinf(queue.waiting_room):
            return impossible("the waiting room is endless; give the model a waiting_room")
        most = _most_found(queue) + reach.largest_batch(queue.arrivals)
        if most <= capacity_of(queue):
            return impossible("customers never come close enough together to fill the system")
        return None

    def _levels(self) -> Levels:
        return Levels("model.waiting_room", lowest=0, step=1, scale=1)


@dataclass(frozen=True)
class _Excess(QueueEvent):
    above: float = checked(real)

    @derived
    def _reduced(self) -> Event:
        single = _as_single_server(self.model)
        return self if single is None else getattr(single, self.key)(self.above)


@dataclass(frozen=True)
class QueueBacklog(_Excess):
    """The event that an arrival finds more than `above` customers in the system."""

    key = "backlog"
    _axis_labels = AxisLabels("time", "customers in the system")

    def _known(self) -> Foregone | None:
        if self.above < 0:
            return certain("the level is negative")
        if fewest_found(self) > capacity_of(self.model):
            return impossible(f"the system holds at most {capacity_of(self.model):,}")
        if fewest_found(self) > _most_found(self.model):
            return impossible("customers never come close enough together for that many to be present")
        return None

    def _levels(self) -> Levels:
        return Levels("above", lowest=0, step=1, scale=1)


def fewest_found(event: QueueBacklog) -> int:
    """The least number of customers that exceeds the level."""
    return math.floor(ties.steps_in(event.above, 1)) + 1


@dataclass(frozen=True)
class _Delay(_Excess):
    def _levels(self) -> Levels:
        queue = self.model
        return Levels("above", lowest=0, step=span_of(queue), scale=workload_of(queue).mean_work / queue.servers or 1)

    def _cautions(self) -> tuple[str, ...]:
        if not is_for_first_of_batch(self):
            return ()
        return (
            "with one server and an endless room this is for the first customer of a batch; for any customer, give "
            "a waiting_room too large to fill",
        )


def is_for_first_of_batch(event: QueueEvent) -> bool:
    return isinstance(event, _Delay) and event.model.arrivals.batch is not None and event._reduced() is not event


@derived
def span_of(queue: Queue) -> float | None:
    """Of the lattice that all times lie on, if any."""
    return Workload(queue.arrivals, queue.service).span


@dataclass(frozen=True)
class QueueWait(_Delay):
    """The event that an admitted customer waits longer than `above`."""

    key = "wait"
    _axis_labels = AxisLabels("time", "wait of an arrival")

    def _known(self) -> Foregone | None:
        if self.above < 0:
            return certain("the level is negative")
        if never_waits(self.model):
            return impossible("every customer who is admitted finds a free server")
        if not ties.exceeds(longest_wait(self.model), self.above):
            return impossible(f"no admitted customer waits longer than {longest_wait(self.model):.10g}")
        return None


@dataclass(frozen=True)
class QueueResponse(_Delay):
    """The event that an admitted customer's wait and service take longer than `above`."""

    key = "response"
    _axis_labels = AxisLabels("time", "wait of an arrival")

    def _known(self) -> Foregone | None:
        service = self.model.service
        shortest, longest = service.support
        can_be_shortest = measure.log_mass_at(service, shortest) > -math.inf
        if ties.exceeds(shortest, self.above) or not (can_be_shortest or ties.exceeds(self.above, shortest)):
            return certain("the service alone takes longer")
        if not ties.exceeds(most := longest_wait(self.model) + longest, self.above):
            return impossible(f"no admitted customer stays longer than {most:.10g}")
        return None
