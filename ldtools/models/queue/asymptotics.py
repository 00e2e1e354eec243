"""Large deviations of backlog, wait and ruin with light tails.

Kriman and Rubinstein, "Polynomial time algorithms for estimation of rare events in queueing models".
"""

import math

import numpy as np
import sympy as sp

from ldtools.arrivals.process import gap_formula
from ldtools.core.approximation import Approximated
from ldtools.core.description import real, require
from ldtools.core.event import levels_of
from ldtools.core.rate import Rate
from ldtools.errors import InputError, NoMethodError
from ldtools.laws import Law, formulas
from ldtools.models.queue import lundberg
from ldtools.models.queue.model import Backlog, Wait
from ldtools.models.queue.transforms import ROUTES
from ldtools.models.queue.workload import WorkEvent, Workload, level_of, workload_of
from ldtools.numerics.arrays import exp, floats
from ldtools.numerics.roots import solve_one
from ldtools.numerics.special import spelled_out
from ldtools.numerics.symbolic import THETA, Formula, Function, named, simplified, solutions

ROOT = sp.Symbol("w", positive=True)


def decay(event: WorkEvent, theta: float) -> float:
    """What a twist is worth for each unit of the level: a customer, or a unit of work."""
    return float(workload_of(event.model).service.kappa(theta)) if isinstance(event, Backlog) else theta


def checked_twist(work: Workload, twist: object) -> float:
    twist = require("twist", twist, real)
    if twist < 0 or math.isinf(work.growth(twist)):
        raise InputError(f"must not be negative, and κ must be finite there, which {twist:g} does not meet", "twist")
    return twist


def cost_exponent(event: WorkEvent, twist: float) -> float:
    """z: the cost at this twist grows as exp(z · level), and is infinite with the variance (Corollary 5.1).

    With batches it is counted, like the level, in customers; Proposition 6.3 counts batches.
    """
    work = workload_of(event.model)
    w, least, spent = lundberg.required_root(work), lundberg.critical_twist(work), float(work.growth(twist))
    if spent + work.growth(least) > 0:
        return math.inf
    partner = solve_one(lambda theta: float(work.growth(theta)) + spent, (least, math.inf), w, w - least)
    return max(2 * decay(event, w) - decay(event, twist) - decay(event, partner), 0.0)


def _closed_root(equation: sp.Expr, values: dict[sp.Symbol, float], w: float) -> sp.Expr | None:
    if equation.has(sp.Integral, sp.Sum, sp.Trace) or equation.atoms(sp.core.function.AppliedUndef):
        return None
    if equation.has(sp.log):
        equation = sp.powsimp(sp.exp(sp.expand(equation))) - 1
    if equation.count(THETA) > 3 or any(power.exp.free_symbols for power in equation.atoms(sp.Pow)):
        return None
    for candidate in solutions(equation, THETA):
        # sympy gives the principal branch of Lambert's function, which may be the trivial root.
        for root in (candidate, candidate.replace(sp.LambertW, lambda z: sp.LambertW(z, -1))):
            if np.isclose(Function(root, THETA, values)(0.0), w, rtol=1e-6, atol=0):
                return simplified(root)
    return None


def _formulas(event: WorkEvent, work: Workload, w: float) -> tuple[dict[str, Formula], dict[sp.Symbol, float]]:
    role = work.service_key
    drain = sp.Symbol(work.drain_key, positive=True) if work.drain_key else sp.S.One
    values = work.arrivals.symbol_values | formulas.parameters_with_role(work.service, role)
    values |= {drain: work.drain} if work.drain_key else {}
    own, gaps = work.service.formulas["kappa"], gap_formula(work.arrivals)
    service = formulas.with_role(work.service, role, own.expression)
    shown = {role: Formula(named(f"kappa_{role}", THETA), service, own.closed_form)}
    if gaps is None:
        shown["psi"] = work.arrivals.formulas["psi"]
        equation = named("psi_N", named(f"kappa_{role}", THETA)) - drain * THETA
    else:
        shown["gaps"] = Formula(named("kappa_gaps", THETA), gaps.expression, gaps.closed_form)
        lump = service
        if work.batch is not None:
            lump = formulas.with_role(work.batch, "batch", work.batch.formulas["kappa"].expression).subs(THETA, service)
        equation = spelled_out(gaps.expression.xreplace({THETA: -drain * THETA}) + lump)
    closed = _closed_root(equation, values, w)
    shown["twist"] = Formula(equation.xreplace({THETA: ROOT}), 0, False) if closed is None else Formula(ROOT, closed)
    for name, shift in ((role, ROOT), ("gaps", -drain * ROOT)):
        if name in shown:
            kappa = shown[name].left.func
            shown[f"twisted_{name}"] = Formula(
                named(f"twisted_kappa_{name}", THETA), kappa(THETA + shift) - kappa(shift)
            )
    level = sp.Symbol(levels_of(event).key)
    per_level = named(f"kappa_{role}", ROOT) if isinstance(event, Backlog) else ROOT
    shown["exponent"] = Formula(sp.Symbol("exponent"), level * per_level)
    return shown, values | {ROOT: w, level: level_of(event)}


def twisted_laws(work: Workload, w: float) -> dict[str, Law]:
    laws = {work.service_key: work.service.tilted(w)}
    if work.gaps is not None:
        laws["gaps"] = work.gaps.tilted(-work.drain * w)
    if work.autoregressive is not None:
        laws["innovation"] = work.autoregressive.innovation.tilted(-work.drain * w)
    if work.batch is not None:
        laws["batch"] = work.batch.tilted(float(work.service.kappa(w)))
    return laws


def lundberg_rate(event: WorkEvent, figures: dict[str, float], twist: float | None) -> Rate:
    """`figures` are the model's own, and lead the result's details."""
    work = workload_of(event.model)
    w, level, details = lundberg.required_root(work), level_of(event), dict(figures)
    notes: tuple[str, ...] = ()
    if twist is not None:
        z = cost_exponent(event, checked_twist(work, twist))
        details |= {"cost_exponent": z, "predicted_loss": float(exp(z * level)) if z < math.inf else z}
        notes = (f"at a twist of {twist:g} the estimator's variance is infinite",) * math.isinf(z)
    shown, values = _formulas(event, work, w)
    lump_rate = float(work.arrivals.psi(work.service.kappa(w), 1))
    climb = lump_rate * float(work.service.kappa(w, 1)) - work.drain
    speed = climb / float(work.service.kappa(w, 1)) if isinstance(event, Backlog) else climb
    return Rate(
        twist=w,
        exponent=level * decay(event, w),
        formulas=shown,
        parameters=values,
        details=details,
        path=lambda times: np.minimum(speed * floats(times), level),
        twist_at=lambda times: w + 0 * floats(times),
        twisted=twisted_laws(work, w),
        notes=notes,
    )


def rate(event: Backlog | Wait, twist: float | None = None) -> Rate:
    work = workload_of(event.model)
    w = lundberg.required_root(work)
    figures = {"load": work.load, "wait_decay_rate": w, "backlog_decay_rate": float(work.service.kappa(w))}
    return lundberg_rate(event, figures, twist)


def quick_exponent(event: WorkEvent) -> float:
    return level_of(event) * decay(event, lundberg.required_root(workload_of(event.model)))


def log_cost(event: WorkEvent, found: Rate, theta: float) -> float:
    finite = math.isfinite(workload_of(event.model).growth(theta))
    return cost_exponent(event, theta) * level_of(event) if finite else math.inf


def refuses_constant(event: WorkEvent) -> str | None:
    if all(refusal(event) for _, refusal in ROUTES.values()):
        return "the constant is not known for these arrivals"
    return lundberg.refuses_heavy(event)


def cramer_lundberg(event: WorkEvent) -> Approximated:
    """C exp(−exponent), with C from the residue of the exact transform at w."""
    work, level = workload_of(event.model), level_of(event)
    *better, last = (ask for ask, refusal in ROUTES.values() if refusal(event) is None)
    try:
        question = [*better, last][0](event)[-1]
    except NoMethodError:
        question = last(event)[-1]
    w, span = question.pole, question.transform.span
    # Just off the pole, the imaginary part is the residue over the distance.
    offset = 1e-5 * min(
        w / (1 + level * decay(event, w) * isinstance(event, Backlog)), max(work.service.domain.high - w, 1e-4 * w)
    )
    value = complex(question.transform.kappa(np.array([w + 1j * offset]))[0])
    log_pole = math.log(2 * math.sinh(w * span / 2) / span) if span else math.log(w)
    log_tail = value.real + math.log(max(abs(math.sin(value.imag)), 1e-300) * offset) - log_pole - w * question.level
    return Approximated(log_tail, details={"constant": float(exp(log_tail + level * decay(event, w)))})
