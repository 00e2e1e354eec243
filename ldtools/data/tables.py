"""A law or an arrival process as the table that a problem file would hold, and such a table as TOML."""

import dataclasses
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ldtools.arrivals.process import ArrivalProcess
from ldtools.core.description import fields_of
from ldtools.errors import InputError
from ldtools.laws.law import Law

Table = dict[str, Any]


def table_of(part: Law | ArrivalProcess) -> Table:
    """Plain data that loads as an equal law or process. Keys that have their default are left out."""
    table: Table = {"law" if isinstance(part, Law) else "process": part.key}
    for field in fields_of(part):
        value = _plain(getattr(part, field.name))
        if value not in (None, {}) and (field.default is dataclasses.MISSING or value != field.default):
            table[field.name] = value
    return table


def _plain(value: Any) -> Any:
    if isinstance(value, Law | ArrivalProcess):
        return table_of(value)
    if isinstance(value, Mapping):
        return {name: _plain(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, os.PathLike):
        return Path(value).as_posix()
    if value is None or isinstance(value, str):
        return value
    if (array := np.asarray(value)).dtype.kind not in "biuf":
        raise InputError(f"a problem file cannot hold {value!r}")
    return array.tolist()


def toml_of(value: Any) -> str:
    """A table, or a value in one, on one line."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{name} = {toml_of(entry)}" for name, entry in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml_of, value)) + "]"
    return repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)
