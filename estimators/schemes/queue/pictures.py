"""The work or the customers that arrivals find, against time."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from estimators.schemes.clusters.sketch import under_one_reward
from estimators.schemes.family import Pictures
from estimators.schemes.queue.tables import dynamics_for, memory_of, refuses_dynamics
from estimators.schemes.sketch import Path, Random, Span, drawer, epochs
from ldtools.arrivals.cluster import clusters_of
from ldtools.core.rate import Rate
from ldtools.errors import NoMethodError
from ldtools.laws import measure
from ldtools.models.queue import lundberg
from ldtools.models.queue.clusters import generations
from ldtools.models.queue.model import Backlog
from ldtools.models.queue.workload import WorkEvent, Workload, level_of, workload_of
from ldtools.numerics.arrays import TINY, floats

_INSTANT = 1e-9  # in mean gaps: so short that the likeliest path has not yet reached the level
_LONGEST_PATH = 3  # in spans of the picture; a path that is still below the level by then is cut off


def _burst_size(work: Workload, rate: Rate) -> float:
    """In customers; 0 unless the level is reached in one burst."""
    if not (rate.twist and work.load < 1 and lundberg.root(work) == rate.twist and lundberg.is_in_a_burst(work)):
        return 0.0
    return rate.exponent / float(work.service.kappa(rate.twist))


def span_without_path(work: Workload, rate: Rate) -> Span:
    """About as long as a cluster that reaches the level alone."""
    clusters = clusters_of(work.arrivals)
    if clusters is None or not _burst_size(work, rate):
        raise NoMethodError("there is no optimal path to draw, since the queue need not climb steadily to this event")
    delay, _ = measure.bulk(clusters.delay)
    return 0, max(2 * delay * generations(work, _burst_size(work, rate)), work.mean_work)


def twisted_epochs(work: Workload, rate: Rate, end: float, rng: Random) -> Iterable[float]:
    """From time 0, at least to the end."""
    rewards = work.per_epoch(work.service.kappa(floats([rate.twist or 0.0])))
    if (clusters := clusters_of(work.arrivals)) is not None:
        burst = _burst_size(work, rate) / work.mean_batch
        return under_one_reward(clusters, float(rewards[0]), end, rng, burst)
    if reason := refuses_dynamics(work):
        raise NoMethodError(reason)
    return epochs(dynamics_for(work), np.zeros(1), rewards, rng)


def _typical_level(event: WorkEvent) -> float:
    return 0


def _time_span(event: WorkEvent, rate: Rate) -> Span:
    """Until the likeliest path, at its first slope, reaches the level."""
    if rate.path is None:
        return span_without_path(workload_of(event.model), rate)
    instant = _INSTANT * workload_of(event.model).mean_gap
    rise = max(float(rate.path(instant)), TINY)
    duration = level_of(event) * instant / rise
    return 0, duration or 1.0


def _sample_path(event: Any, rate: Rate, span: Span, rng: Random) -> Path:
    """From an empty system, under the twist, until the level is passed."""
    work = workload_of(event.model)
    twist = rate.twist or 0.0
    batch_tilt = float(work.service.kappa(twist))
    draw_service = drawer(work.service, [twist], rng)
    draw_size = drawer(work.batch, [batch_tilt], rng) if work.batch else lambda tilt: 1.0
    memory = memory_of(work)
    _, horizon = span

    times, values = [0.0], [0.0]
    departures = [0.0]
    gap = last_epoch = 0.0
    for epoch in twisted_epochs(work, rate, _LONGEST_PATH * horizon, rng):
        gap = memory * gap + (1 - memory) * (epoch - last_epoch)
        last_epoch = epoch
        time = times[-1] + gap
        for _ in range(int(draw_size(batch_tilt))):
            departures.append(max(departures[-1], time) + draw_service(twist) / work.drain)
        if isinstance(event, Backlog):
            value = float(len(departures) - np.searchsorted(departures, time, "right"))
        else:
            value = max(departures[-1] - time, 0.0) * work.drain
        times.append(time)
        values.append(value)
        if value > level_of(event) or time > _LONGEST_PATH * horizon:
            break
    return floats(times), floats(values)


PICTURES = Pictures(_typical_level, _time_span, _sample_path)
