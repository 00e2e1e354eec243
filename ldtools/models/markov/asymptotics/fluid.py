"""A chain seen from afar: real variables, and transitions whose guards and changes stay as they are in one state."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ldtools.models.markov.asymptotics.derivatives import NotSmooth, derivatives_of
from ldtools.models.markov.chain import Question
from ldtools.models.markov.conditions import symbols_in
from ldtools.models.markov.evaluation import gaps_at, moves_at
from ldtools.numerics.arrays import Array

_FLOW_TOLERANCE = 1e-8
_FLOW_STEPS = 3000  # of the typical path; one that needs more goes round in circles, or explodes
_AT_REST = 1e-7  # a drift that is this share of the jumps' total rate is none
_FAR = 1e15  # a typical path that gets here runs away


def changes_at(question: Question, state: Array) -> Array:
    """A row for each transition."""
    slots, chain = question.chain.slots, question.chain
    changes = np.zeros((len(chain.moves), len(chain.variables)))
    rows = np.repeat(np.arange(len(chain.moves)), np.diff(slots.starts))
    changes[rows, slots.variables] = moves_at(question, state).changes
    return np.nan_to_num(changes, posinf=0, neginf=0)


def directions(changes: Array) -> Array:
    """Orthonormal columns that span the changes. Each conservation law takes one away."""
    basis = linalg.orth(changes.T)
    return np.eye(len(basis)) if basis.shape[1] == len(basis) else basis


class Flow(NamedTuple):
    """The typical path."""

    times: Array
    states: Array
    rests: bool  # whether it has come to a resting point by its last time


class Fluid:
    """The smooth model that agrees with the chain around the state `reference`."""

    def __init__(self, question: Question, reference: Array) -> None:
        chain = question.chain
        self.question = question
        self.derivatives = derivatives_of(chain, tuple(move.rate for move in chain.moves))
        self.is_on = gaps_at(question, tuple(move.when for move in chain.moves), reference) == 0
        self.changes = changes_at(question, reference)
        self.is_on &= self._can_ever_happen()
        self.changes[~self.is_on] = 0
        if not self.changes.any():
            raise NotSmooth("no transition happens on the straight way to the target")
        self.basis = directions(self.changes)
        used = (symbols_in(move.when).union(*(c.amount.free_symbols for c in move.changes)) for move in chain.moves)
        self.has_edges = self.derivatives.has_kinks or not all(map(set(chain.variables).isdisjoint, used))
        self.is_linear = not (self.has_edges or self.derivatives.second.places.size)

    def _can_ever_happen(self) -> Array:
        """A rate that is 0 at the start stays so, unless another transition changes one of its variables."""
        start = self.question.start
        nudges = 1 / (np.pi + np.arange(start.size))  # in no simple ratio, so that no two cancel
        is_live = np.zeros_like(self.is_on)
        while True:
            nudged = start + nudges * self.changes[is_live].any(axis=0)
            wider = is_live | (self.rates(nudged[None])[0] != 0)
            if (wider == is_live).all():
                return is_live
            is_live = wider

    def rates(self, states: Array) -> Array:
        return np.where(self.is_on, self.derivatives.plain.at(states, self.question.values), 0.0)

    def slopes(self, states: Array) -> Array:
        """Of the rates, in the order of `derivatives.first.places`."""
        first = self.derivatives.first
        return (
            np.nan_to_num(first.at(states, self.question.values), posinf=0, neginf=0) * self.is_on[first.places[:, 0]]
        )

    def bends(self, states: Array) -> Array:
        """Of the rates, in the order of `derivatives.second.places`."""
        second = self.derivatives.second
        bends = np.nan_to_num(second.at(states, self.question.values), posinf=0, neginf=0)
        return bends * self.is_on[second.places[:, 0]]

    def stiffness(self, states: Array) -> Array:
        """For each point, the fastest rate at which one variable by itself forgets a disturbance."""
        moves, variables = self.derivatives.first.places.T
        pulls = np.zeros(states.shape[::-1])
        np.subtract.at(pulls, variables, (self.slopes(states) * self.changes[moves, variables]).T)
        return pulls.max(axis=0, initial=0)

    def relaxation(self, state: Array) -> float:
        """The rate at which the typical path comes back to this resting point, in its slowest direction."""
        shape = self.changes.shape
        slopes = sparse.coo_array((self.slopes(state[None])[0], tuple(self.derivatives.first.places.T)), shape=shape)
        jacobian = self.basis.T @ (self.changes.T @ slopes) @ self.basis
        return float(-np.linalg.eigvals(jacobian).real.max())

    def agrees(self, states: Array) -> Array:
        """For each point, whether the chain moves like this model in the nearest state."""
        nearest = np.round(states)
        smooth = np.fmax(self.rates(nearest), 0)

        def agrees_at(state: Array, rates: Array) -> bool:
            if not np.allclose(np.fmax(moves_at(self.question, state).rates, 0), rates, atol=1e-9 * rates.max()):
                return False
            return bool((changes_at(self.question, state) == self.changes)[rates > 0].all())

        return np.array(list(map(agrees_at, nearest, smooth)))

    def flow(self, state: Array, until: float, ends: Callable[[Array], bool] = lambda state: False) -> Flow:
        """The solution of x' = ∂H/∂θ at θ = 0, up to a time, a resting point, or a state where it `ends`."""
        from scipy.integrate import LSODA  # slow to import

        def rates_at(point: Array) -> Array:
            return np.fmax(self.rates(point[None])[0], 0)

        def drift(_: float, point: Array) -> Array:
            return np.nan_to_num(rates_at(point) @ self.changes)

        def rests(point: Array) -> bool:
            traffic = rates_at(point) @ abs(self.changes)
            return bool((abs(drift(0, point)) <= _AT_REST * np.maximum(traffic, _AT_REST * first_traffic)).all())

        first_traffic = rates_at(state).sum()
        times, states = [0.0], [state]
        if rests(state):
            return Flow(np.array(times), np.array(states), True)
        bound = min(until, _FAR / first_traffic)
        solver = LSODA(drift, 0.0, state, bound, rtol=_FLOW_TOLERANCE, atol=_FLOW_TOLERANCE**2)
        while solver.status == "running" and len(times) < _FLOW_STEPS:
            solver.step()
            if not abs(solver.y).max() < _FAR:
                break
            times.append(solver.t)
            states.append(solver.y.copy())
            if rests(solver.y) or ends(solver.y):
                break
        return Flow(np.array(times), np.array(states), rests(states[-1]))
