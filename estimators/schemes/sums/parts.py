"""Where to cut a law into parts, so that each way of sharing the terms among them can have its own twist.

One twist fails where the law has far modes or a rare large value: it is tuned to the largest terms, and hardly ever
shows the sums that pass the level without them. Let part j have the cumulant κⱼ(θ) = log E[exp(θX); X in part j].
The stratum of sums with kⱼ terms in each part then has Chernoff's bound

    P(S > a, stratum) ≤ n! / Π kⱼ! · min_θ exp(Σ kⱼ κⱼ(θ) − θa).

If strata are drawn in proportion to their bounds, no weight exceeds the sum of the bounds. So cuts are chosen to make
that sum small, and are kept only if it is then far below the one twist's bound.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ldtools.errors import NoMethodError
from ldtools.laws import measure
from ldtools.laws.discrete import log_tail_sums
from ldtools.laws.law import Law
from ldtools.numerics.arrays import Array, exp, log_sum

# A tilted law within these limits has no far mode that matters, and is not searched. An exponential's kurtosis is 9.
_MAX_KURTOSIS = 12.0
_MAX_REACH = 2.0  # the twist times the tilted standard deviation
_LOG_WORTH_STRATA = math.log(30)  # the fall in the bound for which the one twist is given up,
_LOG_WORTH_A_CUT = math.log(2)  # and for which one more cut is made
_MAX_CUTS = 3
_MAX_STRATA = 4000
_MAX_POINTS = 3000  # of a rule; neighbours are merged beyond this
_MAX_WIDENING = 3  # of a node's reach over the gap below it; a panel of quadrature may be 16 times its neighbour
_TWISTS = 300  # tried, from one that is hardly felt over the law's range to one that overwhelms its finest detail
_FAINTEST_TWIST = 1e-2
_FINEST_DETAIL = 1e-30  # of the range; a law crowded against 0 would otherwise ask for twists that overflow
_STRONGEST_TWIST = 1e3
_WIDEST_GAPS = 6  # cuts are tried in these, and
_DEPTHS = np.append(np.arange(0.7, 36, 1.5), np.geomspace(40, 700, 10))  # where −log P(X ≥ x) passes these
# The number of terms in a part stays within this many, plus this many deviations, of its tilted mean.
_COUNT_MARGIN = 12
_COUNT_DEVIATIONS = 10
_LOG_NEGLIGIBLE = -28.0  # strata that are left out hold less than this, about 1e-12, of the bound
_MASS_TOLERANCE = 1e-4  # far above the error of a rule that has found all of the law
_LOG_NO_MASS = -1e200  # finite, so that a part with no terms counts for nothing


class Rule(NamedTuple):
    """Points that stand for a law."""

    values: Array
    log_masses: Array
    reaches: Array  # how far above each point lie values that it stands for


class Strata(NamedTuple):
    cuts: Array  # part j holds the values in (cuts[j − 1], cuts[j]]
    counts: Array  # by stratum and part
    twists: Array
    log_bounds: Array
    log_bound: float  # their sum


def log_arrangements(counts: Array) -> Array:
    """The multinomial coefficient of each row."""
    return special.gammaln(counts.sum(axis=1) + 1) - special.gammaln(counts + 1).sum(axis=1)


def _is_plain(rule: Rule, twist: float) -> bool:
    log_tilted = rule.log_masses + twist * rule.values
    masses = exp(log_tilted - log_sum(log_tilted))
    deviations = rule.values[masses > 0] - masses @ rule.values
    variance, fourth = (masses[masses > 0] @ deviations**power for power in (2, 4))
    return bool(fourth <= _MAX_KURTOSIS * variance**2 and twist**2 * variance <= _MAX_REACH**2)


def _thinned(rule: Rule) -> Rule:
    """Runs of neighbours become their mean, but no run spans one of the widest gaps."""
    values, log_masses, reaches = rule
    if values.size <= _MAX_POINTS:
        return rule
    after_gaps = 1 + np.diff(values).argsort()[-_MAX_POINTS // 2 :]
    starts = np.union1d(np.arange(0, values.size, 2 * values.size // _MAX_POINTS), after_gaps)
    means = np.add.reduceat(values, starts) / np.diff(starts, append=values.size)
    tops = np.maximum.reduceat(values + reaches, starts)
    return Rule(means, np.logaddexp.reduceat(log_masses, starts), np.maximum(tops - means, 0.0))


def _candidates(rule: Rule) -> list[int]:
    """Positions in the rule at which a part might begin."""
    depths = -log_tail_sums(rule.log_masses)
    by_depth = depths.searchsorted(_DEPTHS)
    by_gap = 1 + np.diff(rule.values).argsort()[-_WIDEST_GAPS:]
    return [int(start) for start in np.union1d(by_depth, by_gap) if 0 < start < depths.size]


def _log_binomial_tail(ends: Array, count: int, chances: Array) -> Array:
    """Chernoff's bound on a binomial count lying at an end or beyond. SciPy's own tails underflow to 0."""
    shares = ends / count
    return -count * (special.rel_entr(shares, chances) + special.rel_entr(1 - shares, 1 - chances))


def _compositions(count: int, chances: Array) -> tuple[Array, float] | None:
    """Numbers of terms in each part around those likeliest with these chances, and the log chance of all others."""
    rest = int(chances.argmax())  # this part takes the terms that are left
    chances = np.delete(chances, rest)
    means = count * chances
    reach = _COUNT_MARGIN + _COUNT_DEVIATIONS * np.sqrt(means)
    least, most = np.maximum(np.floor(means - reach), 0), np.minimum(np.ceil(means + reach), count)
    if np.prod(most - least + 1) > _MAX_STRATA:
        return None
    counts = least + np.indices((most - least + 1).astype(int)).reshape(chances.size, -1).T
    counts = counts[counts.sum(axis=1) <= count]
    too_many = _log_binomial_tail(most + 1, count, chances)[most < count]
    too_few = _log_binomial_tail(least - 1, count, chances)[least > 0]
    log_others = log_sum([-np.inf, *too_many, *too_few])
    return np.insert(counts, rest, count - counts.sum(axis=1), axis=1), float(log_others)


class _Search:
    """Chernoff's bounds for any cuts. The first twist is the one for the whole law."""

    def __init__(self, rule: Rule, count: int, level: float, twist: float) -> None:
        self.values, self.count = rule.values, count
        quartiles = rule.values[np.cumsum(exp(rule.log_masses)).searchsorted([0.25, 0.75])]
        detail = np.ptp(quartiles) or np.diff(rule.values[rule.log_masses.argsort()[-2:]]).item()
        detail = max(abs(detail), _FINEST_DETAIL * np.ptp(rule.values))
        faintest = _FAINTEST_TWIST / np.ptp(rule.values) / math.sqrt(count)
        self.twists = np.append([twist, 0.0], np.geomspace(faintest, _STRONGEST_TWIST / detail, _TWISTS))
        self.log_tilted = rule.log_masses + np.outer(self.twists, rule.values - level / count)
        # Each point is spread evenly over its reach. Else a strong twist would prove a stratum empty that passes the
        # level only between its last point and the cut. The first twist, which places the strata, needs no such care.
        spreads = np.outer(self.twists[1:], rule.reaches)
        self.log_tilted[1:] += spreads + np.log(special.exprel(-2 * spreads))
        self.starts = [0, *_candidates(rule)]
        self.log_slices = np.logaddexp.reduceat(self.log_tilted, self.starts, axis=1)
        self.log_whole = count * float(log_sum(self.log_tilted[0]))

    def strata(self, chosen: list[int]) -> Strata | None:
        """With parts that begin at these of the candidates; None if too many strata matter."""
        kappas = np.maximum(np.logaddexp.reduceat(self.log_slices, [0, *chosen], axis=1), _LOG_NO_MASS)
        found = _compositions(self.count, exp(kappas[0] - log_sum(kappas[0])))
        if found is None:
            return None
        counts, log_others = found
        exponents = counts @ kappas.T
        log_bounds = log_arrangements(counts) + exponents.min(axis=1)
        log_bound = float(log_sum(log_bounds))
        if self.log_whole + log_others > log_bound + _LOG_NEGLIGIBLE:
            return None
        starts = np.array(self.starts)[chosen]
        cuts = (self.values[starts - 1] + self.values[starts]) / 2
        kept = log_bounds > log_bound + 2 * _LOG_NEGLIGIBLE
        return Strata(cuts, counts[kept], self.twists[exponents.argmin(axis=1)][kept], log_bounds[kept], log_bound)


def _reaches(nodes: Array) -> Array:
    """A density's node stands for the values up to halfway to the next, unless that lies in another mode."""
    gaps = np.diff(nodes)
    return np.minimum(np.append(gaps, gaps[-1]) / 2, _MAX_WIDENING * np.append(gaps[0], gaps))


def rule_of(term: Law, twist: float) -> Rule:
    values, log_masses = measure.rule(term, [0.0, twist])
    if not abs(log_mass := float(log_sum(log_masses))) < _MASS_TOLERANCE:
        raise NoMethodError(f"the law cannot be tabulated: only {math.exp(log_mass):.6g} of its mass is found")
    values, log_masses = values[log_masses > -np.inf], log_masses[log_masses > -np.inf]
    reaches = np.zeros(values.size) if measure.is_discrete(term) else _reaches(values)
    return _thinned(Rule(values, log_masses, reaches))


def strata_for(term: Law, count: int, level: float, twist: float) -> Strata | None:
    """The strata of a sum, or None if the one twist, which is not negative, serves about as well."""
    if measure.is_discrete(term) and measure.has_closed_kappa(term):  # these have one mode, and may have many atoms
        return None
    rule = rule_of(term, twist)
    if rule.values.size < 2 or _is_plain(rule, twist):
        return None
    search = _Search(rule, count, level, twist)
    chosen: list[int] = []
    best, log_bound = None, search.log_whole
    for _ in range(_MAX_CUTS):
        trials = [sorted([*chosen, k]) for k in range(1, len(search.starts)) if k not in chosen]
        found = [(strata, trial) for trial in trials if (strata := search.strata(trial))]
        found = [pair for pair in found if pair[0].log_bound < log_bound - _LOG_WORTH_A_CUT]
        if not found:
            break
        best, chosen = min(found, key=lambda pair: pair[0].log_bound)
        log_bound = best.log_bound
    return best if log_bound < search.log_whole - _LOG_WORTH_STRATA else None
