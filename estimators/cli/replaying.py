"""The verb that runs recorded arrivals through a model."""

from typing import Annotated

from typer import Option

from estimators.cli.shared import AsJson, Overrides, Problem, Seed, assignments, show

Passes = Annotated[
    int | None, Option(help="Passes over the record, each with new service times. [default: up to 1,000]")
]


def replay(
    problem: Problem, passes: Passes = None, seed: Seed = None, overrides: Overrides = None, as_json: AsJson = False
) -> None:
    """The recorded arrivals, in their order, through the model."""
    import estimators
    from ldtools.data.problem import load_even_if_unstable

    event = load_even_if_unstable(problem, assignments(overrides, "--set"))
    show(estimators.replay(event, passes=passes, rng=seed), as_json)
