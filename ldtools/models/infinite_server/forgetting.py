"""How soon arrivals forget their start, so that a very long time can be replaced by a shorter one.

By the key renewal theorem the arrivals tend to the stationary process, or on a lattice to a periodic one. On a lattice
the chance u_k(j) that a move into state j ends at step k solves

    u_k = u_0 1(k = 0) + Σ_m u_(k − m) P_m,

where P_m holds the chances of the moves that take m steps, and it is followed until it repeats.
"""

import math
from typing import NamedTuple

import numpy as np

from ldtools.arrivals.dynamics import Dynamics
from ldtools.laws import measure
from ldtools.laws.law import Law
from ldtools.numerics.arrays import Array, exp, floats

_RELAXATIONS = 400  # 40 leave nothing of the start, and the relaxation time is only known roughly
_LOG_FAINTEST = -45.0  # longer gaps with less than this chance are lost in rounding
_REPEATS = 1e-12  # relative; a few thousand steps gather this much rounding
_MAX_STEPS = 2**17  # of the recursion, and
_MAX_PRODUCTS = 2e9  # of its terms: each takes about a second


class Cycle(NamedTuple):
    """From `settled` steps on, the arrivals' law repeats every `period` steps."""

    settled: int
    period: int


def _blur(law: Law) -> float:
    """The variance, or less if the mass sits in narrow modes: that of a normal law with such a typical density."""
    if measure.is_discrete(law):
        return law.variance
    if measure.has_atoms(law):  # which may all lie on one lattice
        log_share, continuous = measure.split(law).continuous or (-math.inf, law)
        return math.exp(log_share) * _blur(continuous)
    mesh = measure.density_panels(law)
    shares = exp(mesh.log_terms[-1]) * mesh.nodes / law.mean  # of the time, so that a spike at 0 does not count
    log_density = shares[shares > 0] @ mesh.log_values[-1][shares > 0]
    return min(law.variance, float(exp(-2 * log_density - 1)) / (2 * math.pi))


def settling_time(dynamics: Dynamics) -> float:
    """A time after which neither the first state nor the timing of the first moves can be told."""
    if all(map(measure.exponential_rate, dynamics.laws)):  # the start is stationary
        return 0.0
    longest = max(law.mean for law in dynamics.laws)
    eigenvalues = np.sort(np.linalg.eigvals(dynamics.matrix(dynamics.probability)).real)
    spectral_gap = min(1 - eigenvalues[-2], 1.0) if dynamics.states > 1 else 1.0

    # The timing diffuses around a cycle through the states. Beside a density, atoms may all lie on that cycle.
    only_atoms = all(map(measure.is_discrete, dynamics.laws))
    blurs = floats([_blur(law) if only_atoms or not measure.is_discrete(law) else 0.0 for law in dynamics.laws])
    diffusion = dynamics.flow @ blurs[dynamics.law_index] / dynamics.time_spent.sum()
    if not (spectral_gap > 0 and diffusion > 0):
        return math.inf
    cycle = dynamics.states * longest
    return _RELAXATIONS * max(longest / spectral_gap, cycle**2 / (2 * math.pi**2 * diffusion))


def share_of_longer_gaps(dynamics: Dynamics, length: float) -> float:
    """The stationary chance that the move under way has already taken longer than `length`."""
    excess = exp(floats([law.log_excess(length) for law in dynamics.laws]))
    return float(dynamics.flow @ excess[dynamics.law_index] / dynamics.time_spent.sum())


def _moves_by_steps(dynamics: Dynamics, span: float) -> Array | None:
    """P_m by m, source and target; None if there are too many."""
    tables = [measure.atoms(law) for law in dynamics.laws]
    longest = round(max(values[logs > _LOG_FAINTEST].max() for values, logs in tables) / span)
    if longest * dynamics.states > _MAX_STEPS or (longest * dynamics.states) ** 2 * dynamics.states > _MAX_PRODUCTS:
        return None
    masses = np.zeros((longest + 1, len(tables)))
    for column, (values, logs) in zip(masses.T, tables, strict=True):
        np.add.at(column, np.minimum(np.rint(values / span), longest).astype(int), exp(logs))
    masses /= masses.sum(axis=0)
    return dynamics.matrix(masses[:, dynamics.law_index] * dynamics.probability)


def lattice_cycle(dynamics: Dynamics, span: float) -> Cycle | None:
    """None if the arrivals take too many steps to settle."""
    if (moves := _moves_by_steps(dynamics, span)) is None:
        return None
    states, memory = dynamics.states, len(moves) - 1
    instant = np.linalg.inv(np.eye(states) - moves[0])
    backwards = (moves[:0:-1] @ instant).reshape(-1, states)
    most = int(min(_MAX_STEPS, _MAX_PRODUCTS / backwards.size))
    # From the real start, and from state 0, whose returns show the period. The first `memory` steps lie before 0.
    ends = np.zeros((2, memory + most + 1, states))
    ends[:, memory] = np.array([dynamics.initial, np.eye(states)[0]]) @ instant
    check = 2 * states * memory  # every cycle through the states has had its turn
    for step in range(1, most + 1):
        ends[:, memory + step] = ends[:, step : memory + step].reshape(2, -1) @ backwards
        if step == check:
            period = int(np.gcd.reduce(np.flatnonzero(ends[1, memory:, 0][: step + 1])))
            earlier = step - max(step // 2 // period, 1) * period
            now, then = (ends[0, last + 1 : last + memory + 1] for last in (step, earlier))
            if (abs(now - then).max(axis=0) <= _REPEATS * now.max(axis=0)).all():
                return Cycle(earlier, period)
            check *= 2
    return None
