"""Sums of independent terms."""

from ldtools.core.approximation import from_exponent
from ldtools.core.family import Family
from ldtools.core.methods import Method
from ldtools.core.validity import judged
from ldtools.models.sums import approximations, asymptotics, exact, moments
from ldtools.models.sums.approximations import refuses_gaussian
from ldtools.models.sums.asymptotics import refuses_light, refuses_twist
from ldtools.models.sums.bounds import enclose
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
        Method("saddle-point", Tail, judged(approximations.saddle_point, enclose), refuses_twist),
        Method("large-deviations", Tail, judged(from_exponent(_RATES), enclose), refuses_twist, from_paper=True),
        Method("one-big-jump", Tail, judged(approximations.one_big_jump, enclose), refuses_light),
        Method("gaussian", Tail, judged(approximations.gaussian, enclose), refuses_gaussian, automatic=False),
    ),
    exact_routes=(Method("inversion", Tail, exact.by_inversion),),
    mean_routes=(Method("wald", Tail, moments.mean),),
    excess_routes=(Method("inversion", Tail, moments.excess),),
    any_sign=True,
    quick_exponent=asymptotics.quick_exponent,
    log_cost=asymptotics.log_cost,
)
