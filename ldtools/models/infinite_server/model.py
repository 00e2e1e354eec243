"""The infinite-server queue, its occupancy, and the levels that are certain or impossible."""

import math
from dataclasses import dataclass

from ldtools.arrivals.cluster import clusters_of
from ldtools.arrivals.process import ArrivalProcess, a_process, dynamics_of, poisson_rate, require_steady
from ldtools.arrivals.simulated import SimulatedProcess
from ldtools.arrivals.time_varying import intensity_of, require_valid_until
from ldtools.core.description import checked, counting, duration, positive, real
from ldtools.core.event import AxisLabels, Event, Foregone, Levels, Model, certain, impossible
from ldtools.errors import InputError, UnstableError
from ldtools.laws import measure
from ldtools.laws.law import Law, nonnegative_law
from ldtools.models.birth_death.model import BirthDeath, FirstPassage
from ldtools.models.infinite_server import packing
from ldtools.models.infinite_server.slots import slots_in
from ldtools.numerics import ties
from ldtools.numerics.arrays import floats


@dataclass(frozen=True)
class InfiniteServerQueue(Model):
    """The G/GI/∞ queue: every customer is served from the moment of arrival.

    Parameters
    ----------
    arrivals : ArrivalProcess
    service : Law
        The time that each customer stays.
    speed : float, default 1
        Run the arrivals this many times as fast.
    sources : int, default 1
        Feed the queue with this many independent copies of the arrivals.
    """

    key = "infinite-server"
    _data_key = "service"
    arrivals: ArrivalProcess = checked(a_process)
    service: Law = checked(nonnegative_law)
    speed: float = checked(positive, default=1.0)
    sources: int = checked(counting, default=1)

    def occupancy(self, above: float, time: float = math.inf) -> "Occupancy":
        """The event that more than `above` customers are present at `time`, starting from empty.

        An infinite time asks for the time-stationary law. Neither `speed` nor `sources` multiplies
        the level.
        """
        return Occupancy(self, above, time)

    def first_passage(self, level: int, within: tuple[float, float], start: int = 0) -> FirstPassage:
        """The event that the number present first equals `level` at a time in (within[0], within[1]].

        It needs Poisson arrivals and exponential service, which make the queue a birth-death chain.
        """
        return FirstPassage(self, level, within, start)

    def _as_birth_death(self) -> BirthDeath:
        parameters = {"gamma": poisson_rate(self.arrivals), "mu": measure.exponential_rate(self.service)}
        if not all(parameters.values()):
            raise InputError("first passage needs single Poisson arrivals and exponential service", "kind")
        return BirthDeath("gamma", "mu*x", self.speed * self.sources, parameters)


@dataclass(frozen=True)
class Occupancy(Event):
    """The event that more than `above` customers are present at `time`."""

    key = "occupancy"
    _axis_labels = AxisLabels("time", "customers so far who will be there at the end")
    model: InfiniteServerQueue
    above: float = checked(real)
    time: float = checked(duration, default=math.inf)

    def _validate(self) -> None:
        if math.isfinite(self.time):
            require_valid_until(self.model.arrivals, self.time * self.model.speed)
            return
        require_steady(self.model.arrivals, "choose a finite time", "time")
        if math.isinf(self.model.service.mean):
            cause = "there is no steady state, as the mean service time is infinite; choose a finite time"
            raise UnstableError(cause, "time")

    def _foregone(self) -> Foregone | None:
        least, most = occupancy_range(self)
        if whole_level(self) < least:
            return certain(f"at least {least:g} customers are present")
        if whole_level(self) >= most:
            return impossible(f"at most {most:g} customers can be present")
        return None

    def _levels(self) -> Levels:
        return Levels("above", lowest=0, step=1, scale=1)


def whole_level(event: Occupancy) -> int:
    """The largest count outside the event."""
    return math.floor(ties.steps_in(event.above, 1.0))


def _epochs_within(event: Occupancy, stay: float, gap: float, most: bool) -> float:
    """The most (or fewest) arrival epochs younger than `stay` at the event's time, for gaps of `gap`."""
    model = event.model
    if gap == 0 or math.isinf(min(stay, event.time)):
        return math.inf
    if math.isinf(gap):
        return 0
    dynamics = dynamics_of(model.arrivals)
    assert dynamics is not None
    step = gap / model.speed
    if math.isinf(stay):
        gaps_in_stay = in_stay = math.inf
    else:
        gaps_in_stay = ties.steps_in(stay, step)
        in_stay = math.ceil(gaps_in_stay) if most else math.floor(gaps_in_stay)
    if math.isinf(event.time):
        return in_stay

    gaps_in_time = ties.steps_in(event.time, step)
    if all(law.support[0] == law.support[1] == gap for law in dynamics.laws):  # clockwork, so the epochs are known
        slots = slots_in(event.time, step, floats([stay]))
        young = math.ceil((stay - slots.offset) / step) if stay < event.time + step else slots.whole
        return min(young, slots.whole)
    attained = all(measure.log_mass_at(law, gap) > -math.inf for law in dynamics.laws if gap in law.support)
    in_time = math.ceil(gaps_in_time) - 1 if most and not attained else math.floor(gaps_in_time)
    return min(in_stay, in_time)


def occupancy_range(event: Occupancy) -> tuple[float, float]:
    """Bounds on the number present that hold with probability 1."""
    model = event.model
    shortest_stay, longest_stay = model.service.support
    if longest_stay == 0:
        return 0, 0
    dynamics = dynamics_of(model.arrivals)
    # Only gaps of 0, which give the rewards a finite limit, can bring an arrival at time 0.
    may_be_at_once = math.isfinite(dynamics.reward_limit) if dynamics else isinstance(model.arrivals, SimulatedProcess)
    if event.time == 0 and not may_be_at_once:
        return 0, 0
    since = max(event.time - longest_stay, 0.0)
    if (rate := intensity_of(model.arrivals)) and rate.is_silent(since * model.speed, event.time * model.speed):
        return 0, 0
    clusters = clusters_of(model.arrivals)
    if clusters and not (clusters.count_centres or ties.exceeds(event.time * model.speed, clusters.delay.support[0])):
        return 0, 0
    if dynamics is None:
        return 0, math.inf
    smallest_batch, largest_batch = model.arrivals.batch.support if model.arrivals.batch else (1, 1)
    longest_gap = max(law.support[1] for law in dynamics.laws) if dynamics.arrival.all() else math.inf
    fewest_epochs = _epochs_within(event, shortest_stay, longest_gap, most=False)
    most_epochs = _epochs_within(event, longest_stay, dynamics.shortest_gap, most=True)
    most_epochs = min(most_epochs, packing.most_epochs(dynamics, longest_stay * model.speed, event.time * model.speed))
    least = model.sources * smallest_batch * fewest_epochs
    most = model.sources * largest_batch * most_epochs if most_epochs else 0  # batches may be unbounded
    return least, most
