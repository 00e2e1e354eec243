"""Laws by maximum likelihood."""

import math

from ldtools.data.fitting.result import Candidate, Ranking
from ldtools.laws import Exponential
from ldtools.numerics.arrays import Array


def rank_laws(values: Array, family: str = "auto") -> Ranking:
    law = Exponential(1 / values.mean())
    log_likelihood = float(law.log_density(values).sum())
    return Ranking((Candidate(law.key, law, log_likelihood, 1, math.log(values.size) - 2 * log_likelihood),))
