"""Observations from data in memory: a list, an array, or a series or frame of pandas or polars.

Neither library is imported to recognise its objects.
"""

import contextlib
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from ldtools.data.reading.names import chosen
from ldtools.data.reading.options import Options
from ldtools.data.reading.record import MISSING, Origin, Reading, Record
from ldtools.data.reading.spelling import spelled
from ldtools.data.reading.times import Ticks, converted, gaps_between, plain_unit
from ldtools.errors import InputError
from ldtools.numerics.arrays import Array

_PACKED_RANGE = (1e5, 1e17)  # from 198001 to 19800131235959999
_NOT_FLAT = "must be a flat list of numbers, with at least one"


def _column_of(values: Any, column: str | int | None) -> Any:
    if isinstance(values, Mapping):
        return list(values.values())[chosen(column, list(map(str, values)), "column")]
    if hasattr(values, "collect"):  # a lazy frame
        values = values.collect()
    if not hasattr(values, "columns"):
        return values
    names = list(map(str, values.columns))
    if not hasattr(values, "iloc"):
        return values[values.columns[chosen(column, names, "column")]]
    if column is not None and column == values.index.name and column not in names:
        return values.index
    return values.iloc[:, chosen(column, names, "column")]


def _present(series: Any) -> tuple[Array, Array]:
    """The entries that are there, and which are not. Those go first, as they would turn integers into floats."""
    if hasattr(series, "drop_nulls") and hasattr(series, "to_numpy"):
        return np.asarray(series.drop_nulls()), np.asarray(series.is_null())
    if hasattr(series, "dropna"):
        kept = series.dropna()
        if getattr(kept.dtype, "tz", None) is not None:
            kept = kept.array.tz_convert(None)  # to UTC
        return np.asarray(kept), np.asarray(series.isna())
    if isinstance(series, np.ma.MaskedArray):
        return series.compressed(), np.ma.getmaskarray(series)
    data = np.asarray(series)
    if isinstance(series, list | tuple) and data.dtype.kind == "f" and (abs(data) > 2**53).any():
        data = np.array(series, object)
    return data, np.zeros(data.shape, bool)


def _as_text(data: Array, entries: Array, options: Options, record: Record) -> Reading:
    import polars as pl

    from ldtools.data.reading.cells import Cells, Column
    from ldtools.data.reading.column import observations_of

    cells = Cells(pl.Series(list(map(spelled, data.tolist())), dtype=pl.String), entries, record.origin)
    return observations_of(Column(record.origin, lambda _: iter([cells])), options, record)


def _needs_spelling(objects: Array, options: Options) -> bool:
    """Whether a float would lose an entry's unit or digits, or guess at its decimal mark."""
    kinds = (str, np.datetime64, np.timedelta64, *[int, np.integer] * options.timestamps)
    return any(isinstance(each, kinds) for each in objects)


def _may_be_packed_dates(data: Array) -> bool:
    from_1800_to_2099 = "18" <= str(int(data[0]))[:2] <= "20"
    return from_1800_to_2099 and _PACKED_RANGE[0] < data[0] < _PACKED_RANGE[1] and not (data % 1).any()


def _of_times(data: Array, options: Options, record: Record) -> Array:
    """From NumPy's dates or durations."""
    if data.dtype.kind == "M" and not options.timestamps:
        raise InputError("are dates, not numbers; for the gaps between them, set timestamps = true", "values")
    if np.datetime_data(data.dtype)[0] in ("Y", "M"):
        data = data.astype(f"{data.dtype.kind}8[s]")
    tick = np.ones((), data.dtype.str.replace("M8", "m8"))
    length = Fraction(float(tick / np.timedelta64(1, "ns"))).limit_denominator(10**9)
    if options.timestamps:
        return gaps_between(Ticks(data.astype(np.int64), 0), length, options, record)
    return converted(data.astype(np.int64).astype(float), length, options)


def _of_numbers(data: Array, options: Options, record: Record) -> Array:
    length = plain_unit(float(data[0]), float(data[-1]), options, record)
    if not options.timestamps:
        return converted(data.astype(float), length, options)
    is_exact = data.dtype.kind in "iu" and Ticks.can_hold(data.max(), 0)
    return gaps_between(Ticks(data.astype(np.int64 if is_exact else float), 0), length, options, record)


def read_series(values: Any, options: Options) -> Reading:
    series = _column_of(values, options.column)
    try:
        data, is_missing = _present(series)
    except (TypeError, ValueError):
        raise InputError(_NOT_FLAT, "values") from None
    if is_missing.ndim != 1 or data.ndim != 1 or data.dtype.kind not in "biufmMOUT":
        raise InputError(_NOT_FLAT, "values")
    name = getattr(series, "name", None)
    record = Record(Origin("", f"column {name!r}" if name else "the data", "entry"))

    if data.dtype.kind == "O" and not _needs_spelling(data, options):
        with contextlib.suppress(TypeError, ValueError, OverflowError):
            data = data.astype(float)  # such as fractions, and None
    if data.dtype.kind in "fmM":
        is_nan = np.isnan(data)
        is_missing = is_missing.copy()
        is_missing[~is_missing] = is_nan
        data = data[~is_nan]
    record.count(MISSING, np.flatnonzero(is_missing) + 1)
    entries = np.flatnonzero(~is_missing) + 1
    if not data.size:
        raise InputError(_NOT_FLAT, "values")
    if data.dtype.kind == "f" and (is_endless := np.isinf(data)).any():
        raise record.origin.fault(entries[is_endless][0], f"{data[is_endless][0]} is not a finite number")

    if data.dtype.kind in "mM":
        found = _of_times(data, options, record)
    elif data.dtype.kind in "OUT" or (options.timestamps and (options.date_order or _may_be_packed_dates(data))):
        return _as_text(data, entries, options, record)
    else:
        found = _of_numbers(data, options, record)
    return record.reading(found, options.timestamps)
