"""First passages of birth-death chains."""

from ldtools.core.approximation import from_exponent
from ldtools.core.family import Family
from ldtools.core.methods import Method
from ldtools.core.validity import judged
from ldtools.models.birth_death import asymptotics, exact, saddle_point, uniformization
from ldtools.models.birth_death.bounds import enclose
from ldtools.models.birth_death.model import BirthDeath, FirstPassage

_RATES = (Method("sample-path", FirstPassage, asymptotics.rate),)

FAMILY = Family(
    events=(FirstPassage,),
    models={BirthDeath: (FirstPassage,)},
    rates=_RATES,
    approximations=(
        Method("saddle-point", FirstPassage, judged(saddle_point.approximate, enclose)),
        Method("large-deviations", FirstPassage, judged(from_exponent(_RATES), enclose), from_paper=True),
    ),
    exact_routes=(
        Method("uniformization", FirstPassage, uniformization.solve),
        Method("laplace", FirstPassage, exact.by_inversion, from_paper=True),
    ),
    own_mean=exact.mean_passage_time,
)
