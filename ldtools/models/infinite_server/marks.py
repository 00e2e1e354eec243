"""An arrival's mark, and its price.

With u = (e^θ − 1) P(service > age), one customer has ζ − 1 = u, and a batch of B has ζ − 1 = E (1 + u)^B − 1.
"""

import math
from typing import NamedTuple

from scipy import special

from ldtools.core.description import derived
from ldtools.laws import measure
from ldtools.laws.law import Law
from ldtools.numerics.arrays import EPSILON, Array

# The price of one mark, in the budget's units.
_MARK_WORK = 0.02
_BATCH_MARK_WORK = 0.25  # instead, where it goes through a batch's cumulant,
_ATOM_WORK = 0.06  # and for each atom that this sums over,
_SETUP_ATOMS = 4  # with this many more for setting up the sum
_BATCH_CALL_WORK = 100.0  # of asking a batch's cumulant at all,
_SUM_CALL_WORK = 400.0  # or one that is such a sum


class MarkWork(NamedTuple):
    call: float  # beyond the price of a call without batches
    each: float


class _Series(NamedTuple):
    """A batch's ζ − 1 is first · u + second · u², but for rounding, while |u| is within the radius."""

    radius: float
    first: float
    second: float


@derived
def _series_of(batch: Law) -> _Series:
    """Where κ(t) ≤ 1, E B^k / k! is at most e / t^k. So the later terms are within 2e |u / t|³."""
    t = min(float(batch.kappa_inverse(1.0)), 1.0)
    if not t > 0:  # a heavy tail has no such series
        return _Series(0.0, 0.0, 0.0)
    radius = math.sqrt(EPSILON * batch.mean * t**3 / (2 * math.e))
    return _Series(radius, batch.mean, (batch.variance + batch.mean * (batch.mean - 1)) / 2)


def marks_of(batch: Law | None, stay: Array, thetas: Array) -> Array:
    """ζ − 1, by chance of staying and θ."""
    gains = special.expm1(thetas)
    single = stay[..., None] * gains
    if batch is None:
        return single
    radius, first, second = _series_of(batch)
    marks = single * (first + second * single)  # enough for old customers, who are most under a heavy tail
    young = stay * abs(gains).max() > radius
    marks[young] = special.expm1(batch.kappa(special.log1p(single[young])))
    return marks


def work_of(batch: Law | None, twist: float) -> MarkWork:
    """For log(1 + u) up to this twist, under which more of a batch's atoms matter."""
    if batch is None:
        return MarkWork(0.0, _MARK_WORK)
    if measure.has_closed_kappa(batch):
        return MarkWork(_BATCH_CALL_WORK, _BATCH_MARK_WORK)
    atoms = measure.atoms(measure.coarse(batch), [twist]).values.size
    return MarkWork(_SUM_CALL_WORK, _BATCH_MARK_WORK + _ATOM_WORK * (_SETUP_ATOMS + atoms))
