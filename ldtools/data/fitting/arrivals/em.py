"""The rates of a Markovian arrival process that are likeliest, near a start.

A step of EM sets each rate to its expected number of moves N over the expected time T in its phase. That is sure but
slow where phases are hard to tell apart, so L-BFGS takes over, with the gradient N/rate − T. It works on
2 √(rate · T), in which the information would be the identity if the phases were seen: its first step is EM's.
Compare Jamshidian and Jennrich, "Acceleration of the EM algorithm by using quasi-Newton methods".
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from ldtools.data.fitting.arrivals.likelihood import Grid, expected
from ldtools.numerics.arrays import Array

_FEWEST_MOVES = 1e-8  # expected of any kind, so that no gap becomes impossible on the way
_MOST_MOVES = 20  # of one kind for each arrival; faster switching is not seen in the gaps
SETTLED = 1e-4  # a step's gain in log likelihood; a standard error is worth 0.5
_MEMORY = 30  # of L-BFGS


class Climbed(NamedTuple):
    log_likelihood: float
    rates: Array
    times: Array


def em(rates: Array, grid: Grid, steps: int) -> Climbed:
    """A rate of 0 stays 0. The log likelihood is that before the last step, and −∞ if a gap was impossible."""
    free = rates > 0
    for _ in range(steps):
        with np.errstate(all="ignore"):
            found = expected(rates, grid)
        if not (np.isfinite(found.moves).all() and (found.times > 0).all()):
            return Climbed(-math.inf, rates, found.times)
        rates = free * np.maximum(found.moves, _FEWEST_MOVES) / found.times[:, None]
    return Climbed(found.log_likelihood, rates, found.times)


def accelerated(start: Climbed, grid: Grid, passes: int) -> Climbed:
    """Climb on for about that many passes over the gaps at most, and end with a step of EM."""
    if start.log_likelihood == -math.inf:
        return start
    free = start.rates > 0
    times = np.broadcast_to(start.times[:, None], free.shape)[free]

    def rates_at(roots: Array) -> Array:
        rates = np.zeros(free.shape)
        rates[free] = (roots**2 / 4 + _FEWEST_MOVES) / times
        return rates

    def loss(roots: Array) -> tuple[float, Array]:
        rates = rates_at(roots)
        with np.errstate(all="ignore"):
            found = expected(rates, grid)
            slope = (found.moves / rates - found.times[:, None])[free] * roots / (2 * times)
        if not np.isfinite(slope).all():
            return math.inf, np.zeros_like(roots)
        # The optimiser's tolerance is relative, so the loss is kept near a known size.
        return grid.cells.size + start.log_likelihood - found.log_likelihood, -slope

    roots = 2 * np.sqrt(start.rates[free] * times)
    largest = 2 * math.sqrt(_MOST_MOVES * grid.cells.size)
    options = {"maxfun": passes, "maxcor": _MEMORY, "ftol": SETTLED / grid.cells.size}
    bounds = [(-largest, largest)] * roots.size
    found = minimize(loss, roots, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return max(start, em(rates_at(found.x), grid, 1), key=lambda climbed: climbed.log_likelihood)
