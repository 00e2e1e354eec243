"""A job whose kernel calls a step function, which needs a generator of its own and cannot be sent compiled."""

import contextlib
import math
import uuid
from dataclasses import dataclass, field

import numpy as np

from estimators.halt import Halt
from estimators.plan import Batch, Job
from estimators.samplers import bits
from estimators.schemes.splitting import trees
from estimators.schemes.splitting.problem import Problem
from estimators.schemes.splitting.rows import SOURCE
from estimators.schemes.splitting.sources import step_cost
from estimators.schemes.splitting.trees import Diary, Kit, Rules
from ldtools.arrivals.simulated import SimulatedProcess, stepper_of
from ldtools.numerics.arrays import Array

_STEP_DRAWS = 8  # a compiled step takes about as long as so many draws
_latest: dict[str, SimulatedProcess] = {}  # by job, so that a worker compiles once and not for each task


def new_diary(
    records: Array, rungs: Array, chance: float = 1.0, budget: float = math.inf, clock_knots: Array | None = None
) -> Diary:
    counts = np.zeros(trees.PLAIN_STEPS + 1, np.int64)
    return Diary(
        records, counts, rungs, float(chance), float(budget), np.zeros(0) if clock_knots is None else clock_knots
    )


@dataclass(frozen=True)
class TreeJob(Job):
    process: SimulatedProcess | None = None
    width: int = 0  # of a row
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    @classmethod
    def of(cls, problem: Problem, kit: Kit, rules: Rules, steps: float) -> "TreeJob":
        arrivals, is_ratio = problem.arrivals, bool(rules.cycles.steps)
        return cls(
            problem.kernel,
            (kit, rules, problem.model),
            steps * max(_STEP_DRAWS, step_cost(arrivals)),
            columns=1 + is_ratio,
            coupled=int(is_ratio),
            process=arrivals if isinstance(arrivals, SimulatedProcess) else None,
            width=SOURCE + kit.source.start.size + problem.own_columns,
        )

    def _context(self, seed: int, batch: Batch, rows: Array) -> contextlib.AbstractContextManager[Array]:
        if self.process is None:
            return contextlib.nullcontext(np.zeros(0, np.uint64))
        if (process := _latest.get(self.token)) is None:
            _latest.clear()
            process = _latest[self.token] = self.process
        own_seed = np.random.SeedSequence(seed, spawn_key=(batch.number, 1))
        return stepper_of(process).session(own_seed).lent(rows)

    def with_diary(self, seed: int, batch: Batch, halt: Halt, diary: Diary) -> Array:
        state = bits.initial_state(seed, batch.number)
        logs = np.empty((batch.size, self.columns))
        rows = np.zeros((trees.DEPTH, self.width))
        with self._context(seed, batch, rows) as context, halt.watching(state):
            self.kernel(state, logs, context, rows, diary, *self.arguments)
        return logs

    def _kernel_output(self, seed: int, batch: Batch, halt: Halt) -> Array:
        return self.with_diary(seed, batch, halt, new_diary(np.zeros((0, 0)), np.zeros(0)))
