import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ldtools.core.description import checked, counting, flag, one_of, optional
from ldtools.data import numbers
from ldtools.data.columns import read_column
from ldtools.errors import InputError, nested
from ldtools.laws.atoms import Sample
from ldtools.numerics.arrays import Array

_SECONDS = {"s": 1, "min": 60, "h": 3600, "d": 86400}
Fault = Callable[[int, str], InputError]


def _path(value: Any) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"must be a path, not {value!r}")
    return Path(value)


def _gaps(times: Array, fault: Fault) -> Array:
    if times.size < 2:
        raise fault(0, "one timestamp gives no gap")
    gaps = np.diff(times) * (-1 if times[-1] < times[0] else 1)  # logs often list the newest first
    if (gaps < 0).any():
        raise fault(int((gaps < 0).argmax()) + 1, "the timestamp is out of order; sort them")
    # Differences of decimals carry rounding error, which would hide that they lie on a lattice.
    digits = 14 - math.floor(math.log10(abs(times).max() or 1))
    return np.round(gaps, digits) if digits < 300 else gaps


@dataclass(frozen=True, eq=False, repr=False)
class Empirical(Sample):
    """Measured data, with equal mass on each value. It has no tail beyond the largest.

    Parameters
    ----------
    values : array_like, optional
        The data; give this or `file`.
    file : path-like, optional
        A CSV, TSV or text file.
    column : str or int, optional
        The column's name, or its number from 1. Not needed if there is only one.
    timestamps : bool, default False
        Whether the data are arrival times (numbers or ISO dates), whose differences are wanted.
    time_unit : {"s", "min", "h", "d"}, default "s"
        The unit of gaps between dates.
    decimal : {".", ","}, optional
        The decimal mark, for a file in which it cannot be told.
    """

    key = "empirical"
    values: Any = None
    file: Path | None = checked(optional(_path), default=None)
    column: str | int | None = checked(optional(lambda c: c if isinstance(c, str) else counting(c)), default=None)
    timestamps: bool = checked(flag, default=False)
    time_unit: str = checked(one_of(*_SECONDS), default="s")
    decimal: str | None = checked(optional(one_of(".", ",")), default=None)

    def _validate(self) -> None:
        if isinstance(self.values, str | os.PathLike) and self.file is None:
            object.__setattr__(self, "file", Path(self.values))
            object.__setattr__(self, "values", None)
        if (self.values is None) == (self.file is None):
            raise InputError("needs either values or a file")
        data, fault = self._from_values() if self.file is None else self._from_file(self.file)
        observations = _gaps(data, fault) if self.timestamps else data
        observations.flags.writeable = False
        # Kept with the fields, so that a pickle holds the data and needs no file.
        object.__setattr__(self, "_observations", observations)

    def _from_file(self, path: Path) -> tuple[Array, Fault]:
        try:
            column = read_column(path, self.column, self.decimal)
        except InputError as error:
            raise error if error.key else nested(error, "file") from None
        if self.timestamps and numbers.holds_dates(column):
            return numbers.seconds(column) / _SECONDS[self.time_unit], column.fault
        return numbers.numbers(column, self.decimal), column.fault

    def _from_values(self) -> tuple[Array, Fault]:
        def fault(position: int, cause: str) -> InputError:
            return InputError(f"entry {position + 1}: {cause}", "values")

        try:
            data = np.asarray(self.values)
            if data.dtype.kind == "M" and self.timestamps:
                data = (data - data.flat[0]) / np.timedelta64(_SECONDS[self.time_unit], "s")
            if data.ndim != 1 or not data.size or data.dtype.kind in "Mmc":
                raise ValueError
            data = data.astype(float)
        except (TypeError, ValueError, IndexError):
            raise InputError("must be a flat list of numbers, with at least one", "values") from None
        if not (fine := np.isfinite(data)).all():
            raise fault(int(fine.argmin()), f"{data[fine.argmin()]} is not a finite number")
        return data, fault

    @property
    def observations(self) -> Array:
        return vars(self)["_observations"]

    @property
    def remarks(self) -> tuple[str, ...]:
        """Sentences on what was left out or sorted in reading the data. Every result repeats them."""
        return vars(self).get("_remarks", ())

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Empirical) and np.array_equal(self.observations, other.observations))

    def __hash__(self) -> int:
        return hash((self.observations.size, float(self.observations[0]), float(self.observations[-1])))

    def __repr__(self) -> str:
        source = f" from {self.file.name}" if self.file else ""
        return (
            f"Empirical({self.observations.size:,} values{source}, mean {self.mean:.6g}, largest {self.support[1]:.6g})"
        )
