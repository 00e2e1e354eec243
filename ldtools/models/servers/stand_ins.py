"""Judging an approximation by how it fares on neighbouring queues that have exact values.

The neighbours differ only in their service law, which has the same mean. Two are sought, one more regular and one more
variable, that bracket both the service time's SCV and the probability that is claimed. The formula's errors on them
are then taken to bracket its error in between. That is no theorem, so the bracket is widened, and is not used for tails
that the neighbours cannot resemble.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

from ldtools.errors import NoMethodError
from ldtools.laws import Deterministic, Exponential, Gamma, HyperExponential, Law, measure
from ldtools.models.servers.model import QueueEvent
from ldtools.numerics.enclosure import Bounds

LogChance = Callable[[QueueEvent], float]

_REGULAR = (1 / 2, 1 / 3, 1 / 5, 0.0)  # SCVs, in order away from the exponential law's
_VARIABLE = (2.0, 4.0, 8.0, 16.0)
# Beyond these a few very long services matter, which the neighbours lack.
_MOST_SCV = 8
_MOST_HEAVY_SCV = 4
_MARGIN = math.log(1.5)  # by which the errors' bracket is widened, and the claim may lie outside the neighbours'


class _Neighbour(NamedTuple):
    event: QueueEvent
    scv: float
    log_exact: float


def _law(mean: float, scv: float) -> Law:
    if not scv:
        return Deterministic(mean)
    if scv <= 1:
        phases = round(1 / scv)
        return Gamma(phases, phases / mean) if phases > 1 else Exponential(1 / mean)
    common = (1 + math.sqrt((scv - 1) / (scv + 1))) / 2  # each branch brings half of the work
    return HyperExponential((common, 1 - common), (2 * common / mean, 2 * (1 - common) / mean))


def _neighbour(event: QueueEvent, scv: float, log_exact: LogChance) -> _Neighbour | None:
    model = dataclasses.replace(event.model, service=_law(event.model.service.mean, scv))
    other = dataclasses.replace(event, model=model)
    try:
        return _Neighbour(other, scv, log_exact(other))
    except NoMethodError:
        return None


def _brackets(pair: list[_Neighbour], scv: float, log_claim: float) -> bool:
    scvs, logs = [each.scv for each in pair], [each.log_exact for each in pair]
    return min(scvs) <= scv <= max(scvs) and min(logs) - _MARGIN <= log_claim <= max(logs) + _MARGIN


def _is_resembled(service: Law, scv: float) -> bool:
    if math.isfinite(measure.power_index(service)):
        return False
    return scv <= (_MOST_HEAVY_SCV if service.heavy_tailed else _MOST_SCV)


def bracket(event: QueueEvent, log_approximate: LogChance, log_exact: LogChance) -> Bounds | None:
    """`log_exact` raises `NoMethodError` where it is not quick."""
    service = event.model.service
    scv = service.variance / service.mean**2
    if not _is_resembled(service, scv) or (inner := _neighbour(event, 1.0, log_exact)) is None:
        return None
    log_claim = log_approximate(event)
    for other_scv in _REGULAR if scv < 1 else _VARIABLE:
        if (outer := _neighbour(event, other_scv, log_exact)) is None:
            continue
        if _brackets([inner, outer], scv, log_claim):
            errors = [0.0] + [each.log_exact - log_approximate(each.event) for each in (inner, outer)]
            return Bounds(log_claim + min(errors) - _MARGIN, min(log_claim + max(errors) + _MARGIN, 0.0))
        if abs(outer.scv - 1) <= abs(scv - 1):
            is_nearer = (outer.log_exact - inner.log_exact) * (log_claim - outer.log_exact) >= 0
            inner = outer if is_nearer else inner
    return None
