"""Where the time of observation lies among arrivals whose gaps have atoms.

An arrival at that very time is present, and a customer whose service ends then has left. Any slightly later time gives
both, so solvers and kernels observe at one where rounding decides nothing.
"""

import math
from typing import NamedTuple

import numpy as np

from ldtools.numerics import ties
from ldtools.numerics.arrays import Array

_WIDEST_TIE = 1e-3  # of a slot, as in `ties`
_CLEARANCE = 1000 * ties.TIE  # relative; more than the rounding that a million gaps gather


class Slots(NamedTuple):
    """Arrivals have the ages offset + k · span, for k from 0 to `whole`."""

    span: float
    whole: int
    offset: float
    clearance: float = 0.0  # the part of the offset that only settles ties, and that a density must not feel

    @property
    def time(self) -> float:
        return self.whole * self.span + self.offset

    def nearest(self, ages: Array) -> Array:
        """The closest of those ages, continued to both sides."""
        return self.offset + self.span * np.rint((ages - self.offset) / self.span)


def slots_in(time: float, span: float, stays: Array, beside_density: bool = False) -> Slots:
    """With service times that take only the values `stays`, the offset lies halfway to where anything next happens.

    A density feels every move, so beside one the offset only clears those of the `stays` that tie with it.
    """
    steps = ties.steps_in(time, span)
    whole = math.floor(steps)
    share = steps - whole
    positions = stays[(stays > 0) & (stays <= time + span)] / span
    rounded = np.maximum(positions, steps if share else 0.0)  # an offset carries the rounding of the whole time
    slack = np.minimum(ties.TIE * rounded, _WIDEST_TIE)
    ahead = (positions - share) % 1
    is_clear = (ahead > slack) & (ahead < 1 - slack)
    if beside_density:
        clearance = 2 * span * float(slack[~is_clear].max(initial=0.0))
        return Slots(span, whole, share * span + clearance, clearance)
    share += ahead[is_clear].min(initial=1 - share) / 2
    return Slots(span, whole, share * span)


def just_after(time: float) -> float:
    """The time at which to observe gaps that have atoms, but no common lattice."""
    return time * (1 + _CLEARANCE)
