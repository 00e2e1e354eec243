"""Compiling kernels with numba, cached on disk where that is possible.

Importing this module imports numba, so `ldtools` does it only inside the functions that need it.
"""

import contextlib
import hashlib
import importlib
import inspect
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba

from ldtools.numerics import source

F = TypeVar("F", bound=Callable[..., Any])

# Kernels allocate nothing, and counting references to their arrays would cost more than a draw.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}
_LOCK = threading.Lock()
_SEAL = ".ok"


def inlined(function: F) -> F:
    """A helper of kernels. Inlining lets the generator's state live in registers."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


def _seal_of(path: Path) -> Path:
    """An empty file whose name vouches for this one's contents."""
    return path.with_name(f"{path.name}.{hashlib.sha256(path.read_bytes()).hexdigest()[:16]}{_SEAL}")


def _sealed(files: list[Path]) -> bool:
    return all(path.suffix == _SEAL or _seal_of(path).exists() for path in files)


def _compile_with_cache(function: Callable[..., None], signature: tuple[Any, ...]) -> Callable[..., None]:
    """numba's cache watches only a kernel's own file, and runs damaged machine code like any other."""
    function.__qualname__ = f"{function.__name__}_{source.KEY}"  # numba names its files after this
    dispatcher = numba.njit(cache=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    folder = Path(dispatcher.stats.cache_path)
    stem = f"{Path(inspect.getfile(function)).stem}.{function.__name__}"

    def files(key: str) -> list[Path]:
        return [path for path in folder.glob(f"{stem}_{key}-*") if path.suffix in (".nbi", ".nbc", _SEAL)]

    sound = files(source.KEY) if _sealed(files(source.KEY)) else []
    for path in files("[0-9a-f]" * source.KEY_LENGTH):
        if path not in sound:  # damaged, or from other code
            path.unlink(missing_ok=True)
    dispatcher.compile(signature)
    dispatcher.disable_compile()
    if dispatcher.stats.cache_misses:
        for path in files(source.KEY):
            if path.suffix != _SEAL:
                with contextlib.suppress(OSError):  # another process may be replacing it
                    _seal_of(path).touch()
    return dispatcher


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
        if source.is_unchanged():
            try:
                return _compile_with_cache(self._function, signature)
            except numba.core.errors.NumbaError:
                raise
            except Exception:  # there is no writable cache, or reading it failed, which can raise anything
                pass
        return numba.njit(signature, no_cfunc_wrapper=True, **_OPTIONS)(self._function)

    def __call__(self, *arguments: Any) -> None:
        if self._compiled is None:
            with _LOCK:
                self._compiled = self._compiled or self._compile(arguments)
        self._compiled(*arguments)
