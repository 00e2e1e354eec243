"""exp(−exponent) as an approximation, held against a run of particles."""

import math
from typing import Any

from ldtools.core.approximation import Approximated
from ldtools.core.validity import judged
from ldtools.errors import NoMethodError
from ldtools.models.markov.asymptotics import particles
from ldtools.models.markov.asymptotics.analysis import MOST_JUMPS, is_simulated, rate, smooth_optimum
from ldtools.numerics.enclosure import Bounds

_ROUGHNESS = math.log(1.5)  # of the particles' estimate
_SMOOTH = "exp(-exponent) gives the order of magnitude only"


def _from_exponent(event: Any) -> Approximated:
    found = rate(event)
    return Approximated(-found.exponent, (_SMOOTH,) * (not is_simulated(found)) + found.notes, warnings=found.warnings)


def _enclose(event: Any, log_claim: float) -> Bounds:
    if is_simulated(rate(event)):
        raise NoMethodError("it is itself a rough simulation")
    if (optimum := smooth_optimum(event)) is not None and optimum.jumps > MOST_JUMPS:
        raise NoMethodError("its path has too many jumps to be simulated quickly")
    log_probability = particles.survey_of(event).log_probability
    return Bounds(log_probability - _ROUGHNESS, min(log_probability + _ROUGHNESS, 0.0))


approximate = judged(_from_exponent, _enclose)
