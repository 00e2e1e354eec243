"""The least generous value of a key at which the excess, log P − log target, is not positive.

The search has three stages. It scans both ways until two probabilities differ, which shows the generous direction. It
strides until it has an unsafe value next to a safe one. Then it narrows the gap between them.
"""

import itertools
import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from ldtools.errors import NoMethodError
from ldtools.verbs.sizing import dead_ends
from ldtools.verbs.sizing.trials import Trial, Trials

_RESOLUTION = 1e-9  # of a value that is not whole
_EDGE_RESOLUTION = 1e-6  # how closely the end of the valid values is approached
_OVERSHOOT = 1.1  # a stride aims a little past the target, so that it brackets it
_MAX_GROWTH = 4  # of one stride over the last, since a far value can be slow to solve
_PLATEAU_TRIALS = 3  # a probability has levelled off if this many trials agree,
_PLATEAU_SPAN = 30  # and their values span this factor
_PLATEAU_STRIDE = 6  # two such factors cover that span, so no extreme value is solved just to confirm it
_TURN_TRIALS = 10  # spent on a peak or trough, to see whether it crosses the target
_ERROR_SHARE = 0.1  # a rough probability is matched to the target within this share of its error
_ROUNDING = 1e-11  # an excess this small on both sides is all rounding error
_ROUND_DIGITS = 6  # an answer that is within the resolution of so short a number may well be that number
_SLOW_STEPS = 2  # interpolations that may fail to halve the excess before a bisection


class Bracket(NamedTuple):
    """Where the target is crossed."""

    unsafe: Trial | None  # None if `safe` is at the end of the valid values
    safe: Trial
    generous: int  # 1 if the probability falls as the value rises, else -1


def _pulled_back(trials: Trials, foregone: float, value: float) -> float:
    """The first value that needs computing may be far past the answer, so go back to near where such values begin."""
    dial = trials.dial
    while dial.distance(foregone, value) > 2 * dial.first_stride(value):
        if (middle := dial.middle(foregone, value, _RESOLUTION)) is None:
            break
        foregone, value = (foregone, middle) if trials.needs_computing(middle) else (middle, value)
    return value


def _outward(trials: Trials, start: float, direction: int) -> Iterator[float]:
    """Make trials ever further to one side, and yield the value of each."""
    dial = trials.dial
    here, stride = start, dial.first_stride(start)
    while (there := dial.moved(here, direction * stride)) != here:
        if not trials.needs_computing(here) and trials.needs_computing(there):
            there = _pulled_back(trials, here, there)
            stride = dial.first_stride(there)
        trials.at(there)
        yield there
        if dead_ends.is_invalid(trials, there) and not dead_ends.is_invalid(trials, here):
            # What is valid on this side may all lie within the last stride.
            while (middle := dial.middle(here, there, _EDGE_RESOLUTION)) is not None:
                here, there = (middle, there) if trials.at(middle) else (here, middle)
                yield middle
            return
        here, stride = there, stride * _MAX_GROWTH


def _scan(trials: Trials, start: float, generous: int | None) -> int:
    """Make trials on both sides in turn, until there is one to stride from and the generous direction is known."""
    trials.at(start)
    sides = deque([_outward(trials, start, -1), _outward(trials, start, 1)])
    while sides:
        if generous is not None and trials.made:
            return generous
        if trials.against(-1):
            return 1
        if trials.against(1):
            return -1
        if next(side := sides.popleft(), None) is not None:
            sides.append(side)
    raise dead_ends.no_effect(trials)


def _crossing(trials: Trials, generous: int, start: float) -> Bracket | None:
    """Of the unsafe trials that are followed by a safe one, the nearest to the start."""
    pairs = itertools.pairwise(trials.in_order(generous))
    found = [Bracket(one, other, generous) for one, other in pairs if other.is_safe and not one.is_safe]
    return min(found, key=lambda bracket: abs(bracket.safe.value - start), default=None)


def _may_level_off(trials: Trials, here: Trial) -> bool:
    """Near 0 or 1 a flat stretch says nothing of what follows. Nor does it in a tail, which must fall in the end."""
    return here.is_computed and not trials.is_near_certain(here) and not trials.dial.is_threshold


def _next_stride(trials: Trials, path: list[Trial]) -> float:
    """From the last trial of `path`, by the secant through the last two."""
    dial, here = trials.dial, path[-1]
    if len(path) == 1 or (here.is_computed and not path[-2].is_computed):
        return dial.first_stride(here.value)
    last = path[-2]
    gained = abs(last.excess) - abs(here.excess) if here.is_computed and here.differs_from(last) else 0.0
    strides_left = _OVERSHOOT * abs(here.excess) / gained if gained > 0 else math.inf
    growth = min(max(strides_left, 1 / _MAX_GROWTH), _MAX_GROWTH)
    stride = min(growth * dial.distance(last.value, here.value), dial.longest_stride(here.value))
    if here.value and _may_level_off(trials, here) and not here.differs_from(last):
        stride = min(stride, dial.distance(here.value, _PLATEAU_STRIDE * here.value))
    return math.ceil(stride) if dial.is_stepped else max(stride, _EDGE_RESOLUTION * dial.first_stride(here.value))


def _has_levelled_off(trials: Trials, path: list[Trial]) -> bool:
    if not _may_level_off(trials, here := path[-1]):
        return False
    flat = [abs(trial.value) for trial in itertools.takewhile(lambda trial: not trial.differs_from(here), path[::-1])]
    return len(flat) >= _PLATEAU_TRIALS and max(flat) >= _PLATEAU_SPAN * min(flat) > 0


def _has_turned(path: list[Trial]) -> bool:
    """Whether the probability came nearer to the target, and then went away again."""
    best = min(path, key=lambda trial: abs(trial.excess))
    return best is not path[0] and abs(path[-1].excess) > abs(best.excess) and path[-1].differs_from(best)


def _explore_turn(trials: Trials) -> bool:
    """Close in on the trial that is nearest to the target. Returns whether that crossed it."""
    dial = trials.dial
    for _ in range(_TURN_TRIALS):
        path = trials.in_order()
        best = min(path, key=lambda trial: abs(trial.excess))
        place = path.index(best)
        around = (trial.value for trial in path[max(place - 1, 0) : place + 2])
        further = max(around, key=lambda value: dial.distance(value, best.value))
        middle = dial.middle(best.value, further, _RESOLUTION)
        if middle is None or (trial := trials.at(middle)) is None:
            return False
        if trial.is_safe != best.is_safe:
            return True
    return False


def _stride(trials: Trials, generous: int, start: float) -> Bracket:
    dial = trials.dial
    while (bracket := _crossing(trials, generous, start)) is None:
        heading = -generous if trials.in_order(generous)[-1].is_safe else generous
        path = trials.in_order(heading)
        here = path[-1]
        if not dial.is_level and _has_turned(path):
            if _explore_turn(trials):
                continue
            raise dead_ends.turned(trials)
        if _has_levelled_off(trials, path):
            raise dead_ends.levelled_off(trials, path)
        there: float | None = dial.moved(here.value, heading * _next_stride(trials, path))
        ahead = [value for value in trials.failures if heading * value > heading * here.value]
        barrier = min(ahead, key=lambda value: heading * value, default=None)
        if barrier is not None and there is not None and heading * there >= heading * barrier:
            there = dial.middle(here.value, barrier, _EDGE_RESOLUTION)  # the answer may lie short of it
        if there is None or there == here.value:
            is_last = here.value in (dial.lowest, dial.highest) or (
                dial.is_stepped and dead_ends.is_invalid(trials, barrier)
            )
            if here.is_safe and is_last:
                return Bracket(None, here, generous)
            raise dead_ends.ended(trials, here, barrier)
        trials.at(there)
    return bracket


def _interpolated(trials: Trials, aim: float, one: float, other: float) -> float | None:
    """Where the excess is `aim`, by a polynomial in it through the three nearest trials, or else two."""
    dial = trials.dial
    usable = (trial for trial in trials.made.values() if trial.is_computed and not trials.is_near_certain(trial))
    nearest = sorted(usable, key=lambda trial: abs(trial.excess))[:3]
    low, high = sorted((dial.position(one), dial.position(other)))
    for points in (nearest, nearest[:2]):
        if len({point.excess for point in points}) < max(len(points), 2):
            continue
        position = sum(
            dial.position(point.value)
            * math.prod((aim - rest.excess) / (point.excess - rest.excess) for rest in points if rest is not point)
            for point in points
        )
        if low <= position <= high:
            return dial.value(position)
    return None


def _clear_of_failures(trials: Trials, one: float, other: float, resolution: float) -> float:
    """The middle of the widest gap between the values that failed."""
    dial = trials.dial
    failed = [value for value in trials.failures if min(one, other) < value < max(one, other)]
    widest = max(itertools.pairwise(sorted([one, other, *failed])), key=lambda gap: dial.distance(*gap))
    middle = dial.middle(*widest, resolution)
    if middle is None or len(failed) > _TURN_TRIALS:
        raise NoMethodError(f"at {dial.key} = {failed[-1]:.10g}, {trials.failures[failed[-1]]}")
    return middle


def _narrow(trials: Trials, bracket: Bracket, tolerance: float, resolution: float) -> Bracket:
    """By inverse interpolation, with bisection where that stalls, as in Brent's method."""
    dial, (unsafe, safe, generous) = trials.dial, bracket
    slow_steps = 0
    while unsafe is not None and (middle := dial.middle(unsafe.value, safe.value, resolution)) is not None:
        slack = max(tolerance, 0.0 if dial.is_stepped else _ERROR_SHARE * safe.error)
        if (slack > _RESOLUTION and safe.excess >= -slack) or unsafe.excess - safe.excess < _ROUNDING:
            break
        value = dial.jump_between(unsafe.value, safe.value)
        if value is None and slow_steps < _SLOW_STEPS:
            aim = -slack / 2 if slack > _RESOLUTION else 0.0
            value = _interpolated(trials, aim, unsafe.value, safe.value)
        value = middle if value is None else dial.inside(value, unsafe.value, safe.value, resolution)
        assert value is not None
        while (trial := trials.at(value)) is None:
            value = _clear_of_failures(trials, unsafe.value, safe.value, resolution)
        has_gained = abs(trial.excess) < min(unsafe.excess, -safe.excess) / 2
        slow_steps = 0 if has_gained else slow_steps + 1
        unsafe, safe = (unsafe, trial) if trial.is_safe else (trial, safe)
    return Bracket(unsafe, safe, generous)


def _with_round_value(trials: Trials, bracket: Bracket) -> Bracket:
    """A jump is often at a round number, which the last gap then holds."""
    unsafe, safe, generous = bracket
    value = float(f"{safe.value:.{_ROUND_DIGITS}g}")
    if (
        unsafe is None
        or trials.dial.is_stepped
        or not generous * unsafe.value < generous * value < generous * safe.value
    ):
        return bracket
    if abs(value - safe.value) > 2 * _RESOLUTION * abs(value) or (trial := trials.at(value)) is None:
        return bracket
    return Bracket(unsafe, trial, generous) if trial.is_safe else Bracket(trial, safe, generous)


def search(
    trials: Trials, start: float, generous: int | None = None, tolerance: float = 0.0, resolution: float = _RESOLUTION
) -> Bracket:
    """With a `tolerance`, any safe value will do whose excess is within it.

    It raises `dead_ends.NoValueError` if there is no answer, and another `NoMethodError` if the solver cannot find it.
    """
    generous = _scan(trials, start, trials.dial.generous or generous)
    bracket = _stride(trials, generous, start)
    return _with_round_value(trials, _narrow(trials, bracket, tolerance, resolution))
