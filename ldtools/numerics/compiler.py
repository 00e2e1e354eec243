"""Compiling kernels with numba, cached on disk where that is possible.

Importing this module imports numba, so `ldtools` does it only inside the functions that need it.
"""

import hashlib
import importlib
import inspect
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba

F = TypeVar("F", bound=Callable[..., Any])

# Kernels allocate nothing, and counting references to their arrays would cost more than a draw.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}
_LOCK = threading.Lock()


def inlined(function: F) -> F:
    """A helper of kernels. Inlining lets the generator's state live in registers."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


def _helper_files(function: Any) -> set[str]:
    helpers = (getattr(function.__globals__.get(name), "py_func", None) for name in function.__code__.co_names)
    others = (helper for helper in helpers if helper not in (None, function))
    return {inspect.getfile(function)}.union(*map(_helper_files, others))


def _fingerprint(function: Any) -> str:
    """numba's cache watches a kernel's own file only, not those of the helpers that it inlines."""
    sources = sorted(Path(file).read_bytes() for file in _helper_files(function))
    return hashlib.sha256(b"".join(sources)).hexdigest()[:10]


def _find(module: str, name: str) -> "Kernel":
    return getattr(importlib.import_module(module), name)


class Kernel:
    """A function that is compiled on its first call, and sent to other processes by name."""

    def __init__(self, function: Callable[..., None]) -> None:
        self._function = function
        self._compiled: Callable[..., None] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _find, (self._function.__module__, self._function.__name__)

    def _compile(self, arguments: tuple[Any, ...]) -> Callable[..., None]:
        signature = tuple(map(numba.typeof, arguments))
        self._function.__qualname__ = f"{self._function.__name__}_{_fingerprint(self._function)}"
        try:
            return numba.njit(signature, cache=True, no_cfunc_wrapper=True, **_OPTIONS)(self._function)
        except numba.core.errors.NumbaError:
            raise
        except Exception:  # there is no writable cache, or it is damaged, which can raise anything
            return numba.njit(signature, no_cfunc_wrapper=True, **_OPTIONS)(self._function)

    def __call__(self, *arguments: Any) -> None:
        if self._compiled is None:
            with _LOCK:
                self._compiled = self._compiled or self._compile(arguments)
        self._compiled(*arguments)
