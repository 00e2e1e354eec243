"""Sums: every term is drawn from its exponentially tilted law.

With n terms of cumulant κ tilted by θ, a sum S has the likelihood ratio exp(nκ(θ) − θS). The best θ has
κ'(θ) = level / n, which makes the level typical. Where far modes or a rare large value make one twist a poor
guide, each of the strata that `parts` finds has its own.
"""

import math
from typing import NamedTuple

from estimators.plan import CRUDE_GUARANTEE, NO_CHANGE, Job, Plan
from estimators.samplers.bits import finish, new_stream, start
from estimators.samplers.cells import draw, tabulate
from estimators.schemes.sums import compound
from estimators.schemes.sums.parts import strata_for
from estimators.schemes.sums.stratified import stratified_job
from ldtools.core.description import real, require
from ldtools.core.methods import Method
from ldtools.errors import InputError
from ldtools.models.sums.asymptotics import refuses_twist
from ldtools.models.sums.model import Tail, is_plain, threshold
from ldtools.numerics.arrays import Array
from ldtools.numerics.compiler import Kernel


class _Sum(NamedTuple):
    terms: int
    level: float
    twist: float
    log_norm: float  # nκ(θ)
    above: bool  # whether the sums that count are those above the level, or the others


@Kernel
def _sums(state: Array, logs: Array, pieces: Array, problem: _Sum) -> None:
    stream = new_stream()
    start(stream, state)
    for row in range(len(logs)):
        total = 0.0
        for _ in range(problem.terms):
            total += draw(stream, pieces)
        counts = (total > problem.level) == problem.above
        logs[row, 0] = problem.log_norm - problem.twist * total if counts else -math.inf
    finish(stream, state)


def _job(event: Tail, twist: float, above: bool) -> Job:
    term, count = event.model.term, event.model.count
    pieces = tabulate(term.tilted(twist)).pieces
    problem = _Sum(
        terms=int(count),
        level=float(threshold(event)),
        twist=float(twist),
        log_norm=count * float(term.kappa(twist)),
        above=bool(above),
    )
    return Job(_sums, (pieces, problem), count)


def pilot_sums(event: Tail, twist: float, seed: int, number: int, size: int) -> Array:
    """Sums drawn under a twist: the kernel's log weight is minus the sum if it is told a twist of 1."""
    term, count = event.model.term, event.model.count
    pieces = tabulate(term.tilted(twist)).pieces
    every_sum = _Sum(int(count), level=-math.inf, twist=1.0, log_norm=0.0, above=True)
    logs = Job(_sums, (pieces, every_sum), count).simulate(seed, number, size)
    return -logs[:, 0]


def _stratified(event: Tail, twist: float) -> Plan | None:
    term, count, level = event.model.term, event.model.count, threshold(event)
    if (strata := strata_for(term, count, level, twist)) is None:
        return None
    cuts = ", ".join(f"{cut:.6g}" for cut in strata.cuts)
    change = f"the law is cut at {cuts}, and each way of sharing the terms among its parts has its own exponential tilt"
    job = stratified_job(term, count, level, twist, strata)
    return Plan(job, change, "unbiased, with bounded weights", settings={"twist": twist})


def twisted_sum(event: Tail, twist: float | None = None) -> Plan:
    if not is_plain(event):
        return compound.twisted(event, twist)
    term = event.model.term
    if twist is None:
        twist = float(term.saddle_point(threshold(event) / event.model.count))
        if not term.heavy_tailed and (plan := _stratified(event, max(twist, 0.0))):
            return plan
        guarantee = "unbiased; the SCV grows only as the square root of the count (Bahadur and Rao)"
    else:
        twist = require("twist", twist, real)
        guarantee = "unbiased"
        if math.isinf(term.kappa(twist)):
            raise InputError(f"must lie where κ is finite, below {term.domain.high:g}", "twist")
    # Below the mean it is the complement that is rare.
    above = twist >= 0
    change = "each term's law is tilted by exp(twist · x)"
    if not above:
        change += ", to estimate the chance of not exceeding"
    return Plan(_job(event, twist, above), change, guarantee, complement=not above, settings={"twist": twist})


def _crude(event: Tail) -> Plan:
    if not is_plain(event):
        return compound.crude(event)
    return Plan(_job(event, 0.0, above=True), NO_CHANGE, CRUDE_GUARANTEE, crude=True)


SUM_TWIST = Method("exponential-twist", Tail, twisted_sum, refuses_twist, from_paper=True)
SUM_CRUDE = Method("crude", Tail, _crude)
