"""An insurer's ruin.

Over an endless horizon it is a queue's wait with time reversed, so those methods are the queue's. `horizon` has the
others, and `surges` those for cluster and time-varying arrivals.
"""

import math

from ldtools.core.approximation import from_exponent
from ldtools.core.family import Family
from ldtools.core.methods import Method
from ldtools.core.rate import Rate
from ldtools.core.validity import judged
from ldtools.errors import NoMethodError
from ldtools.models.queue import asymptotics as queue_asymptotics
from ldtools.models.queue.approximations import cramer_lundberg, refuses_constant
from ldtools.models.queue.bounds import enclose
from ldtools.models.queue.exact import EXACT_ROUTES
from ldtools.models.queue.lundberg import refuses_heavy
from ldtools.models.queue.subexponential import pakes, refuses_light
from ldtools.models.risk import asymptotics
from ldtools.models.risk.horizon import approximations, chernoff, inversion, listing, one_jump, stepping
from ldtools.models.risk.horizon import asymptotics as timed
from ldtools.models.risk.model import RiskModel, Ruin
from ldtools.models.risk.moments import EXCESS_ROUTES, MEAN_ROUTES
from ldtools.models.risk.scope import endless, within_horizon
from ldtools.models.risk.surges import methods as surges
from ldtools.models.risk.surges.methods import has_surges, without_surges

_LUNDBERG = endless(Method("lundberg", Ruin, asymptotics.rate, refuses_heavy), if_ample=False)
_RATES = (
    _LUNDBERG,
    endless(Method("subexponential", Ruin, asymptotics.heavy_rate), if_ample=False),
    without_surges(within_horizon(Method("in-time", Ruin, timed.rate, timed.refuses_heavy))),
    without_surges(within_horizon(Method("one-big-jump", Ruin, one_jump.rate))),
    *surges.RATES,
)
_ENDLESS_APPROXIMATIONS = (
    Method("cramer-lundberg", Ruin, judged(cramer_lundberg, enclose), refuses_constant),
    Method("pakes", Ruin, judged(pakes, enclose), refuses_light, from_paper=True),
    Method("large-deviations", Ruin, judged(from_exponent(_RATES), enclose), from_paper=True),
)
_TIMED_APPROXIMATIONS = (
    Method(
        "saddle-point",
        Ruin,
        judged(approximations.saddle_point, approximations.enclose),
        approximations.refuses_saddle_point,
    ),
    Method("one-big-jump", Ruin, judged(one_jump.one_big_jump, approximations.enclose), one_jump.refuses_light),
    Method("large-deviations", Ruin, judged(from_exponent(_RATES), approximations.enclose)),
)
_TIMED_ROUTES = (
    Method("listing", Ruin, listing.probability, listing.refusal),
    Method("stepping", Ruin, stepping.probability, stepping.refusal),
    Method("double-inversion", Ruin, inversion.probability, chernoff.refuses_arrivals),
)
_APPROXIMATIONS = (*map(endless, _ENDLESS_APPROXIMATIONS), *map(within_horizon, _TIMED_APPROXIMATIONS))
_ROUTES = (*map(endless, EXACT_ROUTES), *map(within_horizon, _TIMED_ROUTES))


def _quick_exponent(event: Ruin) -> float:
    if math.isinf(event.horizon):
        return queue_asymptotics.quick_exponent(event)
    if has_surges(event):
        return surges.quick_exponent(event)
    if event.model.claims.heavy_tailed:
        return -one_jump.one_big_jump(event).log_probability
    return timed.optimum(event).exponent


def _log_cost(event: Ruin, found: Rate, theta: float) -> float:
    if has_surges(event) and math.isfinite(event.horizon):
        raise NoMethodError("within a horizon, the cost of a twist is not known for cluster or time-varying arrivals")
    log_cost = queue_asymptotics.log_cost if math.isinf(event.horizon) else timed.log_cost
    return log_cost(event, found, theta)


FAMILY = Family(
    events=(Ruin,),
    models={RiskModel: (Ruin,)},
    rates=_RATES,
    approximations=(*map(without_surges, _APPROXIMATIONS), *surges.approximations_with(_RATES)),
    exact_routes=(*map(without_surges, _ROUTES), *surges.EXACT_ROUTES),
    mean_routes=MEAN_ROUTES,
    excess_routes=EXCESS_ROUTES,
    rate_at_twist=_LUNDBERG,
    quick_exponent=_quick_exponent,
    log_cost=_log_cost,
)
