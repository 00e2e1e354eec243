"""A disk cache for symbolic derivations. A missing, damaged or read-only cache only costs time.

An entry is a line with a checksum, and then the result as a JSON tree.
"""

import contextlib
import functools
import hashlib
import json
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import platformdirs
import sympy as sp

from ldtools.numerics import source
from ldtools.numerics.trees import from_tree, to_tree

T = TypeVar("T")


def _directory() -> Path:
    return Path(os.environ.get("LDTOOLS_CACHE") or platformdirs.user_cache_dir("ldtools")) / source.KEY


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def _load(path: Path) -> Any:
    checksum, _, text = path.read_text(encoding="ascii").partition("\n")
    if checksum != _digest(path.name + text):
        raise ValueError("the entry is damaged")
    return from_tree(json.loads(text))


def _store(path: Path, value: object) -> None:
    text = json.dumps(to_tree(value))
    # sympy evaluates as it builds, so an expression may not come back as it was.
    if from_tree(json.loads(text)) != value or not source.is_unchanged():
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    # Renaming is atomic, so a second process never reads half a file.
    with tempfile.NamedTemporaryFile("w", encoding="ascii", dir=path.parent, delete=False) as file:
        file.write(f"{_digest(path.name + text)}\n{text}")
    os.replace(file.name, path)


def derivation(derive: Callable[..., T]) -> Callable[..., T]:
    """Remember, in memory and on disk, a function of sympy expressions with symbolic parameters."""
    # A named tuple is stored as a plain one.
    restore = getattr(derive.__annotations__.get("return"), "_make", lambda value: value)

    @functools.lru_cache(maxsize=256)
    def remembered(*arguments: Any) -> T:
        call = f"{sp.__version__} {derive.__module__}.{derive.__qualname__} {sp.srepr(arguments)}"
        path = _directory() / f"{_digest(call)}.tree"
        with contextlib.suppress(Exception):  # sympy can raise anything on parts that do not fit
            return restore(_load(path))
        value = derive(*arguments)
        with contextlib.suppress(OSError, ValueError, TypeError):  # there is no room for it, or it has no tree
            _store(path, value)
        return value

    return functools.update_wrapper(remembered, derive)
