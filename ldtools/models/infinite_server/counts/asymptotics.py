"""The large deviations of a count, in its own terms.

With K(θ) = log E exp(θ N(time)), the twist θ* solves K′(θ*) = level, and the exponent is θ* · level − K(θ*). For a
process with a hidden state or only a cumulant, K is taken as time · ψ_N: Glynn and Whitt, "Large deviations behavior
of counting processes and their inverses". The figures are the occupancy's, whose formulas would speak of a service.
"""

import dataclasses
from collections.abc import Sequence

import sympy as sp

from ldtools.arrivals.cluster import clusters_of
from ldtools.arrivals.process import PSI, why_unsteady
from ldtools.core.methods import Method, first_that_applies
from ldtools.core.rate import Rate
from ldtools.models.infinite_server.asymptotics import LEVEL, TIME, TWIST
from ldtools.models.infinite_server.counts.model import Counted
from ldtools.numerics.symbolic import THETA, Formula, named, solutions

_K = named("K", THETA)


def _is_from_psi(event: Counted, found: Rate) -> bool:
    """Beyond the reach of the fluid limit, a rate comes from the finite-time cumulant, and has no path."""
    arrivals = event.model.arrivals
    return not (why_unsteady(arrivals) or clusters_of(arrivals)) and (found.path is not None or not found.twist_at)


def _twist(event: Counted, found: Rate, psi: Formula | None) -> Formula:
    arrivals = event.model.arrivals
    if found.formulas["twist"].left == TWIST and found.formulas["twist"].expression.has(named("sup_domain").func):
        return Formula(TWIST, named("sup_domain", sp.Symbol("K")), False)
    if psi is not None and arrivals.key == "poisson" and arrivals.batch is None:
        (twist,) = solutions(TIME * psi.expression.diff(THETA) - LEVEL, THETA)
        return Formula(TWIST, twist)
    return Formula(named("K'", TWIST), LEVEL, False)


def _formulas(event: Counted, found: Rate) -> dict[str, Formula]:
    shown = dict(event.model.arrivals.formulas)
    if is_from_psi := _is_from_psi(event, found):
        shown["cumulant"] = Formula(_K, TIME * PSI)
    else:
        shown["cumulant"] = Formula(_K, sp.log(named("E", sp.exp(THETA * named("N", TIME)))), False)
    shown["twist"] = _twist(event, found, shown["psi"] if is_from_psi else None)
    shown["exponent"] = Formula(sp.Symbol("exponent"), TWIST * LEVEL - named("K", TWIST))
    return shown


def in_own_terms(rates: Sequence[Method[Rate]]) -> Method[Rate]:
    """The first of the occupancy's `rates` that applies."""

    def rate(event: Counted) -> Rate:
        found = first_that_applies(list(rates), event).run(event)
        parameters = event.model.arrivals.symbol_values | {LEVEL: event.above, TIME: event.time}
        return dataclasses.replace(found, formulas=_formulas(event, found), parameters=parameters)

    return Method("gartner-ellis", Counted, rate)
