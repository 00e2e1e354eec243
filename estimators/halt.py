"""Stopping kernels in mid-replication. Compiled code holds back signals, and knows nothing of the clock."""

import contextlib
import math
import threading
import time
from collections.abc import Callable, Iterator
from concurrent import futures
from typing import Any, TypeVar

from estimators.samplers import bits
from ldtools.errors import NoMethodError
from ldtools.numerics.arrays import Array

T = TypeVar("T")
_POLL_SECONDS = 0.1  # on Windows, and for a signal that another thread takes, a wait does not end on Ctrl-C


class Halted(Exception):
    """The work was stopped, or its time ran out."""


class Halt:
    """A deadline, and a switch that stops the kernels of one run from any thread.

    Sent to another process, it keeps the time that was left.
    """

    def __init__(self, seconds: float = math.inf, is_copy: bool = False) -> None:
        self._deadline = time.monotonic() + seconds
        self._is_copy = is_copy
        self._is_set = False
        self._states: dict[int, Array] = {}
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Halt, (self.seconds_left, True)

    @property
    def seconds_left(self) -> float:
        return 0.0 if self._is_set else max(self._deadline - time.monotonic(), 0.0)

    def set(self) -> None:
        with self._lock:
            self._is_set = True
            for state in self._states.values():
                state[bits.LIMIT] = 0

    @contextlib.contextmanager
    def watching(self, state: Array) -> Iterator[None]:
        """Around a kernel that draws from this state."""
        with self._lock:
            if self._is_set:
                raise Halted
            self._states[id(state)] = state
        try:
            yield
        except bits.OutOfDraws:
            if self._is_set:
                raise Halted from None
            raise NoMethodError(f"a replication did not end within the limit of {bits.MAX_DRAWS:.0e} draws") from None
        finally:
            with self._lock:
                del self._states[id(state)]

    def wait_for(self, future: "futures.Future[T]", meanwhile: Callable[[], None] = lambda: None) -> T:
        """The future's result, if it comes in time. `meanwhile` is called now and then, and may raise."""
        while not future.done():
            meanwhile()
            if not self.seconds_left:
                raise Halted
            with contextlib.suppress(TimeoutError, futures.CancelledError):
                future.exception(min(self.seconds_left, _POLL_SECONDS))
        return future.result()

    def supervise(self, work: Callable[[], T]) -> T:
        """Do the work on another thread, so that this one can stop it on Ctrl-C or at the deadline."""
        with futures.ThreadPoolExecutor(1) as thread:
            try:
                return self.wait_for(thread.submit(work))
            except BaseException:
                self.set()
                raise

    def enforce(self, work: Callable[[], T]) -> T:
        """Do a task's work. In the run's own process the runner stops it; elsewhere it has to stop itself."""
        return self.supervise(work) if self._is_copy else work()
