"""Problem files: TOML whose keys are the fields of the models, events, processes and laws."""

import dataclasses
import os
import re
import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from ldtools.arrivals import PROCESSES
from ldtools.core.description import even_if_unstable, fields_of
from ldtools.core.event import Event, found_elsewhere
from ldtools.data.empirical import Empirical
from ldtools.data.fitting.verb import fit
from ldtools.data.text import read_text
from ldtools.errors import InputError, nested, unknown
from ldtools.laws import LAWS
from ldtools.models import EVENTS

MAX_BYTES = 16 * 2**20
MAX_DEPTH = 50
_TABLES = ("model", "event")
_MOST_HINTS = 3


def load(path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Event:
    """Read the event that a problem file describes.

    Parameters
    ----------
    path : path-like
        A TOML file with a ``[model]`` and an ``[event]`` table.
    overrides : mapping, optional
        Values that replace the file's, by dotted key: ``{"event.above": 150}``.

    Returns
    -------
    Event

    Raises
    ------
    InputError
        If the file cannot be read or describes no valid problem.
    """
    return _load(Path(path), overrides, _checked)


def load_even_if_unstable(path: Path, overrides: Mapping[str, Any]) -> Event:
    """For sizing, which changes the model before it asks anything of it, or a replay, which needs no steady state."""
    return _load(path, overrides, even_if_unstable)


def _checked(kind: Any, /, **values: Any) -> Any:
    return kind(**values)


def _load(path: Path, overrides: Mapping[str, Any] | None, make: Callable[..., Any]) -> Event:
    try:
        document = tomllib.loads(read_text(path, MAX_BYTES))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}{_hint(str(error))}") from None
    except ValueError as error:
        raise error if isinstance(error, InputError) else InputError(f"cannot read {path}: {error}") from None
    added = {key: names for key, value in (overrides or {}).items() if (names := _override(document, key, value))}
    for key, names in added.items():
        _require_use(document, key, names)
    if _nests_deeper(document, MAX_DEPTH):
        raise InputError(f"{path} nests tables and lists deeper than the limit of {MAX_DEPTH}")
    for name in document:
        if name not in _TABLES:
            raise unknown("table", name, _TABLES)
    for name in _TABLES:
        if name not in document:
            raise InputError(f"{path} has no [{name}] table; a problem needs [model] and [event]")
    _anchor_files(document, path.parent)
    model = _build("model", document["model"], "kind", EVENTS, make)
    return _build("event", document["event"], "kind", EVENTS[type(model)], make, model=model)


def _nests_deeper(part: Any, depth: int) -> bool:
    if not isinstance(part, dict | list):
        return False
    inner = part.values() if isinstance(part, dict) else part
    return depth == 0 or any(_nests_deeper(each, depth - 1) for each in inner)


def _hint(complaint: str) -> str:
    is_escape = "Unescaped" in complaint or "hex value" in complaint
    return "; write a path with / or in 'single quotes'" if is_escape else ""


def _entries(part: Any) -> dict[str, Any]:
    """Those of a table, with each table in a list under a name such as laws[0]."""
    if not isinstance(part, dict):
        return {}
    lists = {name: value for name, value in part.items() if isinstance(value, list)}
    listed = {f"{name}[{k}]": entry for name, entries in lists.items() for k, entry in enumerate(entries)}
    return part | {name: entry for name, entry in listed.items() if isinstance(entry, dict)}


def _dotted_keys(table: dict[str, Any], depth: int) -> Iterator[str]:
    for name, entry in _entries(table).items():
        yield name
        if isinstance(entry, dict) and depth:
            yield from (f"{name}.{key}" for key in _dotted_keys(entry, depth - 1))


def _override(document: dict[str, Any], key: str, value: Any) -> list[str]:
    """If the key adds a name to `parameters` or `start`, it returns those that were there."""
    *parents, last = key.split(".")
    meant = [whole for whole in _dotted_keys(document, MAX_DEPTH) if whole.endswith(f".{key}")]
    if meant and key.partition(".")[0] not in _TABLES:
        raise InputError(f"is only the end of a key; write {' or '.join(meant[:_MOST_HINTS])}", key)
    table = document
    for depth, name in enumerate(parents):
        entries = _entries(table)
        if not isinstance(entries.get(name), dict):
            tables = [other for other, entry in entries.items() if isinstance(entry, dict)]
            if not tables:
                raise InputError(f"{'.'.join(parents[: depth + 1])} is not a table", key)
            raise unknown("table", name, tables, key)
        table = entries[name]
    others = list(table) if last not in table and parents[-1:] in (["parameters"], ["start"]) else []
    table[last] = value
    return others


def _texts(part: Any) -> Iterator[str]:
    if isinstance(part, dict | list):
        for inner in part.values() if isinstance(part, dict) else part:
            yield from _texts(inner)
    elif isinstance(part, str):
        yield part


def _require_use(document: dict[str, Any], key: str, names: list[str]) -> None:
    """A new name that no formula has is a slip, and would silently leave the problem as it was."""
    name = key.rpartition(".")[2]
    if not any(name in re.findall(r"\w+", text) for text in _texts(document)):
        raise unknown("name", name, names, key)


def _anchor_files(part: Any, folder: Path) -> None:
    """Data files are named relative to the problem file, perhaps with Windows's backslashes."""
    for name, value in _entries(part).items():
        if name == "file" and isinstance(value, str):
            part[name] = folder / value.replace("\\", "/")
        else:
            _anchor_files(value, folder)


def _part(key: str, value: Any) -> Any:
    """A nested table is an arrival process or a law; `parameters` and `start` are plain data."""
    if key == "arrivals":
        return _fitted(key, value, "process") or _build(key, value, "process", PROCESSES)
    if key == "laws" and isinstance(value, list):
        return [_law(f"{key}[{position}]", entry) for position, entry in enumerate(value)]
    return _law(key, value) if isinstance(value, dict) and key not in ("parameters", "start") else value


def _law(key: str, table: Any) -> Any:
    return _fitted(key, table, "law") or _build(key, table, "law", (*LAWS, Empirical))


def _fitted(key: str, table: Any, tag: str) -> Any:
    """The best fit to the data that the table names, if it asks for one."""
    if not isinstance(table, dict) or table.get(tag) != "fitted":
        return None
    options = {name: table[name] for name in ("family", "period") if name in table}
    sample = _law(key, {name: table[name] for name in table if name not in (tag, *options)} | {"law": Empirical.key})
    try:
        return fit(sample, arrivals=tag == "process", **options).best
    except InputError as error:
        raise nested(error, key) from None


def _build(
    key: str, table: Any, tag: str, kinds: Iterable[Any], make: Callable[..., Any] = _checked, **given: Any
) -> Any:
    by_name = {kind.key: kind for kind in kinds}
    try:
        if not isinstance(table, dict):
            raise InputError(f'must be a table such as {{ {tag} = "{next(iter(by_name))}", … }}, not {table!r}')
        if tag not in table:
            raise InputError(f"has no {tag!r} key; give one of: {', '.join(sorted(by_name))}")
        if advice := found_elsewhere(given.get("model"), table[tag]):
            raise InputError(advice, tag)
        if not isinstance(table[tag], str) or table[tag] not in by_name:
            raise unknown(tag, table[tag], by_name, tag)
        kind = by_name[table[tag]]
        fields = {field.name: field for field in fields_of(kind) if field.name not in given}
        for name in table:
            if advice := found_elsewhere(kind, name):
                raise InputError(advice, name)
            if name != tag and name not in fields:
                raise unknown("key", name, fields)
        for name, field in fields.items():
            if name not in table and field.default is field.default_factory is dataclasses.MISSING:
                raise InputError(f"{table[tag]} needs the key {name!r}")
        return make(kind, **given, **{name: _part(name, value) for name, value in table.items() if name != tag})
    except InputError as error:
        raise nested(error, key) from None
