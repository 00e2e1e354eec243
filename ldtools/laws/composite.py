"""A law that is one of several pure ones, each with its chance wᵢ. A pure law has atoms or a density, and not both.

Tails, densities and transforms are linear in the law, so each is the weighted sum of the parts' own:

    κ(θ) = log Σ wᵢ exp κᵢ(θ),

and κ′ and κ″ are the mean and the variance of the parts' tilted laws, mixed with the chances wᵢ exp(κᵢ(θ) − κ(θ)).
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from ldtools.core.description import MAX_PHASES, derived
from ldtools.laws.atoms import Atoms, FiniteLaw
from ldtools.laws.continuous import ContinuousLaw
from ldtools.laws.cumulant import Cumulant, Domain
from ldtools.laws.discrete import DiscreteLaw, Table, merged
from ldtools.laws.law import Law, Part
from ldtools.numerics import panels, ties
from ldtools.numerics.arrays import TINY, Array, exp, finite_or_zero, floats, log_difference, log_sum

LISTED_ATOMS = 2**16  # a bounded law on a lattice with no more than these is kept as a table
_NEAR_ONE = 0.5  # a sum whose logarithm is smaller than this is taken as 1 plus a difference, which keeps its digits
_AROUND_BULK = np.array([-8.0, -2, 0, 2, 8, 64])  # in a part's spreads: edges that keep it from being overlooked


def _log_mixed(log_shares: Array, logs: Array) -> Array:
    """log Σ wᵢ exp(logsᵢ), with a row for each part. The logarithms may be complex."""
    terms = log_shares[:, None] + logs
    peak = finite_or_zero(terms.real.max(axis=0))
    with np.errstate(all="ignore"):
        total = np.exp(terms - peak).sum(axis=0)
        plain = peak + np.log(total + TINY if np.iscomplexobj(total) else total)
        shares = exp(log_shares)[:, None]
        changes = np.where(logs.real < 1, shares * special.expm1(logs), np.exp(terms) - shares)
        return np.where(abs(plain) < _NEAR_ONE, special.log1p(changes.sum(axis=0)), plain)


def _is_listed(law: Law) -> bool:
    low, high = law.support
    return isinstance(law, FiniteLaw) or (isinstance(law, DiscreteLaw) and high - low <= LISTED_ATOMS)


def _all_atoms(parts: Iterable[Part], tilts: Array, up_to: float) -> Table:
    tables = [(log_share, law._atoms(tilts, up_to)) for log_share, law in parts if isinstance(law, DiscreteLaw)]
    return merged([Table(values, log_share + log_masses) for log_share, (values, log_masses) in tables])


def purified(parts: Iterable[Part]) -> tuple[Part, ...]:
    """The pure parts of these laws, with chances that sum to 1, and with all short lists of atoms as one."""
    pure = [Part(outer + inner, law) for outer, whole in parts if outer > -math.inf for inner, law in whole._parts]
    listed = [part for part in pure if _is_listed(part.law)]
    if listed:
        values, log_masses = _all_atoms(listed, floats([]), up_to=max(law.support[1] for _, law in listed))
        log_share = float(log_sum(log_masses))
        pure = [part for part in pure if not _is_listed(part.law)]
        pure.append(Part(log_share, Atoms(values, log_masses - log_share)))
    log_total = float(log_sum([part.log_share for part in pure]))
    return tuple(Part(log_share - log_total, law) for log_share, law in pure)


class Composite(Law):
    """All that follows from `_parts`. With both atoms and a density, `log_density` is that of the density alone."""

    @property
    def _laws(self) -> list[Law]:
        return [part.law for part in self._parts]

    @property
    def _log_shares(self) -> Array:
        return floats([part.log_share for part in self._parts])

    @property
    def _densities(self) -> list[ContinuousLaw]:
        return [law for law in self._laws if isinstance(law, ContinuousLaw)]

    def _of_each(self, function: Callable[[Law], Array]) -> Array:
        """A row for each part."""
        return np.array([np.ravel(function(law)) for law in self._laws])

    def _log_sum(self, function: Callable[[Law], Array], x: Array) -> Array:
        return log_sum(self._log_shares[:, None] + self._of_each(function), axis=0).reshape(x.shape)

    @property
    @derived
    def support(self) -> tuple[float, float]:
        return min(law.support[0] for law in self._laws), max(law.support[1] for law in self._laws)

    @property
    @derived
    def breakpoints(self) -> tuple[float, ...]:
        return tuple(sorted({point for law in self._laws for point in law.breakpoints}))

    @property
    @derived
    def span(self) -> float | None:
        spans = [law.span or 0.0 for law in self._laws if law.support != (0, 0)]  # 0 lies on every lattice
        return ties.common_step(spans) if all(spans) else None

    @property
    @derived
    def domain(self) -> Domain:
        domains = [law.domain for law in self._laws]
        low, high = max(domain.low for domain in domains), min(domain.high for domain in domains)
        deciding = [each for each in domains if (each.high == high if math.isfinite(high) else each.low == low)]
        return Domain(low, high, closed=all(domain.closed for domain in deciding))

    @property
    def _power_index(self) -> float:
        return min(law._power_index for law in self._laws)

    @property
    def _noise(self) -> float:
        return max(law._noise for law in self._laws)

    def _pooled(self, means: Array, variances: Array) -> tuple[float, float]:
        """The mean and the variance of parts that have these."""
        if np.isinf(means).any():
            return float(means[np.isinf(means)].max()), math.inf
        shares = exp(self._log_shares)
        mean = float(shares @ means)
        return mean, math.inf if np.isinf(variances).any() else float(shares @ (variances + (means - mean) ** 2))

    @property
    @derived
    def _moments(self) -> tuple[float, float]:
        return self._pooled(*floats([law._moments for law in self._laws]).T)

    @property
    @derived
    def _bulk(self) -> tuple[float, float]:
        """As for any law, but a heavy-tailed part counts with its bulk, since its moments lie far out."""
        each = [(law._bulk[0], law.spread**2) if law.heavy_tailed else law._moments for law in self._laws]
        centre, variance = self._pooled(*floats(each).T)
        if math.isinf(variance):  # a part is heavy to the left
            return self._laws[self._log_shares.argmax()]._bulk
        return centre, max(math.sqrt(variance), self.span or 0.0) or abs(centre) or self._laws[0].spread

    @property
    def _cumulant(self) -> Cumulant:
        return self._kappa

    def _kappa(self, theta: Array, order: int) -> Array:
        kappas = self._of_each(lambda law: law.kappa(theta))
        if order == 0:
            return _log_mixed(self._log_shares, kappas)
        log_tilted = self._log_shares[:, None] + kappas
        with np.errstate(invalid="ignore", over="ignore"):
            shares = exp(log_tilted - log_sum(log_tilted, axis=0))
            means = self._of_each(lambda law: law.kappa(theta, 1))
            mean = (shares * means).sum(axis=0)
            if order == 1:
                return mean
            return (shares * (self._of_each(lambda law: law.kappa(theta, 2)) + (means - mean) ** 2)).sum(axis=0)

    @property
    @derived
    def _without_zero(self) -> Law:
        return without_atom(self, 0.0)

    def _kappa_inverse(self, y: Array) -> Array:
        """Beside a density, κ creeps down to the log mass at 0, and so would a search. So that atom is taken out."""
        floor = self._log_mass_at(0.0)
        is_low = (y > floor) & (y < floor / 2)
        if (
            self.support[0]
            or not (self._densities and is_low.any())
            or self._without_zero._log_mass_at(0.0) > -math.inf
        ):
            return super()._kappa_inverse(y)
        result = np.empty(y.shape)
        result[~is_low] = super()._kappa_inverse(y[~is_low])
        result[is_low] = self._without_zero.kappa_inverse(log_difference(y[is_low], floor) - log_difference(0.0, floor))
        return result

    def _log_density(self, x: Array) -> Array:
        counted = ContinuousLaw if self._densities else DiscreteLaw
        return self._log_sum(
            lambda law: law.log_density(x) if isinstance(law, counted) else np.full(x.shape, -np.inf), x
        )

    def _log_mass_at(self, x: float) -> float:
        return float(log_sum(self._log_shares + [law._log_mass_at(x) for law in self._laws]))

    def _log_survival(self, x: Array) -> Array:
        return _log_mixed(self._log_shares, self._of_each(lambda law: law.log_survival(x))).reshape(x.shape)

    def _log_at_risk(self, x: Array) -> Array:
        return self._log_sum(lambda law: law._log_at_risk(x), x)

    def _log_excess(self, x: Array) -> Array:
        return self._log_sum(lambda law: law.log_excess(x), x)

    def _tilted(self, theta: float) -> Law:
        return blend(Part(log_share + float(law.kappa(theta)), law.tilted(theta)) for log_share, law in self._parts)

    def phase_type(self) -> tuple[Array, Array] | None:
        each = [phases for law in self._laws if (phases := law.phase_type()) is not None]
        if len(each) < len(self._laws) or sum(len(initial) for initial, _ in each) > MAX_PHASES:
            return None
        initials = [share * initial for share, (initial, _) in zip(exp(self._log_shares), each, strict=True)]
        return np.concatenate(initials), linalg.block_diag(*(generator for _, generator in each))

    def _rule(self, tilts: Array) -> tuple[Array, Array]:
        rules = [(log_share, law._rule(tilts)) for log_share, law in self._parts]
        return merged([Table(nodes, log_share + log_weights) for log_share, (nodes, log_weights) in rules])

    def _atoms(self, tilts: Array, up_to: float = -math.inf) -> Table:
        return _all_atoms(self._parts, tilts, up_to)

    @property
    @derived
    def _marks(self) -> tuple[float, ...]:
        marks = set(self.breakpoints)
        for law in self._densities:
            centre, spread = law._bulk
            marks.update(law._marks, np.clip(centre + spread * _AROUND_BULK, *law.support).tolist())
        return tuple(sorted(marks))

    def _panels(self, tilts: Array, cuts: Array | tuple[float, ...] = ()) -> panels.Panels:
        """Of the density. None straddles an atom, so that panels and atoms can be put in one order."""
        edges = np.unique(np.concatenate([law._edges_under(tilts) for law in self._densities]))
        points = floats(self.breakpoints)
        edges = np.union1d(edges, points[(points > edges[1]) & (points < edges[-2])])
        return panels.resolve(lambda x: self.log_density(x) + np.outer(tilts, x), edges, cuts, tilts)


@dataclass(frozen=True, eq=False, repr=False)
class _Blend(Composite):
    parts: tuple[Part, ...]

    @property
    def _parts(self) -> tuple[Part, ...]:
        return self.parts

    def __repr__(self) -> str:
        return f"<a mixture of {len(self.parts)} laws with mean {self.mean:.6g}>"


def blend(parts: Iterable[Part]) -> Law:
    """The mixture of laws with chances in these proportions, which may be far below the least double."""
    pure = purified(parts)
    return pure[0].law if len(pure) == 1 else _Blend(pure)


def without_atom(law: Law, value: float) -> Law:
    """The law given that it does not take this value from a table. An endless lattice keeps its atom."""
    parts = []
    for log_share, pure in law._parts:
        if not isinstance(pure, FiniteLaw):
            parts.append(Part(log_share, pure))
        elif (kept := pure._table.values != value).any():
            values, log_masses = (column[kept] for column in pure._table)
            log_kept = float(log_sum(log_masses))
            parts.append(Part(log_share + log_kept, Atoms(values, log_masses - log_kept)))
    return blend(parts)
