"""The servers filling up, as in the infinite-server queue, or the queue climbing once they are all busy."""

import heapq
import math

import numpy as np

from estimators.schemes.family import Pictures
from estimators.schemes.infinite_server.pictures import PICTURES as FILLING
from estimators.schemes.queue.pictures import span_without_path, twisted_epochs
from estimators.schemes.queue.tables import memory_of
from estimators.schemes.sketch import Path, Random, Span, drawer
from ldtools.core.rate import Rate
from ldtools.models.queue.workload import workload_of
from ldtools.models.servers import filling, routes
from ldtools.models.servers.model import Loss, QueueBacklog, QueueEvent, capacity_of
from ldtools.numerics.arrays import floats

_SEARCHED_TIMES = 2.0 ** np.arange(-10, 30, 0.1)  # in mean services, for when the likeliest path reaches the level
_LONGEST_PATH = 3  # in spans of the picture; a path that is still below the level by then is cut off


def _typical_level(event: QueueEvent) -> float:
    return min(event.model.offered_load, event.above / 2) if isinstance(event, QueueBacklog) else 0


def _height(event: QueueEvent) -> float:
    return routes.likeliest(event).level


def _only_fills(event: QueueEvent) -> bool:
    return routes.likeliest(event).way is routes.Way.FILL


def _time_span(event: QueueEvent, rate: Rate) -> Span:
    if _only_fills(event):
        return FILLING.time_span(filling.occupancy(event.model, _height(event)), rate)
    if rate.path is None:
        return span_without_path(workload_of(event.model), rate)
    times = event.model.service.mean * _SEARCHED_TIMES
    return 0, float(times[np.argmax(rate.path(times))])


def _climb(event: QueueEvent, rate: Rate, horizon: float, rng: Random) -> Path:
    """From the moment when all servers are busy, until the level is reached."""
    queue, work, twist = event.model, workload_of(event.model), rate.twist or 0.0
    batch_tilt = float(queue.service.kappa(twist))
    draw_service = drawer(queue.service, [twist], rng)
    draw_size = drawer(work.batch, [batch_tilt], rng) if work.batch else lambda tilt: 1.0
    is_count = isinstance(event, Loss | QueueBacklog)
    memory = memory_of(work)

    free = sorted(draw_service(twist) * rng.random() for _ in range(queue.servers))
    departures = list(free)
    times, values = [0.0], [float(queue.servers * is_count)]
    gap = last_epoch = 0.0
    for epoch in twisted_epochs(work, rate, _LONGEST_PATH * horizon, rng):
        gap = memory * gap + (1 - memory) * (epoch - last_epoch)
        last_epoch = epoch
        time = times[-1] + gap
        while departures and departures[0] <= time:
            heapq.heappop(departures)
        for _ in range(math.floor(min(draw_size(batch_tilt), capacity_of(queue) - len(departures)))):
            departure = max(free[0], time) + draw_service(twist)
            heapq.heapreplace(free, departure)
            heapq.heappush(departures, departure)
        times.append(time)
        values.append(len(departures) if is_count else max(free[0] - time, 0.0))
        if values[-1] >= _height(event) or time > _LONGEST_PATH * horizon:
            break
    return floats(times), floats(values)


def _sample_path(event: QueueEvent, rate: Rate, span: Span, rng: Random) -> Path:
    if _only_fills(event):
        return FILLING.sample_path(filling.occupancy(event.model, _height(event)), rate, span, rng)
    return _climb(event, rate, span[1], rng)


PICTURES = Pictures(_typical_level, _time_span, _sample_path, _height)
