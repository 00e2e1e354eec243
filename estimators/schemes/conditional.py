"""Conditional Monte Carlo for heavy-tailed sums.

Asmussen and Kroese, "Improved algorithms for rare event simulation with heavy tails": draw all terms but
one, and take the exact chance that the last is both the largest and large enough. With S and M the
sum and the largest of the n − 1 terms drawn,

    P(sum of n terms > level) = n E P(X > max(M, level − S)).

The terms may be drawn under a guide, and the range of the largest may be split into bands, each with its own.
Terms may have either sign. The largest is at least level / n, so it is measured from an origin below that.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from estimators.plan import NO_CHANGE, Job, Plan
from estimators.samplers import alias
from estimators.samplers.alias import pick
from estimators.samplers.bits import Stream, finish, index, new_stream, start
from estimators.samplers.cells import Cells, draw_in_cell, tabulate
from estimators.samplers.curve import evaluate, log_survival_curve
from estimators.samplers.ziggurat import exponential
from ldtools.laws import Law, measure
from ldtools.numerics.arrays import TINY, Array, floats
from ldtools.numerics.compiler import Kernel, inlined

GUARANTEE = "unbiased, with bounded relative error for power tails (Asmussen and Kroese)"
# The survival curve is constant beyond its ends, so those lie where that makes no difference.
_CURVE_START = 1e-12  # as a share of level / count; the largest term of a sum over the level is at least that quotient
_CURVE_DEPTH = 60  # it ends where the survival function is e^-60 of that at the level
_OVERHEAD_STEPS = 4  # the cost, in draws, of a replication's logarithms and look-ups


class Bands(NamedTuple):
    """Ranges of the largest term, split at `edges` past the origin; each is chosen in proportion to exp(log_share)."""

    guides: Array  # of the other terms, by band and cell
    edges: Array = np.empty(0)
    log_share: Array = np.zeros(1)


@dataclass(frozen=True)
class _FromOrigin(Law):
    """The tail of X − origin, which is all that a curve needs."""

    law: Law
    origin: float

    @property
    def breakpoints(self) -> tuple[float, ...]:
        return tuple(point - self.origin for point in self.law.breakpoints)

    def log_survival(self, x: ArrayLike) -> Array:
        return self.law.log_survival(floats(x) + self.origin)


class _Terms(NamedTuple):
    """The law of a term, in the cells that have mass."""

    pieces: Array
    first: Array  # of each cell's pieces
    sizes: Array  # their number
    choices: Array  # among the cells, a row for each band
    log_survival: Array  # a curve, against log(x − origin)


class _BandTable(NamedTuple):
    choices: Array  # among the bands
    log_low: Array  # the ends of each
    log_high: Array


class _Sum(NamedTuple):
    level: float
    terms: int
    load: float  # if not 0, the number of terms is instead k with probability (1 − load) load^k
    origin: float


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
        largest = -math.inf
        for _ in range(terms - 1):
            cell = _choose(stream, law.choices, band_row, cells)
            term = draw_in_cell(stream, law.pieces, law.first[cell], law.sizes[cell])
            total += term
            largest = max(largest, term)
            log_ratio += law.choices[band_row + cell].log_ratio
        needed = max(max(largest, problem.level - total) - problem.origin, TINY)
        log_low = max(math.log(needed), bands.log_low[band])
        log_chance = _log_chance_between(law.log_survival, log_low, bands.log_high[band])
        logs[row, 0] = log_ratio + math.log(terms * chance_of_any) + log_chance
    finish(stream, state)


def origin_for(law: Law, level: float, count: int) -> float:
    """0 for terms that cannot be negative; else a typical term, or a point below level / count if that is lower."""
    if law.support[0] >= 0:
        return 0.0
    centre, spread = measure.bulk(law)
    return min(law.mean if math.isfinite(law.mean) else centre, (level - spread) / count)


def _terms(law: Law, table: Cells, guides: Array, level: float, count: int) -> _Terms:
    used = np.flatnonzero(table.count)
    log_masses = np.tile(table.log_mass[used], len(guides))
    choices = alias.guided_choices(log_masses, guides[:, used].ravel(), np.full(len(guides), used.size))
    origin = origin_for(law, level, count)
    excess = level - count * origin
    low = max(law.support[0] - origin, _CURVE_START * (excess or law.spread) / count)
    far = measure.quantile_beyond(law, float(law.log_survival(origin + excess)) - _CURVE_DEPTH)
    curve = np.ascontiguousarray(log_survival_curve(_FromOrigin(law, origin), low, far - origin))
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
    problem = _Sum(float(level), int(count), float(load), float(origin_for(law, level, count)))
    return Job(_sums, (terms, _band_table(bands), problem), count + _OVERHEAD_STEPS + 1 / (1 - load))


def plain_plan(law: Law, level: float, count: int, load: float) -> Plan:
    """Asmussen and Kroese's own estimator: one band, and no guide."""
    no_guide = Bands(np.zeros((1, 1)))
    return Plan(conditional_job(law, tabulate(law), no_guide, level, count, load), NO_CHANGE, GUARANTEE)
