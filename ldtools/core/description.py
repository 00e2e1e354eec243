"""Validated, immutable data. A dataclass field is at once a Python argument and a problem file's key."""

import contextlib
import dataclasses
import itertools
import math
import numbers
import re
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from ldtools.errors import InputError, UnstableError, nested
from ldtools.numerics.isolation import isolated

Vector = tuple[float, ...]
Matrix = tuple[Vector, ...]
Check = Callable[[Any], Any]
T = TypeVar("T")

MAX_PHASES = 100
_SUM_TOLERANCE = 1e-9


class Description:
    """Base of the frozen dataclasses that users write: laws, processes, models and events."""

    @isolated
    def __post_init__(self) -> None:
        for field in fields_of(self):
            if "check" in field.metadata:
                value = require(field.name, getattr(self, field.name), field.metadata["check"])
                object.__setattr__(self, field.name, value)
        self._validate()

    def _validate(self) -> None:
        """Check what involves more than one field."""

    def __getstate__(self) -> dict[str, Any]:
        # What was derived from the fields holds generated functions, which cannot be pickled.
        return {name: value for name, value in vars(self).items() if name != "_derived"}


def even_if_unstable(kind: Any, /, **values: Any) -> Any:
    """A description with valid fields that may have no steady state. It is fit only to be changed by `with_entry`."""
    made = kind.__new__(kind)
    with contextlib.suppress(UnstableError):
        made.__init__(**values)
    return made


def derived(compute: Callable[[Any], T]) -> Callable[[Any], T]:
    """Compute a function of one description once, and keep the result with that description."""

    def remembered(description: Any) -> T:
        store = vars(description).setdefault("_derived", {})
        if compute not in store:
            store[compute] = isolated(compute)(description)
        return store[compute]

    remembered.__doc__, remembered.__name__ = compute.__doc__, compute.__name__
    return remembered


def fields_of(description: Any) -> tuple[dataclasses.Field[Any], ...]:
    return tuple(field for field in dataclasses.fields(description) if field.init)


def checked(check: Check, **options: Any) -> Any:
    """A dataclass field whose value passes through `check`."""
    return dataclasses.field(metadata={"check": check}, **options)


def require(key: str, value: Any, check: Check) -> Any:
    try:
        return check(value)
    except InputError as error:
        raise nested(error, key) from None


def extended_real(value: Any) -> float:
    if isinstance(value, bool) or not (isinstance(value, numbers.Number) or hasattr(value, "__float__")):
        raise InputError(f"must be a number, not {value!r}")
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        raise InputError("must be one real number, at most 1e308 in size") from None
    if math.isnan(number):
        raise InputError("must be a number, not NaN")
    return number


def real(value: Any) -> float:
    if math.isinf(number := extended_real(value)):
        raise InputError(f"must be finite, not {number}")
    return number


def positive(value: Any) -> float:
    if (number := real(value)) <= 0:
        raise InputError(f"must be positive, not {number:g}")
    return number


def nonnegative(value: Any) -> float:
    if (number := real(value)) < 0:
        raise InputError(f"must not be negative, but is {number:g}")
    return number


def duration(value: Any) -> float:
    """A time that may be infinite."""
    return math.inf if extended_real(value) == math.inf else nonnegative(value)


def chance(value: Any) -> float:
    if not 0 <= (number := real(value)) <= 1:
        raise InputError(f"must be a probability between 0 and 1, not {number:g}")
    return number


def whole(value: Any) -> int:
    if not (number := nonnegative(value)).is_integer():
        raise InputError(f"must be a whole number, not {number:g}")
    return int(value)


def whole_or_endless(value: Any) -> int | float:
    """A count that may be infinite."""
    return math.inf if extended_real(value) == math.inf else whole(value)


def counting(value: Any) -> int:
    positive(value)
    return whole(value)


def optional(check: Check) -> Check:
    return lambda value: None if value is None else check(value)


def list_of(check: Check, longest: int = MAX_PHASES) -> Check:
    def check_list(values: Any) -> tuple[Any, ...]:
        if isinstance(values, np.ndarray):
            values = values.tolist()
        if not isinstance(values, list | tuple | range) or not values:
            raise InputError(f"must be a list with at least one entry, not {values!r}")
        if values[longest:]:  # a range may be too long for len
            raise InputError(f"has more entries than the limit of {longest:,}")
        checked_values = []
        for position, value in enumerate(values, 1):
            try:
                checked_values.append(check(value))
            except InputError as error:
                raise InputError(f"entry {position} {error.cause}") from None
        return tuple(checked_values)

    return check_list


def window(value: Any) -> tuple[float, float]:
    times = list_of(duration)(value)
    if len(times) != 2:
        raise InputError(f"must be two times, [from, to], not {len(times)}")
    opens, closes = times
    if opens > closes:
        raise InputError(f"the window is reversed: it starts at {opens:g} and ends at {closes:g}")
    return times


def distribution(values: Any, longest: int = MAX_PHASES) -> Vector:
    chances = list_of(chance, longest)(values)
    total = math.fsum(chances)
    if abs(total - 1) > _SUM_TOLERANCE:
        raise InputError(f"probabilities must sum to 1, but sum to {total:.12g}")
    return chances if abs(total - 1) < 1e-15 else tuple(p / total for p in chances)


def square(rows: Any) -> Matrix:
    matrix = list_of(list_of(real))(rows)
    if any(len(row) != len(matrix) for row in matrix):
        raise InputError(f"must be a square matrix, but has rows of lengths {[len(row) for row in matrix]}")
    return matrix


def rate_matrix(rows: Any) -> Matrix:
    matrix = square(rows)
    for i, j in np.argwhere(np.array(matrix) < 0):
        if i != j:
            raise InputError(f"the rate in row {i + 1}, column {j + 1} is negative: {matrix[i][j]:g}")
    return matrix


def row_sums(matrix: Any) -> Vector:
    """Row sums, taken as zero where they are rounding error."""
    sums = [(math.fsum(row), max(map(abs, row))) for row in matrix]
    return tuple(total if abs(total) > _SUM_TOLERANCE * size else 0.0 for total, size in sums)


def require_zero_rows(matrix: Any, subject: str, key: str) -> None:
    for row, total in enumerate(row_sums(matrix), 1):
        if total:
            raise InputError(f"each row of {subject} must sum to 0, but row {row} sums to {total:g}", key)


def require_length(values: tuple[Any, ...], other: tuple[Any, ...], key: str, other_key: str) -> None:
    if len(values) != len(other):
        raise InputError(f"has {len(values)} entries, but {other_key} has {len(other)}", key)


class Parameters(dict[str, Any]):
    """Named numbers or formulas. Hashable, as the frozen description that holds them must be."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


def named_numbers(values: Any) -> Parameters:
    if not isinstance(values, Mapping):
        raise InputError(f"must be a table of names and numbers, not {values!r}")
    numbers_by_name = Parameters()
    for name, value in values.items():
        if not str(name).isidentifier() or str(name) == "x":
            raise InputError(f"{name!r} cannot name a parameter; use letters, digits and _, and not x")
        numbers_by_name[str(name)] = require(str(name), value, real)
    return numbers_by_name


def flag(value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"must be true or false, not {value!r}")
    return bool(value)


def one_of(*choices: str) -> Check:
    def check(value: Any) -> str:
        if value not in choices:
            raise InputError(f"must be one of {', '.join(map(repr, choices))}, not {value!r}")
        return value

    return check


def _with_entry(part: Any, path: list[str], value: Any, replace: Callable[..., Any] = dataclasses.replace) -> Any:
    if not path:
        return value
    name, *rest = path
    if isinstance(part, tuple) and name.isdigit() and int(name) < len(part):
        return (*part[: int(name)], _with_entry(part[int(name)], rest, value, replace), *part[int(name) + 1 :])
    if isinstance(part, Mapping):
        names = list(part)
    else:
        names = [field.name for field in fields_of(part)] if isinstance(part, Description) else []
    if name not in names:
        raise LookupError(name, names)
    try:
        inner = _with_entry(part[name] if isinstance(part, Mapping) else getattr(part, name), rest, value, replace)
    except InputError as error:
        raise nested(error, name + "".join(f"[{k}]" for k in itertools.takewhile(str.isdigit, rest))) from None
    return {**part, name: inner} if isinstance(part, Mapping) else replace(part, **{name: inner})


def key_path(key: str) -> list[str]:
    return re.split(r"[.\[]", key.replace("]", ""))


def entry(description: Any, key: str) -> Any:
    """The value that `with_entry` would replace."""
    part = description
    for name in key_path(key):
        if isinstance(part, Description):
            part = getattr(part, name)
        else:
            part = part[int(name) if isinstance(part, tuple) else name]
    return part


def field_accepts(description: Any, key: str, value: Any) -> bool:
    """Whether the check of the innermost field on the way to `key` passes `value`. Other fields are not asked."""
    path = key_path(key)
    parts = [entry(description, ".".join(path[:depth])) if depth else description for depth in range(len(path))]
    depth = max(depth for depth, part in enumerate(parts) if isinstance(part, Description))
    owner, name = parts[depth], path[depth]
    check = next(field for field in fields_of(owner) if field.name == name).metadata.get("check", real)
    try:
        check(_with_entry(getattr(owner, name), path[depth + 1 :], value))
    except InputError:
        return False
    return True


def with_entry(description: T, key: str, value: Any) -> T:
    """A copy with one value replaced, by a key such as ``model.arrivals.rates[0]``.

    An unknown key raises `LookupError` with the name and those that there are.
    """
    return _with_entry(description, key_path(key), value)


def with_entry_even_if_unstable(description: T, key: str, value: Any) -> T:
    def replace(part: Any, **changes: Any) -> Any:
        kept = {field.name: getattr(part, field.name) for field in fields_of(part)}
        return even_if_unstable(type(part), **kept | changes)

    return _with_entry(description, key_path(key), value, replace)
