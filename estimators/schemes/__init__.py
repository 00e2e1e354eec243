"""Changes of measure, one a file. For each kind of event, "auto" takes the first that applies."""

from estimators.plan import Plan
from estimators.schemes.conditional import CONDITIONAL
from estimators.schemes.guided_walk import GUIDED
from estimators.schemes.hazard_twist import HAZARD_TWISTS
from estimators.schemes.occupancy_guided import OCCUPANCY_CRUDE, OCCUPANCY_GUIDED
from estimators.schemes.passage_doob import PASSAGE_CRUDE, PASSAGE_DOOB
from estimators.schemes.regenerative import REGENERATIVE
from estimators.schemes.ridder import RIDDER
from estimators.schemes.sum_twist import SUM_CRUDE, SUM_TWIST
from estimators.schemes.szechtman_glynn import SZECHTMAN_GLYNN
from estimators.schemes.twisted_walk import TWISTED_WALKS
from ldtools.methods import Method

SCHEMES: tuple[Method[Plan], ...] = (
    SUM_TWIST,
    *CONDITIONAL,
    SUM_CRUDE,
    OCCUPANCY_GUIDED,
    SZECHTMAN_GLYNN,
    OCCUPANCY_CRUDE,
    PASSAGE_DOOB,
    *RIDDER,
    PASSAGE_CRUDE,
    *TWISTED_WALKS,
    *REGENERATIVE,
    *GUIDED,
    *HAZARD_TWISTS,
)
