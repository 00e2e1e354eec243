"""An arrival process by itself, and the event that many arrive."""

import math
from dataclasses import dataclass

from ldtools.arrivals.process import ArrivalProcess, a_process, dynamics_of
from ldtools.arrivals.time_varying import intensity_of, require_valid_until
from ldtools.core.description import checked, derived, duration, real
from ldtools.core.event import AxisLabels, Event, Foregone, Levels, Model, certain, impossible
from ldtools.errors import InputError
from ldtools.laws import Deterministic, Poisson, measure
from ldtools.models.infinite_server.model import InfiniteServerQueue, Occupancy, occupancy_range, whole_level
from ldtools.models.sums.model import Sum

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
        return _counted(self)._foregone()

    def _levels(self) -> Levels:
        return _counted(self)._levels()

    @derived
    def _reduced(self) -> Event:
        """Heavy-tailed batches have no twist, but a Poisson number of them is a random sum."""
        batch = self.model.arrivals.batch
        if batch and batch.heavy_tailed and (epochs := _poisson_mean(self.model.arrivals, self.time)):
            return Sum(batch, Poisson(epochs)).tail(self.above)
        return _counted(self)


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


@derived
def _counted(event: Count) -> Counted:
    stay = Deterministic(_STAY * event.time or 1.0)
    return Counted(InfiniteServerQueue(event.model.arrivals, stay), event.above, event.time)


def _poisson_mean(arrivals: ArrivalProcess, time: float) -> float:
    """Of the number of epochs, if that is Poisson; else 0."""
    if (intensity := intensity_of(arrivals)) is not None:
        return float(intensity.cumulative(time))
    dynamics = dynamics_of(arrivals)
    return time * measure.exponential_rate(dynamics.laws[0]) if dynamics and dynamics.is_renewal else 0.0
