"""The Cramér-Lundberg approximation of a queue's event or of ruin."""

import cmath
import math

import numpy as np

from ldtools.core.approximation import Approximated
from ldtools.errors import NoMethodError
from ldtools.models.queue import lundberg, own_service
from ldtools.models.queue.asymptotics import decay
from ldtools.models.queue.bounds import FINE, quick_question
from ldtools.models.queue.model import Backlog, Response, Wait
from ldtools.models.queue.question import Question
from ldtools.models.queue.transforms import ROUTES
from ldtools.models.queue.workload import WorkEvent, level_of, workload_of
from ldtools.numerics.arrays import exp

# How far off the pole its residue is read, over the distance in which the rest of the transform changes. The error
# is this squared, plus the rounding error divided by this.
_POLE_OFFSET = 1e-5
_LEAST_ROOM = 1e-4  # that distance over w, at least, or the offset would be lost in the rounding of w


def service_alone(event: Response) -> Approximated:
    return Approximated(own_service.log_service_tail(event), ("nobody waits, so this is the service time's own tail",))


def refuses_constant(event: WorkEvent) -> str | None:
    if own_service.is_alone(event):
        return "nobody waits"
    if all(route.refusal(event) for route in ROUTES):
        return "the constant is not known for these arrivals"
    return lundberg.refuses_heavy(event)


def _log_residue(event: WorkEvent, question: Question) -> float:
    """log R, where the transform is R / (w − s) near its pole. At s = w + iε its imaginary part is R / ε."""
    w = question.pole
    # A backlog's transform holds a power of the gap's, which changes the faster the higher the level.
    smooth_within = w / (1 + level_of(event) * decay(event, w)) if isinstance(event, Backlog) else w
    room_in_domain = max(workload_of(event.model).service.domain.high - w, _LEAST_ROOM * w)
    offset = _POLE_OFFSET * min(smooth_within, room_in_domain)
    kappa = complex(question.transform.kappa(np.array([w + 1j * offset]))[0])
    sine = abs(math.sin(kappa.imag)) if cmath.isfinite(kappa) else 0.0
    if not sine:
        raise NoMethodError("the transform's pole is lost in rounding; use the exact value or an estimate")
    return kappa.real + math.log(sine) + math.log(offset)


def cramer_lundberg(event: WorkEvent) -> Approximated:
    """C exp(−exponent), with C from the residue R of the exact transform at w.

    The pole adds R exp(−wa) / w to the tail beyond a. On a lattice of span h the divisor is 2 sinh(wh / 2) / h.
    A response's residue is the wait's times the service time's transform at w.
    """
    is_response = isinstance(event, Response)
    question = quick_question(Wait(event.model, level_of(event)) if is_response else event, FINE)
    w = question.pole
    span = question.transform.span
    log_divisor = w * span / 2 + math.log(-math.expm1(-w * span) / span) if span else math.log(w)
    log_tail = _log_residue(event, question) - log_divisor - w * question.level
    if is_response:
        log_tail += float(event.model.service.kappa(w))
    constant = float(exp(log_tail + level_of(event) * decay(event, w)))
    return Approximated(log_tail, details={"constant": constant})
