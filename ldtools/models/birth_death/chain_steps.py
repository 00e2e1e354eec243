"""The compiled inner loop of uniformization."""

from typing import NamedTuple

from ldtools.numerics.arrays import Array
from ldtools.numerics.compiler import Kernel, inlined

_LEAST_MASS = 1e-290  # smaller ones become 0, as subnormal numbers are very slow


class Moves(NamedTuple):
    """The chances that a step leads into each state."""

    up: Array  # from the state before it
    stay: Array
    down: Array  # from the state after it


@inlined
def _step(before: Array, after: Array, moves: Moves) -> None:
    for k in range(len(moves.stay)):
        mass = before[k] * moves.up[k] + before[k + 1] * moves.stay[k] + before[k + 2] * moves.down[k]
        after[k + 1] = mass if mass > _LEAST_MASS else 0.0


@Kernel
def advance(masses: Array, spare: Array, moves: Moves, weights: Array, mixed: Array, last: Array) -> None:
    """Take one step for each weight. Add the weighted masses to `mixed`, and note the last state's mass.

    `masses` and `spare`, which is work space, have an empty state at each end.
    """
    size = len(moves.stay)
    for step in range(len(weights)):
        last[step] = masses[size]
        weight = weights[step]
        if weight > 0:
            for k in range(size):
                mixed[k] += weight * masses[k + 1]
        _step(masses, spare, moves)
        masses, spare = spare, masses
