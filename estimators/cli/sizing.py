"""The `size` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from estimators.cli.figures import Canvas
from estimators.cli.shared import (
    AsJson,
    Overrides,
    Pictures,
    Plot,
    Problem,
    Resamples,
    Seed,
    Uncertain,
    assignments,
    finish,
    resamples_of,
    show,
)
from estimators.cli.simulation import Workers

if TYPE_CHECKING:
    from ldtools import Event

Target = Annotated[
    str, Option(metavar="NUMBER", help="The target: 1e-9, 0.5%, 1/200 or '1 in 200'.", show_default=False)
]
Over = Annotated[
    str | None, Option(metavar="KEY", help="What to size, such as servers or model.arrivals.rate. [default: the level]")
]
Method = Annotated[str, Option(help="An exact route by name, 'simulation' or 'approximation'.")]
Rtol = Annotated[float | None, Option(help="If it simulates, the relative error near the target. [default: 0.01]")]
MaxSeconds = Annotated[float | None, Option(help="If it simulates, a limit on all the sampling time. [default: 60]")]


def _read(problem: Path, overrides: list[str] | None, over: str | None) -> "Event":
    """A model that is unstable as written is still a start, if one of its own keys is to change."""
    from ldtools.data.problem import load, load_even_if_unstable
    from ldtools.errors import UnstableError
    from ldtools.verbs.sizing.keys import full_key

    changes = assignments(overrides, "--set")
    try:
        return load(problem, changes)
    except UnstableError as error:
        event = load_even_if_unstable(problem, changes)
        if over is None or (error.key == "model" and not full_key(event, over).startswith("model.")):
            raise
        return event


def size(
    problem: Problem,
    probability: Target,
    over: Over = None,
    method: Method = "auto",
    rtol: Rtol = None,
    max_seconds: MaxSeconds = None,
    uncertainty: Uncertain = False,
    resamples: Resamples = None,
    seed: Seed = None,
    workers: Workers = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
    plot: Plot = None,
    pictures: Pictures = None,
) -> None:
    """The least generous level or parameter that meets a target probability."""
    import ldtools
    from ldtools.core.description import with_entry

    event, canvas = _read(problem, overrides, over), Canvas(plot, pictures, own=("sizing",))
    result = ldtools.size(
        event,
        probability,
        method,
        over,
        rtol=rtol,
        max_seconds=max_seconds,
        rng=seed,
        workers=workers,
        uncertainty=resamples_of(uncertainty, resamples),
    )
    show(result, as_json)
    sized = with_entry(event, result.key.removeprefix("event."), result.value)

    def sizing(ax: Any) -> None:
        from estimators import plots

        plots.sizing(sized, result, ax, workers=workers)

    def tail(ax: Any) -> None:
        from estimators import plots

        plots.tail(sized, ax=ax, answers=("approximate", "exact"))

    canvas.draw(sized, ["sizing"], sizing=sizing, tail=tail)
    finish(result.trustworthy)
