"""The single-server queue and its events."""

import math
from dataclasses import dataclass
from types import MappingProxyType

from ldtools.arrivals.process import ArrivalProcess, a_process, require_steady
from ldtools.arrivals.simulated import require_clear_load
from ldtools.core.description import checked, real
from ldtools.core.event import AxisLabels, Foregone, Levels, Model, certain, impossible
from ldtools.errors import UnstableError
from ldtools.laws import measure
from ldtools.laws.law import Law
from ldtools.models.queue import reach
from ldtools.models.queue.bounded import greatest_work
from ldtools.models.queue.workload import (
    LOAD_ROUNDING,
    WorkEvent,
    Workload,
    levels_of_work,
    servers_needed,
    work_law,
    workload_of,
)
from ldtools.numerics import ties


@dataclass(frozen=True)
class SingleServerQueue(Model):
    """The G/GI/1 queue, first come first served, in its steady state.

    Parameters
    ----------
    arrivals : ArrivalProcess
    service : Law
        The service time, light- or heavy-tailed.
    """

    key = "single-server"
    _data_key = "service"
    _found_elsewhere = MappingProxyType({"servers": "queue", "waiting_room": "queue", "loss": "queue"})
    arrivals: ArrivalProcess = checked(a_process)
    service: Law = checked(work_law)

    def _validate(self) -> None:
        require_steady(self.arrivals, key="arrivals")
        require_clear_load(self.arrivals, self.load)
        if self.load >= 1 - LOAD_ROUNDING:
            raise UnstableError(
                f"the load is {self.load:.6g}, so there is no steady state; slow the arrivals or shorten the service "
                f'to bring it below 1, or use kind "queue" (Queue), which is stable with {servers_needed(self.load):,} '
                "servers"
            )

    @property
    def load(self) -> float:
        """The arrival rate times the mean service time."""
        return workload_of(self).load

    def _workload(self) -> Workload:
        return Workload(self.arrivals, self.service)

    def backlog(self, above: float) -> "Backlog":
        """The event that an arrival, or a batch, finds more than `above` customers in the system.

        A customer who leaves at the very moment of the arrival is not counted.
        """
        return Backlog(self, above)

    def wait(self, above: float) -> "Wait":
        """The event that an arrival, or the first of a batch, waits longer than `above` for service."""
        return Wait(self, above)

    def response(self, above: float) -> "Response":
        """The event that the wait and the service of an arrival, or the first of a batch, take longer than `above`."""
        return Response(self, above)


@dataclass(frozen=True)
class _Excess(WorkEvent):
    model: SingleServerQueue
    above: float = checked(real)

    def _foregone(self) -> Foregone | None:
        if self.above < 0:
            return certain("the level is negative")
        if workload_of(self.model).never_builds:
            return impossible("service is always over before the next arrival, so no queue builds up")
        if not self._is_within_reach(self._level()):
            return impossible("the gaps are never short for long enough to build up that much")
        return None

    def _is_within_reach(self, level: float) -> bool:
        raise NotImplementedError


@dataclass(frozen=True)
class Backlog(_Excess):
    """The event that an arrival finds more than `above` customers in the system."""

    key = "backlog"
    _axis_labels = AxisLabels("time", "customers in the system")

    def _level(self) -> float:
        return ties.steps_in(self.above, 1) // 1

    def _is_within_reach(self, level: float) -> bool:
        return reach.can_hold_more(workload_of(self.model), level)

    def _levels(self) -> Levels:
        return Levels("above", lowest=0, step=1, scale=1)


@dataclass(frozen=True)
class Wait(_Excess):
    """The event that an arrival waits longer than `above`."""

    key = "wait"
    _axis_labels = AxisLabels("time", "work in the system")

    def _level(self) -> float:
        return self.above

    def _is_within_reach(self, level: float) -> bool:
        return reach.can_exceed(workload_of(self.model), level)

    def _levels(self) -> Levels:
        return levels_of_work(workload_of(self.model), "above")


@dataclass(frozen=True)
class Response(_Excess):
    """The event that an arrival's wait and own service take longer than `above`."""

    key = "response"
    _axis_labels = AxisLabels("time", "work in the system")

    def _level(self) -> float:
        return self.above

    def _foregone(self) -> Foregone | None:
        service = self.model.service
        shortest, longest = service.support
        can_be_shortest = measure.log_mass_at(service, shortest) > -math.inf
        if ties.exceeds(shortest, self.above) or not (can_be_shortest or self.above > shortest):
            return certain("the service alone takes longer")
        work = workload_of(self.model)
        most = longest + (0.0 if work.never_builds else greatest_work(work))
        if not ties.exceeds(most, self.above):
            return impossible(f"no customer stays longer than {most:.10g}")
        return None

    def _levels(self) -> Levels:
        return levels_of_work(workload_of(self.model), "above")


ServerEvent = Backlog | Wait | Response
