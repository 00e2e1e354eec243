"""Occupancy with cluster arrivals, from the renewal equation of a cluster's generating function.

`equation` solves that on a `mesh` of ages, with the weights of `delays`. `saddle` finds the twist, `circle` gives the
cumulant on a circle near it, and `exact` inverts that.
"""

from ldtools.arrivals.cluster import clusters_of
from ldtools.core.approximation import from_exponent
from ldtools.core.methods import Method, NotForThis
from ldtools.core.validity import judged
from ldtools.models.infinite_server.clustered import approximations, asymptotics, exact
from ldtools.models.infinite_server.clustered.approximations import enclose
from ldtools.models.infinite_server.model import Occupancy


def _refusal(event: Occupancy) -> str | None:
    return None if clusters_of(event.model.arrivals) else NotForThis("it is for cluster arrivals")


RATES = (Method("cluster-cumulant", Occupancy, asymptotics.rate, _refusal),)
APPROXIMATIONS = (
    Method("saddle-point", Occupancy, judged(approximations.saddle_point, enclose), _refusal),
    Method("large-deviations", Occupancy, judged(from_exponent(RATES), enclose), _refusal, from_paper=True),
    Method("gaussian", Occupancy, judged(approximations.gaussian, enclose), _refusal, automatic=False),
)
EXACT_ROUTES = (Method("generating-function", Occupancy, exact.tail, _refusal),)
MEAN_ROUTES = (Method("generating-function", Occupancy, exact.mean, _refusal),)
EXCESS_ROUTES = (Method("generating-function", Occupancy, exact.excess, _refusal),)
