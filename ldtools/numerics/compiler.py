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
from typing import Any, NamedTuple, TypeVar

import numba

from ldtools.numerics import source
from ldtools.numerics.interrupts import interruptible

F = TypeVar("F", bound=Callable[..., Any])

# Kernels allocate nothing, and counting references to their arrays would cost more than a draw.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}
_LOCK = threading.Lock()
_SEAL = ".ok"
_ANY_KEY = "[0-9a-f]" * source.KEY_LENGTH


def inlined(function: F) -> F:
    """A helper of kernels. Inlining lets the generator's state live in registers."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


class _CachedFiles(NamedTuple):
    """One kernel's files in numba's cache. Each has a seal: an empty file whose name holds its checksum."""

    folder: Path
    stem: str

    def _named(self, key: str) -> list[Path]:
        return [path for path in self.folder.glob(f"{self.stem}_{key}-*") if path.suffix in (".nbi", ".nbc", _SEAL)]

    def _missing_seals(self) -> list[Path]:
        files = (path for path in self._named(source.KEY) if path.suffix != _SEAL)
        seals = (Path(f"{path}.{hashlib.sha256(path.read_bytes()).hexdigest()[:16]}{_SEAL}") for path in files)
        return [seal for seal in seals if not seal.exists()]

    def remove_stale_and_damaged(self) -> None:
        sound = [] if self._missing_seals() else self._named(source.KEY)
        for path in self._named(_ANY_KEY):
            if path not in sound:
                path.unlink(missing_ok=True)

    def seal(self) -> None:
        with contextlib.suppress(OSError):  # another process may be replacing them, and will seal its own
            for seal in self._missing_seals():
                seal.touch()


def _compile_with_cache(function: Callable[..., None], signature: tuple[Any, ...]) -> Callable[..., None]:
    """numba's cache watches only a kernel's own file, and runs damaged machine code like any other."""
    function.__qualname__ = f"{function.__name__}_{source.KEY}"  # numba names its files after this
    dispatcher = numba.njit(cache=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    module = Path(inspect.getfile(function)).stem
    files = _CachedFiles(Path(dispatcher.stats.cache_path), stem=f"{module}.{function.__name__}")
    files.remove_stale_and_damaged()
    dispatcher.compile(signature)
    dispatcher.disable_compile()
    if dispatcher.stats.cache_misses:
        files.seal()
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
            with _LOCK, interruptible():
                self._compiled = self._compiled or self._compile(arguments)
        self._compiled(*arguments)
