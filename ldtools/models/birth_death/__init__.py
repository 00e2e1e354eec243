"""First passages of birth-death chains."""

from ldtools.core.approximation import from_exponent
from ldtools.core.family import Family
from ldtools.core.methods import Method
from ldtools.models.birth_death import asymptotics, exact, saddle_point, uniformization
from ldtools.models.birth_death.model import BirthDeath, FirstPassage

_RATES = (Method("sample-path", FirstPassage, asymptotics.rate),)

FAMILY = Family(
    events=(FirstPassage,),
    models={BirthDeath: (FirstPassage,)},
    rates=_RATES,
    approximations=(
        Method("saddle-point", FirstPassage, saddle_point.approximate),
        Method("large-deviations", FirstPassage, from_exponent(_RATES), from_paper=True),
    ),
    exact_routes=(
        Method("uniformization", FirstPassage, uniformization.solve),
        Method("laplace", FirstPassage, exact.by_inversion, from_paper=True),
    ),
)
