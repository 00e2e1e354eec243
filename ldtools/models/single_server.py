import math
from dataclasses import dataclass
from typing import Any

from ldtools.arrivals.process import ArrivalProcess, a_process
from ldtools.description import checked, derived, real
from ldtools.errors import InputError
from ldtools.laws.law import Law, nonnegative_law
from ldtools.models.event import Event, Foregone, Model, certain, impossible
from ldtools.models.workload import Workload


def work_law(value: object) -> Law:
    if math.isinf((law := nonnegative_law(value)).mean):
        raise InputError("has an infinite mean, so work arrives faster than any rate can clear it")
    return law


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
    arrivals: ArrivalProcess = checked(a_process)
    service: Law = checked(work_law)

    def _validate(self) -> None:
        if (load := self.load) >= 1 - 1e-14:
            cause = f"the load is {load:.6g}, so there is no steady state; slow the arrivals or shorten the service"
            raise InputError(f"{cause} to bring it below 1")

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


@derived
def workload_of(model: Any) -> Workload:
    return model._workload()


@dataclass(frozen=True)
class _Excess(Event):
    model: SingleServerQueue
    above: float = checked(real)

    def _foregone(self) -> Foregone | None:
        if self.above < 0:
            return certain("the level is negative")
        if workload_of(self.model).never_builds:
            return impossible("service is always over before the next arrival, so no queue builds up")
        return None


@dataclass(frozen=True)
class Backlog(_Excess):
    """The event that an arrival finds more than `above` customers in the system."""

    key = "backlog"


@dataclass(frozen=True)
class Wait(_Excess):
    """The event that an arrival waits longer than `above`."""

    key = "wait"
