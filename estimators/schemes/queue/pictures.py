"""The work or the customers that arrivals find, against time."""

from typing import Any

import numpy as np

from estimators.schemes.family import Pictures
from estimators.schemes.queue.tables import dynamics_for, memory_of, refuses_dynamics
from estimators.schemes.sketch import Path, Random, Span, drawer, epochs
from ldtools.core.rate import Rate
from ldtools.errors import NoMethodError
from ldtools.models.queue.model import Backlog
from ldtools.models.queue.workload import WorkEvent, level_of, workload_of
from ldtools.numerics.arrays import TINY, floats

_INSTANT = 1e-9  # in mean gaps: so short that the likeliest path has not yet reached the level
_LONGEST_PATH = 3  # in spans of the picture; a path that is still below the level by then is cut off


def _typical_level(event: WorkEvent) -> float:
    return 0


def _time_span(event: WorkEvent, rate: Rate) -> Span:
    """Until the likeliest path, at its first slope, reaches the level."""
    assert rate.path is not None
    instant = _INSTANT * workload_of(event.model).mean_gap
    rise = max(float(rate.path(instant)), TINY)
    duration = level_of(event) * instant / rise
    return 0, duration or 1.0


def _sample_path(event: Any, rate: Rate, span: Span, rng: Random) -> Path:
    """From an empty system, under the twist, until the level is passed."""
    work = workload_of(event.model)
    if reason := refuses_dynamics(work):
        raise NoMethodError(reason)
    twist = rate.twist or 0.0
    batch_tilt = float(work.service.kappa(twist))
    draw_service = drawer(work.service, [twist], rng)
    draw_size = drawer(work.batch, [batch_tilt], rng) if work.batch else lambda tilt: 1.0
    memory = memory_of(work)
    _, horizon = span

    times, values = [0.0], [0.0]
    departures = [0.0]
    gap = last_epoch = 0.0
    for epoch in epochs(dynamics_for(work), np.zeros(1), work.per_epoch(floats([batch_tilt])), rng):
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
