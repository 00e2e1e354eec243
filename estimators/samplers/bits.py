"""Random bits inside kernels: NumPy's SFC64 generator, inlined instead of called through a pointer."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ldtools.numerics.arrays import Array
from ldtools.numerics.compiler import inlined

Stream = Any  # a pointer to the generator's four words
index: Any = np.uint64  # unsigned, so that numba adds no test for negative indices


def initial_state(seed: int, batch: int) -> Array:
    """The state of an independent stream, one for each batch of each seed."""
    generator = np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(batch,)))
    return generator.state["state"]["state"]


@intrinsic
def _four_words(typing_context: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        words = cgutils.alloca_once(builder, ir.ArrayType(ir.IntType(64), 4))
        return cgutils.gep_inbounds(builder, words, 0, 0)

    return types.CPointer(types.uint64)(), generate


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


new_stream: Any = _four_words  # must be called in the kernel itself, on whose stack the words live


@inlined
def start(stream: Stream, state: Array) -> None:
    """Take up the generator's state."""
    stream[0], stream[1], stream[2], stream[3] = state[0], state[1], state[2], state[3]


@inlined
def finish(stream: Stream, state: Array) -> None:
    """Hand the state back; its last word counts the draws."""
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
def uniform(stream: Stream) -> float:
    """On [0, 1), from a word's upper 53 bits."""
    return float(np.int64(word(stream) >> index(11))) * 2.0**-53


def threshold(probability: Array) -> Array:
    """The word below which a random word falls with this probability."""
    return (np.clip(probability, 0.0, 1 - 2.0**-53) * 2.0**64).astype(np.uint64)
