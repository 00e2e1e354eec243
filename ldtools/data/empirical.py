import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ldtools.core.description import checked, counting, flag, one_of, optional, whole
from ldtools.data.reading import units
from ldtools.data.reading.options import Options
from ldtools.data.reading.record import Reading
from ldtools.data.reading.series import read_series
from ldtools.errors import InputError, nested
from ldtools.laws.atoms import Sample
from ldtools.numerics.arrays import Array


def _path(value: Any) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"must be a path, not {value!r}")
    return Path(value)


def _name_or_number(value: Any) -> str | int:
    return value if isinstance(value, str) else counting(value)


@dataclass(frozen=True, eq=False, repr=False)
class Empirical(Sample):
    """Measured data, with equal mass on each value. It has no tail beyond the largest.

    Missing values are left out and timestamps are sorted. `remarks` counts both, and every result repeats it.

    Parameters
    ----------
    values : array_like, series or data frame, optional
        The data; give this or `file`.
    file : path-like, optional
        A CSV, TSV or text file, which may be compressed, or a workbook.
    column : str or int, optional
        The column's name, or its number from 1. Not needed if there is only one.
    timestamps : bool, default False
        Whether the data are arrival times (numbers, dates or times of day), whose differences are wanted.
    time_unit : {"ns", "us", "ms", "s", "min", "h", "d", "w", "y"}, default "s"
        The unit in which durations and gaps between dates are wanted. A year is 365.25 days.
    decimal : {".", ","}, optional
        The decimal mark, for a file in which it cannot be told.
    data_unit : str, optional
        The unit of time that plain numbers are in, and the first field of a duration such as 03:25.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order in dates such as 03/01/1980, for a file in which it cannot be told.
    header : int, optional
        The header's line, or 0 if there is none, for a file in which it cannot be told.
    sheet : str or int, optional
        The sheet's name, or its number from 1. Not needed if only one has the column.
    """

    key = "empirical"
    values: Any = None
    file: Path | None = checked(optional(_path), default=None)
    column: str | int | None = checked(optional(_name_or_number), default=None)
    timestamps: bool = checked(flag, default=False)
    time_unit: str = checked(units.time_unit, default="s")
    decimal: str | None = checked(optional(one_of(".", ",")), default=None)
    data_unit: str | None = checked(optional(units.time_unit), default=None)
    date_order: str | None = checked(optional(one_of("dmy", "mdy", "ymd")), default=None)
    header: int | None = checked(optional(whole), default=None)
    sheet: str | int | None = checked(optional(_name_or_number), default=None)

    def _validate(self) -> None:
        if isinstance(self.values, str | os.PathLike) and self.file is None:
            object.__setattr__(self, "file", Path(self.values))
            object.__setattr__(self, "values", None)
        if (self.values is None) == (self.file is None):
            raise InputError("needs either values or a file")
        observations, remarks, order, has_missing = self._read()
        if not np.isfinite(observations).all():
            raise InputError("a value or a gap is above 1e308 in the unit that is wanted")
        observations.flags.writeable = False
        # Kept with the fields, so that a pickle holds the data and needs no file.
        object.__setattr__(self, "_observations", observations)
        object.__setattr__(self, "_remarks", remarks)
        object.__setattr__(self, "_order", order)
        object.__setattr__(self, "_has_missing", has_missing)

    def _read(self) -> Reading:
        options = Options(*(getattr(self, name) for name in Options._fields))
        if self.file is None:
            return read_series(self.values, options)
        from ldtools.data.reading.files import read_file  # which loads polars

        try:
            return read_file(self.file, options)
        except InputError as error:
            raise error if error.key else nested(error, "file") from None

    @property
    def observations(self) -> Array:
        return vars(self)["_observations"]

    @property
    def remarks(self) -> tuple[str, ...]:
        """Sentences on what was left out or sorted in reading the data. Every result repeats them."""
        return vars(self).get("_remarks", ())  # a pickle from an earlier release has none

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Empirical) and np.array_equal(self.observations, other.observations))

    def __hash__(self) -> int:
        return hash((self.observations.size, float(self.observations[0]), float(self.observations[-1])))

    def __repr__(self) -> str:
        source = f" from {self.file.name}" if self.file else ""
        return (
            f"Empirical({self.observations.size:,} values{source}, mean {self.mean:.6g}, largest {self.support[1]:.6g})"
        )


def lined_up(data: Empirical, arrivals: Empirical) -> Array | None:
    """The data, which has a value for each arrival, in the arrivals' order; None if rows of either are missing."""
    if any(vars(each).get("_has_missing") for each in (data, arrivals)):
        return None
    return data.observations[vars(arrivals).get("_order", slice(None))]
