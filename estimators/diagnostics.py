"""From a tally to an estimate, and whether its error bar can be believed.

Replications Y₁ … Yₙ are independent. The estimate is their mean, SCV = var Y / (E Y)², and the relative error is
√(SCV / n). The effective sample size is (ΣY)² / ΣY².
"""

import dataclasses
import itertools
import math
from typing import NamedTuple

import mpmath

from estimators.plan import Plan
from estimators.result import Estimate, Sensitivity, Status
from estimators.tally import Tally
from ldtools.errors import NoMethodError
from ldtools.numerics import precision
from ldtools.numerics.arrays import EPSILON, exp, finite_or_zero

Z_95 = 1.959963984540054
MIN_SAMPLES = 1000  # before a run may stop, so that an early lucky streak does not pass for a small variance
MIN_EFFECTIVE = 50  # below this the central limit theorem is not trusted; a run goes on to twice as many
_MAX_SHARE = 0.25  # of the variance in one replication; more is the mark of heavy-tailed weights
# The variance of n replications says nothing of outcomes rarer than about 3 / n.
_UNSEEN = 3.0
_QUARREL = 4.0  # standard errors, which two right estimates are apart once in 16,000 runs
INTERRUPTED = "the run was interrupted; this is what it had so far"
BUDGET_SPENT = "the budget ran out before the run finished; allow more samples or seconds, or a larger rtol"


class Reading(NamedTuple):
    log_mean: float
    scv: float
    relative_error: float
    hits: int
    effective: float
    largest_share: float  # of the variance, held by the largest weight


def read(plan: Plan, tally: Tally, column: int | None = None) -> Reading:
    k = plan.readout.main if column is None else column
    count = tally.count
    hits = int(tally.hits[k])
    mean = float(tally.mean[k])  # in units of the largest replication
    square = float(tally.square[k])
    if math.isnan(mean):
        raise NoMethodError("the simulation produced a weight that is not a number")
    if not hits:
        return Reading(-math.inf, math.inf, math.inf, 0, 0.0, 0.0)
    log_mean = math.log(mean) + float(tally.peak[k])
    spread = square / mean**2
    effective = count / (1 + spread / count)
    largest_share = (1 - mean) ** 2 / (square + _UNSEEN * mean**2)
    if plan.readout.is_ratio:  # the delta method, as in Algorithm 3.1 of Kriman and Rubinstein
        below = float(tally.mean[0])
        log_mean -= math.log(below) + float(tally.peak[0])
        spread = max(spread + float(tally.square[0] / below**2 - 2 * tally.cross[k, 0] / mean / below), 0.0)
    scv = spread / max(count - 1, 1)
    padded = max(scv, _UNSEEN / count)
    if plan.complement:
        log_rest = math.log(max(-math.expm1(min(log_mean, 0.0)), 1 / count))
        odds = math.exp(2 * (log_mean - log_rest))
        log_mean = log_rest
        scv *= odds
        padded *= odds
    error = max(math.sqrt(padded / count), 4 * EPSILON * (1 + abs(log_mean)))
    return Reading(log_mean, scv, error, hits, effective, largest_share)


def has_converged(plan: Plan, tally: Tally, rtol: float) -> bool:
    readings = (read(plan, tally, column) for column in (plan.readout.main, *plan.readout.levels.values()))
    # Trees of split paths are skewed but have a variance, so one large tree only calls for more of them.
    largest_share = _MAX_SHARE if plan.readout.rivals else math.inf
    return tally.count >= MIN_SAMPLES and all(
        reading.relative_error <= rtol
        and reading.effective >= 2 * MIN_EFFECTIVE
        and reading.largest_share <= largest_share
        for reading in readings
    )


def _sensitivity(tally: Tally, column: int) -> Sensitivity:
    parts = slice(column, column + 2)
    peak = float(finite_or_zero(tally.peak[parts].max(keepdims=True))[0])
    units = exp(tally.peak[parts] - peak)
    gains, losses = tally.mean[parts] * units
    # A replication has one part or the other, so their covariance follows from their means.
    variance = (tally.square[parts] @ units**2 + 2 * tally.count * gains * losses) / max(tally.count - 1, 1)
    unit = precision.context(20).exp(peak)
    error = math.sqrt(variance / tally.count)
    return Sensitivity(precision.public(unit * float(gains - losses)), precision.public(unit * error))


def _doubts(reading: Reading) -> list[str]:
    if reading.effective < MIN_EFFECTIVE:
        return [
            f"the estimate rests on about {reading.effective:.0f} effective samples, so its error bar is "
            "not reliable; draw more samples or use a better method"
        ]
    if reading.largest_share > _MAX_SHARE:
        return [
            f"one replication holds {reading.largest_share:.0%} of the variance: the weights are heavy-tailed, "
            "so the error bar is not reliable; draw more samples or use a better method"
        ]
    return []


def _quarrel(plan: Plan, tally: Tally) -> list[str]:
    """Between guides that were learned apart. One that has missed a way to the event is too low, and sure of it."""
    readings = [read(plan, tally, column) for column in plan.readout.rivals]
    for one, other in itertools.combinations(readings, 2):
        distance = abs(one.log_mean - other.log_mean)
        if not (one.hits and other.hits) or distance > _QUARREL * math.hypot(one.relative_error, other.relative_error):
            return [
                "guides that were learned apart give estimates that disagree, so one has missed a way to the event "
                "and the estimate may be too low; try another seed"
            ]
    return []


def _interval(plan: Plan, reading: Reading, count: int) -> tuple[mpmath.mpf, mpmath.mpf]:
    if not reading.hits:
        return mpmath.mpf(0), mpmath.mpf(min(1.0, _UNSEEN / count) if plan.crude and count else 1.0)
    # On the log scale, which keeps it positive and leans the way that skewed weights do.
    reach = Z_95 * reading.relative_error + plan.bias
    centre = min(reading.log_mean, 0.0)
    return precision.from_log(centre - reach), precision.from_log(min(centre + reach, 0.0))


def conclude(plan: Plan, tally: Tally, ending: Status, seconds: float, seed: int, method: str) -> Estimate:
    """`ending` is why the run stopped; doubts about the weights override it."""
    readout, count = plan.readout, plan.readout.customers
    result = _estimate(plan, tally, readout.main, ending, seconds, seed, method)
    levels = {level: _estimate(plan, tally, k, ending, seconds, seed, method) for level, k in readout.levels.items()}
    doubtful = [f"{level:g}" for level, found in levels.items() if result.trustworthy and not found.trustworthy]
    if doubtful:
        warning = f"the estimates above {', '.join(doubtful)} are not reliable; draw more samples"
        result = dataclasses.replace(result, status="unreliable", warnings=(*result.warnings, warning))
    return dataclasses.replace(
        result,
        customers=None if count is None else float(tally.mean[count] * exp(tally.peak[count])),
        levels=levels,
        sensitivity={name: _sensitivity(tally, k) for name, k in readout.scores.items() if result.hits},
    )


def _estimate(
    plan: Plan, tally: Tally, column: int, ending: Status, seconds: float, seed: int, method: str
) -> Estimate:
    reading = read(plan, tally, column)
    status = ending
    warnings = list(plan.warnings)
    if plan.learner:
        warnings.append("the guides were still being learned, so the probability is unknown")
    elif not tally.count:
        warnings.append("not one batch of replications was finished, so the probability is unknown")
    elif not reading.hits:
        status = "no-hits"
        warnings.append(f"none of {tally.count:,} replications hit the event, so its probability is unknown, not 0")
    elif (doubts := _doubts(reading) or _quarrel(plan, tally)) or plan.warnings:
        status, warnings = "unreliable", warnings + doubts
    if ending == "budget-spent":
        warnings.append(BUDGET_SPENT)
    if ending == "interrupted":
        status = ending
        warnings.append(INTERRUPTED)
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
