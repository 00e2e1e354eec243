"""The G/GI/c/K queue, customer by customer, for the plain simulator."""

import heapq
import math
from typing import NamedTuple

import numba
import numpy as np

import ldtools as ld
from benchmarks.study.draws import Random, draw, stream


class Traffic(NamedTuple):
    """Its times lie on a binary grid on which every sum is exact, so a wait of just one service time is a tie."""

    moments: np.ndarray  # at which somebody arrives
    customers: np.ndarray  # at each moment
    services: np.ndarray  # of each customer

    @property
    def offered_load(self) -> float:
        return self.services.sum() / self.moments[-1]


class Served(NamedTuple):
    found: np.ndarray  # in the system, at each moment
    waits: np.ndarray  # of each customer; NaN for one who is turned away


def traffic(model: ld.Queue | ld.SingleServerQueue, rng: Random, work: int) -> Traffic:
    gaps, customers, _ = stream(model.arrivals, rng, work)
    services = draw(model.service, rng, customers.sum())
    grid = math.ulp(2 * (gaps.sum() + services.sum()))
    # Rounding up keeps whole ticks whole, and a short time from becoming none.
    gaps, services = (np.ceil(times / grid) * grid for times in (gaps, services))
    return Traffic(np.cumsum(gaps)[customers > 0], customers[customers > 0], services)


@numba.njit(cache=True)
def serve(traffic: Traffic, servers: int, waiting_room: float) -> Served:
    """First come first served, from empty."""
    found, waits = np.empty(len(traffic.moments)), np.full(len(traffic.services), np.nan)
    free_at = [0.0] * servers  # a heap: when each server will be done with all who have been admitted
    departures = [math.inf]  # a heap of those in the system, above an entry that never leaves
    first = 0
    for index, now in enumerate(traffic.moments):
        while departures[0] <= now:
            heapq.heappop(departures)
        found[index] = len(departures) - 1
        admitted = int(min(traffic.customers[index], servers + waiting_room - found[index]))
        for customer in range(first, first + admitted):
            start = max(free_at[0], now)
            waits[customer] = start - now
            heapq.heapreplace(free_at, start + traffic.services[customer])
            heapq.heappush(departures, start + traffic.services[customer])
        first += traffic.customers[index]
    return Served(found, waits)
