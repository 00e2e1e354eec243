"""The single-server queue. Its methods take any `WorkEvent`, so that ruin can use them.

`workload` is the random walk behind every event, and `lundberg` finds its rate of decay. The approximations are in
`asymptotics` for light tails and `subexponential` for heavy ones. An exact value starts in one of the `idle_*` modules,
with the transform of the work that an arrival finds; `transforms` turns that into the event's own, `question` prepares
it for inversion, and `exact` inverts it. `own_service` is what a response time adds to a wait. `moments` and `excess`
give means. `bounds` inverts the transform roughly, to judge the approximations. `ladder` serves the estimators.
`clusters` has all that is special to cluster arrivals.
"""

from ldtools.core.approximation import from_exponent
from ldtools.core.family import Family
from ldtools.core.methods import Method
from ldtools.core.validity import judged
from ldtools.models.queue import asymptotics, clusters, subexponential
from ldtools.models.queue.approximations import cramer_lundberg, refuses_constant, service_alone
from ldtools.models.queue.asymptotics import log_cost, quick_exponent
from ldtools.models.queue.bounds import enclose
from ldtools.models.queue.exact import EXACT_ROUTES, SERVICE_ALONE
from ldtools.models.queue.lundberg import refuses_heavy
from ldtools.models.queue.model import Backlog, Response, SingleServerQueue, Wait
from ldtools.models.queue.moments import EXCESS_ROUTES, MEAN_ROUTES
from ldtools.models.queue.own_service import refuses_company
from ldtools.models.queue.subexponential import pakes, refuses_light

EVENTS = (Backlog, Wait, Response)

_LUNDBERG = Method("lundberg", EVENTS, asymptotics.rate, refuses_heavy)
_RATES = (_LUNDBERG, Method("subexponential", EVENTS, subexponential.rate))

FAMILY = Family(
    events=EVENTS,
    models={SingleServerQueue: EVENTS},
    rates=_RATES,
    approximations=(
        Method("service-tail", Response, service_alone, refuses_company),
        Method("cramer-lundberg", EVENTS, judged(cramer_lundberg, enclose), refuses_constant),
        Method("cramer-lundberg", EVENTS, judged(clusters.cramer_lundberg, enclose), clusters.refuses_constant),
        Method("pakes", EVENTS, judged(pakes, enclose), refuses_light, from_paper=True),
        Method("large-deviations", EVENTS, judged(from_exponent(_RATES), enclose), from_paper=True),
    ),
    exact_routes=tuple(map(clusters.with_one_reason, (SERVICE_ALONE, *EXACT_ROUTES))),
    mean_routes=tuple(map(clusters.with_one_reason, MEAN_ROUTES)),
    excess_routes=tuple(map(clusters.with_one_reason, EXCESS_ROUTES)),
    rate_at_twist=_LUNDBERG,
    quick_exponent=quick_exponent,
    log_cost=log_cost,
)
