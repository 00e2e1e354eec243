"""Claims less premium against time."""

import math

from estimators.schemes.clusters.refusals import refuses_other_arrivals
from estimators.schemes.family import Pictures
from estimators.schemes.queue import pictures as endless
from estimators.schemes.queue.tables import refuses_dynamics
from estimators.schemes.risk.clustered import pictures as clustered
from estimators.schemes.sketch import Path, Random, Span, drawer, epochs
from ldtools.arrivals.cluster import clusters_of
from ldtools.core.rate import Rate
from ldtools.errors import NoMethodError
from ldtools.models.queue.workload import workload_of
from ldtools.models.risk.model import Ruin
from ldtools.models.risk.surges.flows import flow_of
from ldtools.models.risk.surges.methods import has_surges
from ldtools.numerics.arrays import floats

_PAST_RUIN = 2  # in likeliest times of ruin: how much of a long horizon is drawn


def _typical_level(event: Ruin) -> float:
    if math.isfinite(event.horizon) and has_surges(event) and math.isfinite(event.model.claims.mean):
        return min(flow_of(event).typical_loss, event.capital)
    if math.isinf(event.horizon) or math.isinf(event.model.claims.mean):
        return 0
    return min(max((event.model.expected_claims - event.model.premium_rate) * event.horizon, 0), event.capital)


def _time_span(event: Ruin, rate: Rate) -> Span:
    if clusters_of(event.model.arrivals):  # twisted for any longer, they may grow without end
        return 0, rate.details.get("likeliest_time") or float(flow_of(event).best.times)
    if math.isinf(event.horizon):
        return endless.PICTURES.time_span(event, rate)
    return 0, min(_PAST_RUIN * rate.details["likeliest_time"] or math.inf, event.horizon)


def _sample_path(event: Ruin, rate: Rate, span: Span, rng: Random) -> Path:
    """Under the twist, until ruin or the picture's end."""
    if not refuses_other_arrivals(event.model.arrivals):
        return clustered.sample_path(event, rate.twist or 0.0, span, rng)
    if math.isinf(event.horizon):
        return endless.PICTURES.sample_path(event, rate, span, rng)
    work = workload_of(event.model)
    if work.dynamics is None:
        raise NoMethodError(refuses_dynamics(work) or "paths within a horizon need arrivals with transitions")
    twist = rate.twist or 0.0
    kappa = float(work.service.kappa(twist))
    draw_claim = drawer(work.service, [twist], rng)
    draw_size = drawer(work.batch, [kappa], rng) if work.batch else lambda tilt: 1.0
    times, losses, claims = [0.0], [0.0], 0.0
    for time in epochs(work.dynamics, floats([0.0]), work.per_epoch(floats([kappa])), rng):
        if time > span[1] or losses[-1] > event.capital:
            break
        claims += sum(draw_claim(twist) for _ in range(int(draw_size(kappa))))
        times.append(time)
        losses.append(claims - work.drain * time)
    return floats(times), floats(losses)


PICTURES = Pictures(_typical_level, _time_span, _sample_path)
