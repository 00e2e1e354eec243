"""The `size` command."""

from typing import Annotated

from typer import Option

from estimators.cli.answers import _draw_tail
from estimators.cli.figures import Canvas
from estimators.cli.shared import AsJson, MethodName, Overrides, Pictures, Plot, Problem, read, show


def size(
    problem: Problem,
    probability: Annotated[str, Option(metavar="NUMBER", help="The target, such as 1e-9.", show_default=False)],
    method: MethodName = "auto",
    overrides: Overrides = None,
    as_json: AsJson = False,
    plot: Plot = None,
    pictures: Pictures = None,
) -> None:
    """The smallest level that keeps the probability under a target."""
    import ldtools
    from ldtools.core.event import at_level

    event, canvas = read(problem, overrides), Canvas(plot, pictures)
    show(result := ldtools.size(event, probability, method), as_json)
    _draw_tail(canvas, at_level(event, result.level), "approximate", "exact")
