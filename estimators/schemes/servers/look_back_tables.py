"""From the ways to the event to the tables that `look_back_kernel` draws from.

Time is cut into bins, and each law into cells. A way favours a service by α + φ of its end. It gives each customer who
arrives in a bin the reward r that such a service has on average, and favours a gap by exp(−∫ψ(r)) over its length,
times the value of the state that it leads back to. Ratios come from the chances that are really used, so the bins
and cells cost variance and never bias.
"""

import math

import numpy as np

from estimators.samplers.cells import PIECE, good_cuts, tabulate
from estimators.schemes import sizes
from estimators.schemes.guided import Drawn, drawn, guided
from estimators.schemes.queue.tables import Layout
from estimators.schemes.servers.bins import Bins, bins_for, first_edges
from estimators.schemes.servers.chain_inflow import ChainInflow, chain_inflow_of
from estimators.schemes.servers.look_back_kernel import Moves, Past
from estimators.schemes.servers.serving import serving_for
from estimators.schemes.servers.ways import Ways
from estimators.schemes.sizes import Sizes
from ldtools.laws import Deterministic
from ldtools.models.servers.model import Queue, QueueEvent, is_for_first_of_batch
from ldtools.numerics.arrays import Array, log_sum

_GAP_CELLS = 32  # for each kind of gap,
_ALL_GAP_CELLS = 160  # but no more than these in all,
_LEAST_GAP_CELLS = 8  # or these each
_SHARP_DROP = 1.0  # in reward from one bin to the one before, which a gap must not jump over unawares
_BEFORE_A_DROP = (0.5, 1.5, 4.0)  # in twisted gaps: where bins are added
_MOST_DROPS = 20  # the sharpest, so that the tables stay small
# This share of first moves is plain, since a slow phase may not last as long as its value assumes. As many again are
# spread evenly, since the value of a rare phase changes too steeply with the reward to be read off a table.
_OPENING_CAUTION = 0.1
_PLACES = ((1 / 6, 0.5), (1 / 2, 0.2), (5 / 6, 0.8))  # in a bin and in a gap's cell, spread evenly over both


def _bins(queue: Queue, ways: Ways, service: Sizes, horizon: float) -> Bins:
    inflow = chain_inflow_of(queue)
    bins = bins_for(queue, ways, service, first_edges(ways, service, horizon))
    rewards = inflow.per_epoch(bins.rewards)
    drops = np.diff(rewards, axis=1).max(axis=0, initial=0.0)
    sharp = np.argsort(-drops)[: min((drops > _SHARP_DROP).sum(), _MOST_DROPS)] + 1
    if not sharp.size:
        return bins
    twisted_gaps = 1 / inflow.psi(rewards[:, sharp]).max(axis=0).clip(min=inflow.epoch_rate)
    added = bins.edges[sharp, None] + np.outer(twisted_gaps, _BEFORE_A_DROP)
    return bins_for(queue, ways, service, np.union1d(bins.edges, added[added < bins.edges[sharp + 1, None]]))


def _gap_cells(inflow: ChainInflow, decays: Array, kinds: int) -> list[Sizes]:
    """For each gap law, fine wherever some twist of it has mass."""
    steepest = max(float(decays.max()), inflow.epoch_rate)
    tilts = -np.geomspace(inflow.epoch_rate / 2, steepest, math.ceil(math.log(4 * steepest / inflow.epoch_rate, 4)))
    tilts = np.maximum(tilts, -decays.max())
    count = int(np.clip(_ALL_GAP_CELLS // kinds, _LEAST_GAP_CELLS, _GAP_CELLS + 2 * tilts.size))
    return [sizes.of_cells(tabulate(law, good_cuts(law, tilts, count), tilts)) for law in inflow.dynamics.laws]


def _gap_guide(bins: Bins, decays: Array, values: Array, gaps: Sizes) -> Array:
    """By way, bin and cell. `decays` and `values` are by way and bin. It averages over places within both."""
    edges = bins.edges[: bins.past + 1]
    integrals = np.pad(np.cumsum(decays * np.diff(edges), axis=1), ((0, 0), (1, 0)))

    def integral_to(times: Array) -> Array:
        place = np.clip(edges.searchsorted(times, "right") - 1, 0, bins.past - 1)
        return integrals[:, place] + decays[:, place] * (np.maximum(times, edges[0]) - edges[place])

    guides = []
    for place, length in _PLACES:
        times = edges[:-1] + place * np.diff(edges)
        landing = times[:, None] - (gaps.low + length * (gaps.high - gaps.low))
        landing_bin = np.clip(edges.searchsorted(landing, "right") - 1, 0, bins.past - 1)
        value = values[:, landing_bin] * (landing >= edges[0])
        guides.append(integral_to(landing) - integral_to(times)[..., None] + value)
    return log_sum(guides, axis=0) - math.log(len(guides))


def _arrival_tables(inflow: ChainInflow, bins: Bins) -> tuple[Moves, Drawn]:
    dynamics, chain = inflow.dynamics, inflow.backwards
    rewards = inflow.per_epoch(bins.rewards)
    decays = inflow.psi(rewards)
    values = inflow.log_state_values(rewards)
    # A kind of gap is a law, and the state that it leads back to.
    kinds, kind_of_move = np.unique(np.column_stack([dynamics.law_index, chain.target]), axis=0, return_inverse=True)
    by_law = _gap_cells(inflow, decays, len(kinds))
    cells = [by_law[law] for law, _ in kinds]
    guides = [_gap_guide(bins, decays, values[state], by_law[law]) for law, state in kinds]
    gap_widths = np.array([len(each.first) for each in cells])
    log_masses = np.concatenate([each.log_mass for each in cells])
    gap_choice, log_gap_means = guided(log_masses, np.concatenate(guides, axis=2), gap_widths)
    offsets = np.cumsum([0] + [len(each.pieces) for each in by_law])
    gaps = Drawn(
        gap_choice,
        first=np.concatenate([by_law[law].first + offsets[law] for law, _ in kinds]),
        number=np.concatenate([each.number for each in cells]),
        pieces=np.concatenate([each.pieces for each in by_law], dtype=PIECE),
    )

    layout = Layout.of(chain)
    kind = kind_of_move.ravel()[layout.moves]
    is_opening = layout.rows == layout.widths.size - 1
    arrival = dynamics.arrival[layout.moves]
    log_chances = np.log(layout.chances(chain))
    guide = log_gap_means[..., kind] + rewards[..., None] * (arrival & ~is_opening)
    opening = guide[..., is_opening] - log_sum(log_chances[is_opening] + guide[..., is_opening])[..., None]
    evenly = -log_chances[is_opening] - math.log(is_opening.sum())
    cautious = math.log(_OPENING_CAUTION) + np.logaddexp(0.0, evenly)
    guide[..., is_opening] = np.logaddexp(opening + math.log(1 - 2 * _OPENING_CAUTION), cautious)
    choice, _ = guided(log_chances, guide, layout.widths)
    row_starts = np.cumsum(layout.widths) - layout.widths
    targets = chain.target[layout.moves]
    moves = Moves(
        choice,
        arrival,
        next_row=row_starts[targets],
        next_width=layout.widths[targets],
        gap_row=(np.cumsum(gap_widths) - gap_widths)[kind],
        gap_width=gap_widths[kind],
        opening_row=int(row_starts[-1]),
        opening_width=int(layout.widths[-1]),
    )
    return moves, gaps


def _batch_tables(event: QueueEvent, bins: Bins, scores_earlier: bool) -> tuple[Drawn, Drawn]:
    """For earlier epochs, and for the one at time 0."""
    inflow = chain_inflow_of(event.model)
    single = drawn(sizes.of_cells(tabulate(Deterministic(1))), np.zeros((len(bins.rewards), 1, 1)))
    if inflow.batch is None:
        return single, single
    earlier = drawn(inflow.batch, inflow.batch_guide(bins.rewards))
    if is_for_first_of_batch(event):
        return earlier, single
    # An empty last batch must stay possible where the arrivals before it are scored too.
    least_size = 1.0 if scores_earlier else 0.0
    return earlier, drawn(inflow.batch, inflow.own_batch_guide(bins.rewards[:, -1:], least_size))


def past_for(event: QueueEvent, ways: Ways, service: Sizes, horizon: float, window: int) -> Past:
    queue, inflow = event.model, chain_inflow_of(event.model)
    bins = _bins(queue, ways, service, horizon)
    moves, gaps = _arrival_tables(inflow, bins)
    batches, own_batch = _batch_tables(event, bins, scores_earlier=window > 1)
    return Past(
        present_bin=bins.past - 1,
        memory=float(inflow.memory),
        mean_gap=1 / inflow.epoch_rate,
        log_mean_batch=0.0 if is_for_first_of_batch(event) else math.log(inflow.mean_batch),
        has_batches=inflow.batch is not None,
        moves=moves,
        gaps=gaps,
        batches=batches,
        own_batch=own_batch,
        serving=serving_for(queue, ways, service, bins),
    )
