"""The bins of time of a look-back, with what each way asks of the services and the arrivals in them."""

import math
from typing import NamedTuple

import numpy as np

from estimators.schemes.servers.calibration import bends
from estimators.schemes.servers.inflows import inflow_of
from estimators.schemes.servers.ways import Ways, endings, log_guide
from estimators.schemes.sizes import Sizes, ages_for
from ldtools.models.servers.model import Queue, is_overloaded
from ldtools.numerics.arrays import Array, exp, log_sum

_LEAD_BINS = 6  # before each lead, as far as the next
_OLDEST_BINS = 40  # and before the longest
_END_BINS = 200  # before all the ends together
_LARGEST_REWARD = 15.0  # that counts in a distance


class Bins(NamedTuple):
    """Stretches of time from the horizon on."""

    edges: Array
    service_guide: Array  # by way, the bin in which a service begins, and cell
    rewards: Array  # of a customer, by way and bin of the past

    @property
    def past(self) -> int:
        """The number that end by time 0."""
        return self.rewards.shape[1]

    def averaged(self, ways: Array, edges: Array) -> "Bins":
        """Of some ways, between other edges. `bins_for` would not do for a bin that is far wider than a service."""
        overlaps = np.diff(np.clip(self.edges, edges[:-1, None], edges[1:, None])) / np.diff(edges)[:, None]
        past = int(edges.searchsorted(0.0))
        return Bins(edges, overlaps @ self.service_guide[ways], self.rewards[ways] @ overlaps[:past, : self.past].T)


def bins_for(queue: Queue, ways: Ways, service: Sizes, edges: Array) -> Bins:
    early, late = edges[:-1, None], edges[1:, None]
    guide = log_guide(ways, endings(ways, early, late, service.low, service.high))
    before_lead = log_sum(service.log_mass + guide) * (not is_overloaded(queue))
    rewards = np.where(-ways.lead[:, None] <= early.T, ways.beta_before[:, None], before_lead)
    return Bins(edges, guide, rewards[:, : edges.searchsorted(0.0)])


def first_edges(ways: Ways, service: Sizes, horizon: float) -> Array:
    ages = ages_for(service).edges
    ends = np.unique(ways.end[1:]) if ways.end.size > 1 else np.zeros(1)
    lengths = np.union1d(service.low, ages)
    before_ends = ends[:, None] - lengths[:: math.ceil(lengths.size * ends.size / _END_BINS)]
    leads = np.unique(ways.lead)
    before_leads = leads[:, None] + ages[:: math.ceil(ages.size / _LEAD_BINS)]
    is_needed = before_leads < np.append(leads[1:], np.inf)[:, None]
    oldest = leads[-1] + ages[:: math.ceil(ages.size / _OLDEST_BINS)]
    steps = ends[:, None] - np.union1d(bends(service), service.low[:1])
    edges = np.concatenate([before_ends.ravel(), steps.ravel(), ends, -before_leads[is_needed], -leads, -oldest, [0.0]])
    return np.append(-horizon, np.unique(edges[edges > -horizon]))


def distances(queue: Queue, ways: Ways, service: Sizes, horizon: float) -> Array:
    """Between each two ways, Hellinger's squared distance of their customers, taken as Poisson.

    Drawing one's paths under the other multiplies the variance by about e to four times this.
    """
    inflow = inflow_of(queue)
    bins = bins_for(queue, ways, service, first_edges(ways, service, horizon))
    widths = np.diff(bins.edges)
    most_starts = queue.servers / queue.service.mean
    arrival_rates = inflow.rate * exp(np.minimum(bins.rewards, _LARGEST_REWARD))
    starts = np.full(widths.size, most_starts)
    starts[: bins.past] = np.minimum(arrival_rates.max(axis=0), most_starts)
    log_chances = service.log_mass + bins.service_guide
    services = exp(log_chances - log_sum(log_chances)[..., None]) * (starts * widths)[:, None]
    arrivals = arrival_rates * widths[: bins.past] * inflow.dispersion
    roots = np.sqrt(np.hstack([services.reshape(len(arrivals), -1), arrivals]))
    products = roots @ roots.T
    return products.diagonal()[:, None] + products.diagonal() - 2 * products
