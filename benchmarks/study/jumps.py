"""Plain paths of a Markov model, side by side, by Gillespie's direct method. NumPy evaluates the formulas' text."""

import ast
import functools
import math
from types import CodeType
from typing import NamedTuple

import numpy as np

import ldtools as ld
from benchmarks.study.draws import CannotJudge, Random
from benchmarks.study.paths import FEWEST_PATHS, TRIAL_PATHS, evaluated
from ldtools.models import InState, Reach

MOST_JUMPS = 20_000  # in one path
TRIAL_JUMPS = 200  # which measure how often the chain jumps in the long run
RUN_IN = 1 / 3  # the share of each long path that is dropped; they are many, and all begin in the same state


class _ForArrays(ast.NodeTransformer):
    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        joint = ast.BitAnd() if isinstance(node.op, ast.And) else ast.BitOr()
        return functools.reduce(lambda left, right: ast.BinOp(left, joint, right), map(self.visit, node.values))


@functools.cache
def _compiled(formula: str | float) -> CodeType:
    tree = _ForArrays().visit(ast.parse(str(formula), mode="eval"))
    return compile(ast.fix_missing_locations(tree), "formula", "eval")


class Crowd:
    """The paths that are still under way."""

    def __init__(self, model: ld.MarkovModel, count: int) -> None:
        self.model, self.steps, self.jumps = model, 0, 0
        self.numbers, self.clocks = np.arange(count), np.zeros(count)
        self.values = {name: np.full(count, float(value)) for name, value in model.start.items()}

    def read(self, formula: str | float) -> np.ndarray:
        return evaluated(_compiled(formula), **self.values, **self.model.parameters)

    def keep(self, kept: np.ndarray) -> None:
        self.numbers, self.clocks = self.numbers[kept], self.clocks[kept]
        self.values = {name: values[kept] for name, values in self.values.items()}

    def jump(self, rng: Random) -> None:
        """A path with no way on stays where it is, and its clock goes to infinity."""
        self.steps, self.jumps = self.steps + 1, self.jumps + self.numbers.size
        if self.steps > MOST_JUMPS:
            raise CannotJudge("a path is too long")
        sums = [np.zeros(self.numbers.size)]
        for move in self.model.transitions:
            sums.append(sums[-1] + self.read(move["rate"]) * self.read(move.get("when", "True")))
        with np.errstate(divide="ignore"):
            self.clocks = self.clocks + rng.exponential(1, self.numbers.size) / sums[-1]
        pointer, following = sums[-1] * rng.random(self.numbers.size), dict(self.values)
        for move, low, high in zip(self.model.transitions, sums, sums[1:], strict=False):
            chosen = (low <= pointer) & (pointer < high)
            for name, formula in move["update"].items():
                following[name] = np.where(chosen, self.read(formula), following[name])
        self.values = following


class Run(NamedTuple):
    hits: np.ndarray  # for each path, whether it is in the event, or for what share of its time
    jumps: int


def _reach(event: Reach, rng: Random, count: int) -> Run:
    crowd, hits, (opens, closes) = Crowd(event.model, count), np.zeros(count, bool), event.within
    while crowd.numbers.size:
        arrived = crowd.read(event.target)
        hits[crowd.numbers] = arrived & (crowd.clocks >= opens)
        crowd.keep(~(arrived | crowd.read(event.before or "False")))
        crowd.jump(rng)
        crowd.keep(crowd.clocks < closes)
    return Run(hits, crowd.jumps)


def _at_a_time(event: InState, rng: Random, count: int) -> Run:
    crowd, hits = Crowd(event.model, count), np.zeros(count, bool)
    while crowd.numbers.size:
        hits[crowd.numbers] = crowd.read(event.target)
        crowd.jump(rng)
        crowd.keep(crowd.clocks <= event.time)
    return Run(hits, crowd.jumps)


def _shares_of_time(event: InState, rng: Random, work: int) -> np.ndarray:
    trial = Crowd(event.model, TRIAL_PATHS)
    for _ in range(TRIAL_JUMPS):
        trial.jump(rng)
    end = trial.clocks.mean() / TRIAL_JUMPS * work / FEWEST_PATHS
    if math.isinf(end):
        raise CannotJudge("the chain can stop")
    crowd, inside, begin = Crowd(event.model, FEWEST_PATHS), np.zeros(FEWEST_PATHS), RUN_IN * end
    while crowd.numbers.size:
        holds, since = crowd.read(event.target), crowd.clocks
        crowd.jump(rng)
        inside[crowd.numbers] += holds * (crowd.clocks.clip(begin, end) - since.clip(begin, end))
        crowd.keep(crowd.clocks < end)
    return inside / (end - begin)


def hits(event: Reach | InState, rng: Random, work: int) -> np.ndarray:
    """Of independent paths, which make about `work` jumps in all."""
    if isinstance(event, InState) and math.isinf(event.time):
        return _shares_of_time(event, rng, work)
    follow = _reach if isinstance(event, Reach) else _at_a_time
    each = follow(event, rng, TRIAL_PATHS).jumps / TRIAL_PATHS
    if (count := int(work / (each + 1))) < FEWEST_PATHS:
        raise CannotJudge("the time is too long")
    return follow(event, rng, count).hits
