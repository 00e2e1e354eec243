"""The past of a typical arrival in bins of time: each way's rewards on them, and how far back they must reach.

What came before the first edge is replaced by its children, as a Poisson stream with their true mean. The cumulant then
lacks only the terms of second order in the older bins, and their sum is about the relative error of the probability.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.schemes.clusters.grid import Grid
from estimators.schemes.clusters.worth import Worth, epochs
from estimators.schemes.servers.bins import Bins, bins_for
from estimators.schemes.servers.calibration import Setting, arrivals_cumulant
from estimators.schemes.servers.clustered import palm
from estimators.schemes.servers.clustered.edges import fine_edges, needed
from estimators.schemes.servers.clustered.inflow import cluster_inflow_of
from estimators.schemes.servers.goal import goal_of
from estimators.schemes.servers.survey import MOST_CUSTOMERS
from estimators.schemes.servers.ways import Ways
from estimators.schemes.sizes import Sizes
from ldtools.models.servers.model import QueueEvent, is_overloaded
from ldtools.numerics.arrays import TINY, Array, exp, floats, log_sum

_BIAS = 5e-4  # aimed at,
_DEARER_BIAS = 5e-3  # or this where that would take more customers
_CHEAP_CUSTOMERS = 3e3  # than these
_DELAY_CELLS = 20
_MOST_SCALE = 1.5  # of a way's rewards
_SCALE_STEPS = 14
_SCANNED_REWARDS = np.geomspace(1e-7, 10, 60)
_A_DEVIATION = 0.5  # the cost of being one above the mean
_LEAD_RATIO = 1.4  # of ways that may share a twist
_FAR_APART = 10.0
_ENDLESS_DISTANCE = 1e6


class Past:
    """The bins go on past 0 for the services. The arrivals of the last `window` are scored."""

    def __init__(self, event: QueueEvent, ways: Ways, service: Sizes, window: float, bins: Bins) -> None:
        self.event, self.ways, self.service, self.bins = event, ways, service, bins
        self.inflow = cluster_inflow_of(event.model)
        self.grid = Grid(self.inflow.clusters, bins.edges[: bins.past + 1], steady=True, cells=_DELAY_CELLS)
        self.first_scored = int(abs(self.grid.edges[:-1] + window).argmin())
        self._grids = palm.stacked([self.grid])
        self.rewards = self._matched(self.inflow.per_epoch(self.bins.rewards))

    def solve(self, rewards: Array, first: Array | int = 0) -> palm.Palm:
        return palm.solve(self.inflow.breeding, self._grids, rewards, first=first)

    def _matched(self, rewards: Array) -> Array:
        """Scaled to the cumulant that the survey's rougher bins gave. Next to a blow-up, the bins matter much."""
        queue = self.event.model
        rewards = rewards * (self.ways.alpha + self.ways.beta_before != 0)[:, None]
        if is_overloaded(queue) or not rewards.any():
            return rewards
        wanted = arrivals_cumulant(Setting(goal_of(self.event), self.inflow, self.service, False), self.ways)
        low, step = np.zeros(wanted.size), _MOST_SCALE
        for _ in range(_SCALE_STEPS):
            step /= 2
            low += step * (self.solve((low + step)[:, None] * rewards).cumulant <= np.maximum(wanted, 0.0))
        return low[:, None] * rewards

    def worth(self, found: palm.Palm, rewards: Array) -> Worth:
        clusters = self.grid.clusters
        tilt = np.log1p(found.excess.clip(min=self.inflow.breeding.excess[0]))
        descendants = 0 * tilt if clusters.offspring.heavy_tailed else clusters.offspring.kappa(tilt)
        return Worth(rewards + descendants * clusters.cascade, descendants + rewards * clusters.count_centres, tilt)

    def needed_edges(self, chosen: Array) -> Array:
        """For the chosen ways."""
        queue, grid, edges, rewards = self.event.model, self.grid, self.bins.edges, self.rewards[chosen]
        found = self.solve(rewards)
        worth = self.worth(found, rewards)
        # The own cluster may be much of the congestion, and its members may be anywhere in it.
        own = (queue.servers + goal_of(self.event).places) / (self.ways.lead[chosen, None] + queue.service.mean)
        own = np.minimum(own, found.above.max(axis=1, keepdims=True) / (self.inflow.typical_delay or TINY**0.5))
        arrivals = np.nan_to_num(abs(epochs(grid, worth)), nan=0.0, posinf=0.0) + own * grid.widths * (rewards > 0)
        arrivals += grid.clusters.rate * grid.widths
        by_arrivals = needed(np.stack([worth.child, worth.centre], axis=-1), arrivals)

        log_chances = self.service.log_mass + self.bins.service_guide[chosen]
        roots = 2 * exp((log_chances - log_sum(log_chances)[..., None]) / 2)
        is_needed = needed(roots, np.tile(np.diff(edges) * queue.servers / queue.service.mean, (chosen.size, 1)))
        is_needed[: grid.bins] |= by_arrivals
        return edges[np.append(is_needed, True)]

    def distances(self) -> Array:
        """Between each two ways' arrivals, twice Bhattacharyya's. For Poisson arrivals it is Hellinger's, squared.

        It hardly feels a burst, which is rare even under a twist, and which no way with a shorter lead would draw. So
        ways with very different leads count as far apart, and so does the longest from any shorter.
        """
        alone = self.solve(self.rewards).cumulant
        apart = np.zeros((alone.size, alone.size))
        for way in range(1, alone.size):
            between = self.solve((self.rewards[:way] + self.rewards[way]) / 2).cumulant
            apart[way, :way] = alone[:way] + alone[way] - 2 * between
        lengths = np.log(self.ways.lead + self.event.model.service.mean)
        longer_by = lengths[:, None] - lengths
        is_far = (abs(longer_by) > math.log(_LEAD_RATIO)) | ((lengths == lengths.max())[:, None] & (longer_by > 0))
        return np.nan_to_num(abs(apart + apart.T), posinf=_ENDLESS_DISTANCE) + _FAR_APART * is_far


class Reach(NamedTuple):
    horizon: float
    bias: float


def _telling_rewards(past: Past, length: float) -> Array:
    """A common event has hardly any twist, but feels the past as one does that is a deviation above the mean."""
    is_recent = past.grid.edges[1:] > -length
    mean = past.inflow.epoch_rate * (past.grid.widths @ is_recent)
    curved = past.solve(np.outer(_SCANNED_REWARDS, is_recent)).cumulant - _SCANNED_REWARDS * mean
    return _SCANNED_REWARDS[max(int(np.argmin(np.append(curved, np.inf) < _A_DEVIATION)) - 1, 0)] * is_recent


def _biases(past: Past, rewards: Array, count: int) -> Array:
    """Of a start at each of the first `count` edges, before the last of which nobody is rewarded."""
    clusters, rewards = past.grid.clusters, rewards * (np.arange(past.grid.bins) >= count - 1)
    found = past.solve(np.tile(rewards, (count, 1)), first=np.arange(count))
    beyond_linear = np.interp(found.excess[0], past.inflow.breeding.excess, past.inflow.breeding.gain)
    beyond_linear -= clusters.offspring.mean * found.excess[0]
    parents = clusters.rate * (1 + clusters.cascade * clusters.mean_children) * past.grid.widths
    return np.append(0.0, np.cumsum(abs(beyond_linear) * parents))[:count] + abs(found.own - found.own[0])


def far_past(event: QueueEvent, ways: Ways, service: Sizes, window: float, least: float) -> Past:
    """As far beyond the `least` horizon as any cluster reaches."""
    inflow = cluster_inflow_of(event.model)
    ages = np.append(least, inflow.older(least))
    edges = fine_edges(inflow, ways, service, window, ages)
    return Past(event, ways, service, window, bins_for(event.model, ways, service, edges))


def reach_of(past: Past, least: float) -> Reach:
    """The horizon that the clusters need, in a `far_past`."""
    ages, ways = -past.grid.edges, past.ways
    count = int(abs(ages - least).argmin()) + 1
    if count == 1:
        return Reach(least, 0.0)
    shares = exp(ways.cost.min() - ways.cost) if math.isfinite(ways.cost.min()) else np.ones(1)
    biases = shares @ floats([_biases(past, rewards, count) for rewards in past.rewards]) / shares.sum()
    telling = _telling_rewards(past, ways.likeliest.lead + past.event.model.service.mean)
    biases = np.maximum.accumulate(np.maximum(biases, _biases(past, telling, count)))
    customers = past.inflow.rate * ages[:count]
    is_enough = (biases < np.where(customers < _CHEAP_CUSTOMERS, _BIAS, _DEARER_BIAS)) | (customers > MOST_CUSTOMERS)
    is_enough[0] = True
    edge = np.flatnonzero(is_enough)[-1]
    return Reach(float(ages[edge]), min(float(biases[edge]), 1.0))
