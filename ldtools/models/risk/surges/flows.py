"""The claims of an event, over time."""

import math

from ldtools.arrivals.cluster import clusters_of
from ldtools.arrivals.time_varying import intensity_of
from ldtools.core.description import derived
from ldtools.errors import NoMethodError
from ldtools.models.queue import lundberg
from ldtools.models.queue.workload import LOAD_ROUNDING, workload_of
from ldtools.models.risk.horizon.asymptotics import growth
from ldtools.models.risk.model import Ruin
from ldtools.models.risk.surges.clusters import ClusterFlow
from ldtools.models.risk.surges.insurer import insurer_of
from ldtools.models.risk.surges.saddles import DEPTH, Flow, Season

_SHARES = (0.5, 0.7, 0.85, 0.95)  # of Lundberg's root: twists for the bound on late ruin
_GROWTH = 10  # the most by which a guess at the exponent is raised at once


def _latest(event: Ruin, w: float, exponent: float) -> float:
    """Ruin after this time has at least this exponent, by Gerber's bound. Without a past, L(θ, t) ≤ t ψ(r(θ))."""
    falls = -growth(workload_of(event.model), [share * w for share in _SHARES])
    times = [(exponent - share * w * event.capital) / fall for share, fall in zip(_SHARES, falls, strict=True)]
    return float(min((time for time in times if time > 0), default=math.inf))


@derived
def flow_of(event: Ruin) -> Flow:
    """Clusters are followed only as long as ruin is likely enough to matter."""
    insurer, arrivals = insurer_of(event), event.model.arrivals
    if (intensity := intensity_of(arrivals)) is not None:
        return Season(insurer, intensity.cumulative, intensity.edges(event.horizon))
    clusters = clusters_of(arrivals)
    assert clusters is not None

    if not clusters.is_steady or event.model.claims.heavy_tailed or event.model.safety_loading <= LOAD_ROUNDING:
        return ClusterFlow(insurer, clusters)
    w = lundberg.root(workload_of(event.model)) or event.model.claims.domain.high
    guess = w * event.capital + 2 * DEPTH
    while (latest := _latest(event, w, guess)) < event.horizon:
        flow = ClusterFlow(insurer._replace(horizon=latest), clusters)
        # Long delays make ruin rarer than Lundberg's bound, and may even keep all claims out of so short a time.
        needed = float(flow.best.costs) + DEPTH if flow.counts.means[-1] > 0 else _GROWTH * guess
        if needed <= guess:
            return flow
        guess = min(needed + DEPTH, _GROWTH * guess)
    if math.isinf(event.horizon):
        raise NoMethodError("the premium is too near the expected claims for the time of ruin to be bounded")
    return ClusterFlow(insurer, clusters)
