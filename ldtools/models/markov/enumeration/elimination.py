"""Total rewards, by taking the states out of the chain one at a time.

Taking out k adds r(i, k) r(k, j) / Σ r(k, ·) to each rate r(i, j), and likewise to leaks and rewards. The divisor is a
sum of rates, so nothing is subtracted (Grassmann, Taksar and Heyman, "Regenerative analysis and steady state
distributions for Markov chains"). The order is a nested dissection along the variables (George, "Nested dissection of a
regular finite element mesh"): first two halves, each in the same way, then the states between them. Each such step
works on a small dense matrix, its *front*. The initial law is one more row, which ends as the answer, so no factor
is kept.
"""

import math
from typing import NamedTuple

import numpy as np

from ldtools.models.markov.enumeration.flows import Flows, Totals
from ldtools.models.markov.enumeration.wide import NOTHING, Wide, add, normal
from ldtools.numerics.arrays import EPSILON, Array
from ldtools.numerics.compiler import Kernel

_LEAF = 128  # states that are not worth dividing
_WIDEST_FRONT = 8000  # which takes 1 GB
_WORK_A_CALL = 2 * 10**8  # between two chances of a Ctrl-C
_CUT_WORK = 4  # a cut of s states means at least about this many times s³ operations in all
_SAMPLE = 2000  # moves, from which the variables' usual steps are read
_LOW, _HIGH, _BETWEEN = range(3)


class _Entries(NamedTuple):
    """Rates, leaks, rewards and the initial law as one matrix. After the states come the leak, then the others."""

    rows: Array
    columns: Array
    values: Wide


class _Step(NamedTuple):
    front: Array  # the states that it takes out, then in rising order all that those touch
    pivots: int  # how many it takes out
    entries: Array  # the numbers of those that it is the first to need
    earlier: tuple["_Step", ...]


class _TooDense(Exception):
    pass


class _Dissection:
    def __init__(self, flows: Flows, entries: _Entries, budget: float) -> None:
        self._entries, self._budget, self._offsets = entries, budget, flows.offsets
        self._sides = np.full(flows.size + flows.rewards.shape[1] + 2, _BETWEEN, np.int8)
        self._sides[: flows.size] = _LOW
        self._degrees = np.bincount(entries.columns, minlength=self._sides.size)
        some = np.random.default_rng(0).integers(max(flows.rates.nnz, 1), size=min(flows.rates.nnz, _SAMPLE))
        steps = abs(flows.offsets[entries.rows[some]] - flows.offsets[entries.columns[some]].astype(float)).T
        self._usual_steps = np.array([np.median(each[each > 0]) if each.any() else 1.0 for each in steps])

    def _cut(self, states: Array, rows: Array, columns: Array) -> None:
        """Give each state a side, so that no move joins the low to the high."""
        places = np.ascontiguousarray(self._offsets[states].T)
        lowest, highest = places.min(axis=1), places.max(axis=1)
        widest = np.argmax((highest - lowest.astype(float)) / self._usual_steps)
        middle = np.partition(places[widest], states.size // 2)[states.size // 2]
        self._sides[states] = places[widest] > min(middle, highest[widest] - 1)
        crossing = self._sides[rows] + self._sides[columns] == _LOW + _HIGH
        rows, columns = rows[crossing], columns[crossing]
        # A state that many others jump to, as after a reset, cuts all those moves at once.
        is_hub = self._degrees[columns] > 2 * self._degrees[rows] + 2
        self._sides[np.where(is_hub | (self._sides[columns] == _LOW), columns, rows)] = _BETWEEN

    def step(self, states: Array, entries: Array) -> _Step:
        """For taking out these states, given all the entries that touch them."""
        sides, rows, columns = self._sides, self._entries.rows[entries], self._entries.columns[entries]
        border = np.unique(np.concatenate([rows[sides[rows] == _BETWEEN], columns[sides[columns] == _BETWEEN]]))
        if states.size <= _LEAF:
            return _Step(np.concatenate([states, border]), states.size, entries, ())
        self._cut(states, rows, columns)
        of_states, of_entries = sides[states], np.minimum(sides[rows], sides[columns])
        del rows, columns
        cut = states[of_states == _BETWEEN]
        self._budget -= cut.size * (cut.size**2 / 3 + border.size * (cut.size + border.size))
        if _CUT_WORK * cut.size**3 > self._budget or cut.size + border.size > _WIDEST_FRONT:
            raise _TooDense
        halves = [side for side in (_LOW, _HIGH) if (of_states == side).any()]
        earlier = tuple(self.step(states[of_states == side], entries[of_entries == side]) for side in halves)
        return _Step(np.concatenate([cut, border]), cut.size, entries[of_entries == _BETWEEN], earlier)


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
    size = len(front.mantissas)
    for i in range(first, last):
        mantissas, exponents = front.mantissas[i], front.exponents[i]
        for k in range(min(i, pivots)):
            if mantissas[k] > 0:
                factor, shift = normal(mantissas[k], exponents[k])
                onward, onward_exponents = front.mantissas[k], front.exponents[k]
                for j in range(np.uint64(k + 1), np.uint64(size)):  # unsigned, or it is not vectorised
                    mantissas[j], exponents[j] = add(
                        mantissas[j], exponents[j], factor * onward[j], shift + onward_exponents[j]
                    )
        if i < pivots:
            total, top = 0.0, NOTHING
            for j in range(i + 1, exits):
                if mantissas[j] > 0:
                    total, top = add(total, top, mantissas[j], exponents[j])
            for j in range(np.uint64(i + 1), np.uint64(size)):
                mantissas[j], exponents[j] = normal(mantissas[j] / total, exponents[j] - top)


def _take_out(step: _Step, entries: _Entries, places: Array, leak: int) -> Wide:
    left = [_take_out(each, entries, places, leak) for each in step.earlier]
    size = step.front.size
    places[step.front] = np.arange(size)
    front = Wide.zeros(size, size)
    where = places[entries.rows[step.entries]], places[entries.columns[step.entries]]
    front.mantissas[where], front.exponents[where] = entries.values.at(step.entries)
    for each in reversed(step.earlier):
        _merge(front, left.pop(), places[each.front[each.pivots :]])
    exits = int(np.count_nonzero(step.front <= leak))
    rows_a_call = _WORK_A_CALL // (size * step.pivots + 1) + 1
    for first in range(0, size, rows_a_call):
        _reduce_rows(front, step.pivots, exits, first, min(first + rows_a_call, size))
    return front


def _entries(flows: Flows, initial: Wide) -> _Entries:
    rates, rewards = flows.rates.tocoo(), flows.rewards.tocoo()
    leaking, starting = np.flatnonzero(flows.leaks), np.flatnonzero(initial.mantissas)
    source = flows.size + 1 + rewards.shape[1]
    rows = [rates.row, leaking, rewards.row, np.full(starting.size, source)]
    columns = [rates.col, np.full(leaking.size, flows.size), flows.size + 1 + rewards.col, starting]
    values = Wide.of(np.concatenate([rates.data, flows.leaks[leaking], rewards.data, initial.mantissas[starting]]))
    values.exponents[values.exponents.size - starting.size :] += initial.exponents[starting]
    return _Entries(np.concatenate(rows, dtype=np.int32), np.concatenate(columns, dtype=np.int32), values)


def rounding_error(flows: Flows) -> float:
    """The rates' own rounding adds up along a path, and that of the sums at random."""
    return EPSILON * (50 + 8 * flows.depth + 4 * math.sqrt(flows.size))


def totals(flows: Flows, initial: Wide, budget: float) -> Totals | None:
    """None if it would take more operations than the budget."""
    entries, count = _entries(flows, initial), flows.rewards.shape[1]
    states, all_entries = np.arange(flows.size, dtype=np.int32), np.arange(entries.rows.size, dtype=np.int32)
    try:
        last = _Dissection(flows, entries, budget).step(states, all_entries)
    except _TooDense:
        return None
    front = _take_out(last, entries, np.empty(flows.size + count + 2, np.int64), flows.size)
    earned = dict(zip(last.front[last.pivots :], front.at((-1, slice(last.pivots, None))).numbers(), strict=True))
    values = [earned.get(flows.size + 1 + k, 0) for k in range(count)]
    return Totals(values, rounding_error(flows))
