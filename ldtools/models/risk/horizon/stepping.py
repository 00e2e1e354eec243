"""Ruin within a horizon for claims on a lattice and arrivals with phases, with no rounding at all.

The capital plus the premium passes the lattice's points at even times. Between two of them, ruin is just that the
total claims end above the same point. Over a time t, the law of the total and the phase has the generating function

    exp(t (D0 + D1 B(z))),

where B is that of an epoch's claims. So each stretch is one convolution, after which the mass above the point is
ruined. All is tilted by exp(θ · total), so that the ruined mass keeps its digits.
"""

import math

import numpy as np
from scipy import fft, linalg, special

from ldtools.arrivals.dynamics import PhaseProcess
from ldtools.errors import NoMethodError
from ldtools.models.queue.workload import workload_of
from ldtools.models.risk.horizon import chernoff, claims
from ldtools.models.risk.horizon.grid import epoch_tails
from ldtools.models.risk.horizon.layout import DEPTH, layout_of
from ldtools.models.risk.model import Ruin
from ldtools.numerics import precision, ties
from ldtools.numerics.arrays import EPSILON, Array, exp, log, log_sum
from ldtools.numerics.contour import Value

_MOST_WORK = 4e7  # stretches × points × phases², about a second
_TOO_FINE = "it cannot afford so many points of the claims' lattice; double-inversion takes a coarser grid"
_EXPONENTIAL_WORK = 300  # of one matrix exponential, in stretches
_ROOM = 1.5  # over the reach at which aliases are negligible for the inversion, since this route has more digits


def refusal(event: Ruin) -> str | None:
    if reason := chernoff.refuses_arrivals(event):
        return reason
    work = workload_of(event.model)
    assert work.dynamics is not None
    if not work.service.span or work.dynamics.markovian is None:
        return "it needs claims on a lattice, and arrivals with phases"
    stretches = work.drain * event.horizon / work.service.span + 1
    least_work = stretches * (event.capital / work.service.span + 1)
    return _TOO_FINE if max(least_work, 1e3 * stretches) > _MOST_WORK else None


def _durations(event: Ruin, span: float) -> list[float]:
    """Of the stretches in which the capital plus the premium stays between two points."""
    premium = event.model.premium_rate
    start = ties.steps_in(event.capital, span)
    end = ties.steps_in(event.capital + premium * event.horizon, span)
    crossed = math.ceil(end) - math.floor(start) - 1
    if crossed < 1:
        return [event.horizon]
    shares = [1 - start % 1, *[1.0] * (crossed - 1), end - math.ceil(end) + 1]
    return [share * span / premium for share in shares]


def _spectrum(phases: PhaseProcess, of_claims: Array, duration: float) -> tuple[Array, float]:
    """A stretch's matrix at each frequency, and the log of the factor that was taken out of it."""
    generators = phases.silent + phases.arriving * of_claims[:, None, None]
    growth = float(np.linalg.eigvals(generators[0].real).real.max())
    exponents = duration * (generators - growth * np.eye(len(phases.initial)))
    return np.exp(exponents) if len(phases.initial) == 1 else linalg.expm(exponents), growth * duration


def probability(event: Ruin, digits: int) -> Value:
    problem = chernoff.problem_of(event)
    layout, phases, span = layout_of(problem), problem.moves.markovian, problem.claims.span
    assert phases is not None and span is not None
    durations = _durations(event, span)
    first = math.floor(ties.steps_in(event.capital, span))
    last = first + len(durations) - 1
    reach = math.ceil(_ROOM * layout.line.ahead / span)
    points = fft.next_fast_len(last + 2 + reach, real=True)
    size = len(phases.initial)
    if points * size**2 * (len(durations) + _EXPONENTIAL_WORK * (size > 1)) > _MOST_WORK:
        raise NoMethodError(_TOO_FINE)

    tilt = layout.line.theta * span
    log_tails = claims.log_rounded_tails(problem.claims, span, last + 1)
    growth = special.expm1(tilt - 2j * np.pi * fft.rfftfreq(points))
    tails = epoch_tails(problem, fft.rfft(exp(log_tails + tilt * np.arange(last + 1)), points), growth)
    spectra = {duration: _spectrum(phases, 1 + growth * tails, duration) for duration in set(durations)}
    untilt = exp(-tilt * np.arange(1, reach + 1))

    law, log_scale = phases.initial[None, :], 0.0
    log_units, ruined, noises = [], [], []
    for point, duration in enumerate(durations, first):
        matrices, log_factor = spectra[duration]
        spectrum = np.einsum("ni,nij->nj", fft.rfft(law, points, axis=0), matrices)
        after = fft.irfft(spectrum, points, axis=0)
        log_scale += log_factor
        log_units.append(log_scale - tilt * point)
        ruined.append(untilt @ after[point + 1 : point + 1 + reach].sum(axis=1))
        noises.append(np.linalg.norm(after))
        law = after[: point + 1]

    log_unit = log_sum(np.array(log_units) + log(noises))
    units = exp(np.array(log_units) - log_unit)
    total = float(units @ ruined)
    fastest = -phases.silent.diagonal().min() * event.horizon + abs(log_scale)
    rounding = (
        8 * EPSILON * (float(np.linalg.norm(untilt)) * len(durations) ** 0.5 + total * (len(durations) + fastest))
    )
    if not total > 2 * rounding:
        raise NoMethodError("the convolutions lost all their digits")
    aliases = 100 * len(durations) * math.exp(-_ROOM * DEPTH)
    return Value(precision.from_log(log_unit + math.log(total)), rounding / total + aliases)
