"""The arrivals' cumulant ψ as a table, for the rewards a = log(1 + (e^θ − 1) P(service > s)) that a twist θ brings.

The table holds log(ψ(a) / a) and log ψ'(a). Its axis is log a, or log(a / (end − a)) where ψ is infinite beyond an
end. A pole or a branch point there then becomes a straight line.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from ldtools.arrivals.process import ArrivalProcess, accuracy, dynamics_of
from ldtools.core.description import derived
from ldtools.errors import NoMethodError
from ldtools.numerics.arrays import Array, exp, floats, log
from ldtools.numerics.interpolation import Interpolant

Table = Callable[[Array, Array], Array]  # of the log of a reward, and of how far that reward is below the largest

_LEAST_TOP = 1e-3  # a table needs a range even at θ = 0
_DEPTHS = (45, 20, 8, 3, 1, 0)  # its first panels, in logs below the top; ψ is linear at the deepest
_INNER_EDGES = (-45, -20, -8, -3, 0, 3, 6)  # the same on the axis for an end,
_OUTER_EDGES = (6, 8, 11, 14, 17, 21, 25)  # and on to within 1e-11 of that end
# Those panels are not halved. Slopes there are noisy, but their error moves a twist only by that share of its distance
# from the end.
_OUTER_TOLERANCE = 1.0
_SHORT_DOMAIN = 0.1  # in a shorter one, the rounding of exp(a) is in proportion a larger error in a
_LEAST_END = 1e-30  # an end below this is at 0
_END_ROUNDING = 2e-15  # relative, of an end that is known from the gaps' atoms
_OVERFLOWING = 1e200  # ψ over the arrival rate; no pole gets so high in doubles, and no level needs more


def is_finite(arrivals: ArrivalProcess, reward: float) -> bool:
    return math.isfinite(arrivals.psi(reward)) and math.isfinite(arrivals.psi(reward, 1))


def _power_of_two_above(reward: float) -> float:
    return 2.0 ** math.ceil(math.log2(max(reward, _LEAST_TOP)))


def _logs(arrivals: ArrivalProcess, reward: Array) -> Array:
    with np.errstate(invalid="ignore"):
        logs = log([arrivals.psi(reward), arrivals.psi(reward, 1)])
    if (failed := ~np.isfinite(logs).all(axis=0)).any():
        raise NoMethodError(f"the arrivals' cumulant or its slope is not a positive number at {reward[failed][0]:g}")
    logs[0] -= log(reward)
    return logs


class PsiTables:
    """Those of one process, each made when it is first needed."""

    def __init__(self, arrivals: ArrivalProcess) -> None:
        self._arrivals = arrivals
        self._up_to = functools.cache(self._interpolate)

    def _interpolate(self, top: float) -> Interpolant:
        edges = math.log(top) - floats(_DEPTHS)
        return Interpolant(lambda axis: _logs(self._arrivals, exp(axis)), edges, accuracy(self._arrivals))

    @functools.cached_property
    def end(self) -> float:
        """The largest reward at which ψ and its slope are finite. Ask only if there is one at which they are not.

        If they merely overflow, it is found roughly: its digits mean nothing, and ψ is slow to compute there.
        """
        low, high = self._around_known_end() or (0.0, _LEAST_TOP)
        while is_finite(self._arrivals, high):
            low, high = high, 2 * high
        while low < (middle := low / 2 + high / 2) < high and high > _LEAST_END:
            low, high = (middle, high) if is_finite(self._arrivals, middle) else (low, middle)
            if low == middle and self._is_overflowing(low):
                break
        if not low:
            cause = "the arrivals' cumulant is infinite at every positive twist, so no exponential rate exists"
            raise NoMethodError(cause)
        return low

    def _around_known_end(self) -> tuple[float, float] | None:
        """Where runs of zero gaps end the domain. A search would spend most of its time there, where ψ is slowest."""
        dynamics, batch = dynamics_of(self._arrivals), self._arrivals.batch
        if dynamics is None or math.isinf(limit := dynamics.reward_limit):
            return None
        end = float(batch.kappa_inverse(limit)) if batch else limit
        low, high = end * (1 - _END_ROUNDING), end * (1 + _END_ROUNDING)
        return (low, high) if is_finite(self._arrivals, low) else None

    def _is_overflowing(self, reward: float) -> bool:
        return float(self._arrivals.psi(reward)) > _OVERFLOWING * self._arrivals.mean_rate

    @functools.cached_property
    def _is_endless(self) -> bool:
        """Whether ψ is known to be finite everywhere: only gaps of 0 and large batches can end its domain."""
        dynamics, batch = dynamics_of(self._arrivals), self._arrivals.batch
        if dynamics is None or math.isfinite(dynamics.reward_limit):
            return False
        return batch is None or math.isinf(batch.domain.high)

    def _towards_end(self, axis: Array) -> Array:
        return _logs(self._arrivals, self.end / (1 + exp(-axis)))

    @functools.cached_property
    def _inner(self) -> Interpolant:
        tolerance = accuracy(self._arrivals) * max(_SHORT_DOMAIN / self.end, 1.0)
        return Interpolant(self._towards_end, floats(_INNER_EDGES), tolerance)

    @functools.cached_property
    def _outer(self) -> Interpolant:
        return Interpolant(self._towards_end, floats(_OUTER_EDGES), _OUTER_TOLERANCE)

    def _top_above(self, largest: float) -> float:
        """A round reward, so that twists share their tables.

        It is round for a whole batch where that is nearer, since ψ may overflow long before the next power of 2.
        """
        top = _power_of_two_above(largest)
        if (batch := self._arrivals.batch) is None or not self._is_endless:
            return top
        for_batch = float(batch.kappa_inverse(_power_of_two_above(float(batch.kappa(largest)))))
        return max(min(top, for_batch), largest)

    def table(self, largest: float) -> Table:
        """For rewards up to one at which ψ is finite."""
        top = self._top_above(largest)
        if not self._is_endless and is_finite(self._arrivals, 2 * top):
            return lambda log_reward, _: self._up_to(top)(log_reward)
        if self._is_endless or self._is_overflowing(self.end):
            reach = top if is_finite(self._arrivals, top) else largest
            return lambda log_reward, _: self._up_to(reach)(log_reward)

        def near_end(log_reward: Array, shortfall: Array) -> Array:
            axis = log_reward - log(self.end - largest + shortfall)
            logs = self._inner(axis)
            if (outer := axis > _OUTER_EDGES[0]).any():
                logs[:, outer] = self._outer(axis[outer])
            return logs

        return near_end


@derived
def tables_of(arrivals: ArrivalProcess) -> PsiTables:
    return PsiTables(arrivals)
