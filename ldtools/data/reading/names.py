"""Finding a column or a sheet by the name that a user gives it."""

import re
import unicodedata
from collections.abc import Sequence

from ldtools.errors import InputError, unknown


def _plain(name: str) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold()) or name


def positions_of(name: str, names: Sequence[str]) -> list[int]:
    """Letter case, spaces and punctuation count only where they tell names apart."""
    exact = [k for k, other in enumerate(names) if other.strip() == name]
    return exact or [k for k, other in enumerate(names) if _plain(other) == _plain(name)]


def chosen(wanted: str | int | None, names: Sequence[str], key: str) -> int:
    """The position of a name, of a number from 1, or of the only one there is."""
    if wanted is None:
        if len(names) != 1:
            raise InputError(f"is needed, as there are {len(names)} {key}s: {', '.join(names)}", key)
        return 0
    if isinstance(wanted, int) and wanted <= len(names):
        if str(wanted) in names and names[wanted - 1] != str(wanted):
            either = f'"{wanted}" for the {key} of that name, or "{names[wanted - 1]}" for number {wanted}'
            raise InputError(f"{wanted} may be a name or a number from 1; give {either}", key)
        return wanted - 1
    found = positions_of(str(wanted), names)
    if len(found) > 1:
        raise InputError(f"{len(found)} {key}s are called {wanted!r}; give its number", key)
    if not found:
        raise unknown(key, wanted, names, key)
    return found[0]
