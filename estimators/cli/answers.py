"""The verbs that need no simulation."""

from typing import Annotated, Any

from typer import Option

from estimators.cli.figures import Canvas
from estimators.cli.shared import (
    AsJson,
    MethodName,
    Overrides,
    Pictures,
    Plot,
    Problem,
    Resamples,
    Seed,
    Uncertain,
    finish,
    read,
    resamples_of,
    show,
)


def _draw_tail(canvas: Canvas, event: Any, *answers: str) -> None:
    def tail(ax: Any) -> None:
        from estimators import plots

        plots.tail(event, ax=ax, answers=answers)

    canvas.draw(event, ["tail"], tail=tail)


def rate(
    problem: Problem,
    twist: Annotated[float | None, Option(help="Also give the cost exponent of this other twist.")] = None,
    latex: Annotated[bool, Option("--latex", help="Print the formulas in LaTeX.")] = False,
    overrides: Overrides = None,
    as_json: AsJson = False,
    plot: Plot = None,
    pictures: Pictures = None,
) -> None:
    """The decay rate, the optimal twist and their formulas."""
    import ldtools
    from ldtools.core.event import reduced
    from ldtools.models import family_of

    event, canvas = read(problem, overrides), Canvas(plot, pictures)
    result = ldtools.rate(event, twist)
    if latex and not as_json:
        print("\n".join(formula.latex for formula in result.formulas.values()))
    else:
        show(result, as_json)
    if hasattr(result, "variables"):  # each point of its rate function may need a simulation
        canvas.draw(event, ["paths", "plane", "twist"])
    else:
        canvas.draw(event, ["rate-function", "paths", "cost" if family_of(reduced(event)).log_cost else "twist"])


def approximate(
    problem: Problem,
    method: MethodName = "auto",
    overrides: Overrides = None,
    as_json: AsJson = False,
    plot: Plot = None,
    pictures: Pictures = None,
) -> None:
    """An asymptotic approximation of the probability."""
    import ldtools

    event, canvas = read(problem, overrides), Canvas(plot, pictures)
    show(ldtools.approximate(event, method), as_json)
    _draw_tail(canvas, event, "approximate")


def exact(
    problem: Problem,
    method: MethodName = "auto",
    digits: Annotated[int | None, Option(help="Significant digits to reach.")] = None,
    mean: Annotated[bool, Option("--mean", help="Also the mean of the quantity X that the event is about.")] = False,
    excess: Annotated[bool, Option("--excess", help="Also E max(X - level, 0), such as a stop-loss premium.")] = False,
    density: Annotated[
        float | None, Option(metavar="TIME", help="For a first passage, also its density there.")
    ] = None,
    uncertainty: Uncertain = False,
    resamples: Resamples = None,
    seed: Seed = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
    plot: Plot = None,
    pictures: Pictures = None,
) -> None:
    """The numerically exact probability, with an error estimate."""
    import ldtools

    event, canvas = read(problem, overrides), Canvas(plot, pictures)
    result = ldtools.exact(event, method, digits, uncertainty=resamples_of(uncertainty, resamples), rng=seed)
    extras: dict[str, Any] = {}
    if mean:
        extras["mean"] = ldtools.mean(event, digits)
    if excess:
        extras["excess"] = ldtools.excess(event, digits)
    if density is not None:
        extras["density"] = ldtools.passage_density(event, density, digits or 10)
    show(result, as_json, extras)
    _draw_tail(canvas, event, "approximate", "exact")
    moments = [extras[name] for name in ("mean", "excess") if name in extras]
    finish(digits is None or all(part.relative_error <= 10.0**-digits for part in (result, *moments)))
