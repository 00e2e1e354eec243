"""Estimators of a birth-death chain's first passage."""

from estimators.schemes.birth_death.doob import PASSAGE_CRUDE, PASSAGE_DOOB
from estimators.schemes.birth_death.pictures import PICTURES
from estimators.schemes.birth_death.ridder import RIDDER
from estimators.schemes.family import Schemes
from ldtools.models.birth_death.model import FirstPassage

SCHEMES = Schemes(events=(FirstPassage,), methods=(PASSAGE_DOOB, *RIDDER, PASSAGE_CRUDE), pictures=PICTURES)
