"""The saddle point for ruin at each time.

With L(θ, t) the cumulant of the claims up to the time t, and x = capital + premium · t, the twist solves ∂L/∂θ = x, and
the chance that those claims exceed x has the exponent I(t) = θx − L(θ, t). Ruin comes where I is least.
"""

import abc
import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ldtools.errors import NoMethodError
from ldtools.models.risk.surges.insurer import Insurer
from ldtools.numerics.arrays import Array, exp, floats, log, log_difference
from ldtools.numerics.roots import solve_increasing

DEPTH = 14.0  # a time whose exponent is this far above the least plays no part in an approximation
_EVEN_TIMES = 257
_EARLY_SHARES = np.geomspace(1e-9, 1, 91)  # of the horizon
_FINEST_RISE = 0.2  # of the exponent between two times that matter
_MOST_ROUNDS = 40
_MOST_TIMES = 50_000
_MOST_SOLVED = 300  # twists at once; more are interpolated, which costs the exponent only the square of their error
_ZOOMS, _ZOOM_POINTS = 7, 17  # these place the least exponent to the digits that its flatness allows


class Saddles(NamedTuple):
    """By time. Where the mean claims exceed the reserve, the twist is negative and the figures are a normal law's."""

    times: Array
    twists: Array
    exponents: Array
    variances: Array  # of the claims, under the twist

    def at(self, chosen: Array | int | slice) -> "Saddles":
        return Saddles(*(field[chosen] for field in self))

    def joined(self, other: "Saddles") -> "Saddles":
        both = Saddles(*map(np.append, self, other))
        return both.at(np.unique(both.times, return_index=True)[1])

    @property
    def costs(self) -> Array:
        """The exponents of exceeding the reserve, which are 0 where that is typical."""
        return np.where(self.twists > 0, self.exponents, 0.0)


def with_normal_law(found: Saddles, surplus: Array, variances: Array) -> Saddles:
    """Where the mean claims exceed the reserve, by `surplus`."""
    is_typical = (surplus >= 0) & (variances > 0)
    twists = -surplus / np.where(is_typical, variances, 1.0)
    normal = (found.times, twists, -twists * surplus / 2, variances)
    return Saddles(*(np.where(is_typical, new, old) for new, old in zip(normal, found, strict=True)))


class Flow(abc.ABC):
    """The claims over time."""

    insurer: Insurer
    landmarks: Array  # times that no grid may miss

    @abc.abstractmethod
    def epochs(self, times: Array) -> Array:
        """Their mean number so far."""

    @abc.abstractmethod
    def saddles(self, times: Array) -> Saddles: ...

    @functools.cached_property
    def first_times(self) -> Array:
        horizon = self.insurer.horizon
        times = np.concatenate([self.landmarks, np.linspace(0, horizon, _EVEN_TIMES), horizon * _EARLY_SHARES])
        return np.unique(times[(times > 0) & (times <= horizon)])

    @property
    def typical_loss(self) -> float:
        """The most by which the mean claims exceed the premium."""
        insurer, times = self.insurer, self.first_times
        losses = self.epochs(times) * insurer.mean_batch * insurer.claims.mean - insurer.premium * times
        return float(losses.max(initial=0.0))

    @functools.cached_property
    def profile(self) -> Saddles:
        """At times so close that exp(−I) is smooth between them, wherever it matters."""
        found = self.saddles(self.first_times)
        if not np.isfinite(found.exponents).any():
            raise NoMethodError("claims are too rare for a double")
        for _ in range(_MOST_ROUNDS):
            times, exponents = found.times, found.exponents
            with np.errstate(invalid="ignore"):
                # The claims at the end of a stretch against the reserve at its start, or the other way round.
                floor = exponents[1:] - np.maximum(found.twists[1:], 0.0) * self.insurer.premium * np.diff(times)
                matters = np.minimum(floor, exponents[:-1]) < found.costs.min() + DEPTH
                matters |= (found.twists[:-1] > 0) != (found.twists[1:] > 0)
                is_rough = matters & (abs(np.diff(exponents)) > _FINEST_RISE)
            if not is_rough.any() or times.size > _MOST_TIMES:
                break
            found = found.joined(self.saddles((times[:-1] + times[1:])[is_rough] / 2))
        return found

    @functools.cached_property
    def best(self) -> Saddles:
        """At the likeliest time of ruin, as scalars; or at the first at which it is typical."""
        found = self.profile
        for _ in range(_ZOOMS):
            least = int(found.costs.argmin())
            found = found.at(slice(max(least - 1, 0), least + 2))
            found = found.joined(self.saddles(np.linspace(found.times[0], found.times[-1], _ZOOM_POINTS)))
        return found.at(int(found.costs.argmin()))


class Season(Flow):
    """Poisson epochs, Λ(t) of them on average by the time t. Then L(θ, t) = Λ(t) (exp r(θ) − 1)."""

    def __init__(self, insurer: Insurer, cumulative: Callable[[Array], Array], landmarks: Array) -> None:
        self.insurer, self._cumulative, self.landmarks = insurer, cumulative, landmarks

    def epochs(self, times: Array) -> Array:
        return self._cumulative(times)

    def _twists(self, log_targets: Array) -> Array:
        """Those at which the slope of exp r has these logs."""

        def log_slope(thetas: Array) -> tuple[Array, Array]:
            rewards, means, variances = self.insurer.rewards(thetas)
            with np.errstate(invalid="ignore"):
                return rewards + log(means), means + variances / means

        solved = np.unique(log_targets)
        if solved.size > _MOST_SOLVED:
            solved = np.unique(np.quantile(solved, np.linspace(0, 1, _MOST_SOLVED)))
        end = self.insurer.last_twist
        start = min(1 / self.insurer.scale, end / 2)
        return np.interp(log_targets, solved, solve_increasing(log_slope, solved, (0.0, end), start, start))

    def saddles(self, times: Array) -> Saddles:
        epochs, reserves = self.epochs(times), self.insurer.reserve(times)
        _, (mean,), (variance,) = self.insurer.rewards(floats([0.0]))
        twists, exponents, variances = np.full((3, times.size), np.inf)
        if (is_rare := (epochs > 0) & (epochs * mean < reserves)).any():
            log_epochs = log(epochs[is_rare])
            twists[is_rare] = thetas = self._twists(log(reserves[is_rare]) - log_epochs)
            rewards = self.insurer.rewards(thetas)
            cumulants = exp(log_epochs + log_difference(rewards.values, 0.0))
            exponents[is_rare] = np.maximum(thetas * reserves[is_rare] - cumulants, 0.0)
            variances[is_rare] = exp(log_epochs + rewards.values) * (rewards.means**2 + rewards.variances)
        found = Saddles(times, twists, exponents, variances)
        with np.errstate(invalid="ignore"):
            return with_normal_law(found, epochs * mean - reserves, epochs * (mean**2 + variance))
