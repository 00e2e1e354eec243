"""An order in which to take out the states, in steps that each touch few others.

A narrow region is swept from one end to the other. A wide one is dissected along the variables: first two halves, each
in the same way, then the states between them (George, "Nested dissection of a regular finite element mesh").
"""

import itertools
from typing import NamedTuple

import numpy as np

from ldtools.models.markov.enumeration.flows import Flows
from ldtools.numerics.arrays import Array
from ldtools.numerics.compiler import Kernel

_LEAF = 128  # states that are not worth dividing
_NARROW = 100  # the most states across a region that is swept
_SLAB = 64  # states that a step of a sweep takes
_WIDEST_FRONT = 8000  # which takes 1 GB
_CUT_WORK = 4  # a cut of s states means at least about this many times s³ operations in all
_SAMPLE = 2000  # moves, from which the variables' usual steps are read
_LOW, _HIGH, _BETWEEN = range(3)


class Pattern(NamedTuple):
    """Where a matrix has entries. It begins with the rates. Rows and columns past the states are never taken out."""

    rows: Array
    columns: Array
    size: int


class Step(NamedTuple):
    front: Array  # the states that it takes out, then in rising order all that those touch
    pivots: int  # how many it takes out
    entries: Array  # the numbers of those that it is the first to need
    heir_to: int  # how many fronts it takes over: the latest that no other step has


class _TooDense(Exception):
    pass


class _Marks(NamedTuple):
    """The first four have an entry for each row of the matrix."""

    sides: Array
    degrees: Array  # how many moves lead to it
    last_seen: Array  # the last step that found it on its border
    border: Array  # of the present step
    counts: Array  # of the steps, and of that border


@Kernel
def _find_border(pattern: Pattern, entries: Array, marks: _Marks) -> None:
    step, count = marks.counts[0] + 1, 0
    for entry in entries:
        for end in (pattern.rows[entry], pattern.columns[entry]):
            if marks.sides[end] == _BETWEEN and marks.last_seen[end] != step:
                marks.last_seen[end], marks.border[count] = step, end
                count += 1
    marks.counts[0], marks.counts[1] = step, count


@Kernel
def _cut(pattern: Pattern, entries: Array, marks: _Marks, of_entries: Array) -> None:
    """Put states between the sides until no move joins them, and give each entry its side."""
    sides = marks.sides
    for entry in entries:
        row, column = pattern.rows[entry], pattern.columns[entry]
        if sides[row] + sides[column] == _LOW + _HIGH:
            # A state that many others jump to, as after a reset, cuts all those moves at once.
            is_hub = marks.degrees[column] > 2 * marks.degrees[row] + 2
            sides[column if is_hub or sides[column] == _LOW else row] = _BETWEEN
    for k in range(entries.size):
        of_entries[k] = min(sides[pattern.rows[entries[k]]], sides[pattern.columns[entries[k]]])


class _Planner:
    def __init__(self, flows: Flows, pattern: Pattern, budget: float) -> None:
        self._pattern, self._budget, self._places = pattern, budget, np.ascontiguousarray(flows.offsets.T)
        self._marks = _Marks(
            sides=np.where(np.arange(pattern.size) < flows.size, _LOW, _BETWEEN).astype(np.int8),
            degrees=np.bincount(pattern.columns, minlength=pattern.size),
            last_seen=np.zeros(pattern.size, np.int32),
            border=np.empty(pattern.size, np.int32),
            counts=np.zeros(2, np.int64),
        )
        some = np.random.default_rng(0).integers(max(flows.rates.nnz, 1), size=min(flows.rates.nnz, _SAMPLE))
        steps = abs(self._places[:, pattern.rows[some]] - self._places[:, pattern.columns[some]].astype(float))
        self._usual_steps = np.array([np.median(each[each > 0]) if each.any() else 1.0 for each in steps])

    def _along_longest_side(self, states: Array) -> Array:
        places = self._places.take(states, axis=1)
        return places[np.argmax((places.max(axis=1) - places.min(axis=1).astype(float)) / self._usual_steps)]

    def swept(self, states: Array) -> list[Step] | None:
        """From the top down, since it is downward that a reset jumps. None if the region is not narrow."""
        rows, columns, size = self._pattern
        places = self._along_longest_side(states)
        if states.size > _NARROW * (1.0 + places.max() - places.min()):
            return None
        order = np.argsort(-places, kind="stable").astype(np.int32)
        slabs = np.full(size, size)
        slabs[order] = states // _SLAB
        of_entries = np.minimum(slabs[rows], slabs[columns])
        entries = np.argsort(of_entries, kind="stable")
        ends = np.searchsorted(of_entries[entries], np.arange(slabs[order[-1]] + 2))
        steps, border = [], order[:0]
        for slab, (first, last) in enumerate(itertools.pairwise(ends)):
            own, pivots = entries[first:last], order[slab * _SLAB : (slab + 1) * _SLAB]
            touched = np.concatenate([border, rows[own], columns[own]])
            border = np.unique(touched[slabs[touched] > slab])
            if border.size > 2 * _NARROW:
                return None
            steps.append(Step(np.concatenate([pivots, border]), pivots.size, own, min(slab, 1)))
        return steps

    def dissected(self, states: Array, entries: Array) -> list[Step]:
        """Given all the entries that touch these states."""
        marks = self._marks
        _find_border(self._pattern, entries, marks)
        border = np.sort(marks.border[: marks.counts[1]])
        if states.size <= _LEAF:
            return [Step(np.concatenate([states, border]), states.size, entries, 0)]
        places = self._along_longest_side(states)
        middle = np.partition(places, states.size // 2)[states.size // 2]
        marks.sides[states] = places > min(middle, places.max() - 1)
        of_entries = np.empty(entries.size, np.int8)
        _cut(self._pattern, entries, marks, of_entries)
        of_states = marks.sides.take(states)
        cut = states[of_states == _BETWEEN]
        self._budget -= cut.size * (cut.size**2 / 3 + border.size * (cut.size + border.size))
        if _CUT_WORK * cut.size**3 > self._budget or cut.size + border.size > _WIDEST_FRONT:
            raise _TooDense
        halves = [(states[of_states == side], entries[of_entries == side]) for side in (_LOW, _HIGH)]
        earlier = [self.dissected(*half) for half in halves if half[0].size]
        last = Step(np.concatenate([cut, border]), cut.size, entries[of_entries == _BETWEEN], len(earlier))
        return [*itertools.chain(*earlier), last]


def plan(flows: Flows, pattern: Pattern, budget: float) -> list[Step] | None:
    """None if the steps would take more operations than the budget."""
    planner, states = _Planner(flows, pattern, budget), np.arange(flows.size, dtype=np.int32)
    try:
        return planner.swept(states) or planner.dissected(states, np.arange(pattern.rows.size, dtype=np.int32))
    except _TooDense:
        return None
