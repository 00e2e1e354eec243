"""The infinite-server queue. Its first passages are those of a birth-death chain."""

from ldtools.core.approximation import from_exponent
from ldtools.core.family import Family
from ldtools.core.methods import Method
from ldtools.core.validity import judged
from ldtools.models.birth_death.model import FirstPassage
from ldtools.models.infinite_server import approximations, asymptotics, exact
from ldtools.models.infinite_server.bounds import enclose, enclose_at_saddle
from ldtools.models.infinite_server.exposure import refuses_dynamics
from ldtools.models.infinite_server.model import InfiniteServerQueue, Occupancy

_RATES = (Method("gartner-ellis", Occupancy, asymptotics.rate),)

FAMILY = Family(
    events=(Occupancy,),
    models={InfiniteServerQueue: (Occupancy, FirstPassage)},
    rates=_RATES,
    approximations=(
        Method("saddle-point", Occupancy, judged(approximations.saddle_point, enclose_at_saddle), refuses_dynamics),
        Method("large-deviations", Occupancy, judged(from_exponent(_RATES), enclose), from_paper=True),
        Method("gaussian", Occupancy, judged(approximations.gaussian, enclose), refuses_dynamics, automatic=False),
    ),
    exact_routes=(
        Method("closed-form", Occupancy, exact.poisson_tail, exact.refuses_poisson_tail),
        Method("generating-function", Occupancy, exact.on_a_circle, refuses_dynamics),
    ),
)
