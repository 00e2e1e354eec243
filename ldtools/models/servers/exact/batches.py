"""What customers see, from what their batches find. With batches B and a capacity K, and N found,

P(loss) = E (B − (K − N))⁺ / E B,   and n are ahead of an admitted customer with the weight P(N ≤ n < N + B).
"""

import math

import numpy as np

from ldtools.laws import measure
from ldtools.laws.discrete import log_tail_sums
from ldtools.models.servers import reach
from ldtools.models.servers.model import Queue
from ldtools.numerics.arrays import Array, exp, log_sum

_FAINT_MARGIN = 1e20  # a batch's chance is multiplied by rates before it is dropped
_SIZE_GROUPS = 300  # in each of which the largest batch is given the chance of the smallest


def are_several(queue: Queue) -> bool:
    """Whether customers ever come together."""
    return reach.largest_batch(queue.arrivals) > 1


def empty_chance(queue: Queue) -> float:
    return math.exp(queue.arrivals.batch.log_density(0.0)) if queue.arrivals.batch else 0.0


def largest(queue: Queue, room: int, rare: float) -> int:
    """That must be told apart from larger ones, if those rarer than `rare` need not be."""
    batch = queue.arrivals.batch
    if batch is None or not are_several(queue):
        return 1
    most = int(min(batch.support[1], queue.servers + room))
    log_rare = math.log(rare) + float(batch.log_survival(0))
    if batch.log_survival(most - 1) > log_rare:
        return most
    return min(most, math.ceil(measure.quantile_beyond(batch, log_rare)) + 1)


def sizes(queue: Queue, most: int) -> Array:
    """The chances of 1, 2, … customers, and last that of `most` or more."""
    if (batch := queue.arrivals.batch) is None:
        return np.ones(1)
    return exp(np.append(batch.log_density(np.arange(1, most)), batch.log_survival(most - 1)))


def log_loss(queue: Queue, log_found: Array) -> float:
    batch = queue.arrivals.batch
    if batch is None:
        return float(log_found[-1] - log_sum(log_found))
    free = np.arange(log_found.size)[::-1]
    return float(log_sum(log_found + batch.log_excess(free)) - log_sum(log_found)) - math.log(batch.mean)


def error_from_dropped(queue: Queue, log_found: Array, faint: float) -> float:
    """A bound on the share that batches near underflow could add to the chance of finding at least any number."""
    batch, capacity = queue.arrivals.batch, log_found.size - 1
    first = largest(queue, capacity - queue.servers, faint * _FAINT_MARGIN)
    if batch is None or first >= capacity:
        return 0.0
    log_tails = log_tail_sums(log_found)
    steps = np.unique(np.ceil(np.geomspace(first, capacity, _SIZE_GROUPS)).astype(int).clip(max=capacity))
    log_gains = [np.max(log_tails[:-size] - log_tails[size:]) for size in steps[1:]]
    return float(exp(log_sum(batch.log_survival(steps[:-1]) + log_gains))) * capacity**2


def log_ahead(queue: Queue, log_found: Array) -> Array:
    assert queue.arrivals.batch is not None
    log_more = queue.arrivals.batch.log_survival(np.arange(log_found.size))
    return np.array([log_sum(log_found[: ahead + 1] + log_more[ahead::-1]) for ahead in range(log_found.size - 1)])
