"""Estimators of a sum's tail."""

from estimators.schemes.family import Schemes
from estimators.schemes.sums.compound import STRATIFIED
from estimators.schemes.sums.exponential_twist import SUM_CRUDE, SUM_TWIST
from estimators.schemes.sums.heavy import HEAVY
from estimators.schemes.sums.pictures import PICTURES
from estimators.schemes.sums.pilot import PILOT
from ldtools.models.sums.model import Tail

SCHEMES = Schemes(events=(Tail,), methods=(STRATIFIED, SUM_TWIST, *HEAVY, SUM_CRUDE), pictures=PICTURES, pilot=PILOT)
