"""The approximations, each held against a run of particles."""

import math
from typing import Any

from ldtools.core.approximation import Approximated
from ldtools.core.methods import Method
from ldtools.core.validity import judged
from ldtools.errors import NoMethodError
from ldtools.models.markov.asymptotics import particles, saddle_point
from ldtools.models.markov.asymptotics.analysis import MOST_JUMPS, is_simulated, rate, smooth_optimum
from ldtools.models.markov.model import InState, Reach
from ldtools.numerics.enclosure import Bounds

_ROUGHNESS = math.log(1.5)  # of the particles' estimate
_NO_PREFACTOR = "exp(-exponent) gives the order of magnitude only"


def _from_exponent(event: Any) -> Approximated:
    found = rate(event)
    notes = found.notes if is_simulated(found) else (_NO_PREFACTOR, *found.notes)
    return Approximated(-found.exponent, notes, warnings=found.warnings)


def _enclose(event: Any, log_claim: float) -> Bounds:
    if (optimum := smooth_optimum(event)) is not None and optimum.jumps > MOST_JUMPS:
        raise NoMethodError("its path has too many jumps to be simulated quickly")
    log_probability = particles.sound_survey_of(event).log_probability
    return Bounds(log_probability - _ROUGHNESS, min(log_probability + _ROUGHNESS, 0.0))


def _enclose_exponent(event: Any, log_claim: float) -> Bounds:
    if is_simulated(rate(event)):
        raise NoMethodError("it is itself a rough simulation")
    return _enclose(event, log_claim)


APPROXIMATIONS = (
    Method("saddle-point", InState, judged(saddle_point.approximate, _enclose), saddle_point.refusal),
    Method("large-deviations", (Reach, InState), judged(_from_exponent, _enclose_exponent)),
)
