"""Occupancy under the papers' ideal measure P*, proportional to exp(θ* Q).

Szechtman and Glynn call P* impossible to implement. But given the finite-time generating function h,
it draws each gap in proportion to its density times ζ h at the landing time.
"""

import numpy as np

from estimators.plan import CRUDE_GUARANTEE, NO_CHANGE, Plan
from estimators.schemes.infinite_server.tables import Design, Outcomes, bias_notes, horizon_and_bias, job, log_mark
from ldtools.core.methods import Method
from ldtools.models.infinite_server import cumulant as finite_time
from ldtools.models.infinite_server.exposure import exposure_of, refuses_dynamics
from ldtools.models.infinite_server.model import Occupancy
from ldtools.numerics.arrays import Array, log_sum


def _guided(event: Occupancy) -> Plan:
    exposure, tilt = exposure_of(event), finite_time.saddle(event)
    times, log_h = tilt.solution.times, tilt.solution.log_h

    def at(left: Array, states: Array) -> Array:
        result = np.empty(left.shape)
        for state in np.unique(states):
            result[..., states == state] = np.interp(left[..., states == state], times, log_h[:, state])
        return result

    def log_guide(left: Array, outcomes: Outcomes) -> Array:
        landing = left[:, None] - outcomes.gaps[:, None, :]
        value = at(landing, outcomes.target)
        value[..., outcomes.arrival] += log_mark(exposure, np.maximum(landing[..., outcomes.arrival], 0), tilt.theta)
        value = np.where(landing <= 0, 0.0, value) - at(left[:, None] + 0 * outcomes.source, outcomes.source)
        # The root mean square over a cell minimises the variance. A little weight on the shortest gap
        # keeps a cell in play whose typical gaps land too late.
        return log_sum(2 * value + np.log([0.49, 0.49, 0.02])[:, None, None], axis=0) / 2

    horizon, bias = horizon_and_bias(event)
    exponent = max(tilt.theta * event.above - tilt.cumulant, 0.0)
    return Plan(
        job(event, Design(tilt.theta, log_guide, exponent, stops_early=True), horizon),
        "paths are weighed by exp(twist · Q): gaps and phases follow the finite-time generating function, who "
        "stays is twisted, and a replication ends as soon as the level is passed",
        "logarithmically efficient (Szechtman and Glynn, Theorem 3), with bounded weights; " + _bias_text(bias),
        crude=not tilt.theta,
        bias=bias,
        settings={"twist": tilt.theta},
        notes=bias_notes(bias),
    )


def _bias_text(bias: float) -> str:
    return "unbiased up to the horizon" if bias else "unbiased"


def _crude(event: Occupancy) -> Plan:
    horizon, bias = horizon_and_bias(event)
    design = Design(0.0, lambda left, outcomes: np.zeros((left.size, outcomes.cell.size)), 0.0, stops_early=True)
    return Plan(job(event, design, horizon), NO_CHANGE, CRUDE_GUARANTEE, crude=True, bias=bias, notes=bias_notes(bias))


OCCUPANCY_GUIDED = Method("generating-function-twist", Occupancy, _guided, refuses_dynamics)
OCCUPANCY_CRUDE = Method("crude", Occupancy, _crude, refuses_dynamics, automatic=False)
