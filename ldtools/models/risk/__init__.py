"""An insurer's ruin. It is a queue's wait with time reversed, so most of its methods are the queue's."""

from ldtools.core.approximation import from_exponent
from ldtools.core.family import Family
from ldtools.core.methods import Method
from ldtools.core.validity import judged
from ldtools.models.queue.approximations import cramer_lundberg, refuses_constant
from ldtools.models.queue.asymptotics import log_cost, quick_exponent
from ldtools.models.queue.bounds import enclose
from ldtools.models.queue.exact import EXACT_ROUTES
from ldtools.models.queue.lundberg import refuses_heavy
from ldtools.models.queue.subexponential import pakes, refuses_light
from ldtools.models.risk import asymptotics
from ldtools.models.risk.model import RiskModel, Ruin

_LUNDBERG = Method("lundberg", Ruin, asymptotics.rate, refuses_heavy)
_RATES = (_LUNDBERG, Method("subexponential", Ruin, asymptotics.heavy_rate))

FAMILY = Family(
    events=(Ruin,),
    models={RiskModel: (Ruin,)},
    rates=_RATES,
    approximations=(
        Method("cramer-lundberg", Ruin, judged(cramer_lundberg, enclose), refuses_constant),
        Method("pakes", Ruin, judged(pakes, enclose), refuses_light, from_paper=True),
        Method("large-deviations", Ruin, judged(from_exponent(_RATES), enclose), from_paper=True),
    ),
    exact_routes=EXACT_ROUTES,
    rate_at_twist=_LUNDBERG,
    quick_exponent=quick_exponent,
    log_cost=log_cost,
)
