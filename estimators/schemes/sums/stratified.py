"""Sums drawn stratum by stratum, for the strata that `parts` finds.

A replication picks how many terms fall in each part of the law, and draws them under that stratum's twist. Its weight
is the stratum's multinomial chance over the chance of picking it, times the terms' likelihood ratios.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.plan import Job
from estimators.samplers import alias
from estimators.samplers.alias import pick
from estimators.samplers.bits import finish, index, new_stream, start
from estimators.samplers.cells import draw_in_cell, tabulate
from estimators.schemes.sums.parts import Strata, log_arrangements, rule_of
from ldtools.laws.law import Law
from ldtools.numerics.arrays import Array, log_sum_by_group
from ldtools.numerics.compiler import Kernel

_CELLS_A_LENGTH = 8  # the twist is constant on a cell, so this many fill 1 / (twist √count)


class _Cells(NamedTuple):
    """The law of a term, in the cells that have mass."""

    pieces: Array
    first: Array  # of each cell's pieces
    sizes: Array  # their number
    edges: Array  # the first cell of each part, and the number of cells
    choices: Array  # among the cells of each part, for one twist after another


class _StrataTable(NamedTuple):
    choices: Array
    counts: Array  # by stratum and part
    rows: Array  # where each stratum's twist begins in the cells' choices


@Kernel
def _sums(state: Array, logs: Array, cells: _Cells, strata: _StrataTable, level: float) -> None:
    stream = new_stream()
    start(stream, state)
    for row in range(len(logs)):
        stratum = pick(stream, strata.choices, 0, len(strata.choices))
        log_ratio = strata.choices[stratum].log_ratio
        choices = index(strata.rows[stratum])
        total = 0.0
        for part in range(len(cells.edges) - 1):
            first = index(cells.edges[part])
            width = cells.edges[part + 1] - cells.edges[part]
            for _ in range(strata.counts[stratum, part]):
                cell = first + pick(stream, cells.choices, choices + first, width)
                total += draw_in_cell(stream, cells.pieces, cells.first[cell], cells.sizes[cell])
                log_ratio += cells.choices[choices + cell].log_ratio
        logs[row, 0] = log_ratio if total > level else -math.inf
    finish(stream, state)


def _cuts(term: Law, count: int, twist: float, strata: Strata) -> Array:
    """Between the points of the law's rule, except where even the strongest twist cannot tell them apart."""
    values = rule_of(term, twist).values
    bins = np.floor(values * strata.twists.max() * math.sqrt(count) * _CELLS_A_LENGTH)
    between = (values[:-1] + values[1:]) / 2
    return np.union1d(between[np.diff(bins) > 0], strata.cuts)


def stratified_job(term: Law, count: int, level: float, twist: float, strata: Strata) -> Job:
    """`twist` is the one for the whole law."""
    cuts = _cuts(term, count, twist, strata)
    table = tabulate(term, cuts, tilts=[twist])
    used = np.flatnonzero(table.count)
    part = strata.cuts.searchsorted(np.append(cuts, np.inf)[used])
    widths = np.bincount(part, minlength=strata.cuts.size + 1)
    log_masses = table.log_mass[used]
    middles = table.average(table.at(0.5))[used]

    twists, twist_of = np.unique(strata.twists, return_inverse=True)
    guides = np.outer(twists, middles - level / count)
    choices = alias.guided_choices(np.tile(log_masses, twists.size), guides.ravel(), np.tile(widths, twists.size))
    edges = np.append(0, np.cumsum(widths))
    cells = _Cells(np.ascontiguousarray(table.pieces), table.first[used], table.count[used], edges, choices)

    log_chances = log_arrangements(strata.counts) + strata.counts @ log_sum_by_group(log_masses, part, widths.size)
    size = log_chances.size
    picks = alias.guided_choices(np.zeros(size), strata.log_bounds, np.array([size]))
    picks["log_ratio"] += math.log(size) + log_chances  # the strata's chances are to be summed, not averaged
    counts = np.ascontiguousarray(strata.counts, np.int64)
    return Job(_sums, (cells, _StrataTable(picks, counts, twist_of * used.size), float(level)), 2 * count)
