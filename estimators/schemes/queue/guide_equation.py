"""The equation of a walk's probability of success, solved on one grid.

From a distance y below the level, the walk goes on with the probability p, falls by a gap A and rises by a jump X.
With V the probability of success before a gap, and W that before a jump,

    V(y) = p · E W(y + A),    W(y) = P(X > y) + E[V(y − X); X ≤ y].

Interpolation between the points makes this a linear system. V spans hundreds of magnitudes, so the unknowns are V
and W divided by a guess at V.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.samplers.cells import Cells
from ldtools.numerics.arrays import Array, exp, log_sum

_LARGEST_LOG = 600  # of a matrix entry, which leaves room for sums of them below overflow at 709


class Guess(NamedTuple):
    """A guess at the log probability, on a fine grid of distances."""

    distances: Array
    logs: Array

    def __call__(self, y: Array) -> Array:
        return np.interp(y, self.distances, self.logs)


class Solution(NamedTuple):
    """At the points."""

    before_gap: Array  # log V
    before_jump: Array  # log W


class _Interpolation(NamedTuple):
    nodes: int
    of_ratio: bool  # through f over the guess, and not through f itself


# Cubics through f over the guess smear the least, but only straight lines through f are sure to stay positive.
_ACCURATE = (_Interpolation(nodes=4, of_ratio=True), _Interpolation(nodes=2, of_ratio=True))
_POSITIVE = _Interpolation(nodes=2, of_ratio=False)


class _Operator(NamedTuple):
    """f ↦ E f(y + move), for f in units of the guess."""

    matrix: Array
    crossed: Array  # what lands below 0


def _operator(points: Array, guess: Guess, cells: Cells, sign: int, how: _Interpolation) -> _Operator:
    """For the move sign · X, where each cell of X is two atoms of half its mass."""
    used = np.flatnonzero(cells.count)
    low, high, _ = cells.typical()[:, used]
    moves = sign * np.append(low, high)
    log_mass = np.tile(cells.log_mass[used], 2) - math.log(2)
    log_unit = guess(points)
    landing = points[:, None] + moves
    log_crossed = log_sum(np.where(landing < 0, log_mass, -np.inf))
    crossed = exp(np.minimum(log_crossed - log_unit, _LARGEST_LOG))

    row, move = np.nonzero(landing >= 0)
    log_weight = log_mass[move] + guess(landing[row, move]) - log_unit[row]
    y = np.minimum(landing[row, move], points[-1])  # beyond the points, f keeps its last ratio to the guess
    size = points.size
    first_node = np.clip(points.searchsorted(y, "right") - how.nodes // 2, 0, size - how.nodes)
    offsets = [y - points[first_node + k] for k in range(how.nodes)]
    matrix = np.zeros(size * size)
    for k in range(how.nodes):
        column = first_node + k
        lagrange = math.prod(offsets[j] / (offsets[j] - offsets[k]) for j in range(how.nodes) if j != k)
        change_of_unit = 0.0 if how.of_ratio else log_unit[column] - guess(y)
        weight = exp(np.minimum(log_weight + change_of_unit, _LARGEST_LOG))
        matrix += np.bincount(row * size + column, lagrange * weight, size * size)
    return _Operator(matrix.reshape(size, size), crossed)


def _solve_without_pivoting(matrix: Array, known: Array) -> Array:
    """Pivoting would mix rows whose solutions differ by hundreds of magnitudes. Both arguments are overwritten."""
    size = len(known)
    for k in range(size - 1, 0, -1):  # from the far end, as gaps reach only a few points ahead
        first_nonzero = int(np.argmax(matrix[: k + 1, k] != 0))
        rows = slice(first_nonzero, k)
        factors = matrix[rows, k] / matrix[k, k]
        matrix[rows, :k] -= np.outer(factors, matrix[k, :k])
        known[rows] -= factors * known[k]
    for k in range(size):
        known[k] = (known[k] - matrix[k, :k] @ known[:k]) / matrix[k, k]
    return known


def falling(logs: Array) -> Array:
    """Made to be the log of a probability that does not rise with the distance."""
    return np.minimum.accumulate(np.minimum(logs, 0.0), axis=-1)


def solve_at(
    points: Array, guess: Guess, jumps: Cells, log_go_on: float, gaps: Cells | None, must: bool
) -> Solution | None:
    """None if the guess is too poor to solve from. With `must`, a smeared solution is better than none."""
    identity = np.eye(points.size)
    for how in (*_ACCURATE, _POSITIVE) if must else _ACCURATE:
        jump = _operator(points, guess, jumps, -1, how)
        gap = identity if gaps is None else _operator(points, guess, gaps, 1, how).matrix
        gap = math.exp(log_go_on) * gap
        with np.errstate(all="ignore"):
            before_gap = _solve_without_pivoting(identity - gap @ jump.matrix, gap @ jump.crossed)
            before_jump = jump.matrix @ before_gap + jump.crossed
        ratios = np.array([before_gap, before_jump])
        if (ratios > 0).all() and np.isfinite(ratios).all():
            return Solution(*falling(np.log(ratios) + guess(points)))
    return None
