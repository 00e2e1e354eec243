"""Total rewards, by taking the states out of the chain one at a time.

Taking out k adds r(i, k) r(k, j) / Σ r(k, ·) to each rate r(i, j), and likewise to leaks and rewards. The divisor is a
sum of rates, so nothing is subtracted (Grassmann, Taksar and Heyman, "Regenerative analysis and steady state
distributions for Markov chains"). Each step of the `ordering` works on a small dense matrix, its *front*.
The initial law is one more row, which ends as the answer, so no factor is kept.
"""

import math

import numpy as np

from ldtools.models.markov.enumeration.flows import Flows, Totals
from ldtools.models.markov.enumeration.ordering import Pattern, Step, plan
from ldtools.models.markov.enumeration.wide import NOTHING, Wide, add, normal, number
from ldtools.numerics.arrays import EPSILON, Array
from ldtools.numerics.compiler import Kernel

_WORK_A_CALL = 2 * 10**8  # between two chances of a Ctrl-C
_LANES = 16  # rows are updated in whole multiples of this, since a remainder is not vectorised


@Kernel
def _merge(front: Wide, earlier: Wide, places: Array) -> None:
    """Add what an earlier step left, which is in the last rows and columns of its front."""
    first = len(earlier.mantissas) - places.size
    for i in range(places.size):
        mantissas, exponents = front.mantissas[places[i]], front.exponents[places[i]]
        for j in range(places.size):
            mantissa, exponent = normal(
                earlier.mantissas[first + i, first + j], earlier.exponents[first + i, first + j]
            )
            k = places[j]
            mantissas[k], exponents[k] = add(mantissas[k], exponents[k], mantissa, exponent)


@Kernel
def _reduce_rows(front: Wide, pivots: int, exits: int, first: int, last: int) -> None:
    """Reroute these rows past the pivots. A pivot's row is then divided by its sum over the first `exits` columns."""
    width = front.mantissas.shape[1]
    for i in range(first, last):
        mantissas, exponents = front.mantissas[i], front.exponents[i]
        for k in range(min(i, pivots)):
            if mantissas[k] > 0:
                factor, shift = normal(mantissas[k], exponents[k])
                onward, onward_exponents = front.mantissas[k], front.exponents[k]
                for j in range(np.uint64((k + 1) & -_LANES), np.uint64(width)):  # unsigned, or it is not vectorised
                    mantissas[j], exponents[j] = add(
                        mantissas[j], exponents[j], factor * onward[j], shift + onward_exponents[j]
                    )
        if i < pivots:
            total, top = 0.0, NOTHING
            for j in range(i + 1, exits):
                if mantissas[j] > 0:
                    total, top = add(total, top, mantissas[j], exponents[j])
            for j in range(np.uint64(width)):
                mantissas[j], exponents[j] = normal(mantissas[j] / total if j > i else 0.0, exponents[j] - top)


def _as_one_matrix(flows: Flows, initial: Wide) -> tuple[Pattern, Wide]:
    """After the states come the leak, the rewards, and last the row of the initial law."""
    rates, rewards = flows.rates.tocoo(), flows.rewards.tocoo()
    leaking, starting = np.flatnonzero(flows.leaks), np.flatnonzero(initial.mantissas)
    source = flows.size + 1 + rewards.shape[1]
    rows = [rates.row, leaking, rewards.row, np.full(starting.size, source)]
    columns = [rates.col, np.full(leaking.size, flows.size), flows.size + 1 + rewards.col, starting]
    values = Wide.of(np.concatenate([rates.data, flows.leaks[leaking], rewards.data, initial.mantissas[starting]]))
    values.exponents[values.exponents.size - starting.size :] += initial.exponents[starting]
    return Pattern(np.concatenate(rows, dtype=np.int32), np.concatenate(columns, dtype=np.int32), source + 1), values


def _last_front(steps: list[Step], pattern: Pattern, values: Wide, leak: int) -> Wide:
    places, waiting = np.empty(pattern.size, np.int64), list[tuple[Wide, Array]]()
    for step in steps:
        size = step.front.size
        places[step.front] = np.arange(size)
        front = Wide.zeros(size, math.ceil(size / _LANES) * _LANES)
        where = places[pattern.rows[step.entries]], places[pattern.columns[step.entries]]
        front.mantissas[where], front.exponents[where] = values.at(step.entries)
        for _ in range(step.heir_to):
            earlier, border = waiting.pop()
            _merge(front, earlier, places[border])
        exits = int(np.count_nonzero(step.front <= leak))
        rows_a_call = _WORK_A_CALL // (size * step.pivots + 1) + 1
        for first in range(0, size, rows_a_call):
            _reduce_rows(front, step.pivots, exits, first, min(first + rows_a_call, size))
        waiting.append((front, step.front[step.pivots :]))
    return front


def rounding_error(flows: Flows) -> float:
    """The rates' own rounding adds up along a path, and that of the sums at random."""
    return EPSILON * (50 + 8 * flows.depth + 4 * math.sqrt(flows.size))


def totals(flows: Flows, initial: Wide, budget: float) -> Totals | None:
    """None if it would take more operations than the budget."""
    pattern, values = _as_one_matrix(flows, initial)
    if (steps := plan(flows, pattern, budget)) is None:
        return None
    last_row = _last_front(steps, pattern, values, leak=flows.size).at((-1, slice(steps[-1].pivots, None)))
    earned = dict(
        zip(steps[-1].front[steps[-1].pivots :].tolist(), last_row.numbers(), strict=False)
    )  # the row is padded
    rewards = range(flows.size + 1, pattern.size - 1)
    return Totals([earned.get(column, number(0)) for column in rewards], rounding_error(flows))
