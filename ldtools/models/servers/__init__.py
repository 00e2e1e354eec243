"""Queues with several servers or a finite room. With one server and an endless room, events reduce to `queue`'s."""

from ldtools.core.approximation import from_exponent
from ldtools.core.family import Family
from ldtools.core.methods import Method
from ldtools.core.validity import judged
from ldtools.models.servers import approximations, asymptotics, exact
from ldtools.models.servers.bounds import enclose
from ldtools.models.servers.model import Loss, Queue, QueueBacklog, QueueResponse, QueueWait
from ldtools.models.servers.routes import quick_exponent

EVENTS = (Loss, QueueWait, QueueResponse, QueueBacklog)

_RATES = (Method("sadowsky", EVENTS, asymptotics.rate),)
_CLOSED_FORMS = judged(approximations.by_closed_forms, enclose)
_BUSY_PERIOD = judged(approximations.by_busy_period, enclose)

FAMILY = Family(
    events=EVENTS,
    models={Queue: EVENTS},
    rates=_RATES,
    approximations=(
        Method("erlang", EVENTS, _CLOSED_FORMS, approximations.refuses_erlang),
        Method("busy-period", EVENTS, _BUSY_PERIOD, approximations.refuses_busy_period),
        Method("cramer-lundberg", EVENTS, _CLOSED_FORMS, approximations.refuses_cramer_lundberg),
        Method("few-big-jumps", EVENTS, _CLOSED_FORMS, approximations.refuses_big_jumps),
        Method("large-deviations", EVENTS, judged(from_exponent(_RATES), enclose)),
    ),
    quick_exponent=quick_exponent,
    exact_routes=exact.methods(EVENTS, exact.probability_of),
    mean_routes=exact.methods(EVENTS, exact.mean_of),
    excess_routes=exact.methods((QueueWait, QueueResponse, QueueBacklog), exact.excess_of),
)
