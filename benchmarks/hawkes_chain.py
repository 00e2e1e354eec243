"""Hawkes arrivals with exponential delays as a Markov chain, for true values that know nothing of clusters.

The state is the number k of children who are yet to come. Arrivals come at the immigrants' rate, and at k times the
delay's rate, and each adds a Poisson number to k. D0 and D1 are the rates of moves without and with an arrival.

For claims with the exponential rate μ and the premium c, let A[i, j] be the chance, from state i, that the reserve
ever falls below its start, and that the claim which takes it there leaves state j. By the first claim,

    D0 A + A c μ (A − I) + D1 = 0,    and ruin from the capital u has the chances A exp(μ (A − I) u) 1.
"""

import numpy as np
from scipy import linalg, stats

import ldtools as ld
from ldtools.models import Ruin

STATES = 30  # 40 change no value in the benchmarks by as much as 1e-9 of itself
SETTLED = 1e-13  # just above the rounding of a step


def _moves(process: ld.HawkesProcess) -> tuple[np.ndarray, np.ndarray]:
    pending = np.arange(STATES)
    added = pending - pending[:, None]
    children = stats.poisson(process.branching).pmf
    d1 = process.rate * children(added) + process.delay.rate * pending[:, None] * children(added + 1)
    return -np.diag(d1.sum(axis=1)), d1


def as_map(process: ld.HawkesProcess) -> ld.MAP:
    """The same in the steady state."""
    return ld.MAP(*_moves(process))


def ruin(event: Ruin) -> float:
    """From no past, with exponential claims and no horizon."""
    d0, d1 = _moves(event.model.arrivals)
    claim_rate, identity = event.model.claims.rate, np.eye(STATES)
    ladder, change = np.zeros_like(d1), 1.0
    while change > SETTLED:
        better = linalg.solve_sylvester(d0, event.model.premium * claim_rate * (ladder - identity), -d1)
        ladder, change = better, (better - ladder).max()
    return float(ladder[0] @ linalg.expm(claim_rate * (ladder - identity) * event.capital).sum(axis=1))
