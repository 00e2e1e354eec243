"""The mean of the greatest loss, which is the most that claims ever exceed premiums, and its excess over the capital.

That excess is what the owners expect to pay in, to keep the reserve from falling below 0.
"""

import functools
import math
from collections.abc import Callable

from ldtools.core.event import at_level
from ldtools.core.methods import Method, NotForThis
from ldtools.models.queue.moments import whole_excess
from ldtools.models.queue.transforms import ROUTES, Route
from ldtools.models.queue.workload import LOAD_ROUNDING
from ldtools.models.risk.horizon import chernoff, inversion
from ldtools.models.risk.model import Ruin
from ldtools.models.risk.scope import endless, within_horizon
from ldtools.models.risk.surges.methods import without_surges
from ldtools.numerics.contour import Value


def _refuses_infinite(event: Ruin) -> str | None:
    claims = event.model.claims
    is_infinite = math.isinf(claims.mean)
    if math.isinf(event.horizon):
        is_infinite = math.isinf(claims.variance) or event.model.safety_loading <= LOAD_ROUNDING
    return None if is_infinite else NotForThis("it is for a greatest loss without a mean")


def _infinite(event: Ruin, digits: int) -> Value:
    return Value(math.inf, 0.0)


def _by_route(route: Route, event: Ruin, digits: int) -> Value:
    return whole_excess(route, event)


def _from_no_capital(excess: Callable[[Ruin, int], Value], event: Ruin, digits: int) -> Value:
    return excess(at_level(event, 0.0), digits)


_ROUTES = (
    *(endless(Method(route.name, Ruin, functools.partial(_by_route, route), route.refusal)) for route in ROUTES),
    within_horizon(Method("double-inversion", Ruin, inversion.excess, chernoff.refuses_arrivals)),
)
EXCESS_ROUTES = (Method("foregone", Ruin, _infinite, _refuses_infinite), *map(without_surges, _ROUTES))
MEAN_ROUTES = tuple(
    Method(route.name, Ruin, functools.partial(_from_no_capital, route.run), route.refusal) for route in EXCESS_ROUTES
)
