"""Sums: every term is drawn from its exponentially tilted law."""

import math

from estimators.plan import CRUDE_GUARANTEE, NO_CHANGE, Job, Plan
from estimators.samplers.bits import finish, new_stream, start
from estimators.samplers.cells import draw, tabulate
from ldtools.core.description import real, require
from ldtools.core.methods import Method
from ldtools.errors import InputError
from ldtools.models.sums.asymptotics import refuses_twist
from ldtools.models.sums.model import Tail, threshold
from ldtools.numerics.arrays import Array
from ldtools.numerics.compiler import Kernel


@Kernel
def _sums(
    state: Array,
    logs: Array,
    pieces: Array,
    count: int,
    level: float,
    twist: float,
    log_norm: float,
    above: bool,
) -> None:
    stream = new_stream()
    start(stream, state)
    for row in range(len(logs)):
        total = 0.0
        for _ in range(count):
            total += draw(stream, pieces)
        logs[row, 0] = log_norm - twist * total if (total > level) == above else -math.inf
    finish(stream, state)


def _job(event: Tail, twist: float, above: bool) -> Job:
    term, count = event.model.term, event.model.count
    pieces = tabulate(term.tilted(twist)).pieces
    return Job(_sums, (pieces, count, threshold(event), twist, count * float(term.kappa(twist)), above), count)


def pilot_sums(event: Tail, twist: float, seed: int, number: int, size: int) -> Array:
    """Sums drawn under a twist: the kernel's log weight is minus the sum if it is told a twist of 1."""
    pieces, count = tabulate(event.model.term.tilted(twist)).pieces, event.model.count
    return -Job(_sums, (pieces, count, -math.inf, 1.0, 0.0, True), count).simulate(seed, number, size)[:, 0]


def _twisted(event: Tail, twist: float | None = None) -> Plan:
    term = event.model.term
    if twist is None:
        twist = float(term.saddle_point(threshold(event) / event.model.count))
        guarantee = "unbiased; the SCV grows only as the square root of the count (Bahadur and Rao)"
    else:
        twist, guarantee = require("twist", twist, real), "unbiased"
        if math.isinf(term.kappa(twist)):
            raise InputError(f"must lie where κ is finite, below {term.domain.high:g}", "twist")
    # Below the mean it is the complement that is rare.
    above = twist >= 0
    return Plan(
        _job(event, twist, above),
        "each term's law is tilted by exp(twist · x)" + ", to estimate the chance of not exceeding" * (not above),
        guarantee,
        complement=not above,
        settings={"twist": twist},
    )


def _crude(event: Tail) -> Plan:
    return Plan(_job(event, 0.0, True), NO_CHANGE, CRUDE_GUARANTEE, crude=True)


SUM_TWIST = Method("exponential-twist", Tail, _twisted, refuses_twist, from_paper=True)
SUM_CRUDE = Method("crude", Tail, _crude)
