"""The twists that minimise several Chernoff bounds at once."""

from collections.abc import Callable

import numpy as np

from ldtools.numerics.arrays import Array

_POINTS = 7  # in a round, which then closes in on the two next to the best
_ROUNDS = 9  # the last leaves a twist within 1e-4, as it must be next to a blow-up


def best_twists(log_bounds: Callable[[Array], Array], least: Array, greatest: Array) -> tuple[Array, Array]:
    """The twists, and the logs of the bounds there.

    `log_bounds` takes a row of twists for each bound. It is convex in them, and may be infinite from some point on.
    """
    low, high = np.log(least), np.log(greatest)
    rows = np.arange(low.size)
    for _ in range(_ROUNDS):
        logs = np.linspace(low, high, _POINTS + 2, axis=1)
        values = np.nan_to_num(log_bounds(np.exp(logs[:, 1:-1])), nan=np.inf, posinf=np.inf)
        best = values.argmin(axis=1)
        low, high = logs[rows, best], logs[rows, best + 2]
    return np.exp(logs[rows, best + 1]), values[rows, best]
