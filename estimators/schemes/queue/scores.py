"""Score functions: the derivative of a draw's log density in each parameter of the model.

For a parameter v and a path with the density f, ∂/∂v E[H] = E[H · S], where the score S = ∂ log f / ∂v is a sum
over the path's draws. Kriman and Rubinstein, "Polynomial time algorithms for estimation of rare events in queueing
models", section 6.4. sympy differentiates each law's density; a central difference carries the model's parameter to
those of its laws and moves, which for a plain law is exact.
"""

import dataclasses
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre, polynomial

from estimators.samplers.cells import Cells
from estimators.samplers.inversion import DEGREE
from ldtools.arrivals import MAP, MMPP
from ldtools.core.description import Description, fields_of, with_entry
from ldtools.errors import InputError, NoMethodError
from ldtools.laws import Law, formulas, measure
from ldtools.models.queue.model import Backlog
from ldtools.models.queue.workload import WorkEvent, Workload, workload_of
from ldtools.numerics.arrays import Array, exp

_STEP = 1e-6  # relative; a central difference then errs by its square, and by about 1e-10 from rounding
_MAX_ENTRIES = 100  # a longer field is passed over, since each entry would add work to every draw
_NEGLIGIBLE_CHANCE = 1e-9  # of a draw whose score is taken to be 0
_NODE_COUNT = 24  # in a piece: four for each coefficient that is fitted

_NODES, _WEIGHTS = legendre.leggauss(_NODE_COUNT)
_FRACTIONS = (_NODES + 1) / 2
# The least-squares polynomial keeps each piece's mean score, even where the score is singular.
_TO_SERIES = np.linalg.pinv(np.sqrt(_WEIGHTS)[:, None] * polynomial.polyvander(_FRACTIONS, DEGREE)) * np.sqrt(_WEIGHTS)


class Stretch(NamedTuple):
    """A change of scale in the laws of one role, which has the same effect as a change of some parameter."""

    role: str
    slope: float  # of the log scale, in the parameter


class Change(NamedTuple):
    """The model with one parameter a little lower and a little higher."""

    lower: Workload
    upper: Workload
    distance: float
    stretch: Stretch | None = None  # stands in for a parameter that has no score of its own


class _Parameter(NamedTuple):
    name: str
    value: float
    moved: Callable[[float], Any]  # makes the part anew, with a step added to this parameter


def _nudged(part: Any, name: str, position: tuple[int, ...], step: float) -> Any:
    """Probabilities are moved at the last one's expense, and rates between phases at the diagonal's."""
    touched = [field.name for field in fields_of(part) if field.name in (name, "d0")]
    values = {key: np.array(getattr(part, key), float) for key in touched}
    values[name][position] += step
    if name == "probs":
        values[name][-1] -= step
    if isinstance(part, MAP | MMPP) and len(position) == 2:
        phase, _ = position
        with_diagonal = "d0" if isinstance(part, MAP) else name
        values[with_diagonal][phase, phase] -= step
    return dataclasses.replace(part, **{key: value.tolist() for key, value in values.items()})


def _nudged_within(part: Any, name: str, inner: _Parameter, step: float) -> Any:
    return dataclasses.replace(part, **{name: inner.moved(step)})


def _nudged_among(part: Any, name: str, k: int, inner: _Parameter, step: float) -> Any:
    return with_entry(part, f"{name}[{k}]", inner.moved(step))


def _is_free(name: str, values: Array, position: tuple[int, ...]) -> bool:
    """An entry is no parameter if the others fix it, or if it is a 0 that marks what cannot happen."""
    if position and values[position] == 0:
        return False
    if name == "probs":
        return position != (values.size - 1,)
    on_diagonal = len(set(position)) == 1
    return not (on_diagonal and name in ("generator", "d0"))


def _parameters(part: Any, prefix: str = "") -> Iterator[_Parameter]:
    """Those of a model or of a part of one, at any depth."""
    for field in fields_of(part):
        name = field.name
        value = getattr(part, name)
        if isinstance(value, Description):
            for inner in _parameters(value, f"{prefix}{name}."):
                yield inner._replace(moved=partial(_nudged_within, part, name, inner))
        elif isinstance(value, tuple) and isinstance(value[0], Description):
            for k, law in enumerate(value):
                for inner in _parameters(law, f"{prefix}{name}[{k}]."):
                    yield inner._replace(moved=partial(_nudged_among, part, name, k, inner))
        elif isinstance(value, float | tuple) and np.size(value) <= _MAX_ENTRIES and np.isfinite(value).all():
            values = np.array(value)
            for position, number in np.ndenumerate(values):
                if _is_free(name, values, position):
                    label = prefix + name + "".join(f"[{k}]" for k in position)
                    yield _Parameter(label, float(number), partial(_nudged, part, name, position))


def _long_fields(part: Any, prefix: str = "") -> Iterator[str]:
    """The names of those that `_parameters` passes over."""
    for field in fields_of(part):
        value = getattr(part, field.name)
        if isinstance(value, Description):
            yield from _long_fields(value, f"{prefix}{field.name}.")
        elif isinstance(value, tuple) and np.size(value) > _MAX_ENTRIES:
            yield prefix + field.name


def laws_of(work: Workload) -> dict[str, list[Law]]:
    """By role; gaps have one law a move."""
    if work.autoregressive:
        gaps = [work.autoregressive.innovation]
    else:
        assert work.dynamics is not None
        gaps = [move.gap for move in work.dynamics.moves]
    return {"gaps": gaps, "service": [work.service], "batch": [work.batch] if work.batch else []}


def _has_score(lower: Workload, upper: Workload) -> bool:
    """A score only sees a change of density, not of the support or of how draws are combined."""
    memories = {work.autoregressive and work.autoregressive.correlation for work in (lower, upper)}
    if lower.drain != upper.drain or len(memories) > 1:
        return False
    upper_laws = laws_of(upper)
    for role, laws in laws_of(lower).items():
        for before, after in zip(laws, upper_laws[role], strict=True):
            if before != after and (before.support != after.support or formulas.scores(before) is None):
                return False
    return True


def _central_change(parameter: _Parameter) -> Change | None:
    """None if the parameter has no score."""
    is_location = parameter.name.endswith(".mu")  # whose size says nothing of the law's scale
    step = _STEP * (abs(parameter.value) if parameter.value and not is_location else 1.0)
    try:
        lower = workload_of(parameter.moved(-step))
        upper = workload_of(parameter.moved(step))
        return Change(lower, upper, 2 * step) if _has_score(lower, upper) else None
    except (InputError, ValueError):  # the parameter is at the edge of its range
        return None


def _can_stretch(law: Law) -> bool:
    return law.support == (0, np.inf) and not measure.has_atoms(law) and bool(formulas.scores(law))


def _stand_in(event: WorkEvent, parameter: _Parameter) -> Stretch | None:
    """Push a parameter that only sets a scale out into laws that have a score for theirs (section 6.1)."""
    work = workload_of(event.model)
    if isinstance(event, Backlog) and parameter.value:  # a backlog only depends on the ratio of the two scales
        role = {"service.value": "gaps", "arrivals.gaps.value": "service"}.get(parameter.name)
        slope = -1 / parameter.value
    else:  # a faster drain does what longer gaps do
        role = "gaps" if parameter.name == work.drain_key else None
        slope = 1 / (parameter.value or 1)
    if role is None or not all(map(_can_stretch, laws_of(work)[role])):
        return None
    return Stretch(role, slope)


def changes_of(event: WorkEvent) -> tuple[dict[str, Change], tuple[str, ...]]:
    """The parameters that have a score, and a note on those that have not."""
    work = workload_of(event.model)
    changes = {}
    skipped = []
    for parameter in _parameters(event.model):
        if change := _central_change(parameter):
            changes[parameter.name] = change
        elif stretch := _stand_in(event, parameter):
            changes[parameter.name] = Change(work, work, 1.0, stretch)
        else:
            skipped.append(parameter.name)
    note = f"no score function exists for {', '.join(skipped)}: it moves a law's support, or has no density formula"
    too_long = [f"{name} is left out, as it has more than {_MAX_ENTRIES} entries" for name in _long_fields(event.model)]
    return changes, (*([note] if skipped else []), *too_long)


def _slopes(change: Change, role: str, k: int) -> dict[Any, float]:
    """The derivative in the model's parameter of each symbol of the role's k-th law."""
    lower = laws_of(change.lower)[role][k].symbol_values
    upper = laws_of(change.upper)[role][k].symbol_values
    slopes = {symbol: (upper[symbol] - lower[symbol]) / change.distance for symbol in lower}
    if change.stretch is not None and change.stretch.role == role:
        slopes[formulas.LOG_SCALE] = change.stretch.slope
    return slopes


def _finite_scores(at_nodes: Array, table: Cells) -> Array:
    """By node and piece. A draw can round onto an end of the support, where a score is infinite, but hardly ever."""
    finite = np.isfinite(at_nodes)
    chances = exp(table.log_mass[table.piece_cell] + table.piece_log_chance)
    if (_WEIGHTS / 2 @ ~finite) @ chances > _NEGLIGIBLE_CHANCE:
        raise NoMethodError("a score function is not finite where its law has mass, so sensitivities cannot be found")
    return np.where(finite, at_nodes, 0.0)


def score_series(work: Workload, changes: dict[str, Change], role: str, k: int, table: Cells) -> Array:
    """By piece and parameter, the score as a polynomial in the uniform number that places the draw."""
    series = np.zeros((len(table.pieces), len(changes), DEGREE + 1))
    if not changes:
        return series
    law = laws_of(work)[role][k]
    x = np.array([table.at(fraction) for fraction in _FRACTIONS])
    for column, change in enumerate(changes.values()):
        for symbol, slope in _slopes(change, role, k).items():
            if slope:
                at_nodes = _finite_scores(formulas.scores(law)[symbol](x), table)
                series[:, column] += slope * (_TO_SERIES @ at_nodes).T
    return series
