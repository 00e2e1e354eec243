"""How high a queue climbs once all servers are busy, from the law of their departures over finite times.

With A(t) the arrivals and D(t) the departures of servers that never fall idle, x customers wait if A − D ever reaches
x, and a wait exceeds u if A(t) − D(t + u) ever reaches 0. The chance is taken to be the mean number of steps down from
that level, over the same number for the level 0. That is exact for M/M/c, where all levels are crossed alike. It needs
no Lundberg root, and it sees every way up: slow services all along, a few servers blocked, or a mixture.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ldtools.core.description import derived
from ldtools.models.queue.workload import workload_of
from ldtools.models.servers import departures
from ldtools.models.servers.departures import Table
from ldtools.models.servers.model import Queue
from ldtools.numerics.arrays import Array, exp, log, log_sum

_DECAYS = np.geomspace(1e-4, 1e6, 300)  # tilts of the gaps, over their mean; neighbours are 8% apart
_FIRST_TIME = 1e-3  # over the mean time between departures, or between arrivals
_TIME_RATIO = 1.15
_NEGLIGIBLE = 40  # a time whose Chernoff bound is so many factors of e below the best is skipped
_LAST_SHARE = 0.01  # of the crossings; with more in the last span of time, the table is too short
_LEAST_VARIANCE = 0.1  # keeps a count of regular arrivals from falling between two whole numbers


class _Arrivals(NamedTuple):
    """Per unit of time, under each of a range of tilts."""

    tilts: Array
    cumulants: Array
    means: Array
    dispersions: Array  # variance over mean


@derived
def _tilted_arrivals(queue: Queue) -> _Arrivals:
    work = workload_of(queue)
    decays = _DECAYS * queue.arrivals.mean_rate / work.mean_batch
    tilts, mean_gaps = -queue.arrivals.kappa(-decays), queue.arrivals.kappa(-decays, 1)
    usable = np.isfinite(tilts) & (mean_gaps > 0) & (np.diff(tilts, prepend=0.0) > 0)
    decays, tilts, means = decays[usable], tilts[usable], 1 / mean_gaps[usable]
    if work.batch is not None:
        tilts = work.batch.kappa_inverse(tilts)
        means = means * work.batch.kappa(tilts, 1)
    usable = np.isfinite(means) & (np.diff(tilts, prepend=0.0) > 0)
    decays, tilts, means = decays[usable], tilts[usable], means[usable]
    if work.is_poisson or tilts.size < 2:
        return _Arrivals(tilts, decays, means, np.ones_like(means))
    return _Arrivals(tilts, decays, means, np.gradient(np.log(means), tilts))


def _log_arrivals(arrivals: _Arrivals, index: int, time: float, counts: Array) -> Array:
    """log P(A(time) = count), taking the tilted count for a multiple of a Poisson one with its mean and variance."""
    tilt, mean = arrivals.tilts[index], arrivals.means[index] * time
    unit = max(arrivals.dispersions[index], min(_LEAST_VARIANCE / mean, 1.0))
    log_tilted = (counts * math.log(mean / unit) - mean) / unit - special.gammaln(counts / unit + 1) - math.log(unit)
    return log_tilted + time * arrivals.cumulants[index] - tilt * counts


def _log_crossings(queue: Queue, table: Table, waiting: float, wait: float) -> float | None:
    """None if the table is too short, and -inf if the chance is too small for it."""
    arrivals, servers = _tilted_arrivals(queue), queue.servers
    first, last = _FIRST_TIME * queue.service.mean / servers, table.horizon - wait
    times = np.geomspace(first, last, math.ceil(math.log(last / first) / math.log(_TIME_RATIO)))
    masses, flows = table.at(times + wait), table.flows(times + wait)
    counts = np.arange(masses.shape[1])
    # Counted from the fewest departures that there can be, a strong tilt does not underflow.
    fewest = np.argmax(masses > 0, axis=1)
    shifted = np.array([np.roll(row, -shift) for row, shift in zip(masses, fewest, strict=True)])
    own = log(shifted @ exp(-np.outer(counts, arrivals.tilts))) - np.outer(fewest, arrivals.tilts)
    bounds = np.outer(times, arrivals.cumulants) + servers * own - arrivals.tilts * waiting
    best, least = bounds.argmin(axis=1), bounds.min(axis=1)
    if least[-1] > least.max() - 1:  # the likeliest time is near the table's end, or beyond
        return None

    logs = np.full(times.size, -np.inf)
    for k in np.flatnonzero(least > least.max() - _NEGLIGIBLE):
        passing = departures.total(masses[k], servers, arrivals.tilts[best[k]], flows[k])
        log_rate = log_sum(passing.logs + _log_arrivals(arrivals, best[k], times[k], passing.counts + waiting))
        logs[k] = log_rate + math.log(times[k] * math.log(times[1] / times[0]))
    peak, log_total = int(logs.argmax()), float(log_sum(logs))
    if max(logs[-3:]) > log_total + math.log(_LAST_SHARE):
        return None
    tilt = arrivals.tilts[best[peak]]
    return log_total if tilt < arrivals.tilts[-1] and departures.resolves(masses[peak], tilt) else -math.inf


def _on_finest_table(queue: Queue, waiting: float, wait: float) -> float | None:
    if not _tilted_arrivals(queue).tilts.size:
        return None
    for step in departures.steps_reaching(queue.service, 2 * wait):
        found = _log_crossings(queue, departures.table(queue.service, step), waiting, wait)
        if found is not None:
            return found if math.isfinite(found) else None
    return None


@derived
def _known_crossings(queue: Queue) -> dict[tuple[float, float], float | None]:
    return {}


def log_climb(queue: Queue, waiting: float, wait: float) -> float | None:
    """The log chance of so many waiting or of such a wait, given that all servers are busy, at a load below 1.

    None if the climb takes too many service times, or is too unlikely, for the tables of departures.
    """
    known = _known_crossings(queue)
    for level in ((0.0, 0.0), (waiting, wait)):
        if level not in known:
            known[level] = _on_finest_table(queue, *level)
    at_level, at_zero = known[waiting, wait], known[0.0, 0.0]
    return None if at_level is None or at_zero is None else min(at_level - at_zero, 0.0)
