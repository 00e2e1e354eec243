"""Sums of heavy-tailed terms: conditional Monte Carlo, plain and tilted, and hazard-rate twisting.

`conditional` integrates the largest of the n terms out. The tilted method guides the other n − 1 towards the
likeliest way to the level a. If the largest is c, they are all below c and must make up a − c, so

    log P(this way) ≈ log P(X > c) + (n − 1) min_t (κ_c(t) − t (a − c) / (n − 1)),

by Chernoff's bound, where κ_c(t) = log E[exp(tX); X ≤ c]. Here c is called a cap. Terms of either sign are
measured from the origin that `conditional` chooses, and so is the level.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from estimators.plan import Plan
from estimators.samplers.cells import Cells, good_cuts, tabulate
from estimators.schemes.conditional import GUARANTEE, Bands, conditional_job, origin_for, plain_plan
from estimators.schemes.hazard_twist import fraction, twisted_plan
from estimators.schemes.sums.exponential_twist import twisted_sum
from ldtools.core.description import require
from ldtools.core.methods import Method
from ldtools.laws import measure
from ldtools.laws.atoms import Atoms
from ldtools.models.sums.asymptotics import refuses_light, refuses_twist
from ldtools.models.sums.exact import capped_atoms
from ldtools.models.sums.model import Sum, Tail, is_plain
from ldtools.numerics.arrays import Array, exp, log_difference, log_sum

# A guide is constant on each cell. Cuts follow the law's mass, each order of magnitude, and the way to the level.
_CUTS_BY_MASS = 100
_GEOMETRIC_CUTS = 300
_EVEN_CUTS = 200
_FINEST_CUT = 10  # the geometric cuts start this many times below the law's spread
_CUTS_BELOW = 150  # geometric ones below the origin, for terms that can be negative,
_DEEPEST_CUT = 100  # down to this many times the level
_LEAST_LOG_GUIDE = -4.0  # a term far below the origin is rare already, and a lower guide would make its weight large
# The bracket of a tilt: from one that is hardly felt at the level, to one that is overwhelming within the spread.
_LEAST_TILT = 1e-3
_GREATEST_TILT = 1e3
_BISECTIONS = 20  # of the bracket's logarithm; a guide needs only a few digits
# One guide serves while other terms seldom rival the largest, and no smaller cap has a much larger second moment.
_MAX_RIVALS = 0.02
_MAX_LOG_EXCESS = 1


class _Ways(NamedTuple):
    """Ways to the level, one for each cap."""

    caps: Array
    tilts: Array  # the best for the other terms
    log_rest: Array  # bounds the chance that those, all below the cap, make up the rest
    log_survival: Array  # of one term at the cap

    @property
    def log_chances(self) -> Array:
        return self.log_rest + self.log_survival

    @property
    def best(self) -> int:
        return int(self.log_chances.argmax())


def _origin(event: Tail) -> float:
    return origin_for(event.model.term, event.above, event.model.count)


def _level(event: Tail) -> float:
    """Measured from the origin of every term."""
    return event.above - event.model.count * _origin(event)


def _log_survival(event: Tail, x: Array | float) -> Array:
    return event.model.term.log_survival(_origin(event) + x)


def _plain_sum(event: Tail) -> Plan:
    return plain_plan(event.model.term, event.above, event.model.count, load=0.0)


def _ways(event: Tail, x: Array, log_mass: Array, caps: Array) -> _Ways:
    """For a law with these masses at the points x."""
    term = event.model.term
    others = max(event.model.count - 1, 1)
    log_capped = np.where(x <= caps[:, None], log_mass, -np.inf)
    needed = (_level(event) - caps) / others  # from each other term
    low = np.full(caps.size, _LEAST_TILT / _level(event))
    high = np.full(caps.size, _GREATEST_TILT / term.spread)
    for _ in range(_BISECTIONS):
        tilts = np.sqrt(low * high)
        log_tilted = log_capped + np.outer(tilts, x)
        kappa = log_sum(log_tilted)
        means = exp(log_tilted - kappa[:, None]) @ x
        short = means < needed
        low = np.where(short, tilts, low)
        high = np.where(short, high, tilts)
    return _Ways(caps, tilts, others * (kappa - tilts * needed), _log_survival(event, caps))


def _one_guide_fails(ways: _Ways, x: Array, log_guided: Array, twist: float, count: int) -> bool:
    """Whether other terms rival the largest, or paths with a smaller largest hold the variance."""
    best = ways.best
    is_rival = x > ways.caps[best] / 2
    rivals = (count - 1) * float(exp(log_sum(log_guided[is_rival]) - log_sum(log_guided)))
    log_second_moments = ways.log_chances + ways.log_survival + twist * ways.caps
    smaller_dominate = log_second_moments[: best + 1].max() > log_second_moments[best] + _MAX_LOG_EXCESS
    return count > 1 and (rivals > _MAX_RIVALS or smaller_dominate)


def _band_for_each_cap(event: Tail, ways: _Ways, x: Array) -> Bands:
    """In the band that ends at a cap the others have that cap's tilt. Beyond the level they need none."""
    tilted = np.where(x <= ways.caps[:, None], np.outer(ways.tilts, x), 0.0)
    guides = np.vstack([tilted, np.zeros(x.size)])
    least_largest = _level(event) / event.model.count
    log_reaches_band = np.append(_log_survival(event, least_largest), ways.log_survival)
    log_in_band = log_difference(log_reaches_band, np.append(ways.log_survival, -np.inf))
    return Bands(guides, edges=ways.caps, log_share=np.append(ways.log_rest, 0.0) + log_in_band)


def _capped_lattice_sum(event: Tail) -> Plan:
    """Atoms tie for the largest, so none is integrated out. But capped they are bounded, and have twists."""
    plan = twisted_sum(Sum(Atoms(*capped_atoms(event)), event.model.count).tail(event.above))
    change = f"terms are capped where one alone passes the level; then {plan.change_of_measure}"
    return dataclasses.replace(plan, change_of_measure=change, guarantee="unbiased, with bounded weights")


class _Grid(NamedTuple):
    """The term's law in cells. Positions are measured from the origin."""

    table: Cells
    typical: Array  # a position in each cell
    spaced: Array  # cuts up to the level, dense both near the origin and near the level


def _grid(event: Tail) -> _Grid:
    term = event.model.term
    origin, level = _origin(event), _level(event)
    geometric = np.geomspace(min(term.spread, level) / _FINEST_CUT, level, _GEOMETRIC_CUTS)
    spaced = np.append(geometric, np.linspace(0, level, _EVEN_CUTS))
    below = -np.geomspace(geometric[0], _DEEPEST_CUT * max(level, term.spread), _CUTS_BELOW)
    cuts = origin + np.append(spaced, below[origin + below > term.support[0]])
    table = tabulate(term, np.union1d(good_cuts(term, [], _CUTS_BY_MASS, origin + level), cuts))
    low, high, _ = table.typical()
    typical = np.maximum((low + high) / 2 - origin, below[-1])
    return _Grid(table, typical, spaced)


def _tilted_sum(event: Tail) -> Plan:
    term, count = event.model.term, event.model.count
    if measure.is_discrete(term):
        return _capped_lattice_sum(event)
    origin, level = _origin(event), _level(event)
    table, x, spaced = _grid(event)
    used = table.count > 0
    least_cap = max(level / count, x[used].min())
    ways = _ways(event, x[used], table.log_mass[used], caps=np.union1d(spaced[spaced > least_cap], level))

    # One large jump: each other term is favoured by what it alone spares the largest.
    largest = float(ways.caps[ways.best])
    twist = float(term.hazard(origin + largest))
    log_guide = _log_survival(event, largest - np.minimum(x, largest / 2)) - ways.log_survival[ways.best]
    log_guide = np.maximum(log_guide, _LEAST_LOG_GUIDE)
    bands = Bands(log_guide[None])
    change = "the largest term is integrated out, and the others are tilted by about exp(twist · x)"
    if _one_guide_fails(ways, x, table.log_mass + log_guide, twist, count):
        bands = _band_for_each_cap(event, ways, x)
        twist = float(ways.tilts[ways.best])
        change += "; each range of the largest has its own twist"
    job = conditional_job(term, table, bands, event.above, count, load=0.0)
    return Plan(job, change, GUARANTEE, settings={"twist": twist})


def _hazard_twist(event: Tail, theta: Any = None) -> Plan:
    """By default θ = 1 − n / Λ(level), with Λ the cumulative hazard."""
    term, count = event.model.term, event.model.count
    if theta is None:
        depth = max(float(term.cumulative_hazard(event.above)), 1.0)
        theta = max(1 - count / depth, 0.0)
    else:
        theta = require("theta", theta, fraction)
    made = twisted_plan(term, event.above, theta, w=0.0, delay=0.0, most=count)
    change = "each term's survival function is raised to the power 1 − theta"
    return dataclasses.replace(made, change_of_measure=change, settings={"theta": theta})


def _refuses_any(event: Tail) -> str | None:
    return refuses_light(event) if is_plain(event) else "it is for the upper tail of a fixed number of terms"


def _refusal(event: Tail) -> str | None:
    if reason := _refuses_any(event):
        return reason
    # Atoms tie for the largest, and their survival function is no smooth curve.
    return "needs terms with a density and no atoms" if measure.has_atoms(event.model.term) else None


def _refuses_hazard_twist(event: Tail) -> str | None:
    if reason := _refusal(event):
        return reason
    return "needs terms that cannot be negative" if event.model.term.support[0] < 0 else None


def _refuses_tilt(event: Tail) -> str | None:
    if reason := _refuses_any(event):
        return reason
    if not measure.is_discrete(event.model.term) and (reason := _refusal(event)):
        return reason
    # Heavy-tailed terms have an exponential twist only below the mean.
    return None if refuses_twist(event) else "the level is below the mean"


HEAVY = (
    Method("tilted-conditional", Tail, _tilted_sum, _refuses_tilt),
    Method("asmussen-kroese", Tail, _plain_sum, _refusal, automatic=False),
    Method("hazard-twist", Tail, _hazard_twist, _refuses_hazard_twist, automatic=False, from_paper=True),
)
