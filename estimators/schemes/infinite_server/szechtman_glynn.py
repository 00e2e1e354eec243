"""The algorithm of Szechtman and Glynn, "Rare-event simulation for infinite server queues", section 4.

With time s left, an arrival has the mark ζ(s) = 1 + (e^θ − 1) P(service > s), and the next gap is tilted by −d(s),
where d solves κ_gap(−d) = −log ζ(s). The twist θ is that of the fluid limit.

It is kept as printed: the gap that crosses the horizon is weighed by its density ratio like any other.
"""

import math

from estimators.plan import Plan
from estimators.schemes.infinite_server.design import Design, Outcomes, bias_notes, log_mark, window_and_bias
from estimators.schemes.infinite_server.tables import job
from ldtools.arrivals.process import dynamics_of
from ldtools.core.methods import Method
from ldtools.errors import NoMethodError
from ldtools.models.infinite_server.asymptotics import limit_cumulant, limit_twist
from ldtools.models.infinite_server.exposure import exposure_of
from ldtools.models.infinite_server.model import Occupancy
from ldtools.numerics.arrays import Array, floats


def _refusal(event: Occupancy) -> str | None:
    dynamics = dynamics_of(event.model.arrivals)
    return None if dynamics is not None and dynamics.is_renewal else "the paper's algorithm is for renewal arrivals"


def _plan(event: Occupancy) -> Plan:
    exposure = exposure_of(event)
    theta = limit_twist(event)
    if math.isinf(theta):
        raise NoMethodError("the level is beyond the reach of the fluid limit, so the paper's twist does not exist")
    (gaps,) = exposure.dynamics.laws

    def decay(left: Array) -> Array:
        return -gaps.kappa_inverse(-log_mark(exposure, left, theta))

    def log_guide(left: Array, outcomes: Outcomes) -> Array:
        return -decay(left)[:, None] * outcomes.mean_gaps

    window, bias = window_and_bias(event)
    exponent = max(theta * event.above - limit_cumulant(event, theta)[0], 0.0) if theta else 0.0
    # With the gaps' tail no lighter than their twist, the last gap's ratio has no second moment.
    infinite_variance = theta > 0 and float(decay(floats(0.0))) >= gaps.domain.high
    warning = "the gap that crosses the horizon gives this algorithm infinite variance here; use the default method"
    return Plan(
        job(event, Design(theta, log_guide, exponent, stops_early=False, beyond_horizon=True), window),
        "with s the time left and ζ(s) = 1 + (exp(twist) − 1) P(service > s), the next gap is tilted by "
        "−ψ_N(log ζ(s)), and a customer stays with probability exp(twist) P(service > s) / ζ(s)",
        "unbiased; logarithmically efficient if the gaps are bounded (Szechtman and Glynn, Theorem 4)",
        bias=bias,
        settings={"twist": theta},
        notes=bias_notes(bias),
        warnings=(warning,) if infinite_variance else (),
    )


SZECHTMAN_GLYNN = Method("szechtman-glynn", Occupancy, _plan, _refusal, automatic=False, from_paper=True)
