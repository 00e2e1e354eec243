"""Learning a guide, by pilot runs that aim at ever higher levels.

Each run tries a ladder of levels. The guide is fitted to the highest that enough trees passed, and then raised for the
next run. Once enough trees score in the event itself, it is fitted to that, and a last run judges it.
Where the ladder stalls, a long plain run may do instead: a rare regime of the arrivals can make the event common.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from estimators.schemes.splitting import fit
from estimators.schemes.splitting.draws import Tiltable
from estimators.schemes.splitting.guide import Guide, straight
from estimators.schemes.splitting.pilot import Outcome, Pilot
from estimators.schemes.splitting.problem import Problem
from estimators.schemes.splitting.rows import BATCH_SUM, LEAP, LEVEL, LOG_WEIGHT, SIZE_SUM
from estimators.schemes.splitting.sources import step_cost
from estimators.schemes.splitting.trees import Kit, Rules
from ldtools.errors import NoMethodError
from ldtools.numerics.arrays import Array, log, log_sum

_FIRST_BUDGET = 2e5  # steps in a run
_MOST_STEPS = 3e8  # in all runs, if they are compiled: about half a minute
_MOST_PYTHON_STEPS = 2e7  # a minute or two
_LARGEST_SHARE = 0.1  # of those, in one run
_MOST_RUNS = 80
_MOST_FAILURES = 4
_FEWEST_ROOTS = 300  # in a run with a deadline, however long they are
_ENOUGH, _PLENTY = 20, 80  # effective trees: to fit a guide at all, and to fit it well
_POLISHES = 2  # fits to the event itself
_RUNGS = np.union1d(np.linspace(0, 1, 13), np.geomspace(1 / 400, 1 / 20, 4))  # as shares of the rise
_FIRST_RISE, _LEAST_RISE, _GROWTH = 4.0, 2.0, 1.6  # in the log of the guide
_TREE_WORK = 2.0  # the least, over that of the plain path which the trees start from
_ALLOWANCE = 2.0  # of a replication, over a pilot's budget, in which a hundred or so trees succeed
_JUMP_SHARES = (1e-4, 1e-2)  # of the draws: the least and most. Between them, it is one for each replication
_LEAP = math.log(200)
_MOST_LEAPING = 0.25  # of the probability
_PLAIN_SHARE = 0.01  # of all steps, in the plain run
_SETBACKS = 2  # failures in a row, after which the plain run may know better
_MOST_STEEPER, _MOST_MISSED = 1.5, 5.0  # a learned slope over the twist, and what that comes to in the log


class Design(NamedTuple):
    kit: Kit
    rules: Rules


class Learned(NamedTuple):
    design: Design
    steps: float  # of a replication
    warnings: tuple[str, ...]


def unguided(problem: Problem) -> Design:
    """Nothing is split, and only paths that would never end play roulette."""
    rules = Rules(straight(problem.fade), 0.0, math.inf, problem.cycles, windows=problem.windows)
    return Design(problem.plain_kit(), rules)


def _tilts(law: Tiltable, sum_column: int, guide: Guide, pilot: Pilot, values: Array) -> Array:
    """By bin of the guide's axis, from the draws on the way to each record and the values that these led to."""
    records = pilot.rows
    origins = np.where(pilot.parents < 0, np.arange(len(records)), pilot.parents)
    bins = guide.axis_knots[1:-1].searchsorted(records[origins, guide.axis])
    sums, counts = (np.bincount(bins, values * records[:, k], guide.bins) for k in (sum_column, sum_column + 1))
    # One plain draw for every effective tree or so keeps a bin that few paths crossed from a wild tilt.
    prior = values[pilot.parents < 0].sum() / _PLENTY
    return np.array([law.tilt_for(mean) for mean in (sums + prior * law.mean) / (counts + prior)])


def _log_aim(guide: Guide, pilot: Pilot, outcome: Outcome) -> float:
    """What a replication is worth at its start; or less, so that its trees outweigh a long plain path."""
    picked = outcome.is_open & (pilot.entries.share > 0)
    rows = pilot.rows[picked]
    worth = rows[:, LOG_WEIGHT] + guide.at(rows) + log(pilot.entries.share[picked] / pilot.roots)
    is_root = pilot.entries.is_root[picked] > 0
    at_start = float(log_sum(worth[is_root])) if is_root.any() else math.inf
    if not pilot.plain_steps:
        return at_start
    return min(at_start, float(log_sum(worth)) - math.log(_TREE_WORK * pilot.plain_steps))


def _design(problem: Problem, guide: Guide, pilot: Pilot, outcome: Outcome) -> Design:
    values = pilot.onward(outcome) * outcome.is_before
    size_tilts = _tilts(problem.sizes, SIZE_SUM, guide, pilot, values)
    batch_tilts = _tilts(problem.batches, BATCH_SUM, guide, pilot, values)
    rules = Rules(guide, _log_aim(guide, pilot, outcome), math.inf, problem.cycles, windows=problem.windows)
    jump_share = float(np.clip(1 / pilot.steps, *_JUMP_SHARES))
    return Design(problem.kit(size_tilts, batch_tilts, jump_share), rules)


def _doubts(problem: Problem, guide: Guide, pilot: Pilot, outcome: Outcome) -> tuple[str, ...]:
    doubts = []
    if outcome.credits @ (pilot.rows[:, LEAP] > _LEAP) > _MOST_LEAPING * outcome.credits.sum():
        doubts.append(
            "single rare draws do much to make the event, and splitting cannot favour those, so the estimate may be "
            "far too low"
        )
    if problem.twist and not problem.is_timed:
        is_steeper = guide.slope > _MOST_STEEPER * problem.twist
        if is_steeper and (guide.slope - problem.twist) * problem.goal > _MOST_MISSED:
            doubts.append(
                f"the probability falls at the rate {guide.slope:.3g} in pilot runs, but at {problem.twist:.3g} by the "
                "cumulant; the runs may miss a way to the event, or the cumulant is not the step function's"
            )
    return tuple(doubts)


class _Learner:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.design = problem, unguided(problem)
        self.budget, self.spent = _FIRST_BUDGET, 0.0
        self.most_steps = _MOST_STEPS if step_cost(problem.arrivals) == 1 else _MOST_PYTHON_STEPS
        self.numbers = itertools.count()
        self.rise = _FIRST_RISE
        self.reached = self.aim = -math.inf
        self.failures = 0  # runs in a row that got no higher

    @property
    def is_stuck(self) -> bool:
        return self.failures >= _MOST_FAILURES

    def run(self, rungs: Array) -> Pilot:
        number = next(self.numbers)
        self.budget = min(self.budget, _LARGEST_SHARE * self.most_steps)
        if number > _MOST_RUNS or self.spent > self.most_steps:
            if self.plain.of_event().effective and not self.problem.scores_early:
                advice = "a plain run meets it, so try the method crude"
            else:
                advice = "it may be impossible, or need a rare draw of the step function"
            raise NoMethodError(
                f"splitting: pilot runs found too few ways to the event, and got no further "
                f"than a level of {self.reached:.4g}; {advice}"
            )
        kit, rules = self.design
        pilot = Pilot(self.problem, kit, rules._replace(allowance=self.budget / _ENOUGH), rungs, self.budget, number)
        self.spent += max(pilot.steps * pilot.roots, self.budget)  # a run that is full of records ends early
        return pilot

    @functools.cached_property
    def plain(self) -> Pilot:
        kit, rules = unguided(self.problem)
        return Pilot(self.problem, kit, rules, np.zeros(0), _PLAIN_SHARE * self.most_steps, 2 * _MOST_RUNS)

    def survey(self) -> None:
        """Set the first ladder, from the level that half of all plain paths reach to the highest."""
        problem = self.problem
        pilot = self.run(np.zeros(0))
        if not problem.cycles.steps:
            self.budget = max(self.budget, _FEWEST_ROOTS * pilot.steps)
        moved = pilot.entries.is_root == 0
        peaks = np.full(pilot.tree.max(initial=0) + 1, -np.inf)
        np.maximum.at(peaks, pilot.tree[moved], pilot.rows[moved, LEVEL])
        peaks = peaks[np.isfinite(peaks)] if moved.any() else np.zeros(1)
        self.reached = problem.cycles.typical if problem.cycles.steps else min(float(np.median(peaks)), problem.goal)
        self.aim = max(min(float(peaks.max()), problem.goal), self.reached)

    def ladder(self) -> Array:
        rungs = self.reached + _RUNGS * (self.aim - self.reached)
        return np.unique(np.floor(rungs) if self.problem.is_count else rungs)

    def climb(self, pilot: Pilot) -> None:
        """Fit the highest rung that will do, and aim beyond it."""
        problem = self.problem
        self.failures += 1
        if pilot.of_rung(0).effective < _PLENTY:
            self.budget *= 2
        outcomes = ((rung, pilot.of_rung(rung)) for rung in reversed(range(pilot.rungs.size)))
        rung, outcome = next((found for found in outcomes if found[1].effective >= _ENOUGH), (0, None))
        if outcome is None or (guide := fit.fitted(problem, pilot, outcome)) is None:
            return
        level = float(pilot.rungs[rung])
        if level > self.reached:
            self.failures = 0
        else:
            self.budget *= _GROWTH
        guide = guide._replace(slope=problem.twist or guide.slope)
        gain = (level - self.reached) * guide.slope
        self.rise = max(_GROWTH * min(gain, self.rise), _LEAST_RISE)
        self.reached = level
        step = self.rise / guide.slope
        self.aim = min(level + (math.ceil(step) if problem.is_count else step), problem.goal)
        self.design = _design(problem, guide.raised(self.aim - level), pilot, outcome)

    def has_looked_far_enough(self, pilot: Pilot, outcome: Outcome) -> bool:
        """Whether higher levels are too rare to add much to the event, or cannot be reached."""
        is_done = self.aim >= self.problem.goal
        if self.problem.scores_early:  # plenty of trees may score at low levels while none has seen the high ones
            is_done = self.is_stuck or (is_done and pilot.of_rung(pilot.rungs.size - 1).effective >= _ENOUGH)
        if is_done:
            return True
        return pilot.of_rung(0).log_total < outcome.log_total

    def learn(self) -> Learned:
        problem, polishes = self.problem, 0
        self.survey()
        while True:
            pilot = self.run(np.zeros(0) if polishes else self.ladder())
            outcome = pilot.of_event()
            is_ready = outcome.effective >= _ENOUGH and (polishes or self.has_looked_far_enough(pilot, outcome))
            guide = fit.fitted(problem, pilot, outcome) if is_ready else None
            if guide is None and not polishes and self.failures >= _SETBACKS:
                seen = self.plain.of_event()
                has_seen_all = not problem.scores_early or (self.plain.rows[:, LEVEL] > problem.goal).any()
                if seen.effective >= _ENOUGH and has_seen_all:
                    pilot, outcome, guide = self.plain, seen, fit.fitted(problem, self.plain, seen)
                    self.budget = _PLAIN_SHARE * self.most_steps
            if guide is None and not polishes:
                self.climb(pilot)
                continue
            if guide is not None and polishes >= _POLISHES:
                kit, rules = self.design
                design = Design(kit, rules._replace(allowance=_ALLOWANCE * self.budget))
                doubts = _doubts(problem, guide, pilot, outcome)
                return Learned(design, pilot.steps * problem.windows, doubts)
            if outcome.effective < _PLENTY:
                self.budget *= 2
            if guide is not None:
                polishes += 1
                self.design = _design(problem, guide._replace(slope=problem.twist or guide.slope), pilot, outcome)


def learn(problem: Problem) -> Learned:
    return _Learner(problem).learn()
