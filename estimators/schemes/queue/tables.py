"""The tables of a queue's arrivals, batches and service times under an exponential twist."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from estimators.plan import Readout
from estimators.samplers import alias
from estimators.samplers.cells import Cells, pool, tabulate
from estimators.schemes.queue import scores as queue_scores
from estimators.schemes.queue.scores import Change, laws_of
from ldtools.arrivals.dynamics import Dynamics, Transition
from ldtools.core.description import list_of, nonnegative, require
from ldtools.errors import InputError, NoMethodError
from ldtools.laws import Deterministic, Law
from ldtools.models.queue.model import Backlog
from ldtools.models.queue.workload import WorkEvent, Workload, level_of
from ldtools.numerics import markov
from ldtools.numerics.arrays import Array, exp, floats, log, log_sum_by_group

MAX_LEVELS = 10_000
_CELL = [("first", "u8"), ("count", "u8")]
MOVE = np.dtype(
    [
        *alias.CHOICE.descr,
        *_CELL,
        ("last_log_ratio", "f8"),
        ("kappa", "f8"),
        ("next", "u8"),
        ("width", "u8"),
        ("arrival", "u8"),
    ],
    align=True,
)
MEASURE = np.dtype(
    [
        *((name, "u8") for name in ("entry", "entries", "service", "services", "batch", "batches")),
        *((name, "f8") for name in ("twist", "service_kappa", "batch_kappa")),
    ],
    align=True,
)
# Columns of the kernels' output. Levels follow, then the two parts of each score.
DENOMINATOR, CUSTOMERS, FIRST_LEVEL = 0, 1, 2


class Tables(NamedTuple):
    pieces: Array
    series: Array  # of the scores, by piece
    moves: Array  # each measure's rows, one a state, then its row of first moves
    move_scores: Array
    measures: Array  # one for each twist


def dynamics_for(work: Workload) -> Dynamics:
    """AR(1) gaps are drawn through their independent innovations."""
    return work.dynamics or Dynamics([Transition(0, 0, 1.0, laws_of(work)["gaps"][0])])


def refuses_dynamics(work: Workload) -> str | None:
    return None if work.dynamics or work.autoregressive else "the arrival process gives no transitions"


def _chain(work: Workload, backwards: bool) -> tuple[Array, Array, Array, Array]:
    """Each move's source, target and chance, and its chance of coming first. Backwards starts at an arrival."""
    moves = dynamics_for(work)
    if backwards:
        first = moves.flow * moves.arrival
        return moves.target, moves.source, moves.flow / moves.visits[moves.target], first / first.sum()
    return moves.source, moves.target, moves.probability, moves.initial[moves.source] * moves.probability


def _moves(work: Workload, twist: float, backwards: bool, offset: int, caution: float) -> tuple[Array, Array]:
    """The table, twisted by the Perron eigenvector, and which move each entry is.

    That twist assumes a long way to go, so a share `caution` of moves, and more of first moves, is plain.
    """
    dynamics, (source, target, chance, first) = dynamics_for(work), _chain(work, backwards)
    kappas = floats([move.gap.kappa(-work.drain * twist) for move in dynamics.moves])
    guide = kappas - work.arrivals.kappa(-work.drain * twist) * dynamics.arrival
    weights = np.zeros((dynamics.states,) * 2)
    np.add.at(weights, (source, target), chance * exp(guide))
    guide = guide + log(np.maximum(markov.perron(weights)[2], 1e-100))[target]
    regular, opening = np.argsort(source, kind="stable"), np.flatnonzero(first)
    order, widths = np.append(regular, opening), np.bincount(source)
    log_masses = np.log(np.append(chance[regular], first[opening]))
    all_widths = np.append(widths, opening.size)
    row = np.repeat(np.arange(all_widths.size), all_widths)
    plain = np.where(row < widths.size, caution, 0.3 * bool(caution))
    guide = guide[order] - log_sum_by_group(log_masses + guide[order], row, all_widths.size)[row]
    choices = alias.guided_choices(
        log_masses, np.logaddexp(guide + log(1 - plain), log(plain)) * bool(twist), all_widths
    )
    table = np.zeros(order.size, MOVE)
    for name in choices.dtype.names or ():
        table[name] = choices[name]
    table["kappa"], table["arrival"] = kappas[order], dynamics.arrival[order]
    # A walk that ends has used no more of its last move than, looking back, whether it was an arrival.
    kind = 2 * row + dynamics.arrival[order]
    chances = [np.bincount(kind, exp(logs))[kind] for logs in (log_masses, log_masses - table["log_ratio"])]
    table["last_log_ratio"] = np.log(chances[0] / chances[1]) * backwards
    table["next"], table["width"] = offset + (np.cumsum(widths) - widths)[target[order]], widths[target[order]]
    return table, order


def _move_scores(work: Workload, found: dict[str, Change], backwards: bool, order: Array) -> Array:
    count, scores = len(dynamics_for(work).moves), np.zeros((order.size, len(found)))
    for column, change in enumerate(found.values()):
        lower, upper = (
            np.append(chance[order[:count]], first[order[count:]])
            for *_, chance, first in (_chain(side, backwards) for side in change[:2])
        )
        scores[:, column] = np.log(upper / lower) / change.distance
    return scores


def tables(
    work: Workload, twists: Sequence[float], backwards: bool, found: dict[str, Change], caution: float = 0.0
) -> Tables:
    made: dict[tuple[Law, float], Cells] = {}
    cells: list[Cells] = []
    series: list[Array] = []
    placed: dict[tuple[str, Law, float, int], int] = {}

    def place(role: str, k: int, tilt: float) -> int:
        law = (laws_of(work)[role] or [Deterministic(1)])[k]
        key = (role, law, tilt, k * bool(found))
        if key not in placed:
            placed[key] = len(cells)
            cells.append(table := made.get((law, tilt)) or made.setdefault((law, tilt), tabulate(law.tilted(tilt))))
            empty = np.zeros((len(table.pieces), len(found), 6))
            series.append(queue_scores.series(work, found, role, k, table) if laws_of(work)[role] else empty)
        return placed[key]

    measures, scores, used = np.zeros(len(twists), MEASURE), [], []
    parts: list[Array] = []
    for measure, twist in zip(measures, twists, strict=True):
        offset, service_kappa = sum(map(len, parts)), float(work.service.kappa(twist))
        moves, order = _moves(work, twist, backwards, offset, caution)
        if found:  # scores are of the whole move
            moves["last_log_ratio"] = moves["log_ratio"]
        count = len(dynamics_for(work).moves)
        measure["entry"], measure["entries"] = offset + count, order.size - count
        measure["twist"], measure["service_kappa"] = twist, service_kappa
        measure["batch_kappa"] = work.per_epoch(floats(service_kappa))
        gaps = [place("gaps", k, -work.drain * twist) for k in order]
        used.append((place("service", 0, twist), place("batch", 0, service_kappa), gaps))
        parts.append(moves)
        scores.append(_move_scores(work, found, backwards, order))
    pieces, starts = pool(cells)
    first, sizes = np.concatenate(starts), np.array([len(table.pieces) for table in cells])
    for measure, moves, (service, batch, gaps) in zip(measures, parts, used, strict=True):
        measure["service"], measure["services"] = first[service], sizes[service]
        measure["batch"], measure["batches"] = first[batch], sizes[batch] * (work.batch is not None)
        moves["first"], moves["count"] = first[gaps], sizes[gaps]
    return Tables(pieces, np.concatenate(series), np.concatenate(parts, dtype=MOVE), np.concatenate(scores), measures)


def asked_for(
    event: WorkEvent, levels: Any, sensitivity: Any
) -> tuple[Array, dict[str, Change], Readout, tuple[str, ...]]:
    """The sorted levels, the parameters to score, the columns of both, and notes."""
    if not isinstance(sensitivity, bool):
        raise InputError(f"must be true or false, not {sensitivity!r}", "sensitivity")
    if levels is not None and sensitivity:
        raise InputError("can only be estimated for one level at a time", "sensitivity")
    wanted = floats(() if levels is None else require("levels", levels, list_of(nonnegative, MAX_LEVELS)))
    effective = np.floor(wanted) if isinstance(event, Backlog) else wanted
    every = np.union1d(effective, [level_of(event)])
    found, notes = queue_scores.changes(event) if sensitivity else ({}, ())
    if sensitivity and not found:
        raise NoMethodError(notes[0] if notes else "the model has no parameters")
    readout = Readout(
        main=FIRST_LEVEL + int(every.searchsorted(level_of(event))),
        customers=CUSTOMERS,
        levels=dict(zip(wanted.tolist(), (FIRST_LEVEL + every.searchsorted(effective)).tolist(), strict=True)),
        scores={name: FIRST_LEVEL + every.size + 2 * k for k, name in enumerate(found)},
    )
    return every, found, readout, notes
