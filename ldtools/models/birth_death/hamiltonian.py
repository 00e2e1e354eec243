"""The calculus of a birth-death chain's large deviations, derived by sympy from its two rates.

At the scaled position x, under the twist θ, the Hamiltonian is

    H(x, θ) = birth(x) (e^θ − 1) + death(x) (e^−θ − 1).

Moving at the speed y costs ℓ(x, y) = sup_θ (θy − H) a unit of time. The optimal path has the least action
J = ∫ ℓ dt, and obeys Hamilton's equations x' = ∂H/∂θ and θ' = −∂H/∂x.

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


class LocalForms(NamedTuple):
    """In BIRTH, DEATH and the speed Y."""

    twist: sp.Expr  # θ(x, y), which gives that speed
    cost: sp.Expr  # ℓ(x, y)


@derivation
def local_forms() -> LocalForms:
    z = sp.Symbol("z", positive=True)  # exp(θ), in which ∂H/∂θ = y is a quadratic
    energy = hamiltonian(BIRTH, DEATH)
    roots = sp.solve(energy.diff(THETA).subs(THETA, sp.log(z)) - Y, z)
    root = max(roots, key=lambda root: root.subs({BIRTH: 1, DEATH: 1, Y: 0}))
    # The roots multiply to −death / birth, which gives 1 / root without a radical in the denominator.
    inverse = (root - sum(roots)) * BIRTH / DEATH
    energy_at_root = sp.expand(energy.xreplace({sp.exp(THETA): root, sp.exp(-THETA): inverse}))
    return LocalForms(twist=sp.log(root), cost=Y * sp.log(root) - energy_at_root)


def _solve_linear(slope: sp.Expr, unknown: sp.Symbol, initial: sp.Expr) -> sp.Expr:
    """The solution, in TIME, of unknown' = slope."""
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
    if values[slope] == 0:
        return START + drift * TIME
    return _affine_path(intercept - slope * X).subs(values)


class Optimum(NamedTuple):
    """From 0 to LEVEL at time HORIZON, in GAMMA and MU."""

    constant: sp.Expr  # Ridder's c, the energy along the path
    twist: sp.Expr  # in TIME and CONSTANT
    path: sp.Expr
    action: sp.Expr


def _in_terms_of_mean(action: sp.Expr, typical_end: sp.Expr) -> sp.Expr:
    """The action as b log(b / m) − b + m, with m the typical path's end; sympy needs leading to that form."""
    mean = sp.Symbol("m", positive=True)
    action = action.subs({sp.exp(MU * HORIZON): 1 / (1 - mean * MU / GAMMA)})
    action = sp.expand(action.replace(sp.log, lambda argument: sp.log(sp.factor(argument))))
    action = sp.collect(sp.expand(sp.simplify(action)), LEVEL)
    return action.subs(mean, typical_end)


@derivation
def _optimum() -> Optimum:
    """For M/M/∞: births at rate γ, and deaths at rate μx."""
    z = sp.Symbol("z", positive=True)
    energy = hamiltonian(GAMMA, MU * X)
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
    typical_end = path.subs({CONSTANT: 0, TIME: HORIZON})
    return Optimum(constant, sp.log(z_path), path, _in_terms_of_mean(action.subs(CONSTANT, constant), typical_end))


def optimum(birth: sp.Expr, death: sp.Expr) -> Optimum | None:
    """Closed forms, where Hamilton's equation for θ does not involve x: constant births, linear deaths."""
    if not death.is_polynomial(X):
        return None
    per_head = sp.cancel(death / X)
    if birth.has(X) or per_head.has(X) or per_head == 0:
        return None
    return Optimum(*(part.xreplace({GAMMA: birth, MU: per_head}) for part in _optimum()))
