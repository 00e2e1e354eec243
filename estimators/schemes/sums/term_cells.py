"""The law of a sum's term in cells, on each of which a twist is constant.

Values are turned so that the event is an upper tail, and are measured in a unit near the level. Where many terms lie,
cells are as few as the twist allows, since each costs a replication one draw. Beyond that they are fine.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from estimators.samplers.cells import good_cuts, tabulate
from ldtools.laws import measure
from ldtools.laws.discrete import log_tail_sums
from ldtools.models.sums.question import Question
from ldtools.numerics.arrays import TINY, Array, exp, floats, log, log_sum

# Cuts among the many terms. With c of them, a sum that is twisted by z deviations gains about 3 z² / c² in log SCV.
_LEAST_CUTS = 30
_CUTS_A_DEVIATION = 7
_CUTS_FOR_ONE_TERM = 500  # a short sum can afford more: this many over the root of its count
_MAX_CUTS = 2000
# Cuts beyond them.
_FEW_TERMS = 3  # are expected beyond the point where these begin
_GEOMETRIC_CUTS = 150
_EVEN_CUTS = 100  # and one more for each factor of e by which the event is rare
_FINEST = 1e-3  # of the spread or the distance, where geometric cuts start
_OVERREACH = 100  # times the distance to the level, if other terms can be far on the other side
_LOG_HEAVY_ATOM = -7.0  # such an atom gets a cell to itself
_CEILING = 1e50  # in units; its fourth power is still finite
_NODES, _WEIGHTS = legendre.leggauss(8)  # exact for the third power of a piece's polynomial


class Setting(NamedTuple):
    """What the event is expected to look like."""

    twist: float  # of the terms as they are given; 0 for a heavy tail
    terms: float  # their typical number
    exponent: float


class TermCells(NamedTuple):
    """The cells that have mass, in order."""

    unit: float  # negative for a lower tail
    level: float  # that a sum must exceed
    pieces: Array
    first: Array  # of each cell's pieces
    sizes: Array  # their number
    log_mass: Array
    low: Array
    high: Array
    mean: Array
    cumulants: Array  # the second, third and fourth, a row each
    sparse_from: int  # the first cell beyond the many terms
    decisive: int  # the first in which one term about reaches the level, with typical others

    def guides(self, twists: Array) -> Array:
        """By twist and cell, a bound on log E exp(twist · X) within the cell: that of its two ends, with its mean."""
        t, width = twists[:, None], self.high - self.low
        at_high = np.clip((self.mean - self.low) / np.maximum(width, TINY), TINY, 1.0)
        return t * self.high + np.logaddexp(np.log(at_high), log(1 - at_high) - t * width)


class _Marks(NamedTuple):
    """Of the turned law."""

    sparse: float  # few terms are beyond this
    decisive: float
    far: float  # none beyond this needs to be told from another


def _marks(question: Question, setting: Setting) -> _Marks:
    term, side = question.term, question.side
    values, log_masses = measure.rule(term, [setting.twist])
    log_tilted = (log_masses + setting.twist * values)[::side]
    values = side * values[::side]
    log_beyond = log_tail_sums(log_tilted) - log_sum(log_tilted)
    sparse = values[np.count_nonzero(log_beyond[1:] > math.log(_FEW_TERMS / setting.terms))]
    ordinary = np.clip(values, -abs(question.level) - term.spread, max(sparse, abs(question.level) / setting.terms))
    decisive = side * question.level - (setting.terms - 1) * float(exp(log_masses[::side]) @ ordinary)
    far = max(side * question.level, decisive)
    if min(side * end for end in term.support) < 0:
        far = _OVERREACH * (abs(far) + abs(sparse) + term.spread * math.sqrt(setting.terms))
    if not question.has_heavy_terms:
        far = min(far, values[-1])
    return _Marks(float(sparse), decisive, min(far, max(side * end for end in term.support)))


def _sparse_cuts(question: Question, setting: Setting, marks: _Marks) -> Array:
    """Of the turned law: even up to the level, and geometric from both ends."""
    length = marks.far - marks.sparse
    if not length > 0:
        return floats([])
    steps = np.geomspace(_FINEST * min(question.term.spread, length), length, _GEOMETRIC_CUTS)
    count = min(_EVEN_CUTS + round(setting.exponent), _MAX_CUTS)
    level = question.side * question.level
    ends = [(marks.sparse, min(marks.far, max(marks.decisive, level))), (0.0, min(level, marks.far))]
    cuts = np.concatenate([marks.sparse + steps, *(np.linspace(*pair, count) for pair in ends), [marks.decisive]])
    if marks.far == max(question.side * end for end in question.term.support):
        cuts = np.append(cuts, marks.far - steps)
    return cuts[(cuts >= marks.sparse) & (cuts <= marks.far)]


def _cuts(question: Question, setting: Setting, marks: _Marks) -> Array:
    term, side, twist = question.term, question.side, setting.twist
    deviations = math.sqrt(2 * setting.exponent)
    if twist:
        deviations = abs(twist) * math.sqrt(setting.terms * term.kappa(twist, 2))
    count = max(_LEAST_CUTS + _CUTS_A_DEVIATION * deviations, _CUTS_FOR_ONE_TERM / math.sqrt(setting.terms))
    up_to = math.inf
    if term.heavy_tailed and (side > 0 or term.support[0] >= 0):  # else most cuts would go far into that tail
        up_to = marks.sparse if side > 0 else question.level
    cuts = [
        good_cuts(term, [twist], round(min(count, _MAX_CUTS)), up_to),
        side * _sparse_cuts(question, setting, marks),
    ]
    values, log_masses = measure.atoms(term, [twist])
    if values.size:
        log_tilted = log_masses + twist * values - term.kappa(twist)
        is_alone = np.maximum(log_masses, log_tilted) > _LOG_HEAVY_ATOM
        alone = values[is_alone | np.isin(values, term.support)]
        cuts += [alone, np.nextafter(alone, -np.inf)]
    return np.unique(np.concatenate(cuts))


def _unit(question: Question) -> float:
    low, high = question.term.support
    is_one_signed = low >= 0 or high <= 0
    size = abs(question.level) if is_one_signed else max(abs(question.level), question.term.spread)
    # A power of 2 rounds nothing.
    return question.side * 2.0 ** round(math.log2(size or question.term.spread))


def term_cells(question: Question, setting: Setting) -> TermCells:
    marks, unit = _marks(question, setting), _unit(question)
    with np.errstate(over="ignore", invalid="ignore"):
        table = tabulate(question.term, _cuts(question, setting, marks), [setting.twist]).scaled(1 / unit)
        points = np.clip([table.at((1 + node) / 2) for node in _NODES], -_CEILING, _CEILING)
        ends = np.clip([table.at(0.0), table.at(1.0)], -_CEILING, _CEILING)
    used = np.flatnonzero(table.count)
    low = np.minimum.reduceat(ends.min(axis=0), table.first[used])
    high = np.maximum.reduceat(ends.max(axis=0), table.first[used])
    mean = np.zeros(table.count.size)
    mean[used] = np.clip(table.average(_WEIGHTS / 2 @ points)[used], low, high)
    deviations = points - mean[table.piece_cell]
    second, third, fourth = (table.average(_WEIGHTS / 2 @ deviations**power)[used] for power in (2, 3, 4))

    turned = slice(None, None, question.side)
    level = question.level / unit
    return TermCells(
        unit=unit,
        level=level if question.side > 0 else float(np.nextafter(level, -np.inf)),
        pieces=table.pieces,
        first=table.first[used][turned],
        sizes=table.count[used][turned],
        log_mass=table.log_mass[used][turned],
        low=low[turned],
        high=high[turned],
        mean=mean[used][turned],
        cumulants=np.array([second, third, fourth - 3 * second**2])[:, turned],
        sparse_from=int(np.count_nonzero(high <= marks.sparse / abs(unit))),
        decisive=int(np.count_nonzero(high <= marks.decisive / abs(unit))),
    )
