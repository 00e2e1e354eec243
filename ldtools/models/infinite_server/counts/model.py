"""An arrival process by itself, and the event that many arrive."""

import math
from dataclasses import dataclass

from ldtools.arrivals.process import ArrivalProcess, a_process
from ldtools.arrivals.time_varying import require_valid_until
from ldtools.core.description import checked, derived, duration, real
from ldtools.core.event import AxisLabels, Event, Foregone, Levels, Model, certain, impossible
from ldtools.errors import InputError
from ldtools.laws import Deterministic
from ldtools.models.infinite_server.model import InfiniteServerQueue, Occupancy, occupancy_range, whole_level

_STAY = 3.0  # over the time; well clear of the oldest age, even as the solvers move it to settle ties


def _finite_time(value: object) -> float:
    if math.isinf(time := duration(value)):
        raise InputError("must be finite, since arrivals are counted from time 0 up to it")
    return time


@dataclass(frozen=True)
class Arrivals(Model):
    """An arrival process, with nothing that it feeds.

    Parameters
    ----------
    arrivals : ArrivalProcess
    """

    key = "arrivals"
    arrivals: ArrivalProcess = checked(a_process)

    def count(self, above: float, time: float) -> "Count":
        """The event that more than `above` customers arrive at `time` or before."""
        return Count(self, above, time)


@dataclass(frozen=True)
class Count(Event):
    """The event that more than `above` customers arrive at `time` or before. Batches are counted in full."""

    key = "count"
    _axis_labels = AxisLabels("time", "arrivals so far")
    model: Arrivals
    above: float = checked(real)
    time: float = checked(_finite_time)

    def _validate(self) -> None:
        require_valid_until(self.model.arrivals, self.time)

    def _foregone(self) -> Foregone | None:
        return self._reduced()._foregone()

    def _levels(self) -> Levels:
        return self._reduced()._levels()

    @derived
    def _reduced(self) -> "Counted":
        stay = Deterministic(_STAY * self.time or 1.0)
        return Counted(InfiniteServerQueue(self.model.arrivals, stay), self.above, self.time)


@dataclass(frozen=True)
class Counted(Occupancy):
    """A count, as an occupancy whose service outlasts the time."""

    key = Count.key
    _axis_labels = Count._axis_labels

    def _foregone(self) -> Foregone | None:
        least, most = occupancy_range(self)
        if whole_level(self) < least:
            return certain(f"at least {least:g} arrive by then")
        if whole_level(self) >= most:
            return impossible(f"at most {most:g} can arrive by then")
        return None
