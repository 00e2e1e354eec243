"""Integrating against any law: the one place where solvers and samplers tell atoms from densities.

A law may have both. `atoms` and `density_panels` then each give their share of it, and `point_masses` gives the two
together. `split` gives each as a law of its own.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from ldtools.core.description import derived
from ldtools.errors import NoMethodError
from ldtools.laws.atoms import FiniteLaw
from ldtools.laws.composite import Composite, blend
from ldtools.laws.continuous import ContinuousLaw, IntegratedTail
from ldtools.laws.cumulant import FromFormula
from ldtools.laws.custom_density import DensityLaw
from ldtools.laws.custom_masses import MassLaw
from ldtools.laws.discrete import MAX_ATOMS, DiscreteLaw, Table, merged
from ldtools.laws.law import Law, Part
from ldtools.laws.smoothed_tail import SmoothedTail
from ldtools.laws.windows import DensityWindow
from ldtools.numerics import panels, precision, ties
from ldtools.numerics.arrays import EPSILON, Array, floats, log, log_sum
from ldtools.numerics.contour import Value
from ldtools.numerics.symbolic import THETA

QUADRATURE_NOISE = 2e-15  # the absolute error of κ by quadrature: some roundings of a sum near 1
_STAND_IN_NOISE = 1e-11  # and of κ from a stand-in, which keeps only three moments in each bin
TAIL_NOISE = 1e-13  # the error of a log tail without a formula, a few times the tolerance of panels
_GUARD_DIGITS = 30  # for a tail's formula, which may cancel
_ON_GRID = 1e-9  # in steps: an atom this near a grid point is on it, but for rounding
_QUANTILE_STEP = 1.05  # the ratio of neighbouring candidates for a quantile
_QUANTILE_POWERS = np.arange(-100.0, 300)  # of that ratio: from a hundredth of a typical value to a million times it
_LARGEST_QUANTILE = 1e290  # one more round of candidates still cannot overflow


class Split(NamedTuple):
    """A law given that its value is an atom, and given that it is not; None where that cannot be."""

    atomic: Part | None
    continuous: Part | None


def parts(law: Law) -> tuple[Part, ...]:
    """The law as a mixture of pure ones. Whatever is linear in the law is the weighted sum of theirs."""
    return law._parts


def has_atoms(law: Law) -> bool:
    return any(isinstance(part.law, DiscreteLaw) for part in law._parts)


def is_discrete(law: Law) -> bool:
    """Whether it has atoms and nothing else."""
    return all(isinstance(part.law, DiscreteLaw) for part in law._parts)


def is_finite(law: Law) -> bool:
    """Whether it is a table of values."""
    return all(isinstance(part.law, FiniteLaw) for part in law._parts)


@derived
def split(law: Law) -> Split:
    def of_kind(kind: type) -> Part | None:
        chosen = [part for part in law._parts if isinstance(part.law, kind)]
        if len(chosen) == len(law._parts):
            return Part(0.0, law)
        return Part(float(log_sum([part.log_share for part in chosen])), blend(chosen)) if chosen else None

    return Split(of_kind(DiscreteLaw), of_kind(ContinuousLaw))


def atoms(law: Law, tilts: ArrayLike = (), up_to: float = -math.inf) -> Table:
    """All atoms that matter under these tilts, and all up to `up_to`. Beside a density their masses sum to under 1."""
    return law._atoms(floats(tilts), up_to) if isinstance(law, DiscreteLaw | Composite) else merged([])


def _atoms_to(law: Law, stop: float) -> Table:
    """The atoms that matter. A heavy tail gives them one by one only as far as it is asked."""
    return atoms(law, up_to=stop if law.heavy_tailed and stop < MAX_ATOMS else -math.inf)


def density_panels(law: Law, tilts: ArrayLike = (), cuts: ArrayLike = ()) -> panels.Panels:
    """Panels that resolve the density under each tilt; the last integrand is the density itself. Atoms are left out."""
    assert isinstance(law, ContinuousLaw | Composite)
    return law._panels(np.append(tilts, 0.0), floats(cuts))


def point_masses(law: Law, tilts: ArrayLike = (), cuts: ArrayLike = (), up_to: float = -math.inf) -> Table:
    """`atoms`, and in order among them the nodes and log weights of `density_panels`."""
    if is_discrete(law):
        return atoms(law, tilts, up_to)
    mesh = density_panels(law, tilts, cuts)
    nodes = Table(mesh.nodes.ravel(), mesh.log_terms[-1].ravel())
    return merged([nodes, atoms(law, tilts, up_to)]) if has_atoms(law) else nodes


def log_prominence(law: Law) -> Array:
    """For each of the breakpoints, the log mass of its atom; and 0 if a density is not smooth there."""
    points = floats(law.breakpoints)
    atomic, continuous = split(law)
    log_masses = atomic.log_share + atomic.law.log_density(points) if atomic else 0.0
    return np.where(np.isin(points, continuous.law.breakpoints if continuous else []), 0.0, log_masses)


def past_ties(law: Law, level: float) -> float:
    """The level, moved beyond any atom that only rounding puts above it."""
    if not has_atoms(law):
        return level
    moved = level + ties.TIE * abs(level)
    if is_discrete(law):
        return moved
    tied = [point for point in law.breakpoints if level < point <= moved]  # a density feels every move
    return max(tied, default=level)


def rule(law: Law, tilts: ArrayLike = ()) -> tuple[Array, Array]:
    """Sorted nodes and log weights that integrate smooth functions against the law and its tilts."""
    return law._rule(floats(tilts))


def log_mass_at(law: Law, x: float) -> float:
    return law._log_mass_at(x)


def has_closed_kappa(law: Law) -> bool:
    return isinstance(law._cumulant, FromFormula)


def has_integrated_survival(law: Law) -> bool:
    """Whether the law is a user's density, whose survival function costs a quadrature for each point."""
    return any(isinstance(_uncut(part.law), DensityLaw) for part in law._parts)


def _uncut(law: Law) -> Law:
    return _uncut(law.law) if isinstance(law, DensityWindow) else law


def has_integrated_moments(law: Law) -> bool:
    """Whether the mean and the variance come from quadrature, and not from a formula or a table."""
    return any(
        isinstance(pure, DensityLaw | DensityWindow) or (isinstance(pure, MassLaw) and pure.heavy_tailed)
        for _, pure in law._parts
    )


def heavy_up_to(law: Law) -> float:
    """How far the law has a heavy tail before a limit cuts that off; 0 if it has none."""
    return max((pure.support[1] for _, pure in law._parts if _uncut(pure).heavy_tailed), default=0.0)


def has_heavy_atoms(law: Law) -> bool:
    """Whether its atoms have a heavy tail, and so are too many to list."""
    return any(isinstance(pure, DiscreteLaw) and pure.heavy_tailed for _, pure in law._parts)


@derived
def coarse(law: Law) -> Law:
    """The law itself, unless it has so many atoms that a stand-in with the same local moments is needed."""
    stand_ins = [Part(share, pure._coarse if isinstance(pure, FiniteLaw) else pure) for share, pure in law._parts]
    is_same = all(new.law is old.law for new, old in zip(stand_ins, law._parts, strict=True))
    return law if is_same else blend(stand_ins)


def given_noise(law: Law) -> float:
    """The relative error of the masses that a user's law comes with."""
    return law._noise


def quadrature_noise(law: Law) -> float:
    """The absolute error of a κ that is integrated or summed from the law itself."""
    return QUADRATURE_NOISE + given_noise(law)


def kappa_noise(law: Law) -> float:
    """The absolute error of κ."""
    if has_closed_kappa(law):
        return EPSILON
    return quadrature_noise(law) if coarse(law) is law else _STAND_IN_NOISE


def precise_kappa(law: Law, ctx: precision.Context) -> Callable[[Any], Any]:
    """κ in mpmath, for a law that `has_closed_kappa`."""
    return law._function(law._expressions.kappa, THETA).in_context(ctx)


def integrated_tail(law: Law) -> Law:
    """The law with density P(X > x) / E X."""
    if isinstance(law, MassLaw) and law.heavy_tailed:
        return SmoothedTail(law)
    if has_heavy_atoms(law):
        lasting = [part for part in law._parts if part.law.mean]
        return blend(Part(log_share + math.log(pure.mean), integrated_tail(pure)) for log_share, pure in lasting)
    return law if exponential_rate(law) else IntegratedTail(coarse(law))


def log_survival_integral(law: Law, log_phi: Callable[[Array], Array], stop: float) -> Array:
    """log of the integral of φ(P(X > s)) over s from 0 to `stop`, for X ≥ 0 and φ(0) = 0.

    `log_phi` maps log P(X > s) to log φ, one row for each of several φ.
    """
    stop = min(stop, law.support[1])
    if not is_discrete(law):
        edges = panels.ladder(0.0, stop, *law._bulk, marks(law))
        return panels.resolve(lambda s: log_phi(law.log_survival(s)), edges).log_integrals()[:, 0]
    law = coarse(law)
    values = _atoms_to(law, stop).values
    edges = np.unique(np.clip(np.append(values, 0.0), 0.0, stop))
    return log_sum(np.atleast_2d(log_phi(law.log_survival(edges[:-1]))) + log(np.diff(edges)))


def mean_up_to(law: Law, stop: float) -> float:
    """E min(X, stop) for X ≥ 0."""
    if stop >= law.support[1]:
        return law.mean
    if isinstance(law, Composite):
        return sum(math.exp(log_share) * mean_up_to(pure, stop) for log_share, pure in law._parts)
    if is_discrete(law):
        values, log_masses = _atoms_to(law, stop)
        return float(np.exp(log_masses) @ np.minimum(values, stop))
    if not stop:
        return 0.0
    (log_mean,) = log_survival_integral(law, lambda logs: logs, stop)
    return float(np.exp(log_mean))


def smoothed_mass_above(table: Table, points: Array) -> Array:
    """P(x < X ≤ the last point) at sorted points, as its least-squares polynomial between the outer two."""
    low, high = points[0], points[-1]

    def position(x: Array) -> Array:
        return (x - low) / (high - low) * 2 - 1

    values, log_masses = table
    between = slice(*values.searchsorted([low, high], "right"))
    degree = len(points) // 2
    moments = np.exp(log_masses[between]) @ legendre.legvander(position(values[between]), degree + 1)
    # A step down at t has the Legendre coefficients (Pₖ₊₁(t) − Pₖ₋₁(t)) / 2, with P₋₁ = −1.
    series = (moments[1:] - np.append(-moments[0], moments[:-2])) / 2
    return legendre.legval(position(points), series)


def bulk(law: Law) -> tuple[float, float]:
    """A typical value and the spread: where to start looking for a law's mass."""
    return law._bulk


def marks(law: Law) -> tuple[float, ...]:
    """Edges for any integral of the density or the survival function: at breakpoints, and around modes."""
    return law._marks


def tail(law: Law, x: float, digits: int) -> Value:
    """P(X > x) inside the support, to `digits` digits if the law has a formula for it."""
    if (formula := law._expressions.log_survival) is None:
        log_tail = float(law.log_survival(x))
        return Value(precision.from_log(log_tail), TAIL_NOISE * (1 + abs(log_tail)) + given_noise(law))
    ctx = precision.context(digits + _GUARD_DIGITS)
    log_survival = law._function(formula).in_context(ctx)
    return Value(ctx.exp(log_survival(precision.decimal(ctx, x))), 10.0 ** -(digits + 2))


def _atoms_on_grid(table: Table, step: float, count: int) -> Array:
    position = np.minimum(table.values / step, count)
    position = np.where(abs(position - np.rint(position)) < _ON_GRID, np.rint(position), position)
    below, share_above = np.divmod(position, 1.0)
    masses = np.exp(table.log_masses)
    rounded = np.bincount(below.astype(int), masses * (1 - share_above), count + 2)
    rounded += np.bincount(below.astype(int) + 1, masses * share_above, count + 2)
    at_least = np.cumsum(rounded[::-1])[::-1]
    return at_least[1 : count + 1]


def on_grid(law: Law, step: float, count: int) -> Array:
    """P(X > k) for k below `count`, after rounding X / step up or down at random so as to keep its mean."""
    if isinstance(law, Composite):
        return floats(sum(math.exp(log_share) * on_grid(pure, step, count) for log_share, pure in law._parts))
    if isinstance(law, DiscreteLaw):
        return _atoms_on_grid(_atoms_to(law, step * count), step, count)
    edges = panels.ladder(0.0, min(step * count, law.support[1]), *law._bulk, marks(law))
    means = panels.running_integral(panels.resolve(law.log_survival, edges), step * np.arange(count + 1))
    return np.diff(means) / step


def quantile_beyond(law: Law, log_tail: float) -> float:
    """A point above which the law has at most this log probability, within 5% of the least such."""
    centre, spread = law._bulk
    points = max(centre, spread) * _QUANTILE_STEP**_QUANTILE_POWERS
    logs = law.log_survival(points)
    while logs[-1] > log_tail and points[-1] < _LARGEST_QUANTILE:
        points = points * _QUANTILE_STEP ** (points.size - 1)
        logs = law.log_survival(points)
    if logs[-1] > log_tail:
        raise NoMethodError(f"the tail of {law} is too heavy: it is still above e^{log_tail:.0f} at {points[-1]:.0e}")
    return min(float(points[np.argmax(logs <= log_tail)]), law.support[1])


def common_span(laws: list[Law], factors: list[float] | None = None) -> float | None:
    """The largest d such that all values of the laws, each times its factor, are multiples of d."""
    spans = []
    for law, factor in zip(laws, factors or [1.0] * len(laws), strict=True):
        if not law.support[1]:  # 0 lies on every lattice
            continue
        if not law.span:
            return None
        spans.append(law.span * factor)
    return ties.common_step(spans)


def exponential_rate(law: Law | None) -> float:
    """The rate if the law is exponential, under whatever name; else 0."""
    if law is None or (phases := law.phase_type()) is None:
        return 0.0
    initial, generator = phases
    return -float(generator[0, 0]) if len(initial) == 1 else 0.0


def power_index(law: Law) -> float:
    """The α for which P(X > x) falls like x^−α; infinite for any lighter tail."""
    return law._power_index


def auxiliary(law: Law, x: float) -> float:
    """a(x), the scale of the excess over x: one over the hazard, unless the tail is a power."""
    if math.isinf(power_index(law)):
        return 1 / float(law.hazard(x))
    return math.exp(law.log_excess(x) - law.log_survival(x))
