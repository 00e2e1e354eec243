"""Random bits inside kernels: NumPy's SFC64 generator, inlined instead of called through a pointer.

Every loop of a kernel draws, so this is also where a kernel is stopped. The state holds a limit on its draws, which is
looked at now and then, and which another thread can lower.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ldtools.numerics.arrays import Array
from ldtools.numerics.compiler import inlined

Stream = Any  # a pointer to the generator's four words, and then the address of their limit
index: Any = np.uint64  # unsigned, so that numba adds no test for negative indices

DRAWS, LIMIT = 3, 4  # positions in a state
MAX_DRAWS = 2**32  # in a batch: several times what the longest replication that is accepted should take
_LOOK_MASK = 2**16 - 2**6  # the limit is looked at for 64 words in every 65,536, which is every millisecond or so


class OutOfDraws(Exception):
    """A kernel has passed its limit."""


def initial_state(seed: int, batch: int) -> Array:
    """The state of an independent stream, one for each batch of each seed."""
    generator = np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(batch,)))
    return np.append(generator.state["state"]["state"], np.uint64(MAX_DRAWS))


@intrinsic
def _five_words(typing_context: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        words = cgutils.alloca_once(builder, ir.ArrayType(ir.IntType(64), 5))
        return cgutils.gep_inbounds(builder, words, 0, 0)

    return types.CPointer(types.uint64)(), generate


@intrinsic
def _latest(typing_context: Any, address: Any) -> Any:
    """The word at an address. The load is atomic, so that the compiler does not move it out of a loop."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = builder.inttoptr(arguments[0], ir.IntType(64).as_pointer())
        return builder.load_atomic(pointer, "monotonic", 8)

    return types.uint64(types.uint64), generate


@intrinsic
def _seldom(typing_context: Any, condition: Any) -> Any:
    """The condition, with a hint that keeps its branch out of the loop's way."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        flag = ir.IntType(1)
        expect = cgutils.get_or_insert_function(builder.module, ir.FunctionType(flag, [flag, flag]), "llvm.expect.i1")
        return builder.call(expect, [arguments[0], flag(0)])

    return types.boolean(types.boolean), generate


@intrinsic
def high_product(typing_context: Any, left: Any, right: Any) -> Any:
    """The upper 64 bits of a 128-bit product."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(argument, wide) for argument in arguments))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return types.uint64(types.uint64, types.uint64), generate


@intrinsic
def select(typing_context: Any, condition: Any, yes: Any, no: Any) -> Any:
    """`yes if condition else no` without a branch, which a coin toss would mispredict."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        chosen = builder.select(*arguments)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    return yes(types.boolean, yes, yes), generate


@intrinsic
def fma(typing_context: Any, factor: Any, other: Any, addend: Any) -> Any:
    """factor × other + addend in one instruction. Unlike fast-math, it rounds alike on every machine."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fma(*arguments)

    return types.float64(types.float64, types.float64, types.float64), generate


new_stream: Any = _five_words  # must be called in the kernel itself, on whose stack the words live


@inlined
def start(stream: Stream, state: Array) -> None:
    """Take up the generator's state."""
    stream[0], stream[1], stream[2], stream[3] = state[0], state[1], state[2], state[3]
    stream[LIMIT] = state.ctypes.data + index(LIMIT * state.itemsize)


@inlined
def finish(stream: Stream, state: Array) -> None:
    """Hand the state back, with its count of the draws."""
    state[0], state[1], state[2], state[3] = stream[0], stream[1], stream[2], stream[3]


@inlined
def word(stream: Stream) -> Any:
    """64 random bits. The shifts and the rotation are those that define SFC64."""
    a, b, c, counter = stream[0], stream[1], stream[2], stream[3]
    result = a + b + counter
    stream[0] = b ^ (b >> index(11))
    stream[1] = c + (c << index(3))
    stream[2] = ((c << index(24)) | (c >> index(40))) + result
    stream[3] = counter + index(1)
    return result


@inlined
def heed_limit(stream: Stream) -> None:
    """Called by every draw of a real number. Calling it for every word would slow the tightest kernels by 15%."""
    if _seldom(stream[DRAWS] & index(_LOOK_MASK) == 0) and stream[DRAWS] > _latest(stream[LIMIT]):
        raise OutOfDraws


@inlined
def heed_limit_now(stream: Stream) -> None:
    """For a loop whose turns may take long."""
    if _seldom(stream[DRAWS] > _latest(stream[LIMIT])):
        raise OutOfDraws


@inlined
def uniform(stream: Stream) -> float:
    """On [0, 1), from a word's upper 53 bits."""
    heed_limit(stream)
    return float(np.int64(word(stream) >> index(11))) * 2.0**-53


def threshold(probability: Array) -> Array:
    """The word below which a random word falls with this probability."""
    return (np.clip(probability, 0.0, 1 - 2.0**-53) * 2.0**64).astype(np.uint64)
