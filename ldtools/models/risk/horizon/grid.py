"""The transform V(u) = E exp(−qτ) of the time of ruin τ, with the reserve in cells of one width.

Claims, and the premium of each gap, are rounded at random to whole cells. From cell i in a given state,

    V(i) = Σ over moves of its chance × Σₖ g(k) W(i + k),

where g is the gap's weight in `drains`. After a silent move W is the next state's V, and after claims X it is

    W(j) = P(X > j) + Σ P(X = x) V(j − x),    over x ≤ j.

`half_line` solves that. Everything is tilted by exp(θ · reserve), so that the capital's cell keeps its digits. For
smooth laws the error has an expansion in even powers of the width, as this is Galerkin's method with constant pieces.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from ldtools.errors import NoMethodError
from ldtools.laws import measure
from ldtools.models.risk.horizon import claims, half_line
from ldtools.models.risk.horizon.chernoff import Problem
from ldtools.models.risk.horizon.clock import epoch_reward
from ldtools.models.risk.horizon.drains import Drain, ExponentialDrain, GeneralDrain
from ldtools.models.risk.horizon.layout import DEPTH, Layout
from ldtools.numerics.arrays import EPSILON, Array, exp, floats, log_sum
from ldtools.numerics.roots import solve_one

SPARE_CELLS = 8  # above the capital, for interpolation
_LEAST_SHRINKAGE = 0.3  # of the tilt; a grid that needs less is too coarse to be of use
_LARGEST_LOG = 300.0  # of a tilted mass, whose square must still be a double


class Reading(NamedTuple):
    values: Array  # one for each row of the weights that were asked for
    noise: float  # absolute, for weights of size 1


def has_only_exponential_gaps(problem: Problem) -> bool:
    """And one rate in each state, as Markov arrivals have."""
    moves = problem.moves
    pairs = set(zip(moves.source, moves.law_index, strict=True))
    return len(pairs) == moves.states and all(measure.exponential_rate(law) for law in moves.laws)


def epoch_tails(problem: Problem, tails: Array, growth: Array) -> Array:
    """The spectrum of an epoch's P(X > k), from that of a claim's. `growth` is z − 1, for the spectrum's z."""
    if problem.work.batch is None:
        return tails
    return special.expm1(problem.work.per_epoch(special.log1p(growth * tails))) / growth


class Grid:
    """The equation for one width of cells, ready for any discount on the layout's line up to `frequency`."""

    def __init__(self, problem: Problem, layout: Layout, step: float, frequency: float) -> None:
        self.problem, self.layout, self.step = problem, layout, step
        largest = min(layout.cap, problem.capital + layout.line.ahead, problem.claims.support[1])
        self.log_tails = claims.log_rounded_tails(problem.claims, step, math.ceil(largest / step))
        self.drains: list[Drain] = [
            ExponentialDrain(rate, problem.premium, step)
            if (rate := measure.exponential_rate(law))
            else GeneralDrain(law, problem.premium, step, layout.line.theta, layout.discount, frequency)
            for law in problem.moves.laws
        ]
        shrinkage = self._shrinkage()
        self.theta = shrinkage * layout.line.theta
        self.spill = max(drain.cells(self.theta, layout.discount) for drain in self.drains)
        self.top = math.ceil((problem.capital + layout.line.ahead / shrinkage) / step) + SPARE_CELLS
        span = max(self.top, math.ceil(layout.line.behind / shrinkage / step), self.spill)
        self.points = fft.next_fast_len(span + self.spill)
        self.is_geometric = has_only_exponential_gaps(problem)

    def _slack(self, theta: float) -> float:
        """As in `chernoff`, for the rounded laws."""
        log_tails = log_sum(self.log_tails + theta * self.step * np.arange(self.log_tails.size))
        log_growth = theta * self.step + math.log(-math.expm1(-theta * self.step))
        kappa = self.problem.work.per_epoch(np.logaddexp(0.0, floats([log_growth + log_tails])))
        gains = floats([drain.log_gain(theta, self.layout.discount) for drain in self.drains])
        moves = self.problem.moves
        return max(float(epoch_reward(moves, gains[moves.law_index]) - kappa[0]), -_LARGEST_LOG)

    def _shrinkage(self) -> float:
        """Rounding adds variance, so the resolvent ends at a smaller tilt than the layout counted on."""
        furthest = self.layout.line.theta + DEPTH / self.layout.line.ahead
        if self._slack(furthest) > 0:
            return 1.0
        if not self._slack(_LEAST_SHRINKAGE * furthest) > 0:
            raise NoMethodError("the grid is too coarse for the claims")
        return solve_one(lambda share: -self._slack(share * furthest), (_LEAST_SHRINKAGE, 1.0), 1.0, 1.0, rtol=1e-6)

    def prepare(self, first_cell: int, weights: Array) -> None:
        """Compute what all discounts share. Rows of `weights` combine the tilted V from `first_cell` on."""
        log_tilted = self.log_tails + self.theta * self.step * np.arange(self.log_tails.size)
        if log_tilted.max() > _LARGEST_LOG:
            raise NoMethodError("the event is too near to impossible for doubles")
        angles = 2 * np.pi * fft.fftfreq(self.points)
        log_z = self.theta * self.step - 1j * angles
        growth = special.expm1(log_z)
        self._shifts = np.exp(-log_z)
        self._tails = epoch_tails(self.problem, fft.fft(exp(log_tilted), self.points), growth)
        self._claims = 1 + growth * self._tails
        self._first_below = np.exp(-1j * angles) / self.points
        placed = np.zeros((len(weights), self.points))
        placed[:, first_cell : first_cell + weights.shape[1]] = weights
        self._readers = fft.ifft(placed)

        moves = self.problem.moves
        by_law = moves.probability * (moves.law_index == np.arange(len(moves.laws))[:, None])
        self._silent = moves.matrix(by_law * ~moves.arrival).reshape(len(by_law), -1)
        self._arriving = moves.matrix(by_law * moves.arrival).reshape(len(by_law), -1)
        self._law_of_state = moves.law_index[moves.source.searchsorted(np.arange(moves.states))]

    def _system(self, gaps: Array) -> tuple[Array, Array]:
        """The spectra of K and b, from a column of `gaps` for each law."""
        if self.problem.moves.is_renewal:
            return (gaps * self._claims[:, None])[:, :, None], gaps * self._tails[:, None]
        shape = (self.points, self.problem.moves.states, -1)
        arriving = (gaps @ self._arriving).reshape(shape)
        kernel = (gaps @ self._silent).reshape(shape) + arriving * self._claims[:, None, None]
        return kernel, np.einsum("nij->ni", arriving) * self._tails[:, None]

    def at(self, q: complex) -> Reading:
        if self.is_geometric:
            drains = [drain for drain in self.drains if isinstance(drain, ExponentialDrain)]
            shapes = [drain.shape(q, self._shifts) for drain in drains]
            gaps = [drain.from_shape(q, shape) for drain, shape in zip(drains, shapes, strict=True)]
        else:
            gaps = [drain.spectrum(q, self.theta, self._shifts) for drain in self.drains]
        kernel, forcing = self._system(np.stack(gaps, axis=-1))
        inverse = half_line.resolvent(kernel)
        free = half_line.times(inverse, forcing)
        if self.is_geometric:
            by_state = np.stack([shapes[law] for law in self._law_of_state], axis=-1)
            spill = half_line.geometric_spill(inverse, free, by_state, self._first_below)
        else:
            spill = half_line.general_spill(kernel, inverse, free, self.spill)
        solution = (free - half_line.times(inverse, spill)) @ self.problem.moves.initial
        # Rounding in K is raised by the resolvent, and averages out over the frequencies.
        raised = half_line.times(inverse, free) @ self.problem.moves.initial
        noise = 4 * EPSILON * (np.linalg.norm(raised) / self.points + np.linalg.norm(solution) / self.points**0.75)
        return Reading(self._readers @ solution, float(noise))
