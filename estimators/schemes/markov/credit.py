"""Tracing a run's payoffs back to the segments of paths that earned them."""

import math
from typing import NamedTuple

import numpy as np

from estimators.schemes.markov.likelihood import Sample
from estimators.schemes.markov.particles import Generation, Run, log_sum
from estimators.schemes.markov.scene import LOG_WEIGHT, SLICE, Scene
from estimators.schemes.markov.segments import UNUSED
from estimators.schemes.markov.steps import LOST, RUNNING
from ldtools.numerics.arrays import Array, exp

_OUTSIDER = 0.1  # a promise this far below the mean is kept only out of curiosity
_MOST_FAVOUR, _MOST_ADDED = 100.0, 0.6  # for one winner, and as a share of all the payoffs
_DEPTHS = 4  # powers of that, since the luck of the many near outsiders would hide the few far ones
_LUCK = 3  # times what outsiders promised, which they may pay by chance


def _credits(generations: list[Generation], log_payoffs: list[Array]) -> list[Array]:
    log_total = log_sum(np.concatenate(log_payoffs))
    shares = [exp(logs - log_total) for logs in log_payoffs]
    for k in range(len(generations) - 1, 0, -1):
        shares[k - 1] += np.bincount(generations[k].parents, shares[k], shares[k - 1].size)
    return shares


class Segments(NamedTuple):
    """All those of a run."""

    starts: Array
    lengths: Array
    moves: Array
    waits: Array
    credits: Array  # the share of the payoffs that went to each and its descendants
    promises: Array
    generations: Array

    @classmethod
    def of(cls, run: Run, log_payoffs: list[Array]) -> "Segments":
        generations = run.generations
        used = [generation.trace.moves != UNUSED for generation in generations]
        pairs = list(zip(generations, used, strict=True))
        return cls(
            starts=np.concatenate([generation.starts for generation in generations]),
            lengths=np.concatenate([mask.sum(axis=1) for mask in used]),
            moves=np.concatenate([generation.trace.moves[mask] for generation, mask in pairs]),
            waits=np.concatenate([generation.trace.waits[mask] for generation, mask in pairs]),
            credits=np.concatenate(_credits(generations, log_payoffs)),
            promises=np.concatenate([generation.promises for generation in generations]),
            generations=np.repeat(np.arange(len(generations)), [len(generation.starts) for generation in generations]),
        )

    @property
    def path_length(self) -> float:
        """The mean number of steps in a winning path."""
        return float(self.credits @ self.lengths)

    @property
    def worth(self) -> float:
        """The number of independent winning paths that would tell as much."""
        return self.path_length / float(self.credits**2 @ self.lengths)

    @property
    def efficiency(self) -> float:
        """That worth over the number of paths' steps that it cost; 1 for a perfect guide."""
        return self.worth * self.path_length / float(self.lengths.sum())

    def sample(self, weights: Array, curvature_weights: Array) -> Sample:
        kept = (weights != 0) | (curvature_weights != 0)
        steps = np.repeat(kept, self.lengths)
        firsts = np.append(0, np.cumsum(self.lengths[kept]))
        return Sample(
            self.starts[kept], firsts, self.moves[steps], self.waits[steps], weights[kept], curvature_weights[kept]
        )


def payoffs(run: Run) -> list[Array]:
    """As logs, by generation."""
    return [generation.trace.log_payoffs for generation in run.generations]


def stand_ins(scene: Scene, run: Run) -> tuple[list[Array], float] | None:
    """Where none won: the weights of those that came nearest, and their gap. None if another branch stopped them."""
    is_at_a_time = not (scene.is_reach or scene.is_steady)
    gaps, nearest_lost = [], math.inf
    for generation in run.generations:
        trace, is_late = generation.trace, generation.ends[:, SLICE] == scene.edges.size - 1
        gaps.append(np.where(is_late if is_at_a_time else trace.endings == RUNNING, trace.gaps, math.inf))
        nearest_lost = trace.gaps[trace.endings == LOST].min(initial=nearest_lost)
    gap = min(each.min() for each in gaps)
    if not 0 < gap < math.inf or (nearest_lost < gap and not is_at_a_time):
        return None
    pairs = zip(gaps, run.generations, strict=True)
    return [np.where(each == gap, one.ends[:, LOG_WEIGHT], -math.inf) for each, one in pairs], gap


def _lowest_promises(run: Run) -> list[Array]:
    """Of each segment and its ancestors, in units of the mean at the start."""
    count = len(run.generations[0].starts)
    lowest = [np.ones(count)]
    for generation in run.generations:
        lowest.append(np.minimum(lowest[-1][generation.parents], generation.promises * count))
    return lowest[1:]


def upset(run: Run) -> float:
    """The share of the payoffs that came from outsiders, of whom the guide once expected little, beyond their luck."""
    lowest, shares = _lowest_promises(run), exp(np.concatenate(payoffs(run)) - run.log_total)
    before = np.concatenate(
        [np.ones(lowest[0].size), *(low[one.parents] for low, one in zip(lowest, run.generations[1:], strict=False))]
    )
    now, promises = np.concatenate(lowest), np.concatenate([generation.promises for generation in run.generations])
    levels = _OUTSIDER ** np.arange(1, _DEPTHS + 1)
    return max(
        shares[now < level].sum() - _LUCK * promises[(now < level) & (before >= level)].sum() for level in levels
    )


def favouring_outsiders(run: Run) -> list[Array]:
    """The log payoffs, raised for outsiders.

    Few particles try a route that the guide does not know, so they tend to find only a small part of its worth. A guide
    that overrates it will measure it well.
    """
    favours = [np.clip(_OUTSIDER / (lowest + 1e-300), 1, _MOST_FAVOUR) - 1 for lowest in _lowest_promises(run)]
    added = float(exp(np.concatenate(payoffs(run)) - run.log_total) @ np.concatenate(favours))
    scale = _MOST_ADDED / max(added, _MOST_ADDED)
    return [logs + np.log1p(scale * favour) for logs, favour in zip(payoffs(run), favours, strict=True)]
