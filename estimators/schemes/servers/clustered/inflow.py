"""The inflow of cluster arrivals. ψ will not do for it, since a congestion need not outlast a cluster."""

import math

import numpy as np

from estimators.schemes.clusters.grid import Grid, delay_cells
from estimators.schemes.clusters.scales import landmarks, longest_cluster
from estimators.schemes.servers.clustered import palm
from estimators.schemes.servers.inflow import Cumulant, Inflow, size_cells
from estimators.schemes.sizes import Ages
from ldtools.arrivals.cluster import clusters_of
from ldtools.core.description import derived
from ldtools.models.servers.model import Queue
from ldtools.numerics.arrays import EPSILON, Array, exp

_LEAD_AGES = np.linspace(1, 0, 17) ** 3  # as shares of the lead; the worth falls steeply as time runs out
_AGE_RATIO = 1.15  # within which ages share a bin
_LARGEST_REWARD = 300.0  # whose exponential leaves room for a product
_ROUGH_CELLS = 12
_LADDER_RATIO = 1.4  # of neighbouring ages,
_MOST_RUNGS = 40  # unless that would take more
_FARTHEST = 1e9  # in typical delays
_BLOWN_UP = 1e200  # stands for an infinite cumulant, and grows with the rewards so that a search can find its way back


class ClusterInflow(Inflow):
    def __init__(self, queue: Queue) -> None:
        clusters = clusters_of(queue.arrivals)
        assert clusters is not None
        super().__init__(queue, clusters.rate * (clusters.count_centres + clusters.mean_children))
        self.clusters, self.breeding = clusters, palm.breeding_of(clusters)
        self.delays = landmarks(clusters.delay)
        self.typical_delay = float(np.median(self.delays)) if self.delays.size else 0.0
        self.longest_cluster = min(longest_cluster(clusters), _FARTHEST * self.typical_delay)
        self._cells = delay_cells(clusters, self.longest_cluster, _ROUGH_CELLS)

    def older(self, age: float) -> Array:
        """Rising ages beyond this one, as far as a cluster can begin and still reach it."""
        oldest = age + self.longest_cluster
        rungs = min(math.ceil(math.log(oldest / age, _LADDER_RATIO)), _MOST_RUNGS)
        return np.geomspace(age, oldest, rungs + 1)[1:]

    def _grid(self, lead: float, before: Array) -> Grid:
        edges = -np.append(lead + before, lead * _LEAD_AGES if lead else 0.0)
        # Ages may be lost in the rounding of a very long lead.
        return Grid(self.clusters, edges - np.spacing(lead) * np.arange(edges.size)[::-1], cells=self._cells)

    def cumulant_for(self, leads: Array, ages: Ages) -> Cumulant:
        # The work goes as the square of the number of bins, so ages that are close together share one.
        _, firsts = np.unique(np.floor(np.log(ages.points / ages.points[0]) / math.log(_AGE_RATIO)), return_index=True)
        edges = np.append(ages.edges[firsts], ages.edges[-1])
        before = np.append(edges, self.older(edges[-1]))[:0:-1]
        distinct, which = np.unique(leads, return_inverse=True)
        grids = palm.stacked([self._grid(lead, before) for lead in distinct])

        def cumulant(during: Array, earlier: Array) -> Array:
            gains = np.expm1(np.minimum(self.per_epoch(earlier), _LARGEST_REWARD)) * ages.widths
            gains = np.maximum(np.add.reduceat(gains, firsts, axis=1) / np.diff(edges), EPSILON - 1)
            rewards = np.zeros((leads.size, grids.widths.shape[1]))
            rewards[:, before.size - firsts.size : before.size] = np.log1p(gains)[:, ::-1]
            rewards[:, before.size :] = (self.per_epoch(during) * (leads > 0))[:, None]
            found = palm.solve(self.breeding, grids, rewards, which).cumulant
            excess = np.maximum(earlier.max(axis=1), 0.0) + during * (leads > 0)
            return np.where(found < _BLOWN_UP, found, _BLOWN_UP * (1 + excess))

        return cumulant

    def _epoch_dispersion(self) -> float:
        """The mean square of a cluster's size, over its mean."""
        clusters = self.clusters
        mean, variance = clusters.offspring.mean, clusters.offspring.variance
        if math.isinf(variance):
            cells = size_cells(clusters.offspring, math.inf)
            variance = float(exp(cells.log_mass) @ (cells.mean - mean) ** 2)
        size = self.epoch_rate / clusters.rate
        return size + (variance / (1 - mean) ** 3 if clusters.cascade else variance) / size


@derived
def cluster_inflow_of(queue: Queue) -> ClusterInflow:
    return ClusterInflow(queue)
