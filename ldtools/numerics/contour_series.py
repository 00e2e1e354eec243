"""The Fourier series that `contour` states, and its sum.

A lattice's series is finite. Any other, and that of a lattice with too many points, is summed under a window that
widens until the sum settles. That blurs the law, so the error counts the mass left unresolved at the level.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, special

from ldtools.numerics import precision
from ldtools.numerics.arrays import EPSILON, Array, floats

GUARD_DIGITS = 20  # carried in mpmath beyond those asked for
_MAX_PRECISE_TERMS = 2**14  # mpmath takes its terms one by one
_MAX_CYCLE = 2**22  # points of a lattice that a fast Fourier transform takes in a fraction of a second
_COHERENT_TERMS = 64  # rounding errors are added in full for about this many terms, and then like a random walk
_FIRST_TERMS = 16
_SETTLED = 1e-4  # the change before last must be this small too, as one small change may be luck
_KINK_TOLERANCE = 1e-9  # the relative error at which an extrapolated sum is accepted before the terms run out
_ATOMIC_GOAL = 1e-11  # atoms keep a series from ever settling further than their own mass
_ECHO_PROBES = 256  # they reach about 100 over a term's spread,
_ATOMIC_ECHO_PROBES = 4096  # and further for atoms, which can lie near a much finer lattice
_FLAT_WINDOW = 4  # a window over this many times more terms takes a term nearly in full
_PROBE_MISS = 0.02  # how far below an echo's peak the nearest probe can be, in the log of one term's transform
_FAINT_ECHO = -30.0  # the log of a transform that adds nothing to the digits of doubles
_SAFETY = 3  # over the extrapolated error, which just beside a kink is too small by up to 2.6 times
_KINK_ADVANTAGE = 8  # extrapolation is used only if it claims an error this many times smaller


@dataclass(frozen=True)
class Transform:
    """A cumulant, and what inversion needs to know of it."""

    kappa: Callable[[Array], Array]  # at real and complex points; infinite outside its domain
    spread: float
    span: float | None = None  # of the lattice that the variable lives on
    noise: float = 0.0  # absolute error of kappa, beyond rounding
    precise: Callable[[precision.Context], Callable[[Any], Any]] | None = None  # kappa in mpmath
    max_terms: int = 2**20
    count: int = 1  # of independent terms with one law, if the variable is their sum
    atomic: bool = False  # whether the variable may have an atom at or near the level
    echo: float | None = None  # a frequency at which the transform, having died away, may come back
    known_echoes: tuple[float, ...] = ()  # frequencies, in order, at which it is known to
    # On a lattice: kappa at tilt + 2πik / (points · span) for k up to points / 2, given the tilt and the points.
    cycle: Callable[[float, int], Array] | None = None

    def at(self, theta: float) -> float:
        value = float(self.kappa(floats([theta]))[0])
        return math.inf if math.isnan(value) else value


class Line(NamedTuple):
    tilt: float
    period: float


@dataclass(frozen=True)
class _Arithmetic:
    """Doubles, or mpmath numbers in arrays of objects."""

    dtype: type
    number: Callable[[float], Any]
    exp: Callable[[Array], Array]
    expm1: Callable[[Array], Array]
    erfc: Callable[[Array], Array]
    real: Callable[[Array], Array]
    kappa: Callable[[Array], Array]
    pi: Any
    epsilon: Any
    noise: float
    max_terms: int

    def range(self, start: int, stop: int) -> Array:
        return np.arange(start, stop).astype(self.dtype)


def arithmetic(transform: Transform, digits: int | None) -> _Arithmetic:
    if digits is None or transform.precise is None:
        return _Arithmetic(
            dtype=float,
            number=float,
            exp=np.exp,
            expm1=special.expm1,
            erfc=special.erfc,
            real=np.real,
            kappa=transform.kappa,
            pi=math.pi,
            epsilon=EPSILON,
            noise=transform.noise,
            max_terms=transform.max_terms,
        )
    ctx = precision.context(digits + GUARD_DIGITS)
    return _Arithmetic(
        dtype=object,
        number=lambda value: precision.decimal(ctx, value),
        exp=np.frompyfunc(ctx.exp, 1, 1),
        expm1=np.frompyfunc(ctx.expm1, 1, 1),
        erfc=np.frompyfunc(ctx.erfc, 1, 1),
        real=np.frompyfunc(ctx.re, 1, 1),
        kappa=np.frompyfunc(transform.precise(ctx), 1, 1),
        pi=+ctx.pi,
        epsilon=ctx.eps,
        noise=0.0,
        max_terms=_MAX_PRECISE_TERMS,
    )


class _Terms(NamedTuple):
    values: Array
    waves: Array  # the values without their denominators: the series of the density
    rounding: Any  # of the values, summed


class Series:
    """The terms of the series along one line."""

    def __init__(self, do: _Arithmetic, line: Line, level: float, transform: Transform) -> None:
        self.do = do
        self.transform = transform
        self.tilt = do.number(line.tilt)
        span = transform.span
        self.span = do.number(span) if span else None
        self.is_whole = False  # whether every term of a lattice's cycle can be afforded
        if span:
            # The period is an even number of lattice points, and the level is the first point above it.
            self.points = 2 * math.ceil(line.period / span / 2) + 2
            self.is_whole = self.points <= (_MAX_CYCLE if transform.cycle else 2 * do.max_terms)
            if self.is_whole and transform.cycle:
                self.points = 2 * fft.next_fast_len(self.points // 2, real=True)
            self.level = do.number(span) * (round(level / span - 0.5) + 1)
            period = self.points * do.number(span)
        else:
            self.level = do.number(level)
            period = do.number(line.period)
        self.spacing = 2 * do.pi / period
        self.kappa_at_tilt = do.real(do.kappa(np.array([self.tilt + 0j])))[0]

    def terms(self, start: int, stop: int) -> _Terms:
        do = self.do
        index = do.range(start, stop)
        s = self.tilt + 1j * self.spacing * index
        cycle = self.transform.cycle
        kappa = cycle(self.tilt, self.points) if cycle and self.is_whole else do.kappa(s)
        pole = -do.expm1(-s * self.span) / self.span if self.span else s
        waves = do.exp(kappa - self.kappa_at_tilt - (s - self.tilt) * self.level)
        values = waves / pole
        noise = do.noise + do.epsilon * (4 + abs(kappa) + abs(s * self.level))
        # Noise far along the series is spread over many terms of independent sign.
        rounding = abs(values) * noise / (1 + index / _COHERENT_TERMS) ** 0.5
        return _Terms(do.real(values), do.real(waves), rounding.sum())

    def echoes(self) -> Array:
        """Indices of terms at which the transform, having died away, comes back.

        It does if the terms of a sum gather near a lattice, as with several narrow modes. One term's transform is
        √count times broader than the sum's, so probes that far apart miss no echo.
        """
        transform = self.transform
        if transform.echo:
            base, height = transform.kappa(float(self.tilt) + 1j * floats([0.0, transform.echo])).real
            return floats([transform.echo / float(self.spacing)] if height - base > _FAINT_ECHO else [])
        if transform.count == 1:
            return floats(transform.known_echoes) / float(self.spacing)
        index = math.sqrt(transform.count) * np.arange(_ATOMIC_ECHO_PROBES if transform.atomic else _ECHO_PROBES)
        if self.span:
            index = index[index <= self.points / 2]
        heights = transform.kappa(float(self.tilt) + 1j * float(self.spacing) * index).real
        heights = (heights - heights[0]) / transform.count
        is_heard = heights > _FAINT_ECHO / transform.count - _PROBE_MISS
        is_rising = np.diff(heights, prepend=0.0) > _PROBE_MISS / 4
        return index[is_heard & is_rising]


class _Sum(NamedTuple):
    """The sum of a series, and its two absolute errors."""

    total: Any
    truncation: Any
    rounding: Any


def lattice_sum(series: Series) -> _Sum:
    """The terms repeat and are symmetric, so half of one cycle is the whole sum."""
    terms, _, rounding = series.terms(0, series.points // 2 + 1)
    return _Sum(terms.sum() - (terms[0] + terms[-1]) / 2, 0.0, rounding)


def _limit(sums: list[Any], rounding: Any, goal: Any, is_last: bool, unresolved: Any) -> _Sum | None:
    """The limit of four sums, each with twice the terms of the one before; None if it needs more terms."""
    latest = sums[-1]
    oldest, older, change = (later - earlier for earlier, later in itertools.pairwise(sums))
    enough = goal * abs(latest) + rounding
    if abs(change) <= enough and abs(older) <= _SETTLED * abs(latest):
        return _Sum(latest, abs(change), rounding)
    # Right at a kink the error halves with each doubling, and can be extrapolated away. Just
    # beside one it seems to as well, and is then off by about the geometric mean below.
    bend = max(abs(2 * change - older), abs(2 * older - oldest) / 8)
    extrapolated_error = _SAFETY * ((max(bend, enough) * abs(change)) ** 0.5 + unresolved)
    at_kink = bend <= enough and extrapolated_error < _KINK_TOLERANCE * abs(latest)
    if not (at_kink or is_last):
        return None
    plain_error = 2 * abs(change) + abs(older) / 4 + 2 * unresolved
    if extrapolated_error < plain_error / _KINK_ADVANTAGE:
        return _Sum(latest + change, extrapolated_error, rounding)
    return _Sum(latest, plain_error, rounding)


def _limit_among_atoms(sums: list[Any], rounding: Any, is_last: bool, unresolved: Any) -> _Sum | None:
    """As `_limit`. Atoms make the changes erratic, so none is extrapolated, and one small change proves little."""
    _, older, change = (abs(later - earlier) for earlier, later in itertools.pairwise(sums))
    error = 2 * (change + older + unresolved)
    return _Sum(sums[-1], error, rounding) if is_last or error <= _ATOMIC_GOAL * abs(sums[-1]) + rounding else None


def filtered_sum(series: Series, goal: Any, depth: float) -> _Sum:
    """Sum under a smooth window, which smooths the law locally, and widen it until the sum settles."""
    do = series.do
    edge = math.sqrt(depth)  # erfc has fallen to about e^-depth there
    echoes = series.echoes()
    least_terms = _FLAT_WINDOW * echoes.max(initial=0)
    terms, waves, rounding = series.terms(0, _FIRST_TERMS)
    terms[0] /= 2
    sums = []
    window = do.range(0, 0)
    while True:
        size = len(terms)
        narrower, window = window, do.erfc((2 * do.range(0, size) / do.number(size) - 1) * edge) / 2
        sums.append((terms * window).sum())
        is_last = size >= do.max_terms
        if len(sums) >= 4 and (is_last or size >= least_terms):
            # An atom at the level changes no sum, since every window halves it. But its waves never fade.
            band = window - np.concatenate([narrower, 0 * narrower])
            unresolved = abs((waves * band).sum() / band.sum()) * do.pi / series.spacing
            if series.transform.atomic:
                found = _limit_among_atoms(sums[-4:], rounding, is_last, unresolved)
            else:
                found = _limit(sums[-4:], rounding, goal, is_last, unresolved)
            if found and echoes.size and size < _FLAT_WINDOW * echoes[0]:
                # No window has reached an echo, so all the mass between two modes of the sum is in doubt.
                between_modes = 2 * abs(waves).sum() / echoes[0] * do.pi / series.spacing
                return found._replace(truncation=found.truncation + between_modes)
            if found:
                return found
        more = series.terms(size, 2 * size)
        terms = np.concatenate([terms, more.values])
        waves = np.concatenate([waves, more.waves])
        rounding = rounding + more.rounding
