"""What a customer's own service B adds to the wait W, of which it is independent.

The response time's cumulant is the sum of theirs. But W has an atom at 0, so each atom or edge of B is a jump or a kink
of the response time's tail, which no inversion likes. Where one is near the level u, B is cut there:

    P(W + B > u) = P(B > u) + P(B ≤ u) P(W + B > u | B ≤ u).

In the last term W must pass a level that is not negative, so the smoother W + B − A can stand in for it.
"""

import math
from typing import NamedTuple

import numpy as np

from ldtools.core.description import derived
from ldtools.laws import Law, measure
from ldtools.laws.atoms import Atoms
from ldtools.laws.capped import Cumulant, log_partial_transform
from ldtools.laws.custom_masses import EveryAtom
from ldtools.models.queue import lundberg
from ldtools.models.queue.model import Response, Wait
from ldtools.models.queue.workload import WorkEvent, Workload, workload_of
from ldtools.numerics import ties
from ldtools.numerics.arrays import floats, log_sum

_NEAR_EDGE = 0.02  # of the level; an inversion resolves a kink that is further from it
_LOG_BULK = -5  # of P(B > u); at lower levels the ripples of a grid for W show, unless a gap smooths them
_LISTED_ATOMS = 2**16  # up to a level of this many steps, an endless lattice is listed in full


class Cut(NamedTuple):
    """The service time on either side of the level."""

    kappa: Cumulant  # given that it is at most the level
    log_within: float
    log_beyond: float
    only_value: float | None = None  # if just one is at most the level


def log_service_tail(event: Response) -> float:
    """log P(B > level)."""
    service = event.model.service
    return float(service.log_survival(measure.past_ties(service, event.above)))


def is_alone(event: WorkEvent) -> bool:
    """Whether the event is about a response time, and nobody ever waits."""
    return isinstance(event, Response) and workload_of(event.model).never_builds


def refuses_company(event: WorkEvent) -> str | None:
    return None if is_alone(event) else "it is for a response time where nobody waits"


def _cut_atoms(event: Response, work: Workload) -> Cut:
    service = work.service
    level = measure.past_ties(service, event.above)
    w = lundberg.root(work)
    if w is not None and service.span and level > _LISTED_ATOMS * service.span:
        values, log_masses = measure.atoms(service, [w])
    else:
        values, log_masses = measure.atoms(service, up_to=level)
    within = (values <= level) & (log_masses > -np.inf)
    log_within = float(log_sum(log_masses[within]))
    law = (EveryAtom if work.span else Atoms)(values[within], log_masses[within] - log_within)
    only_value = float(values[within][0]) if within.sum() == 1 else None
    return Cut(law.kappa, log_within, log_service_tail(event), only_value)


def _cut_density(event: Response, service: Law) -> Cut:
    below = log_partial_transform(service, measure.past_ties(service, event.above))
    log_within = float(below(floats([0.0]))[0])
    return Cut(lambda s: below(s) - log_within, log_within, log_service_tail(event))


@derived
def cut_of(event: WorkEvent) -> Cut | None:
    """None for any other event than a response, and where the service time is better left whole."""
    if not isinstance(event, Response):
        return None
    work = workload_of(event.model)
    service = work.service
    shortest, longest = service.support
    if not ties.exceeds(longest, event.above):
        return Cut(service.kappa, 0.0, -math.inf, longest if shortest == longest else None)
    _, continuous = measure.split(service)
    if continuous is None or continuous.law.support[0] >= event.above:
        return _cut_atoms(event, work)
    is_near_edge = any(abs(edge - event.above) < _NEAR_EDGE * event.above for edge in service.breakpoints)
    is_gridded = not (work.dynamics and work.dynamics.markovian)
    is_in_bulk = log_service_tail(event) > _LOG_BULK
    needs_cut = is_near_edge or measure.has_atoms(service) or (is_gridded and is_in_bulk)
    return _cut_density(event, service) if needs_cut else None


def as_wait(event: WorkEvent) -> Wait | None:
    """The response given that B is at most the level, if that leaves B one value."""
    if (cut := cut_of(event)) is None or cut.only_value is None:
        return None
    assert isinstance(event, Response)
    if span := workload_of(event.model).span:
        return Wait(event.model, span * max(ties.steps_in(event.above, span, less=cut.only_value), 0.0))
    if not ties.exceeds(event.above, cut.only_value):
        return Wait(event.model, 0.0)
    return Wait(event.model, event.above - cut.only_value)
