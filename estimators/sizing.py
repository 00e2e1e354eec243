"""Sizing by simulation, with a 95% interval for the value.

Rough estimates find where the excess f = log P − log target changes sign. Then there are two cases.

Where f is smooth in the position x, two estimates on either side give its slope b, with standard error s. A fresh,
fine estimate e ± σ at x₀ gives the root x₀ − e/b, and the interval holds every x₀ + d with
|e + b·d| ≤ z·√(σ² + s²·d²) (Fieller's method).

Where f moves in steps, each value is simulated until it is clearly on one side of the target, or the estimate is
fine. The interval runs from just past a value that is significantly unsafe to one that is significantly safe. That
needs only that f is monotone, and is conservative.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import mpmath
import numpy as np

from estimators import runner
from estimators.diagnostics import BUDGET_SPENT, Z_95
from estimators.estimator import Estimator, generate
from estimators.result import Estimate
from ldtools.core.event import Event
from ldtools.errors import InputError, NoMethodError
from ldtools.numerics import precision
from ldtools.verbs.sizing.dead_ends import NoValueError
from ldtools.verbs.sizing.dial import Dial
from ldtools.verbs.sizing.result import Sizing, sizing_of
from ldtools.verbs.sizing.search import Bracket, search
from ldtools.verbs.sizing.trials import Trial, Trials

_ROUGH_RTOL = 0.05  # a run seldom stops sooner, since it needs a hundred effective samples
_ROUGH_TOLERANCE = 0.15  # in log P: three such errors
_RESOLUTION = 1e-6  # of a real value at which the probability jumps
_CLEAR = 4  # standard errors from the target at which an estimate needs no refining
_SIDE_RTOLS = 2  # the estimates that give the slope have this many times the error of a fine one,
_SIDE_ERRORS = 10  # and aim this many of their own errors from the target
_SIDE_SLACK = 3  # the factor by which they may miss that aim
_ROUNDS = 5  # of seeking the slope, and then the root, before f is taken not to be smooth
_MOST_STRIDES = 8  # towards an end of the interval; each is twice the last
_ROUGH_SHARE = 1 / 10  # of the time left, for one rough run
_FINE_SHARE = 1 / 2
_RETRY = 3  # times the share, after a run that was too short to give any number
_LEAST_SECONDS = 0.05  # room for one batch


class Simulator:
    """Runs that share one seed and one allowance of time."""

    def __init__(self, rtol: float | None, max_seconds: float | None, rng: Any, workers: int | None) -> None:
        self.rtol = rtol or runner.DEFAULT_RTOL
        self.rough_rtol = max(self.rtol, _ROUGH_RTOL)
        self.seed, self._workers = runner.seed_from(rng), runner.worker_count(workers)
        self._seconds_left = max_seconds or runner.DEFAULT_SECONDS
        self.runs = 0

    def run(self, estimator: Estimator, rtol: float, share: float) -> Estimate:
        seed = runner.seed_from(np.random.SeedSequence([self.runs, self.seed]))
        seconds = max(share * self._seconds_left, _LEAST_SECONDS)
        estimate = estimator.run(rtol=rtol, max_seconds=seconds, rng=seed, workers=self._workers, progress=False)
        self._seconds_left -= estimate.seconds
        if estimate.probability is None and estimate.status != "interrupted" and self._seconds_left > seconds:
            return self.run(estimator, rtol, min(_RETRY * share, 1.0))
        self.runs += estimate.status != "foregone"
        if estimate.status == "interrupted":
            raise KeyboardInterrupt
        if estimate.probability is None:
            raise NoMethodError("; ".join(estimate.warnings))
        return estimate

    def rough(self, event: Event) -> Estimate:
        return self.run(generate(event), self.rough_rtol, _ROUGH_SHARE)

    def side(self, event: Event) -> Estimate:
        return self.run(generate(event), self.side_rtol, _FINE_SHARE / _SIDE_RTOLS**2)

    @property
    def side_rtol(self) -> float:
        return min(_SIDE_RTOLS * self.rtol, _ROUGH_RTOL)

    def fine(self, event: Event) -> Estimate:
        return self.run(generate(event), self.rtol, _FINE_SHARE)

    def decisive(self, event: Event, log_target: float) -> Estimate:
        """As fine as it takes to tell the probability from the target."""
        estimator, rtol = generate(event), self.rough_rtol
        estimate = self.run(estimator, rtol, _ROUGH_SHARE)
        while not (estimate.status == "foregone" or _is_clear(estimate, log_target)):
            if estimate.trustworthy and estimate.relative_error <= self.rtol:
                break
            rtol = max(min(rtol, estimate.relative_error) / 2, self.rtol)
            estimate = self.run(estimator, rtol, _FINE_SHARE)
            if rtol == self.rtol or estimate.status == "budget-spent":
                break
        return estimate


def _is_clear(estimate: Estimate, log_target: float) -> bool:
    distance = abs(precision.to_log(estimate.probability) - log_target)
    return estimate.status != "unreliable" and distance > _CLEAR * estimate.relative_error + estimate.bias


class _Slope(NamedTuple):
    """Of the excess against the position."""

    value: float
    error: float
    root: float  # the position at which the line crosses 0
    sides: tuple[Trial, Trial]


def _line(dial: Dial, one: Trial, other: Trial) -> _Slope:
    width = dial.position(other.value) - dial.position(one.value)
    slope = (other.excess - one.excess) / width
    error = math.hypot(one.error, other.error) / abs(width)
    return _Slope(slope, error, dial.position(one.value) - one.excess / slope, (one, other))


def _rough_slope(trials: Trials, near: Trial) -> float | None:
    others = [trial for trial in trials.made.values() if trial.is_computed and trial.differs_from(near)]
    if not (others and near.is_computed):
        return None
    other = min(others, key=lambda trial: trials.dial.distance(trial.value, near.value))
    return _line(trials.dial, near, other).value


def _local_slope(trials: Trials, bracket: Bracket, simulator: Simulator) -> _Slope | None:
    """None where the probability moves in steps that a fine estimate can see."""
    dial, near = trials.dial, bracket.safe
    if bracket.unsafe is None or (near.excess < -_ROUGH_TOLERANCE and not dial.is_stepped):
        return None
    tallest = -trials.log_target / 2  # a probability is at most 1
    height = min(_SIDE_ERRORS * simulator.side_rtol, tallest)
    slope = _rough_slope(trials, near)
    centre = dial.position(near.value) - (near.excess / slope if slope else 0.0)
    reach = height / abs(slope) if slope else dial.first_stride(near.value)
    for _ in range(_ROUNDS):
        if dial.is_stepped and reach < _SIDE_ERRORS:
            return None
        one, other = (trials.solved(dial.value(centre + side * reach), simulator.side) for side in (-1, 1))
        if one.value == other.value:  # both are at the end of the valid values
            return None
        if not (one.is_computed and other.is_computed):
            reach /= _SIDE_SLACK
        elif not one.differs_from(other):  # too near each other, or for want of time too rough
            needed = min(_SIDE_ERRORS * max(one.error, other.error), tallest)
            reach *= max(_SIDE_SLACK, needed / height)
            height = max(height, needed)
        else:
            line = _line(dial, one, other)
            if line.value * bracket.generous > 0:
                return None
            if abs(line.root - centre) < reach / 2 and abs(line.value) * reach < _SIDE_SLACK * height:
                return line
            centre, reach = line.root, height / abs(line.value)
    return None


def _fieller(excess: float, error: float, slope: _Slope) -> tuple[float, float]:
    """The two d at which (excess + slope·d)² = z²·(error² + slope error²·d²)."""
    curvature = slope.value**2 - (Z_95 * slope.error) ** 2
    centre = -excess * slope.value / curvature
    reach = Z_95 * math.sqrt(error**2 * curvature + (excess * slope.error) ** 2) / curvature
    return centre - reach, centre + reach


def _tidy(dial: Dial, position: float, direction: int, width: float) -> float:
    """The next value in `direction` that the key takes, with no digits that an interval so wide makes meaningless."""
    if dial.is_stepped:
        return dial.value(direction * math.ceil(direction * position))
    value = dial.value(position)
    if not width:
        return value
    unit = 10.0 ** (math.floor(math.log10(width)) - 2)
    return min(max(dial.rounded(direction * math.ceil(direction * value / unit) * unit), dial.lowest), dial.highest)


class _Found(NamedTuple):
    sizing: Sizing
    doubtful: list[Trial]  # those that it rests on and that cannot be believed, or were cut short


def _on_a_line(trials: Trials, bracket: Bracket, simulator: Simulator) -> _Found | None:
    """None if the excess is not smooth near its root."""
    dial, generous = trials.dial, bracket.generous
    if (slope := _local_slope(trials, bracket, simulator)) is None:
        return None
    root = slope.root
    for _ in range(_ROUNDS):
        trial = trials.solved(dial.value(root), simulator.fine)
        if not trial.is_computed:
            return None
        here = dial.position(trial.value)
        root = here - trial.excess / slope.value
        if abs(trial.excess) <= _CLEAR * trial.error or dial.value(root) == trial.value:
            break
    else:
        return None
    ends = [here + shift for shift in _fieller(trial.excess, trial.error, slope)]
    width = dial.value(ends[1]) - dial.value(ends[0])
    value, low, high = (_tidy(dial, position, generous, width) for position in (root, *ends))
    excess = min(slope.value * (dial.position(value) - root), 0.0)
    at_value = dataclasses.replace(trial.answer, probability=precision.from_log(trials.log_target + excess))
    sizing = sizing_of(trials, Bracket(trial, trial._replace(value=value, answer=at_value), generous))
    doubtful = [side for side in slope.sides if side.answer.status == "unreliable"]
    return _Found(
        dataclasses.replace(sizing, interval=(low, high)), doubtful + [trial] * (not trial.answer.trustworthy)
    )


def _first_beyond(
    trials: Trials, start: Trial, direction: int, stride: float, is_sure: Callable[[Trial], bool]
) -> Trial | None:
    """From `start` on, a trial that is significantly on one side of the target; None if none is found."""
    trial: Trial | None = start
    for _ in range(_MOST_STRIDES):
        if trial is None or is_sure(trial):
            return trial
        trial = trials.at(trials.dial.moved(trial.value, direction * stride))
        stride *= 1 if trial and trials.dial.distance(trial.value, start.value) <= 1 else 2
    return None


def _by_steps(rough: Trials, bracket: Bracket, simulator: Simulator) -> _Found:
    dial, generous = rough.dial, bracket.generous
    trials = Trials(dial, rough.target, lambda event: simulator.decisive(event, rough.log_target))
    for value, trial in rough.made.items():
        if not trial.is_computed or _is_clear(trial.answer, rough.log_target):
            trials.made[value] = trial
    trials.at(bracket.safe.value)
    unsafe, safe, _ = bracket = search(trials, bracket.safe.value, generous, resolution=_RESOLUTION)

    stride = 1 if dial.is_stepped else dial.first_stride(safe.value) / 2**_MOST_STRIDES * _CLEAR
    meets = _first_beyond(trials, safe, generous, stride, lambda trial: trial.excess <= -Z_95 * trial.error)
    misses = unsafe and _first_beyond(
        trials, unsafe, -generous, stride, lambda trial: trial.excess > Z_95 * trial.error
    )
    stingiest, most_generous = (dial.lowest, dial.highest)[::generous]
    if unsafe is None:
        stingiest = safe.value
    elif misses is not None:
        stingiest = dial.moved(misses.value, generous) if dial.is_stepped else misses.value
    low, high = sorted((stingiest, meets.value if meets else most_generous))

    deciding = [trial for trial in (safe, unsafe, meets, misses) if trial and trial.is_computed]
    doubtful = [
        trial for trial in deciding if not (trial.answer.trustworthy or _is_clear(trial.answer, rough.log_target))
    ]
    sizing = sizing_of(trials, bracket)
    notes = list(sizing.notes)
    if safe.is_computed:
        notes.append(f"the probability there has a relative error of {100 * safe.error:.2g}%")
    if dial.is_stepped and low != high:
        notes.append("a value in the interval is too near the target to tell; a smaller rtol may decide it")
    return _Found(dataclasses.replace(sizing, interval=(low, high), notes=tuple(notes)), doubtful)


def _warnings(sizing: Sizing, doubtful: list[Trial]) -> tuple[str, ...]:
    """Each doubt once, with the values that it is about. A run that was cut short but clear raises none."""
    places: dict[str, set[float]] = {}
    for trial in doubtful:
        for warning in trial.answer.warnings:
            places.setdefault(warning, set()).add(trial.value)
    doubts = (f"at {', '.join(f'{value:.6g}' for value in sorted(values))}: {text}" for text, values in places.items())
    return (*doubts, *(warning for warning in sizing.warnings if warning not in (*places, BUDGET_SPENT)))


def by_simulation(dial: Dial, target: mpmath.mpf, start: float, simulator: Simulator) -> Sizing:
    trials = Trials(dial, target, simulator.rough)
    try:
        bracket = search(trials, start, tolerance=_ROUGH_TOLERANCE, resolution=_RESOLUTION)
    except NoValueError as error:
        raise NoValueError(f"{error} (by simulation, with the seed {simulator.seed})") from None
    if not simulator.runs:  # every value was foregone
        return sizing_of(trials, search(trials, bracket.safe.value, bracket.generous))
    try:
        found = _on_a_line(trials, bracket, simulator)
    except InputError:  # the valid values end too near the answer for a slope to be taken
        found = None
    sizing, doubtful = found or _by_steps(trials, bracket, simulator)

    names = dict.fromkeys(trial.answer.method for trial in trials.made.values() if trial.is_computed)
    runs = f"{simulator.runs} run{'s' * (simulator.runs != 1)} of {', '.join(names)}"
    note = f"the answer rests on simulation ({runs})"
    return dataclasses.replace(
        sizing,
        method="simulation",
        seed=simulator.seed,
        trustworthy=not doubtful,
        notes=(note, *sizing.notes),
        warnings=_warnings(sizing, doubtful),
    )
