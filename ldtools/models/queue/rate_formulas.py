"""The formulas that are shown with a light-tailed rate: the cumulants, the equation for w, and the twisted laws."""

from typing import NamedTuple

import numpy as np
import sympy as sp

from ldtools.arrivals.process import gap_formula
from ldtools.core.event import levels_of
from ldtools.laws import formulas
from ldtools.models.queue import lundberg
from ldtools.models.queue.model import Backlog
from ldtools.models.queue.workload import WorkEvent, Workload, level_of
from ldtools.numerics.special import spelled_out
from ldtools.numerics.symbolic import THETA, Formula, Function, named, simplified, solutions

ROOT = sp.Symbol("w", positive=True)

_MAX_OCCURRENCES = 3  # of θ in an equation that is handed to sympy, whose solver has no limit on its time
_SAME_ROOT = 1e-6  # relative; this only has to tell one solution from another


class Shown(NamedTuple):
    formulas: dict[str, Formula]
    parameters: dict[sp.Symbol, float]  # the values of their symbols


def _closed_root(equation: sp.Expr, values: dict[sp.Symbol, float], w: float) -> sp.Expr | None:
    """The solution for θ of `equation` = 0 whose value is w, if sympy can find it."""
    if equation.has(sp.Integral, sp.Sum, sp.Trace) or equation.atoms(sp.core.function.AppliedUndef):
        return None
    if equation.has(sp.Float):  # a stated cumulant's; the closed form would be no more than the number
        return None
    if equation.has(sp.log):
        equation = sp.powsimp(sp.exp(sp.expand(equation))) - 1
    has_symbolic_power = any(power.exp.free_symbols for power in equation.atoms(sp.Pow))
    if has_symbolic_power or equation.count(THETA) > _MAX_OCCURRENCES:
        return None
    for candidate in solutions(equation, THETA):
        # sympy gives the principal branch of Lambert's function, which may be the trivial root.
        other_branch = candidate.replace(sp.LambertW, lambda z, *_: sp.LambertW(z, -1))
        for root in (candidate, other_branch):
            value = Function(root, THETA, values)(0.0)
            if np.isclose(value, w, rtol=_SAME_ROOT, atol=0):
                return simplified(root)
    return None


def root_formula(equation: sp.Expr, values: dict[sp.Symbol, float], w: float) -> Formula:
    """w in closed form, or else the equation that it solves."""
    closed = _closed_root(equation, values, w)
    if closed is None:
        return Formula(equation.xreplace({THETA: ROOT}), 0, False)
    return Formula(ROOT, closed)


def _epoch_kappa(work: Workload, service_kappa: sp.Expr) -> sp.Expr:
    if work.batch is None:
        return service_kappa
    batch_kappa = formulas.with_role(work.batch, "batch", work.batch.formulas["kappa"].expression)
    return batch_kappa.subs(THETA, service_kappa)


def _twisted_kappa(role: str, twist: sp.Expr) -> Formula:
    kappa = named(f"kappa_{role}", THETA).func
    return Formula(named(f"twisted_kappa_{role}", THETA), kappa(THETA + twist) - kappa(twist))


def of_walk(work: Workload, w: float) -> Shown:
    role = work.service_key
    values = work.arrivals.symbol_values | formulas.parameters_with_role(work.service, role)
    drain = sp.S.One
    if work.drain_key:
        drain = sp.Symbol(work.drain_key, positive=True)
        values[drain] = work.drain

    service = work.service.formulas["kappa"]
    service_kappa = formulas.with_role(work.service, role, service.expression)
    shown = {role: Formula(named(f"kappa_{role}", THETA), service_kappa, service.closed_form)}

    gaps = gap_formula(work.arrivals)
    if gaps is None:
        shown["psi"] = work.arrivals.formulas["psi"]
        equation = named("psi_N", named(f"kappa_{role}", THETA)) - drain * THETA
    else:
        shown["gaps"] = Formula(named("kappa_gaps", THETA), gaps.expression, gaps.closed_form)
        drain_kappa = gaps.expression.xreplace({THETA: -drain * THETA})
        equation = spelled_out(drain_kappa + _epoch_kappa(work, service_kappa))
    if lundberg.root(work) == w and lundberg.is_in_a_burst(work):  # the equation has no root
        shown["twist"] = Formula(named(f"kappa_{role}", ROOT), named("sup_domain", sp.Symbol("psi_N")), False)
    else:
        shown["twist"] = root_formula(equation, values, w)

    shown[f"twisted_{role}"] = _twisted_kappa(role, ROOT)
    if gaps is not None:
        shown["twisted_gaps"] = _twisted_kappa("gaps", -drain * ROOT)
    return Shown(shown, values | {ROOT: w})


def of_light_tail(event: WorkEvent, work: Workload, w: float) -> Shown:
    shown, values = of_walk(work, w)
    role = work.service_key
    level = sp.Symbol(levels_of(event).key)
    per_level = named(f"kappa_{role}", ROOT) if isinstance(event, Backlog) else ROOT
    shown["exponent"] = Formula(sp.Symbol("exponent"), level * per_level)
    return Shown(shown, values | {level: level_of(event)})
