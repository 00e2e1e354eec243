"""The compiled inner loop of uniformization."""

from ldtools.numerics.arrays import Array
from ldtools.numerics.compiler import Kernel, inlined


@inlined
def _step(before: Array, after: Array, up: Array, stay: Array, down: Array) -> None:
    for k in range(len(stay)):
        mass = before[k] * up[k] + before[k + 1] * stay[k] + before[k + 2] * down[k]
        after[k + 1] = mass if mass > 1e-290 else 0.0  # subnormal numbers are very slow


@Kernel
def advance(
    masses: Array, spare: Array, up: Array, stay: Array, down: Array, weights: Array, mixed: Array, last: Array
) -> None:
    """Take one step for each weight. Add the weighted masses to `mixed`, and note the last state's mass.

    `masses` has an empty state at each end, and `up` and `down` are the chances of moves into each state.
    """
    for step in range(len(weights)):
        last[step] = masses[len(stay)]
        weight = weights[step]
        if weight > 0:
            for k in range(len(stay)):
                mixed[k] += weight * masses[k + 1]
        _step(masses, spare, up, stay, down)
        masses, spare = spare, masses
