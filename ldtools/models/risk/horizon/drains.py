"""The premium earned in a gap, rounded at random to whole cells so as to keep its mean, and discounted.

With a gap A, premium c and cells of width h, the weight of k cells at the discount q is

    g(k) = E exp(−qA) max(1 − |cA/h − k|, 0).

Time itself is not rounded. Under the tilt θ the weight gains exp(−θhk).
"""

import math

import numpy as np
from scipy import fft, special

from ldtools.laws import Law, measure
from ldtools.numerics.arrays import Array, exp, log, log_sum

_REACH_DEPTH = 36.0  # the tilted gaps that are left out are this many factors of e rarer than the rest
_ON_GRID = 1e-9  # in cells: an atom this near a whole number is on it, but for rounding
_RADIANS_A_PANEL = 12  # which its 20 nodes integrate to a double's digits
_NO_PREMIUM = 1e30  # mean gaps to earn one cell


class ExponentialDrain:
    """g(k) is geometric from k = 1 on, with the ratio exp(−μ) for μ = (rate + q) h / c."""

    def __init__(self, rate: float, premium: float, step: float) -> None:
        self.rate, self.step = rate, step
        self.time_a_cell = min(step / premium if premium else math.inf, _NO_PREMIUM / rate)

    def cells(self, theta: float, discount: float) -> int:
        return math.ceil(_REACH_DEPTH / ((self.rate + discount) * self.time_a_cell + theta * self.step))

    def shape(self, q: complex, shifts: Array) -> Array:
        """Σ exp(−μ(k − 1)) shiftᵏ over k ≥ 1."""
        return shifts / (1 - np.exp(-(self.rate + q) * self.time_a_cell) * shifts)

    def from_shape(self, q: complex, shape: Array) -> Array:
        mu = (self.rate + q) * self.time_a_cell
        moved = -special.expm1(-mu) / mu
        return self.rate / (self.rate + q) * (1 - moved + moved**2 * mu * shape)

    def log_gain(self, theta: float, discount: float) -> float:
        return float(log(self.from_shape(discount, self.shape(discount, exp(-theta * self.step)))))

    def spectrum(self, q: complex, theta: float, shifts: Array) -> Array:
        return self.from_shape(q, self.shape(q, shifts))


class GeneralDrain:
    """By quadrature, for discounts with this real part and frequencies up to `frequency`."""

    def __init__(self, law: Law, premium: float, step: float, theta: float, discount: float, frequency: float) -> None:
        self.step = step
        decay = premium * theta + discount
        longest = _longest(law, decay)
        cuts = [np.arange(0, longest, _RADIANS_A_PANEL / frequency)]
        if premium:
            cuts.append(np.arange(0, longest, step / premium))
        times, log_masses = measure.point_masses(law, [-decay], np.unique(np.concatenate(cuts))[1:])
        kept = (times <= longest) & (log_masses > -np.inf)
        self.times = times[kept]
        position = premium * self.times / step
        position = np.where(abs(position - np.rint(position)) < _ON_GRID, np.rint(position), position)
        below, share_above = np.divmod(position, 1.0)
        self.targets = np.array([below, below + 1], int)
        self.log_weights = log_masses[kept] - discount * self.times + log([1 - share_above, share_above])
        self._tilted: tuple[float, Array] | None = None

    def cells(self, theta: float, discount: float) -> int:
        return int(self.targets.max())

    def log_gain(self, theta: float, discount: float) -> float:
        return float(log_sum((self.log_weights - theta * self.step * self.targets).ravel()))

    def spectrum(self, q: complex, theta: float, shifts: Array) -> Array:
        if self._tilted is None or self._tilted[0] != theta:
            self._tilted = theta, exp(self.log_weights - theta * self.step * self.targets)
        weights = (self._tilted[1] * np.exp(-1j * q.imag * self.times)).ravel()
        targets = self.targets.ravel()
        by_cell = np.bincount(targets, weights.real) + 1j * np.bincount(targets, weights.imag)
        return fft.ifft(by_cell, shifts.size, norm="forward")


def _longest(law: Law, decay: float) -> float:
    times, log_masses = measure.point_masses(law, [-decay])
    log_beyond = np.logaddexp.accumulate((log_masses - decay * times)[::-1])[::-1]
    last = np.flatnonzero(log_beyond > log_beyond[0] - _REACH_DEPTH)[-1]
    return float(times[last])


Drain = ExponentialDrain | GeneralDrain
