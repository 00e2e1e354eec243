"""Pilot runs for a sum: each aims at a far quantile of its own sums, until that is the level."""

import numpy as np

from estimators.schemes.pilot import Pilot, PilotRun
from estimators.schemes.sums import compound, exponential_twist
from ldtools.core.event import level_of
from ldtools.models.sums.model import Tail, is_plain
from ldtools.models.sums.question import question_of
from ldtools.numerics.arrays import Array

_AIM = 0.9  # a tenth of the sums then pass the aim: enough to fit the next twist to


def _refusal(event: Tail) -> str | None:
    question = question_of(event)
    is_heavy = question.has_heavy_terms or question.has_heavy_count
    return "the tail is too heavy for an exponential twist" if is_heavy else None


def _run(event: Tail, twist: float, seed: int, number: int, size: int) -> PilotRun:
    term, count, level, side = question_of(event)
    scheme = exponential_twist if is_plain(event) else compound
    turned = side * scheme.pilot_sums(event, twist, seed, number, size)
    # Sums of zeros may be most of them, and would hold the aim at 0.
    others = turned[turned != 0] if side * level > 0 and turned.any() else turned
    # On a lattice, half a step short, so that the sums equal to the quantile count as hits.
    aim = min(float(np.quantile(others, _AIM)) - (term.span or 0.0) / 2, side * level)
    hits = side * turned[turned >= aim if side < 0 else turned > aim]

    def log_ratio(theta: float) -> Array:
        return count.kappa(term.kappa(theta)) - theta * hits

    aimed_at = level_of(event) if aim == side * level else side * aim
    return PilotRun(aimed_at, log_ratio(twist), log_ratio, scale=side / term.spread)


PILOT = Pilot(_refusal, _run)
