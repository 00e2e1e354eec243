"""The infinite-server queue, and counts of arrivals. Its first passages are those of a birth-death chain."""

from ldtools.core.approximation import from_exponent
from ldtools.core.family import Family
from ldtools.core.methods import Method
from ldtools.core.validity import judged
from ldtools.models.birth_death.model import FirstPassage
from ldtools.models.infinite_server import approximations, asymptotics, clustered, exact, moments, varying
from ldtools.models.infinite_server.bounds import enclose, enclose_at_saddle
from ldtools.models.infinite_server.counts.asymptotics import in_own_terms
from ldtools.models.infinite_server.counts.model import Arrivals, Count
from ldtools.models.infinite_server.exposure import refuses_dynamics
from ldtools.models.infinite_server.model import InfiniteServerQueue, Occupancy

_RATES = (
    *clustered.RATES,
    *varying.RATES,
    Method("gartner-ellis", Occupancy, asymptotics.rate),
)

FAMILY = Family(
    events=(Occupancy,),
    models={InfiniteServerQueue: (Occupancy, FirstPassage), Arrivals: (Count,)},
    rates=(in_own_terms(_RATES), *_RATES),
    approximations=(
        *clustered.APPROXIMATIONS,
        *varying.APPROXIMATIONS,
        Method("saddle-point", Occupancy, judged(approximations.saddle_point, enclose_at_saddle), refuses_dynamics),
        Method("large-deviations", Occupancy, judged(from_exponent(_RATES), enclose), from_paper=True),
        Method("gaussian", Occupancy, judged(approximations.gaussian, enclose), refuses_dynamics, automatic=False),
    ),
    exact_routes=(
        *clustered.EXACT_ROUTES,
        *varying.EXACT_ROUTES,
        Method("closed-form", Occupancy, exact.poisson_tail, exact.refuses_poisson_tail),
        Method("generating-function", Occupancy, exact.on_a_circle, refuses_dynamics),
    ),
    mean_routes=(
        *clustered.MEAN_ROUTES,
        *varying.MEAN_ROUTES,
        Method("closed-form", Occupancy, moments.by_little, moments.refuses_little),
        Method("generating-function", Occupancy, moments.by_slope, refuses_dynamics),
    ),
    excess_routes=(
        *clustered.EXCESS_ROUTES,
        Method("foregone", Occupancy, moments.infinite, moments.refuses_infinite),
        *varying.EXCESS_ROUTES,
        Method("generating-function", Occupancy, exact.excess_on_a_circle, refuses_dynamics),
    ),
)
