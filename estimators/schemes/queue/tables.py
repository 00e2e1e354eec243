"""The tables of a queue's arrivals, batches and service times under an exponential twist θ.

Service times are tilted by θ, a batch's size by κ_service(θ), and gaps by −cθ, where c is the drain. A move of the
arrival process from state i to state j, which has the chance p, is taken with a chance in proportion to

    p · exp(κ_gap(−cθ) − a · κ_arrivals(−cθ)) · h(j).

Here a is 1 if the move brings customers and 0 if not, and h is the right Perron eigenvector of the matrix of these
terms without h.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from estimators.samplers import alias
from estimators.samplers.cells import Cells, pool, tabulate
from estimators.samplers.inversion import DEGREE
from estimators.schemes.queue.scores import Change, laws_of, score_series
from estimators.schemes.queue.steps import MEASURE, MOVE, Tables
from ldtools.arrivals.dynamics import Dynamics, Transition
from ldtools.laws import Deterministic, Law
from ldtools.models.queue.workload import Workload
from ldtools.numerics import markov
from ldtools.numerics.arrays import Array, exp, floats, log, log_sum_by_group

_OPENING_CAUTION = 0.3  # the plain share of first moves; it can be large, since a path pays for it only once


def dynamics_for(work: Workload) -> Dynamics:
    """AR(1) gaps are drawn through their independent innovations."""
    return work.dynamics or Dynamics([Transition(0, 0, 1.0, laws_of(work)["gaps"][0])])


def refuses_dynamics(work: Workload) -> str | None:
    return None if work.dynamics or work.autoregressive else "the arrival process gives no transitions"


def memory_of(work: Workload) -> float:
    """The share of a gap that is carried over from the one before."""
    return work.autoregressive.correlation if work.autoregressive else 0.0


class Chain(NamedTuple):
    """The arrival process in one direction of time; each array is by move."""

    source: Array
    target: Array
    chance: Array  # given its source
    opening_chance: Array  # of coming first


def chain_of(work: Workload, backwards: bool) -> Chain:
    """Backwards, the chain starts at an arrival."""
    moves = dynamics_for(work)
    if not backwards:
        return Chain(moves.source, moves.target, moves.probability, moves.initial[moves.source] * moves.probability)
    arriving = moves.flow * moves.arrival
    return Chain(
        source=moves.target,
        target=moves.source,
        chance=moves.flow / moves.visits[moves.target],
        opening_chance=arriving / arriving.sum(),
    )


class Layout(NamedTuple):
    """The order of a table of moves: a row for each state, then the opening row."""

    regular: Array  # the moves, sorted by their source
    opening: Array  # the moves that can come first
    widths: Array  # of the rows

    @classmethod
    def of(cls, chain: Chain) -> "Layout":
        opening = np.flatnonzero(chain.opening_chance)
        widths = np.append(np.bincount(chain.source), opening.size)
        return cls(np.argsort(chain.source, kind="stable"), opening, widths)

    @property
    def moves(self) -> Array:
        """Which move each entry is."""
        return np.append(self.regular, self.opening)

    @property
    def rows(self) -> Array:
        """Which row each entry is in."""
        return np.repeat(np.arange(self.widths.size), self.widths)

    def chances(self, chain: Chain) -> Array:
        """Each entry's chance within its row."""
        return np.append(chain.chance[self.regular], chain.opening_chance[self.opening])


def _gap_kappas(work: Workload, twist: float) -> Array:
    """By move."""
    dynamics = dynamics_for(work)
    return floats([law.kappa(-work.drain * twist) for law in dynamics.laws])[dynamics.law_index]


def _log_factors(work: Workload, twist: float) -> Array:
    """By move, the terms of the matrix over the moves' chances."""
    return _gap_kappas(work, twist) - work.arrivals.kappa(-work.drain * twist) * dynamics_for(work).arrival


def log_perron_vector(work: Workload, chain: Chain, twist: float) -> Array:
    """log h, by state."""
    logs = np.full((dynamics_for(work).states,) * 2, -np.inf)
    np.logaddexp.at(logs, (chain.source, chain.target), np.log(chain.chance) + _log_factors(work, twist))
    _, log_right = markov.log_perron_vectors(logs)
    return log_right


def _perron_guide(work: Workload, chain: Chain, twist: float) -> Array:
    """By move, the log of the factor by which the twist favours it."""
    return _log_factors(work, twist) + log_perron_vector(work, chain, twist)[chain.target]


def _cautious(layout: Layout, log_masses: Array, log_guide: Array, caution: float) -> Array:
    """By entry, the guide of a mixture that takes a share `caution` of moves, and more of first moves, untwisted.

    The Perron twist assumes a long way to go. The mixture bounds the weight of a move where that is not so.
    """
    rows = layout.rows
    is_opening = rows == layout.widths.size - 1
    plain = np.where(is_opening, _OPENING_CAUTION if caution else 0.0, caution)
    normalised = log_guide - log_sum_by_group(log_masses + log_guide, rows, layout.widths.size)[rows]
    return np.logaddexp(normalised + log(1 - plain), log(plain))


def _log_ratio_of_kind(layout: Layout, table: Array, log_masses: Array) -> Array:
    """By entry, the log likelihood ratio of knowing only whether the move that its row picked is an arrival."""
    kind = 2 * layout.rows + table["arrival"].astype(int)
    plain = np.bincount(kind, exp(log_masses))
    twisted = np.bincount(kind, exp(log_masses - table["log_ratio"]))
    return np.log(plain[kind] / twisted[kind])


def _move_table(work: Workload, twist: float, backwards: bool, caution: float) -> Array:
    """One measure's moves, with rows counted from its own start, and the gaps' pieces left to fill in."""
    dynamics = dynamics_for(work)
    chain = chain_of(work, backwards)
    layout = Layout.of(chain)
    kappas = _gap_kappas(work, twist)
    log_masses = np.log(layout.chances(chain))
    if twist:
        log_guide = _cautious(layout, log_masses, _perron_guide(work, chain, twist)[layout.moves], caution)
    else:
        log_guide = np.zeros(log_masses.size)
    choices = alias.guided_choices(log_masses, log_guide, layout.widths)

    table = np.zeros(log_masses.size, MOVE)
    for name in choices.dtype.names or ():
        table[name] = choices[name]
    table["kappa"] = kappas[layout.moves]
    table["arrival"] = dynamics.arrival[layout.moves]
    # A walk that ends has used no more of its last move than, looking back, whether it was an arrival.
    if backwards:
        table["last_log_ratio"] = _log_ratio_of_kind(layout, table, log_masses)
    row_starts = np.cumsum(layout.widths) - layout.widths
    targets = chain.target[layout.moves]
    table["next"] = row_starts[targets]
    table["width"] = layout.widths[targets]
    return table


def move_scores(layout: Layout, changes: dict[str, Change], backwards: bool) -> Array:
    """By entry and parameter, the derivative of the log chance."""
    scores = np.zeros((layout.moves.size, len(changes)))
    for column, change in enumerate(changes.values()):
        lower = layout.chances(chain_of(change.lower, backwards))
        upper = layout.chances(chain_of(change.upper, backwards))
        scores[:, column] = np.log(upper / lower) / change.distance
    return scores


class _Place(NamedTuple):
    """Of a law's pieces, among those of all laws."""

    first: int
    size: int


class _Shelf:
    """Collects tilted laws and their scores, and tabulates each law only once."""

    def __init__(self, work: Workload, changes: dict[str, Change]) -> None:
        self.cells: list[Cells] = []
        self.series: list[Array] = []
        self._work = work
        self._changes = changes
        self._tabulated: dict[tuple[Law, float], Cells] = {}
        self._places: dict[tuple[str, Law, float, int | None], _Place] = {}

    def place(self, role: str, k: int, tilt: float) -> _Place:
        """Where the role's k-th law is, at this tilt."""
        laws = laws_of(self._work)[role]
        law = laws[k] if laws else Deterministic(1)  # the batch of single arrivals
        # Two moves with equal laws share their pieces, unless they have scores, which may differ.
        key = (role, law, tilt, k if self._changes else None)
        if key in self._places:
            return self._places[key]

        if (law, tilt) not in self._tabulated:
            self._tabulated[law, tilt] = tabulate(law.tilted(tilt))
        table = self._tabulated[law, tilt]
        self._places[key] = _Place(first=sum(len(cells.pieces) for cells in self.cells), size=len(table.pieces))
        self.cells.append(table)
        if laws:
            self.series.append(score_series(self._work, self._changes, role, k, table))
        else:
            self.series.append(np.zeros((len(table.pieces), len(self._changes), DEGREE + 1)))
        return self._places[key]


def tables_for(
    work: Workload, twists: Sequence[float], backwards: bool, changes: dict[str, Change], caution: float = 0.0
) -> Tables:
    """One measure for each twist. A share `caution` of the moves is left untwisted."""
    layout = Layout.of(chain_of(work, backwards))
    shelf = _Shelf(work, changes)
    measures = np.zeros(len(twists), MEASURE)
    move_tables = []
    for number, twist in enumerate(twists):
        offset = number * layout.moves.size
        moves = _move_table(work, twist, backwards, caution)
        moves["next"] += offset
        if changes:  # scores are of the whole move
            moves["last_log_ratio"] = moves["log_ratio"]
        gaps = [shelf.place("gaps", k, -work.drain * twist) for k in layout.moves]
        moves["first"] = [place.first for place in gaps]
        moves["count"] = [place.size for place in gaps]
        move_tables.append(moves)

        service_kappa = float(work.service.kappa(twist))
        service = shelf.place("service", 0, twist)
        batch = shelf.place("batch", 0, service_kappa)
        measure = measures[number]
        measure["opening_row"] = offset + layout.regular.size
        measure["opening_width"] = layout.opening.size
        measure["service_first"] = service.first
        measure["service_count"] = service.size
        measure["batch_first"] = batch.first
        measure["batch_count"] = 0 if work.batch is None else batch.size
        measure["twist"] = twist
        measure["service_kappa"] = service_kappa
        measure["batch_kappa"] = work.per_epoch(floats(service_kappa))

    pieces, _ = pool(shelf.cells)
    plain_scores = move_scores(layout, changes, backwards)  # of the plain law, so the same for every twist
    return Tables(
        pieces=pieces,
        series=np.concatenate(shelf.series),
        moves=np.concatenate(move_tables, dtype=MOVE),
        move_scores=np.concatenate([plain_scores] * len(twists)),
        measures=measures,
    )
