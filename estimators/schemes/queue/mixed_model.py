"""A queue's laws cut into narrow cells, and the exponential twists of any part of that model.

A part keeps some of the arrivals' states, and the service times and batches up to a cap. With each cell at its mean, a
move of chance p whose gap drains A, and that brings the work B if it is an arrival, has the weight

    p · E exp(−θA) · E[exp(θB); within the cap].

The part's Lundberg root is the θ at which the matrix of these weights has the Perron root 1.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.samplers.cells import Cells, pool, tabulate
from estimators.schemes.queue.mixed_kernel import ENTRY, Model, Row
from estimators.schemes.queue.scores import Change, score_series
from estimators.schemes.queue.tables import Layout, chain_of, dynamics_for, move_scores
from ldtools.laws import Law, measure
from ldtools.models.queue import reach
from ldtools.models.queue.workload import Workload
from ldtools.numerics import markov
from ldtools.numerics.arrays import Array, exp, finite_or_zero, log, log_sum, log_sum_by_group

_CUT_RATIO = 1.1  # of the distances of neighbouring cuts from an end of the support
_EVEN_CUTS = 100  # across the bulk, for a law that is narrow beside its distance from the ends
_BULK_SPREADS = 8
_GAP_DEPTH = 40  # longer gaps share a cell, as no twist favours them


class Part(NamedTuple):
    states: Array  # whether each is kept
    cap: float  # on a service time, and on a batch's mean work


class Twisted(NamedTuple):
    """What a twist of a part does. Means are over the long run."""

    log_guide: Array  # by entry; −inf outside the part
    state_shares: Array
    climb: float  # a move
    drained: float  # a move
    customers: float  # a move


class _CutLaw(NamedTuple):
    cells: Cells
    used: Array  # the cells that have mass
    values: Array  # their means
    log_masses: Array

    def log_terms(self, tilt: float, cap: float = math.inf) -> Array:
        return np.where(self.values <= cap, self.log_masses + tilt * self.values, -np.inf)

    def kappa(self, tilt: float, cap: float = math.inf) -> float:
        return float(log_sum(self.log_terms(tilt, cap)))

    def mean(self, tilt: float, cap: float = math.inf) -> float:
        return float(exp(self.log_terms(tilt, cap) - self.kappa(tilt, cap)) @ self.values)


def geometric(least: float, most: float, ratio: float) -> Array:
    return least * ratio ** np.arange(math.log(max(most / least, 1.0), ratio) + 1)


def _cut(law: Law, finest: float, depth: float, marks: Array) -> _CutLaw:
    """Up to where the tail is e^-depth, in cells that narrow towards the ends of the support."""
    low, high = law.support
    top = high if math.isfinite(high) else measure.quantile_beyond(law, -depth)
    centre, spread = measure.bulk(law)
    distances = geometric(finest, top - low, _CUT_RATIO)
    even = centre + _BULK_SPREADS * spread * np.linspace(-1, 1, _EVEN_CUTS)
    cuts = np.unique(np.concatenate([low + distances, high - distances, even, marks]))
    cells = tabulate(law, cuts[(cuts >= low) & (cuts < top)])
    used = np.flatnonzero((cells.count > 0) & (cells.log_mass > -np.inf))
    return _CutLaw(cells, used, cells.average(cells.at(0.5))[used], cells.log_mass[used])


class CutModel:
    """The entries are the moves, then the cells of each gap law, of the service time and of the batch."""

    def __init__(self, work: Workload, changes: dict[str, Change], finest: float, depth: float, caps: Array) -> None:
        """Cells are as narrow as the work `finest`, and tell tails apart down to e^-depth."""
        self.work = work
        self.dynamics = dynamics = dynamics_for(work)
        self.chain = chain_of(work, work.looks_back)
        self.layout = Layout.of(self.chain)
        self._changes = changes
        # Two moves with equal laws share their cells, unless they have scores, which may differ.
        gaps = [_cut(law, finest / work.drain, _GAP_DEPTH, np.zeros(0)) for law in dynamics.laws]
        self._gap_of_move = np.arange(len(dynamics.moves)) if changes else dynamics.law_index
        self.gaps = [gaps[k] for k in dynamics.law_index] if changes else gaps
        self.service = _cut(work.service, finest, depth, caps)
        self.batch = _cut(work.batch, 1 / 2, depth, caps / work.service.mean) if work.batch else None
        self._laws = [*self.gaps, self.service, *([self.batch] if self.batch else [])]

        self.widths = np.append(self.layout.widths, [law.used.size for law in self._laws])
        self.rows = np.repeat(np.arange(self.widths.size), self.widths)  # by entry
        self.moves = self.layout.moves.size  # among the entries
        log_chances = np.log(self.layout.chances(self.chain))
        self.log_masses = np.concatenate([log_chances, *(law.log_masses for law in self._laws)])

    def _batch_cap(self, part: Part) -> float:
        return part.cap / self.work.service.mean

    def _log_factors(self, part: Part, twist: float) -> Array:
        """By move."""
        epoch = self.service.kappa(twist, part.cap)
        if self.batch and math.isfinite(epoch):
            epoch = self.batch.kappa(epoch, self._batch_cap(part))
        gap_kappas = np.array([law.kappa(-self.work.drain * twist) for law in self.gaps])
        factors = gap_kappas[self._gap_of_move] + np.where(self.dynamics.arrival, epoch, 0.0)
        return np.where(part.states[self.chain.target], factors, -np.inf)

    def _log_matrix(self, log_factors: Array) -> Array:
        states = self.dynamics.states
        logs = np.full((states, states), -np.inf)
        np.logaddexp.at(logs, (self.chain.source, self.chain.target), np.log(self.chain.chance) + log_factors)
        return logs

    def growth(self, part: Part, twist: float) -> float:
        """The log of the Perron root."""
        return markov.log_perron_root(self._log_matrix(self._log_factors(part, twist)))

    def twisted(self, part: Part, twist: float) -> Twisted:
        """For a part whose growth is above −inf."""
        chain = self.chain
        log_factors = self._log_factors(part, twist)
        log_left, log_right = markov.log_perron_vectors(self._log_matrix(log_factors))
        move_guide = log_factors + log_right[chain.target]
        log_shares = log_left[chain.source] + np.log(chain.chance) + move_guide
        shares = exp(log_shares - log_sum(log_shares))

        gap_tilt = -self.work.drain * twist
        guides = [move_guide[self.layout.moves], *(law.log_terms(gap_tilt) - law.log_masses for law in self.gaps)]
        guides.append(self.service.log_terms(twist, part.cap) - self.service.log_masses)
        customers = float(shares @ self.dynamics.arrival)
        if self.batch:
            batch_tilt = self.service.kappa(twist, part.cap)
            guides.append(self.batch.log_terms(batch_tilt, self._batch_cap(part)) - self.batch.log_masses)
            customers *= self.batch.mean(batch_tilt, self._batch_cap(part))
        mean_gaps = np.array([law.mean(gap_tilt) for law in self.gaps])
        drained = self.work.drain * float(shares @ mean_gaps[self._gap_of_move])
        return Twisted(
            log_guide=np.concatenate(guides),
            state_shares=np.bincount(chain.source, shares, self.dynamics.states),
            climb=customers * self.service.mean(twist, part.cap) - drained,
            drained=drained,
            customers=customers,
        )

    def heedless(self, log_guide: Array, twist: float) -> Array:
        """The guide with no regard to the state that a move leads to."""
        whole = Part(np.ones(self.dynamics.states, bool), math.inf)
        return np.append(self._log_factors(whole, twist)[self.layout.moves], log_guide[self.moves :])

    def _normalised(self, log_weights: Array) -> tuple[Array, Array]:
        """Log chances within each row, and by entry whether its row has any weight."""
        with np.errstate(invalid="ignore", divide="ignore"):
            totals = log_sum_by_group(log_weights, self.rows, self.widths.size)[self.rows]
        return log_weights - finite_or_zero(totals), np.isfinite(totals)

    def log_gains(self, log_guide: Array, straying: float) -> Array:
        """By entry. A share `straying` of the moves is plain, and of the other draws is from beyond the cap."""
        log_twisted, has_twisted = self._normalised(self.log_masses + log_guide)
        is_move = np.arange(self.rows.size) < self.moves
        log_stray, has_stray = self._normalised(np.where(is_move | np.isinf(log_guide), self.log_masses, -np.inf))
        share = np.where(has_twisted, straying * has_stray, 1.0)
        return np.logaddexp(log_twisted + log(1 - share), log_stray + log(share)) - self.log_masses

    def for_kernel(self) -> Model:
        work, layout = self.work, self.layout
        starts = np.cumsum(self.widths) - self.widths
        pieces, firsts = pool([law.cells for law in self._laws])
        entries = np.zeros(self.rows.size, ENTRY)
        moves, cells = entries[: self.moves], entries[self.moves :]
        cells["first"] = np.concatenate([first[law.used] for first, law in zip(firsts, self._laws, strict=True)])
        cells["count"] = np.concatenate([law.cells.count[law.used] for law in self._laws])
        gap_rows = layout.widths.size + self._gap_of_move[layout.moves]
        targets = self.chain.target[layout.moves]
        moves["first"], moves["count"] = starts[gap_rows], self.widths[gap_rows]
        moves["next"], moves["width"] = starts[targets], self.widths[targets]
        moves["arrival"] = self.dynamics.arrival[layout.moves]

        places = [*(("gaps", k) for k in range(len(self.gaps))), ("service", 0), ("batch", 0)]
        series = [
            score_series(work, self._changes, role, k, law.cells)
            for (role, k), law in zip(places, self._laws, strict=False)
        ]

        def row(number: int) -> Row:
            return Row(int(starts[number]), int(self.widths[number]))

        service_row = layout.widths.size + len(self.gaps)
        return Model(
            entries=entries,
            pieces=pieces,
            series=np.concatenate(series),
            move_scores=move_scores(layout, self._changes, work.looks_back),
            opening=row(layout.widths.size - 1),
            service=row(service_row),
            batch=row(service_row + 1) if self.batch else Row(0, 0),
            drain=float(work.drain),
            backwards=work.looks_back,
            mean_service=float(work.service.mean),
            most_rise=reach.most_work(work),
        )
