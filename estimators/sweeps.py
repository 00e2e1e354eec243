"""One problem over a range of levels, or of any parameter."""

import contextlib
import csv
import io
import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

import ldtools
from estimators import runner
from estimators.estimator import generate
from estimators.result import Estimate
from ldtools.core.description import Check, entry, extended_real, list_of, one_of, real, require, with_entry
from ldtools.core.event import foregone
from ldtools.core.results import Result, finite, html_table, text_table
from ldtools.errors import unknown
from ldtools.numerics import precision
from ldtools.numerics.isolation import isolated
from ldtools.verbs.sizing.keys import full_key

ANSWERS = ("approximate", "exact", "estimate")
MAX_POINTS = 10_000


class Point(NamedTuple):
    """The answers at one value; one is None if it was not asked for, or `notes` says why."""

    value: float
    approximate: ldtools.Approximation | None = None
    exact: ldtools.Exact | None = None
    estimate: Estimate | None = None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, repr=False)
class Sweep(Result):
    """Answers over a range of one key's values.

    Attributes
    ----------
    key : str
    answers : tuple of str
    points : tuple of (value, approximate, exact, estimate, notes)
    """

    key: str
    answers: tuple[str, ...]
    points: tuple[Point, ...]

    @property
    def trustworthy(self) -> bool:
        """Whether every point has every answer, and no estimate is in doubt."""
        return not any(point.notes or (point.estimate and not point.estimate.trustworthy) for point in self.points)

    def _table(self, digits: int) -> list[list[str]]:
        def text(number: Any) -> str:
            return "" if number is None else precision.digits_of(number, digits)

        header = [self.key, *self.answers, *["low", "high", "status"] * ("estimate" in self.answers), "notes"]
        rows = [header]
        for point in self.points:
            results = [getattr(point, name) for name in self.answers]
            row = [f"{point.value:.12g}", *(text(result and result.probability) for result in results)]
            if "estimate" in self.answers:
                row += [*map(text, point.estimate.interval), point.estimate.status] if point.estimate else [""] * 3
            warnings = dict.fromkeys(warning for result in results if result for warning in result.warnings)
            rows.append([*row, "; ".join([*point.notes, *warnings])])
        return rows

    def _for_people(self) -> list[list[str]]:
        rows = self._table(5)
        return rows if any(row[-1] for row in rows[1:]) else [row[:-1] for row in rows]

    def __repr__(self) -> str:
        return text_table(self._for_people())

    def _repr_html_(self) -> str:
        return html_table(self._for_people())

    def to_csv(self) -> str:
        """The table as CSV text; `low` and `high` bound the estimate's 95% interval."""
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(self._table(12))
        return text.getvalue()

    def to_dict(self) -> dict[str, Any]:
        def as_dict(point: Point) -> dict[str, Any]:
            results = {name: getattr(point, name) and getattr(point, name).to_dict() for name in self.answers}
            return {"value": finite(point.value), **results, "notes": list(point.notes)}

        return {"key": self.key, "points": [as_dict(point) for point in self.points]}


def few_numbers(values: Any, check: Check = real) -> tuple[float, ...]:
    """Checks an iterable without ever holding more of it than a sweep takes."""
    if isinstance(values, Iterable):
        values = list(itertools.islice(values, MAX_POINTS + 1))
    return list_of(check, MAX_POINTS)(values)


def _seed_of_point(seed: int, position: int) -> int:
    """Hashed, since seed + position would share streams with the sweeps of neighbouring seeds."""
    return runner.seed_from(np.random.SeedSequence([position, seed]))


def _spelled_out(event: ldtools.Event, key: str) -> str:
    """The ending of a key stands for it, as in `size`."""
    try:
        entry(event, key.removeprefix("event."))
    except (AttributeError, LookupError, TypeError, ValueError):
        with contextlib.suppress(ldtools.InputError):
            return full_key(event, key)
    return key


def _varied(event: ldtools.Event, key: str, value: float) -> ldtools.Event | ldtools.InputError:
    try:
        varied = with_entry(event, key.removeprefix("event."), value)
        foregone(varied)  # a model may be found unstable only here
    except LookupError as error:
        name, choices = error.args
        raise unknown("key", name, choices, key) from None
    except ldtools.InputError as error:
        return error
    return varied


@isolated
def sweep(
    event: ldtools.Event,
    key: str,
    values: Iterable[float],
    answers: Sequence[str] = ANSWERS,
    method: str = "auto",
    rng: Any = None,
    **run: Any,
) -> Sweep:
    """Answer one problem at each of several values of a level or parameter.

    Parameters
    ----------
    event : ldtools.Event
    key : str
        As in a problem file: "event.above", "model.arrivals.rate", "model.arrivals.rates[0]"; or an
        ending that no other key has.
    values : iterable of float
        One that makes the model invalid gets a note instead of answers. Infinity serves where the key takes it.
    answers : sequence of {"approximate", "exact", "estimate"}
        All three by default.
    method : str, default "auto"
        The estimator's method.
    rng : int, numpy.random.Generator or None
        Each point gets its own seed from this one, and its estimate reports that.
    **run
        Passed to `Estimator.run`.

    Returns
    -------
    Sweep
    """
    foregone(event)
    values = require("values", values, lambda given: few_numbers(given, extended_real))
    answers = require("answers", [answers] if isinstance(answers, str) else answers, list_of(one_of(*ANSWERS)))
    key = _spelled_out(event, key)
    events, seed = [_varied(event, key, value) for value in values], runner.seed_from(rng)
    if isinstance(events[0], ldtools.InputError) and all(isinstance(made, ldtools.InputError) for made in events):
        raise events[0]
    solvers: dict[str, Callable[[Any, int], Any]] = {
        "approximate": lambda made, k: ldtools.approximate(made),
        "exact": lambda made, k: ldtools.exact(made),
        "estimate": lambda made, k: generate(made, method).run(rng=_seed_of_point(seed, k), **run),
    }
    points = []
    for k, (value, made) in enumerate(zip(values, events, strict=True)):
        found, notes = {}, [str(made)] if isinstance(made, ldtools.InputError) else []
        for name in () if notes else answers:
            try:
                found[name] = solvers[name](made, k)
            except ldtools.NoMethodError as error:
                notes.append(f"no {name}: {error}")
        points.append(point := Point(value, **found, notes=tuple(notes)))
        if point.estimate and point.estimate.status == "interrupted":
            break
    return Sweep(key, tuple(answers), tuple(points))
