"""A queue's loss, wait or response in Ciw, by independent runs from empty."""

import math
import time
from typing import NamedTuple

import ciw
import numpy as np

import ldtools as ld
from ldtools.models import Loss, QueueResponse

RUNS = 40  # enough for their spread to be known to about a ninth
MARGIN = 1000  # customers who are not counted at each end of a run: to forget the start, and for all others to finish

LAWS = {
    ld.Exponential: lambda law: ciw.dists.Exponential(law.rate),
    ld.Gamma: lambda law: ciw.dists.Gamma(law.shape, 1 / law.rate),
    ld.Lognormal: lambda law: ciw.dists.Lognormal(law.mu, law.sigma),
    ld.Weibull: lambda law: ciw.dists.Weibull(law.scale, law.shape),
    ld.Empirical: lambda law: ciw.dists.Empirical(list(law.values)),
}


class Simulated(NamedTuple):
    probability: float
    relative_error: float
    seconds: float


def _network(queue: ld.Queue) -> ciw.Network:
    """For Poisson or renewal arrivals without batches."""
    arrivals = queue.arrivals
    gaps = ld.Exponential(arrivals.rate) if isinstance(arrivals, ld.PoissonProcess) else arrivals.gaps
    return ciw.create_network(
        arrival_distributions=[LAWS[type(gaps)](gaps)],
        service_distributions=[LAWS[type(queue.service)](queue.service)],
        number_of_servers=[queue.servers],
        queue_capacities=[queue.waiting_room],
    )


def _hits(event: ld.Event, customers: int, seed: int) -> list[bool]:
    """For each customer who counts in one run."""
    gap = 1 / event.model.arrivals.mean_rate
    opens, closes = MARGIN * gap, (MARGIN + customers) * gap
    ciw.seed(seed)
    simulation = ciw.Simulation(_network(event.model))
    simulation.simulate_until_max_time(closes + MARGIN * gap)
    records = [record for record in simulation.get_all_records() if opens <= record.arrival_date < closes]
    if isinstance(event, Loss):
        return [record.record_type == "rejection" for record in records]
    served = [record for record in records if record.record_type == "service"]
    if isinstance(event, QueueResponse):
        return [record.waiting_time + record.service_time > event.above for record in served]
    return [record.waiting_time > event.above for record in served]


def simulate(event: ld.Event, customers: int) -> Simulated:
    """The error is that of a ratio of two means over the runs."""
    started = time.process_time()
    runs = (_hits(event, customers // RUNS, seed) for seed in range(RUNS))
    hits, counts = np.transpose([(sum(run), len(run)) for run in runs])
    probability = hits.sum() / counts.sum()
    spread = np.std(hits - probability * counts, ddof=1)
    error = spread * math.sqrt(RUNS) / hits.sum() if hits.any() else math.inf
    return Simulated(probability, error, time.process_time() - started)
