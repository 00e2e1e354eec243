"""A queue with cluster arrivals along one long path, with NumPy's own random numbers."""

import heapq

import numpy as np

_BLOCKS = 30


def epochs(rng, rate, offspring, delay, length, cascade=True, centres=True):
    """`offspring` and `delay` draw so many values."""
    parents = length * rng.random(rng.poisson(rate * length))
    found = [parents] * centres
    while parents.size:
        parents = parents.repeat(offspring(parents.size))
        parents = parents + delay(parents.size)
        found.append(parents)
        parents = parents[: parents.size * cascade]
    times = np.sort(np.concatenate(found))
    return times[times < length]


def seen(times, services, servers, room):
    """By customer: the number found, and the wait, which is NaN for one who is lost."""
    free, present = [0.0] * servers, []
    found, waits = [], []
    for now, service in zip(times.tolist(), services.tolist(), strict=True):
        while present and present[0] <= now + 1e-9:
            heapq.heappop(present)
        found.append(len(present))
        if len(present) >= servers + room:
            waits.append(np.nan)
            continue
        start = max(free[0], now)
        heapq.heapreplace(free, start + service)
        heapq.heappush(present, start + service)
        waits.append(start - now)
    return np.array(found), np.array(waits)


def share(hits):
    """The mean and its relative error, by batch means. The first block is a run-in."""
    means = np.array([block.mean() for block in np.array_split(hits, _BLOCKS + 1)[1:]])
    return means.mean(), means.std(ddof=1) / np.sqrt(_BLOCKS) / means.mean()
