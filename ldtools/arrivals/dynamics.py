"""An arrival process as a Markov renewal process: the form that solvers and samplers work on.

A move from state i to j has probability p, a gap with cumulant κ, and a = 1 if it ends in an arrival, else 0.
Weighing each arrival by exp(reward) and time by exp(−decay · t) gives the tilted kernel

    M[i, j] = Σ p exp(a · reward + κ(−decay)),  over the moves from i to j.

ψ(reward) is the decay at which the Perron root of M is 1. Where every move is an arrival, the gaps' long-run
cumulant at θ is the log of that root at reward 0 and decay −θ.
"""

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ldtools.core.description import MAX_PHASES, Description, chance, checked, whole
from ldtools.errors import InputError
from ldtools.laws import measure
from ldtools.laws.law import Law, distinct, nonnegative_law
from ldtools.numerics import markov
from ldtools.numerics.arrays import Array, exp, floats
from ldtools.numerics.roots import solve_increasing

_SUM_TOLERANCE = 1e-9  # for probabilities that were written as decimals
_HUGE_KAPPA = 1e300  # stands in for an infinite κ, so that differences are not NaN
_INFINITE_GROWTH = 1e200  # a log growth above this can only have come from that stand-in
_FAINTEST_MOVE = -600  # the least log weight beside the heaviest: underflow to 0 would make the kernel reducible
_SMALL_TILT = 0.1  # with all log weights below this, the logarithm of a root near 1 has lost a digit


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


class PhaseProcess(NamedTuple):
    """A Markovian arrival process."""

    silent: Array  # D0, the rates of moves without an arrival
    arriving: Array  # D1
    initial: Array  # the law of the phase at time 0


class TiltedKernel(NamedTuple):
    log_growth: Array  # the log of the Perron root
    shares: Array  # the long-run share of each move under the tilt, along the last axis


class _Block(NamedTuple):
    """The phases of one gap law in one state."""

    state: int
    moves: Array  # the indices of the moves that share them
    phases: slice  # their place among all phases
    initial: Array
    generator: Array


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
        self.visits = markov.stationary(self.matrix(self.probability))  # each state's share of the moves
        self.flow = self.visits[self.source] * self.probability  # each move's share
        self.time_spent = self.flow * floats([move.gap.mean for move in moves])
        if not self.time_spent.any():
            raise InputError("every gap is 0, so time never passes", "transitions")

    def _validate(self) -> None:
        if self.states > MAX_PHASES:
            raise InputError(f"use {self.states} states, more than the limit of {MAX_PHASES}", "transitions")
        for state, total in enumerate(np.bincount(self.source, self.probability, self.states)):
            if abs(total - 1) > _SUM_TOLERANCE:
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
        """The law of the state at time 0: each state's share of the time."""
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

    def _blocks(self) -> list[_Block] | None:
        """A block for each gap law that each state uses; None unless all those laws are phase-type."""
        blocks = []
        start = 0
        for state, law in sorted(set(zip(self.source, self.law_index, strict=True))):
            if (phase_type := self.laws[law].phase_type()) is None:
                return None
            initial, generator = phase_type
            moves = np.flatnonzero((self.source == state) & (self.law_index == law))
            blocks.append(_Block(state, moves, slice(start, start + len(initial)), initial, generator))
            start += len(initial)
        return blocks

    @functools.cached_property
    def markovian(self) -> PhaseProcess | None:
        """An equivalent Markovian arrival process, if gaps are phase-type and the phases not too many."""
        if (blocks := self._blocks()) is None:
            return None
        size = sum(len(block.initial) for block in blocks)
        if size > MAX_PHASES:
            return None
        entry = np.zeros((self.states, size))  # the law of the phase on entering each state
        silent, arriving = np.zeros((2, size, size))
        for block in blocks:
            entry[block.state, block.phases] = self.probability[block.moves].sum() * block.initial
            silent[block.phases, block.phases] = block.generator
        for block in blocks:
            # The gap's law is chosen as it starts, and the move among those with that law as it ends.
            exits = np.maximum(-block.generator.sum(axis=1), 0.0) / self.probability[block.moves].sum()
            for move in block.moves:
                rates = arriving if self.arrival[move] else silent
                rates[block.phases] += self.probability[move] * np.outer(exits, entry[self.target[move]])
        return PhaseProcess(silent, arriving, self.initial @ entry)

    def _gap_kappas(self, theta: Array, derivative: int = 0) -> Array:
        """κ of each move's gap, or a derivative, along a new last axis."""
        return np.stack([law.kappa(theta, derivative) for law in self.laws], axis=-1)[..., self.law_index]

    def tilted(self, reward: Array, decay: Array) -> TiltedKernel:
        """Weigh arrivals by e^reward and time by e^(-decay t)."""
        logs = np.minimum(self._gap_kappas(-decay), _HUGE_KAPPA) + reward[..., None] * self.arrival
        peak = logs.max(axis=-1, keepdims=True)
        weights = self.probability * exp(np.maximum(logs - peak, _FAINTEST_MOVE))
        root, left, right = markov.perron(self.matrix(weights))
        shares = left[..., self.source] * weights * right[..., self.target] / root[..., None]
        untilted = (reward == 0) & (decay == 0)
        shares = np.where(untilted[..., None], self.flow, shares)  # to full accuracy, however slowly states change
        log_growth = np.log(root) + peak[..., 0]
        # The eigenvalue less 1, without cancellation: the untilted stationary law is a left null vector.
        with np.errstate(all="ignore"):
            change = (self.flow * np.expm1(logs) * right[..., self.target]).sum(axis=-1) / (right @ self.visits)
            is_small = abs(logs).max(axis=-1) < _SMALL_TILT
            return TiltedKernel(np.where(is_small, np.log1p(change), log_growth), shares)

    def _mean_gap(self, shares: Array, decay: Array) -> Array:
        return (shares * self._gap_kappas(-decay, 1)).sum(axis=-1)

    def kappa(self, theta: Array) -> tuple[Array, Array]:
        """κ of the gaps and its slope, where every move is an arrival."""
        log_growth, shares = self.tilted(np.zeros_like(theta), -theta)
        with np.errstate(invalid="ignore"):
            value = np.where(log_growth < _INFINITE_GROWTH, log_growth, np.inf)
            slope = np.nan_to_num(self._mean_gap(shares, -theta), nan=np.inf)
        return value, slope

    def _balancing_decay(self, reward: float) -> float:
        """The decay at which the tilted kernel stops growing, for a reward other than 0."""

        def shrinkage(decay: Array) -> tuple[Array, Array]:
            log_growth, shares = self.tilted(floats([reward]), decay)
            return -log_growth, self._mean_gap(shares, decay)

        rate = float(self.arrival_rates.sum())
        lowest = -min(law.domain.high for law in self.laws)
        low, high = (0.0, math.inf) if reward > 0 else (lowest, 0.0)
        if low == high:  # with heavy-tailed gaps, one long gap stops the arrivals at no exponential cost
            return 0.0
        start = max(rate * reward, lowest / 2)
        return float(solve_increasing(shrinkage, 0.0, (low, high), start, rate))

    def psi(self, reward: Array) -> tuple[Array, Array]:
        """ψ of the arrival epochs, and its slope: the arrivals per unit of time under the tilt."""
        if self.is_renewal:
            decay = 0.0 - self.laws[0].kappa_inverse(-reward)
        else:
            decay = floats([self._balancing_decay(each) if each else 0.0 for each in reward])
        finite = np.isfinite(decay)
        shares = self.tilted(reward[finite], decay[finite]).shares
        slope = np.full_like(reward, np.inf)
        slope[finite] = (shares * self.arrival).sum(axis=-1) / self._mean_gap(shares, decay[finite])
        return decay, slope

    @functools.cached_property
    def reward_limit(self) -> float:
        """Beyond this reward an arrival, runs of zero gaps make the generating function infinite."""
        instant = self.probability * exp([measure.log_mass_at(move.gap, 0.0) for move in self.moves])
        growth = float(markov.perron(self.matrix(instant)).value)
        return -math.log(growth) if growth > 0 else math.inf
