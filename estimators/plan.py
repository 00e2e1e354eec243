"""What a scheme hands to the runner: a kernel, its tables, and how to read its output."""

import contextlib
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from estimators.halt import Halt, Halted
from estimators.samplers import bits
from estimators.tally import Tally
from ldtools.errors import InputError, NoMethodError
from ldtools.numerics import source
from ldtools.numerics.arrays import Array
from ldtools.numerics.compiler import Kernel

MAX_STEPS = 2e8  # in one replication: about a second, so that a thousand of them can still be waited for
_BATCH_STEPS = 2**19  # a few milliseconds, against which the call and the tally cost little
_MAX_BATCH = 2**14  # replications, so that a batch's output stays in the processor's cache
_TIMED_BATCHES = 5


class Batch(NamedTuple):
    number: int  # which fixes its random stream
    size: int


@dataclass(frozen=True)
class Job:
    """The part of a plan that workers need. The kernel takes (state, logs, *arguments), and writes one
    row of logarithms a replication."""

    kernel: Kernel
    arguments: tuple[Any, ...]
    steps: float  # rough number of draws in a replication
    columns: int = 1
    coupled: int = 0  # the leading columns whose covariances with the others are kept
    scratch: int = 0  # if not 0, the kernel takes an array this long after `logs`
    source_key: str = field(default_factory=lambda: source.KEY)  # of the code that made the tables

    def __post_init__(self) -> None:
        require_affordable(self.steps)
        # One memory layout, so that one compiled version serves every problem.
        packed = (np.ascontiguousarray(part) if isinstance(part, np.ndarray) else part for part in self.arguments)
        object.__setattr__(self, "arguments", tuple(packed))

    @property
    def batch_size(self) -> int:
        """Fixed by the problem alone, since the random streams follow the batches."""
        return int(np.clip(_BATCH_STEPS / max(self.steps, self.columns), 1, _MAX_BATCH))

    def _kernel_output(self, seed: int, batch: Batch, halt: Halt) -> Array:
        state = bits.initial_state(seed, batch.number)
        logs = np.empty((batch.size, self.columns))
        scratch = [np.zeros(self.scratch)] if self.scratch else []
        with halt.watching(state):
            self.kernel(state, logs, *scratch, *self.arguments)
        return logs

    def _tallies(self, seed: int, batches: list[Batch], halt: Halt) -> list[Tally]:
        return [Tally.of(self._kernel_output(seed, batch, halt), self.coupled) for batch in batches]

    def compile(self) -> Tally:
        """Get the kernels ready, by running no replications; their tally."""
        return self._tallies(0, [Batch(0, 0)], Halt())[0]

    def run(self, seed: int, batches: list[Batch], halt: Halt) -> list[Tally]:
        """One task of a run, on any worker. It raises `Halted` if it is stopped."""
        require_same_source(theirs=source.KEY, ours=self.source_key)
        return halt.enforce(lambda: self._tallies(seed, batches, halt))

    def simulate(self, seed: int, number: int, size: int) -> Array:
        """The kernel's own output for one batch."""
        self.compile()
        halt = Halt()
        return halt.supervise(lambda: self._kernel_output(seed, Batch(number, size), halt))

    def seconds_a_replication(self, halt: Halt) -> float | None:
        """Measured on one thread, as the best of a few batches; None if not one ends in time."""
        seconds = []

        def measure() -> None:
            for number in range(_TIMED_BATCHES):
                started = time.perf_counter()
                self._tallies(0, [Batch(number, self.batch_size)], halt)
                seconds.append(time.perf_counter() - started)

        with contextlib.suppress(Halted):
            halt.supervise(measure)
        return min(seconds) / self.batch_size if seconds else None


def require_same_source(theirs: str, ours: str) -> None:
    if theirs != ours:
        cause = f"a worker runs other ldtools code ({theirs}) than this process ({ours})"
        raise InputError(f"{cause}; install the same on all of them, and restart them", "executor")


def require_affordable(steps: float) -> None:
    if not steps <= MAX_STEPS:
        raise NoMethodError(f"one replication would take about {steps:.0e} steps, over the limit of {MAX_STEPS:.0e}")


@dataclass(frozen=True)
class Readout:
    """Which column holds what."""

    main: int = 0
    is_ratio: bool = False  # whether estimates are divided by column 0
    customers: int | None = None  # simulated in a replication
    levels: dict[float, int] = field(default_factory=dict)
    scores: dict[str, int] = field(default_factory=dict)  # the positive part; the negative follows it
    rivals: tuple[int, ...] = ()  # estimates by guides that were learned apart, which must agree


class Lesson(NamedTuple):
    """What a run lends to a plan that has to learn first."""

    seed: int
    workers: int
    halt: Halt
    report: Callable[[str], None]  # of progress


class Learner(Protocol):
    def compile(self) -> None: ...

    def learn(self, plan: "Plan", lesson: Lesson) -> "Plan":
        """The plan to sample by, which depends on the seed alone."""


@dataclass(frozen=True)
class Plan:
    job: Job
    change_of_measure: str
    guarantee: str
    readout: Readout = field(default_factory=Readout)
    crude: bool = False  # every weight is 0 or 1
    complement: bool = False  # the kernel estimates the chance that the event does not happen
    bias: float = 0.0  # relative
    settings: dict[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    learner: Learner | None = None  # if there is one, the job is only a stand-in


NO_CHANGE = "none"
CRUDE_GUARANTEE = "unbiased; the samples needed grow as 1 / probability"
