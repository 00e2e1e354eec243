"""Options that verbs share, and reading and printing for them."""

import json
import tomllib
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

if TYPE_CHECKING:
    from ldtools import Event
    from ldtools.core.results import Result

NO_ANSWER, BAD_INPUT = 1, 2
_MAX_VALUES = 10_000

Problem = Annotated[Path, typer.Argument(help="A TOML problem file.", readable=False, show_default=False)]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object.")]
Overrides = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Override a key, as in event.above=150.")
]
MethodName = Annotated[str, Option("--method", help="A method by name; 'paper' is the source paper's.")]
Seed = Annotated[int | None, Option(help="The same seed gives the same digits.")]
Uncertain = Annotated[bool, Option("--uncertainty", help="Also a 95% range, over resamples of the model's data.")]
Resamples = Annotated[int | None, Option(help="How many resamples --uncertainty takes. [default: 119]")]
Plot = Annotated[Path | None, Option(metavar="FILE", help="Also draw a picture (PNG, SVG or PDF).")]
Pictures = Annotated[
    list[str] | None,
    Option(
        "--picture",
        metavar="NAME",
        help="What --plot draws: tail, rate-function, paths, plane, twist, convergence, cost.",
    ),
]


def number_range(text: str, flag: str) -> list[float]:
    """1,2,5 or FROM:TO:STEP, which includes TO."""
    from ldtools import InputError

    try:
        parts = [Decimal(part) for part in text.split(":" if ":" in text else ",")]
        if ":" not in text:
            return [float(part) for part in parts]
        first, last, step = parts if len(parts) != 2 else (*parts, Decimal(1))
        count = int((last - first) / step) + 1
    except (ArithmeticError, ValueError):
        raise InputError(f"expected numbers as 1,2,5 or FROM:TO:STEP, not {text!r}", flag) from None
    if not 1 <= count <= _MAX_VALUES or (last - first) * step < 0:
        raise InputError(f"{text} must give from 1 to {_MAX_VALUES:,} values", flag)
    return [float(first + k * step) for k in range(count)]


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


def resamples_of(uncertainty: bool, resamples: int | None) -> bool | int:
    """The verbs' `uncertainty`. A number of resamples asks for a range by itself."""
    return uncertainty if resamples is None else resamples


def read(problem: Path, overrides: list[str] | None) -> "Event":
    import ldtools

    return ldtools.load(problem, assignments(overrides, "--set"))


def show(result: "Result", as_json: bool, extras: "dict[str, Any] | None" = None) -> None:
    """`extras` are further results, or plain data, by name."""
    if as_json:
        more = {name: part if isinstance(part, dict) else part.to_dict() for name, part in (extras or {}).items()}
        print(json.dumps(result.to_dict() | more, allow_nan=False))
        return
    print(repr(result))
    for name, part in (extras or {}).items():
        lines = (
            [f"{key}  {value:,.6g}" for key, value in part.items() if value] if isinstance(part, dict) else [repr(part)]
        )
        print(f"\n{name}:", *lines, sep="\n")


def finish(trustworthy: bool) -> None:
    if not trustworthy:
        raise typer.Exit(NO_ANSWER)
