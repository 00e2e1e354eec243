"""An arrival process as a Markov renewal process: the form that solvers and samplers work on."""

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ldtools.core.description import MAX_PHASES, Description, chance, checked, whole
from ldtools.errors import InputError
from ldtools.laws import measure
from ldtools.laws.law import Law, distinct, nonnegative_law
from ldtools.numerics import markov
from ldtools.numerics.arrays import Array, exp, floats
from ldtools.numerics.roots import solve_increasing


@dataclass(frozen=True)
class Transition(Description):
    """One move of an arrival process's hidden state.

    Parameters
    ----------
    source, target : int
        States, counted from 0.
    probability : float
        The chance of this move; the moves from each state sum to 1.
    gap : Law
        The time that the move takes.
    arrival : bool, default True
        Whether a customer, or a batch, arrives as it ends.
    """

    source: int = checked(whole)
    target: int = checked(whole)
    probability: float = checked(chance)
    gap: Law = checked(nonnegative_law)
    arrival: bool = True


class Dynamics:
    """Validated transitions, as arrays with one entry a move.

    At time 0 the state has its time-stationary law and a whole move lies ahead.
    """

    def __init__(self, transitions: Iterable[Transition]) -> None:
        self.moves = moves = sorted((move for move in transitions if move.probability), key=lambda m: m.source)
        self.source = np.array([move.source for move in moves], int)
        self.target = np.array([move.target for move in moves], int)
        self.probability = floats([move.probability for move in moves])
        self.arrival = np.array([move.arrival for move in moves], bool)
        self.laws = distinct(move.gap for move in moves)
        self.law_index = np.array([self.laws.index(move.gap) for move in moves], int)
        if not self.arrival.any():
            raise InputError("no transition brings an arrival", "transitions")
        self.states = int(max(self.source.max(), self.target.max())) + 1
        self._validate()
        self.visits = markov.stationary(self.matrix(self.probability))
        self.flow = self.visits[self.source] * self.probability
        self.time_spent = self.flow * floats([move.gap.mean for move in moves])
        if not self.time_spent.any():
            raise InputError("every gap is 0, so time never passes", "transitions")

    def _validate(self) -> None:
        if self.states > MAX_PHASES:
            raise InputError(f"use {self.states} states, more than the limit of {MAX_PHASES}", "transitions")
        for state, total in enumerate(np.bincount(self.source, self.probability, self.states)):
            if abs(total - 1) > 1e-9:
                raise InputError(f"those from state {state} must sum to 1, not {total:.12g}", "transitions")
        if not markov.reachable(self.matrix(self.probability)).all():
            raise InputError("every state must lead to every other", "transitions")

    def matrix(self, weights: Array) -> Array:
        """Add up weights, one a move along the last axis, by source and target."""
        total = np.zeros((*weights.shape[:-1], self.states * self.states), weights.dtype)
        np.add.at(total.T, self.source * self.states + self.target, weights.T)
        return total.reshape(*weights.shape[:-1], self.states, self.states)

    @property
    def is_renewal(self) -> bool:
        return len(self.moves) == 1

    @functools.cached_property
    def initial(self) -> Array:
        if self.states == 1:
            return np.ones(1)
        return np.bincount(self.source, self.time_spent) / self.time_spent.sum()

    @functools.cached_property
    def arrival_rates(self) -> Array:
        """The long-run rate of arrival epochs, by the state they lead to."""
        return np.bincount(self.target, self.flow * self.arrival, self.states) / self.time_spent.sum()

    @functools.cached_property
    def shortest_gap(self) -> float:
        return min(move.gap.support[0] for move in self.moves)

    @functools.cached_property
    def markovian(self) -> tuple[Array, Array, Array] | None:
        """D0, D1 and the initial phase of an equivalent Markovian arrival process, if gaps are phase-type."""
        blocks = sorted({(move.source, k) for move, k in zip(self.moves, self.law_index, strict=True)})
        phases = [phase for _, k in blocks if (phase := self.laws[k].phase_type()) is not None]
        if len(phases) < len(blocks):
            return None
        starts = np.cumsum([0] + [len(initial) for initial, _ in phases])
        if starts[-1] > MAX_PHASES:
            return None
        entry, d = np.zeros((self.states, starts[-1])), np.zeros((2, starts[-1], starts[-1]))
        members = [(self.source == state) & (self.law_index == k) for state, k in blocks]
        spans = [slice(a, b) for a, b in zip(starts[:-1], starts[1:], strict=True)]
        for (state, _), (initial, generator), moves, span in zip(blocks, phases, members, spans, strict=True):
            entry[state, span], d[0, span, span] = self.probability[moves].sum() * initial, generator
        for (_, generator), moves, span in zip(phases, members, spans, strict=True):
            exits = np.maximum(-generator.sum(axis=1), 0.0) / self.probability[moves].sum()
            for k in np.flatnonzero(moves):
                d[int(self.arrival[k]), span] += self.probability[k] * np.outer(exits, entry[self.target[k]])
        return d[0], d[1], self.initial @ entry

    def tilted(self, reward: Array, decay: Array) -> tuple[Array, Array]:
        """Weigh arrivals by e^reward and time by e^(-decay t): log of the growth a move, and moves' shares."""
        kappas = np.stack([law.kappa(-decay) for law in self.laws], axis=-1)[..., self.law_index]
        logs = np.minimum(kappas, 1e300) + reward[..., None] * self.arrival
        peak = logs.max(axis=-1, keepdims=True)
        weights = self.probability * exp(np.maximum(logs - peak, -600))
        value, left, right = markov.perron(self.matrix(weights))
        shares = left[..., self.source] * weights * right[..., self.target] / value[..., None]
        growth = np.log(value) + peak[..., 0]
        # The eigenvalue less 1, without cancellation: the untilted stationary law is a left null vector.
        with np.errstate(all="ignore"):
            change = (self.flow * np.expm1(logs) * right[..., self.target]).sum(axis=-1) / (right @ self.visits)
            return np.where(abs(logs).max(axis=-1) < 0.1, np.log1p(change), growth), shares

    def _mean_gap(self, shares: Array, decay: Array) -> Array:
        means = np.stack([law.kappa(-decay, 1) for law in self.laws], axis=-1)[..., self.law_index]
        return (shares * means).sum(axis=-1)

    def kappa(self, theta: Array) -> tuple[Array, Array]:
        """κ of the gaps and its slope, where every move is an arrival."""
        growth, shares = self.tilted(np.zeros_like(theta), -theta)
        with np.errstate(invalid="ignore"):
            return np.where(growth < 1e200, growth, np.inf), np.nan_to_num(self._mean_gap(shares, -theta), nan=np.inf)

    def psi(self, reward: Array) -> tuple[Array, Array]:
        """ψ of the arrival epochs and its slope: the decay at which the tilted kernel stops growing."""
        rate = float(self.arrival_rates.sum())
        lowest = -min(law.domain.high for law in self.laws)
        decay = np.zeros_like(reward)
        if self.is_renewal:
            decay = 0.0 - self.laws[0].kappa_inverse(-reward)
        for k in [] if self.is_renewal else np.flatnonzero(reward).tolist():

            def shrinkage(trial: Array, k: int = k) -> tuple[Array, Array]:
                growth, shares = self.tilted(reward[k : k + 1], trial)
                return -growth, self._mean_gap(shares, trial)

            bounds = (0.0, math.inf) if reward[k] > 0 else (lowest, 0.0)
            start = max(rate * reward[k], lowest / 2)
            decay[k] = solve_increasing(shrinkage, 0.0, bounds, start, rate) if bounds[0] < bounds[1] else 0.0
        slope, finite = np.full_like(reward, np.inf), np.isfinite(decay)
        shares = self.tilted(reward[finite], decay[finite])[1]
        slope[finite] = (shares * self.arrival).sum(axis=-1) / self._mean_gap(shares, decay[finite])
        return decay, slope

    @functools.cached_property
    def reward_limit(self) -> float:
        """Beyond this reward an arrival, runs of zero gaps make the generating function infinite."""
        instant = self.probability * exp([measure.log_mass_at(move.gap, 0.0) for move in self.moves])
        growth = float(markov.perron(self.matrix(instant))[0])
        return -math.log(growth) if growth > 0 else math.inf
