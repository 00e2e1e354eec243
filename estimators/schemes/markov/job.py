"""A job for a Markov model. Each replication has a root for each team of guides, which takes one of the team's ways."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from estimators.halt import Halt
from estimators.plan import Batch, Job, Readout
from estimators.schemes.markov import windows
from estimators.schemes.markov.guide import Guide
from estimators.schemes.markov.scene import STATE, Scene
from estimators.schemes.markov.stage import Stage
from estimators.schemes.markov.windows import PAYOFF, PLAIN_PAYOFF, PLAIN_TIME, WINNERS_TIME, Rules, Stack
from ldtools.numerics.arrays import Array

_DRAWS_A_TRANSITION = 5  # its part of a twisted step takes about as long as so many draws


class Way(NamedTuple):
    """To some of the target's branches. Those of a team's ways make up the whole target, and do not overlap."""

    scene: Scene
    guide: Guide
    rules: Rules
    share: float  # of the team's roots


Team = tuple[Way, ...]


def _log_mean(logs: Array, axis: int) -> Array:
    return np.logaddexp.reduce(logs, axis=axis) - math.log(logs.shape[axis])


@dataclass(frozen=True)
class MarkovJob(Job):
    """Its columns are a steady state's time, then the mean payoff, and then that of each team if there are several."""

    stage: Stage | None = None
    teams: tuple[Team, ...] = ()
    cycles: int = 0  # if not 0, the time is the mean of so many plain cycles from a home of one state

    @classmethod
    def of(cls, stage: Stage, teams: tuple[Team, ...], steps: float, cycles: int = 0) -> "MarkovJob":
        is_ratio = stage.question.is_steady
        draws = steps * len(teams) * len(stage.question.chain.moves) * _DRAWS_A_TRANSITION
        columns = is_ratio + 1 + len(teams) * (len(teams) > 1)
        return cls(windows.sample, (), draws, columns, coupled=int(is_ratio), stage=stage, teams=teams, cycles=cycles)

    @property
    def readout(self) -> Readout:
        return Readout(
            main=self.coupled, is_ratio=bool(self.coupled), rivals=tuple(range(self.coupled + 1, self.columns))
        )

    def _logs(self, way: Way, count: int, random: np.random.Generator, halt: Halt) -> Array:
        assert self.stage is not None
        variables = way.rules.origin.size
        stack = Stack(
            np.zeros((windows.DEPTH + 1, STATE + variables)), np.zeros(windows.DEPTH + 1, np.int64), np.zeros(variables)
        )
        logs = np.full((count, windows.COLUMNS), -math.inf)
        self.stage.run(self.kernel, halt, int(random.integers(2**63)), way.scene, way.guide, way.rules, stack, logs)
        return logs

    def _of_team(self, team: Team, count: int, random: np.random.Generator, halt: Halt) -> Array:
        logs = np.empty((count, windows.COLUMNS))
        chosen = random.choice(len(team), count, p=[way.share for way in team])
        for number, way in enumerate(team):
            logs[chosen == number] = self._logs(way, int(np.sum(chosen == number)), random, halt)
            logs[np.ix_(chosen == number, [PAYOFF, WINNERS_TIME])] -= math.log(way.share)
        return logs

    def _cycle_times(self, logs: Array, random: np.random.Generator, halt: Halt) -> Array:
        """The cycles that reach the target are left to the guided paths, since they may be both rare and long."""
        way = self.teams[0][0]
        plain = self._logs(
            way._replace(rules=way.rules._replace(grows=False)), logs.shape[1] * self.cycles, random, halt
        )
        others = np.where(plain[:, PLAIN_PAYOFF] == -math.inf, plain[:, PLAIN_TIME], -math.inf)
        return np.logaddexp(_log_mean(others.reshape(-1, self.cycles), 1), _log_mean(logs[..., WINNERS_TIME], 0))

    def _kernel_output(self, seed: int, batch: Batch, halt: Halt) -> Array:
        random = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(batch.number,)))
        logs = np.array([self._of_team(team, batch.size, random, halt) for team in self.teams])
        payoffs = logs[..., PAYOFF if self.teams[0][0].rules.grows else PLAIN_PAYOFF]
        columns = [_log_mean(payoffs, 0), *(payoffs if len(self.teams) > 1 else ())]
        if self.coupled:
            columns.insert(
                0, self._cycle_times(logs, random, halt) if self.cycles else _log_mean(logs[..., PLAIN_TIME], 0)
            )
        return np.column_stack(columns)
