"""A disk cache for symbolic derivations. A missing, damaged or read-only cache only costs time."""

import contextlib
import functools
import hashlib
import inspect
import os
import pickle
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import platformdirs
import sympy as sp

T = TypeVar("T")


def _directory() -> Path:
    return Path(os.environ.get("LDTOOLS_CACHE") or platformdirs.user_cache_dir("ldtools"))


def _store(path: Path, value: object) -> None:
    with contextlib.suppress(OSError, pickle.PicklingError):
        path.parent.mkdir(parents=True, exist_ok=True)
        # Renaming is atomic, so a second process never reads half a file.
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
            pickle.dump(value, file)
        os.replace(file.name, path)


def derivation(derive: Callable[..., T]) -> Callable[..., T]:
    """Remember, in memory and on disk, a function of sympy expressions with symbolic parameters."""

    @functools.lru_cache(maxsize=256)
    def remembered(*arguments: Any) -> T:
        key = hashlib.sha256(Path(inspect.getfile(derive)).read_bytes())
        key.update(f"{sp.__version__} {derive.__qualname__} {sp.srepr(arguments)}".encode())
        path = _directory() / f"{key.hexdigest()[:32]}.pickle"
        with contextlib.suppress(Exception):  # unpickling a damaged file can raise anything
            return pickle.loads(path.read_bytes())
        value = derive(*arguments)
        _store(path, value)
        return value

    return functools.update_wrapper(remembered, derive)
