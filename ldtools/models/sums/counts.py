"""The count N of a sum. With κ_N its cumulant and κ that of a term, the sum has the cumulant κ_N(κ(θ))."""

import functools
import math

import numpy as np

from ldtools.errors import NoMethodError
from ldtools.laws import measure
from ldtools.laws.atoms import Atoms
from ldtools.laws.binomial import Binomial, NegativeBinomial
from ldtools.laws.capped import log_add
from ldtools.laws.deterministic import Deterministic
from ldtools.laws.discrete import MAX_ATOMS, Table
from ldtools.laws.geometric import Geometric
from ldtools.laws.law import Law
from ldtools.laws.poisson import Poisson
from ldtools.models.sums.question import Question
from ldtools.numerics.arrays import TINY, Array, exp, log, log_sum

NEGLIGIBLE_DEPTH = 45.0  # e^-45 is well below the rounding error of a double
_FAINTEST = -600.0  # a log transform of a term below which only the least count matters, and formulas overflow
_SPARSE = 50  # a table whose range is this many times its length is summed value by value
_CHUNK = 2**20  # exponentials at a time, which bounds memory
_MARGIN = 1 / 8  # of the level: how far beyond it a capped count piles up, lest the pile slow an inversion
_TILTS = 40  # tried for Chernoff's bound, of which any one gives a valid bound


def table_under(count: Law, tilt: float) -> Table:
    """The values that matter under this tilt."""
    is_cut_by_tilt = count.heavy_tailed and tilt < 0
    up_to = NEGLIGIBLE_DEPTH / -tilt if is_cut_by_tilt else -math.inf
    if up_to > MAX_ATOMS or (count.heavy_tailed and not is_cut_by_tilt):
        raise NoMethodError(f"more than {MAX_ATOMS:,} values of the count matter, which is the limit")
    values, log_masses = measure.atoms(count, [tilt], up_to)
    log_tilted = log_masses + tilt * values
    kept = log_tilted > log_tilted.max() - NEGLIGIBLE_DEPTH
    return Table(values[kept], log_masses[kept])


def _power_series(powers: Array, weights: Array, logs: Array) -> Array:
    """Σ weight · exp(power · log) at each of the logs. Each power is split in two, which leaves few exponentials."""
    width = 1 if powers[-1] > _SPARSE * powers.size else math.ceil(math.sqrt(powers[-1] + 1))
    starts, block = np.unique(powers // width * width, return_inverse=True)
    blocks = np.zeros((width, starts.size))
    blocks[(powers % width).astype(int), block] = weights
    return np.concatenate(
        [
            (np.exp(np.outer(part, np.arange(width))) @ blocks * np.exp(np.outer(part, starts))).sum(axis=1)
            for part in np.array_split(logs, logs.size * starts.size // _CHUNK + 1)
        ]
    )


def _by_table(count: Law, u: Array) -> Array:
    tilt = float(u.real.max())
    values, log_masses = table_under(count, tilt)
    log_tilted = log_masses + tilt * values
    peak = log_sum(log_tilted)
    series = _power_series(values - values[0], exp(log_tilted - peak), u - tilt)
    return peak + values[0] * (u - tilt) + np.log(series + TINY)


def kappa(count: Law, u: Array) -> Array:
    """κ_N at values of a term's cumulant, which may be complex or infinite."""
    if not np.iscomplexobj(u):
        return count.kappa(np.nan_to_num(u, nan=np.inf, posinf=np.inf, neginf=-np.inf))
    if len(parts := measure.parts(count)) > 1:  # each may have a formula
        return functools.reduce(log_add, (log_share + kappa(pure, u) for log_share, pure in parts))
    raised = np.maximum(u.real, _FAINTEST)
    inner = raised + 1j * u.imag
    found = count.kappa(inner) if measure.has_closed_kappa(count) else _by_table(count, inner)
    return found + count.support[0] * (np.maximum(u.real, -1 / TINY) - raised)


def kappa_of_others(count: Law, u: Array) -> Array:
    """The cumulant of the number of terms besides a given one, whose masses are (n + 1) P(N = n + 1) / E N."""
    with np.errstate(invalid="ignore"):
        found = count.kappa(u) + log(count.kappa(u, 1) / count.mean) - u
    return np.where(np.isfinite(found), found, np.inf)


def others(count: Law) -> Law | None:
    """The law of that number, if it is in a family or a table."""
    if isinstance(count, Poisson):
        return count
    if not count.variance:
        return Deterministic(count.mean - 1)
    if isinstance(count, Binomial):
        return Binomial(count.trials - 1, count.p)
    if isinstance(count, NegativeBinomial | Geometric):
        shape = count.shape if isinstance(count, NegativeBinomial) else 1
        return NegativeBinomial(mean_of_others(count), shape + 1)
    if not measure.is_finite(count):
        return None
    values, log_masses = measure.atoms(count)
    some = values > 0
    return Atoms(values[some] - 1, log_masses[some] + np.log(values[some] / count.mean))


def mean_of_others(count: Law) -> float:
    return max(count.mean + count.variance / count.mean - 1, 0.0)


def decisive_count(question: Question, depth: float = NEGLIGIBLE_DEPTH) -> float:
    """A count from which on the sum is beyond the level, on the side to which it drifts, but for a chance e^-depth."""
    term = question.term
    drift = math.copysign(1.0, term.mean)
    level = drift * question.level + _MARGIN * abs(question.level)
    tilts = np.geomspace(1 / max(abs(level), term.spread), depth / term.spread, _TILTS)
    falls = -term.kappa(-drift * tilts)
    needed = (depth + tilts * level)[falls > 0] / falls[falls > 0]
    return float(np.ceil(max(needed.min(initial=math.inf), 1.0)))


def capped(question: Question) -> Law:
    """min(N, a decisive count), which is bounded and leaves the probability as it is."""
    count, cap = question.count, decisive_count(question)
    if math.isinf(cap):
        raise NoMethodError("the count is heavy-tailed, and no number of terms is sure to pass the level")
    if cap > MAX_ATOMS:
        raise NoMethodError(f"more than {MAX_ATOMS:,} values of the count matter, which is the limit")
    values = np.arange(cap + 1)
    log_masses = np.append(count.log_density(values[:-1]), count.log_survival(cap - 1))
    return Atoms(values[log_masses > -np.inf], log_masses[log_masses > -np.inf])
