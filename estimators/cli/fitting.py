"""The `fit` command."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from estimators.cli.figures import Canvas
from estimators.cli.shared import AsJson, Overrides, Plot, assignments, show

File = Annotated[Path, Argument(help="A data file.", readable=False, show_default=False)]
Column = Annotated[str | None, Option(metavar="NAME", help="The column's name, or its number from 1.")]
Arrivals = Annotated[bool, Option("--arrivals", help="Fit arrival processes to gaps, in their order.")]
Timestamps = Annotated[bool, Option("--timestamps", help="The data are times, whose gaps are wanted.")]
TimeUnit = Annotated[str | None, Option(metavar="UNIT", help="The unit of gaps between dates, and of durations.")]
DecimalMark = Annotated[str | None, Option(metavar="MARK", help="The decimal mark, . or , if it cannot be told.")]
DataUnit = Annotated[str | None, Option(metavar="UNIT", help="The unit of time that plain numbers are in.")]
DateOrder = Annotated[str | None, Option(metavar="ORDER", help="dmy, mdy or ymd, if it cannot be told.")]
Header = Annotated[int | None, Option(metavar="LINE", help="The header's line, or 0, if it cannot be told.")]
Sheet = Annotated[str | None, Option(metavar="NAME", help="The sheet's name, or its number from 1.")]
Family = Annotated[str, Option(metavar="NAME", help="Fit only this family, such as lognormal.")]
Period = Annotated[float | None, Option(metavar="TIME", help="With --arrivals, the period of the rate, if known.")]


def _name_or_number(text: str | None) -> str | int | None:
    """A year is a name, as no table has that many columns."""
    return int(text) if text and text.isdecimal() and len(text) < 4 else text


def fit(
    file: File,
    column: Column = None,
    arrivals: Arrivals = False,
    timestamps: Timestamps = False,
    time_unit: TimeUnit = None,
    decimal: DecimalMark = None,
    data_unit: DataUnit = None,
    date_order: DateOrder = None,
    header: Header = None,
    sheet: Sheet = None,
    family: Family = "auto",
    period: Period = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
    plot: Plot = None,
) -> None:
    """Laws for the values in a data file, or processes for its arrivals, ranked."""
    import ldtools

    canvas = Canvas(plot, None)
    keys: dict[str, Any] = {
        "column": _name_or_number(column),
        "timestamps": timestamps,
        "time_unit": time_unit,
        "decimal": decimal,
        "data_unit": data_unit,
        "date_order": date_order,
        "header": header,
        "sheet": _name_or_number(sheet),
    }
    reading = {key: value for key, value in keys.items() if value is not None}
    options: dict[str, Any] = {"data": file, "arrivals": arrivals, "family": family, "period": period}
    result = ldtools.fit(**options | reading | assignments(overrides, "--set"))
    show(result, as_json)
    # Each picture is the function of that name in `estimators.plots`, which takes the fit.
    canvas.draw(result, ["dispersion"] if arrivals else ["survival", "quantiles"])
