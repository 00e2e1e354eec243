"""A few sample paths under the large-deviations twist, for pictures. Nothing is estimated from them."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import ldtools
from estimators.schemes.queue_tables import dynamics_for, refuses_dynamics
from ldtools.arrivals.dynamics import Dynamics
from ldtools.laws import Law, measure
from ldtools.models import Backlog, FirstPassage, Occupancy, Tail
from ldtools.models.risk import level_of
from ldtools.models.single_server import workload_of
from ldtools.numerics import markov
from ldtools.numerics.arrays import Array, exp, floats
from ldtools.transforms.exposure import exposure_of
from ldtools.transforms.passage import chain_of

Random = np.random.Generator
Span = tuple[float, float]
Path = tuple[Array, Array]  # times, and the values from then on
MAX_STEPS = 200_000


def _drawer(law: Law, tilts: Any, rng: Random) -> Callable[[float], float]:
    """Draws from the law's quadrature nodes, which the eye cannot tell from the law."""
    nodes, log_weights = measure.rule(law, tilts)

    def draw(tilt: float) -> float:
        logs = log_weights + tilt * nodes
        running = np.cumsum(exp(logs - logs.max()))
        return float(nodes[running.searchsorted(rng.random() * running[-1])])

    return draw


def _epochs(dynamics: Dynamics, times: Array, rewards: Array, rng: Random) -> Iterator[float]:
    """Arrival epochs from times[0] on, when an arrival at each of the times is worth that reward."""
    decays = dynamics.psi(rewards)[0]
    shares = dynamics.tilted(rewards, decays)[1]
    draws = [_drawer(law, -decays[[0, -1]], rng) for law in dynamics.laws]
    time, state = times[0], rng.choice(dynamics.states, p=markov.stationary(dynamics.matrix(shares[0])))
    for _ in range(MAX_STEPS):
        at = min(times.searchsorted(time), times.size - 1)
        running = np.cumsum(shares[at] * (dynamics.source == state))
        move = running.searchsorted(rng.random() * running[-1], "right")
        time, state = time + draws[dynamics.law_index[move]](-decays[at]), dynamics.target[move]
        if dynamics.arrival[move]:
            yield time


def _sum(event: Tail, rate: ldtools.Rate, span: Span, rng: Random) -> Path:
    draw, count = _drawer(event.model.term, [rate.twist], rng), min(event.model.count, MAX_STEPS)
    return np.arange(count + 1.0), np.cumsum([0.0, *(draw(rate.twist or 0.0) for _ in range(count))])


def _occupancy(event: Occupancy, rate: ldtools.Rate, span: Span, rng: Random) -> Path:
    assert rate.twist_at is not None
    exposure, times = exposure_of(event), np.linspace(*span, 60)
    rewards, batch = rate.twist_at(times), exposure.batch
    size = _drawer(batch, rewards[[0, -1]], rng) if batch else lambda tilt: 1.0
    stayers = [span[0]]
    for _ in range(exposure.sources):
        for epoch in _epochs(
            exposure.dynamics, times * exposure.speed, batch.kappa(rewards) if batch else rewards, rng
        ):
            if (time := epoch / exposure.speed) > span[1]:
                break
            reward = float(np.interp(time, times, rewards))
            stays = (
                math.expm1(-reward) / math.expm1(-rate.twist)
                if rate.twist
                else exp(exposure.log_stay(floats(span[1] * exposure.speed - epoch)))
            )
            stayers += [time] * rng.binomial(int(size(reward)), min(stays, 1.0))
    return np.sort(stayers), np.arange(len(stayers), dtype=float)


def _passage(event: FirstPassage, rate: ldtools.Rate, span: Span, rng: Random) -> Path:
    assert rate.twist_at is not None
    route, grid = chain_of(event).route, np.linspace(*span, 400)
    factors = exp(math.copysign(1, event.level - event.start) * rate.twist_at(grid))
    states, times, visited = np.append(route.states, event.level), [0.0], [route.start]
    while 0 <= (at := visited[-1]) < route.states.size and times[-1] < 1.05 * span[1] and len(times) < MAX_STEPS:
        factor = np.interp(times[-1], grid, factors)
        towards, away = route.towards[at] * factor, route.away[at] / factor
        times.append(times[-1] + rng.exponential(1 / (towards + away)))
        visited.append(at + (1 if rng.random() * (towards + away) < towards else -1))
    return floats(times), states[np.maximum(visited, 0)]


def _queue(event: Any, rate: ldtools.Rate, span: Span, rng: Random) -> Path:
    work, w = workload_of(event.model), rate.twist or 0.0
    if reason := refuses_dynamics(work):
        raise ldtools.NoMethodError(reason)
    each = float(work.service.kappa(w))
    service, size = (
        _drawer(work.service, [w], rng),
        _drawer(work.batch, [each], rng) if work.batch else lambda tilt: 1.0,
    )
    memory = work.autoregressive.correlation if work.autoregressive else 0.0
    times, values, ends, gap, previous = [0.0], [0.0], [0.0], 0.0, 0.0
    for epoch in _epochs(dynamics_for(work), np.zeros(1), work.per_epoch(floats([each])), rng):
        gap, previous = memory * gap + (1 - memory) * (epoch - previous), epoch
        times.append(time := times[-1] + gap)
        for _ in range(int(size(each))):
            ends.append(max(ends[-1], time) + service(w) / work.drain)
        present = len(ends) - np.searchsorted(ends, time, "right")
        values.append(float(present) if isinstance(event, Backlog) else max(ends[-1] - time, 0.0) * work.drain)
        if values[-1] > level_of(event) or time > 3 * span[1]:
            break
    return floats(times), floats(values)


def time_span(event: Any, rate: ldtools.Rate) -> Span:
    """From when to when the optimal path runs; for a sum, in terms added."""
    if isinstance(event, Tail):
        return 0, event.model.count
    if isinstance(event, Occupancy):
        return (0, event.time) if event.time < math.inf else (-measure.quantile_beyond(event.model.service, -6.0), 0)
    if isinstance(event, FirstPassage):
        return 0, next(value for symbol, value in rate.parameters.items() if symbol.name == "tau")
    assert rate.path is not None
    instant = 1e-9 * workload_of(event.model).mean_gap
    return 0, level_of(event) * instant / max(float(rate.path(instant)), 1e-300) or 1.0


def sample_path(event: Any, rate: ldtools.Rate, rng: Random) -> Path:
    simulate: Any = {Tail: _sum, Occupancy: _occupancy, FirstPassage: _passage}.get(type(event), _queue)
    return simulate(event, rate, time_span(event, rate), rng)
