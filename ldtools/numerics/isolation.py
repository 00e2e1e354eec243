"""Keeping the caller's global settings out of our results, and ours out of the caller's."""

import functools
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

import mpmath
import numpy as np

F = TypeVar("F", bound=Callable[..., Any])


class _PrecisionKeeper:
    """Puts mpmath's global precision back when the last thread leaves.

    sympy sets and restores it as it works. Two threads that do so out of step restore each other's value.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._threads = 0
        self._bits = 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._threads:
                self._bits = mpmath.mp.prec
            self._threads += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._threads -= 1
            if not self._threads and mpmath.mp.prec != self._bits:
                mpmath.mp.prec = self._bits


class _Here(threading.local):
    is_isolated = False


_KEEPER = _PrecisionKeeper()
_HERE = _Here()


def isolated(function: F) -> F:
    """For a way into the toolkit: run it under NumPy's default handling of floating-point errors."""

    @functools.wraps(function)
    def wrapper(*arguments: Any, **keywords: Any) -> Any:
        if _HERE.is_isolated:
            return function(*arguments, **keywords)
        try:
            _HERE.is_isolated = True
            with _KEEPER, np.errstate(all="warn", under="ignore"):
                return function(*arguments, **keywords)
        finally:
            _HERE.is_isolated = False

    return cast(F, wrapper)
