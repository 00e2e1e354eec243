"""A rough solution of P(the walk ever climbs y) on a graded grid, to guide a heavy-tailed walk."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from estimators.samplers.cells import Cells
from ldtools.models.queue import lundberg
from ldtools.models.queue.workload import Workload
from ldtools.numerics.arrays import Array, exp, floats, log_sum

_ROUNDS = 6
_SOLVED_DEPTH = 10.0  # e-foldings beyond the level
_LAST_DEPTH = 40.0  # where a double no longer feels what is left


class _Estimate(NamedTuple):
    """A guess at the log probability, on a fine geometric grid of distances."""

    distances: Array
    logs: Array

    def __call__(self, y: Array) -> Array:
        return np.interp(y, self.distances, self.logs)


def _log_excess(work: Workload, y: Array) -> Array:
    return work.service.log_excess(y) - math.log(work.service.mean)


def _first_guess(work: Workload, level: float, walks_away: bool) -> _Estimate:
    """The larger of Pakes's asymptotics and an exponential: Lundberg's, or about half the diffusion's."""
    scale, drift = min(work.service.mean, work.service.spread), work.mean_gap - work.mean_work
    y = np.append(0.0, level * 1.05 ** np.arange(math.floor(math.log(1e-2 * scale / level, 1.05)) - 1, 1.0))
    assert work.gaps is not None
    while True:
        tails = exp(work.service.log_survival(y)) + work.load**3 * exp(work.gaps.log_survival(y / work.drain))
        second_moment = np.cumsum(np.diff(y**2, prepend=0.0) * tails) + scale**2
        pakes = _log_excess(work, y) + math.log(work.mean_work / drift)
        logs = np.maximum(pakes, -y * (lundberg.root(work) or drift / second_moment))
        guess = _Estimate(y, np.minimum.accumulate(np.minimum(logs, 0.0)))
        if not walks_away or guess.logs[-1] < guess(floats(level)) - 3 * _LAST_DEPTH or y[-1] > 1e100:
            return guess
        y = np.append(y, y[-1] * 1.05 ** np.arange(1, 60))


def _grid(work: Workload, guess: _Estimate, level: float) -> tuple[Array, int]:
    """Distances from 0, closer where the probability falls faster; and how many of them to solve at."""
    y, depth = guess.distances, guess(floats(level)) - guess.logs
    progress = np.log1p(y / min(work.service.mean, work.service.spread)) - guess.logs - _log_excess(work, y)
    progress -= progress[0]
    reached = float(np.interp(level, y, progress))
    points = np.append(np.interp(np.linspace(0, reached, int(np.clip(5 * reached, 40, 600)))[:-1], progress, y), level)
    if y[-1] <= level * (1 + 1e-9):
        return points, points.size
    # Beyond the level, where a walk goes ever more seldom.
    onward = np.maximum(depth, 0) + 0.5 * np.log(np.maximum(y / level, 1)) + 1e-9 * np.arange(y.size)
    ends = np.interp([3.0, _SOLVED_DEPTH, _LAST_DEPTH], depth, onward)
    steps = [np.linspace(a, b, count + 1)[1:] for a, b, count in zip([0, *ends[:2]], ends, (70, 50, 40), strict=True)]
    near, far = (np.interp(np.concatenate(part), onward, y) for part in (steps[:2], steps[2:]))
    points = np.union1d(points, near[near > level * (1 + 1e-6)])
    return np.union1d(points, far[far > points[-1] * (1 + 1e-6)]), points.size


def _operator(
    points: Array, guess: _Estimate, cells: Cells, sign: int, order: int, of_ratio: bool
) -> tuple[Array, Array]:
    """f ↦ E f(y + sign · X) for f in units of the guess, as a matrix and what lands below 0."""
    used, prior = np.flatnonzero(cells.count), guess(points)
    moves, log_mass = sign * cells.typical()[:2, used].ravel(), np.tile(cells.log_mass[used], 2) - math.log(2)
    landing, size = points[:, None] + moves, points.size
    crossed = exp(np.minimum(log_sum(np.where(landing < 0, log_mass, -np.inf)) - prior, 600))
    row, move = np.nonzero(landing >= 0)
    y = np.minimum(landing[row, move], points[-1])
    log_weight = log_mass[move] + guess(landing[row, move]) - prior[row]
    first = np.clip(points.searchsorted(y, "right") - order // 2, 0, size - order)
    offsets = [y - points[first + k] for k in range(order)]
    matrix = np.zeros(size * size)
    for k in range(order):
        share = math.prod(offsets[j] / (offsets[j] - offsets[k]) for j in range(order) if j != k)
        weight = exp(np.minimum(log_weight + (0.0 if of_ratio else prior[first + k] - guess(y)), 600))
        matrix += np.bincount(row * size + first + k, share * weight, size * size)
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


def _improve(
    points: Array, guess: _Estimate, jumps: Cells, log_go_on: float, gaps: Cells | None, must: bool
) -> Array | None:
    """The log probability before a gap and before a jump; None if the guess is too poor to solve from."""
    # Cubics through f over the guess smear the least, but only straight lines through f are sure to stay positive.
    for how in ((4, True), (2, True), (2, False))[: 2 + must]:
        jump, crossed = _operator(points, guess, jumps, -1, *how)
        gap = math.exp(log_go_on) * (
            np.eye(points.size) if gaps is None else _operator(points, guess, gaps, 1, *how)[0]
        )
        with np.errstate(all="ignore"):
            before_gap = _solve_without_pivoting(np.eye(points.size) - gap @ jump, gap @ crossed)
            values = np.array([before_gap, jump @ before_gap + crossed])
        if (values > 0).all() and np.isfinite(values).all():
            return np.minimum.accumulate(np.minimum(np.log(values) + guess(points), 0.0), axis=1)
    return None


def _extended(work: Workload, guess: _Estimate, points: Array, logs: Array) -> _Estimate:
    """Beyond the points, it falls as it last did or as the tail does, whichever is slower."""
    y = np.append(points, guess.distances[guess.distances > points[-1] * (1 + 1e-9)])
    slope = (logs[-8] - logs[-16]) / (points[-8] - points[-16])
    falls = np.maximum(slope * np.diff(y[points.size - 1 :]), np.diff(_log_excess(work, y[points.size - 1 :])))
    return _Estimate(y, np.append(logs, logs[-1] + np.cumsum(falls)))


def solve(
    work: Workload, level: float, jumps_for: Callable[[Array], Cells], log_go_on: float, gaps: Cells | None
) -> tuple[Guide, Cells]:
    """For a walk that goes on with probability e^log_go_on, then takes a gap, then a jump.

    Returns the guide, and the jumps cut at its points, so that the cell which holds a distance is narrow.
    """
    scale = min(work.service.mean, work.service.spread)
    level = max(level, 0.1 * scale)
    guess = _first_guess(work, level, walks_away=gaps is not None)
    before_jump = guess
    for number in range(_ROUNDS):
        points, solved = _grid(work, guess, level)
        # Where small jumps matter their cells must be narrow against the guide's slope.
        ratio = 1 + float(np.clip(1.5 / math.sqrt(1 - guess(floats(level))), 0.06, 0.5)) / 2
        small = 0.03 * scale * ratio ** np.arange(math.log(1e4, ratio))
        spacing = np.interp(small, points[:-1], np.diff(points))
        jumps = jumps_for(np.union1d(points[1:], small[spacing > (ratio - 1) * small]))
        if (found := _improve(points[:solved], guess, jumps, log_go_on, gaps, must=not number)) is None:
            break
        previous, (guess, before_jump) = guess, (_extended(work, guess, points[:solved], logs) for logs in found)
        change = guess(points[:solved]) - previous(points[:solved])
        if np.ptp(change) < 2 and (gaps is None or guess(points[-1]) < guess(floats(level)) - 0.8 * _LAST_DEPTH):
            break
    return Guide(points, guess(points), before_jump(points)), jumps
