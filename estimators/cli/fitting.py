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
Family = Annotated[str, Option(metavar="NAME", help="Fit only this family, such as lognormal.")]
Period = Annotated[float | None, Option(metavar="TIME", help="With --arrivals, the period of the rate, if known.")]


def fit(
    file: File,
    column: Column = None,
    arrivals: Arrivals = False,
    timestamps: Timestamps = False,
    time_unit: TimeUnit = None,
    family: Family = "auto",
    period: Period = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
    plot: Plot = None,
) -> None:
    """Laws for the values in a data file, or processes for its arrivals, ranked.

    --set gives any other key of an empirical law, as in --set decimal=,
    """
    import ldtools

    canvas = Canvas(plot, None)
    reading: dict[str, Any] = {"timestamps": timestamps}
    if column is not None:
        reading["column"] = int(column) if column.isdecimal() else column
    if time_unit is not None:
        reading["time_unit"] = time_unit
    result = ldtools.fit(
        file, arrivals=arrivals, family=family, period=period, **reading | assignments(overrides, "--set")
    )
    show(result, as_json)
    # Each picture is the function of that name in `estimators.plots`, which takes the fit.
    canvas.draw(result, ["dispersion"] if arrivals else ["survival", "quantiles"])
