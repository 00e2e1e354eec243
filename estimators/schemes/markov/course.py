"""What is settled about a question before any guide is learned, and the team of ways that guides make."""

import math
from typing import NamedTuple

import numpy as np

from estimators.halt import Halt
from estimators.schemes.markov import learning
from estimators.schemes.markov.clock import Clock, clock_of
from estimators.schemes.markov.cycles import Cycles, cycles_of
from estimators.schemes.markov.job import Team, Way
from estimators.schemes.markov.learning import Learned, Unreached
from estimators.schemes.markov.particles import Ensemble, log_sum
from estimators.schemes.markov.scene import NO_HOME, Scene, branches_of, scene_of
from estimators.schemes.markov.stage import Stage
from estimators.schemes.markov.windows import Rules
from ldtools.errors import NoMethodError
from ldtools.models.markov.chain import Question
from ldtools.numerics.arrays import exp

_EVEN_SHARE = 0.1  # of the roots, which goes to every way alike in case its worth was misjudged
_PATIENCE = 500  # path lengths
_LEAST_PATIENCE = 50_000  # steps
_MATTERS = math.log(0.01)  # of the probability
NO_WAY = (
    "no path to the target was found, though paths were pushed toward it and to the extremes of each variable. It may "
    "be out of reach; try exact, or write the target so that it tells how near a state is"
)
_UNREACHED = "no path was found to a branch of the target. If that branch can hold first, the estimate may be too low"


class Course(NamedTuple):
    stage: Stage
    clock: Clock
    cycles: Cycles

    @classmethod
    def of(cls, question: Question) -> "Course":
        stage = Stage(question)
        one_path = Cycles(NO_HOME, origins=question.start[None], extremes=np.zeros(0))
        return cls(stage, clock_of(question), cycles_of(stage) if question.is_steady else one_path)

    @property
    def branches(self) -> range:
        return range(len(branches_of(self.stage.question)))

    def scene(self, aim: int, counted: list[int], twists: bool) -> Scene:
        return scene_of(self.stage.question, self.clock.edges, self.cycles.home, aim, counted, shuns_loss=twists)

    def ensemble(self, branch: int, twists: bool, random: np.random.Generator, halt: Halt) -> Ensemble:
        return Ensemble(self.stage, self.scene(branch, [branch], twists), self.cycles.origins, random, halt)

    def rules(self, log_centre: float, patience: float, grows: bool) -> Rules:
        return Rules(self.cycles.origins[0], log_centre, patience, self.cycles.run_in, self.cycles.watched, grows)

    def require_a_near_deadline(self, halt: Halt) -> None:
        if self.stage.question.closes < math.inf:
            scene = self.scene(0, list(self.branches), twists=False)
            ensemble = Ensemble(self.stage, scene, self.cycles.origins, np.random.default_rng(0), halt)
            if ensemble.outlasts_the_limit(learning.first_guide(ensemble, self.clock)):
                raise NoMethodError(learning.TOO_LONG)

    def team(self, found: list[Learned | Unreached], twists: bool) -> Team:
        """The likeliest way also answers for the branches that have no guide, so the whole target is counted."""
        guides = {branch: each for branch, each in enumerate(found) if isinstance(each, Learned)}
        log_totals = np.array([each.log_total for each in guides.values()])
        shares = (1 - _EVEN_SHARE) * exp(log_totals - log_sum(log_totals)) + _EVEN_SHARE / len(guides)
        orphans = [branch for branch in self.branches if branch not in guides]
        ways: list[Way] = []
        for (branch, learned), share in zip(guides.items(), shares, strict=True):
            scene = self.scene(branch, [branch, *orphans] if len(ways) == shares.argmax() else [branch], twists)
            guide = learned.guide._replace(offsets=learned.guide.offsets + self.clock.growth[:, None])
            # Of the many roots along a plain path, so many survive that their trees cost as much as that path.
            trees = min(self.cycles.roots, max(self.cycles.steps / learned.path_length / 3, 1.0))
            log_centre = learned.log_total + math.log(self.cycles.roots / trees)
            patience = max(_PATIENCE * learned.path_length, _LEAST_PATIENCE)
            ways.append(Way(scene, guide, self.rules(log_centre, float(patience), grows=True), share))
        return tuple(ways)


def doubts(found: list[Learned | Unreached]) -> list[str]:
    guides = [each for each in found if isinstance(each, Learned)]
    log_total = log_sum(np.array([each.log_total for each in guides]))
    is_missed = any(isinstance(each, Unreached) and each.log_weight > log_total + _MATTERS for each in found)
    return [_UNREACHED] * bool(is_missed) + [doubt for each in guides for doubt in each.doubts]
