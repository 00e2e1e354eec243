"""Listing the states that a chain can reach within some limits, breadth first.

A state is kept as its offset from the start. With d variables there are 2d + 1 limits, one for each *face* of the
region: on each variable's rise, on each one's fall, and on the sum of the offsets' sizes. A move past one *escapes*.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from scipy import sparse

from ldtools.errors import InputError
from ldtools.models.markov.calls import call
from ldtools.models.markov.chain import Question
from ldtools.models.markov.evaluation import fault_at
from ldtools.models.markov.machine_code import gaps_function, moves_function
from ldtools.models.markov.reachability.search import HUGE_RATE
from ldtools.numerics.arrays import Array
from ldtools.numerics.compiler import Kernel, inlined

MAX_STATES = 5_000_000
MAX_MOVES = 50_000_000
MAX_OFFSETS = 200_000_000  # states times variables
WIDEST = 2**31 - 1  # limit, as an offset has 32 bits
_WORK_A_CALL = 2_000_000  # transitions and variables looked at between two chances of a Ctrl-C
_GOING, _FULL, _FAULT = range(3)
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio
_HALF = np.uint64(32)


class Region(NamedTuple):
    """State 0 is the start. Where a `reach` is decided, a state has no moves."""

    limits: Array
    offsets: Array
    rates: sparse.csr_array  # from state to state, with none on the diagonal
    escapes: sparse.csr_array  # rates from each state through each face
    gaps: Array  # from each state to the target
    depth: int  # the most moves that any state is from the start

    @property
    def size(self) -> int:
        return len(self.offsets)

    @property
    def is_whole(self) -> bool:
        return not self.escapes.nnz

    @property
    def in_target(self) -> Array:
        return self.gaps == 0


class _Model(NamedTuple):
    moves: int  # the addresses of its functions
    gaps: int
    values: Array
    start: Array
    starts: Array  # as in `Chain.slots`
    variables: Array
    matters: Array  # for each variable
    salts: Array  # a state's hash is the sum of these times its offsets
    is_reach: bool


class _Scratch(NamedTuple):
    state: Array
    new: Array
    rates: Array
    changes: Array
    gaps: Array


class _List(NamedTuple):
    offsets: Array
    gaps: Array
    table: Array  # open addressing: half of a state's hash, then its number plus 1
    row_ends: Array
    columns: Array  # the faces come first, then the states
    rates: Array
    progress: Array  # states expanded, states found, the outcome, the depth, and the first state that is deeper


@intrinsic
def _prefetch(typing_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer, flag = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, flag, flag, flag])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.inttoptr(arguments[0], pointer), flag(0), flag(3), flag(1)])  # data, to read
        return context.get_dummy_value()

    return types.none(types.int64), generate


@inlined
def _tag(key: int) -> int:
    mixed = np.uint64(key)
    return np.int64(((mixed ^ (mixed >> _HALF)) * _MIXER) >> _HALF) & WIDEST  # type: ignore[return-value]


@inlined
def _ask_ahead(model: _Model, scratch: _Scratch, table: Array, key: int) -> None:
    """Waiting for the table's memory is most of the work, so all of a state's neighbours are asked for at once."""
    for move in range(scratch.rates.size):
        if scratch.rates[move] > 0:
            new_key = key
            for slot in range(model.starts[move], model.starts[move + 1]):
                new_key += model.salts[model.variables[slot]] * np.int64(scratch.changes[slot])
            _prefetch(np.int64(table.ctypes.data) + table.itemsize * (_tag(new_key) & (table.size - 1)))


@inlined
def _number_of(listed: _List, new: Array, key: int) -> int:
    """Of a state, which is added if it is new; −1 if there is no room."""
    offsets, table = listed.offsets, listed.table
    tag = _tag(key)
    place = tag & (table.size - 1)
    while table[place]:
        if table[place] >> 32 == tag:
            known = (table[place] & WIDEST) - 1
            differences = 0
            for k in range(new.size):
                differences |= offsets[known, k] ^ new[k]
            if not differences:
                return known
        place = (place + 1) & (table.size - 1)
    found = listed.progress[1]
    if found == len(offsets):
        return -1
    for k in range(new.size):
        offsets[found, k] = new[k]
    table[place] = tag << 32 | (found + 1)
    listed.progress[1] = found + 1
    return found


@Kernel
def _expand(model: _Model, limits: Array, scratch: _Scratch, listed: _List, count: int) -> None:
    state, new, rates, changes, gaps = scratch
    offsets, progress, width = listed.offsets, listed.progress, state.size
    for here in range(progress[0], progress[0] + count):
        progress[0] = here
        if here == max(progress[1], 1):
            return
        if here == progress[4]:
            progress[3] += 1
            progress[4] = progress[1]
        key = distance = 0
        for k in range(width):
            new[k] = offsets[here, k]
            state[k] = model.start[k] + new[k]
            key += model.salts[k] * new[k]
            distance += abs(new[k])
        if here == 0:
            _number_of(listed, new, key)
        call(model.gaps, (state, model.values, gaps))
        if not (gaps[0] == 0 or (gaps[0] > 0 and gaps[1] >= 0)):
            progress[2] = _FAULT
            return
        listed.gaps[here] = gaps[0]
        end = listed.row_ends[here]
        listed.row_ends[here + 1] = end
        if model.is_reach and (gaps[0] == 0 or gaps[1] == 0):
            continue
        call(model.moves, (state, model.values, rates, changes))
        _ask_ahead(model, scratch, listed.table, key)
        for move in range(rates.size):
            if rates[move] == 0:
                continue
            if not 0 < rates[move] < np.inf:
                progress[2] = _FAULT
                return
            column, new_key, new_distance = -1, key, distance
            for slot in range(model.starts[move], model.starts[move + 1]):
                k, change = model.variables[slot], np.int64(changes[slot])
                if model.matters[k]:
                    new_distance += abs(new[k] + change) - abs(new[k])
                    new_key += model.salts[k] * change
                    new[k] += change
                    if new[k] > limits[k] or -new[k] > limits[width + k]:
                        column = k if new[k] > 0 else width + k
            if column < 0 and new_distance > limits[2 * width]:
                column = 2 * width
            there = -2
            if column < 0:
                there = _number_of(listed, new, new_key)
                column = limits.size + there
            if there == -1 or end == listed.rates.size:
                progress[2] = _FULL
                return
            if there != here:
                listed.columns[end], listed.rates[end] = column, rates[move]
                end += 1
            for slot in range(model.starts[move], model.starts[move + 1]):
                new[model.variables[slot]] = offsets[here, model.variables[slot]]
        listed.row_ends[here + 1] = end
    progress[0] += 1


def most_states(question: Question) -> int:
    return min(MAX_STATES, MAX_OFFSETS // question.start.size)


def _empty_list(question: Question, most: int) -> _List:
    """Memory is only taken as it is written to."""
    moves = min(most * len(question.chain.moves), MAX_MOVES) + 1
    return _List(
        offsets=np.zeros((most, question.start.size), np.int32),
        gaps=np.empty(most),
        table=np.zeros(2 ** (2 * most).bit_length(), np.int64),
        row_ends=np.zeros(most + 1, np.int32),
        columns=np.empty(moves, np.int32),
        rates=np.empty(moves),
        progress=np.array([0, 0, _GOING, 0, 1]),
    )


def _region(listed: _List, limits: Array) -> Region:
    faces = limits.size
    _, size, _, depth, _ = map(int, listed.progress)
    end = listed.row_ends[size]
    rows = (listed.rates[:end], listed.columns[:end], listed.row_ends[: size + 1])
    moves = sparse.csr_array(rows, shape=(size, faces + size))
    moves.sum_duplicates()
    return Region(limits, listed.offsets[:size], moves[:, faces:], moves[:, :faces], listed.gaps[:size], depth)


def explore(question: Question, limits: Array, most: int) -> Region | None:
    """None if there are more than `most` states within the limits, too many moves, or rates that overflow."""
    chain, width = question.chain, question.start.size
    moves, gaps = moves_function(chain), gaps_function(chain, (question.target, question.before))
    salts = np.random.default_rng(0).integers(2**63, size=width) | 1
    matters = question.matters
    model = _Model(
        moves.address, gaps.address, question.values, question.start, *chain.slots, matters, salts, question.is_reach
    )
    scratch = _Scratch(
        state=np.empty(width),
        new=np.empty(width, np.int64),
        rates=np.empty(len(chain.moves)),
        changes=np.empty(chain.slots.variables.size),
        gaps=np.empty(2),
    )
    listed = _empty_list(question, most)
    while True:
        _expand(model, limits, scratch, listed, _WORK_A_CALL // (len(chain.moves) + width))
        expanded, found, outcome = listed.progress[:3]
        is_overflow = outcome == _FAULT and listed.rates[: listed.row_ends[expanded]].max(initial=0) > HUGE_RATE
        if outcome == _FULL or is_overflow:
            return None
        if outcome == _FAULT:
            raise fault_at(question, scratch.state) or InputError(f"is undefined at {question.describe(scratch.state)}")
        if expanded == found:
            return _region(listed, limits)
