"""Approximations of the tail from the finite-time cumulant, and the rough inversion that judges them."""

import math

from ldtools.core.approximation import Approximated, gaussian_tail, saddle_point_tail
from ldtools.errors import NoMethodError
from ldtools.models.infinite_server.budget import Budget
from ldtools.models.infinite_server.clustered.exact import rough_tail
from ldtools.models.infinite_server.clustered.mesh import ROUGH, Mesh, clusters_in
from ldtools.models.infinite_server.clustered.saddle import moments, polished, saddle, threshold
from ldtools.models.infinite_server.model import Occupancy
from ldtools.numerics import enclosure
from ldtools.numerics.arrays import log_difference
from ldtools.numerics.enclosure import Bounds

_MESH_ERROR = 0.02  # allowed for a rough mesh; far more than it has, and too little to change a verdict
_AT_END = (
    "the saddle point is at the end of the cumulant's domain, where one large cluster makes up the level; "
    "this is Chernoff's upper bound there"
)


def gaussian(event: Occupancy) -> Approximated:
    if any(law and math.isinf(law.variance) for law in (event.model.arrivals.batch, clusters_in(event).offspring)):
        raise NoMethodError("the Gaussian approximation needs batches and offspring with a finite variance")
    mean, variance = moments(Mesh(event, ROUGH, Budget()), 2)
    return gaussian_tail(threshold(event), mean, variance)


def saddle_point(event: Occupancy) -> Approximated:
    found, level = saddle(event), threshold(event)
    tilt = polished(event, found, level)
    if found.at_end:
        # Markov's inequality for exp(θQ) − 1, which keeps the factor of a rare first cluster.
        log_gain, log_needed = log_difference([tilt.cumulant, tilt.theta * (level + 0.5)], 0.0)
        return Approximated(float(log_gain - log_needed), (_AT_END,))
    log_tail = saddle_point_tail(tilt.theta, tilt.theta * level - tilt.cumulant, tilt.variance, span=1.0)
    return gaussian(event) if log_tail is None else Approximated(log_tail)


def enclose(event: Occupancy, log_claim: float) -> Bounds:
    found = rough_tail(event)
    return enclosure.around(1.0, found.error + _MESH_ERROR, found.log_value)
