"""Conditional Monte Carlo for heavy-tailed sums.

Asmussen and Kroese, "Improved algorithms for rare event simulation with heavy tails": draw all terms but
one, and take the exact chance that the last is both the largest and large enough. With S and M the
sum and the largest of the n − 1 terms drawn,

    P(sum of n terms > level) = n E P(X > max(M, level − S)).

The terms may be drawn under a guide, and the range of the largest may be split into bands, each with its own.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from estimators.plan import NO_CHANGE, Job, Plan
from estimators.samplers import alias
from estimators.samplers.alias import pick
from estimators.samplers.bits import Stream, finish, index, new_stream, start
from estimators.samplers.cells import Cells, draw_in_cell, tabulate
from estimators.samplers.curve import evaluate, log_survival_curve
from estimators.samplers.ziggurat import exponential
from ldtools.laws import Law, measure
from ldtools.numerics.arrays import TINY, Array
from ldtools.numerics.compiler import Kernel, inlined

GUARANTEE = "unbiased, with bounded relative error for power tails (Asmussen and Kroese)"
# The survival curve is constant beyond its ends, so those lie where that makes no difference.
_CURVE_START = 1e-12  # as a share of level / count; the largest term of a sum over the level is at least that quotient
_CURVE_DEPTH = 60  # it ends where the survival function is e^-60 of that at the level
_OVERHEAD_STEPS = 4  # the cost, in draws, of a replication's logarithms and look-ups


class Bands(NamedTuple):
    """Ranges of the largest term, split at `edges`; each is chosen in proportion to exp(log_share)."""

    guides: Array  # of the other terms, by band and cell
    edges: Array = np.empty(0)
    log_share: Array = np.zeros(1)


class _Terms(NamedTuple):
    """The law of a term, in the cells that have mass."""

    pieces: Array
    first: Array  # of each cell's pieces
    sizes: Array  # their number
    choices: Array  # among the cells, a row for each band
    log_survival: Array  # a curve, against log x


class _BandTable(NamedTuple):
    choices: Array  # among the bands
    log_low: Array  # the ends of each
    log_high: Array


class _Sum(NamedTuple):
    level: float
    terms: int
    load: float  # if not 0, the number of terms is instead k with probability (1 − load) load^k


@inlined
def _choose(stream: Stream, choices: Array, first: Any, width: int) -> Any:
    """`pick`, which spends no draw where there is no choice."""
    return pick(stream, choices, first, width) if width > 1 else index(0)


@inlined
def _log_chance_between(log_survival: Array, log_low: float, log_high: float) -> float:
    """log P(low < X ≤ high)."""
    log_chance = evaluate(log_survival, log_low)
    if log_high < math.inf:
        log_share_beyond = evaluate(log_survival, log_high) - log_chance
        log_chance += math.log(-math.expm1(log_share_beyond)) if log_share_beyond < 0 else -math.inf
    return log_chance


@Kernel
def _sums(state: Array, logs: Array, law: _Terms, bands: _BandTable, problem: _Sum) -> None:
    stream = new_stream()
    start(stream, state)
    cells = len(law.first)
    for row in range(len(logs)):
        terms = problem.terms
        chance_of_any = 1.0
        if problem.load:  # an empty sum never exceeds the level, so the count is drawn given that it is positive
            terms = 1 + int(exponential(stream) / -math.log(problem.load))
            chance_of_any = problem.load
        band = _choose(stream, bands.choices, 0, len(bands.choices))
        band_row = band * index(cells)
        log_ratio = bands.choices[band].log_ratio
        total = 0.0
        largest = 0.0
        for _ in range(terms - 1):
            cell = _choose(stream, law.choices, band_row, cells)
            term = draw_in_cell(stream, law.pieces, law.first[cell], law.sizes[cell])
            total += term
            largest = max(largest, term)
            log_ratio += law.choices[band_row + cell].log_ratio
        needed = max(largest, problem.level - total, TINY)
        log_low = max(math.log(needed), bands.log_low[band])
        log_chance = _log_chance_between(law.log_survival, log_low, bands.log_high[band])
        logs[row, 0] = log_ratio + math.log(terms * chance_of_any) + log_chance
    finish(stream, state)


def _terms(law: Law, table: Cells, guides: Array, level: float, count: int) -> _Terms:
    used = np.flatnonzero(table.count)
    log_masses = np.tile(table.log_mass[used], len(guides))
    choices = alias.guided_choices(log_masses, guides[:, used].ravel(), np.full(len(guides), used.size))
    low = max(law.support[0], _CURVE_START * (level or law.spread) / count)
    high = measure.quantile_beyond(law, float(law.log_survival(level)) - _CURVE_DEPTH)
    curve = np.ascontiguousarray(log_survival_curve(law, low, high))
    return _Terms(np.ascontiguousarray(table.pieces), table.first[used], table.count[used], choices, curve)


def _band_table(bands: Bands) -> _BandTable:
    size = len(bands.guides)
    choices = alias.guided_choices(np.zeros(size), bands.log_share, np.array([size]))
    choices["log_ratio"] += math.log(size)  # the bands' chances are to be summed, not averaged
    log_edges = np.log(bands.edges)
    return _BandTable(choices, log_low=np.append(-np.inf, log_edges), log_high=np.append(log_edges, np.inf))


def conditional_job(law: Law, table: Cells, bands: Bands, level: float, count: int, load: float) -> Job:
    """For a sum of `count` terms; with a `load`, of a geometric number. `table` holds the law."""
    terms = _terms(law, table, bands.guides, level, count)
    problem = _Sum(float(level), int(count), float(load))
    return Job(_sums, (terms, _band_table(bands), problem), count + _OVERHEAD_STEPS + 1 / (1 - load))


def plain_plan(law: Law, level: float, count: int, load: float) -> Plan:
    """Asmussen and Kroese's own estimator: one band, and no guide."""
    no_guide = Bands(np.zeros((1, 1)))
    return Plan(conditional_job(law, tabulate(law), no_guide, level, count, load), NO_CHANGE, GUARANTEE)
