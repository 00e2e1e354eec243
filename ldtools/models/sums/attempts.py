"""Several ways to one probability, tried in order."""

from collections.abc import Callable, Iterable

from ldtools.errors import NoMethodError
from ldtools.numerics.contour import Value


def best_of(attempts: Iterable[Callable[[], Value]], is_enough: Callable[[Value], bool]) -> Value:
    """The value with the least error, of those up to the first that is enough."""
    found, failures = [], []
    for attempt in attempts:
        try:
            found.append(attempt())
        except NoMethodError as failure:
            failures.append(str(failure))
            continue
        if is_enough(found[-1]):
            break
    if not found:
        raise NoMethodError(", and ".join(dict.fromkeys(failures)))
    return min(found, key=lambda value: value.error)
