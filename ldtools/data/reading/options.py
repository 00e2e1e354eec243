from typing import NamedTuple


class Options(NamedTuple):
    """The keys of `Empirical` that say how its data are read."""

    column: str | int | None
    timestamps: bool
    time_unit: str
    decimal: str | None
    data_unit: str | None
    date_order: str | None
    header: int | None
    sheet: str | int | None
