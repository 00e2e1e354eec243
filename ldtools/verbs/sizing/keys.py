"""Which number in a problem a user's key means."""

import difflib
import numbers
from collections.abc import Iterator, Mapping
from typing import Any

from ldtools.core.description import Description, fields_of, key_path
from ldtools.core.event import Event, file_key
from ldtools.errors import InputError
from ldtools.laws.atoms import Sample
from ldtools.models import EVENTS

_MOST_LISTED = 20  # a matrix may have thousands of entries


def _numeric_keys(part: Any, key: str) -> Iterator[str]:
    if isinstance(part, Sample):  # its only number is that of a column
        return
    if isinstance(part, Description):
        for field in fields_of(part):
            yield from _numeric_keys(getattr(part, field.name), f"{key}.{field.name}".lstrip("."))
    elif isinstance(part, Mapping):
        for name, inner in part.items():
            yield from _numeric_keys(inner, f"{key}.{name}")
    elif isinstance(part, tuple):
        for position, inner in enumerate(part):
            yield from _numeric_keys(inner, f"{key}[{position}]")
    elif isinstance(part, numbers.Real) and not isinstance(part, bool):
        yield file_key(key)


def _listed(keys: list[str]) -> str:
    return ", ".join(keys[:_MOST_LISTED]) + ", …" * (len(keys) > _MOST_LISTED)


def _hint(event: Event, name: str, keys: list[str]) -> str:
    """For a last name that no key of this problem has."""
    owners = [kind.key for kind in EVENTS if name in (field.name for field in fields_of(kind))]
    if owners and event.model.key not in owners:
        return f"a model of kind {' or '.join(map(repr, owners))} has it. "
    by_name = {key_path(key)[-1]: key for key in keys}
    nearest = difflib.get_close_matches(name, by_name, n=1)
    return f"did you mean {by_name[nearest[0]]!r}? " if nearest else ""


def full_key(event: Event, written: Any) -> str:
    """The key as a problem file has it, from that or from any ending of it that no other key has."""
    if not isinstance(written, str):
        raise InputError(f"must be a key such as 'model.arrivals.rate', not {written!r}", "over")
    keys = list(_numeric_keys(event, ""))
    names = key_path(written.strip().replace("-", "_").replace("event.model.", "model."))
    matches = [key for key in keys if key_path(key)[-len(names) :] == names]
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise InputError(f"{written!r} is ambiguous; choose from: {_listed(matches)}", "over")
    if inside := [key for key in keys if f".{'.'.join(names)}." in f".{'.'.join(key_path(key))}"]:
        raise InputError(f"{written!r} is not one number; choose from: {_listed(inside)}", "over")
    hint = _hint(event, names[-1], keys)
    raise InputError(f"this problem has no number {written!r}; {hint}Choose from: {_listed(keys)}", "over")
