"""The tail of a sum of terms with finitely many values.

A value may be so large that one term puts the sum of n over the level, whatever the others are. If a term takes such a
value with the chance q, then

    P(S > a) = 1 − (1 − q)ⁿ + (1 − q)ⁿ P(S > a | no term does),

and likewise for a value so low that the sum cannot recover. So outliers cost nothing. What is left is convolved
directly if its sums are few, and else inverted: exactly on a lattice that is not too long, and otherwise smoothly,
with the atoms near the level counted in the error.
"""

import functools
import math

import numpy as np

from ldtools.laws import measure
from ldtools.laws.atoms import Atoms, log_transform
from ldtools.laws.discrete import Table, log_tail_sums
from ldtools.models.sums import convolution
from ldtools.models.sums.attempts import best_of
from ldtools.models.sums.model import Lattice
from ldtools.models.sums.terms import kappa_round_cycle, table_kappa
from ldtools.numerics import contour, precision
from ldtools.numerics.arrays import EPSILON, Array, floats, log_sum
from ldtools.numerics.contour import Transform, Value

_GOOD_ENOUGH = 1e-9
_WORKING_DIGITS = 30
# Convolution's budgets, in pairs of values: one that is spent in milliseconds, and one for when inversion falls short.
_QUICK_BUDGET = 2e5
_FULL_BUDGET = 4e7
_MAX_WORK = 2**28  # terms of the series × values
_MAX_TERMS = 2**20


def _stand_in_noise(table: Table, stand_in: Table, count: int, tilt: float) -> float:
    """The error of a stand-in's κ, over the stretch of the line that holds the integral."""
    if stand_in.values.size == table.values.size:
        return 0.0
    width = math.sqrt(count * float(Atoms(*stand_in).kappa(tilt, 2)))
    points = tilt + 1j * floats([0, 2]) / width
    return float(abs(log_transform(table, points) - log_transform(stand_in, points)).max())


def _invert(table: Table, count: int, level: float, lattice: Lattice | None, rare: bool) -> Value:
    # Measured from a value near the level's share, the phases stay small.
    centre = table.values[abs(table.values - level / count).argmin()]
    values, level = table.values - centre, level - count * centre
    if lattice:
        values, level = np.rint(values / lattice.span), math.floor(level / lattice.span) + 0.5
    table = Table(values, table.log_masses)
    term = Atoms(*table)
    stand_in = measure.atoms(measure.coarse(term))
    # A lattice's whole cycle is summed from the table itself, so there a stand-in serves only the windowed series.
    noise = _stand_in_noise(table, stand_in, count, float(term.saddle_point(level / count)))

    def kappa(s: Array) -> Array:
        if not np.iscomplexobj(s):
            return count * table_kappa(stand_in)(s)
        return count * log_transform(table if s.size == 1 else stand_in, s)

    transform = Transform(
        kappa,
        spread=math.sqrt(count * term.variance),
        span=1.0 if lattice else None,
        noise=count * (measure.QUADRATURE_NOISE + noise),
        max_terms=min(_MAX_WORK // stand_in.values.size, _MAX_TERMS),
        count=count,
        atomic=True,
        cycle=(lambda tilt, points: count * kappa_round_cycle(table, tilt, points)) if lattice else None,
    )
    return contour.tail(transform, level, rare)


def _undecided_tail(table: Table, count: int, level: float, lattice: Lattice | None) -> Value:
    """For a law none of whose values decides the event alone."""
    term = measure.coarse(Atoms(*table))
    rare = level > count * term.mean
    tilt = float(term.saddle_point(level / count)) if rare else 0.0
    convolve = functools.partial(convolution.tail, table, count, level, tilt)
    invert = functools.partial(_invert, table, count, level, lattice)
    attempts = [lambda: convolve(_QUICK_BUDGET), lambda: invert(rare), lambda: convolve(_FULL_BUDGET)]
    if not rare:  # a rare large value can put the mean above a level that is seldom exceeded
        attempts.append(lambda: invert(True))
    least_error = _GOOD_ENOUGH + 100 * count * measure.QUADRATURE_NOISE  # no way escapes the rounding in each term
    return best_of(attempts, lambda found: found.error <= least_error)


def _tail_of_two(table: Table, level: float) -> Value:
    """Σ P(X = x) P(X > a − x). Of two terms, each value that is taken out would make just one more an outlier."""
    values, log_masses = table
    log_beyond = np.append(log_tail_sums(log_masses), -np.inf)
    log_tail = float(log_sum(log_masses + log_beyond[values.searchsorted(level - values, "right")]))
    return Value(precision.from_log(log_tail), EPSILON * (2 + abs(log_tail)) * (4 + values.size**0.5))


def tail(table: Table, count: int, level: float, lattice: Lattice | None) -> Value:
    """P(S > level) for two or more terms. No sum ties with `level`."""
    if count == 2:
        return _tail_of_two(table, level)
    ctx = precision.context(_WORKING_DIGITS)
    sure = ctx.zero  # the chance that an outlier has put the sum over the level
    undecided = ctx.one  # and that no term has been an outlier
    rounding = 0.0
    while True:
        values, log_masses = table
        wins = values + (count - 1) * values[0] > level
        loses = values + (count - 1) * values[-1] <= level
        decides = wins if wins.any() else loses
        if not decides.any():
            rest = _undecided_tail(table, count, level, lattice)
            part = undecided * rest.probability
            return Value(sure + part, rounding + float(part / (sure + part)) * rest.error)
        if decides.all():
            return Value(sure + undecided * int(wins.any()), rounding + EPSILON)
        log_out, log_in = float(log_sum(log_masses[decides])), float(log_sum(log_masses[~decides]))
        log_none = -count * ctx.log1p(ctx.exp(log_out - log_in))
        if wins.any():
            sure -= undecided * ctx.expm1(log_none)
        undecided *= ctx.exp(log_none)
        rounding += 4 * EPSILON * (2 + abs(log_out) + abs(log_in)) * (1 + (0 if wins.any() else -float(log_none)))
        table = Table(values[~decides], log_masses[~decides] - log_in)
