import math
from dataclasses import dataclass

from ldtools.arrivals.process import ArrivalProcess, a_process, dynamics_of, poisson_rate
from ldtools.core.description import checked, counting, duration, positive, real
from ldtools.core.event import AxisLabels, Event, Foregone, Levels, Model, certain, impossible
from ldtools.errors import InputError
from ldtools.laws import measure
from ldtools.laws.law import Law, nonnegative_law
from ldtools.models.birth_death.model import BirthDeath, FirstPassage
from ldtools.numerics.precision import as_written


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
    time: float = checked(duration)

    def _validate(self) -> None:
        if math.isinf(self.time) and math.isinf(self.model.service.mean):
            cause = "there is no steady state, as the mean service time is infinite; choose a finite time"
            raise InputError(cause, "time")

    def _foregone(self) -> Foregone | None:
        least, most = occupancy_range(self)
        if self.above < least:
            return certain(f"at least {least:g} customers are present")
        if self.above >= most:
            return impossible(f"at most {most:g} customers can be present")
        return None

    def _levels(self) -> Levels:
        return Levels("above", lowest=0, step=1, scale=1)


def _epochs_within(event: Occupancy, stay: float, gap: float, most: bool) -> float:
    """The most (or fewest) arrival epochs younger than `stay` at the event's time, for gaps of `gap`."""
    model = event.model
    if gap == 0 or math.isinf(min(stay, event.time)):
        return math.inf
    if math.isinf(gap):
        return 0
    step = as_written(gap) / as_written(model.speed)
    gaps = dynamics_of(model.arrivals)
    assert gaps is not None
    attained = all(measure.log_mass_at(law, gap) > -math.inf for law in gaps.laws if gap in law.support)
    window = math.inf if math.isinf(stay) else as_written(stay) / step
    in_window = math.inf if math.isinf(window) else math.ceil(window) if most else math.floor(window)
    if math.isinf(event.time):
        return in_window
    steps = as_written(event.time) / step
    if all(law.support[0] == law.support[1] == gap for law in gaps.laws):
        return math.floor(steps) - (0 if window > steps else math.floor(steps - window))
    return min(in_window, math.ceil(steps) - 1 if most and not attained else math.floor(steps))


def occupancy_range(event: Occupancy) -> tuple[float, float]:
    """Bounds on the number present that hold with probability 1."""
    model = event.model
    shortest, longest = model.service.support
    if event.time == 0 or longest == 0:
        gaps = dynamics_of(model.arrivals)
        if longest == 0 or gaps is None or math.isinf(gaps.reward_limit):
            return 0, 0
    if (gaps := dynamics_of(model.arrivals)) is None:
        return 0, math.inf
    smallest, largest = model.arrivals.batch.support if model.arrivals.batch else (1, 1)
    longest_gap = max(law.support[1] for law in gaps.laws) if gaps.arrival.all() else math.inf
    fewest = _epochs_within(event, shortest, longest_gap, most=False)
    most = _epochs_within(event, longest, gaps.shortest_gap, most=True)
    return model.sources * smallest * fewest, most and model.sources * largest * most
