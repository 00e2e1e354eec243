"""Estimators for any Markov model."""

from estimators.schemes.family import Schemes
from ldtools.models.markov.model import InState, Reach

SCHEMES = Schemes(events=(Reach, InState), methods=(), pictures=None)  # type: ignore[arg-type]
