"""The law of a walk's ascending ladder height, for any independent gaps.

It is the service time's density seen from each depth at which the walk rests before it: Asmussen,
"Applied probability and queues", chapter VIII. Those depths come from the descending ladder's grid.
"""

import math
from typing import NamedTuple

import numpy as np

from ldtools.laws import measure
from ldtools.models.queue import idle_renewal
from ldtools.models.queue.workload import Workload
from ldtools.numerics import series
from ldtools.numerics.arrays import Array, exp


class Ladder(NamedTuple):
    """A defective law, by its log survival function at points from 0 up."""

    points: Array
    log_survival: Array
    error: float  # of a tail probability that is built on it


def ascending(work: Workload, up_to: float) -> Ladder:
    idle, service = idle_renewal.grids(work)[-1], work.service
    step, count = idle.step, idle.survival.size
    depth = round(30 / idle.mixing / step)
    descent = idle_renewal.masses_of(np.append(idle.survival, 0.0))
    # Ties on the grid belong half to each ladder.
    tie = math.sqrt(1 - descent[0])
    renewals = tie * series.compose(lambda z: 1 / (1 - z), descent, depth)
    gaps = idle_renewal.gaps_on_grid(work, step, count)
    flat = tie / idle.survival.sum()
    resting = series.convolve(np.append(renewals, np.full(count, flat)), gaps)[: depth + count]
    surplus = resting - flat * np.append(0.5, np.ones(resting.size - 1))  # over Lebesgue measure

    # Near 0, where the service time may have kinks, on the grid; beyond, with the surplus gathered.
    near = math.ceil(4 * service.mean / step)
    averages = measure.on_grid(service, step, near + surplus.size)
    picked = np.unique(np.geomspace(1, near, 3000).astype(int)) - 1
    points, corrections = (picked + 0.5) * step, series.correlate(surplus, averages, near)[picked]
    ratio = 1 + 2e-3 / math.sqrt(min(measure.power_index(service), 100))
    far = points[-1] * ratio ** np.arange(1, max(math.log(max(up_to, 1e-300) / points[-1], ratio), 0) + 2)
    nodes = np.unique(np.append(0, np.geomspace(1, surplus.size, 700).astype(int)))
    position = np.interp(np.arange(surplus.size), nodes, np.arange(nodes.size))
    below, share = position.astype(int), position % 1
    gathered = np.bincount(
        np.append(below, below + 1), np.append(surplus * (1 - share), surplus * share), nodes.size + 1
    )
    coarse = far[:: max(far.size // 600, 1)]
    relative = (
        exp(service.log_survival(coarse[:, None] + step * nodes) - service.log_survival(coarse)[:, None])
        @ gathered[:-1]
    )

    points = np.append(points, far)
    log_flat = math.log(flat / step) + service.log_excess(points)
    far_share = np.interp(np.log(far), np.log(coarse), relative) * exp(
        service.log_survival(far) - log_flat[picked.size :]
    )
    logs = log_flat + np.log1p(np.append(corrections * exp(-log_flat[: picked.size]), far_share))
    # The chance of no ladder height is P(W = 0), which balancing idle time against drift also gives.
    empty = idle.drift * flat / step
    extrapolated = float(exp(logs[0]) + (exp(logs[0]) - exp(logs[1])) * points[0] / (points[1] - points[0]))
    error = 5e-5 / math.sqrt(1 - work.load) + 2 * abs(1 - extrapolated - empty) + 2 * idle.error
    logs = np.minimum.accumulate(np.append(math.log(max(1 - empty, exp(logs[0]))), logs))
    return Ladder(np.append(0.0, points), logs, float(error))
