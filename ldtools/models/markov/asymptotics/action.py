"""The path of least action to a goal in a given time, on a given mesh.

With the rates a_j(x) and the changes ν_j, moving at the velocity v costs, for each unit of time,

    ℓ(x, v) = sup_θ (θ·v − H(x, θ)),    H(x, θ) = Σ_j a_j(x) (exp(θ·ν_j) − 1).

The action is ∫ ℓ dt by the midpoint rule. Newton's method finds θ on each interval, and then moves the nodes, whose
Hessian is block tridiagonal. At its minimum, the nodes and twists solve Hamilton's equations by the implicit midpoint
rule. See E, Ren and Vanden-Eijnden, "Minimum action method for the study of rare events". That rule lets a fast
variable swing from node to node, so an interval that is long for one takes its rates nearer to its end.

ℓ is infinite where the transitions cannot give a velocity. So a little noise is added, as σ|θ|²/2 in H. The same σ
rounds off the rates at 0, and lets the path miss its goal. All three effects on the action vanish like σ.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ldtools.models.markov.asymptotics.derivatives import NotSmooth
from ldtools.models.markov.asymptotics.fluid import Fluid
from ldtools.models.markov.asymptotics.goals import Goal
from ldtools.numerics.arrays import Array

_TWIST_STEPS = 60  # the most of Newton's, for the twists along one path
_PATH_STEPS = 80  # and for the path
_HALVINGS = 25  # of a step, in the line search
_SUFFICIENT = 1e-3  # the share of the predicted fall that a step must bring
_BEND_SHARES = (1.0, 0.7, 0.0)  # of ∂²H/∂x² in the Hessian; with none of it, that is sure to be positive
_STIFF = 4.0  # relaxations in one interval, at which the midpoint rule would overshoot a resting point by a third
_RIDGE = 1e-13  # relative; it keeps rounding from spoiling a factorization
# Work is counted and not timed, so that a busy machine gives the same answer. A unit is about a microsecond.
_MOST_WORK = 9e6
_CALL_WORK = 150  # what a call costs, however short the path


class Path(NamedTuple):
    times: Array
    nodes: Array  # a row for each time: the way from the origin, in the fluid's basis
    twists: Array  # a row for each interval, in that basis


class Solved(NamedTuple):
    path: Path
    action: float
    energy: float  # the mean of H; the action falls at this rate as the duration grows
    jumps: float  # how many the path makes
    noise_cost: float  # the part of the action that is due to the noise
    node_twists: Array  # a row for each time
    is_converged: bool


class _Point(NamedTuple):
    """A path with its best twists, and what they were found from."""

    path: Path
    action: float
    middles: Array  # states
    raw_rates: Array
    rates: Array  # rounded off at 0
    fluxes: Array  # the rates under the twist


class Budget:
    def __init__(self) -> None:
        self._spent = 0.0

    def spend(self, work: float) -> None:
        self._spent += work + _CALL_WORK
        self.require_room(1)

    def require_room(self, times: float) -> None:
        """For this many times the work so far."""
        if times * self._spent > _MOST_WORK:
            raise NotSmooth("the search for a smooth path takes too long")


def _summing(rows: Array, count: int, weights: Array | float = 1.0) -> sparse.csr_array:
    """A matrix that adds each entry of a vector to its own one of `count` rows."""
    return sparse.csr_array((np.broadcast_to(weights, rows.shape), (rows, np.arange(rows.size))), (count, rows.size))


class Action:
    """The action of paths from an origin to a goal. `end` is a point of it, at which the search first aims."""

    def __init__(self, fluid: Fluid, goal: Goal, origin: Array, end: Array, budget: Budget) -> None:
        self.fluid, self.goal, self.origin, self._budget = fluid, goal.measured_at(end), origin, budget
        self.way = (end - origin) @ fluid.basis
        self.size = max(float(np.linalg.norm(self.way)), 1.0)
        self._steps = fluid.changes @ fluid.basis
        self._is_plain = fluid.basis.shape[0] == fluid.basis.shape[1]
        self._noise = 0.0  # σ
        self._leans = np.empty(0)  # a column: how far along each interval its rates are taken
        width = origin.size
        changes = sparse.csr_array(fluid.changes)
        slope_move, slope_variable = fluid.derivatives.first.places.T
        self._slope_move, self._bend_move = slope_move, fluid.derivatives.second.places[:, 0]
        self._pairs = np.nonzero(slope_move[:, None] == slope_move)  # of slopes of one rate

        def outer(left: sparse.csr_array, right: sparse.csr_array) -> sparse.csr_array:
            """Column k is the outer product of the two rows k, flattened."""
            ones = np.ones((1, width))
            return sparse.csr_array(sparse.kron(left, ones).multiply(sparse.kron(ones, right)).T)

        self._to_gradient = _summing(slope_variable, width)
        self._to_variance = outer(changes, changes)
        self._to_coupling = outer(changes[slope_move], sparse.csr_array(self._to_gradient.T))
        self._bends_to_matrix = _summing(fluid.derivatives.second.places[:, 1:] @ [width, 1], width**2)
        self._pairs_to_matrix = _summing(
            slope_variable[self._pairs[0]] * width + slope_variable[self._pairs[1]], width**2
        )
        self._interval_work = 1 + len(fluid.changes) / 25 + width**2 / 50 + width**3 / 10_000

    def states(self, nodes: Array) -> Array:
        return self.origin + nodes @ self.fluid.basis.T

    def _matrices(self, spread: sparse.csr_array, entries: Array) -> Array:
        """One for each interval, in the fluid's basis."""
        basis = self.fluid.basis
        matrices = np.ascontiguousarray((spread @ entries.T).T).reshape(len(entries), len(basis), len(basis))
        return matrices if self._is_plain else basis.T @ matrices @ basis

    def _variances(self, fluxes: Array) -> Array:
        """∂²H/∂θ²."""
        ridge = self._noise + _RIDGE * fluxes.sum(axis=1)
        return self._matrices(self._to_variance, fluxes) + ridge[:, None, None] * np.eye(self._steps.shape[1])

    def _best_twists(self, rates: Array, velocities: Array, twists: Array, slack: Array) -> Array | None:
        """To within `slack` of each supremum; None if they are not found."""
        twists, log_rates, open_ = twists.copy(), np.log(rates), np.arange(len(twists))
        for _ in range(_TWIST_STEPS):
            self._budget.spend(open_.size * self._interval_work)
            logs = log_rates[open_] + twists[open_] @ self._steps.T
            fluxes = np.exp(logs)
            lack = velocities[open_] - fluxes @ self._steps - self._noise * twists[open_]
            if not np.isfinite(lack).all():
                return None
            step = np.linalg.solve(self._variances(fluxes), lack[..., None])[..., 0]
            # A flux may grow by the factor that the linear model gives it, or until it is as large as the lack.
            rises = np.maximum(step @ self._steps.T, 0)
            allowed = np.maximum(np.log1p(rises), np.log(abs(lack).max(axis=1, keepdims=True)) - logs)
            twists[open_] += step * np.fmin.reduce(allowed / rises, axis=1, initial=1.0)[:, None]
            if not (open_ := open_[~((step * lack).sum(axis=1) <= slack[open_])]).size:
                return twists
        return None

    def _miss_variance(self, path: Path) -> float:
        return self._noise * path.times[-1]

    def _point(self, path: Path) -> _Point | None:
        """None where the action is not defined."""
        spans = np.diff(path.times)
        middles = self.states(path.nodes[:-1] + self._leans * np.diff(path.nodes, axis=0))
        velocities = np.diff(path.nodes, axis=0) / spans[:, None]
        raw = self.fluid.rates(middles)
        larger = (abs(raw) + np.hypot(raw, self._noise)) / 2
        rates = np.where(raw > 0, larger, self._noise**2 / 4 / larger)
        slack = 1e-10 * (rates.sum(axis=1) + abs(velocities).sum(axis=1))
        if (twists := self._best_twists(rates, velocities, path.twists, slack)) is None:
            return None
        tilts = twists @ self._steps.T
        energies = (rates * np.expm1(tilts)).sum(axis=1) + self._noise * (twists**2).sum(axis=1) / 2
        misses, _ = self.goal.misses(self.states(path.nodes[-1]))
        action = spans @ ((twists * velocities).sum(axis=1) - energies) + misses @ misses / 2 / self._miss_variance(
            path
        )
        point = _Point(path._replace(twists=twists), float(action), middles, raw, rates, rates * np.exp(tilts))
        return point if math.isfinite(action) else None

    def _slopes_of_energy(self, point: _Point) -> tuple[Array, Array, Array]:
        """∂H/∂x, ∂²H/∂θ∂x and ∂²H/∂x² on each interval."""
        root = np.hypot(point.raw_rates, self._noise)
        passed, rounding = point.rates / root, self._noise**2 / 2 / root**3  # derivatives of the rounding off
        gains = np.expm1(point.path.twists @ self._steps.T)
        slopes, (one, other) = self.fluid.slopes(point.middles), self._pairs
        force = (self._to_gradient @ (slopes * (passed * gains)[:, self._slope_move]).T).T @ self.fluid.basis
        coupling = self._matrices(self._to_coupling, slopes * (point.fluxes / root)[:, self._slope_move])
        bends = self.fluid.bends(point.middles) * (passed * gains)[:, self._bend_move]
        corners = slopes[:, one] * slopes[:, other] * (rounding * gains)[:, self._slope_move[one]]
        return (
            force,
            coupling,
            self._matrices(self._bends_to_matrix, bends) + self._matrices(self._pairs_to_matrix, corners),
        )

    def _twists_at_ends(self, path: Path, force: Array) -> tuple[Array, Array]:
        """Of each interval, by θ' = −∂H/∂x. On the optimal path, those of neighbours agree."""
        turns = -np.diff(path.times)[:, None] * force
        return path.twists - (1 - self._leans) * turns, path.twists + self._leans * turns

    def _newton_step(self, point: _Point) -> tuple[Array, float]:
        """For the nodes after the first, and twice the fall in the action that it predicts."""
        path = point.path
        count, width = path.twists.shape
        self._budget.spend(6 * (count * self._interval_work + _CALL_WORK))
        spans = np.diff(path.times)[:, None, None]
        force, coupling, bend = self._slopes_of_energy(point)
        misses, normals = self.goal.misses(self.states(path.nodes[-1]))
        normals = normals @ self.fluid.basis

        leaving, gradient = self._twists_at_ends(path, force)
        gradient[:-1] -= leaving[1:]
        gradient[-1] += misses @ normals / self._miss_variance(path)

        # How an interval's velocity, less its drift, changes with its first node and with its last.
        leans, pace = self._leans[..., None], np.eye(width) / spans
        both = np.concatenate([-pace - (1 - leans) * coupling, pace - leans * coupling], axis=2)
        weights = np.repeat(np.concatenate([1 - leans, leans], axis=2), width, axis=2)
        bends = np.tile(spans * bend, (1, 2, 2)) * weights * weights.transpose(0, 2, 1)
        squares = spans * both.transpose(0, 2, 1) @ np.linalg.solve(self._variances(point.fluxes), both)
        rows, columns = np.arange(2 * width)[:, None] + np.arange(width), np.arange(width)
        for share in _BEND_SHARES:
            blocks = squares - share * bends
            panels = np.zeros((count, 3 * width, width))  # each node's columns, from the diagonal block down
            panels[:, :width] = blocks[:, width:, width:]
            panels[:-1, : 2 * width] += blocks[1:, :, :width]
            panels[-1, :width] += normals.T @ normals / self._miss_variance(path)
            bands = panels[:, rows, columns].transpose(1, 0, 2).reshape(2 * width, -1)
            bands[0] *= 1 + _RIDGE
            try:
                factor = linalg.cholesky_banded(bands, lower=True)
            except (linalg.LinAlgError, ValueError):
                continue
            step = -linalg.cho_solve_banded((factor, True), gradient.ravel(), check_finite=False)
            return step.reshape(count, width), float(-step @ gradient.ravel())
        raise NotSmooth("the equations of the optimal path are singular")

    def _descended(self, point: _Point, step: Array, fall: float) -> _Point | None:
        for share in 0.5 ** np.arange(_HALVINGS):
            nodes = point.path.nodes.copy()
            nodes[1:] += share * step
            trial = self._point(point.path._replace(nodes=nodes))
            if trial is not None and trial.action <= point.action - _SUFFICIENT * share * fall:
                return trial
        return None

    def minimize(self, path: Path, noise: float, tolerance: float) -> Solved:
        """From this path. `noise` is relative, and is about the relative error that it brings to the action."""
        self._noise = noise * self.size / path.times[-1]
        with np.errstate(all="ignore"):
            relaxations = np.diff(path.times) * self.fluid.stiffness(
                self.states(path.nodes[:-1] + np.diff(path.nodes, axis=0) / 2)
            )
            self._leans = 1 - 0.5 / (1 + (relaxations[:, None] / _STIFF) ** 4)
            point = self._point(path) or self._point(path._replace(twists=np.zeros_like(path.twists)))
            if point is None:
                raise NotSmooth("a rate or the target is undefined between the states")
            for _ in range(_PATH_STEPS):
                step, fall = self._newton_step(point)
                if fall <= tolerance * (point.action + tolerance) or not (lower := self._descended(point, step, fall)):
                    break
                point = lower
            # At a kink of a rate the steps stall a little short of the minimum.
            return self._solved(point, fall <= math.sqrt(tolerance) * (point.action + 1))

    def _solved(self, point: _Point, is_converged: bool) -> Solved:
        path, spans = point.path, np.diff(point.path.times)
        noise_energies = self._noise * (path.twists**2).sum(axis=1) / 2
        leaving, arriving = self._twists_at_ends(path, self._slopes_of_energy(point)[0])
        misses, _ = self.goal.misses(self.states(path.nodes[-1]))
        return Solved(
            path,
            point.action,
            energy=float(spans @ (point.fluxes - point.rates).sum(axis=1) / path.times[-1]),
            jumps=float(spans @ point.fluxes.sum(axis=1)),
            noise_cost=float(spans @ noise_energies + misses @ misses / 2 / self._miss_variance(path)),
            node_twists=np.vstack([leaving[:1], arriving]),
            is_converged=is_converged,
        )
