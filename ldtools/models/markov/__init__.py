"""Any continuous-time Markov chain that is written as variables and transitions."""

from ldtools.core.family import Family
from ldtools.models.markov.model import InState, MarkovModel, Reach

EVENTS = (Reach, InState)

FAMILY = Family(
    events=EVENTS,
    models={MarkovModel: EVENTS},
    rates=(),
    approximations=(),
    exact_routes=(),
)
