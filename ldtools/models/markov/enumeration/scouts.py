"""Looking for modes of a steady state that lie outside a region, by simulation.

A scout is pushed from the start until one variable is far out, by moves that the chain can make, however rare. Then it
is let go. It usually comes back to the region. If two that were let go far apart both settle in one place outside, the
chain has a mode there. The seed is fixed, and the scouts only say where to list states.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ldtools.models.markov.calls import call
from ldtools.models.markov.chain import Question
from ldtools.models.markov.machine_code import moves_function
from ldtools.numerics.arrays import Array
from ldtools.numerics.compiler import Kernel, inlined

_FURTHEST = 4096  # push; two variables that both range so far have too many states to list
_PUSHES = 20  # the most jumps for each unit of that distance, as other variables may have to move first
_JUMPS = 100  # for each unit of it, after the scout is let go
_MOST_WORK = 2e7  # transitions and variables that one scout looks at, so that Ctrl-C is soon heard
_TOGETHER = 8  # two scouts have met if they end this many times closer than they were let go


class _Walker(NamedTuple):
    moves: int  # the address of its function
    values: Array
    starts: Array  # as in `Chain.slots`
    variables: Array
    state: Array
    rates: Array
    changes: Array
    ranks: Array  # of the moves in a push


@inlined
def _find_rates(walker: _Walker) -> float:
    """Their sum, which is infinite in an invalid state. The list will report that if it matters."""
    call(walker.moves, (walker.state, walker.values, walker.rates, walker.changes))
    total = 0.0
    for rate in walker.rates:
        total += rate if rate >= 0 else np.inf
    return total


@inlined
def _jump(walker: _Walker, uniform: float) -> None:
    left, chosen = uniform * walker.rates.sum(), 0
    for move in range(walker.rates.size):
        if walker.rates[move] > 0 and left >= 0:
            left, chosen = left - walker.rates[move], move
    for slot in range(walker.starts[chosen], walker.starts[chosen + 1]):
        walker.state[walker.variables[slot]] += walker.changes[slot]


@Kernel
def _push(walker: _Walker, variable: int, sign: int, goal: float, uniforms: Array) -> None:
    """Take moves toward the goal; failing those, ones that leave the variable alone; failing those, any."""
    ranks = walker.ranks
    for uniform in uniforms:
        if sign * (walker.state[variable] - goal) >= 0 or not 0 < _find_rates(walker) < np.inf:
            return
        best = -1.0
        for move in range(ranks.size):
            ranks[move] = 0 if walker.rates[move] > 0 else -np.inf
            for slot in range(walker.starts[move], walker.starts[move + 1]):
                if walker.rates[move] > 0 and walker.variables[slot] == variable:
                    ranks[move] = np.sign(sign * walker.changes[slot])
            best = max(best, ranks[move])
        for move in range(ranks.size):
            walker.rates[move] = ranks[move] == best
        _jump(walker, uniform)


@Kernel
def _let_go(walker: _Walker, start: Array, matters: Array, limits: Array, uniforms: Array, place: Array) -> None:
    """Write the mean offset over the later half of the jumps to `place`; NaN if the scout comes back, or is lost."""
    width, half = start.size, uniforms.size // 2
    for count in range(uniforms.size):
        distance, is_inside = 0.0, True
        for k in range(width):
            offset = walker.state[k] - start[k] if matters[k] else 0.0
            distance += abs(offset)
            is_inside &= -limits[width + k] <= offset <= limits[k]
            if count >= half:
                place[k] += offset / (uniforms.size - half)
        total = _find_rates(walker)
        if (is_inside and distance <= limits[-1]) or total == np.inf:
            place[0] = np.nan
            return
        if total > 0:
            _jump(walker, uniforms[count])


class Scouts:
    def __init__(self, question: Question) -> None:
        chain, self._start, self._matters = question.chain, question.start, question.matters
        self._function = moves_function(chain)
        scratch = map(np.empty, (self._start.size, len(chain.moves), chain.slots.variables.size, len(chain.moves)))
        self._walker = _Walker(self._function.address, question.values, *chain.slots, *scratch)
        self._furthest = int(min(_FURTHEST, _MOST_WORK / _JUMPS / (len(chain.moves) + self._start.size)))
        self._uniforms = np.random.default_rng(0).random(_JUMPS * self._furthest)

    def _ends(self, variable: int, sign: int, distance: int, limits: Array) -> Iterator[tuple[int, Array]]:
        """Where scouts settle that are let go ever further out, each with its distance."""
        walker = self._walker
        while (distance := 2 * distance) <= self._furthest:
            walker.state[:], place = self._start, np.zeros(self._start.size)
            goal = self._start[variable] + sign * distance
            _push(walker, variable, sign, goal, self._uniforms[: _PUSHES * distance])
            has_arrived = sign * (walker.state[variable] - goal) >= 0
            _let_go(walker, self._start, self._matters, limits, self._uniforms[: _JUMPS * distance], place)
            yield distance, place
            if not has_arrived:
                return

    def modes_outside(self, limits: Array) -> Iterator[Array]:
        """As offsets from the start."""
        width = self._start.size
        for variable, sign in itertools.product(np.flatnonzero(self._matters).tolist(), (1, -1)):
            limit = int(limits[variable if sign > 0 else width + variable])
            for (distance, near), (_, far) in itertools.pairwise(self._ends(variable, sign, limit, limits)):
                if _TOGETHER * abs(far - near).max() < distance:
                    yield far
                    break
