"""The Cramér-Lundberg approximation of a backlog, wait or ruin."""

import math

import numpy as np

from ldtools.core.approximation import Approximated
from ldtools.errors import NoMethodError
from ldtools.models.queue import lundberg
from ldtools.models.queue.asymptotics import decay
from ldtools.models.queue.model import Backlog
from ldtools.models.queue.question import Question
from ldtools.models.queue.transforms import ROUTES
from ldtools.models.queue.workload import WorkEvent, level_of, workload_of
from ldtools.numerics.arrays import TINY, exp

# How far off the pole its residue is read, over the distance in which the rest of the transform changes. The error
# is this squared, plus the rounding error divided by this.
_POLE_OFFSET = 1e-5
_LEAST_ROOM = 1e-4  # that distance over w, at least, or the offset would be lost in the rounding of w


def refuses_constant(event: WorkEvent) -> str | None:
    if all(route.refusal(event) for route in ROUTES):
        return "the constant is not known for these arrivals"
    return lundberg.refuses_heavy(event)


def _finest_question(event: WorkEvent) -> Question:
    """On the finest grid of the best route, or of the last route if the best one fails."""
    routes = [route for route in ROUTES if route.refusal(event) is None]
    try:
        questions = routes[0].questions(event)
    except NoMethodError:
        questions = routes[-1].questions(event)
    return questions[-1]


def _log_residue(event: WorkEvent, question: Question) -> float:
    """log R, where the transform is R / (w − s) near its pole. At s = w + iε its imaginary part is R / ε."""
    w = question.pole
    # A backlog's transform holds a power of the gap's, which changes the faster the higher the level.
    smooth_within = w / (1 + level_of(event) * decay(event, w)) if isinstance(event, Backlog) else w
    room_in_domain = max(workload_of(event.model).service.domain.high - w, _LEAST_ROOM * w)
    offset = _POLE_OFFSET * min(smooth_within, room_in_domain)
    kappa = complex(question.transform.kappa(np.array([w + 1j * offset]))[0])
    sine = max(abs(math.sin(kappa.imag)), TINY)
    return kappa.real + math.log(sine * offset)


def cramer_lundberg(event: WorkEvent) -> Approximated:
    """C exp(−exponent), with C from the residue R of the exact transform at w.

    The pole adds R exp(−wa) / w to the tail beyond a. On a lattice of span h the divisor is 2 sinh(wh / 2) / h.
    """
    question = _finest_question(event)
    w = question.pole
    span = question.transform.span
    divisor = 2 * math.sinh(w * span / 2) / span if span else w
    log_tail = _log_residue(event, question) - math.log(divisor) - w * question.level
    constant = float(exp(log_tail + level_of(event) * decay(event, w)))
    return Approximated(log_tail, details={"constant": constant})
