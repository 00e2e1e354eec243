"""Options that verbs share, and reading and printing for them."""

import json
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

if TYPE_CHECKING:
    from ldtools import Event
    from ldtools.results import Result

NO_ANSWER, BAD_INPUT = 1, 2

Problem = Annotated[Path, typer.Argument(help="A TOML problem file.", readable=False, show_default=False)]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object.")]
Overrides = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Override a key, as in event.above=150.")
]
MethodName = Annotated[str, Option("--method", help="A method by name; 'paper' is the source paper's.")]
Rtol = Annotated[float | None, Option(help="Relative standard error to reach. [default: 0.01, without --samples]")]
Samples = Annotated[float | None, Option(metavar="INTEGER", help="Replications to draw; with --rtol, at most.")]
MaxSeconds = Annotated[float | None, Option(help="Limit on the sampling time. [default: 60, without --samples]")]
Seed = Annotated[int | None, Option(help="The same seed gives the same digits.")]
Workers = Annotated[int | None, Option(help="Threads to use. [default: all cores]")]


def assignments(texts: list[str] | None, flag: str) -> dict[str, Any]:
    """KEY=VALUE pairs, with each value read as TOML or else taken as a string."""
    from ldtools import InputError

    pairs = {}
    for text in texts or []:
        key, equals, value = (part.strip() for part in text.partition("="))
        if not (key and equals and value):
            raise InputError(f"expected KEY=VALUE, not {text!r}", flag)
        try:
            pairs[key] = tomllib.loads(f"value = {value}")["value"]
        except (ValueError, RecursionError):
            pairs[key] = value
    return pairs


def read(problem: Path, overrides: list[str] | None) -> "Event":
    import ldtools

    return ldtools.load(problem, assignments(overrides, "--set"))


def finish(result: "Result", as_json: bool, trustworthy: bool = True) -> None:
    print(json.dumps(result.to_dict(), allow_nan=False) if as_json else repr(result))
    if not trustworthy:
        raise typer.Exit(NO_ANSWER)
