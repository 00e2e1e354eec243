"""The services of a look-back, whatever its arrivals: those under way at its start, and those that begin later."""

import math
from typing import NamedTuple

import numpy as np

from estimators.samplers.bits import Stream
from estimators.schemes.guided import Drawn, Guided, choose, draw, drawn, guided
from estimators.schemes.servers.bins import Bins
from estimators.schemes.servers.line import Goal, Line, admit, empty, next_start
from estimators.schemes.servers.start import Residuals, residual, residuals, start_counts
from estimators.schemes.servers.ways import Ways, endings, log_guide
from estimators.schemes.sizes import Sizes, ages_for
from ldtools.models.servers.model import Queue
from ldtools.numerics.arrays import Array, floats
from ldtools.numerics.compiler import inlined


class Serving(NamedTuple):
    """The tables of all ways."""

    edges: Array  # of the bins, rising from −inf to inf
    services: Drawn
    start_choice: Guided
    start_counts: Array
    residual_choice: Guided
    residuals: Residuals


def serving_for(queue: Queue, ways: Ways, service: Sizes, bins: Bins) -> Serving:
    after_all = np.zeros((ways.cost.size, 1, service.log_mass.size))  # services that start after every way's end
    left = residuals(queue.service, np.concatenate([service.low, ages_for(service).edges, bins.edges - bins.edges[0]]))
    start = floats([bins.edges[:1]])
    start_guide = log_guide(ways, endings(ways, start, start, left.low, left.high))
    residual_choice, log_worth = guided(left.log_mass, start_guide)
    counts = start_counts(queue)
    start_choice, _ = guided(counts.log_masses, log_worth * np.minimum(counts.values, queue.servers))
    return Serving(
        edges=np.concatenate([[-np.inf], bins.edges[1:], [np.inf]]),
        services=drawn(service, np.concatenate([bins.service_guide, after_all], axis=1)),
        start_choice=start_choice,
        start_counts=counts.values,
        residual_choice=residual_choice,
        residuals=left,
    )


@inlined
def next_service(
    stream: Stream, serving: Serving, totals: Array, way: int, time_bin: int, begins: float
) -> tuple[float, int]:
    """Its length, and the bin in which it begins. Services begin in order, so the bin only moves on."""
    while begins >= serving.edges[time_bin + 1]:
        time_bin += 1
    return draw(stream, serving.services, totals, way, time_bin), time_bin


@inlined
def opening(
    stream: Stream, goal: Goal, serving: Serving, heap: Array, ring: Array, totals: Array, way: int, now: float
) -> tuple[Line, int]:
    """The queue at the start, and the bin of its latest service."""
    line = empty()
    time_bin = 0
    count = serving.start_counts[choose(stream, serving.start_choice, totals, way, 0, 0, len(serving.start_counts))]
    for customer in range(count):
        if customer < goal.servers:
            cell = choose(stream, serving.residual_choice, totals, way, 0, 0, len(serving.residuals.low))
            length = residual(stream, goal, serving.residuals, cell)
        else:
            length, time_bin = next_service(stream, serving, totals, way, time_bin, next_start(goal, line, heap, now))
        line = admit(goal, line, heap, ring, now, length)
    return line, time_bin


@inlined
def log_mixture(log_ratios: Array) -> float:
    peak = -math.inf
    for way in range(len(log_ratios)):
        peak = max(peak, log_ratios[way])
    total = 0.0
    for way in range(len(log_ratios)):
        total += math.exp(log_ratios[way] - peak)
    return peak + math.log(total)
