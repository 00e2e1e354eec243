"""Sums of independent terms."""

from ldtools.core.approximation import from_exponent
from ldtools.core.family import Family
from ldtools.core.methods import Method
from ldtools.models.sums import approximations, asymptotics, exact
from ldtools.models.sums.approximations import refuses_gaussian
from ldtools.models.sums.asymptotics import refuses_light, refuses_twist
from ldtools.models.sums.model import Sum, Tail

_RATES = (
    Method("cramer", Tail, asymptotics.rate, refuses_twist),
    Method("subexponential", Tail, asymptotics.heavy_rate),
)

FAMILY = Family(
    events=(Tail,),
    models={Sum: (Tail,)},
    rates=_RATES,
    approximations=(
        Method("saddle-point", Tail, approximations.saddle_point, refuses_twist),
        Method("large-deviations", Tail, from_exponent(_RATES), refuses_twist, from_paper=True),
        Method("one-big-jump", Tail, approximations.one_big_jump, refuses_light),
        Method("gaussian", Tail, approximations.gaussian, refuses_gaussian, automatic=False),
    ),
    exact_routes=(Method("inversion", Tail, exact.by_inversion),),
    quick_exponent=asymptotics.quick_exponent,
    log_cost=asymptotics.log_cost,
)
