"""Conditional Monte Carlo for heavy-tailed sums.

Asmussen and Kroese, "Improved algorithms for rare event simulation with heavy tails": draw all terms but
one, and take the exact chance that the last is both the largest and large enough.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.plan import NO_CHANGE, Job, Plan
from estimators.samplers import alias
from estimators.samplers.alias import pick
from estimators.samplers.bits import finish, index, new_stream, start
from estimators.samplers.cells import Cells, draw_in_cell, good_cuts, tabulate
from estimators.samplers.curve import evaluate, log_survival_curve
from estimators.samplers.ziggurat import exponential
from estimators.schemes.hazard_twist import refuses_other_arrivals, refuses_sum
from ldtools.asymptotics.sums import refuses_twist
from ldtools.laws import Law, measure
from ldtools.methods import Method
from ldtools.models import Ruin, Tail, Wait
from ldtools.models.risk import level_of
from ldtools.models.single_server import workload_of
from ldtools.numerics.arrays import Array, exp, log_sum
from ldtools.numerics.compiler import Kernel

_GUARANTEE = "unbiased, with bounded relative error for power tails (Asmussen and Kroese)"


@Kernel
def _sums(
    state: Array,
    logs: Array,
    pieces: Array,
    cells: Array,
    choices: Array,
    bands: Array,
    log_edges: Array,
    curve: Array,
    level: float,
    count: int,
    load: float,
) -> None:
    """With a `load`, the count is geometric. The largest term is kept to one band, which has its row of `choices`."""
    stream = new_stream()
    start(stream, state)
    for row in range(len(logs)):
        terms = 1 + int(exponential(stream) / -math.log(load)) if load else count
        band = pick(stream, bands, 0, len(bands)) if len(bands) > 1 else index(0)
        total, largest, log_ratio, first = 0.0, 0.0, bands[band].log_ratio, band * index(len(cells))
        for _ in range(terms - 1):
            chosen = pick(stream, choices, first, len(cells)) if len(cells) > 1 else index(0)
            term = draw_in_cell(stream, pieces, cells[chosen, 0], cells[chosen, 1])
            total, largest, log_ratio = total + term, max(largest, term), log_ratio + choices[first + chosen].log_ratio
        chance = evaluate(curve, max(math.log(max(largest, level - total, 1e-300)), log_edges[band, 0]))
        if log_edges[band, 1] < math.inf:
            beyond = evaluate(curve, log_edges[band, 1]) - chance
            chance += math.log(-math.expm1(beyond)) if beyond < 0 else -math.inf
        logs[row, 0] = log_ratio + math.log(terms * (load if load else 1.0)) + chance
    finish(stream, state)


class _Bands(NamedTuple):
    """Ranges of the largest term, split at `edges`; each is chosen in proportion to exp(log_share)."""

    guides: Array  # of the other terms, by band and cell
    edges: Array = np.empty(0)
    log_share: Array = np.zeros(1)


def _job(law: Law, table: Cells, bands: _Bands, level: float, count: int, load: float) -> Job:
    used, size = np.flatnonzero(table.count), len(bands.guides)
    masses, widths = np.tile(table.log_mass[used], size), np.full(size, used.size)
    choices = alias.guided_choices(masses, bands.guides[:, used].ravel(), widths)
    among = alias.guided_choices(np.zeros(size), bands.log_share, np.array([size]))
    among["log_ratio"] += math.log(size)
    log_edges = np.column_stack([np.append(-np.inf, np.log(bands.edges)), np.append(np.log(bands.edges), np.inf)])
    low = max(law.support[0], 1e-12 * (level or law.spread) / count)
    top = measure.quantile_beyond(law, float(law.log_survival(level)) - 60)
    cells, curve = np.column_stack([table.first[used], table.count[used]]), log_survival_curve(law, low, top)
    arguments = (table.pieces, cells, choices, among, log_edges, curve, level, count, load)
    return Job(_sums, arguments, count + 4 + 1 / (1 - load))


def _plain(law: Law, level: float, count: int, load: float) -> Plan:
    return Plan(_job(law, tabulate(law), _Bands(np.zeros((1, 1))), level, count, load), NO_CHANGE, _GUARANTEE)


def _plain_sum(event: Tail) -> Plan:
    return _plain(event.model.term, event.above, event.model.count, 0.0)


def _pollaczek_khinchine(event: Wait | Ruin) -> Plan:
    work = workload_of(event.model)
    return _plain(measure.integrated_tail(work.service), level_of(event), 1, work.load)


def _chernoff(event: Tail, x: Array, log_mass: Array, caps: Array) -> tuple[Array, Array]:
    """For each cap, the best tilt and the log bound on the other terms, all below it, making up the rest."""
    others = max(event.model.count - 1, 1)
    logs, share = np.where(x <= caps[:, None], log_mass, -np.inf), (event.above - caps) / others
    low, high = np.full(caps.size, 1e-3 / event.above), np.full(caps.size, 1e3 / event.model.term.spread)
    for _ in range(20):
        tilt = np.sqrt(low * high)
        kappa = log_sum(tilted := logs + np.outer(tilt, x))
        short = exp(tilted - kappa[:, None]) @ x < share
        low, high = np.where(short, tilt, low), np.where(short, high, tilt)
    return tilt, others * (kappa - tilt * share)


def _tilted_sum(event: Tail) -> Plan:
    term, level, count = event.model.term, event.above, event.model.count
    spaced = np.append(np.geomspace(min(term.spread, level) / 10, level, 300), np.linspace(0, level, 200))
    table = tabulate(term, np.union1d(good_cuts(term, [], 100, level), spaced))
    x, used = table.typical()[:2].mean(axis=0), table.count > 0
    caps = np.union1d(spaced[spaced > max(level / count, x[used].min())], level)
    tilts, bounds = _chernoff(event, x[used], table.log_mass[used], caps)
    scores = bounds + (log_survival := term.log_survival(caps))
    largest = float(caps[best := scores.argmax()])
    # One large jump: each other term is favoured by what it alone spares the largest.
    twist = float(term.hazard(largest))
    bands = _Bands(term.log_survival(largest - np.minimum(x, largest / 2))[None] - log_survival[best])
    # That guide fails if others rival the largest, or if paths with a smaller largest hold the variance.
    guided = table.log_mass + bands.guides[0]
    rivals = (count - 1) * float(exp(log_sum(guided[x > largest / 2]) - log_sum(guided)))
    second_moments = scores + log_survival + twist * caps
    if count > 1 and (rivals > 0.02 or second_moments[: best + 1].max() > second_moments[best] + 1):
        guides = np.vstack([np.where(x <= caps[:, None], np.outer(tilts, x), 0.0), np.zeros(x.size)])
        shares = np.append(bounds, 0.0) + np.append(term.log_survival(level / count), log_survival)
        bands, twist = _Bands(guides, caps, shares), float(tilts[best])
    return Plan(
        _job(term, table, bands, level, count, 0.0),
        "the largest term is integrated out, and the others are tilted by about exp(twist · x)"
        + "; each range of the largest has its own twist" * bool(bands.edges.size),
        _GUARANTEE,
        settings={"twist": twist},
    )


def _refuses_tilt(event: Tail) -> str | None:
    return refuses_sum(event) or (None if refuses_twist(event) else "the level is below the mean")


CONDITIONAL = (
    Method("tilted-conditional", Tail, _tilted_sum, _refuses_tilt),
    Method("asmussen-kroese", Tail, _plain_sum, refuses_sum, automatic=False),
    Method("asmussen-kroese", (Wait, Ruin), _pollaczek_khinchine, refuses_other_arrivals, automatic=False),
)
