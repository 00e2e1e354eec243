"""Sums of heavy-tailed terms: conditional Monte Carlo, plain and tilted, and hazard-rate twisting."""

import dataclasses
from typing import Any

import numpy as np

from estimators.plan import Plan
from estimators.samplers.cells import good_cuts, tabulate
from estimators.schemes.conditional import GUARANTEE, Bands, conditional_job, plain_plan
from estimators.schemes.hazard_twist import fraction, twisted_plan
from ldtools.core.description import require
from ldtools.core.methods import Method
from ldtools.models.sums.asymptotics import refuses_light, refuses_twist
from ldtools.models.sums.model import Tail
from ldtools.numerics.arrays import Array, exp, log_sum


def _plain_sum(event: Tail) -> Plan:
    return plain_plan(event.model.term, event.above, event.model.count, 0.0)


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
    bands = Bands(term.log_survival(largest - np.minimum(x, largest / 2))[None] - log_survival[best])
    # That guide fails if others rival the largest, or if paths with a smaller largest hold the variance.
    guided = table.log_mass + bands.guides[0]
    rivals = (count - 1) * float(exp(log_sum(guided[x > largest / 2]) - log_sum(guided)))
    second_moments = scores + log_survival + twist * caps
    if count > 1 and (rivals > 0.02 or second_moments[: best + 1].max() > second_moments[best] + 1):
        guides = np.vstack([np.where(x <= caps[:, None], np.outer(tilts, x), 0.0), np.zeros(x.size)])
        shares = np.append(bounds, 0.0) + np.append(term.log_survival(level / count), log_survival)
        bands, twist = Bands(guides, caps, shares), float(tilts[best])
    return Plan(
        conditional_job(term, table, bands, level, count, 0.0),
        "the largest term is integrated out, and the others are tilted by about exp(twist · x)"
        + "; each range of the largest has its own twist" * bool(bands.edges.size),
        GUARANTEE,
        settings={"twist": twist},
    )


def _hazard_twist(event: Tail, theta: Any = None) -> Plan:
    term, count = event.model.term, event.model.count
    best = max(1 - count / max(float(term.cumulative_hazard(event.above)), 1.0), 0.0)
    made = twisted_plan(
        term, event.above, best if theta is None else require("theta", theta, fraction), 0.0, 0.0, count
    )
    change = "each term's survival function is raised to the power 1 − theta"
    return dataclasses.replace(made, change_of_measure=change, settings={"theta": made.settings["theta"]})


def _refusal(event: Tail) -> str | None:
    return refuses_light(event) or ("needs terms that cannot be negative" if event.model.term.support[0] < 0 else None)


def _refuses_tilt(event: Tail) -> str | None:
    return _refusal(event) or (None if refuses_twist(event) else "the level is below the mean")


HEAVY = (
    Method("tilted-conditional", Tail, _tilted_sum, _refuses_tilt),
    Method("asmussen-kroese", Tail, _plain_sum, _refusal, automatic=False),
    Method("hazard-twist", Tail, _hazard_twist, _refusal, automatic=False, from_paper=True),
)
