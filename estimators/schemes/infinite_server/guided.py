"""Occupancy under the papers' ideal measure P*, proportional to exp(θ* Q).

Szechtman and Glynn, "Rare-event simulation for infinite server queues", call P* impossible to implement. But with
time s left in state i, it draws a move to state j with gap x in proportion to

    its density at x · ζ(s − x) h_j(s − x) / h_i(s),

where ζ is an arrival's mark and h is the finite-time generating function, which the saddle point's search provides.
"""

import functools
import itertools

import numpy as np

from estimators.plan import CRUDE_GUARANTEE, NO_CHANGE, Plan
from estimators.schemes.infinite_server.boost import Boost, boost_of, falls_between_bursts
from estimators.schemes.infinite_server.design import Design, Outcomes, bias_notes, log_mark, window_and_bias
from estimators.schemes.infinite_server.strata import Stratum, strata_of
from estimators.schemes.infinite_server.tables import job, stratified_job
from ldtools.core.methods import Method
from ldtools.laws import measure
from ldtools.models.infinite_server import cumulant as finite_time
from ldtools.models.infinite_server.exposure import Exposure, exposure_of, refuses_dynamics
from ldtools.models.infinite_server.model import Occupancy
from ldtools.models.infinite_server.window import Window
from ldtools.numerics.arrays import Array, log_sum

# Of a cell's two typical gaps and its shortest. A little weight on the last keeps a cell in play whose typical gaps
# land too late.
_GAP_WEIGHTS = (0.49, 0.49, 0.02)
_MAX_INTEGRATED_AGES = 2**12  # knots, so that under a thousandth of the distinct ages lie between two
_BETWEEN_BURSTS = (
    "the level takes several rare bursts, and paths that pass it with one fewer are hardly ever drawn, so the estimate "
    "may be too low; use the exact value"
)


def _log_h(solution: finite_time.Solution, left: Array, states: Array) -> Array:
    """log h at the times `left`, whose last axis runs over `states`."""
    result = np.empty(left.shape)
    for state in np.unique(states):
        own = states == state
        result[..., own] = np.interp(left[..., own], solution.times, solution.log_h[:, state])
    return result


def _guiding_log_mark(exposure: Exposure, ages: Array, theta: float) -> Array:
    """log ζ, interpolated between quantiles of the ages where it is dear. A rough guide costs variance, not bias."""
    if ages.size <= _MAX_INTEGRATED_AGES or not measure.has_integrated_survival(exposure.service):
        return log_mark(exposure, ages, theta)
    distinct = np.unique(ages)
    ranks = np.linspace(0, distinct.size - 1, _MAX_INTEGRATED_AGES).round().astype(int)
    knots = distinct[np.unique(ranks)]
    return np.interp(ages, knots, log_mark(exposure, knots, theta))


def _log_guide(exposure: Exposure, tilt: finite_time.Tilt, left: Array, outcomes: Outcomes) -> Array:
    slots = exposure.slots
    if slots:  # only these times are ever left
        left = slots.nearest(left)
    landing = left[:, None] - outcomes.gaps[:, None, :]  # by typical gap, time left and outcome
    if slots:
        landing = slots.nearest(landing)
    after = _log_h(tilt.solution, landing, outcomes.target)
    ages = np.maximum(landing[..., outcomes.arrival], 0)
    after[..., outcomes.arrival] += _guiding_log_mark(exposure, ages, tilt.theta)
    # A move past the end adds nobody. Off a lattice, one that seems to end there only begins a cell that lies beyond.
    after = np.where(landing < 0 if slots else landing <= 0, 0.0, after)
    leaving = np.broadcast_to(left[:, None], landing.shape[1:])
    before = _log_h(tilt.solution, leaving, outcomes.source)
    # The root mean square over a cell minimises the variance.
    return log_sum(2 * (after - before) + np.log(_GAP_WEIGHTS)[:, None, None], axis=0) / 2


def _design(boost: Boost) -> Design:
    event = boost.event
    tilt = finite_time.saddle(event)
    exponent = max(tilt.theta * event.above - tilt.cumulant, 0.0)  # it only sizes the tables
    log_guide = functools.partial(_log_guide, exposure_of(event), tilt)
    return Design(tilt.theta, log_guide, exponent, stops_early=True, log_boost=boost.log_factor)


def _shared_window(strata: list[Stratum]) -> tuple[Window, float]:
    """The longest that any stratum needs, and the largest bias."""
    windows, biases = zip(*(window_and_bias(stratum.event) for stratum in strata if stratum.drawn), strict=True)
    return max(windows, key=lambda window: window.horizon), max(biases)


def _strata_notes(strata: list[Stratum]) -> tuple[str, ...]:
    if len(strata) == 1:
        return ()
    return ("rare bursts are made common, and paths with lesser ones or none have their own, stronger twist",)


def _guided(event: Occupancy) -> Plan:
    strata = strata_of(event)
    window, bias = _shared_window(strata)
    designs = [_design(Boost(strata[0].event, 0.0))] if strata[0].drawn else []
    designs += [_design(boost_of(stratum, calmer, window.horizon)) for calmer, stratum in itertools.pairwise(strata)]
    unseen = any(falls_between_bursts(stratum, calmer) for calmer, stratum in itertools.pairwise(strata))
    return Plan(
        stratified_job(strata, designs, window),
        "paths are weighed by exp(twist · Q), where Q is the number counted at the end: all draws follow its "
        "finite-time generating function, and a replication ends as soon as the level is passed",
        "logarithmically efficient (Szechtman and Glynn, Theorem 3), with bounded weights; " + _bias_text(bias),
        crude=len(strata) == 1 and not designs[0].theta,
        bias=bias,
        settings={"twist": designs[-1].theta},
        notes=bias_notes(bias) + _strata_notes(strata),
        warnings=(_BETWEEN_BURSTS,) if unseen else (),
    )


def _bias_text(bias: float) -> str:
    return "unbiased up to the horizon" if bias else "unbiased"


def _no_guide(left: Array, outcomes: Outcomes) -> Array:
    return np.zeros((left.size, outcomes.cell.size))


def _crude(event: Occupancy) -> Plan:
    window, bias = window_and_bias(event)
    design = Design(theta=0.0, log_guide=_no_guide, exponent=0.0, stops_early=True)
    return Plan(job(event, design, window), NO_CHANGE, CRUDE_GUARANTEE, crude=True, bias=bias, notes=bias_notes(bias))


OCCUPANCY_GUIDED = Method("generating-function-twist", Occupancy, _guided, refuses_dynamics)
OCCUPANCY_CRUDE = Method("crude", Occupancy, _crude, refuses_dynamics, automatic=False)
