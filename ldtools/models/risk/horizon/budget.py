"""How much work the double inversion may take. A second has about 1e7 cells times terms of Poisson arrivals."""

import math
from typing import NamedTuple

from ldtools.models.risk.horizon.chernoff import Problem
from ldtools.models.risk.horizon.grid import has_only_exponential_gaps

MOST_WORK = 1.2e8  # on one grid
QUICK_WORK = 1e6
LATTICE_WORK = 2.5e7  # up to which a lattice's own cells are taken at once
_ITERATED_COST = 4  # of gaps that are not exponential
_OVERHEAD = 2500  # of a term, however few the cells


class _Allowance(NamedTuple):
    """A further grid may take this much work while the relative error is above this."""

    error: float
    work: float


_SMOOTH = (_Allowance(0.1, MOST_WORK), _Allowance(1e-5, 2.5e7), _Allowance(5e-7, 8e6), _Allowance(0, QUICK_WORK))
# With atoms off the grid, a finer one gains far less.
_ROUGH = (_Allowance(math.inf, MOST_WORK / 3), _Allowance(1e-3, 2e7), _Allowance(1e-4, 5e6), _Allowance(0, QUICK_WORK))


def work_a_term(problem: Problem, cells: float) -> float:
    states = problem.moves.states
    of_matrices = 1 if states == 1 else 2 * states**2 + states**3 / 8
    return (cells * of_matrices + _OVERHEAD) * (1 if has_only_exponential_gaps(problem) else _ITERATED_COST)


def allowance(error: float, is_rough: bool) -> float:
    return next(work for above, work in (_ROUGH if is_rough else _SMOOTH) if error >= above)
