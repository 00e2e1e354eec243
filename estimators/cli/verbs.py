"""The verbs of the command line."""

from typing import Annotated, Any

import typer
from typer import Option

from estimators.cli.shared import (
    AsJson,
    MaxSeconds,
    MethodName,
    Overrides,
    Problem,
    Rtol,
    Samples,
    Seed,
    Workers,
    finish,
    read,
)

app = typer.Typer(
    help="Rates, approximations, exact values and simulation of rare events in queues and insurance.\n\n"
    "Exit status: 0 answered, 1 no trustworthy answer, 2 bad input.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


@app.command()
def rate(
    problem: Problem,
    latex: Annotated[bool, Option("--latex", help="Print the formulas in LaTeX.")] = False,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """The decay rate, the optimal twist and their formulas."""
    import ldtools

    result = ldtools.rate(read(problem, overrides))
    if latex and not as_json:
        print("\n".join(formula.latex for formula in result.formulas.values()))
    else:
        finish(result, as_json)


@app.command()
def approximate(
    problem: Problem, method: MethodName = "auto", overrides: Overrides = None, as_json: AsJson = False
) -> None:
    """An asymptotic approximation of the probability."""
    import ldtools

    finish(ldtools.approximate(read(problem, overrides), method), as_json)


@app.command()
def exact(
    problem: Problem,
    method: MethodName = "auto",
    digits: Annotated[int | None, Option(help="Significant digits to reach.")] = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """The numerically exact probability, with an error estimate."""
    import ldtools

    result = ldtools.exact(read(problem, overrides), method, digits)
    finish(result, as_json, not result.warnings)


def _limits(rtol: Rtol, samples: Samples, max_seconds: MaxSeconds, seed: Seed, workers: Workers) -> dict[str, Any]:
    return {"rtol": rtol, "samples": samples, "max_seconds": max_seconds, "rng": seed, "workers": workers}


@app.command()
def estimate(
    problem: Problem,
    method: MethodName = "auto",
    rtol: Rtol = None,
    samples: Samples = None,
    max_seconds: MaxSeconds = None,
    seed: Seed = None,
    workers: Workers = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """The probability by compiled importance sampling."""
    event = read(problem, overrides)
    import estimators

    result = estimators.generate(event, method).run(**_limits(rtol, samples, max_seconds, seed, workers))
    finish(result, as_json, result.trustworthy)


@app.command()
def validate(
    problem: Problem,
    method: MethodName = "auto",
    rtol: Rtol = None,
    samples: Samples = None,
    max_seconds: MaxSeconds = None,
    seed: Seed = None,
    workers: Workers = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Approximation, exact value and estimate side by side."""
    event = read(problem, overrides)
    import estimators

    result = estimators.validate(event, method, **_limits(rtol, samples, max_seconds, seed, workers))
    finish(result, as_json, bool(result.agree and result.estimate and result.estimate.trustworthy))
