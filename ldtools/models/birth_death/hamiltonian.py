"""The calculus of a birth-death chain's large deviations, derived by sympy from its two rates.

See Ridder, "Large deviations and importance sampling of the M/M/∞ queue", and Shwartz and Weiss,
"Large deviations for performance analysis", chapter 7.
"""

from typing import NamedTuple

import sympy as sp

from ldtools.numerics.cache import derivation
from ldtools.numerics.symbolic import THETA, X, Y

BIRTH, DEATH, GAMMA, MU = sp.symbols("birth death gamma mu", positive=True)
TIME, HORIZON, LEVEL = sp.symbols("t tau b", positive=True)
START, CONSTANT = sp.symbols("x_0 c", nonnegative=True)


def hamiltonian(birth: sp.Expr, death: sp.Expr) -> sp.Expr:
    return birth * (sp.exp(THETA) - 1) + death * (sp.exp(-THETA) - 1)


@derivation
def local_forms() -> tuple[sp.Expr, sp.Expr]:
    """θ(x, y), which gives the drift y, and the local rate function; in BIRTH and DEATH."""
    z = sp.Symbol("z", positive=True)
    energy = hamiltonian(BIRTH, DEATH)
    roots = sp.solve(energy.diff(THETA).subs(THETA, sp.log(z)) - Y, z)
    root = max(roots, key=lambda root: root.subs({BIRTH: 1, DEATH: 1, Y: 0}))
    # The roots multiply to −death / birth, which gives 1 / root without a radical in the denominator.
    inverse = (root - sum(roots)) * BIRTH / DEATH
    return sp.log(root), Y * sp.log(root) - sp.expand(energy.xreplace({sp.exp(THETA): root, sp.exp(-THETA): inverse}))


def _solve_linear(slope: sp.Expr, unknown: sp.Symbol, initial: sp.Expr) -> sp.Expr:
    path = sp.Function("f")
    equation = sp.Eq(path(TIME).diff(TIME), slope.subs(unknown, path(TIME)))
    return sp.dsolve(equation, hint="1st_linear", ics={path(0): initial}).rhs


@derivation
def _affine_path(drift: sp.Expr) -> sp.Expr:
    return sp.expand(_solve_linear(drift, X, START))


def most_likely_path(birth: sp.Expr, death: sp.Expr) -> sp.Expr | None:
    """The solution of φ' = birth − death, where that is affine and the boundary plays no part."""
    drift = birth - death
    if not drift.is_polynomial(X) or drift.diff(X, 2) != 0 or death.subs(X, 0) != 0:
        return None
    intercept, slope = sp.symbols("intercept slope", positive=True)
    values = {intercept: drift.subs(X, 0), slope: -drift.diff(X)}
    return _affine_path(intercept - slope * X).subs(values) if values[slope] != 0 else START + drift * TIME


class Optimum(NamedTuple):
    """From 0 to LEVEL at time HORIZON, in GAMMA and MU."""

    constant: sp.Expr
    twist: sp.Expr  # in TIME and CONSTANT
    path: sp.Expr
    action: sp.Expr


@derivation
def _optimum() -> Optimum:
    z, energy = sp.Symbol("z", positive=True), hamiltonian(GAMMA, MU * X)
    # Hamilton's equations, of which the first is linear in z = exp(θ) and the second then in x.
    z_slope = sp.expand(-z * energy.diff(X).subs(THETA, sp.log(z)))
    z_path = sp.expand(_solve_linear(z_slope, z, 1 + CONSTANT / GAMMA))
    # Energy is conserved, and equals c at the start; that gives x without a second integration.
    (position,) = sp.solve(energy.subs(THETA, sp.log(z)) - CONSTANT, X)
    path = sp.collect(sp.expand(sp.simplify(position.subs(z, z_path))), [CONSTANT / MU, GAMMA / MU])
    (constant,) = sp.solve(path.subs(TIME, HORIZON) - LEVEL, CONSTANT, check=False)
    # J = ∫ (θ x' − H) dt, by parts.
    remainder = sp.simplify((energy - X * energy.diff(X)).subs(THETA, sp.log(z))).subs(z, z_path)
    action = LEVEL * sp.log(z_path.subs(TIME, HORIZON)) - sp.integrate(sp.expand(remainder), (TIME, 0, HORIZON))
    mean = sp.Symbol("m", positive=True)
    decay = {sp.exp(MU * HORIZON): 1 / (1 - mean * MU / GAMMA)}
    tidy = sp.expand(action.subs(CONSTANT, constant).subs(decay).replace(sp.log, lambda a: sp.log(sp.factor(a))))
    tidy = sp.collect(sp.expand(sp.simplify(tidy)), LEVEL)
    return Optimum(constant, sp.log(z_path), path, tidy.subs(mean, path.subs({CONSTANT: 0, TIME: HORIZON})))


def optimum(birth: sp.Expr, death: sp.Expr) -> Optimum | None:
    """Closed forms, where Hamilton's equation for θ does not involve x: constant births, linear deaths."""
    per_head = sp.cancel(death / X) if death.is_polynomial(X) else X
    if birth.has(X) or per_head.has(X) or per_head == 0:
        return None
    return Optimum(*(part.xreplace({GAMMA: birth, MU: per_head}) for part in _optimum()))
