"""Which widths of cells the double inversion tries, and how it reads the capital's value off a grid."""

import math
from typing import NamedTuple

import numpy as np

from ldtools.laws import measure
from ldtools.models.risk import extremes
from ldtools.models.risk.horizon import budget, time_series
from ldtools.models.risk.horizon.chernoff import Problem, problem_of
from ldtools.models.risk.horizon.grid import Grid
from ldtools.models.risk.horizon.layout import Layout, layout_of
from ldtools.models.risk.model import Ruin
from ldtools.numerics import ties
from ldtools.numerics.arrays import Array, exp, floats

_FIRST_CELLS = 384  # in the reach of the solution
_WIDEST_CELL = 0.7  # over the tilt
_SMOOTH_STENCIL, _ROUGH_STENCIL = 6, 3  # cells from which the capital's value is interpolated


class Question(NamedTuple):
    problem: Problem
    layout: Layout
    is_excess: bool
    unit: float | None  # of which the laws' atoms and kinks are multiples


class Readout(NamedTuple):
    log_tilt: float  # by which the grid's value exceeds the true one
    noise_gain: float  # of the weights that give that value


def _unit(problem: Problem) -> float | None:
    if span := extremes.loss_span(problem.work):
        return span
    scaled = [(problem.claims, 1.0), *((law, problem.premium) for law in problem.moves.laws)]
    claims, *drains = (factor * floats([law.span] if law.span else law.breakpoints) for law, factor in scaled)
    for marks in (np.concatenate([claims, *drains]), claims):
        if marks.any() and (unit := ties.common_step(marks)):
            return unit
    return None


def reach(question: Question) -> float:
    return max(question.problem.capital + question.layout.line.ahead, question.layout.line.behind)


def first_step(question: Question) -> float:
    """One that halving brings onto the atoms and kinks."""
    step = min(reach(question) / _FIRST_CELLS, _WIDEST_CELL / question.layout.line.theta)
    if (unit := question.unit) is None:
        return step
    if extremes.loss_span(question.problem.work):
        work = time_series.FIRST_TERMS * budget.work_a_term(question.problem, reach(question) / unit)
        if work < budget.LATTICE_WORK:
            return unit
    return unit / math.ceil(unit / step) if unit > step else unit * 2 ** math.floor(math.log2(step / unit))


def has_atoms_off_grid(question: Question, step: float) -> bool:
    """Whether atoms lie off the grid."""
    problem = question.problem
    laws = [problem.claims, *(problem.moves.laws if problem.premium else [])]
    for law, factor in zip(laws, [1.0] + [problem.premium] * len(laws), strict=False):
        cells = measure.atoms(law, up_to=0.0).values * factor / step
        if not np.allclose(cells, np.rint(cells), rtol=10 * ties.TIE, atol=0):
            return True
    return False


def _interpolation(position: float, nodes: int, size: int) -> Array:
    """Lagrange's weights, which take values at 0, 1, … to the position."""
    weights = [math.prod((position - j) / (k - j) for j in range(nodes) if j != k) for k in range(nodes)]
    return np.append(weights, np.zeros(size - nodes))


def _weights_at_capital(question: Question, grid: Grid, cell: int, offset: float) -> Array:
    """Rows that give the tilted value at the capital: in full, with a node less, and a cell further on.

    All the nodes are above the capital, since the probability is continuous from that side.
    """
    tilt = grid.theta * grid.step
    size = _SMOOTH_STENCIL + 1
    if grid.step == extremes.loss_span(question.problem.work):  # then the probability is constant in each cell
        straight = floats([1 - offset, offset * math.exp(-tilt)] if question.is_excess else [1.0, 0.0])
        rows = np.tile(np.append(straight, np.zeros(size - 2)), (3, 1))
    else:
        nodes = _ROUGH_STENCIL if has_atoms_off_grid(question, grid.step) else _SMOOTH_STENCIL
        position = offset if question.is_excess else offset - 0.5  # a cell's mean belongs to its middle
        choices = [(position, nodes), (position, nodes - 1), (position + 1, nodes)]
        rows = np.array([_interpolation(at, count, size) * exp(-tilt * at) for at, count in choices])
    if not question.is_excess:
        return rows
    distances = np.arange(grid.top - cell) - np.arange(size)[:, None]
    return rows @ (grid.step * np.where(distances >= 0, exp(-tilt * np.maximum(distances, 0)), 0.0))


def prepare_at_capital(question: Question, grid: Grid) -> Readout:
    """Make the grid give the rows of `_weights_at_capital`."""
    cell, offset = divmod(ties.steps_in(question.problem.capital, grid.step), 1.0)
    weights = _weights_at_capital(question, grid, int(cell), offset)
    grid.prepare(int(cell), weights)
    return Readout(grid.theta * grid.step * cell, float(abs(weights[0]).sum()))


def question_of(event: Ruin, is_excess: bool) -> Question:
    problem = problem_of(event)
    return Question(problem, layout_of(problem), is_excess, _unit(problem))
