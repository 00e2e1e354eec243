"""A step function as kernels and pilots call it, compiled or not.

They hold a state as a row of doubles. If the function runs as Python, the row ends with a ticket for the real state.
Importing this module imports numba.
"""

import contextlib
import ctypes
import itertools
import math
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from ldtools.arrivals.stepping import compiled
from ldtools.arrivals.stepping.compiled import BadStep, Compiled, NotCompiled
from ldtools.arrivals.stepping.layout import LARGEST_WHOLE, Layout, Step, checked_step, entry_types
from ldtools.errors import InputError
from ldtools.numerics.arrays import Array, floats

_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_void_p, ctypes.POINTER(ctypes.c_double))
_SPARE_TICKETS = 2000  # are issued between two searches for those that no row holds any more
_PYTHON_COST = 50  # of a step in Python, in compiled steps


def _address(function: Any) -> int:
    return ctypes.cast(function, ctypes.c_void_p).value or 0


class Stepper:
    """`states` are those of a trial path, from the start on."""

    def __init__(self, step: Step, layout: Layout, states: list[Any]) -> None:
        self.step, self.layout, self.start = step, layout, states[0]
        self.compiled: Compiled | None = None
        self.notes: tuple[str, ...] = ()
        self.turn = threading.Lock()
        try:
            if any(isinstance(n, int) and abs(n) > LARGEST_WHOLE for state in states for n in layout.numbers(state)):
                raise NotCompiled("its state holds whole numbers beyond 2^53")
            self.compiled = compiled.compile_step(step, layout, entry_types(layout, states))
        except NotCompiled as reason:
            self.notes = (f"the step function runs as Python, many times slower and on one thread, since {reason}",)
        self.start_row = floats([*layout.numbers(self.start), *([] if self.compiled else [0])])
        self.cost = 1 if self.compiled else _PYTHON_COST

    def session(self, seed: Any) -> "Session":
        return (_CompiledSession if self.compiled else _PythonSession)(self, seed)


class Session:
    """One random stream, for one thread. Rows are of use only in the session that made them."""

    def __init__(self, stepper: Stepper, seed: Any) -> None:
        self.stepper = stepper
        self.rng = np.random.Generator(np.random.SFC64(seed))
        self.context = np.zeros(compiled.CONTEXT_SIZE, np.uint64)

    def starts(self, count: int) -> Array:
        return np.tile(self.stepper.start_row, (count, 1))

    def advance(self, rows: Array, steps: int = 1) -> Array:
        """Move each row on, and return its gaps. After an infinite gap all are."""
        raise NotImplementedError

    def lent(self, rows: Array) -> contextlib.AbstractContextManager[Array]:
        """The context for a kernel, which keeps all its states in `rows`."""
        raise NotImplementedError


class _CompiledSession(Session):
    def __init__(self, stepper: Stepper, seed: Any) -> None:
        super().__init__(stepper, seed)
        assert stepper.compiled is not None
        self.compiled = stepper.compiled
        bits = self.rng.bit_generator.ctypes
        draws = map(_address, (bits.next_uint64, bits.next_uint32, bits.next_double))
        self.context[: compiled.FUNCTION + 1] = [bits.state_address, *draws, self.compiled.function.address]

    def _fault(self) -> InputError:
        """Found by taking the step again with the same random bits; first in Python, whose messages are better."""
        layout = self.stepper.layout
        row = np.frombuffer(ctypes.string_at(int(self.context[compiled.ROW]), 8 * layout.size))
        saved = self.context[compiled.SAVED :].tobytes()
        for step in (self.stepper.step, self.compiled.dispatcher):
            ctypes.memmove(self.rng.bit_generator.ctypes.state_address, saved, len(saved))
            try:
                checked_step(step, layout, self.compiled.state_from(row), self.rng)
            except InputError as error:
                return error
        return InputError("returned a state with a whole number beyond 2^53; make it a float", "step")

    @contextlib.contextmanager
    def lent(self, rows: Array) -> Iterator[Array]:
        try:
            yield self.context
        except BadStep:
            fault = self._fault()
            raise fault from fault.__cause__

    def advance(self, rows: Array, steps: int = 1) -> Array:
        gaps = np.full((len(rows), steps), np.inf)
        with self.lent(rows) as context:
            compiled.advance(context, rows, gaps)
        return gaps


class _PythonSession(Session):
    def __init__(self, stepper: Stepper, seed: Any) -> None:
        super().__init__(stepper, seed)
        self.states = {0.0: stepper.start}  # by ticket
        self.tickets = itertools.count(1.0)
        self.room = _SPARE_TICKETS
        self.failure: BaseException | None = None

    def _move(self, row: Any, rows: Array) -> float:
        step, layout = self.stepper.step, self.stepper.layout
        if len(self.states) > self.room:  # any number in the rows might be a ticket
            held = self.states.keys() & {0.0, *rows[rows != 0].tolist()}
            self.states = {ticket: self.states[ticket] for ticket in held}
            self.room = 2 * len(held) + _SPARE_TICKETS
        last = len(self.stepper.start_row) - 1
        gap, state = checked_step(step, layout, self.states[row[last]], self.rng)
        for position, number in enumerate(layout.numbers(state)):
            row[position] = float(number)
        row[last] = ticket = next(self.tickets)
        self.states[ticket] = state
        return gap

    @contextlib.contextmanager
    def lent(self, rows: Array) -> Iterator[Array]:
        def entry(_: Any, row: Any) -> float:
            try:
                return self._move(row, rows)
            except BaseException as error:  # nothing can be raised through C
                self.failure = error
                return math.nan

        callback = _CALLBACK(entry)
        self.context[compiled.FUNCTION] = _address(callback)
        try:
            with self.stepper.turn:  # threads that took turns at every step would be slower than one
                yield self.context
        except BadStep:
            assert self.failure is not None
            raise self.failure from self.failure.__cause__

    def advance(self, rows: Array, steps: int = 1) -> Array:
        gaps = np.full((len(rows), steps), np.inf)
        for row, own in zip(rows, gaps, strict=True):
            for k in range(steps):
                own[k] = gap = self._move(row, rows)
                if gap == math.inf:
                    break
        return gaps
