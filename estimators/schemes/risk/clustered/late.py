"""The time after which ruin hardly ever comes.

With the drift δ of the reserve, a ruin after time T takes either a claim above about capital + δT, or a slow slide. The
first has the share E(X − capital − δT)⁺ / E(X − capital)⁺ of all ruin: Asmussen and Klüppelberg, "Large deviations
results for subexponential tails, with applications to insurance risk". The second has about that of a Brownian motion
with the same variance σ², exp(−(δT − capital)² / 2σ²T). Where centres are rare, one late cluster is likelier than a
slide. Its claims have a tail of about exp(−x / 2s) or less, with s the mean claim times the count's dispersion.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.schemes.clusters.scales import longest_cluster
from ldtools.arrivals.branching import Clusters
from ldtools.arrivals.cluster import clusters_of
from ldtools.models.risk.model import RiskModel, Ruin
from ldtools.numerics.arrays import exp

_RUIN_TIMES = 20  # ruin seldom takes this many times as long as the drift takes to earn the capital again
_SHARE = 5e-4  # of ruin that may come later,
_MOST_ARRIVALS = 1e7  # unless a path would have to wait for more than these
_MOST_FOR_DELAYS = 1e6  # arrivals that a path waits for, on account of long delays alone
_GROWTH = 1.5  # of the times that are tried
_DRIFT_SHARE = 0.75  # that is counted on, since the reserve can lag behind its mean
_SIZES = 200  # for a rough integral
_SMALLEST = 1e-3  # of the mean claim


class Late(NamedTuple):
    time: float
    share: float  # of all ruin, roughly, that comes after it


def _count_variance(model: RiskModel, clusters: Clusters) -> float:
    """Of the number of claims in a unit of time."""
    arrivals = model.arrivals
    epochs = clusters.mean_children + clusters.count_centres  # in a cluster
    epochs_variance = clusters.offspring.variance / (1 - clusters.cascade * clusters.offspring.mean) ** 3
    batch, batch_variance = (arrivals.batch.mean, arrivals.batch.variance) if arrivals.batch else (1.0, 0.0)
    return clusters.rate * ((epochs_variance + epochs**2) * batch**2 + epochs * batch_variance)


def _variance(model: RiskModel, clusters: Clusters, cap: float) -> float:
    """Of the claims in a unit of time, if each is capped."""
    claims, rate = model.claims, model.arrivals.mean_rate
    sizes = np.geomspace(_SMALLEST * claims.mean, cap, _SIZES)
    square = np.trapezoid(2 * sizes * exp(claims.log_survival(sizes)), sizes)
    return rate * float(square) + max(_count_variance(model, clusters) - rate, 0.0) * claims.mean**2


def _share_after(event: Ruin, clusters: Clusters, time: float) -> float:
    model, capital = event.model, event.capital
    earned = (model.premium_rate - model.expected_claims) * time
    now, then = model.claims.log_excess([capital, capital + _DRIFT_SHARE * earned])
    by_jump = math.exp(then - now) if then > -math.inf else 0.0
    variance = _variance(model, clusters, cap=capital + earned) * time
    by_slide = math.exp(-((earned - capital) ** 2) / (2 * variance))
    cluster_scale = model.claims.mean * _count_variance(model, clusters) / model.arrivals.mean_rate
    by_cluster = math.exp(-earned / (2 * cluster_scale))
    return min(by_jump + by_slide + by_cluster, 1.0)


def late_ruin(event: Ruin) -> Late:
    """At the horizon, if that is sooner."""
    model = event.model
    clusters = clusters_of(model.arrivals)
    if clusters is None or not clusters.is_steady or model.safety_loading <= 0:
        return Late(event.horizon, 0.0)
    rate = model.arrivals.mean_rate
    size = model.claims.mean * rate / clusters.rate  # of a cluster's claims
    time = _RUIN_TIMES * (event.capital + size) / (model.premium_rate - model.expected_claims)
    time += min(longest_cluster(clusters), _MOST_FOR_DELAYS / rate)
    while time < event.horizon:
        share = _share_after(event, clusters, time)
        if share < _SHARE or rate * time > _MOST_ARRIVALS:
            return Late(time, share)
        time *= _GROWTH
    return Late(event.horizon, 0.0)
