"""A seeded pilot run, and what its records say that each state went on to score."""

import math
from typing import NamedTuple

import numpy as np

from estimators.halt import Halt
from estimators.plan import Batch
from estimators.schemes.splitting import trees
from estimators.schemes.splitting.job import TreeJob, new_diary
from estimators.schemes.splitting.problem import Problem
from estimators.schemes.splitting.rows import LOG_WEIGHT, MOST_FEATURES, PARENT, RUNG, SOURCE
from estimators.schemes.splitting.sources import feature_count
from estimators.schemes.splitting.trees import Diary, Entry, Kit, Rules
from ldtools.numerics.arrays import Array, exp, log
from ldtools.numerics.compiler import Kernel

_SEED = 2**63  # beyond those that the runner draws
_PICKED = 20_000  # states in a run, which is a hundred or more for each number in a guide
_ROOM = 400_000  # records
_MOST_ROOTS = 100_000


class Outcome(NamedTuple):
    """Of a run, for one target: the event, or the passing of a rung."""

    credits: Array  # by record, in units of exp(log_unit)
    log_unit: float
    is_before: Array  # whether a record's path had not reached the target before that step
    is_open: Array  # whether it still has not, and goes on
    effective: float  # trees

    @property
    def log_total(self) -> float:
        return self.log_unit + float(log(self.credits.sum()))


@Kernel
def _pass_up(parents: Array, values: Array) -> None:
    for record in range(len(parents) - 1, -1, -1):
        if parents[record] >= 0:
            values[parents[record]] += values[record]


def with_diary(problem: Problem, kit: Kit, rules: Rules, number: int, roots: int, diary: Diary) -> None:
    job, halt = TreeJob.of(problem, kit, rules, steps=1), Halt()
    job.compile()
    halt.supervise(lambda: job.with_diary(_SEED, Batch(number, roots), halt, diary))


def record_width(problem: Problem) -> int:
    return SOURCE + min(feature_count(problem.arrivals), MOST_FEATURES) + len(Entry._fields)


class Pilot:
    def __init__(self, problem: Problem, kit: Kit, rules: Rules, rungs: Array, budget: float, number: int) -> None:
        chance = min(_PICKED / budget, 1.0)
        diary = new_diary(np.empty((_ROOM, record_width(problem))), rungs, chance, budget, problem.clock_knots)
        with_diary(problem, kit, rules, number, _MOST_ROOTS, diary)
        self.rungs = rungs
        self.rows, entries = np.split(diary.records[: diary.counts[trees.RECORDS]], [-len(Entry._fields)], axis=1)
        self.entries = Entry(*entries.T.copy())
        self.roots = int(diary.counts[trees.ROOTS])
        self.plain_steps = float(diary.counts[trees.PLAIN_STEPS]) / self.roots
        self.steps = (
            float(diary.counts[trees.STEPS]) / self.roots + self.plain_steps
        )  # of a replication, for each window
        self.parents = self.rows[:, PARENT].astype(np.int64)
        self.tree = np.unique(self.entries.tree, return_inverse=True)[1]
        self._goes_on = self.entries.is_over == 0

    def _outcome(self, scores: Array, is_before: Array, is_open: Array) -> Outcome:
        hits = np.flatnonzero(scores)
        credits = np.zeros(len(scores))
        if not hits.size:
            return Outcome(credits, -math.inf, is_before, is_open, 0.0)
        logs = self.rows[hits, LOG_WEIGHT] + log(scores[hits] * self.entries.credit_share[hits])
        credits[hits] = exp(logs - logs.max())
        by_tree = np.bincount(self.tree[hits], credits[hits])
        return Outcome(credits, float(logs.max()), is_before, is_open, float(by_tree.sum() ** 2 / (by_tree @ by_tree)))

    def of_event(self) -> Outcome:
        return self._outcome(self.entries.score, np.ones(len(self.rows), bool), self._goes_on)

    def of_rung(self, rung: int) -> Outcome:
        is_before, is_past = self.entries.rung_before <= rung, self.rows[:, RUNG] > rung
        return self._outcome(is_before & is_past, is_before, self._goes_on & ~is_past)

    def onward(self, outcome: Outcome) -> Array:
        """The credits of each record and all that descend from it."""
        values = outcome.credits.copy()
        _pass_up(self.parents, values)
        return values
