"""Where to cut the past into bins: first wherever a twist might change, and then only where one does.

Every bin has its own rows in the kernel's tables, and a draw is several times slower once they outgrow the cache.
"""

import numpy as np

from estimators.schemes.servers.bins import first_edges
from estimators.schemes.servers.clustered.inflow import ClusterInflow
from estimators.schemes.servers.ways import Ways
from estimators.schemes.sizes import Sizes
from ldtools.numerics.arrays import Array, floats

_RECENT_BINS = 32  # geometric, from a fraction of a delay to the horizon
_BEFORE_A_LEAD = floats([0.7, 2.0, 5.0])  # in typical delays
_SAME_TIME = 1e-7  # relative
_NOISE = 0.01  # that the width of one bin may add to the variance of a way's log weight


def _joined(edges: Array, more: Array, window: float) -> Array:
    """With those of `more` that lie in the past, and without near repeats."""
    edges = np.union1d(edges, more[(more > edges[0]) & (more < 0)])
    is_distinct = np.diff(edges, prepend=-np.inf) > _SAME_TIME * np.maximum(abs(edges), window)
    return np.union1d(edges[is_distinct & (abs(edges) > _SAME_TIME * window)], 0.0)


def fine_edges(inflow: ClusterInflow, ways: Ways, service: Sizes, window: float, ages: Array) -> Array:
    """Those of any look-back, and more where a child's worth changes within a delay. They begin at the last age."""
    edges = first_edges(ways, service, ages[-1])
    added = [-ages, floats([-window])]
    if delay := inflow.typical_delay:
        leads = np.unique(ways.lead)
        before_leads = leads[:, None] + delay * _BEFORE_A_LEAD
        next_edges = edges[np.maximum(edges.searchsorted(-leads) - 1, 0)]
        added.append(-before_leads[before_leads < -next_edges[:, None]])
        added.append(-np.geomspace(min(delay / 4, window), ages[0], _RECENT_BINS))
    return _joined(edges, np.concatenate(added), window)


def needed(features: Array, counts: Array) -> Array:
    """Whether each bin must differ from those before it.

    `features` are by way, bin and kind. Over `counts` draws, by way and bin, their variance is the log weight's.
    """
    is_needed = np.ones(features.shape[1], bool)
    count, mean, noise = counts[:, 0], features[:, 0], 0.0
    for k in range(1, is_needed.size):
        share = counts[:, k] / (count + counts[:, k])
        step = features[:, k] - mean
        noise = noise + count * share * (step**2).sum(axis=1)
        is_needed[k] = np.max(noise) > _NOISE
        if is_needed[k]:
            count, mean, noise = counts[:, k], features[:, k], 0.0
        else:
            count, mean = count + counts[:, k], mean + share[:, None] * step
    return is_needed


def from_horizon(inflow: ClusterInflow, edges: Array, ways: Ways, window: float, horizon: float) -> Array:
    """The children of earlier parents come at a constant rate in a bin, and theirs falls fastest at the start."""
    more = np.concatenate([-ways.lead, [-window], inflow.delays[2::2] - horizon])
    return _joined(np.union1d(edges[edges > -horizon], [-horizon, 0.0]), more, window)
