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
from ldtools.numerics.arrays import Array, exp

_LEAD_AGES = np.linspace(1, 0, 17) ** 3  # as shares of the lead; the worth falls steeply as time runs out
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

    def cumulant_for(self, leads: Array, ages: Ages) -> Cumulant:
        before = np.append(ages.edges, self.older(ages.edges[-1]))[:0:-1]
        distinct, which = np.unique(leads, return_inverse=True)
        edges = [-np.append(lead + before, lead * _LEAD_AGES if lead else 0.0) for lead in distinct]
        # Ages may be lost in the rounding of a very long lead.
        edges = [
            each - np.spacing(lead) * np.arange(each.size)[::-1] for each, lead in zip(edges, distinct, strict=True)
        ]
        grids = palm.stacked([Grid(self.clusters, each, cells=self._cells) for each in edges])
        unrewarded = before.size - ages.points.size
        stretch = ages.widths / np.diff(ages.edges)

        def cumulant(during: Array, earlier: Array) -> Array:
            rewards = np.zeros((leads.size, grids.widths.shape[1]))
            rewards[:, unrewarded : before.size] = (self.per_epoch(earlier) * stretch)[:, ::-1]
            rewards[:, before.size :] = (self.per_epoch(during) * (leads > 0))[:, None]
            found = palm.solve(self.breeding, grids, rewards, which).cumulant
            return np.where(found < _BLOWN_UP, found, _BLOWN_UP * (1 + rewards.clip(min=0.0).sum(axis=1)))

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
