"""Conditional Monte Carlo for heavy-tailed sums.

Asmussen and Kroese, "Improved algorithms for rare event simulation with heavy tails": draw all terms but
one, and take the exact chance that the last is both the largest and large enough.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.plan import NO_CHANGE, Job, Plan
from estimators.samplers import alias
from estimators.samplers.alias import pick
from estimators.samplers.bits import finish, index, new_stream, start
from estimators.samplers.cells import Cells, draw_in_cell, tabulate
from estimators.samplers.curve import evaluate, log_survival_curve
from estimators.samplers.ziggurat import exponential
from ldtools.laws import Law, measure
from ldtools.numerics.arrays import Array
from ldtools.numerics.compiler import Kernel

GUARANTEE = "unbiased, with bounded relative error for power tails (Asmussen and Kroese)"


@Kernel
def _sums(
    state: Array,
    logs: Array,
    pieces: Array,
    cells: Array,
    choices: Array,
    bands: Array,
    log_edges: Array,
    curve: Array,
    level: float,
    count: int,
    load: float,
) -> None:
    """With a `load`, the count is geometric. The largest term is kept to one band, which has its row of `choices`."""
    stream = new_stream()
    start(stream, state)
    for row in range(len(logs)):
        terms = 1 + int(exponential(stream) / -math.log(load)) if load else count
        band = pick(stream, bands, 0, len(bands)) if len(bands) > 1 else index(0)
        total, largest, log_ratio, first = 0.0, 0.0, bands[band].log_ratio, band * index(len(cells))
        for _ in range(terms - 1):
            chosen = pick(stream, choices, first, len(cells)) if len(cells) > 1 else index(0)
            term = draw_in_cell(stream, pieces, cells[chosen, 0], cells[chosen, 1])
            total, largest, log_ratio = total + term, max(largest, term), log_ratio + choices[first + chosen].log_ratio
        chance = evaluate(curve, max(math.log(max(largest, level - total, 1e-300)), log_edges[band, 0]))
        if log_edges[band, 1] < math.inf:
            beyond = evaluate(curve, log_edges[band, 1]) - chance
            chance += math.log(-math.expm1(beyond)) if beyond < 0 else -math.inf
        logs[row, 0] = log_ratio + math.log(terms * (load if load else 1.0)) + chance
    finish(stream, state)


class Bands(NamedTuple):
    """Ranges of the largest term, split at `edges`; each is chosen in proportion to exp(log_share)."""

    guides: Array  # of the other terms, by band and cell
    edges: Array = np.empty(0)
    log_share: Array = np.zeros(1)


def conditional_job(law: Law, table: Cells, bands: Bands, level: float, count: int, load: float) -> Job:
    used, size = np.flatnonzero(table.count), len(bands.guides)
    masses, widths = np.tile(table.log_mass[used], size), np.full(size, used.size)
    choices = alias.guided_choices(masses, bands.guides[:, used].ravel(), widths)
    among = alias.guided_choices(np.zeros(size), bands.log_share, np.array([size]))
    among["log_ratio"] += math.log(size)
    log_edges = np.column_stack([np.append(-np.inf, np.log(bands.edges)), np.append(np.log(bands.edges), np.inf)])
    low = max(law.support[0], 1e-12 * (level or law.spread) / count)
    top = measure.quantile_beyond(law, float(law.log_survival(level)) - 60)
    cells, curve = np.column_stack([table.first[used], table.count[used]]), log_survival_curve(law, low, top)
    arguments = (table.pieces, cells, choices, among, log_edges, curve, level, count, load)
    return Job(_sums, arguments, count + 4 + 1 / (1 - load))


def plain_plan(law: Law, level: float, count: int, load: float) -> Plan:
    return Plan(conditional_job(law, tabulate(law), Bands(np.zeros((1, 1))), level, count, load), NO_CHANGE, GUARANTEE)
