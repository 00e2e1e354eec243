"""Estimators for any Markov model."""

from estimators.schemes.family import Schemes
from estimators.schemes.markov import plans
from estimators.schemes.markov.pictures import PICTURES
from ldtools.core.methods import Method
from ldtools.models.markov.model import InState, Reach

_EVENTS = (Reach, InState)

SCHEMES = Schemes(
    events=_EVENTS,
    methods=(
        Method("learned-twist", _EVENTS, plans.guided),
        Method("splitting", _EVENTS, plans.splitting, automatic=False),
        Method("crude", _EVENTS, plans.crude, automatic=False),
    ),
    pictures=PICTURES,
)
