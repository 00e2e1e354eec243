"""Any continuous-time Markov chain that is written as variables and transitions."""

from ldtools.core.family import Family
from ldtools.core.methods import Method
from ldtools.models.markov import enumeration
from ldtools.models.markov.asymptotics.analysis import rate
from ldtools.models.markov.asymptotics.approximations import APPROXIMATIONS
from ldtools.models.markov.model import InState, MarkovModel, Reach

EVENTS = (Reach, InState)

FAMILY = Family(
    events=EVENTS,
    models={MarkovModel: EVENTS},
    rates=(Method("sample-path", EVENTS, rate),),
    approximations=APPROXIMATIONS,
    exact_routes=(Method("enumeration", EVENTS, enumeration.solve),),
)
