"""A rate λ(t) that changes over time, and the expected number of arrivals Λ(t) = ∫₀ᵗ λ."""

import abc
import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from ldtools.errors import InputError, NoMethodError
from ldtools.numerics import monotone, precision, ties
from ldtools.numerics.arrays import EPSILON, TINY, Array, floats
from ldtools.numerics.panels import TO_LEGENDRE, WEIGHTS, halves
from ldtools.numerics.symbolic import Function

_TOLERANCE = 1e-14  # of a panel's mass, or of its share of the whole by width; just above the test's own rounding
_LEAST_SHARE = 1e-3  # a narrower panel is allowed as much error, so that halving ends at a singularity
_NOISE_CEILING = 1e-9  # an error below this share of the rate is the formula's own rounding
_LEAST_GAIN = 1.5  # if halving cuts it by less than this factor
_UNRESOLVED = 1e-9  # of the whole: more error than this in a panel that cannot be halved is a pole
_ROUNDING = 1e-13  # of the mean rate: a rate that is no further below 0 only touches it
_WORTH_REUSING = 1e-4  # a table serves earlier times too, if they hold this share of its arrivals
_REMEMBERED = 8  # tables
_CHUNK = 2**14  # points at a time, which stay in the processor's cache
_MOST_BREAKS = 2**22
_PROOF_DIGITS = 20  # any will do: mpmath is asked only because it does not underflow


class Intensity(abc.ABC):
    """The rate of arrival epochs, at times from 0 on."""

    @abc.abstractmethod
    def __call__(self, times: ArrayLike) -> Array: ...

    @abc.abstractmethod
    def cumulative(self, times: ArrayLike) -> Array:
        """Λ, with an error near the rounding of its value at the latest of the times."""

    @abc.abstractmethod
    def breaks(self, until: float) -> Array:
        """The times strictly between 0 and `until` at which the rate may jump or have a kink, in order."""

    @abc.abstractmethod
    def edges(self, until: float) -> Array:
        """From 0 to `until`, of panels on which the rate is monotone, and a polynomial but for rounding."""

    @abc.abstractmethod
    def is_silent(self, since: float, until: float) -> bool:
        """Whether the rate is 0 all through, and not merely too small for a double."""

    @abc.abstractmethod
    def require_valid(self, until: float) -> None:
        """Raise `InputError` if it is not a rate up to then."""


class StepIntensity(Intensity):
    def __init__(self, starts: ArrayLike, rates: ArrayLike, period: float | None) -> None:
        self._starts, self._rates, self._period = floats(starts), floats(rates), period
        masses = np.diff(self._starts, append=period or self._starts[-1]) * self._rates
        self._before = np.append(0.0, np.cumsum(masses))

    def _locate(self, times: ArrayLike) -> tuple[Array, Array, Array]:
        """Whole periods, the step, and the time since its start."""
        times = floats(times).clip(min=0)
        periods, rest = np.divmod(times, self._period) if self._period else (np.zeros_like(times), times)
        step = self._starts.searchsorted(rest, "right") - 1
        return periods, step, rest - self._starts[step]

    def __call__(self, times: ArrayLike) -> Array:
        _, step, _ = self._locate(times)
        return self._rates[step]

    def cumulative(self, times: ArrayLike) -> Array:
        periods, step, since = self._locate(times)
        return periods * self._before[-1] + self._before[step] + since * self._rates[step]

    def breaks(self, until: float) -> Array:
        starts = self._starts
        if self._period:
            periods = math.ceil(until / self._period)
            if periods * starts.size > _MOST_BREAKS:
                raise NoMethodError(f"the rate has more than {_MOST_BREAKS:,} steps by then, which is too many to list")
            starts = np.add.outer(self._period * np.arange(periods), starts).ravel()
        return starts[(starts > 0) & (starts < until * (1 - ties.TIE))]

    def edges(self, until: float) -> Array:
        return np.concatenate([[0.0], self.breaks(until), [until]])

    def is_silent(self, since: float, until: float) -> bool:
        if self._period and until - since >= self._period:
            return not self._rates.any()
        slack = ties.TIE * until
        periods, (first, last), _ = self._locate([since + slack, until - slack])
        steps = np.arange(first, last + 1 + int(periods[1] - periods[0]) * self._rates.size)
        return until <= since or not self._rates.take(steps, mode="wrap").any()

    def require_valid(self, until: float) -> None:
        """The table was checked when it was given."""


class _Table(NamedTuple):
    edges: Array
    breaks: Array
    before: Array  # Λ at each edge
    series: Array  # a column for each panel: Legendre coefficients of the mean rate from its start to a point in it

    def cumulative(self, times: Array) -> Array:
        panel = (self.edges.searchsorted(times, "right") - 1).clip(0, self.edges.size - 2)
        since = times - self.edges[panel]
        position = 2 * since / (self.edges[panel + 1] - self.edges[panel]) - 1
        gained = since * legendre.legval(position, self.series[:, panel], tensor=False)
        return (self.before[panel] + gained).clip(self.before[panel], self.before[panel + 1])


@functools.cache
def _to_mean_series() -> Array:
    """Values at the nodes, times this, give a column of `_Table.series`."""
    integrals = legendre.legint(np.eye(len(TO_LEGENDRE)), lbnd=-1, axis=1)
    means = [legendre.legdiv(integral, [1.0, 1.0])[0] for integral in integrals]
    return TO_LEGENDRE @ np.array([np.pad(mean, (0, len(means) - mean.size)) for mean in means])


class FormulaIntensity(Intensity):
    def __init__(self, function: Function) -> None:
        self.function = function
        self._tables: dict[float, _Table] = {}

    def __call__(self, times: ArrayLike) -> Array:
        return np.maximum(self.function(floats(times)), 0.0)

    def cumulative(self, times: ArrayLike) -> Array:
        times = floats(times).clip(min=0)
        if not (latest := float(times.max(initial=0.0))):
            return np.zeros_like(times)
        table = self._table_that_covers(latest)
        chunks = np.array_split(times.ravel(), math.ceil(times.size / _CHUNK))
        return np.concatenate([table.cumulative(chunk) for chunk in chunks]).reshape(times.shape)

    def breaks(self, until: float) -> Array:
        return self._table(until).breaks if until else floats([])

    def edges(self, until: float) -> Array:
        return self._table(until).edges if until else np.zeros(2)

    def is_silent(self, since: float, until: float) -> bool:
        if not ties.exceeds(until, since):
            return True
        edges = np.unique(self.edges(until).clip(min=since))
        middles = (edges[:-1] / 2 + edges[1:] / 2)[np.diff(edges) > ties.TIE * edges[1:]]
        if self(middles).any():
            return False
        precise = self.function.in_context(precision.context(_PROOF_DIGITS))
        return not any(precise(middle) > 0 for middle in middles.tolist())

    def require_valid(self, until: float) -> None:
        self.edges(until)

    def _table_that_covers(self, latest: float) -> _Table:
        for until, table in sorted(self._tables.items()):
            if until >= latest and table.cumulative(floats([latest]))[0] >= _WORTH_REUSING * table.before[-1]:
                return table
        return self._table(latest)

    def _table(self, until: float) -> _Table:
        if (table := self._tables.get(until)) is None:
            table = self._tabulate(until)
            self._tables = dict([*self._tables.items(), (until, table)][-_REMEMBERED:])
        return table

    def _tabulate(self, until: float) -> _Table:
        edges, breaks = monotone.pieces(self.function, until)
        starts, values = self._resolve(edges)
        order = np.argsort(starts)
        edges, values = np.append(starts[order], until), values[order]
        masses = np.diff(edges) * (values @ WEIGHTS) / 2
        before = np.append(0.0, np.cumsum(masses, dtype=np.longdouble).astype(float))
        return _Table(edges, breaks, before, np.ascontiguousarray((values @ _to_mean_series()).T))

    def _resolve(self, edges: Array) -> tuple[Array, Array]:
        """Halve the rough panels. Returns the start of each that is accepted, and the rate at its nodes."""
        left, right, until = edges[:-1], edges[1:], edges[-1]
        starts, accepted, accepted_mass = [], [], 0.0
        parent_error: Array | float = math.inf
        while left.size:
            monotone.require_few(left.size / 2)
            points = monotone.sample_points(left, right)
            values, width = self.function(points), right - left
            means = abs(np.where(np.isfinite(values), values, 0.0))[:, 1:-1] @ (WEIGHTS / 2)
            total = accepted_mass + means @ width
            self._require_rates(points, values, _ROUNDING * total / until)
            values = values.clip(min=0)

            error = monotone.misfit(values)
            from_rounded_times = 2 * monotone.INSET * EPSILON * right / width * np.ptp(values, axis=1)
            allowed = _TOLERANCE * np.maximum(means * width, total * np.maximum(width / until, _LEAST_SHARE))
            has_stalled = (error < _NOISE_CEILING * means) & (error > parent_error / _LEAST_GAIN)
            is_rough = (error * width > allowed) & (error > from_rounded_times) & ~has_stalled
            is_rough &= monotone.is_divisible(left, right) & (width > TINY)
            is_pole = ~is_rough & (error * width > _UNRESOLVED * total)
            if is_pole.any():
                raise InputError(f"grows too fast near t = {left[is_pole][0]:.6g} to be integrated", "rate")

            starts.append(left[~is_rough])
            accepted.append(values[~is_rough, 1:-1])
            accepted_mass += means[~is_rough] @ width[~is_rough]
            left, right = halves(left[is_rough], right[is_rough])
            parent_error = error[is_rough].repeat(2)
        return np.concatenate(starts), np.concatenate(accepted)

    def _require_rates(self, points: Array, values: Array, slack: float) -> None:
        def is_bad(rates: Array) -> Array:
            return ~((rates >= -slack) & (rates < math.inf))

        if not (bad := is_bad(values).ravel()).any():
            return
        first, points = bad.argmax(), points.ravel()
        (start,) = monotone.first_past(lambda t: is_bad(self.function(t)), points[[first - 1]], points[[first]])
        where = f"t = {start if first and start > _ROUNDING * points[-1] else 0:.6g}"
        if (value := values.flat[first]) < 0:
            raise InputError(f"goes negative at {where}; to cut it off at 0, write max(0, …)", "rate")
        raise InputError(
            f"is not a real number from {where}" if math.isnan(value) else f"is infinite at {where}", "rate"
        )
