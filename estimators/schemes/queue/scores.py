"""Score functions: the derivative of a draw's log density in each parameter of the model.

Kriman and Rubinstein, "Polynomial time algorithms for estimation of rare events in queueing models",
section 6.4. sympy differentiates each law's density; a central difference carries the model's
parameter to those of its laws and moves, which for a plain law is exact.
"""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre, polynomial

from estimators.samplers.cells import Cells
from estimators.samplers.inversion import DEGREE
from ldtools.arrivals import MAP, MMPP
from ldtools.core.description import Description, fields_of
from ldtools.errors import InputError
from ldtools.laws import Law, formulas, measure
from ldtools.models.queue.model import Backlog
from ldtools.models.queue.workload import WorkEvent, Workload, workload_of
from ldtools.numerics.arrays import Array

_STEP = 1e-6
_NODES, _WEIGHTS = legendre.leggauss(24)
_FRACTIONS = (_NODES + 1) / 2
# The least-squares polynomial keeps each piece's mean score, even where the score is singular.
_TO_SERIES = np.linalg.pinv(np.sqrt(_WEIGHTS)[:, None] * polynomial.polyvander(_FRACTIONS, DEGREE)) * np.sqrt(_WEIGHTS)


class Change(NamedTuple):
    """The model with one parameter a little lower and a little higher."""

    lower: Workload
    upper: Workload
    distance: float
    stretch: tuple[str, float] | None = None  # or: the role whose scale stands in for it, and d log scale


def _nudged(part: Any, name: str, position: tuple[int, ...], step: float) -> Any:
    """Probabilities are moved at the last one's expense, and rates between phases at the diagonal's."""
    values = {
        field.name: np.array(getattr(part, field.name), float)
        for field in fields_of(part)
        if field.name in (name, "d0")
    }
    values[name][position] += step
    if name == "probs":
        values[name][-1] -= step
    if isinstance(part, MAP | MMPP) and len(position) == 2:
        values["d0" if isinstance(part, MAP) else name][position[0], position[0]] -= step
    return dataclasses.replace(part, **{key: value.tolist() for key, value in values.items()})


def _parameters(part: Any, prefix: str = "") -> Iterator[tuple[str, float, Callable[[float], Any]]]:
    """Each parameter's name and value, and a function that makes the part with it moved."""
    for field in fields_of(part):
        name, value = field.name, getattr(part, field.name)
        if isinstance(value, Description):
            for inner, number, move in _parameters(value, f"{prefix}{name}."):
                yield inner, number, lambda step, n=name, m=move: dataclasses.replace(part, **{n: m(step)})  # type: ignore[misc]
        elif isinstance(value, float | tuple) and np.size(value) <= 100:
            for position, number in np.ndenumerate(np.array(value)):
                bound = (
                    position == (np.size(value) - 1,)
                    if name == "probs"
                    else name in ("generator", "d0") and len(set(position)) == 1
                )
                if not bound and (number or not position):
                    label = prefix + name + "".join(f"[{k}]" for k in position)
                    yield label, float(number), lambda step, n=name, p=position: _nudged(part, n, p, step)  # type: ignore[misc]


def laws_of(work: Workload) -> dict[str, list[Law]]:
    """By role; gaps have one law a move."""
    gaps = [work.autoregressive.innovation] if work.autoregressive else [move.gap for move in work.dynamics.moves]  # type: ignore[union-attr]
    return {"gaps": gaps, "service": [work.service], "batch": [work.batch] if work.batch else []}


def _has_score(lower: Workload, upper: Workload) -> bool:
    """A score only sees a change of density, not of the support or of how draws are combined."""
    pairs = [pair for role, laws in laws_of(lower).items() for pair in zip(laws, laws_of(upper)[role], strict=True)]
    memories = {work.autoregressive and work.autoregressive.correlation for work in (lower, upper)}
    same_use = lower.drain == upper.drain and len(memories) == 1
    return same_use and all(a == b or (a.support == b.support and formulas.scores(a) is not None) for a, b in pairs)


def _stand_in(event: WorkEvent, name: str, value: float) -> tuple[str, float] | None:
    """Push a parameter that only sets a scale out into laws that have a score for theirs (section 6.1)."""
    by_name = {workload_of(event.model).drain_key: ("gaps", 1 / (value or 1))}
    if isinstance(event, Backlog) and value:  # a backlog only depends on the ratio of the two scales
        by_name = {"service.value": ("gaps", -1 / value), "arrivals.gaps.value": ("service", -1 / value)}
    laws = laws_of(workload_of(event.model)).get(by_name[name][0], []) if name in by_name else []
    smooth = all(law.support == (0, np.inf) and not measure.is_discrete(law) and formulas.scores(law) for law in laws)
    return by_name[name] if laws and smooth else None


def changes(event: WorkEvent) -> tuple[dict[str, Change], tuple[str, ...]]:
    """The parameters that have a score, and a note on those that have not."""
    work, found, skipped = workload_of(event.model), {}, []
    for name, value, move in _parameters(event.model):
        step = _STEP * (abs(value) if value and not name.endswith(".mu") else 1.0)
        try:
            change = Change(workload_of(move(-step)), workload_of(move(step)), 2 * step)
            scored = _has_score(change.lower, change.upper)
        except (InputError, ValueError):  # the parameter is at the edge of its range
            scored = False
        if scored:
            found[name] = change
        elif stand_in := _stand_in(event, name, value):
            found[name] = Change(work, work, 1.0, stand_in)
        else:
            skipped.append(name)
    note = f"no score function exists for {', '.join(skipped)}: it moves a law's support, or has no density formula"
    return found, (note,) * bool(skipped)


def series(work: Workload, found: dict[str, Change], role: str, k: int, table: Cells) -> Array:
    """By piece and parameter, the score as a polynomial in the uniform number that places the draw."""
    law, result = laws_of(work)[role][k], np.zeros((len(table.pieces), len(found), DEGREE + 1))
    x = np.array([table.at(fraction) for fraction in _FRACTIONS]) if found else np.zeros(0)
    for column, change in enumerate(found.values()):
        lower, upper = (laws_of(side)[role][k].symbol_values for side in change[:2])
        slopes = {symbol: (upper[symbol] - lower[symbol]) / change.distance for symbol in lower}
        if change.stretch is not None and change.stretch[0] == role:
            slopes[formulas.LOG_SCALE] = change.stretch[1]
        for symbol, slope in slopes.items():
            if slope:
                result[:, column] += slope * (_TO_SERIES @ np.nan_to_num(formulas.scores(law)[symbol](x))).T
    return result
