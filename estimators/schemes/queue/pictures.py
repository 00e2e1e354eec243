"""The work or the customers that arrivals find, against time."""

from typing import Any

import numpy as np

from estimators.schemes.family import Pictures
from estimators.schemes.queue.tables import dynamics_for, refuses_dynamics
from estimators.schemes.sketch import Path, Random, Span, drawer, epochs
from ldtools.core.rate import Rate
from ldtools.errors import NoMethodError
from ldtools.models.queue.model import Backlog
from ldtools.models.queue.workload import WorkEvent, level_of, workload_of
from ldtools.numerics.arrays import floats


def _typical_level(event: WorkEvent) -> float:
    return 0


def _time_span(event: WorkEvent, rate: Rate) -> Span:
    assert rate.path is not None
    instant = 1e-9 * workload_of(event.model).mean_gap
    return 0, level_of(event) * instant / max(float(rate.path(instant)), 1e-300) or 1.0


def _sample_path(event: Any, rate: Rate, span: Span, rng: Random) -> Path:
    work, w = workload_of(event.model), rate.twist or 0.0
    if reason := refuses_dynamics(work):
        raise NoMethodError(reason)
    each = float(work.service.kappa(w))
    service, size = (
        drawer(work.service, [w], rng),
        drawer(work.batch, [each], rng) if work.batch else lambda tilt: 1.0,
    )
    memory = work.autoregressive.correlation if work.autoregressive else 0.0
    times, values, ends, gap, previous = [0.0], [0.0], [0.0], 0.0, 0.0
    for epoch in epochs(dynamics_for(work), np.zeros(1), work.per_epoch(floats([each])), rng):
        gap, previous = memory * gap + (1 - memory) * (epoch - previous), epoch
        times.append(time := times[-1] + gap)
        for _ in range(int(size(each))):
            ends.append(max(ends[-1], time) + service(w) / work.drain)
        present = len(ends) - np.searchsorted(ends, time, "right")
        values.append(float(present) if isinstance(event, Backlog) else max(ends[-1] - time, 0.0) * work.drain)
        if values[-1] > level_of(event) or time > 3 * span[1]:
            break
    return floats(times), floats(values)


PICTURES = Pictures(_typical_level, _time_span, _sample_path)
