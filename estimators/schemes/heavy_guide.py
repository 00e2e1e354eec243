"""A rough solution of P(the walk ever climbs y) on a graded grid, to guide a heavy-tailed walk."""

import math
from dataclasses import dataclass

import numpy as np

from estimators.samplers.cells import Cells
from ldtools.models.workload import Workload
from ldtools.numerics.arrays import Array, exp, floats, log, log_sum

_SOLVED_DEPTH = 10.0  # e-foldings beyond the level
_LAST_DEPTH = 40.0  # where a double no longer feels what is left


def pakes(work: Workload, y: Array) -> Array:
    return work.service.log_excess(y) - math.log(work.mean_gap - work.mean_work)


def grid(work: Workload, level: float, walks_away: bool) -> tuple[Array, int]:
    """Distances from 0, closer where the probability may fall faster; and how many of them to solve at."""
    service, scale = work.service, min(work.service.mean, work.service.spread)
    level = max(level, 1e-3 * scale)
    trial = np.append(0.0, level * 1.05 ** np.arange(math.floor(math.log(1e-2 * scale / level, 1.05)) - 1, 1.0))
    if walks_away:
        while pakes(work, trial[-1]) > pakes(work, floats(level)) - _LAST_DEPTH and trial[-1] < 1e200:
            trial = np.append(trial, trial[-1] * 1.1 ** np.arange(1, 100))
    depth = math.log(service.mean) - service.log_excess(trial)
    # In heavy traffic it first falls at the diffusion's rate.
    rate = 2 * (work.mean_gap - work.mean_work) / (service.spread**2 + service.mean**2)
    progress = depth + np.minimum(rate * trial, depth) + np.log1p(trial / scale)
    at = int(trial.searchsorted(level * (1 - 1e-9)))
    count = int(np.clip(5 * progress[at], 40, 600))
    points = np.append(np.interp(np.linspace(0, progress[at], count)[:-1], progress, trial), level)
    if not walks_away:
        return points, points.size
    solved = np.append(np.arange(0.1, 3, 0.1), np.arange(3, _SOLVED_DEPTH, 0.25))
    beyond = np.interp(depth[at] + np.append(solved, np.arange(_SOLVED_DEPTH, _LAST_DEPTH)), depth, trial)
    # A power tail falls so slowly that steps in depth alone would be long.
    near = np.geomspace(level, beyond[solved.size], min(int(8 * math.log(beyond[solved.size] / level)) + 2, 150))
    kept = near if near.size > solved.size else beyond[: solved.size]
    points = np.union1d(points, kept[kept > level * (1 + 1e-6)])
    return np.union1d(points, beyond[beyond > points[-1] * (1 + 1e-6)]), points.size


def _operator(points: Array, prior: Array, cells: Cells, sign: int, order: int, far: Workload) -> tuple[Array, Array]:
    """f ↦ E f(y + sign · X) for f in units of e^prior, as a matrix and what lands below 0."""
    used = np.flatnonzero(cells.count)
    moves, log_mass = sign * cells.typical()[:2, used].ravel(), np.tile(cells.log_mass[used], 2) - math.log(2)
    landing, size = points[:, None] + moves, points.size
    crossed = exp(log_sum(np.where(landing < 0, log_mass, -np.inf)) - prior)
    row, move = np.nonzero(landing >= 0)
    y, log_weight = landing[row, move], log_mass[move] - prior[row]
    if (outside := y > points[-1]).any():
        log_weight[outside] += pakes(far, y[outside]) - pakes(far, points[-1:])
    y = np.minimum(y, points[-1])
    first = np.clip(points.searchsorted(y, "right") - order // 2, 0, size - order)
    offsets = [y - points[first + k] for k in range(order)]
    matrix = np.zeros(size * size)
    for k in range(order):
        share = math.prod(offsets[j] / (offsets[j] - offsets[k]) for j in range(order) if j != k)
        matrix += np.bincount(row * size + first + k, share * exp(log_weight + prior[first + k]), size * size)
    return matrix.reshape(size, size), crossed


def _solve_without_pivoting(matrix: Array, known: Array) -> Array:
    """Pivoting would mix rows whose solutions differ by hundreds of magnitudes."""
    size = len(known)
    for k in range(size - 1, 0, -1):  # from the far end, as gaps reach only a few points ahead
        rows = slice(int(np.argmax(matrix[: k + 1, k] != 0)), k)
        factors = matrix[rows, k] / matrix[k, k]
        matrix[rows, :k] -= np.outer(factors, matrix[k, :k])
        known[rows] -= factors * known[k]
    for k in range(size):
        known[k] = (known[k] - matrix[k, :k] @ known[:k]) / matrix[k, k]
    return known


@dataclass(frozen=True)
class Guide:
    points: Array
    before_gap: Array  # logs at the points
    before_jump: Array

    def log_value(self, logs: Array, y: Array) -> Array:
        return np.where(y < 0, 0.0, np.interp(y, self.points, logs))


def solve(work: Workload, points: Array, solved: int, jumps: Cells, log_go_on: float, gaps: Cells | None) -> Guide:
    """For a walk that goes on with probability e^log_go_on, then takes a gap, then a jump."""
    prior = np.minimum(pakes(work, points), 0.0)
    for order in (4, 2):  # cubics do not smear the slope, but only straight lines are sure to stay positive
        jump, crossed = _operator(points[:solved], prior[:solved], jumps, -1, order, work)
        gap = np.eye(solved) if gaps is None else _operator(points[:solved], prior[:solved], gaps, 1, order, work)[0]
        gap *= math.exp(log_go_on)
        with np.errstate(all="ignore"):
            before_gap = _solve_without_pivoting(np.eye(solved) - gap @ jump, gap @ crossed)
            values = np.array([before_gap, jump @ before_gap + crossed])
        if (values > 0).all() and np.isfinite(values).all():
            break
    logs = np.pad(
        log(np.clip(np.nan_to_num(values, nan=1.0), 1e-300, 1e300)), ((0, 0), (0, points.size - solved)), "edge"
    )
    return Guide(points, *np.minimum.accumulate(np.minimum(logs + prior, 0.0), axis=1))
