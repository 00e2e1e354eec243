"""A law's density and survival function, at a price that does not depend on the law.

The solvers read them millions of times, and the budget knows only the price of a short formula. A phase-type law
needs a matrix exponential instead, and a user's law may need a quadrature or anything else. So those are tabulated.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
import sympy as sp

from ldtools.core.description import derived
from ldtools.laws import measure
from ldtools.laws.atoms import FiniteLaw
from ldtools.laws.custom_masses import interpolated
from ldtools.laws.discrete import DiscreteLaw
from ldtools.laws.law import Law
from ldtools.numerics import panels, ties
from ldtools.numerics.arrays import Array, floats, log_sum
from ldtools.numerics.log_table import LogTable

Lookup = Callable[[Array], Array]

_SHORT_FORMULA = 30  # operations, which take about as long as reading a table
_BLOCK = 1024  # steps of a lattice law that are tabulated together
_SINGLE_STEPS = 16 * _BLOCK  # beyond these, its survival function is smooth from step to step
_LAST_POWER = 1000  # of 2, near the largest double


def _is_cheap(law: Law, formula: sp.Expr | None) -> bool:
    if isinstance(law, FiniteLaw):
        return True
    return formula is not None and not measure.has_integrated_survival(law) and sp.count_ops(formula) <= _SHORT_FORMULA


def _edges(law: Law) -> Array:
    edges = panels.ladder(*law.support, *measure.bulk(law), measure.marks(law))
    return np.union1d(0.0, edges[np.isfinite(edges)])


class _Steps:
    """The log survival function of a law whose values are whole steps of 1 from its least."""

    def __init__(self, law: Law) -> None:
        self._law = law
        self._least = law.support[0]
        self._near = np.full(_SINGLE_STEPS, np.nan)
        edges = 2.0 ** np.arange(math.log2(_SINGLE_STEPS), _LAST_POWER)
        self._far = LogTable(functools.partial(interpolated, self._after), edges)

    def _after(self, steps: Array) -> Array:
        return self._law.log_survival(self._least + steps + 0.5)

    def _after_few(self, steps: Array) -> Array:
        for block in np.unique(steps[np.isnan(self._near[steps])] // _BLOCK):
            own = block * _BLOCK + np.arange(_BLOCK)
            self._near[own] = self._after(own)
        return self._near[steps]

    def __call__(self, x: Array) -> Array:
        slack = ties.TIE if self._least % 1 else 0.0  # only whole numbers are exact
        steps = np.floor(x * (1 + slack) - self._least)
        is_far = steps >= _SINGLE_STEPS
        is_near = (steps >= 0) & ~is_far
        result = np.zeros(x.shape)
        result[is_near] = self._after_few(steps[is_near].astype(int))
        if is_far.any():
            result[is_far] = self._far(steps[is_far])
        return result


@derived
def log_density_of(law: Law) -> Lookup:
    """For a matrix of points whose rows are sorted."""
    if _is_cheap(law, law._expressions.log_density):
        return law.log_density
    return LogTable(law.log_density, _edges(law)).on_rows


def _log_survival_by_parts(law: Law, x: Array) -> Array:
    atomic, continuous = measure.split(law)
    parts = [part for part in (atomic, continuous) if part] if continuous else measure.parts(law)
    return log_sum([log_share + log_survival_of(part)(x) for log_share, part in parts], axis=0)


@derived
def log_survival_of(law: Law) -> Lookup:
    if _is_cheap(law, law._expressions.log_survival):
        return law.log_survival
    table: Lookup
    if not measure.has_atoms(law):
        table = LogTable(law.log_survival, _edges(law))
    elif isinstance(law, DiscreteLaw):
        table = _Steps(law)
    else:
        table = functools.partial(_log_survival_by_parts, law)
    return lambda x: np.minimum(table(floats(x)), 0.0)  # which rounding may pass
