"""What a single server and an insurer have in common: work arrives in lumps and drains steadily."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ldtools.arrivals import AR1Process, ArrivalProcess
from ldtools.arrivals.dynamics import Dynamics
from ldtools.arrivals.process import dynamics_of, poisson_rate, shortest_gap
from ldtools.core.description import derived
from ldtools.core.event import Event, Levels
from ldtools.errors import InputError
from ldtools.laws import Law, measure
from ldtools.laws.law import nonnegative_law
from ldtools.numerics import ties
from ldtools.numerics.arrays import Array, floats

_FINEST_SPAN = 1e-6  # of a mean gap; a finer lattice has too many points to sum over, and is treated as none
_SUMMED_TIES = 10  # a walk adds up the roundings of many terms
LOAD_ROUNDING = 1e-14  # a load this near 1 may be exactly 1 but for rounding, and counts as 1


@dataclass(frozen=True, eq=False)
class Workload:
    """The random walk of work less drain, whose maximum is a queue's wait or an insurer's greatest loss."""

    arrivals: ArrivalProcess
    service: Law  # or the claims
    drain: float = 1.0  # the premium
    service_key: str = "service"  # what the model calls these two; a queue has no key for its drain
    drain_key: str | None = None
    looks_back: bool = True  # an arrival finds the work of the past, and an insurer faces the future

    @property
    def batch(self) -> Law | None:
        return self.arrivals.batch

    @property
    def dynamics(self) -> Dynamics | None:
        return dynamics_of(self.arrivals)

    @property
    def gaps(self) -> Law | None:
        """The gaps' law, if they are independent."""
        return self.dynamics.laws[0] if self.dynamics and self.dynamics.is_renewal else None

    @property
    def is_poisson(self) -> bool:
        """Whether customers arrive one by one in a Poisson process."""
        return bool(poisson_rate(self.arrivals))

    @property
    def autoregressive(self) -> AR1Process | None:
        return self.arrivals if isinstance(self.arrivals, AR1Process) and self.dynamics is None else None

    @property
    def load(self) -> float:
        return self.arrivals.mean_rate * self.service.mean / self.drain

    @property
    def mean_batch(self) -> float:
        return self.batch.mean if self.batch else 1.0

    @property
    def mean_work(self) -> float:
        """Brought by one arrival epoch."""
        return self.service.mean * self.mean_batch

    @property
    def mean_gap(self) -> float:
        """As the work that drains during it."""
        return self.drain * self.mean_batch / self.arrivals.mean_rate

    @property
    def span(self) -> float | None:
        """Of the lattice that the work in the system lives on, if any."""
        if self.dynamics is None:
            return None
        gap_laws = self.dynamics.laws
        to_work = [1.0] + [self.drain] * len(gap_laws)
        span = measure.common_span([self.service, *gap_laws], to_work)
        return span if span and span > _FINEST_SPAN * self.mean_gap else None

    @property
    def is_atomic(self) -> bool:
        """Whether an atom of an epoch's work can fill an atom of an independent gap, so that the walk has ties."""
        gaps = measure.split(self.gaps).atomic if self.gaps else None
        service = measure.split(self.service).atomic
        if gaps is None or service is None:
            return False
        longest = service.law.support[1]
        most = longest * (self.batch.support[1] if self.batch and longest else 1)
        return bool(self.span) or not ties.exceeds(gaps.law.support[0] * self.drain, most)

    @property
    def never_builds(self) -> bool:
        """Whether the most work that an epoch can bring drains within the shortest gap."""
        longest_service = self.service.support[1]
        largest_batch = self.batch.support[1] if self.batch and longest_service else 1
        return not ties.exceeds(longest_service * largest_batch, shortest_gap(self.arrivals) * self.drain)

    def per_epoch(self, service_kappa: Array) -> Array:
        """The cumulant of an epoch's work, from that of one service time."""
        if self.batch is None:
            return service_kappa
        finite = np.isfinite(service_kappa)
        return np.where(finite, self.batch.kappa(np.where(finite, service_kappa, 0.0)), service_kappa)

    def growth(self, theta: ArrayLike) -> Array:
        """The long-run cumulant of an epoch's work less the drain during a gap."""
        theta = floats(theta)
        return self.arrivals.kappa(-self.drain * theta) + self.per_epoch(self.service.kappa(theta))

    def threshold(self, level: float) -> float:
        """The level of work, moved on a lattice to halfway between two values."""
        return ties.threshold(level, self.span)

    def barrier(self, level: float, customers: float = 0) -> float:
        """What a simulated walk must pass to be strictly above the level, after the gaps of so many customers.

        Off a lattice a sum of atoms can still equal the level, and its rounding must not decide.
        """
        if self.span:
            return self.threshold(level)
        return level + _SUMMED_TIES * ties.TIE * (level + (customers + 1) * self.service.mean)


def servers_needed(offered_load: float) -> int:
    """The fewest with which a queue is stable."""
    return math.floor(offered_load * (1 + 2 * LOAD_ROUNDING)) + 1


def work_law(value: object) -> Law:
    """Check the law of a service time or a claim."""
    law = nonnegative_law(value)
    if math.isinf(law.mean):
        raise InputError("has an infinite mean, so work arrives faster than any rate can clear it")
    return law


@derived
def workload_of(model: Any) -> Workload:
    return model._workload()


class WorkEvent(Event):
    """The event that the walk of a model's `Workload` ever passes a level."""

    def _level(self) -> float:
        raise NotImplementedError


def level_of(event: WorkEvent) -> float:
    """In work, or for a backlog in whole customers."""
    return event._level()


def levels_of_work(work: Workload, key: str) -> Levels:
    return Levels(key, lowest=0, step=work.span, scale=work.mean_work or 1)
