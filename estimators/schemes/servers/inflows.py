"""The inflow of a queue, whichever kind its arrivals are."""

from estimators.schemes.servers.chain_inflow import chain_inflow_of
from estimators.schemes.servers.clustered.inflow import cluster_inflow_of
from estimators.schemes.servers.inflow import Inflow
from ldtools.arrivals.cluster import clusters_of
from ldtools.models.servers.model import Queue


def inflow_of(queue: Queue) -> Inflow:
    return cluster_inflow_of(queue) if clusters_of(queue.arrivals) else chain_inflow_of(queue)
