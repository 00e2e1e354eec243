"""Conditional Monte Carlo for heavy-tailed sums.

Asmussen and Kroese, "Improved algorithms for rare event simulation with heavy tails": draw all terms but
one, and take the exact chance that the last is both the largest and large enough.
"""

import math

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
    curve: Array,
    level: float,
    count: int,
    load: float,
) -> None:
    """With a `load`, the count is geometric."""
    stream = new_stream()
    start(stream, state)
    for row in range(len(logs)):
        terms = 1 + int(exponential(stream) / -math.log(load)) if load else count
        total, largest, log_ratio = 0.0, 0.0, 0.0
        for _ in range(terms - 1):
            chosen = pick(stream, choices, 0, len(cells)) if len(cells) > 1 else index(0)
            term = draw_in_cell(stream, pieces, cells[chosen, 0], cells[chosen, 1])
            total, largest, log_ratio = total + term, max(largest, term), log_ratio + choices[chosen].log_ratio
        needed = math.log(max(largest, level - total, 1e-300))
        logs[row, 0] = log_ratio + math.log(terms * (load if load else 1.0)) + evaluate(curve, needed)
    finish(stream, state)


def _job(law: Law, table: Cells, guide: Array, level: float, count: int, load: float) -> Job:
    used = np.flatnonzero(table.count)
    choices = alias.guided_choices(table.log_mass[used], guide[used], np.array([used.size]))
    low = max(law.support[0], 1e-12 * (level or law.spread) / count)
    top = measure.quantile_beyond(law, float(law.log_survival(level)) - 60)
    cells = np.column_stack([table.first[used], table.count[used]])
    arguments = (table.pieces, cells, choices, log_survival_curve(law, low, top), level, count, load)
    return Job(_sums, arguments, count + 4 + 1 / (1 - load))


def _plain_sum(event: Tail) -> Plan:
    term = event.model.term
    return Plan(_job(term, tabulate(term), np.zeros(1), event.above, event.model.count, 0.0), NO_CHANGE, _GUARANTEE)


def _pollaczek_khinchine(event: Wait | Ruin) -> Plan:
    work = workload_of(event.model)
    rises = measure.integrated_tail(work.service)
    return Plan(_job(rises, tabulate(rises), np.zeros(1), level_of(event), 1, work.load), NO_CHANGE, _GUARANTEE)


def _likeliest_split(event: Tail, table: Cells) -> tuple[float, float]:
    """The largest term, and the tilt of the others, on the likeliest way to the level (by Chernoff's bound)."""
    term, others, used = event.model.term, event.model.count - 1, np.flatnonzero(table.count)
    x, log_mass = table.typical()[:2, used].mean(axis=0), table.log_mass[used]
    largest = x[(x > event.above / (others + 1)) & (x < event.above)]
    if not (others and largest.size):
        return event.above, 0.0
    logs, share = np.where(x <= largest[:, None], log_mass, -np.inf), (event.above - largest) / others
    low, high = np.full(largest.size, 1e-3 / event.above), np.full(largest.size, 1e3 / term.spread)
    for _ in range(30):
        tilt = np.sqrt(low * high)
        kappa = log_sum(tilted := logs + np.outer(tilt, x))
        short = exp(tilted - kappa[:, None]) @ x < share
        low, high = np.where(short, tilt, low), np.where(short, high, tilt)
    best = (term.log_survival(largest) + others * (kappa - tilt * share)).argmax()
    return float(largest[best]), max(float(tilt[best]), 0.0)


def _tilted_sum(event: Tail) -> Plan:
    term, level = event.model.term, event.above
    spaced = np.geomspace(min(term.spread, level) / 10, level, 300)
    table = tabulate(term, np.union1d(good_cuts(term, [], 100, level), np.append(spaced, np.linspace(0, level, 200))))
    largest, tilt = _likeliest_split(event, table)
    x = table.typical()[:2].mean(axis=0)
    if largest < level / 2:
        guide = tilt * np.minimum(x, largest)
    else:  # the others barely matter, so each is favoured by what it alone spares the largest
        guide, tilt = term.log_survival(largest - np.minimum(x, largest / 2)), float(term.hazard(largest))
        guide -= term.log_survival(largest)
    return Plan(
        _job(term, table, guide, level, event.model.count, 0.0),
        "the largest term is integrated out, and the others are tilted by about exp(twist · x)",
        _GUARANTEE,
        settings={"twist": tilt},
    )


def _refuses_tilt(event: Tail) -> str | None:
    return refuses_sum(event) or (None if refuses_twist(event) else "the level is below the mean")


CONDITIONAL = (
    Method("tilted-conditional", Tail, _tilted_sum, _refuses_tilt),
    Method("asmussen-kroese", Tail, _plain_sum, refuses_sum, automatic=False),
    Method("asmussen-kroese", (Wait, Ruin), _pollaczek_khinchine, refuses_other_arrivals, automatic=False),
)
