"""Estimators for any Markov model."""

from estimators.schemes.family import Schemes
from estimators.schemes.markov.pictures import PICTURES
from ldtools.models.markov.model import InState, Reach

SCHEMES = Schemes(events=(Reach, InState), methods=(), pictures=PICTURES)
