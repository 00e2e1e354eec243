"""From a tally to an estimate, and whether its error bar can be believed."""

import math
from typing import NamedTuple

import mpmath

from estimators.plan import Plan
from estimators.result import Estimate, Status
from estimators.tally import Tally
from ldtools.errors import NoMethodError
from ldtools.numerics import precision
from ldtools.numerics.arrays import EPSILON

Z_95 = 1.959963984540054
MIN_SAMPLES = 1000
MIN_EFFECTIVE = 50
# The variance of n replications says nothing of outcomes rarer than about 3 / n.
_UNSEEN = 3.0


class Reading(NamedTuple):
    log_mean: float
    scv: float
    relative_error: float
    hits: int
    effective: float
    largest_share: float  # of the variance, held by the largest weight


def read(plan: Plan, tally: Tally) -> Reading:
    count, hits, mean, square = tally.count, int(tally.hits[0]), float(tally.mean[0]), float(tally.square[0])
    if math.isnan(mean):
        raise NoMethodError("the simulation produced a weight that is not a number")
    if not hits:
        return Reading(-math.inf, math.inf, math.inf, 0, 0.0, 0.0)
    log_mean = math.log(mean) + float(tally.peak[0])
    scv = square / max(count - 1, 1) / mean**2
    padded = scv + _UNSEEN / count
    effective = count / (1 + square / count / mean**2)
    largest_share = (1 - mean) ** 2 / (square + _UNSEEN * mean**2)
    if plan.complement:
        log_rest = math.log(max(-math.expm1(min(log_mean, 0.0)), 1 / count))
        odds = math.exp(2 * (log_mean - log_rest))
        log_mean, scv, padded = log_rest, scv * odds, padded * odds
    error = max(math.sqrt(padded / count), 4 * EPSILON * (1 + abs(log_mean)))
    return Reading(log_mean, scv, error, hits, effective, largest_share)


def has_converged(plan: Plan, tally: Tally, rtol: float) -> bool:
    reading = read(plan, tally)
    return tally.count >= MIN_SAMPLES and reading.relative_error <= rtol and reading.effective >= 2 * MIN_EFFECTIVE


def _doubts(reading: Reading) -> list[str]:
    if reading.effective < MIN_EFFECTIVE:
        return [
            f"the estimate rests on about {reading.effective:.0f} effective samples, so its error bar is "
            "not reliable; draw more samples or use a better method"
        ]
    if reading.largest_share > 0.25:
        return [
            f"one replication holds {reading.largest_share:.0%} of the variance: the weights are heavy-tailed, "
            "so the error bar is not reliable; use a better method"
        ]
    return []


def _interval(plan: Plan, reading: Reading, count: int) -> tuple[mpmath.mpf, mpmath.mpf]:
    if not reading.hits:
        return mpmath.mpf(0), mpmath.mpf(min(1.0, _UNSEEN / count) if plan.crude and count else 1.0)
    # On the log scale, which keeps it positive and leans the way that skewed weights do.
    reach, centre = Z_95 * reading.relative_error + plan.bias, min(reading.log_mean, 0.0)
    return precision.from_log(centre - reach), precision.from_log(min(centre + reach, 0.0))


def conclude(plan: Plan, tally: Tally, ending: Status, seconds: float, seed: int, method: str) -> Estimate:
    """`ending` is why the run stopped; doubts about the weights override it."""
    reading, status, warnings = read(plan, tally), ending, list(plan.warnings)
    if not reading.hits:
        status = "no-hits"
        warnings.append(f"none of {tally.count:,} replications hit the event, so its probability is unknown, not 0")
    elif (doubts := _doubts(reading)) or plan.warnings:
        status, warnings = "unreliable", warnings + doubts
    if ending == "budget-spent":
        warnings.append("the budget ran out before the run finished; allow more samples or seconds, or a larger rtol")
    if ending == "interrupted":
        status = ending
        warnings.append("the run was interrupted; this is what it had so far")
    return Estimate(
        probability=precision.from_log(min(reading.log_mean, 0.0)) if reading.hits else None,
        relative_error=reading.relative_error,
        interval=_interval(plan, reading, tally.count),
        scv=reading.scv,
        samples=tally.count,
        hits=reading.hits,
        effective_sample_size=reading.effective,
        seconds=seconds,
        seed=seed,
        method=method,
        status=status,
        bias=plan.bias,
        notes=plan.notes,
        warnings=tuple(warnings),
    )
