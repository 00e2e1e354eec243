"""A user's step function as a C function, `gap = step(context, row)`, which updates the row of the state's numbers.

Kernels call it by its address, so they are compiled once for all users. It is never cached on disk itself. The context
holds what NumPy's C interface needs to draw from a bit generator, and after a fault all that is needed to repeat it.

Importing this module imports numba.
"""

import math
import re
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, is_jitted

from ldtools.arrivals.stepping.layout import LARGEST_WHOLE, Layout, Step
from ldtools.numerics.arrays import Array
from ldtools.numerics.compiler import Kernel
from ldtools.numerics.interrupts import interruptible

# Positions in a context. The first four are named as in numba's model of a bit generator.
_GENERATOR_FIELDS = ("state", "fnptr_next_uint64", "fnptr_next_uint32", "fnptr_next_double")
FUNCTION, ROW, SAVED = 4, 5, 6
GENERATOR_WORDS = 5  # of SFC64's state, with the half word that it may keep
CONTEXT_SIZE = SAVED + GENERATOR_WORDS

_GENERATOR = numba.typeof(np.random.default_rng(0))
_SIGNATURE = types.float64(types.CPointer(types.uint64), types.CPointer(types.float64))
_NUMBER_TYPES = (types.Float, types.Integer, types.Boolean)
_NUMPY_NAMES = {bool: "np.bool_", int: "np.int64", float: "np.float64"}
_WIDENING = (bool, int, float)
_LONGEST_REASON = 160  # characters

_SOURCE = """
def entry(context, row):
    words = words_at(context[0])
    for k in range({words}):
        context[{saved} + k] = words[k]
    try:
        gap, state = step({state}, generator_in(context))
    except Exception:
        return math.nan
    if not gap >= 0 or {is_unfit}:
        return math.nan
    {store}
    return gap
"""


class BadStep(Exception):
    """A step gave no gap. Its session knows why."""


class NotCompiled(Exception):
    """With the reason."""


@intrinsic
def _words_at(typing_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(signature.return_type))

    return types.CPointer(types.uint64)(types.uint64), generate


@intrinsic
def _generator_in(typing_context: Any, words: Any) -> Any:
    """A Generator that owns nothing, and draws through the addresses in the context."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = cgutils.create_struct_proxy(types.NumPyRandomBitGeneratorType("bit_generator"))(context, builder)
        for position, name in enumerate(_GENERATOR_FIELDS):
            setattr(bits, name, builder.load(cgutils.gep_inbounds(builder, arguments[0], position)))
        generator = cgutils.create_struct_proxy(_GENERATOR)(context, builder)
        generator.bit_generator = bits._getvalue()
        return generator._getvalue()

    return _GENERATOR(words), generate


@intrinsic
def _call(typing_context: Any, function: Any, words: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = ir.IntType(8).as_pointer()
        target = builder.inttoptr(arguments[0], ir.FunctionType(ir.DoubleType(), [pointer, pointer]).as_pointer())
        return builder.call(target, [builder.inttoptr(address, pointer) for address in arguments[1:]])

    return types.float64(types.uint64, types.uint64, types.uint64), generate


call: Any = _call


@numba.njit(forceinline=True, _nrt=False)
def next_gap(context: Array, row: Array) -> float:
    """For kernels: take a step from the state that `row` starts with."""
    context[ROW] = row.ctypes.data
    gap = call(context[FUNCTION], context.ctypes.data, context[ROW])
    if not gap >= 0:
        raise BadStep
    return gap


@Kernel
def advance(context: Array, rows: Array, gaps: Array) -> None:
    for path in range(gaps.shape[0]):
        for k in range(gaps.shape[1]):
            gaps[path, k] = next_gap(context, rows[path])
            if gaps[path, k] == math.inf:
                break


class Compiled(NamedTuple):
    function: Any  # a cfunc
    dispatcher: Step  # the same code, to be called from Python
    state_from: Callable[[Array], Any]


def _state_source(layout: Layout, entries: list[type]) -> str:
    """An expression for the state, from `row`."""
    if layout.form == "array":
        return f"numba.carray(row, {layout.shape}).astype({_NUMPY_NAMES[max(entries, key=_WIDENING.index)]})"
    numbers = [f"{entry.__name__}(row[{k}])" for k, entry in enumerate(entries)]
    if layout.form == "tuple":
        return f"{'' if layout.kind is tuple else 'kind'}({''.join(f'{number}, ' for number in numbers)})"
    return numbers[0] if numbers else "None"


def _entry_source(layout: Layout, entries: list[type]) -> str:
    if layout.form == "array":
        faults = [f"state.shape != {layout.shape}"]
        faults += [f"np.abs(state).max() > {LARGEST_WHOLE}"] * (float not in entries and int in entries)
        store = "for k, value in enumerate(state.flat): row[k] = value"
    else:
        names = ["state"] if layout.form == "number" else [f"state[{k}]" for k in range(layout.size)]
        faults = [f"abs({name}) > {LARGEST_WHOLE}" for name, entry in zip(names, entries, strict=True) if entry is int]
        store = "; ".join(f"row[{k}] = {name}" for k, name in enumerate(names))
    state, is_unfit = _state_source(layout, entries), " or ".join(faults) or "False"
    return _SOURCE.format(words=GENERATOR_WORDS, saved=SAVED, state=state, is_unfit=is_unfit, store=store)


def _returned_entries(returned: Any, layout: Layout) -> list[type]:
    """The types of the next state's numbers, as numba has inferred them."""
    is_pair = isinstance(returned, types.BaseTuple) and len(returned) == 2
    if not (is_pair and isinstance(returned[0], types.Float | types.Integer)):
        raise NotCompiled(f"it may return {returned}, which is not always a gap and a state")
    state = returned[1]
    if layout.form == "none" and state == types.none:
        return []
    if layout.form == "array" and isinstance(state, types.Array) and state.ndim == len(layout.shape):
        found = [state.dtype] * layout.size
    else:
        found = list(state) if layout.form == "tuple" and isinstance(state, types.BaseTuple) else [state]
    if len(found) != layout.size or not all(isinstance(entry, _NUMBER_TYPES) for entry in found):
        raise NotCompiled(f"the state that it returns may be {state}, and not {layout}")
    return [float if isinstance(e, types.Float) else int if isinstance(e, types.Integer) else bool for e in found]


def _compile(step: Step, layout: Layout, entries: list[type]) -> Compiled:
    # As in Python, an index out of range and a division by 0 must raise.
    dispatcher = numba.njit(boundscheck=True)(getattr(step, "py_func") if is_jitted(step) else step)  # noqa: B009
    names = {"np": np, "math": math, "numba": numba, "kind": layout.kind, "step": dispatcher}
    names |= {"words_at": _words_at, "generator_in": _generator_in}
    while True:  # a start of 0 may stand for a real number
        state_from = eval(f"lambda row: {_state_source(layout, entries)}".replace("numba.carray", "np.reshape"), names)
        arguments = (numba.typeof(state_from(np.zeros(layout.size))), _GENERATOR)
        dispatcher.compile(arguments)
        returned = _returned_entries(dispatcher.overloads[arguments].signature.return_type, layout)
        widened = [max(pair, key=_WIDENING.index) for pair in zip(entries, returned, strict=True)]
        if widened == entries:
            break
        entries = widened
    exec(_entry_source(layout, entries), names)  # made from the layout alone
    return Compiled(numba.cfunc(_SIGNATURE)(names["entry"]), dispatcher, state_from)


def _reason(error: Exception) -> str:
    lines = re.sub(r"\x1b\[[\d;]*m", "", str(error)).splitlines()
    telling = (line.strip() for line in lines if line.strip() and not line.startswith("Failed in"))
    return next(telling, type(error).__name__)[:_LONGEST_REASON].rstrip(".:")


def compile_step(step: Step, layout: Layout, entries: list[type]) -> Compiled:
    """Raises `NotCompiled` if numba cannot."""
    if layout.form == "object":
        raise NotCompiled(f"its state is {layout}, and not a number, a tuple of numbers or a small array")
    try:
        with interruptible(), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return _compile(step, layout, entries)
    except NotCompiled:
        raise
    except Exception as error:  # numba has many ways to say that it lacks something
        raise NotCompiled(f"numba says: {_reason(error)}") from error
