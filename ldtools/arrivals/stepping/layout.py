"""A step function's state as a row of numbers, and the checks on every step."""

import copy
import math
import reprlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ldtools.errors import InputError

Step = Callable[[Any, np.random.Generator], Any]

MOST_STALLS = 100_000  # gaps in a row that take no time; a burst that large belongs in `batch`
LARGEST_WHOLE = 2**53  # that a double holds exactly
_TRIAL_STEPS = 100
_MOST_NUMBERS = 1000  # in a state that is copied as a row
_REAL = (float, int, np.floating, np.integer, np.bool_)
_WHOLE = (int, np.integer, np.bool_)
_FLAG = (bool, np.bool_)


def stalled() -> InputError:
    cause = f"returned {MOST_STALLS:,} gaps in a row that are 0, or too short to move the clock, so time never passes"
    return InputError(cause, "step")


def _shown(value: object) -> str:
    return " ".join(reprlib.repr(value).split())


class Layout(NamedTuple):
    form: str  # "none", "number", "tuple", "array" or "object"
    shape: tuple[int, ...] = ()
    kind: type = object  # of a tuple or an object

    @classmethod
    def of(cls, state: Any) -> "Layout":
        if state is None:
            return cls("none")
        if isinstance(state, _REAL):
            return cls("number")
        if isinstance(state, tuple) and all(isinstance(entry, _REAL) for entry in state):
            return cls("tuple", (len(state),), type(state))
        if type(state) is np.ndarray and state.dtype.kind in "fiub" and state.ndim and state.size <= _MOST_NUMBERS:
            return cls("array", state.shape)
        return cls("object", kind=type(state))

    @property
    def size(self) -> int:
        return 0 if self.form in ("none", "object") else math.prod(self.shape)

    def __str__(self) -> str:
        return {
            "none": "None",
            "number": "a number",
            "tuple": f"a {self.kind.__name__} of {self.size} numbers",
            "array": f"an array of shape {self.shape}",
            "object": f"a {self.kind.__name__}",
        }[self.form]

    def numbers(self, state: Any) -> Any:
        if self.form == "array":
            return state.ravel().tolist()
        return (state,) if self.form == "number" else state if self.form == "tuple" else ()

    def copied(self, state: Any) -> Any:
        """The function may change what it is given, and several paths may go on from one state."""
        return state.copy() if self.form == "array" else copy.deepcopy(state) if self.form == "object" else state

    def admits(self, state: Any) -> bool:
        return isinstance(state, self.kind) if self.form == "object" else Layout.of(state) == self


def checked_step(step: Step, layout: Layout, state: Any, rng: np.random.Generator) -> tuple[float, Any]:
    """One step, or an error that names what was wrong with it."""
    try:
        answer = step(layout.copied(state), rng)
    except Exception as error:
        raised = f"{type(error).__name__}: {error}".splitlines()[0].rstrip(": ")
        raise InputError(f"from the state {_shown(state)} it raised {raised}", "step") from error
    if not isinstance(answer, tuple | list) or len(answer) != 2:
        raise InputError(f"must return a pair (gap, next state), but returned {_shown(answer)}", "step")
    gap, following = answer
    if not isinstance(gap, _REAL) or isinstance(gap, _FLAG):
        raise InputError(f"must return a gap that is one real number, but returned {_shown(gap)}", "step")
    if not gap >= 0:
        fault = f"the negative gap {gap:g}" if gap < 0 else "a gap that is NaN"
        raise InputError(f"from the state {_shown(state)} it returned {fault}", "step")
    if not layout.admits(following):
        cause = f"must keep the type of the state, which starts as {layout}, but returned {_shown(following)}"
        raise InputError(cause, "step")
    return float(gap), following


def _trial_path(step: Step, layout: Layout, start: Any) -> tuple[list[float], list[Any]]:
    rng = np.random.default_rng(0)
    gaps: list[float] = []
    states = [start]
    while len(gaps) < _TRIAL_STEPS and math.inf not in gaps[-1:]:
        gap, state = checked_step(step, layout, states[-1], rng)
        gaps.append(gap)
        states.append(state)
    return gaps, states


def _require_time_to_pass(step: Step, layout: Layout, state: Any) -> None:
    rng = np.random.default_rng(1)
    for _ in range(MOST_STALLS):
        gap, state = checked_step(step, layout, state, rng)
        if gap:
            return
    raise stalled()


def tried(step: Step, layout: Layout, start: Any) -> list[Any]:
    """The states of a short path, drawn in Python, so that most faults show where the process is defined."""
    gaps, states = _trial_path(step, layout, start)
    if gaps != _trial_path(step, layout, start)[0]:
        raise InputError(
            "gave different gaps from the same state and seed; it must draw from rng alone, and keep all that it "
            "remembers in the state",
            "step",
        )
    if not gaps[-1]:
        _require_time_to_pass(step, layout, states[-1])
    return states


def entry_types(layout: Layout, states: list[Any]) -> list[type]:
    """For each number of the state, the narrowest of bool, int and float that holds all that it has been."""

    def narrowest(values: tuple[Any, ...]) -> type:
        if all(isinstance(value, _FLAG) for value in values):
            return bool
        return int if all(isinstance(value, _WHOLE) for value in values) else float

    return [narrowest(values) for values in zip(*map(layout.numbers, states), strict=True)]
