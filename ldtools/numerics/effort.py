"""Giving sympy a bounded effort, since some of its algorithms never return."""

import inspect
import sys
import threading
from collections.abc import Callable
from types import FrameType
from typing import Any, TypeVar

T = TypeVar("T")
_CALLS = 3_000_000  # a second or two; counted, not timed, so that a busy machine derives the same


class _Exhausted(BaseException):
    """Not an Exception, which sympy would catch."""


def bounded(attempt: Callable[[], T]) -> T | None:
    """The attempt's result, or None if it fails or uses up its function calls."""
    results: list[T] = []
    calls = 0

    def count(frame: FrameType, event: str, _: Any) -> None:
        nonlocal calls
        calls += 1
        # Python ignores an exception in a generator that is being discarded, and would then count no further.
        if calls > _CALLS and event == "call" and not frame.f_code.co_flags & inspect.CO_GENERATOR:
            raise _Exhausted

    def work() -> None:
        sys.setprofile(count)  # of this thread alone
        try:
            results.append(attempt())
        except (_Exhausted, Exception):  # sympy signals defeat with all kinds of errors
            pass
        finally:
            sys.setprofile(None)

    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    thread.join()
    return results[0] if results else None
